//! The command line.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use fairmac_files::file::FileError;
use fairmac_files::invitation;
use fairmac_linux::exit;
use fairmac_protocol::Scheme;

use crate::live::inject::{InjectOptions, inject};
use crate::live::up::{Request, up};
use crate::live::{demo::demo, run::run};
use crate::options::{Overrides, SimOptions, SimScheme, UsageError, WARMUP_S, parse_seconds};
use crate::report::Report;
use crate::scenario::{Phy, Place, Scenario};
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
    /// Compare five stations under TCP with and without relaying, in about a minute
    Demo,
    /// Load real daemons on the emulated medium and measure them
    Run {
        /// A scenario file
        scenario: PathBuf,
        #[command(flatten)]
        options: TestbedOptions,
        #[command(flatten)]
        overrides: Overrides,
        /// The seconds of load before the measurement
        #[arg(long, value_name = "T", value_parser = parse_seconds, default_value_t = WARMUP_S)]
        warmup: f64,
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
        /// textbook, calm, indoor or harsh [default: the scenario's]
        #[arg(long, value_name = "P")]
        place: Option<Place>,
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
        records: sim::Records,
        /// Add a table of each flow's loss and delay, which the JSON always has
        #[arg(long)]
        flows: bool,
        #[command(flatten)]
        overrides: Overrides,
        /// Print one JSON object instead of a table
        #[arg(long)]
        json: bool,
    },
    /// Compare the schemes on scenarios or random discs, in the simulator
    Compare(crate::compare::CompareOptions),
    /// Simulate many generated rooms, and judge each worst flow by its bound
    Census(crate::census::CensusOptions),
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
    let command = match Cli::try_parse() {
        Ok(cli) => Ok(cli.command),
        // Clap would repeat it. In the command of `exec` it is the user's own business.
        Err(_) if invitation::is_among(std::env::args_os()) => {
            Err(UsageError(invitation::NO_ARGUMENT.into()).into())
        }
        Err(error) => error.exit(),
    };
    command.and_then(execute).unwrap_or_else(|error| {
        output::note(format_args!("{error:#}"));
        ExitCode::from(exit_code(&error))
    })
}

fn exit_code(error: &anyhow::Error) -> u8 {
    if let Some(interrupted) = error.downcast_ref::<Interrupted>() {
        128 + interrupted.signal as u8
    } else if let Some(error) = error.downcast_ref::<FileError>() {
        error.exit_code()
    } else if error.is::<UsageError>() {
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

fn load_for_testbed(
    path: &Path,
    options: &TestbedOptions,
    overrides: Overrides,
) -> anyhow::Result<Scenario> {
    let scenario = load(path, SimScheme::Fairmac(options.scheme), options.target_rate)?;
    Ok(overrides.apply(&scenario, options.seed)?)
}

fn execute(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Demo => demo()?,
        Command::Run { scenario, options, overrides, warmup, seconds, json } => {
            let scenario = load_for_testbed(&scenario, &options, overrides)?;
            show(&run(&scenario, &options, warmup, seconds)?, json)?;
        }
        Command::Up { scenario, options, place, command } => {
            let scenario =
                load_for_testbed(&scenario, &options, Overrides { place, ..Overrides::default() })?;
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
        Command::Sim { scenario, options, records, flows, overrides, json } => {
            let scenario = load(&scenario, options.scheme, options.target_rate)?;
            let scenario = overrides.apply(&scenario, options.seed)?;
            let report = sim::simulate_recorded(&scenario, &options, &records)?;
            show(&report, json)?;
            if flows && !json {
                output::print(format_args!("\n{}", report.flow_table()))?;
            }
        }
        Command::Compare(options) => crate::compare::compare(&options)?,
        Command::Census(options) => crate::census::show(options)?,
        Command::Plan(options) => crate::plan::show(&options)?,
        Command::Paper(options) => crate::paper::write_figures(&options)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn show(report: &Report, json: bool) -> anyhow::Result<()> {
    report.warnings.iter().for_each(output::warn);
    if json { output::print(serde_json::to_string(report)? + "\n") } else { output::print(report) }
}
