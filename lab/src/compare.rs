//! `fairmac-lab compare`: every scheme on the same topologies.

use std::path::PathBuf;

use clap::Args;
use fairmac_files::text::printable;
use fairmac_protocol::{MAX_STATIONS, Scheme};
use serde::Serialize;

use crate::bound::Limits;
use crate::options::{SimOptions, SimScheme, parse_rate, parse_seconds};
use crate::report::Report;
use crate::scenario::{Load, Phy, Scenario};
use crate::{output, progress, sim};

const DIRECT: SimScheme = SimScheme::Fairmac(Scheme::Direct);

#[derive(Args, Debug)]
pub struct CompareOptions {
    /// Scenario files
    #[arg(value_name = "SCENARIO", required_unless_present = "discs")]
    scenarios: Vec<PathBuf>,
    /// Also compare on random discs of these sizes, as in 5,20,40
    #[arg(long, value_name = "STATIONS", value_delimiter = ',')]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=MAX_STATIONS as i64))]
    discs: Vec<u16>,
    /// How many discs of each size
    #[arg(long, value_name = "N", default_value_t = 10)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1000))]
    count: u16,
    /// Show each disc, and not the mean of each size
    #[arg(long)]
    each: bool,
    /// The discs' phy: ofdm, ht20 or shannon
    #[arg(long, default_value = "ofdm")]
    phy: Phy,
    /// The SNR at distance 1, in place of the scenarios' own and the discs' 4.5 (0 on shannon)
    #[arg(long, value_name = "DB", allow_hyphen_values = true, value_delimiter = ',')]
    #[arg(value_parser = parse_snr)]
    snr_db: Vec<f64>,
    /// The schemes to compare, as in direct,adaptive [default: all]
    #[arg(long, value_name = "S", value_delimiter = ',')]
    schemes: Vec<SimScheme>,
    /// D for two-hop and decode-forward [default: found]
    #[arg(long, value_name = "D", value_parser = parse_rate)]
    target_rate: Option<f64>,
    /// Measure this long, after the warm-up [default: as sim]
    #[arg(long, value_name = "T", value_parser = parse_seconds)]
    seconds: Option<f64>,
    /// Measure until this many frames have been on the air, after the warm-up
    #[arg(long, value_name = "N", conflicts_with = "seconds")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    packets: Option<u64>,
    /// Seeds the runs and the first disc; the others count up from it
    #[arg(long, value_name = "K", default_value_t = 1)]
    seed: u64,
    /// Print one JSON object a row instead of a table
    #[arg(long)]
    json: bool,
}

fn parse_snr(text: &str) -> Result<f64, &'static str> {
    let snr_db = text.trim().parse().ok().filter(|snr_db: &f64| snr_db.abs() <= 100.0);
    snr_db.ok_or("use a number from -100 to 100")
}

/// Topologies whose results are averaged into one row a scheme.
struct Group {
    name: String,
    topologies: Vec<Scenario>,
}

/// One scheme on one topology.
struct Run {
    report: Report,
    /// For `direct` the bound without relaying, and for all others the bound with it.
    bound: Option<f64>,
    direct_goodput: Option<f64>,
    worst_per_airtime: f64,
}

/// One scheme on one group. Each figure is a mean unless its name says otherwise.
#[derive(Debug, Serialize)]
struct Row {
    scenario: String,
    scheme: String,
    unit: &'static str,
    min_goodput: f64,
    share_of_bound: Option<f64>,
    least_share_of_bound: Option<f64>,
    times_direct: Option<f64>,
    least_times_direct: Option<f64>,
    total_goodput: f64,
    most_airtime_spread: Option<f64>,
    /// The least goodput that a station gets for a second of its own airtime.
    min_goodput_per_airtime: f64,
}

