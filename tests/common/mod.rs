//! What the system tests share: the real programs, a running lab, and figures with their targets.
#![allow(dead_code, unused_imports, reason = "each test file uses a part")]

mod figure;
mod lab;
pub mod traffic;
mod transfer;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};

pub use figure::Figures;
pub use lab::{AP_ADDRESS, Background, Lab};
pub use transfer::Transfer;

pub const FAIRMACD: &str = env!("CARGO_BIN_EXE_fairmacd");
pub const FAIRMACCTL: &str = env!("CARGO_BIN_EXE_fairmacctl");
pub const FAIRMAC_LAB: &str = env!("CARGO_BIN_EXE_fairmac-lab");

/// Longer than anything takes that works at all, even on a slow host.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// A file of `configs/scenarios`, by its name without the ending.
pub fn scenario(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("configs/scenarios/{name}.yaml"))
}

/// `fairmac-lab SUBCOMMAND SCENARIO OPTIONS`, with the options split at spaces.
pub fn lab_command(subcommand: &str, scenario: &Path, options: &str) -> Command {
    let mut command = Command::new(FAIRMAC_LAB);
    command.arg(subcommand).arg(scenario).args(options.split_whitespace());
    command
}

pub fn output_of(command: &mut Command) -> Output {
    command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"))
}

/// The standard output of a command that must succeed.
pub fn stdout_of(command: &mut Command) -> String {
    let output = output_of(command);
    let [out, err] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{command:?}: {}\n{out}{err}", output.status);
    eprint!("{err}");
    out.into_owned()
}

/// What `sim` or `run` reports.
pub fn report_of(command: &mut Command) -> serde_json::Value {
    serde_json::from_str(&stdout_of(command.arg("--json"))).unwrap()
}

#[track_caller]
pub fn number(value: &serde_json::Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// Returns how long `condition` took to hold.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) -> Duration {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
    start.elapsed()
}
