//! Measures what fairmacd costs its host, beside wireguard-go and a bare forwarder.

mod cpu;
mod crowd;
mod host;
mod link;
mod load;
mod memory;
mod overheard;
mod port;
mod rig;
mod target;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Parser, Subcommand};

use rig::Rig;

/// Measures what fairmacd costs its host. With no command it runs all but the soak.
#[derive(Parser)]
struct Options {
    /// The daemon to measure [default: the one beside this program]
    #[arg(long, global = true)]
    daemon: Option<PathBuf>,
    /// The length of one sample
    #[arg(long, global = true, default_value_t = 2, value_parser = clap::value_parser!(u64).range(1..))]
    seconds: u64,
    #[command(subcommand)]
    part: Option<Part>,
}

#[derive(Subcommand)]
enum Part {
    /// CPU time per delivered packet
    Cpu,
    /// TCP goodput with both ends on one core and pacing off
    Throughput,
    /// CPU use of a joined pair with no traffic
    Idle,
    /// CPU time per frame that a station hears and cannot help with
    Overheard,
    /// Peak resident memory of a station, and of an access point with 100 stations
    Memory,
    /// Resident memory over a long run under load
    Soak {
        #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..))]
        minutes: u64,
    },
    /// One end of the bare forwarder
    #[command(hide = true)]
    Forward,
}

fn main() -> Result<()> {
    let options = Options::parse();
    ensure!(nix::unistd::geteuid().is_root(), "this makes network namespaces; run it as root");
    let sample = Duration::from_secs(options.seconds);
    let parts = match options.part {
        Some(part) => vec![part],
        None => vec![Part::Cpu, Part::Throughput, Part::Idle, Part::Overheard, Part::Memory],
    };
    for part in parts {
        let rig = || Rig::new(options.daemon.as_deref());
        match part {
            Part::Cpu => cpu::per_packet(&rig()?, sample),
            Part::Throughput => cpu::throughput(&rig()?, sample),
            Part::Idle => cpu::idle(&rig()?, sample * 5),
            Part::Overheard => overheard::measure(&rig()?, sample * 2),
            Part::Memory => memory::peak(&rig()?, sample * 5),
            Part::Soak { minutes } => memory::soak(&rig()?, Duration::from_secs(minutes * 60)),
            Part::Forward => link::forward(),
        }?;
        println!();
    }
    Ok(())
}
