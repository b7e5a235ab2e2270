//! `fairmac-lab demo`: one office under TCP in both directions, with and without relaying.

use std::fmt;
use std::path::Path;

use fairmac_protocol::Scheme;

use super::run::run;
use crate::options::{Overrides, SimOptions, SimScheme, WARMUP_S};
use crate::report::{Report, StationReport};
use crate::scenario::{Phy, Place, Scenario, Workload};
use crate::testbed::TestbedOptions;
use crate::testbed::network::Unavailable;
use crate::{output, sim};

const OFFICE: &str = include_str!("../../../configs/scenarios/office-5.yaml");
const PLACE: Place = Place::Calm;
const SECONDS: f64 = 8.0;
const SEED: u64 = 1;
const DIRECTIONS: [(Workload, &str); 2] =
    [(Workload::TcpUp, "Uploads"), (Workload::TcpDown, "Downloads")];
const BASELINE: &str = "802.11 DCF";
/// Gains are over the first.
const SCHEMES: [Scheme; 2] = [Scheme::Direct, Scheme::Adaptive];

/// One direction: each of [`SCHEMES`], and then the baseline.
struct Comparison {
    title: &'static str,
    scenario: Scenario,
    reports: Vec<Report>,
}

pub fn demo() -> anyhow::Result<()> {
    let real = measure(|scenario, scheme, title| {
        let seconds = WARMUP_S + SECONDS + 1.0;
        output::note(format_args!(
            "measuring {} under {scheme}, about {seconds} s",
            title.to_lowercase()
        ));
        let options =
            TestbedOptions { scheme, target_rate: None, no_repair: false, pcap: None, seed: SEED };
        run(scenario, &options, WARMUP_S, SECONDS)
    });
    let comparisons = match real.map_err(anyhow::Error::downcast::<Unavailable>) {
        Ok(comparisons) => comparisons,
        Err(Ok(why)) => {
            output::print(format_args!("No real daemons: {why}.\nUsing the simulator instead.\n"))?;
            measure(|scenario, scheme, _| simulate(scenario, SimScheme::Fairmac(scheme)))?
        }
        Err(Err(error)) => return Err(error),
    };
    let first = &comparisons[0].reports[0];
    let load = first.load.map(|load| format!(", loaded by {load}")).unwrap_or_default();
    output::print(format_args!(
        "\nFive stations and one access point in a {PLACE} room, with 802.11ac adapters (80 MHz,\n\
         two streams). Each station has one TCP flow.\n\
         Measured {}{load}: one run of {SECONDS} s\n\
         after a warm-up of {WARMUP_S} s. Airtime is the part of the time that a station transmits,\n\
         which drains its battery. {BASELINE} is always simulated, and sends frames no longer\n\
         than fairmac's; stock Wi-Fi aggregates them, and gets higher totals.\n",
        first.measured_on
    ))?;
    comparisons.iter().try_for_each(output::print)
}

fn simulate(scenario: &Scenario, scheme: SimScheme) -> anyhow::Result<Report> {
    sim::simulate(
        scenario,
        &SimOptions { seconds: Some(SECONDS), seed: SEED, ..SimOptions::new(scheme) },
    )
}

fn measure(
    one: impl Fn(&Scenario, Scheme, &str) -> anyhow::Result<Report>,
) -> anyhow::Result<Vec<Comparison>> {
    let office =
        Scenario { phy: Phy::Vht80, ..Scenario::parse(Path::new("office-5.yaml"), OFFICE)? };
    let compare = |(workload, title)| {
        let overrides = Overrides { place: Some(PLACE), traffic: Some(workload), call: false };
        let scenario = overrides.apply(&office, SEED)?;
        let reports = SCHEMES.into_iter().map(|scheme| one(&scenario, scheme, title));
        let mut reports = reports.collect::<anyhow::Result<Vec<_>>>()?;
        reports.push(simulate(&scenario, SimScheme::Dcf)?);
        reports.iter().flat_map(|report| &report.warnings).for_each(output::warn);
        Ok(Comparison { title, scenario, reports })
    };
    DIRECTIONS.into_iter().map(compare).collect()
}

impl Comparison {
    fn row(
        &self,
        f: &mut fmt::Formatter<'_>,
        label: &str,
        cell: impl Fn(&Report) -> String,
    ) -> fmt::Result {
        let cells: String = self.reports.iter().map(|r| format!("    {:<15}", cell(r))).collect();
        writeln!(f, "{}", format!("{label:<15}{cells}").trim_end())
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f)?;
        self.row(f, self.title, |report| {
            if report.scheme == SimScheme::Dcf.name() { BASELINE } else { &report.scheme }.into()
        })?;
        self.row(f, "station  SNR dB", |_| "Mbit/s  airtime".into())?;
        for (index, station) in self.scenario.stations.iter().enumerate() {
            let snr_db = self.scenario.ap_link_snr_db(index + 1);
            self.row(f, &format!("{:<7}  {snr_db:6.1}", station.name), |report| {
                let StationReport { goodput, downlink_goodput, airtime_s, .. } =
                    report.stations[index];
                format!(
                    "{:6.2}  {:6.1}%",
                    goodput + downlink_goodput,
                    report.percent_of_time(airtime_s)
                )
            })?;
        }
        self.row(f, "fastest rate", |report| {
            let fastest =
                report.stations.iter().filter_map(|station| station.rate).reduce(f64::max);
            fastest.map_or(format!("{:>6}", "-"), |mbps| format!("{mbps:6.2}"))
        })?;
        self.row(f, "total", |report| format!("{:6.2}", report.total))?;
        self.row(f, "worst station", |report| format!("{:6.2}", report.worst))?;
        self.row(f, "its gain", |report| match self.reports[0].worst {
            0.0 => format!("{:>6}", "-"),
            baseline => format!("{:6.2}x", report.worst / baseline),
        })
    }
}
