//! `fairmac-lab sim`.

mod packet;
mod simulation;
#[cfg(test)]
mod tests;
mod traffic;

use fairmac_protocol::{Scheme, Span};

use crate::medium::Output;
use crate::options::{SimOptions, SimScheme, WARMUP_S, rate_in};
use crate::report::{Report, Rig};
use crate::scenario::{AP, MAX_SECONDS, Phy, Scenario};
pub use simulation::Simulation;

/// The time measured unless `--seconds` or `--packets` says otherwise.
pub const DEFAULT_SECONDS: f64 = 20.0;

/// Runs the model that the scenario's phy and the scheme call for.
pub fn simulate(scenario: &Scenario, options: &SimOptions) -> anyhow::Result<Report> {
    match (scenario.phy, options.scheme) {
        (_, SimScheme::Dcf | SimScheme::Coopmac) => crate::baseline::simulate(scenario, options),
        (Phy::Shannon, SimScheme::Fairmac(scheme)) => {
            Ok(crate::shannon::simulate(scenario, scheme, options))
        }
        (_, SimScheme::Fairmac(scheme)) => simulate_frames(scenario, scheme, options),
    }
}

fn simulate_frames(
    scenario: &Scenario,
    scheme: Scheme,
    options: &SimOptions,
) -> anyhow::Result<Report> {
    let target_rate = rate_in(scenario.phy.rate_set().unwrap_or_default(), options.target_rate)?;
    let mut simulation = Simulation::configured(scenario, options.seed, |config| {
        config.scheme = scheme;
        config.target_rate = target_rate;
        config.window = options.window.unwrap_or(config.window);
    });
    simulation.run_for(Span::from_secs_f64(WARMUP_S));

    let start = simulation.tally();
    let seconds =
        options.packets.map_or(options.seconds.unwrap_or(DEFAULT_SECONDS), |_| MAX_SECONDS);
    let mut frames_left = options.packets.unwrap_or(u64::MAX);
    simulation.watch_until(start.at + Span::from_secs_f64(seconds), |at, output| {
        frames_left = frames_left.saturating_sub(matches!(output, Output::OnAir { .. }).into());
        frames_left > 0 || at == start.at
    });

    let ap = simulation.status(AP);
    let mut report =
        simulation.tally().since(&start).report(Rig::Simulator, scenario, scheme, ap.as_ref());
    report.seed = options.seed;
    if let count @ 1.. = simulation.wrong_deliveries() {
        let warning = "arrived altered, twice, out of order or at the wrong node, and do not count";
        report.warnings.push(format!("{count} packets {warning}"));
    }
    Ok(report)
}
