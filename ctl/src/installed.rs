//! The config that a command means when it is given none.

use std::fs;
use std::path::PathBuf;

pub const CONFIG_DIRECTORY: &str = "/etc/fairmac";

pub fn only_installed_config() -> Option<PathBuf> {
    let paths = fs::read_dir(CONFIG_DIRECTORY).ok()?.flatten().map(|entry| entry.path());
    let mut configs = paths.filter(|path| path.extension().is_some_and(|kind| kind == "yaml"));
    configs.next().filter(|_| configs.next().is_none())
}
