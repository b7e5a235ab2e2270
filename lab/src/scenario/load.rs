//! Reads a scenario file.

use std::path::Path;

use fairmac_files::file::{self, FileError};
use fairmac_files::yaml;

use super::schema::Scenario;

impl Scenario {
    pub fn load(path: &Path) -> Result<Self, FileError> {
        Self::parse(path, &file::read_text(path)?)
    }

    /// As [`Scenario::load`], for text in memory. `path` names it in errors.
    pub fn parse(path: &Path, text: &str) -> Result<Self, FileError> {
        let scenario: Self =
            yaml::parse(path, text).map_err(|error| decimal_comma(path, text).unwrap_or(error))?;
        scenario.check().map_err(|bad| FileError::at_key(path, &bad.key, bad.problem))?;
        Ok(scenario)
    }
}

/// YAML takes `{x: 0,5}` as two keys, so its own complaint is of an unknown key `5`.
fn decimal_comma(path: &Path, text: &str) -> Option<FileError> {
    text.lines().zip(1..).find_map(|(line, number)| {
        let (code, _comment) = line.split_once('#').unwrap_or((line, ""));
        code.match_indices(": ").find_map(|(at, _)| {
            let key = code[..at].rsplit([' ', '{', ',']).next()?;
            let (whole, rest) = code[at + 1..].trim_start().split_once(',')?;
            let (fraction, after) =
                rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
            let ends_value = after.is_empty() || after.starts_with([' ', ',', '}']);
            (whole.parse::<i64>().is_ok() && !fraction.is_empty() && ends_value).then(|| {
                let also = if fraction.len() == 3 {
                    format!(" or {whole}{fraction}")
                } else {
                    String::new()
                };
                let problem =
                    format!("{whole},{fraction} has a comma; write {whole}.{fraction}{also}");
                FileError::at_key(path, &format!("line {number}: {key}"), problem)
            })
        })
    })
}
