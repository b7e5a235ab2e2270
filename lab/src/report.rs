//! The result of `sim` and `run`. Its JSON field names are a stable format.

use std::fmt::{self, Write};

use serde::Serialize;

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
    /// The least goodput among saturated stations, or if there is none, among those that send.
    pub min_goodput: f64,
    pub total_goodput: f64,
    /// The most airtime over the least, among backlogged stations; `None` if one sent nothing.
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
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct StationReport {
    pub name: String,
    /// IP bytes that came out of the access point.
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
    /// The fraction of the helped station's airtime that goes to this helper.
    pub share: f64,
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
        let with_load = |wanted: fn(Load) -> bool| {
            let pairs = scenario.stations.iter().zip(&stations);
            pairs.filter(move |(station, _)| wanted(station.uplink)).map(|(_, result)| result)
        };
        let least_goodput =
            |wanted| with_load(wanted).map(|result| result.goodput).reduce(f64::min);
        let airtimes = || with_load(|load| load == Load::Saturated).map(|result| result.airtime_s);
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
            min_goodput: least_goodput(|load| load == Load::Saturated)
                .or_else(|| least_goodput(|load| load != Load::Idle))
                .unwrap_or(0.0),
            total_goodput: stations.iter().map(|result| result.goodput).sum(),
            airtime_spread: least_airtime.map(|least| airtimes().fold(0.0, f64::max) / least),
            frames: 0,
            collisions: 0,
            channel_use: 0.0,
            ap_airtime_s: 0.0,
            duplicate_share: None,
            load: None,
            warnings: Vec::new(),
            stations,
        }
    }

    /// A part of the time measured, in percent.
    pub fn percent_of_time(&self, airtime_s: f64) -> f64 {
        100.0 * airtime_s / self.seconds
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
        let names = self.stations.iter().map(|station| station.name.chars().count());
        let width = names.fold("station".len(), usize::max);
        let digits = if self.phy == Phy::Shannon { 5 } else { 3 };
        let has_downlink = self.stations.iter().any(|station| station.downlink_goodput > 0.0);
        let downlink = if has_downlink { "  downlink" } else { "" };
        writeln!(f, "{:width$}   goodput{downlink}  airtime    rate  helpers", "station")?;
        for station in &self.stations {
            let mut row = format!("{:width$}  {:8.digits$}", station.name, station.goodput);
            if has_downlink {
                write!(row, "  {:8.digits$}", station.downlink_goodput)?;
            }
            let rate = station.rate.map_or("-".into(), |r| ((r * 1e2).round() / 1e2).to_string());
            write!(row, "  {:6.2}%  {rate:>6}  ", self.percent_of_time(station.airtime_s))?;
            let helpers = station.helpers.iter();
            let helpers = helpers.map(|h| format!("{} {:.0}%", h.name, 100.0 * h.share));
            writeln!(f, "{}", (row + &helpers.collect::<Vec<_>>().join(", ")).trim_end())?;
        }
        let (worst, total, unit) = (self.min_goodput, self.total_goodput, self.unit);
        write!(f, "\nworst {worst:.digits$} {unit}, total {total:.digits$} {unit}")?;
        if let Some(spread) = self.airtime_spread {
            write!(f, ", airtime max/min {spread:.3}")?;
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
