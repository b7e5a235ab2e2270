//! The command line.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use fairmac_common::exit;
use fairmac_common::file::FileError;

use crate::options::{SimOptions, UsageError};
use crate::report::Report;
use crate::scenario::Scenario;
use crate::{output, sim};

/// Runs fairmac with no radio: in a simulator, or as real daemons on an emulated medium.
#[derive(Parser)]
#[command(name = "fairmac-lab", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Simulate a scenario in virtual time
    Sim {
        /// A scenario file
        scenario: PathBuf,
        #[command(flatten)]
        options: SimOptions,
        /// Print one JSON object instead of a table
        #[arg(long)]
        json: bool,
    },
}

/// The command line's definition, for man pages and shell completions.
pub fn command() -> clap::Command {
    Cli::command()
}

pub fn main() -> ExitCode {
    execute(Cli::parse().command).unwrap_or_else(|error| {
        output::note(format_args!("{error:#}"));
        let bad_input = error.is::<UsageError>() || error.is::<FileError>();
        ExitCode::from(if bad_input { exit::BAD_INPUT } else { exit::FAILURE })
    })
}

fn execute(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Sim { scenario, options, json } => {
            show(&sim::simulate(&Scenario::load(&scenario)?, &options)?, json)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn show(report: &Report, json: bool) -> anyhow::Result<()> {
    report.warnings.iter().for_each(output::warn);
    if json { output::print(serde_json::to_string(report)? + "\n") } else { output::print(report) }
}
