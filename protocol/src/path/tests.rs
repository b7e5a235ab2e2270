//! The planner against optima that can be worked out by hand.

use super::*;
use crate::model::NodeId;
use crate::rate::{Rate, RateSet};
use crate::rate_control::clean_goodput;
use crate::time::{Instant, Span};

const BUSY: Load = Load::Backlogged(0.0);
const IDLE: Load = Load::Light(0.0);
const NEAR: NodeId = NodeId(1);
const FAR: NodeId = NodeId(2);

fn quality(mbps: u8) -> LinkQuality {
    let rate = Rate::Legacy(2 * mbps);
    LinkQuality { rate, goodput_mbps: clean_goodput(rate, 1500) }
}

/// What a link at this rate gives on a channel of its own.
fn alone(mbps: u8) -> f64 {
    quality(mbps).goodput_mbps / quality(mbps).channel_factor(1500)
}

/// The near station has 24 Mbit/s to both others. The far one has these rates to and from the access point.
fn line(up: Option<u8>, down: Option<u8>) -> LinkMap {
    LinkMap::new(&[NodeId::AP, NEAR, FAR], |from, to| {
        let mbps = match (from, to) {
            (FAR, NodeId::AP) => up?,
            (NodeId::AP, FAR) => down?,
            _ => 24,
        };
        Some(LinkEstimate { quality: quality(mbps), snr_db: f64::from(mbps) * 0.6 })
    })
}

fn settle(links: &LinkMap, stations: [StationLoad; 2], relaying: Relaying) -> [StationPlan; 2] {
    let situation = Situation {
        stations: &stations,
        links,
        relaying,
        target_rate: None,
        rates: RateSet::Ofdm,
        max_frame: 1500,
        repairs: false,
        capacity: 1.0,
        period: Span::from_millis(50),
        elapsed: Span::ZERO,
    };
    let mut planner = Planner::default();
    let plan = std::iter::repeat_with(|| planner.plan(&situation)).nth(10).unwrap();
    plan.stations.try_into().unwrap()
}

fn loads(near: [Load; 2], far: [Load; 2]) -> [StationLoad; 2] {
    [StationLoad::new(NEAR, near[0], near[1]), StationLoad::new(FAR, far[0], far[1])]
}

fn share_through(flow: &FlowPlan, via: NodeId) -> f64 {
    let through = flow.routes.iter().filter(|route| route.via == via);
    through.map(|route| f64::from(route.share) / 255.0).sum()
}

#[track_caller]
fn assert_near(value: f64, expected: f64) {
    assert!((value / expected - 1.0).abs() < 0.06, "{value:.3} is not {expected:.3}");
}

#[test]
fn a_lone_flow_in_either_direction_takes_two_fast_hops_for_one_slow_one() {
    let links = line(Some(6), Some(6));
    let [_, far] = settle(&links, loads([IDLE; 2], [BUSY, IDLE]), Relaying::Packed);
    assert_near(far.uplink.mbps, alone(24) / 2.0);
    assert_near(share_through(&far.uplink, NEAR), 1.0);
    let [_, far] = settle(&links, loads([IDLE; 2], [IDLE, BUSY]), Relaying::Packed);
    assert_near(far.downlink.mbps, alone(24) / 2.0);
}

#[test]
fn each_direction_has_a_path_of_its_own() {
    let [_, far] = settle(&line(Some(24), None), loads([IDLE; 2], [BUSY; 2]), Relaying::Packed);
    assert_near(share_through(&far.uplink, NodeId::AP), 1.0);
    assert_near(share_through(&far.downlink, NEAR), 1.0);
}

#[test]
fn a_path_is_a_backup_only_if_it_is_about_as_sure_as_the_surest() {
    let hops = |direct_mbps| {
        let links = LinkMap::new(&[NodeId::AP, NEAR, FAR], |from, to| {
            let poor = LinkQuality { goodput_mbps: direct_mbps, ..quality(6) };
            let quality = if from == NEAR || to == NEAR { quality(24) } else { poor };
            Some(LinkEstimate { quality, snr_db: 5.0 })
        });
        let [_, far] = settle(&links, loads([IDLE; 2], [IDLE; 2]), Relaying::Packed);
        far.uplink.routes.iter().map(|route| route.via).collect::<Vec<_>>()
    };
    assert_eq!(hops(5.0), [NEAR, NodeId::AP]);
    assert_eq!(hops(2.5), [NEAR]);
}

#[test]
fn uploads_get_equal_airtime_and_relaying_evens_out_their_goodput() {
    let (links, stations) = (line(Some(6), Some(6)), loads([BUSY, IDLE], [BUSY, IDLE]));
    let [near, far] = settle(&links, stations, Relaying::Packed);
    assert_near(far.airtime, near.airtime);
    // The helper is planned a little ahead.
    assert_near(near.uplink.mbps, 1.05 * far.uplink.mbps);
    let [near, unhelped] = settle(&links, stations, Relaying::None);
    assert_near(unhelped.airtime, near.airtime);
    assert_eq!(share_through(&unhelped.uplink, NEAR), 0.0);
    assert!(far.uplink.mbps > 1.7 * unhelped.uplink.mbps, "{far:?} {unhelped:?}");
}

#[test]
fn a_helper_relays_no_more_than_it_has_offered() {
    for limit in [0.0, 0.1] {
        let mut stations = loads([IDLE; 2], [BUSY, IDLE]);
        stations[0].relay_limit = limit;
        let [near, far] = settle(&line(Some(6), Some(6)), stations, Relaying::Packed);
        assert!((0.8 * limit..=1.05 * limit).contains(&near.airtime), "{near:?}");
        assert!(far.uplink.mbps > 0.95 * alone(6), "{far:?}");
    }
}

#[test]
fn the_downlink_of_a_release_1_station_follows_its_parent() {
    let mut stations = loads([IDLE; 2], [IDLE, BUSY]);
    stations[1].extended = false;
    let [_, far] = settle(&line(Some(6), Some(6)), stations, Relaying::Packed);
    assert_eq!(share_through(&far.downlink, NEAR), 0.0);
    assert_near(far.downlink.mbps, alone(6));
}

#[test]
fn a_near_release_1_station_keeps_about_an_equal_share_of_downloads() {
    let (links, mut stations) = (line(Some(6), Some(6)), loads([IDLE, BUSY], [IDLE, BUSY]));
    let [near, far] = settle(&links, stations, Relaying::None);
    assert_near(near.downlink.mbps, far.downlink.mbps);
    stations[0].extended = false;
    let [near, far] = settle(&links, stations, Relaying::None);
    assert_near(near.downlink.mbps, 1.1 * alone(24) / 2.0);
    assert_near(far.downlink.mbps, (1.0 - 1.1 / 2.0) * alone(6));
}

#[test]
fn an_uplink_that_the_access_point_does_not_hear_is_gone_whatever_its_sender_reports() {
    let (mut table, now) = (LinkTable::default(), Instant::ZERO);
    let mut is_usable = |heard: &[(NodeId, Option<f64>)]| {
        table.set_signals(NodeId::AP, heard.iter().copied());
        table.set_measured(now, FAR, NodeId::AP, LinkEstimate { quality: quality(9), snr_db: 6.0 });
        let links = table.estimate(now, &[NodeId::AP, FAR], RateSet::Ofdm, -90.0);
        links.usable(FAR, NodeId::AP).is_some()
    };
    assert!(is_usable(&[(FAR, Some(-84.0))]));
    assert!(!is_usable(&[]));
}
