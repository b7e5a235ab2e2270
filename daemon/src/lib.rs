//! fairmacd: joins a radio to a TAP interface.
//!
//! One thread carries all traffic. A second serves the control socket and metrics, so that no
//! client can delay it.

mod clock;
mod daemon;
mod event_loop;
mod log;
mod radio;
mod service;
mod settings;
mod systemd;
mod tap;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use fairmac_files::config::DaemonConfig;
use fairmac_files::file::FileError;
use fairmac_files::key;
use fairmac_files::text;
use fairmac_linux::exit;

/// Joins a Wi-Fi adapter in monitor mode to a TAP interface, as a station or as the access point.
#[derive(Parser)]
#[command(name = "fairmacd", version, after_help = AFTER_HELP)]
struct Arguments {
    /// The YAML config file
    #[arg(long, short, value_name = "FILE")]
    config: PathBuf,
    /// Check the config and its key, and exit without touching any interface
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
    let arguments = Arguments::parse();
    let outcome = if arguments.check { check(&arguments.config) } else { run(&arguments.config) };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    let _ = writeln!(io::stderr(), "fairmacd: {}", text::printable(&format!("{error:#}")));
    ExitCode::from(if error.is::<FileError>() { exit::BAD_INPUT } else { exit::FAILURE })
}

fn run(path: &Path) -> anyhow::Result<()> {
    let config = DaemonConfig::load(path)?;
    let key = config.read_key()?;
    event_loop::run(config, key)
}

fn check(path: &Path) -> anyhow::Result<()> {
    let config = DaemonConfig::load(path)?;
    let default_key = Path::new(key::DEFAULT_PATH);
    let privacy = match config.read_key() {
        Ok(Some(key)) => format!("key {}", key.fingerprint()),
        Ok(None) => format!("warning: {}", daemon::UNENCRYPTED),
        // Like the interface, the default key belongs to the machine that will run the config.
        Err(error)
            if config.key_file.as_deref() == Some(default_key)
                && matches!(default_key.try_exists(), Ok(false)) =>
        {
            format!("warning: {error}")
        }
        Err(error) => return Err(error.into()),
    };
    let verdict = format!("{}: a valid {} config; {privacy}", path.display(), config.node.role);
    let _ = writeln!(io::stdout(), "{}", text::printable(&verdict));
    Ok(())
}
