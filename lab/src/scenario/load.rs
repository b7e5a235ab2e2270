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
        let scenario: Self = yaml::parse(path, text)?;
        scenario.check().map_err(|bad| FileError::at_key(path, &bad.key, bad.problem))?;
        Ok(scenario)
    }
}
