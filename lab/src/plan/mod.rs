//! `fairmac-lab plan`: what the protocol's planners make of a placement.

mod frames;

use std::fmt::{self, Write};
use std::path::PathBuf;

use clap::Args;
use fairmac_protocol::Scheme;
use fairmac_protocol::model::Plan;

use crate::options::{UsageError, parse_rate, rate_in};
use crate::output;
use crate::plot::{self, Map, Part};
use crate::scenario::{AP, Phy, Scenario};
use crate::shannon::{Rates, goodput_bound};
use frames::FrameLinks;

/// Smaller shares of airtime are left out of the table and the map.
const LEAST_SHARE: f64 = 0.005;

#[derive(Args, Debug)]
pub struct PlanOptions {
    /// A scenario file
    scenario: PathBuf,
    /// The scheme of the table and the map: direct, two-hop, decode-forward or adaptive
    #[arg(long, value_name = "S", default_value = "adaptive")]
    scheme: Scheme,
    /// D for two-hop and decode-forward, in Mbit/s (bit/s/Hz on shannon) [default: the best]
    #[arg(long, value_name = "D", value_parser = parse_rate)]
    target_rate: Option<f64>,
    /// Where to write the SVG map [default: the scenario's name with .plan.svg, in this folder]
    #[arg(long, value_name = "FILE")]
    map: Option<PathBuf>,
}

/// What one scheme would do with every station saturated where it starts.
#[derive(Clone, Debug)]
pub struct Forecast {
    pub scheme: Scheme,
    pub target_rate: Option<f64>,
    /// By station; zero for one that cannot be served.
    pub goodputs: Vec<f64>,
    /// A station's node, its helper's, and the fraction of its airtime that goes there.
    pub routes: Vec<(usize, usize, f64)>,
}

impl Forecast {
    /// `target_rate` holds for the schemes that have one.
    pub fn new(
        scenario: &Scenario,
        scheme: Scheme,
        target_rate: Option<f64>,
    ) -> Result<Self, UsageError> {
        if let Some(set) = scenario.phy.rate_set() {
            let (target, plan) =
                FrameLinks::new(scenario, set).plan(scheme, rate_in(set, target_rate)?);
            return Ok(Self::of(scheme, target.map(|rate| rate.mbps()), &plan, 1.0 / plan.channel));
        }
        let rates = Rates::new(scenario);
        let find = || target_rate.unwrap_or_else(|| rates.best_target(scheme));
        let target = scheme.has_target_rate().then(find);
        let plan = match scheme {
            Scheme::Adaptive => rates.plan_adaptive(),
            _ => rates.plan_at(scheme, target.unwrap_or(0.0)),
        };
        Ok(Self::of(scheme, target, &plan, goodput_bound(scenario.stations.len(), 1.0)))
    }

    fn of(scheme: Scheme, target_rate: Option<f64>, plan: &Plan, useful_airtime: f64) -> Self {
        let routes = plan.allotments.iter().flat_map(|station| {
            let helpers = station.helpers.iter().filter(|&&(_, share)| share >= LEAST_SHARE);
            helpers.map(|&(helper, share)| (station.id.0.into(), helper.0.into(), share))
        });
        let goodputs = plan.allotments.iter().map(|station| station.goodput * useful_airtime);
        Self { scheme, target_rate, goodputs: goodputs.collect(), routes: routes.collect() }
    }

    /// The nodes that have no way to the access point.
    pub fn unserved(&self) -> Vec<usize> {
        (1..=self.goodputs.len()).filter(|&node| self.part(node) == Part::Unserved).collect()
    }

    /// The least goodput among the stations that can be served.
    pub fn worst(&self) -> f64 {
        self.goodputs
            .iter()
            .copied()
            .filter(|&goodput| goodput > 0.0)
            .reduce(f64::min)
            .unwrap_or(0.0)
    }

    fn part(&self, node: usize) -> Part {
        if self.goodputs[node - 1] <= 0.0 {
            Part::Unserved
        } else if self.routes.iter().any(|route| route.0 == node) {
            Part::Helped
        } else if self.routes.iter().any(|route| route.1 == node) {
            Part::Helper
        } else {
            Part::Direct
        }
    }

    fn map<'a>(&self, scenario: &'a Scenario) -> Map<'a> {
        let unit = scenario.phy.unit();
        let target = self.target_rate.map(|rate| format!(" at D = {} {unit}", rounded(rate)));
        Map {
            title: format!("Who helps whom under {}{}", self.scheme, target.unwrap_or_default()),
            scenario,
            parts: (1..scenario.node_count()).map(|node| self.part(node)).collect(),
            routes: self.routes.clone(),
        }
    }
}

