//! fairmacd: joins a radio to a TAP interface.
//!
//! One thread carries all traffic. Whatever could wait has a thread of its own: clients, the log,
//! the recording, systemd and the upkeep of the TAP.

mod channel;
mod check;
mod clashes;
mod clock;
mod controls;
mod daemon;
mod enrolment;
mod event_loop;
mod herald;
mod learnt;
mod log;
mod memory;
mod moderation;
mod name_servers;
mod radio;
mod roster;
mod service;
mod settings;
mod slow_driver;
mod source;
mod spool;
mod systemd;
mod tap;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use fairmac_files::config::DaemonConfig;
use fairmac_files::file::FileError;
use fairmac_files::{invitation, text};
use fairmac_linux::exit;

/// Joins a Wi-Fi adapter in monitor mode to a TAP interface, as a station or as the access point.
#[derive(Parser)]
#[command(name = "fairmacd", version, after_help = AFTER_HELP)]
struct Arguments {
    /// The YAML config file
    #[arg(long, short, value_name = "FILE")]
    config: PathBuf,
    /// Check the config and its key, print what they mean, and touch no interface
    #[arg(long)]
    check: bool,
}

const AFTER_HELP: &str = "\
SIGHUP reloads the config. SIGTERM and SIGINT leave the network and restore the interface.

Exit codes: 0 success, 1 failure at run time, 2 wrong usage, config or key file.";

/// The command line, for man pages and shell completions.
pub fn command() -> clap::Command {
    Arguments::command()
}

pub fn main() -> ExitCode {
    if invitation::is_among(std::env::args_os()) {
        let _ = writeln!(io::stderr(), "fairmacd: {}", invitation::NO_ARGUMENT);
        return ExitCode::from(exit::BAD_INPUT);
    }
    let arguments = Arguments::parse();
    let outcome =
        if arguments.check { check::run(&arguments.config) } else { run(&arguments.config) };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    let _ = writeln!(io::stderr(), "fairmacd: {}", text::printable(&format!("{error:#}")));
    ExitCode::from(error.downcast_ref().map_or(exit::FAILURE, FileError::exit_code))
}

fn run(path: &Path) -> anyhow::Result<()> {
    let mut config = DaemonConfig::load(path)?;
    let key = config.read_key()?;
    config.load_credentials()?;
    event_loop::run(config, key)
}
