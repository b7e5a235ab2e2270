//! Refuses YAML that would take long or much memory to load.

use std::fmt;
use std::path::Path;

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use crate::file::{FileError, MAX_FILE_LEN};

/// How deep lists and mappings may nest.
pub const MAX_DEPTH: usize = 16;
/// How many keys and values a file may hold once its aliases are expanded.
pub const MAX_VALUES: usize = 100_000;

const MAX_TEXT: usize = 4 * MAX_FILE_LEN;

fn too_deep() -> String {
    format!("nested deeper than the limit of {MAX_DEPTH} levels; look for an unclosed bracket")
}

/// The parser's time grows with the square of the bracket depth, so that is checked before it runs.
pub(super) fn check_brackets(path: &Path, text: &str) -> Result<(), FileError> {
    let mut depth = 0_usize;
    for (index, line) in text.lines().enumerate() {
        let (mut quote, mut previous) = (None, ' ');
        for c in line.chars() {
            match (quote, c) {
                (Some(open), _) if c == open => quote = None,
                (Some(_), _) => {}
                (None, '#') if previous.is_whitespace() => break,
                (None, '"' | '\'') if " \t[{,".contains(previous) => quote = Some(c),
                (None, '[' | '{') => depth += 1,
                (None, ']' | '}') => depth = depth.saturating_sub(1),
                (None, _) => {}
            }
            if depth > MAX_DEPTH {
                return Err(FileError::new(path, too_deep()).on_line(Some(index + 1)));
            }
            previous = c;
        }
    }
    Ok(())
}

/// Walks the document with its aliases expanded, keeping nothing.
pub(super) fn check_expanded_size(text: &str) -> Result<(), serde_yaml::Error> {
    let mut used = Used::default();
    Walk { used: &mut used, depth: 0 }.deserialize(serde_yaml::Deserializer::from_str(text))
}

#[derive(Default)]
struct Used {
    values: usize,
    text: usize,
}

struct Walk<'a> {
    used: &'a mut Used,
    depth: usize,
}

impl Walk<'_> {
    fn child(&mut self) -> Walk<'_> {
        Walk { used: self.used, depth: self.depth + 1 }
    }
}

impl<'de> DeserializeSeed<'de> for Walk<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        self.used.values += 1;
        if self.depth > MAX_DEPTH {
            return Err(de::Error::custom(too_deep()));
        }
        if self.used.values > MAX_VALUES || self.used.text > MAX_TEXT {
            return Err(de::Error::custom(format_args!(
                "expands beyond the limit of {MAX_VALUES} values or {} KiB; use fewer aliases",
                MAX_TEXT / 1024
            )));
        }
        deserializer.deserialize_any(self)
    }
}

macro_rules! accept_scalars {
    ($($method:ident($($type:ty)?))*) => {
        $(fn $method<E: de::Error>(self $(, _: $type)?) -> Result<(), E> {
            Ok(())
        })*
    };
}

impl<'de> Visitor<'de> for Walk<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value without a !tag")
    }

    accept_scalars! {
        visit_unit() visit_none() visit_bool(bool) visit_f64(f64)
        visit_i64(i64) visit_u64(u64) visit_i128(i128) visit_u128(u128)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<(), E> {
        self.used.text += text.len();
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<(), A::Error> {
        while list.next_element_seed(self.child())?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<(), A::Error> {
        while map.next_key_seed(self.child())?.is_some() {
            map.next_value_seed(self.child())?;
        }
        Ok(())
    }
}
