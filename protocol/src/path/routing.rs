//! From the market's rates to routes: how each source is to split its airtime.

use super::candidates::Candidate;
use super::deficit::FlowKey;
use super::market::Flow;
use super::plan::{FlowPlan, Load, Situation, StationPlan};
use crate::model::NodeId;
use crate::rate::Rate;
use crate::rate_control::clean_goodput;
use crate::wire::{Direction, Route};

/// A path with less of a flow than this is not worth its receipts.
pub const MIN_MIX: f64 = 0.04;

/// A flow on its way through the market.
pub struct Entry {
    pub key: FlowKey,
    pub load: Load,
    /// The surest first hop, and its backups.
    pub standby: Vec<NodeId>,
    /// In the order of the flow's paths.
    pub candidates: Vec<Candidate>,
}

/// A first hop, with the part of the time that the source spends on it and what that carries.
#[derive(Clone, Copy, Debug)]
struct Leg {
    via: NodeId,
    rate: Option<Rate>,
    airtime: f64,
    mbps: f64,
}

/// Entries come in pairs: each station's uplink, then its downlink.
pub fn station_plans(
    situation: &Situation<'_>,
    entries: &[Entry],
    flows: &[Flow],
    is_equal_airtime: bool,
) -> Vec<StationPlan> {
    // By node id: all its airtime, and that for others' uplinks.
    let (mut airtime, mut relayed_up) = ([0.0; 256], [0.0; 256]);
    for (entry, flow) in entries.iter().zip(flows) {
        for (candidate, path) in entry.candidates.iter().zip(&flow.paths) {
            for hop in candidate.hops() {
                let spent = flow.mbps * path.mix * hop.airtime;
                airtime[usize::from(hop.sender.0)] += spent;
                if entry.key.1 == Direction::Up && hop.sender != entry.key.0 {
                    relayed_up[usize::from(hop.sender.0)] += spent;
                }
            }
        }
    }
    let sharers = entries.iter().filter(|entry| is_equal_airtime && entry.load.is_backlogged());
    let mut shares: Vec<_> = sharers.map(|entry| airtime[usize::from(entry.key.0.0)]).collect();
    shares.sort_by(f64::total_cmp);
    // The upper quartile: those below it are held back by their helpers, and not by their share.
    let equal_share = shares.get(shares.len() * 3 / 4).copied();

    let plan = |(entries, flows): (&[Entry], &[Flow])| {
        let id = entries[0].key.0;
        let mut uplink = legs(&entries[0], &flows[0]);
        let mut airtime = airtime[usize::from(id.0)];
        if let Some(share) = equal_share
            .filter(|&share| entries[0].load.is_backlogged() && share > airtime * (1.0 + MIN_MIX))
        {
            spend_rest(situation, id, share - airtime, &mut uplink);
            airtime = share;
        }
        StationPlan {
            id,
            uplink: flow_plan(&entries[0], &flows[0], uplink, relayed_up[usize::from(id.0)]),
            downlink: flow_plan(&entries[1], &flows[1], legs(&entries[1], &flows[1]), 0.0),
            airtime,
        }
    };
    entries.chunks_exact(2).zip(flows.chunks_exact(2)).map(plan).collect()
}

fn legs(entry: &Entry, flow: &Flow) -> Vec<Leg> {
    let used = entry.candidates.iter().zip(&flow.paths).filter(|(_, path)| path.mix >= MIN_MIX);
    let leg = |candidate: &Candidate, mbps: f64| Leg {
        via: candidate.via,
        rate: candidate.rate,
        airtime: mbps * candidate.hops()[0].airtime,
        mbps,
    };
    used.map(|(candidate, path)| leg(candidate, flow.mbps * path.mix)).collect()
}

/// A station gets its equal share of airtime even where its helpers can take no more. It spends the
/// `rest` on its direct link, or if it has none, on a slower and surer rate to its helpers.
fn spend_rest(situation: &Situation<'_>, station: NodeId, mut rest: f64, legs: &mut Vec<Leg>) {
    if let Some(direct) = legs.iter_mut().find(|leg| leg.via == NodeId::AP) {
        direct.airtime += rest;
        return;
    }
    let base = situation.rates.base();
    let may_go_direct = situation
        .stations
        .iter()
        .any(|load| load.id == station && (load.extended || load.parent == NodeId::AP));
    if may_go_direct && situation.links.usable(station, NodeId::AP).is_some() {
        return legs.push(Leg { via: NodeId::AP, rate: None, airtime: rest, mbps: 0.0 });
    }
    legs.sort_by(|a, b| b.mbps.total_cmp(&a.mbps));
    for at in 0..legs.len() {
        let leg = &mut legs[at];
        let slow_airtime = leg.mbps / clean_goodput(base, situation.max_frame);
        if slow_airtime > leg.airtime && rest > 0.0 {
            let slowed = (rest / (slow_airtime - leg.airtime)).min(1.0);
            rest -= slowed * (slow_airtime - leg.airtime);
            leg.airtime *= 1.0 - slowed;
            let slow = Leg { rate: Some(base), airtime: slowed * slow_airtime, ..*leg };
            legs.push(slow);
        }
    }
}

/// A helper charges what it forwards, `relayed`, to its direct route, so that route's weight includes it.
fn flow_plan(entry: &Entry, flow: &Flow, mut legs: Vec<Leg>, relayed: f64) -> FlowPlan {
    let source_airtime = legs.iter().map(|leg| leg.airtime).sum();
    let mut routes: Vec<_> =
        entry.standby.iter().map(|&via| Route { via, rate: None, share: 0 }).collect();
    if let Load::Light(mbps) = entry.load {
        routes[0].share = u8::MAX;
        return FlowPlan { mbps, routes, source_airtime };
    }
    if let Some(direct) = legs.iter_mut().find(|leg| leg.via == NodeId::AP) {
        direct.airtime += relayed;
    }
    let total: f64 = legs.iter().map(|leg| leg.airtime).sum();
    legs.sort_by_key(|leg| (leg.via, leg.rate.is_some()));
    for Leg { via, rate, airtime, .. } in legs {
        let route = Route { via, rate, share: (255.0 * airtime / total).round() as u8 };
        match routes.iter_mut().find(|known| (known.via, known.rate) == (via, rate)) {
            Some(known) => *known = route,
            None => routes.extend((route.share > 0).then_some(route)),
        }
    }
    FlowPlan { mbps: flow.mbps, routes, source_airtime }
}
