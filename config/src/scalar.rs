//! Serde helpers for values that are written as one scalar.

use serde::de::{self, Deserialize, Deserializer, Visitor};
use std::fmt;

#[doc(hidden)]
pub use serde;

/// Implements `Serialize` by `Display`, and `Deserialize` by a `FromStr` whose error is a `String`.
#[macro_export]
macro_rules! serde_as_text {
    ($($name:ty),+) => {$(
        impl $crate::scalar::serde::Serialize for $name {
            fn serialize<S: $crate::scalar::serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.collect_str(self)
            }
        }

        impl<'de> $crate::scalar::serde::Deserialize<'de> for $name {
            fn deserialize<D: $crate::scalar::serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                $crate::scalar::parse_as_spelt(from, str::parse)
            }
        }
    )+};
}

/// Reads a scalar of any type as text, and parses it.
pub fn parse<'de, D: Deserializer<'de>, T>(
    from: D,
    parser: impl FnOnce(&str) -> Result<T, String>,
) -> Result<T, D::Error> {
    from.deserialize_any(Text(parser))
}

/// Like [`parse`], but YAML does not first read `off` as a boolean, or `0x10` as a number.
pub fn parse_as_spelt<'de, D: Deserializer<'de>, T>(
    from: D,
    parser: impl FnOnce(&str) -> Result<T, String>,
) -> Result<T, D::Error> {
    from.deserialize_string(Text(parser))
}

struct Text<F>(F);

impl<T, F: FnOnce(&str) -> Result<T, String>> Visitor<'_> for Text<F> {
    type Value = T;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a single value")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        self.0(text.trim()).map_err(E::custom)
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<T, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<T, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<T, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<T, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_unit<E: de::Error>(self) -> Result<T, E> {
        Err(E::custom("the value is missing"))
    }
}

/// A queue's length, for `deserialize_with`: `500`, `500 frames` or `500 cells`.
pub fn buffer<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u32>, D::Error> {
    parse(from, |text| {
        let digits = text.trim_end_matches(char::is_alphabetic);
        let unit = text[digits.len()..].to_lowercase();
        let counted = ["", "frame", "cell", "packet"].contains(&unit.trim_end_matches('s'));
        match digits.trim().parse() {
            Ok(count) if counted && unit != "s" && count > 0 => Ok(Some(count)),
            _ => Err(format!(
                "`{text}` is not a buffer; give a count above 0, such as `500 frames` or `1000 cells`"
            )),
        }
    })
}

/// For `skip_serializing_if`.
pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// A list that is refused at its first item past `LIMIT`, before the rest can fill memory.
pub fn list<'de, D: Deserializer<'de>, T: Deserialize<'de>, const LIMIT: usize>(
    from: D,
) -> Result<Vec<T>, D::Error> {
    struct List<T>(Vec<T>, usize);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for List<T> {
        type Value = Vec<T>;

        fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
            out.write_str("a list")
        }

        fn visit_seq<A: de::SeqAccess<'de>>(self, mut items: A) -> Result<Vec<T>, A::Error> {
            let Self(mut list, limit) = self;
            while let Some(item) = items.next_element()? {
                if list.len() == limit {
                    return Err(de::Error::custom(format!(
                        "the list is over the limit of {limit}"
                    )));
                }
                list.push(item);
            }
            Ok(list)
        }
    }
    from.deserialize_seq(List(Vec::new(), LIMIT))
}
