//! Loads configs and scenarios.
//!
//! Give every struct `#[serde(deny_unknown_fields)]`, so that a slip gets the nearest valid key.
//! The helpers here go in `#[serde(deserialize_with = "...")]`.

mod explain;
mod limits;

use std::fmt::{self, Display};
use std::path::Path;
use std::str::FromStr;

use fairmac_protocol::MacAddr;
use serde::de::{self, DeserializeOwned, Deserializer, IntoDeserializer, SeqAccess, Visitor};

use crate::file::{self, FileError};

pub use limits::{MAX_DEPTH, MAX_VALUES};

pub(crate) const CURLY_QUOTES: [char; 5] = ['“', '”', '„', '‘', '’'];

/// A scalar that reads back as exactly this text. It is ASCII, which no tidying of spaces changes.
pub fn quoted(text: &str) -> String {
    let escaped = |c| match c {
        ' '..='~' if c != '"' && c != '\\' => String::from(c),
        ..='\u{ffff}' => format!("\\u{:04x}", u32::from(c)),
        _ => format!("\\U{:08x}", u32::from(c)),
    };
    format!("\"{}\"", text.chars().map(escaped).collect::<String>())
}

pub fn load<T: DeserializeOwned>(path: &Path) -> Result<T, FileError> {
    from_text(path, &file::read_text(path)?)
}

/// As [`load`], for content that is already in memory. `path` names it in errors.
pub fn parse<T: DeserializeOwned>(path: &Path, content: impl AsRef<[u8]>) -> Result<T, FileError> {
    from_text(path, &file::decode(path, content.as_ref())?)
}

fn from_text<T: DeserializeOwned>(path: &Path, text: &str) -> Result<T, FileError> {
    limits::check_brackets(path, text)?;
    limits::check_expanded_size(text)
        .and_then(|()| serde_yaml::from_str(text))
        .map_err(|error| explain::explain(path, text, &error))
}

/// Reads a scalar as trimmed text and hands it to `convert`, whose error gets the key and line.
pub fn scalar<'de, D: Deserializer<'de>, T, E: Display>(
    deserializer: D,
    convert: impl FnOnce(&str) -> Result<T, E>,
) -> Result<T, D::Error> {
    struct Scalar<F>(F);

    impl<T, E: Display, F: FnOnce(&str) -> Result<T, E>> Visitor<'_> for Scalar<F> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a single value")
        }

        fn visit_str<Error: de::Error>(self, text: &str) -> Result<T, Error> {
            match text.trim() {
                "" => Err(Error::custom("has no value; give one or remove the line")),
                text if text.starts_with(CURLY_QUOTES) => {
                    Err(Error::custom("has curly quotes; use straight ones"))
                }
                text => self.0(text).map_err(Error::custom),
            }
        }
    }

    deserializer.deserialize_str(Scalar(convert))
}

/// One value, a list, or values with commas between them, each handed to `convert` as trimmed text.
pub fn list<'de, D: Deserializer<'de>, T>(
    deserializer: D,
    convert: fn(&str) -> Result<T, String>,
) -> Result<Vec<T>, D::Error> {
    struct List<T>(fn(&str) -> Result<T, String>);

    impl<'de, T> Visitor<'de> for List<T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an address or a list of them, or remove the line")
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<T>, E> {
            text.split(',').map(|item| scalar(item.into_deserializer(), self.0)).collect()
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Vec<T>, A::Error> {
            std::iter::from_fn(|| items.next_element::<String>().transpose())
                .map(|item| scalar(item?.into_deserializer(), self.0))
                .collect()
        }
    }

    deserializer.deserialize_any(List(convert))
}

/// A value read by its `FromStr`, such as a scheme or a role.
pub fn parsed<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err: Display>,
{
    scalar(deserializer, T::from_str)
}

/// As [`parsed`], for an optional key. Pair it with `#[serde(default)]`.
pub fn some_parsed<'de, D, T>(deserializer: D) -> Result<Option<T>, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err: Display>,
{
    parsed(deserializer).map(Some)
}

/// A variant of a kebab-case enum, in any letter case and with dashes, underscores or spaces.
pub fn word<'de, D: Deserializer<'de>, T: DeserializeOwned>(
    deserializer: D,
) -> Result<T, D::Error> {
    scalar(deserializer, |text| -> Result<T, de::value::Error> {
        T::deserialize(text.to_lowercase().replace(['_', ' '], "-").into_deserializer())
    })
}

/// `true`, `yes` or `on`, or their opposites, in any letter case.
pub fn switch<'de, D: Deserializer<'de>, T: From<bool>>(deserializer: D) -> Result<T, D::Error> {
    scalar(deserializer, |text| match text.to_lowercase().as_str() {
        "true" | "yes" | "on" => Ok(true.into()),
        "false" | "no" | "off" => Ok(false.into()),
        _ => Err(format!("{text:?} is neither on nor off; write true or false")),
    })
}

/// A MAC address with colons or dashes.
pub fn mac<'de, D: Deserializer<'de>, T: From<MacAddr>>(deserializer: D) -> Result<T, D::Error> {
    scalar(deserializer, |text| {
        text.replace('-', ":").parse::<MacAddr>().map(T::from).map_err(|_| {
            format!("{text:?} is not a MAC address; write six bytes, as in 02:fa:00:00:00:01")
        })
    })
}

#[cfg(test)]
mod tests;
