//! A relay policy of one's own, beside the built-in schemes. docs/policies.md is its guide.

use std::error::Error;
use std::path::Path as FilePath;

use fairmac_lab::report::{Report, Rig};
use fairmac_lab::scenario::{AP, Scenario};
use fairmac_lab::sim::Simulation;
use fairmac_protocol::path::{Flow, Path, RelayPolicy, Route, Situation};
use fairmac_protocol::{Config, Rate, Scheme, Span};

const OFFICE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/configs/scenarios/office-5.yaml");
const SEED: u64 = 1;
const WARM_UP: Span = Span::from_secs(5);
const MEASURED: Span = Span::from_secs(5);

/// CoopMAC's rule: a flow takes the one path of one or two hops that needs the least airtime.
struct BestHelper;

impl RelayPolicy for BestHelper {
    fn max_hops(&self) -> usize {
        2
    }

    fn routes(&self, situation: &Situation<'_>, flow: Flow, _target: Rate) -> Option<Vec<Route>> {
        let (links, from, to) = (situation.links, flow.source, flow.destination);
        let micros_per_bit = |(sender, receiver)| {
            let link = links.get(sender, receiver).filter(|link| !link.quality.is_dead())?;
            Some(link.quality.goodput_mbps.recip())
        };
        let helpers = links.nodes().iter().filter(|&&node| situation.may_relay(node));
        let relayed = helpers.filter_map(|&helper| Path::new(&[from, helper, to]));
        let (_, quickest) = (relayed.chain([Path::direct(from, to)]))
            .filter_map(|path| Some((path.hops().map(micros_per_bit).sum::<Option<f64>>()?, path)))
            .min_by(|a, b| a.0.total_cmp(&b.0))?;
        Some(vec![Route::plain(quickest)])
    }
}

fn best_helper(config: &mut Config) {
    config.relay_policy = Some(|| Box::new(BestHelper));
}

fn measure(scenario: &Scenario, adjust: impl Fn(&mut Config)) -> Report {
    let mut simulation = Simulation::configured(scenario, SEED, adjust);
    simulation.run_for(WARM_UP);
    let start = simulation.tally();
    simulation.run_for(MEASURED);
    let (end, ap) = (simulation.tally(), simulation.status(AP));
    let scheme = ap.as_ref().map_or_else(Scheme::default, |ap| ap.scheme);
    end.since(&start).report(Rig::Simulator, scenario, scheme, ap.as_ref())
}

fn compare(file: &str) -> Result<Vec<(&'static str, Report)>, Box<dyn Error>> {
    let scenario = Scenario::load(FilePath::new(file))?;
    if scenario.phy.rate_set().is_none() {
        return Err("a policy needs 802.11 frames; use phy ofdm, ht20 or vht80".into());
    }
    let built_in = |scheme: Scheme| (scheme.name(), measure(&scenario, |c| c.scheme = scheme));
    let own = ("best-helper", measure(&scenario, best_helper));
    Ok(Scheme::ALL.map(built_in).into_iter().chain([own]).collect())
}

fn main() {
    let file = std::env::args().nth(1).unwrap_or(OFFICE.into());
    let reports = compare(&file).unwrap_or_else(|error| {
        eprintln!("{error}");
        std::process::exit(2)
    });
    println!("policy          worst Mbit/s  total Mbit/s  most airtime, in equal shares");
    for (name, Report { worst, total, most_airtime, .. }) in reports {
        println!("{name:14}  {worst:12.2}  {total:12.2}  {most_airtime:12.2}");
    }
}

#[test]
fn one_helper_each_beats_direct_within_equal_shares() {
    let reports = compare(OFFICE).unwrap();
    let [("direct", direct), .., (_, own)] = &reports[..] else { panic!("{reports:?}") };
    assert!(own.worst > 1.3 * direct.worst && own.most_airtime <= 1.05, "{own:?}");
    let helpers: Vec<_> = own.stations.iter().map(|station| station.helpers.len()).collect();
    assert_eq!(helpers, [0, 0, 0, 1, 1], "only the two far stations are helped, each by one");
}
