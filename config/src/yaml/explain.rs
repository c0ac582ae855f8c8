//! The YAML library's errors, in the terms of the person who wrote the file.

use crate::{keyword, limits};
use serde_saphyr::budget::BudgetBreach;
use serde_saphyr::{Error, MessageFormatter, UserMessageFormatter};

/// `key` is the key under which the faulty node stands.
pub(super) fn cause(error: &Error, key: Option<&str>) -> String {
    let of_value = |cause: &str| key.map_or(cause.into(), |key| format!("{key}: {cause}"));
    let over = |what: &str, limit: usize| format!("the file is over the limit of {limit} {what}");
    match error.original_error() {
        Error::SerdeUnknownField { field, .. } if field.contains(':') => {
            format!("unknown key `{field}`; YAML needs a space after the colon")
        }
        Error::SerdeUnknownField { field, expected, .. } => {
            keyword::unknown(field, "key", expected)
        }
        Error::SerdeUnknownVariant { variant, expected, .. } => {
            keyword::unknown(variant, key.unwrap_or("word"), expected)
        }
        Error::SerdeMissingField { field, .. } => format!("the key `{field}` is missing"),
        Error::DuplicateMappingKey { key: Some(key), .. } => {
            format!("the key `{key}` is given twice")
        }
        Error::Message { msg, .. } => of_value(msg),
        Error::InvalidScalar { ty, .. } => of_value(&format!("expected {}", values_of(ty))),
        Error::SerdeInvalidType { unexpected, expected, .. } => {
            of_value(&format!("expected {expected}, but found {unexpected}"))
        }
        Error::Unexpected { expected, .. } => of_value(match *expected {
            node if node.contains("mapping") => "expected a map, as in `{key: value}`",
            node if node.contains("sequence") => "expected a list, as in `[a, b]`",
            _ => "expected a single value",
        }),
        Error::NullIntoString { .. } => {
            of_value("the value is missing; quote `null` to use it as text")
        }
        Error::MultipleDocuments { .. } => "a second document starts here; a file holds one".into(),
        Error::Budget { breach: BudgetBreach::Depth { .. }, .. }
        | Error::AliasReplayStackDepthExceeded { .. } => over("levels of nesting", limits::NESTING),
        Error::Budget {
            breach: BudgetBreach::Aliases { .. } | BudgetBreach::MergeKeys { .. },
            ..
        } => over("aliases", limits::ALIASES),
        Error::ExternalMessage { msg, .. } if msg.contains("recursion limit") => {
            over("levels of nesting", limits::NESTING)
        }
        Error::Budget { breach: BudgetBreach::Anchors { .. }, .. } => {
            over("anchors", limits::ANCHORS)
        }
        Error::Budget {
            breach: BudgetBreach::Nodes { .. } | BudgetBreach::Events { .. }, ..
        }
        | Error::AliasReplayLimitExceeded { .. } => over("keys and values", limits::NODES),
        Error::Budget { .. } => {
            "the file's anchors and aliases are over the limit on their size".into()
        }
        other => UserMessageFormatter.format_message(other).into_owned(),
    }
}

fn values_of(rust_type: &str) -> &str {
    match rust_type {
        "u8" => "a whole number from 0 to 255, with no leading zero",
        "u16" => "a whole number from 0 to 65535, with no leading zero",
        "u32" => "a whole number from 0 to 4294967295, with no leading zero",
        "u64" | "usize" => "a whole number that is not negative, with no leading zero",
        "f32" | "f64" | "floating point" => "a number",
        "bool" | "boolean" => "`true` or `false`",
        other => other,
    }
}
