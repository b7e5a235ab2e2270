//! The result of `sim` and `run`. Its JSON field names are a stable format.

use std::fmt::{self, Write};

use serde::Serialize;

use crate::bound::{Allocation, Relaying};
use crate::call::{CallReport, LOST_MS};
use crate::output::{padded, width};
use crate::scenario::{Load, Phy, Scenario};

/// What a figure was measured on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Rig {
    Simulator,
    VethMedium,
}

impl fmt::Display for Rig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Simulator => "in the simulator",
            Self::VethMedium => "with real daemons on the veth medium",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Report {
    pub measured_on: Rig,
    pub phy: Phy,
    pub scheme: String,
    /// D at the end, given or found.
    pub target_rate: Option<f64>,
    /// Of every rate and goodput here.
    pub unit: &'static str,
    pub seed: u64,
    pub warmup_s: f64,
    /// The time measured, after the warm-up.
    pub seconds: f64,
    /// The least among backlogged uploads, or if there is none, among all uploads. Where nobody
    /// uploads, this and `total_goodput` are of the downloads.
    pub min_goodput: f64,
    pub total_goodput: f64,
    /// The least among backlogged flows in both directions, or if there is none, among all flows.
    pub worst: f64,
    /// The sum of both directions.
    pub total: f64,
    /// The most that `worst` could be, over any number of hops.
    pub bound: Option<f64>,
    pub of_bound: Option<f64>,
    /// The most airtime of any station, in equal shares of the channel among all stations.
    pub most_airtime: f64,
    pub call: Option<CallReport>,
    /// The most airtime over the least, among backlogged uploaders; `None` if one sent nothing.
    pub airtime_spread: Option<f64>,
    /// Transmissions of all nodes, collided ones included.
    pub frames: u64,
    /// Transmissions that overlapped another.
    pub collisions: u64,
    /// The fraction of the time during which something was on the air.
    pub channel_use: f64,
    pub ap_airtime_s: f64,
    /// The fraction of relayed bytes that the access point already had, warm-up included.
    pub duplicate_share: Option<f64>,
    /// The program that loaded real daemons.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub load: Option<&'static str>,
    pub warnings: Vec<String>,
    pub stations: Vec<StationReport>,
    /// Only from the simulator, and not on `shannon`.
    pub flows: Vec<FlowReport>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FlowReport {
    pub from: String,
    pub to: String,
    pub goodput: f64,
    /// The fraction of packets that were dropped on the way, in queues too.
    pub loss: Option<f64>,
    /// One way, from the sender's TAP to the receiver's.
    pub delay_median_ms: Option<f64>,
    pub delay_p95_ms: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct StationReport {
    pub name: String,
    /// What came out of the access point, or of its peer: IP bytes of UDP, and payload of TCP.
    pub goodput: f64,
    pub downlink_goodput: f64,
    /// Everything that the station sent: own data, relayed data, retries and control.
    pub airtime_s: f64,
    /// The rate of the station's own link to the access point, at the end.
    pub rate: Option<f64>,
    /// Who relayed for the station, at the end.
    pub helpers: Vec<HelperReport>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct HelperReport {
    pub name: String,
    /// The fraction of the helped station's bytes that pass through this helper.
    pub share: f64,
}

/// The least goodput among the backlogged flows, or else among those that are not idle.
fn least(flows: &[(Load, f64)]) -> Option<f64> {
    let among = |wanted: fn(Load) -> bool| {
        flows
            .iter()
            .filter(|&&(load, _)| wanted(load))
            .map(|&(_, goodput)| goodput)
            .reduce(f64::min)
    };
    among(Load::is_backlogged).or_else(|| among(|load| load != Load::Idle))
}

/// A round trip for a table.
pub(crate) fn millis(round_trip_ms: f64) -> String {
    if round_trip_ms >= LOST_MS { "lost".into() } else { format!("{round_trip_ms:.0} ms") }
}

impl Report {
    /// Works out the totals from `stations`, which are in the scenario's order. The caller fills
    /// in the other fields that it knows.
    pub fn new(
        measured_on: Rig,
        scenario: &Scenario,
        scheme: &str,
        seconds: f64,
        stations: Vec<StationReport>,
    ) -> Self {
        let pairs = || scenario.stations.iter().zip(&stations);
        let uploads: Vec<_> = pairs().map(|(station, got)| (station.uplink, got.goodput)).collect();
        let downloads: Vec<_> =
            pairs().map(|(station, got)| (station.downlink, got.downlink_goodput)).collect();
        let both = [&uploads[..], &downloads].concat();
        let one_way = if least(&uploads).is_some() { &uploads } else { &downloads };
        let sum = |flows: &[(Load, f64)]| flows.iter().map(|&(_, goodput)| goodput).sum();
        let airtimes = || {
            pairs()
                .filter(|(station, _)| station.uplink.is_backlogged())
                .map(|(_, got)| got.airtime_s)
        };
        let most_airtime_s = stations.iter().map(|got| got.airtime_s).fold(0.0, f64::max);
        let least_airtime = airtimes().reduce(f64::min).filter(|&least| least > 0.0);
        Self {
            measured_on,
            phy: scenario.phy,
            scheme: scheme.into(),
            target_rate: None,
            unit: scenario.phy.unit(),
            seed: 0,
            warmup_s: 0.0,
            seconds,
            min_goodput: least(one_way).unwrap_or(0.0),
            total_goodput: sum(one_way),
            worst: least(&both).unwrap_or(0.0),
            total: sum(&both),
            bound: None,
            of_bound: None,
            most_airtime: most_airtime_s * stations.len() as f64 / seconds.max(f64::MIN_POSITIVE),
            call: None,
            airtime_spread: least_airtime.map(|least| airtimes().fold(0.0, f64::max) / least),
            frames: 0,
            collisions: 0,
            channel_use: 0.0,
            ap_airtime_s: 0.0,
            duplicate_share: None,
            load: None,
            warnings: Vec::new(),
            stations,
            flows: Vec::new(),
        }
    }

    /// Adds the bound, where the scenario stays as it starts.
    pub fn with_bound(self, scenario: &Scenario) -> anyhow::Result<Self> {
        let best =
            if scenario.is_steady() { Allocation::of(scenario, Relaying::ANY)? } else { None };
        let bound = best.map(|best| best.bound_mbps());
        let of_bound = bound.filter(|&bound| bound > 0.0).map(|bound| self.worst / bound);
        let mut warnings = self.warnings;
        if !scenario.guessed.is_empty() {
            let count = scenario.guessed.len();
            warnings.push(format!("{count} of the scenario's links are guesses, and not measured"));
        }
        Ok(Self { bound, of_bound, warnings, ..self })
    }

    /// A part of the time measured, in percent.
    pub fn percent_of_time(&self, airtime_s: f64) -> f64 {
        100.0 * airtime_s / self.seconds
    }

    pub fn flow_table(&self) -> String {
        let label = |flow: &FlowReport| format!("{} > {}", flow.from, flow.to);
        let columns = self.flows.iter().map(|flow| width(&label(flow))).fold(4, usize::max);
        let row = |flow: &FlowReport| {
            let figures =
                [flow.loss.map(|loss| 100.0 * loss), flow.delay_median_ms, flow.delay_p95_ms];
            let [loss, median, p95] = figures.map(|f| f.map_or("-".into(), |f| format!("{f:.1}")));
            let (label, goodput) = (padded(&label(flow), columns), flow.goodput);
            format!("{label}  {goodput:8.3}  {loss:>6}  {median:>9}  {p95:>6}\n")
        };
        format!("{:columns$}   goodput  loss %  median ms  p95 ms\n", "flow")
            + &self.flows.iter().map(row).collect::<String>()
    }

    fn write_heading(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} on {}", self.scheme, self.phy.name())?;
        if let Some(rate) = self.target_rate {
            write!(f, ", D = {} {}", (rate * 1e3).round() / 1e3, self.unit)?;
        }
        write!(f, ", {}", self.measured_on)?;
        if let Some(load) = self.load {
            write!(f, ", loaded by {load}")?;
        }
        let [seconds, warmup_s] = [self.seconds, self.warmup_s].map(|s| (s * 10.0).round() / 10.0);
        writeln!(f, "\n{seconds} s after a warm-up of {warmup_s} s; rates in {}\n", self.unit)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_heading(f)?;
        let names = self.stations.iter().map(|station| width(&station.name));
        let width = names.fold("station".len(), usize::max);
        let digits = if self.phy == Phy::Shannon { 5 } else { 3 };
        let has_downlink = self.stations.iter().any(|station| station.downlink_goodput > 0.0);
        let downlink = if has_downlink { "  downlink" } else { "" };
        writeln!(f, "{:width$}   goodput{downlink}  airtime    rate  helpers", "station")?;
        for station in &self.stations {
            let mut row =
                format!("{}  {:8.digits$}", padded(&station.name, width), station.goodput);
            if has_downlink {
                write!(row, "  {:8.digits$}", station.downlink_goodput)?;
            }
            let rate = station.rate.map_or("-".into(), |r| ((r * 1e2).round() / 1e2).to_string());
            write!(row, "  {:6.2}%  {rate:>6}  ", self.percent_of_time(station.airtime_s))?;
            let helpers = station.helpers.iter();
            let helpers = helpers.map(|h| format!("{} {:.0}%", h.name, 100.0 * h.share));
            writeln!(f, "{}", (row + &helpers.collect::<Vec<_>>().join(", ")).trim_end())?;
        }
        let (worst, total, unit) = (self.worst, self.total, self.unit);
        write!(f, "\nworst {worst:.digits$} {unit}, total {total:.digits$} {unit}")?;
        if let Some(spread) = self.airtime_spread {
            write!(f, ", airtime max/min {spread:.3}")?;
        }
        if let Some((share, bound)) = self.of_bound.zip(self.bound) {
            write!(f, "\nthe worst has {:.0}% of its bound of {bound:.3} {unit}", 100.0 * share)?;
            write!(f, "; the busiest station sends for {:.2} equal shares", self.most_airtime)?;
        }
        if let Some(call) = &self.call {
            let [median, p95] = [call.median_ms, call.p95_ms].map(millis);
            let (station, loss) = (&call.station, 100.0 * call.loss);
            write!(
                f,
                "\ncall from {station}: median {median}, 95th percentile {p95}, {loss:.1}% lost"
            )?;
        }
        writeln!(
            f,
            "\n{} frames, {:.1}% collided; channel busy {:.1}% of the time, the AP sending {:.1}%",
            self.frames,
            100.0 * self.collisions as f64 / self.frames.max(1) as f64,
            100.0 * self.channel_use,
            self.percent_of_time(self.ap_airtime_s),
        )
    }
}
