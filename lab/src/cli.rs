//! The command line.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use fairmac_files::file::FileError;
use fairmac_linux::exit;
use fairmac_protocol::Scheme;

use crate::live::inject::{InjectOptions, inject};
use crate::live::up::{Request, up};
use crate::live::{demo::demo, run::run};
use crate::options::{Overrides, SimOptions, SimScheme, UsageError, parse_seconds};
use crate::report::Report;
use crate::scenario::{Phy, Scenario};
use crate::testbed::directory::NoLab;
use crate::testbed::signals::Interrupted;
use crate::testbed::{TestbedOptions, janitor, process};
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
    /// Compare direct, two-hop and adaptive on five stations, in under a minute
    Demo,
    /// Load real daemons on the emulated medium and measure them
    Run {
        /// A scenario file
        scenario: PathBuf,
        #[command(flatten)]
        options: TestbedOptions,
        /// Measure this long, after the warm-up
        #[arg(long, value_name = "T", value_parser = parse_seconds, default_value_t = 10.0)]
        seconds: f64,
        /// Print one JSON object instead of a table
        #[arg(long)]
        json: bool,
    },
    /// Start real daemons on the emulated medium, run a command, and tear all down
    Up {
        /// A scenario file
        scenario: PathBuf,
        #[command(flatten)]
        options: TestbedOptions,
        /// What to run once the stations have joined [default: a shell]
        #[arg(last = true)]
        command: Vec<OsString>,
    },
    /// Under up: run a command on a node
    Exec {
        /// ap, or a station's name
        node: String,
        /// The program and its arguments
        #[arg(required = true, trailing_var_arg = true)]
        command: Vec<OsString>,
    },
    /// Under up: end a node's daemon with SIGKILL
    Kill {
        /// ap, or a station's name
        node: String,
    },
    /// Under up: start a node's daemon afresh, killing it first if it runs
    Restart {
        /// ap, or a station's name
        node: String,
    },
    /// Under up: write a capture's packets straight to a node's port
    Inject(InjectOptions),
    #[command(hide = true)]
    Launch {
        parent: i32,
        node: Option<String>,
        #[arg(last = true)]
        command: Vec<OsString>,
    },
    #[command(hide = true)]
    Janitor { directory: PathBuf },
    /// Simulate a scenario in virtual time
    Sim {
        /// A scenario file
        scenario: PathBuf,
        #[command(flatten)]
        options: SimOptions,
        #[command(flatten)]
        overrides: Overrides,
        /// Print one JSON object instead of a table
        #[arg(long)]
        json: bool,
    },
    /// Compare the schemes on scenarios or random discs, in the simulator
    Compare(crate::compare::CompareOptions),
    /// Show who would help whom in a scenario, as a table and a map
    Plan(crate::plan::PlanOptions),
    /// Reproduce the figures of the fairMACi paper
    Paper(crate::paper::PaperOptions),
}

/// The command line's definition, for man pages and shell completions.
pub fn command() -> clap::Command {
    Cli::command()
}

pub fn main() -> ExitCode {
    execute(Cli::parse().command).unwrap_or_else(|error| {
        output::note(format_args!("{error:#}"));
        ExitCode::from(exit_code(&error))
    })
}

fn exit_code(error: &anyhow::Error) -> u8 {
    if let Some(interrupted) = error.downcast_ref::<Interrupted>() {
        128 + interrupted.signal as u8
    } else if error.is::<UsageError>() || error.is::<FileError>() {
        exit::BAD_INPUT
    } else if error.is::<NoLab>() {
        exit::NO_DAEMON
    } else {
        exit::FAILURE
    }
}

fn load(path: &Path, scheme: SimScheme, target_rate: Option<f64>) -> Result<Scenario, FileError> {
    let scenario = Scenario::load(path)?;
    let uses_target_rate = match scheme {
        // In the paper's model a station that cannot reach D stays silent.
        SimScheme::Fairmac(Scheme::Direct) => scenario.phy == Phy::Shannon,
        SimScheme::Fairmac(scheme) => scheme.has_target_rate(),
        SimScheme::Dcf | SimScheme::Coopmac => false,
    };
    if target_rate.is_some() && !uses_target_rate {
        output::warn(format!("{scheme} ignores --target-rate; two-hop and decode-forward use it"));
    }
    Ok(scenario)
}

fn execute(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Demo => demo()?,
        Command::Run { scenario, options, seconds, json } => {
            let scenario =
                load(&scenario, SimScheme::Fairmac(options.scheme), options.target_rate)?;
            show(&run(&scenario, &options, seconds)?, json)?;
        }
        Command::Up { scenario, options, command } => {
            let scenario =
                load(&scenario, SimScheme::Fairmac(options.scheme), options.target_rate)?;
            return up(&scenario, &options, &command);
        }
        Command::Exec { node, command } => return process::exec_on(&node, &command),
        Command::Kill { node } => Request::Kill.send(&node)?,
        Command::Restart { node } => Request::Restart.send(&node)?,
        Command::Inject(options) => inject(&options)?,
        Command::Launch { parent, node, command } => {
            return process::launch(parent, node.as_deref(), &command);
        }
        Command::Janitor { directory } => janitor::serve(&directory)?,
        Command::Sim { scenario, options, overrides, json } => {
            let scenario = load(&scenario, options.scheme, options.target_rate)?;
            show(&sim::simulate(&overrides.apply(&scenario, options.seed)?, &options)?, json)?;
        }
        Command::Compare(options) => crate::compare::compare(&options)?,
        Command::Plan(options) => crate::plan::show(&options)?,
        Command::Paper(options) => crate::paper::write_figures(&options)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn show(report: &Report, json: bool) -> anyhow::Result<()> {
    report.warnings.iter().for_each(output::warn);
    if json { output::print(serde_json::to_string(report)? + "\n") } else { output::print(report) }
}
