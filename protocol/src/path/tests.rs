use std::collections::BTreeMap;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::*;
use crate::controls::{Controls, Power};
use crate::rate::{Rate, RateSet};
use crate::rate_control::{LinkQuality, quality_at};
use crate::terms::Scheme;

const CAPACITY: f64 = 0.9;

struct Network {
    links: LinkMap,
    flows: Vec<Flow>,
    controls: BTreeMap<NodeId, Controls>,
    packet_mbps: f64,
}

fn backlogged(source: u8, destination: u8) -> Flow {
    let (source, destination) = (NodeId(source), NodeId(destination));
    Flow { source, destination, offered_mbps: None, is_busy: true }
}

impl Network {
    /// Each link has this SNR in dB both ways, and all stations upload.
    fn new(stations: u8, links: &[(u8, u8, f64)]) -> Self {
        let mut map = LinkMap::new((0..=stations).map(NodeId).collect());
        for &(a, b, snr_db) in links {
            let all = RateSet::Ofdm.rates().into_iter().map(|rate| quality_at(rate, 1500, snr_db));
            let quality = all.max_by(|a, b| a.goodput_mbps.total_cmp(&b.goodput_mbps)).unwrap();
            map.set(NodeId(a), NodeId(b), LinkEstimate { quality, snr_db });
            map.set(NodeId(b), NodeId(a), LinkEstimate { quality, snr_db });
        }
        let flows = (1..=stations).map(|station| backlogged(station, 0)).collect();
        Self { links: map, flows, controls: BTreeMap::new(), packet_mbps: 0.0 }
    }

    /// Makes one direction a link of 2 dB, which a guess still takes to carry something.
    fn weaken(&mut self, from: u8, to: u8) {
        let quality = LinkQuality { goodput_mbps: 1.4, ..quality_at(Rate::BASE, 700, 2.0) };
        self.links.set(NodeId(from), NodeId(to), LinkEstimate { quality, snr_db: 2.0 });
    }

    fn helpers_of(&self, flow: usize) -> Vec<Vec<NodeId>> {
        let routes = &self.plan(Scheme::Adaptive).flows[flow].routes;
        routes.iter().map(|route| route.path.helpers().to_vec()).collect()
    }

    /// Each plan starts from the one before, so this takes the tenth.
    fn plan(&self, scheme: Scheme) -> Plan {
        let situation = Situation {
            links: &self.links,
            flows: &self.flows,
            controls: &self.controls,
            overheads: &BTreeMap::new(),
            target_rates: &RateSet::Ofdm.rates(),
            capacity: CAPACITY,
            efficiency: 1.0,
            packet_mbps: self.packet_mbps,
        };
        let (mut planner, policy) = (Planner::default(), policy_of(scheme));
        (0..10).map(|_| planner.plan(&situation, &*policy)).fold(Plan::default(), |_, last| last)
    }

    fn worst(&self, scheme: Scheme) -> f64 {
        self.plan(scheme).flows.iter().map(|planned| planned.mbps).fold(f64::INFINITY, f64::min)
    }
}

fn near_and_far() -> Network {
    Network::new(2, &[(0, 1, 22.0), (0, 2, 5.0), (1, 2, 22.0)])
}

#[test]
fn a_helper_raises_the_worst_flow_unless_it_may_not_relay() {
    let mut network = near_and_far();
    let direct = network.worst(Scheme::Direct);
    assert!(network.worst(Scheme::Adaptive) > 2.0 * direct);
    network.controls.insert(NodeId(1), Controls { relay_limit: 0.0, ..Controls::default() });
    assert!((network.worst(Scheme::Adaptive) / direct - 1.0).abs() < 0.02);
}

#[test]
fn a_chain_is_served_up_to_the_policys_hops() {
    let chain = Network::new(5, &[0, 1, 2, 3, 4].map(|node| (node, node + 1, 20.0)));
    for (scheme, served) in [(Scheme::Direct, 1), (Scheme::TwoHop, 2), (Scheme::Adaptive, 4)] {
        let plan = chain.plan(scheme);
        let flows: Vec<_> = plan.flows.iter().map(|planned| planned.mbps > 0.0).collect();
        assert_eq!(flows, [1, 2, 3, 4, 5].map(|hops| hops <= served), "{scheme}");
    }
}