impl CompareOptions {
    fn groups(&self) -> anyhow::Result<Vec<Group>> {
        let mut groups = Vec::new();
        for path in &self.scenarios {
            let name = printable(&path.file_stem().unwrap_or_default().to_string_lossy()).into();
            groups.push(Group { name, topologies: vec![Scenario::load(path)?] });
        }
        let (snr_db, exponent) = if self.phy == Phy::Shannon { (0.0, 2.0) } else { (4.5, 3.5) };
        for &size in &self.discs {
            let seeds = (0..self.count).map(|index| self.seed.wrapping_add(index.into()));
            let disc = |seed| Scenario::random_disc(self.phy, snr_db, exponent, size.into(), seed);
            if self.each {
                let name = |seed| format!("disc of {size}, seed {seed}");
                groups.extend(
                    seeds.map(|seed| Group { name: name(seed), topologies: vec![disc(seed)] }),
                );
            } else {
                let name = format!(
                    "{} disc{} of {size}",
                    self.count,
                    if self.count == 1 { "" } else { "s" }
                );
                groups.push(Group { name, topologies: seeds.map(disc).collect() });
            }
        }
        if self.snr_db.is_empty() {
            return Ok(groups);
        }
        let at_each_snr = groups.iter().flat_map(|Group { name, topologies }| {
            self.snr_db.iter().map(move |&snr_db| Group {
                name: format!("{name}, {snr_db} dB"),
                topologies: topologies.iter().map(|t| Scenario { snr_db, ..t.clone() }).collect(),
            })
        });
        Ok(at_each_snr.collect())
    }

    fn schemes(&self, phy: Phy) -> Vec<SimScheme> {
        if !self.schemes.is_empty() {
            return self.schemes.clone();
        }
        let baselines =
            [SimScheme::Dcf, SimScheme::Coopmac].into_iter().filter(|_| phy != Phy::Shannon);
        Scheme::ALL.into_iter().map(SimScheme::Fairmac).chain(baselines).collect()
    }

    fn simulate(&self, scenario: &Scenario, scheme: SimScheme) -> anyhow::Result<Report> {
        let has_target = matches!(scheme, SimScheme::Fairmac(scheme) if scheme.has_target_rate());
        let options = SimOptions {
            target_rate: self.target_rate.filter(|_| has_target),
            seconds: self.seconds,
            packets: self.packets,
            seed: self.seed,
            ..SimOptions::new(scheme)
        };
        sim::simulate(scenario, &options)
    }

    /// The rows of one group, from its reports by topology and then by scheme.
    fn rows(
        &self,
        group: &Group,
        reports: &mut impl Iterator<Item = Report>,
    ) -> anyhow::Result<Vec<Row>> {
        let schemes = self.schemes(group.topologies[0].phy);
        let mut runs: Vec<Vec<Run>> = schemes.iter().map(|_| Vec::new()).collect();
        for scenario in &group.topologies {
            let limits = if is_steady(scenario) { Limits::of(scenario)? } else { None };
            let reports: Vec<_> = reports.take(schemes.len()).collect();
            let direct = schemes.iter().position(|&scheme| scheme == DIRECT);
            let direct_goodput = direct.map(|index| reports[index].min_goodput);
            for ((&scheme, report), runs) in schemes.iter().zip(reports).zip(&mut runs) {
                let bound = limits
                    .map(|l| if scheme == DIRECT { l.direct_mbps } else { l.cooperative_mbps });
                let worst_per_airtime = worst_per_airtime(scenario, &report);
                runs.push(Run { report, bound, direct_goodput, worst_per_airtime });
            }
        }
        Ok(runs.iter().map(|runs| Row::new(&group.name, runs)).collect())
    }
}

/// The bounds hold for saturated stations that stay put, on links that do not fade.
fn is_steady(scenario: &Scenario) -> bool {
    let steady = scenario.stations.iter().all(|station| {
        (station.uplink, station.downlink, station.stop_s) == (Load::Saturated, Load::Idle, None)
            && station.moves.is_empty()
            && station.failures.is_empty()
    });
    steady && scenario.fading.is_none()
}

fn worst_per_airtime(scenario: &Scenario, report: &Report) -> f64 {
    let stations = scenario.stations.iter().zip(&report.stations);
    let sending = stations.filter(|(station, _)| station.uplink != Load::Idle);
    let yields = sending.map(|(_, got)| got.goodput * report.seconds / got.airtime_s.max(1e-9));
    yields.reduce(f64::min).unwrap_or(0.0)
}

