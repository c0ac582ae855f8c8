//! Where the nodes of a YAML text stand. Faults are rare, so each question parses the text anew.

use crate::limits;
use serde_saphyr::granit_parser::{Event, Parser};
use std::borrow::Cow;

/// A step from a map or a list to one of its children.
enum Step<'a> {
    /// The latest key, and whether its value has come.
    Key(Cow<'a, str>, bool),
    /// How many items have come.
    Items(usize),
}

impl Step<'_> {
    fn is(&self, part: &str) -> bool {
        match self {
            Self::Key(key, _) => key == part,
            Self::Items(count) => part.parse() == Ok(count - 1),
        }
    }
}

fn events(text: &str) -> impl Iterator<Item = (Event<'_>, (usize, usize))> {
    Parser::new_from_str(text)
        .map_while(Result::ok)
        .map(|(event, span)| (event, (span.start.line(), span.start.col() + 1)))
}

fn is_node(event: &Event) -> bool {
    matches!(
        event,
        Event::Scalar { .. }
            | Event::Alias { .. }
            | Event::MappingStart { .. }
            | Event::SequenceStart { .. }
    )
}

/// Shows `visit` each node's path, line and column, until it says to stop. A key has its value's path.
fn walk(text: &str, mut visit: impl FnMut(&[Step], (usize, usize)) -> bool) {
    let mut path = Vec::new();
    for (event, place) in events(text).take(3 * limits::NODES) {
        if is_node(&event) {
            match (path.last_mut(), &event) {
                (Some(Step::Items(count)), _) => *count += 1,
                (Some(Step::Key(_, has_value @ false)), _) => *has_value = true,
                (Some(step), Event::Scalar { value, .. }) => {
                    *step = Step::Key(value.clone(), false)
                }
                (Some(step), _) => *step = Step::Key("?".into(), false),
                (None, _) => {}
            }
            if !visit(&path, place) || path.len() > limits::NESTING {
                return;
            }
        }
        match event {
            Event::MappingStart { .. } => path.push(Step::Key("".into(), true)),
            Event::SequenceStart { .. } => path.push(Step::Items(0)),
            Event::MappingEnd { .. } | Event::SequenceEnd { .. } => drop(path.pop()),
            _ => {}
        }
    }
}

/// The line of the deepest node that lies on a dotted path.
pub(super) fn line_of(text: &str, dotted: &str) -> Option<usize> {
    let wanted: Vec<&str> = dotted.split(['.', '[', ']']).filter(|part| !part.is_empty()).collect();
    let mut best = None;
    walk(text, |path, (line, _)| {
        let agreed = path.iter().zip(&wanted).take_while(|(step, part)| step.is(part)).count();
        let deepest = best.map_or(0, |(depth, _)| depth);
        if agreed > deepest {
            best = Some((agreed, line));
        }
        agreed >= deepest && agreed < wanted.len()
    });
    best.map(|(_, line)| line)
}

/// The key under which the node at a line and column stands.
pub(super) fn key_at(text: &str, place: (usize, usize)) -> Option<String> {
    let mut found = None;
    walk(text, |path, here| {
        if here == place {
            found = path.iter().rev().find_map(|step| match step {
                Step::Key(key, _) => Some(key.to_string()),
                Step::Items(_) => None,
            });
        }
        here < place
    });
    found
}

pub(super) fn has_key(text: &str, key: &str) -> bool {
    let mut found = false;
    walk(text, |path, _| {
        found = matches!(path, [step @ Step::Key(..)] if step.is(key));
        !found
    });
    found
}

pub(super) fn is_list(text: &str) -> bool {
    matches!(events(text).find(|(event, _)| is_node(event)), Some((Event::SequenceStart { .. }, _)))
}

pub(super) fn is_empty(text: &str) -> bool {
    text.lines()
        .map(str::trim)
        .all(|line| line.is_empty() || line.starts_with('#') || line == "---")
}