#[test]
fn two_stations_reach_each_other_without_the_access_point() {
    let network = Network { flows: vec![backlogged(1, 2)], ..near_and_far() };
    let plan = network.plan(Scheme::Adaptive);
    let paths: Vec<_> = plan.flows[0].routes.iter().map(|route| route.path).collect();
    assert_eq!(paths, [Path::direct(NodeId(1), NodeId(2))]);
}

#[test]
fn under_fading_a_faster_link_is_passed_over_if_its_block_acks_would_mostly_be_lost() {
    let links = [(0, 1, 22.0), (0, 2, 22.0), (1, 3, 22.0), (2, 3, 14.0)];
    let mut network = Network { flows: vec![backlogged(3, 0)], ..Network::new(3, &links) };
    network.links.fading_db = 3.0;
    assert_eq!(network.helpers_of(0), [[NodeId(1)]]);
    network.weaken(1, 3);
    assert_eq!(network.helpers_of(0), [[NodeId(2)]]);
}

#[test]
fn spare_airtime_does_not_put_part_of_a_flow_on_a_link_that_is_mostly_out() {
    let far = (2..=7).map(|station| (1, station, 22.0));
    let links: Vec<_> = far.chain([(0, 1, 22.0)]).collect();
    let mut network = Network { packet_mbps: 0.5, ..Network::new(7, &links) };
    network.weaken(2, 0);
    assert_eq!(network.helpers_of(1), [[NodeId(1)]]);
}

#[test]
fn a_weight_multiplies_a_stations_goodput() {
    let mut network = Network::new(2, &[(0, 1, 20.0), (0, 2, 20.0)]);
    network.controls.insert(NodeId(2), Controls { weight: 3.0, ..Controls::default() });
    let plan = network.plan(Scheme::Adaptive);
    assert!((plan.flows[1].mbps / plan.flows[0].mbps - 3.0).abs() < 0.1, "{plan:?}");
}

#[test]
fn a_helper_on_mains_carries_more_than_one_on_a_battery() {
    let far = (2..=7).flat_map(|station| [(0, station, 4.0), (1, station, 22.0)]);
    let mut network = Network::new(7, &far.chain([(0, 1, 22.0)]).collect::<Vec<_>>());
    let on_battery = network.worst(Scheme::Adaptive);
    network.controls.insert(NodeId(1), Controls { power: Power::Mains, ..Controls::default() });
    assert!(network.worst(Scheme::Adaptive) > 1.5 * on_battery);
}

#[test]
fn light_flows_get_what_they_offer_when_none_is_backlogged() {
    let mut network = near_and_far();
    for flow in &mut network.flows {
        (flow.offered_mbps, flow.is_busy) = (Some(1.0), false);
    }
    assert!((network.worst(Scheme::Adaptive) - 1.0).abs() < 1e-6);
}

#[test]
fn no_plan_exceeds_the_channel_or_an_equal_share_or_loses_to_direct() {
    for seed in 0..40 {
        let mut rng = SmallRng::seed_from_u64(seed);
        let stations = rng.random_range(2..12);
        let pairs = (0..stations).flat_map(|a| (a + 1..=stations).map(move |b| (a, b)));
        let links: Vec<_> = pairs.map(|(a, b)| (a, b, rng.random_range(4.0..25.0))).collect();
        let mut network = Network::new(stations, &links);
        for flow in network.flows.iter_mut().filter(|_| seed % 2 == 1 && rng.random()) {
            (flow.source, flow.destination) = (flow.destination, flow.source);
        }
        let plan = network.plan(Scheme::Adaptive);
        let time: f64 = plan.nodes.values().flat_map(|node| node.time).sum();
        assert!(time <= 1.001 * CAPACITY, "seed {seed}: {time}");
        for (id, node) in plan.nodes.iter().filter(|(id, _)| **id != NodeId::AP) {
            assert!(node.airtime <= 1.001 / f64::from(stations), "seed {seed}: {id:?}, {node:?}");
        }
        let gain = network.worst(Scheme::Adaptive) / network.worst(Scheme::Direct);
        assert!(gain > 0.97, "seed {seed}: {gain}");
    }
}
