//! `fairmac-lab sim`.

use crate::options::{SimOptions, SimScheme};
use crate::report::Report;
use crate::scenario::{Phy, Scenario};

/// Runs the model that the scenario's phy and the scheme call for.
pub fn simulate(scenario: &Scenario, options: &SimOptions) -> anyhow::Result<Report> {
    match (scenario.phy, options.scheme) {
        (_, SimScheme::Dcf | SimScheme::Coopmac) => unimplemented!(),

        (Phy::Shannon, SimScheme::Fairmac(_)) => unimplemented!(),

        (_, SimScheme::Fairmac(_)) => unimplemented!(),
    }
}
