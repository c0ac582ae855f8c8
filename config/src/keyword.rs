//! Words from a fixed list, however they are typed.

use crate::error::shorten;

/// Declares an enum that files spell as one of a list of words, in any letter case and with `-`,
/// `_` or a space between parts. It gets `ALL`, `name`, `Display`, `FromStr` and serde's traits.
///
/// `keywords! { pub enum Mode("mode") { Fast = "fast", VerySlow = "very_slow" } }`
#[macro_export]
macro_rules! keywords {
    ($(#[$meta:meta])* $visibility:vis enum $name:ident($what:literal) {
        $($(#[$variant_meta:meta])* $variant:ident = $word:literal),+ $(,)?
    }) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        $(#[$meta])*
        $visibility enum $name { $($(#[$variant_meta])* $variant),+ }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $word),+ }
            }
        }

        impl ::std::fmt::Display for $name {
            fn fmt(&self, out: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                out.pad(self.name())
            }
        }

        impl ::std::str::FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                $crate::parse_keyword(text, $what, &[$($word),+]).map(|index| Self::ALL[index])
            }
        }

        $crate::serde_as_text!($name);
    };
}

fn fold(word: &str) -> String {
    word.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The index of `text` in `words`. The error calls it a `what`, and suggests a word.
pub fn parse_keyword(text: &str, what: &str, words: &[&str]) -> Result<usize, String> {
    let folded = fold(text);
    words.iter().position(|word| fold(word) == folded).ok_or_else(|| unknown(text, what, words))
}

/// Says that `text` is none of `words`, and suggests one.
pub fn unknown(text: &str, what: &str, words: &[&str]) -> String {
    let shown = shorten(text, 60);
    match closest(text, words.iter().copied()) {
        Some(word) => format!("unknown {what} `{shown}`; did you mean `{word}`?"),
        None => format!("unknown {what} `{shown}`; expected one of: {}", words.join(", ")),
    }
}

/// The word that `typed` is most likely a misspelling of.
pub fn closest<'a>(typed: &str, words: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = fold(&shorten(typed, crate::limits::NAME_CHARS));
    let tolerated = typed.chars().count().div_ceil(3).min(3);
    words
        .into_iter()
        .map(|word| (strsim::osa_distance(&typed, &fold(word)), word))
        .filter(|&(distance, _)| distance <= tolerated)
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, word)| word)
}
