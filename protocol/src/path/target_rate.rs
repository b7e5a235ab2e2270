//! The paper's roles on real links: at a target rate D, who is far, and who has the time to help.

use super::link_map::LinkEstimate;
use super::plan::{Load, Situation, StationLoad};
use crate::model::{Applicant, HelperLink, NodeId, Plan, best_target_rate, has_spare_time};
use crate::rate::Rate;
use crate::rate_control::{
    LinkQuality, clean_goodput, expected_quality, frame_delivery, intact_blocks,
};

/// D changes only for this much gain, so that it does not flap.
const TARGET_MARGIN: f64 = 1.05;
/// A link works at a rate if it gives this much of that rate's goodput.
const WORKS: f64 = 0.7;
/// A station is far if its direct link, with repair, gives less than this part of what D would.
const FAR: f64 = 0.9;
/// A helper that is planned to be full builds a queue.
const SAFE_LOAD: f64 = 0.85;

/// D, and each far station's helpers. `current` is the D in force.
pub fn plan(situation: &Situation<'_>, current: Option<Rate>) -> Option<(Rate, Plan)> {
    let any = current.into_iter().chain(situation.rates.rates()).collect();
    let candidates = situation.target_rate.map_or(any, |given| vec![given]);
    // A station that no D serves would make every D look equally bad.
    let reaches = |station: &&StationLoad| {
        situation
            .stations
            .iter()
            .map(|other| other.id)
            .chain([NodeId::AP])
            .any(|to| situation.links.usable(station.id, to).is_some())
    };
    let stations: Vec<_> = situation.stations.iter().filter(reaches).collect();
    best_target_rate(candidates, TARGET_MARGIN, |target| {
        stations.iter().map(|station| applicant(situation, station, target)).collect()
    })
}

/// What a link gives at `target`.
pub fn quality_at(link: LinkEstimate, target: Rate, max_frame: usize) -> LinkQuality {
    let is_proven = link.quality.rate.mbps() >= target.mbps();
    let delivery = if is_proven { 1.0 } else { frame_delivery(target, link.snr_db, max_frame) };
    LinkQuality {
        rate: target,
        goodput_mbps: (delivery * clean_goodput(target, max_frame)).min(link.quality.goodput_mbps),
    }
}

/// The part of a far station's segment that its helper must send.
pub fn lacking(situation: &Situation<'_>, station: NodeId, target: Rate) -> f64 {
    let keeps = situation.repairs && situation.relaying.keeps_damaged();
    let heard = situation.links.get(station, NodeId::AP).filter(|_| keeps);
    1.0 - heard.map_or(0.0, |link| intact_blocks(target, link.snr_db))
}

fn applicant(situation: &Situation<'_>, station: &StationLoad, target: Rate) -> Applicant {
    let Situation { links, max_frame, .. } = *situation;
    let to_ap = |station: &StationLoad| {
        links
            .usable(station.id, NodeId::AP)
            .filter(|_| station.extended || station.parent == NodeId::AP)
    };
    let full = clean_goodput(target, max_frame);
    let direct = to_ap(station);
    let direct_mbps = direct.map_or(0.0, |link| link.goodput_mbps);
    let lacking = lacking(situation, station.id, target);
    let helps = |helper: &StationLoad| {
        let link = quality_at(links.get(station.id, helper.id)?, target, max_frame);
        let mut mbps = to_ap(helper)?.rate.mbps();
        // Small packets go at sure rates, and so never show what an idle helper's link can do.
        if matches!(helper.uplink, Load::Light(_)) {
            let snr_db = links.get(helper.id, NodeId::AP)?.snr_db;
            mbps = mbps.max(expected_quality(situation.rates, snr_db).rate.mbps());
        }
        let has_time = has_spare_time(mbps, target.mbps(), lacking * target.mbps());
        (has_time && helper.relay_limit > 0.0 && link.goodput_mbps >= WORKS * full).then(|| {
            HelperLink {
                helper: helper.id,
                goodput: link.goodput_mbps,
                forwarded: lacking * link.goodput_mbps,
                channel: link.channel_factor(max_frame),
            }
        })
    };
    let busy = situation.stations.iter().filter(|station| station.is_busy()).count().max(1);
    Applicant {
        channel: direct.map_or(1.0, |link| link.channel_factor(max_frame)),
        demand: match station.uplink {
            Load::Backlogged(_) => f64::INFINITY,
            Load::Light(mbps) | Load::Limited(mbps) => mbps * busy as f64 / situation.capacity,
        },
        // A joint packet is a frame with one relayed segment, of half a frame.
        turns: (SAFE_LOAD * direct_mbps / 2.0 / full).max(1.0),
        links: situation
            .stations
            .iter()
            .filter(|_| direct_mbps < FAR * full)
            .filter_map(helps)
            .collect(),
        ..Applicant::new(station.id, direct_mbps)
    }
}
