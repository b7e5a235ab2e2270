//! `fairmac-lab demo`: one office under three schemes.

use std::fmt;
use std::path::Path;

use fairmac_protocol::Scheme;

use super::run::run;
use crate::options::{SimOptions, SimScheme, WARMUP_S};
use crate::report::Report;
use crate::scenario::{AP, Scenario};
use crate::testbed::TestbedOptions;
use crate::testbed::network::Unavailable;
use crate::{output, sim};

const OFFICE: &str = include_str!("../../../configs/scenarios/office-5.yaml");
const SECONDS: f64 = 6.0;
/// The baseline comes first.
const SCHEMES: [(Scheme, Option<f64>); 3] =
    [(Scheme::Direct, None), (Scheme::TwoHop, Some(12.0)), (Scheme::Adaptive, None)];

pub fn demo() -> anyhow::Result<()> {
    let scenario = Scenario::parse(Path::new("office-5.yaml"), OFFICE)?;
    let real = measure(|scheme, target_rate| {
        output::note(format_args!("measuring {scheme}, about {} s", WARMUP_S + SECONDS + 1.0));
        run(&scenario, &TestbedOptions { scheme, target_rate, pcap: None, seed: 1 }, SECONDS)
    });
    let reports = match real.map_err(anyhow::Error::downcast::<Unavailable>) {
        Ok(reports) => reports,
        Err(Ok(why)) => {
            output::print(format_args!("No real daemons: {why}.\nUsing the simulator instead.\n"))?;
            measure(|scheme, target_rate| {
                let options = SimOptions::new(SimScheme::Fairmac(scheme));
                sim::simulate(
                    &scenario,
                    &SimOptions { target_rate, seconds: Some(SECONDS), ..options },
                )
            })?
        }
        Err(Err(error)) => return Err(error),
    };
    output::print(Comparison { scenario: &scenario, reports: &reports })
}

fn measure(
    one: impl Fn(Scheme, Option<f64>) -> anyhow::Result<Report>,
) -> anyhow::Result<Vec<Report>> {
    let reports = SCHEMES.into_iter().map(|(scheme, target_rate)| one(scheme, target_rate));
    reports
        .inspect(|report| report.iter().flat_map(|report| &report.warnings).for_each(output::warn))
        .collect()
}

struct Comparison<'a> {
    scenario: &'a Scenario,
    /// One for each of [`SCHEMES`].
    reports: &'a [Report],
}

impl Comparison<'_> {
    fn row(
        &self,
        f: &mut fmt::Formatter<'_>,
        label: &str,
        cell: impl Fn(&Report) -> String,
    ) -> fmt::Result {
        let cells: String = self.reports.iter().map(|r| format!("    {:<15}", cell(r))).collect();
        writeln!(f, "{}", format!("{label:<17}{cells}").trim_end())
    }
}

impl fmt::Display for Comparison<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let baseline = &self.reports[0];
        writeln!(f, "\nFive stations send to one access point as fast as they can.")?;
        let load = baseline.load.map(|load| format!(", loaded by {load}")).unwrap_or_default();
        writeln!(f, "Measured {}{load}:", baseline.measured_on)?;
        writeln!(f, "{SECONDS} s of each scheme after a warm-up of {WARMUP_S} s.\n")?;
        self.row(f, "", |report| match report.target_rate {
            Some(rate) if report.scheme == Scheme::TwoHop.name() => format!("two-hop, D = {rate}"),
            _ => report.scheme.clone(),
        })?;
        self.row(f, "station  distance", |_| "Mbit/s  airtime".into())?;
        for (index, station) in self.scenario.stations.iter().enumerate() {
            let distance = self.scenario.place(index + 1).distance(self.scenario.place(AP));
            self.row(f, &format!("{:<7}  {distance:8.2}", station.name), |report| {
                let station = &report.stations[index];
                format!(
                    "{:6.2}  {:6.1}%",
                    station.goodput,
                    report.percent_of_time(station.airtime_s)
                )
            })?;
        }
        writeln!(f)?;
        self.row(f, "total", |report| format!("{:6.2}", report.total_goodput))?;
        self.row(f, "worst station", |report| format!("{:6.2}", report.min_goodput))?;
        self.row(f, "its gain", |report| {
            format!("{:6.2}x", report.min_goodput / baseline.min_goodput)
        })
    }
}
