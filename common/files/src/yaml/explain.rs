//! Rewords the errors of serde and the YAML parser for the person who wrote the file.

use std::path::Path;

use crate::file::FileError;
use crate::text;

/// A message may quote a value, which may be as long as the file.
const LONGEST_MESSAGE: usize = 500;

pub(super) fn explain(path: &Path, source: &str, error: &serde_yaml::Error) -> FileError {
    let mut line = error.location().map(|location| location.line());
    let raw = error.to_string();
    let raw = raw.split_once(" at line ").map_or(raw.as_str(), |(message, _)| message);

    let message = if let Some((place, rest)) = raw.split_once("unknown field `") {
        format!("{place}{}", unknown("key", rest))
    } else if let Some((place, rest)) = raw.split_once("unknown variant `") {
        format!("{place}{}", unknown("value", rest))
    } else if let Some((place, key)) = raw.split_once("missing field ") {
        line = line.filter(|_| !place.is_empty());
        format!("{place}the key {key} is missing; add it")
    } else if let Some((place, key)) = raw.split_once("duplicate field ") {
        line = line.filter(|_| !place.is_empty());
        format!("{place}the key {key} is given twice; keep one")
    } else if let Some((place, rest)) =
        raw.split_once("invalid type: ").or_else(|| raw.split_once("invalid value: "))
    {
        format!("{place}{}", mismatch(rest))
    } else if raw.contains("more than one document") {
        "holds more than one YAML document; remove the `---` line between them".into()
    } else if raw.contains("repetition limit") {
        "expands beyond the limit; use fewer aliases".into()
    } else if is_syntax(raw) {
        format!("not valid YAML ({raw}); {}", syntax_remedy(source, line))
    } else {
        raw.into()
    };
    FileError::new(path, shortened(&message)).on_line(line)
}

/// `rest` is the given word and then the valid ones, each closed by a backtick.
fn unknown(what: &str, rest: &str) -> String {
    let (given, expected) = rest.rsplit_once("`, expected ").unwrap_or((rest, ""));
    let choices: Vec<&str> = expected.split('`').skip(1).step_by(2).collect();
    match text::nearest(given, &choices) {
        _ if given.contains(':') => {
            format!("unknown {what} `{given}`; put a space after the colon")
        }
        Some(nearest) => format!("unknown {what} `{given}`; did you mean `{nearest}`?"),
        None => format!("unknown {what} `{given}`; use one of {}", choices.join(", ")),
    }
}

fn mismatch(rest: &str) -> String {
    let (found, wanted) = rest.rsplit_once(", expected ").unwrap_or((rest, "another value"));
    let found = match found {
        "sequence" => "a list",
        "map" => "keys and values",
        "unit value" => "nothing",
        "enum" => "a !tag",
        _ => ["string ", "integer ", "floating point ", "boolean "]
            .iter()
            .find_map(|kind| found.strip_prefix(kind))
            .unwrap_or(found),
    };
    let wanted = match wanted {
        "f32" | "f64" => "a number, as in 1.5, with no quotes or unit",
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" | "u64" | "usize" => "a whole number, 0 or more",
        "i8" | "i16" | "i32" | "i64" => "a whole number",
        "a boolean" => "true or false",
        "a sequence" => "a list",
        _ if wanted.starts_with("struct ") => "`key: value` pairs, with a space after each colon",
        _ => wanted,
    };
    format!("found {found}; write {wanted}")
}

fn is_syntax(raw: &str) -> bool {
    [
        "did not find ",
        "could not find ",
        "found ",
        "mapping ",
        "block ",
        "control ",
        "unknown anchor",
    ]
    .iter()
    .any(|start| raw.starts_with(start))
}

fn syntax_remedy(source: &str, line: Option<usize>) -> &'static str {
    let line = line.and_then(|line| source.lines().nth(line.checked_sub(1)?)).unwrap_or_default();
    if line.contains('\t') {
        "use spaces, not tabs"
    } else {
        "on this line and the one before, check the indentation, the space after the colon, \
         and that quotes and brackets are closed"
    }
}

/// Cuts the middle, since the key is at the start and the remedy at the end.
fn shortened(message: &str) -> String {
    let chars: Vec<char> = text::without_secrets(message).chars().collect();
    if chars.len() <= LONGEST_MESSAGE {
        return chars.into_iter().collect();
    }
    let (head, tail) = (&chars[..100], &chars[chars.len() - 300..]);
    head.iter().chain(&['…']).chain(tail).collect()
}