/// Rounds down, so that a D that is copied from the table is not just too high.
fn rounded(target_rate: f64) -> f64 {
    let scale = 10_f64.powf(3.0 - target_rate.log10().floor());
    (target_rate * scale).floor() / scale
}

fn gain(goodput: f64, direct: f64) -> String {
    if direct > 0.0 { format!("{:+.0}%", 100.0 * (goodput / direct - 1.0)) } else { "-".into() }
}

struct Table<'a> {
    scenario: &'a Scenario,
    direct: &'a Forecast,
    chosen: &'a Forecast,
    all: &'a [Forecast],
}

impl Table<'_> {
    fn digits(&self) -> usize {
        if self.scenario.phy == Phy::Shannon { 5 } else { 3 }
    }

    fn write_stations(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scenario, digits) = (self.scenario, self.digits());
        let names = scenario.stations.iter().map(|station| station.name.chars().count());
        let width = names.fold("station".len(), usize::max);
        writeln!(f, "{:width$}  SNR dB    direct   planned    gain  part", "station")?;
        for node in 1..scenario.node_count() {
            let (direct, planned) =
                (self.direct.goodputs[node - 1], self.chosen.goodputs[node - 1]);
            let routes = || self.chosen.routes.iter();
            let helpers = routes().filter(|route| route.0 == node).map(|&(_, helper, share)| {
                format!("{} {:.0}%", scenario.name(helper), 100.0 * share)
            });
            let helped =
                routes().filter(|route| route.1 == node).map(|r| scenario.name(r.0).into());
            let lists = [("through", helpers.collect::<Vec<_>>()), ("helps", helped.collect())];
            let lists = lists.iter().filter(|(_, list)| !list.is_empty());
            let lists: Vec<_> =
                lists.map(|(verb, list)| format!("{verb} {}", list.join(", "))).collect();
            let part = match self.chosen.part(node) {
                Part::Unserved => "cannot be served".into(),
                Part::Direct => "direct".into(),
                Part::Helper | Part::Helped => lists.join("; "),
            };
            let (name, snr_db) = (scenario.name(node), scenario.link_snr_db(node, AP));
            write!(f, "{name:width$}  {snr_db:6.1}  {direct:8.digits$}  {planned:8.digits$}")?;
            writeln!(f, "  {:>6}  {part}", gain(planned, direct))?;
        }
        Ok(())
    }

    fn write_schemes(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "scheme               D     worst    gain  cannot be served")?;
        for forecast in self.all {
            let (scheme, worst, digits) = (forecast.scheme, forecast.worst(), self.digits());
            let target = forecast.target_rate.map_or("-".into(), |rate| rounded(rate).to_string());
            let unserved = forecast.unserved();
            // The worst of different sets of stations cannot be compared.
            let direct = if unserved == self.direct.unserved() { self.direct.worst() } else { 0.0 };
            let mut row =
                format!("{scheme:14}  {target:>6}  {worst:8.digits$}  {:>6} ", gain(worst, direct));
            unserved.iter().try_for_each(|&node| write!(row, " {}", self.scenario.name(node)))?;
            writeln!(f, "{}", row.trim_end())?;
        }
        Ok(())
    }
}

impl fmt::Display for Table<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let phy = self.scenario.phy;
        writeln!(
            f,
            "{} on {}, every station saturated; rates in {}",
            self.chosen.scheme,
            phy.name(),
            phy.unit()
        )?;
        if phy != Phy::Shannon {
            writeln!(f, "Planned without ACKs, collisions or mended frames; `sim` counts them.")?;
        }
        writeln!(f)?;
        self.write_stations(f)?;
        writeln!(f)?;
        self.write_schemes(f)
    }
}

pub fn show(options: &PlanOptions) -> anyhow::Result<()> {
    let scenario = &Scenario::load(&options.scenario)?;
    let forecast = |scheme| Forecast::new(scenario, scheme, options.target_rate);
    let all = &Scheme::ALL.map(forecast).into_iter().collect::<Result<Vec<_>, _>>()?;
    let of = |scheme| all.iter().find(|forecast| forecast.scheme == scheme).unwrap_or(&all[0]);
    let chosen = of(options.scheme);
    output::print(Table { scenario, direct: of(Scheme::Direct), chosen, all })?;

    let beside = || PathBuf::from(options.scenario.file_name().unwrap_or_default());
    let path = options.map.clone().unwrap_or_else(|| beside().with_extension("plan.svg"));
    plot::save(&path, &chosen.map(scenario).to_svg()?)?;
    output::print(format_args!("\nThe map is in {}\n", path.display()))
}