impl Row {
    fn new(name: &str, runs: &[Run]) -> Self {
        let count = runs.len() as f64;
        let mean = |figure: fn(&Run) -> f64| runs.iter().map(figure).sum::<f64>() / count;
        let ratios = |base: fn(&Run) -> Option<f64>| {
            let ratio = |run: &Run| Some(run.report.min_goodput / base(run).filter(|&b| b > 1e-9)?);
            let ratios: Vec<f64> = runs.iter().map(ratio).collect::<Option<_>>()?;
            Some((ratios.iter().sum::<f64>() / count, ratios.into_iter().reduce(f64::min)?))
        };
        let (share_of_bound, least_share_of_bound) = ratios(|run| run.bound).unzip();
        let (times_direct, least_times_direct) = ratios(|run| run.direct_goodput).unzip();
        let mut spreads = runs.iter().map(|run| run.report.airtime_spread);
        Self {
            scenario: name.into(),
            scheme: runs[0].report.scheme.clone(),
            unit: runs[0].report.unit,
            min_goodput: mean(|run| run.report.min_goodput),
            share_of_bound,
            least_share_of_bound,
            times_direct,
            least_times_direct,
            total_goodput: mean(|run| run.report.total_goodput),
            most_airtime_spread: spreads.try_fold(1.0, |most, spread| Some(spread?.max(most))),
            min_goodput_per_airtime: mean(|run| run.worst_per_airtime),
        }
    }

    fn cells(&self) -> [String; 8] {
        let with_least = |mean: Option<f64>, least: Option<f64>, show: fn(f64) -> String| match (
            mean.map(show),
            least.map(show),
        ) {
            (Some(mean), Some(least)) if mean != least => format!("{mean} ({least})"),
            (mean, _) => mean.unwrap_or("-".into()),
        };
        let digits = if self.unit == Phy::Shannon.unit() { 5 } else { 3 };
        [
            self.scenario.clone(),
            self.scheme.clone(),
            format!("{:.digits$}", self.min_goodput),
            with_least(self.share_of_bound, self.least_share_of_bound, |x| {
                format!("{:.0}%", 100.0 * x)
            }),
            with_least(self.times_direct, self.least_times_direct, |x| format!("{x:.2}")),
            format!("{:.2}", self.total_goodput),
            self.most_airtime_spread.map_or("-".into(), |spread| format!("{spread:.3}")),
            format!("{:.2}", self.min_goodput_per_airtime),
        ]
    }
}

/// Reads well in a terminal, and is Markdown too.
fn table(rows: &[Row]) -> String {
    const HEADING: [&str; 8] =
        ["scenario", "scheme", "worst", "of bound", "x direct", "total", "spread", "per airtime"];
    let mut lines = vec![HEADING.map(String::from)];
    lines.extend(rows.iter().map(Row::cells));
    for index in (2..lines.len()).filter(|&i| rows[i - 1].scenario == rows[i - 2].scenario) {
        lines[index][0].clear();
    }
    let width =
        |column: usize| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; 8] = std::array::from_fn(width);
    let rule = |column: usize| "-".repeat(widths[column] - 1) + if column < 2 { "-" } else { ":" };
    lines.insert(1, std::array::from_fn(rule));
    let line = |cells: &[String; 8]| {
        let padded = cells.iter().zip(widths).enumerate().map(|(column, (cell, width))| {
            if column < 2 { format!("{cell:width$}") } else { format!("{cell:>width$}") }
        });
        format!("| {} |\n", padded.collect::<Vec<_>>().join(" | "))
    };
    lines.iter().map(line).collect()
}

const LEGEND: &str = "
Measured in the simulator, in Mbit/s (bit/s/Hz on shannon). Discs give the mean, with the least in
brackets. Bound: the most at equal airtime, for direct without relaying. Spread: airtime max/min,
on the worst disc. Per airtime: the least that any station gets for a second of its own airtime.
";

pub fn compare(options: &CompareOptions) -> anyhow::Result<()> {
    let groups = options.groups()?;
    let mut jobs = Vec::new();
    for scenario in groups.iter().flat_map(|group| &group.topologies) {
        jobs.extend(options.schemes(scenario.phy).into_iter().map(|scheme| (scenario, scheme)));
    }
    let reports =
        progress::map("compare", &jobs, |&(scenario, scheme)| options.simulate(scenario, scheme));
    let mut reports = reports.into_iter().collect::<anyhow::Result<Vec<_>>>()?.into_iter();
    let mut rows = Vec::new();
    for group in &groups {
        rows.extend(options.rows(group, &mut reports)?);
    }
    if options.json {
        rows.iter().try_for_each(|row| output::print(serde_json::to_string(row)? + "\n"))
    } else {
        output::print(table(&rows) + LEGEND)
    }
}
