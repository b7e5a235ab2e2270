//! From links and loads to a plan: it picks each flow's candidates, lets the market divide the
//! flows among them, and turns the answer into routes.

use std::collections::{BTreeMap, BTreeSet};

use tracing::trace;

use super::candidates::{Candidate, candidates};
use super::deficit::{Deficits, FlowKey};
use super::market::{Flow, Market, Path, Utility};
use super::plan::{Load, PathPlan, Situation, StationLoad};
use super::resources::{Resource, Resources};
use super::routing::{Entry, MIN_MIX, station_plans};
use super::target_rate;
use crate::model::{Allotment, NodeId};
use crate::rate::Rate;
use crate::wire::Direction;

/// Steps of the market times flows, which bounds the time that one plan takes, and the steps' range.
const EFFORT: usize = 6000;
const STEPS: std::ops::RangeInclusive<usize> = 50..=150;
/// Paths that a flow may move to in one plan, beside those that it uses; and the most that it uses.
const NEW_PATHS: usize = 3;
const MAX_PATHS: usize = 5;
/// Room to grow for a flow that is not backlogged.
const HEADROOM: f64 = 1.2;
/// A flow's shortfall is made up over this many rounds. A loss holds a flow up for a few, and that
/// must not move its paths.
const CATCH_UP_ROUNDS: f64 = 30.0;
/// A helper is planned this far ahead of those it helps, so that chance does not leave it behind.
const HELPERS_MARGIN: f64 = 1.05;
/// The surest path changes only for one that costs less than this part of it.
const SWITCH_MARGIN: f64 = 0.85;
/// A backup costs at most this many times the surest path. A worse one loses what it is handed, and
/// the segment then waits out those losses too.
const MAX_BACKUP_COST: f64 = 3.0;
/// A station whose best first hop gives less than this, in Mbit/s, is beyond help.
const HOPELESS_MBPS: f64 = 2.5;

/// What the last plan chose for a flow.
#[derive(Clone, Debug, Default)]
struct Decision {
    is_backlogged: bool,
    surest: Option<NodeId>,
    mix: Vec<(NodeId, f64)>,
}

#[derive(Debug, Default)]
pub struct Planner {
    decisions: BTreeMap<FlowKey, Decision>,
    helpers: BTreeSet<NodeId>,
    multipliers: BTreeMap<Resource, f64>,
    deficits: Deficits,
    target_rate: Option<Rate>,
}

impl Planner {
    /// Improves on the last plan. From scratch, it takes a few calls to settle.
    pub fn plan(&mut self, situation: &Situation<'_>) -> PathPlan {
        let keyed = || {
            situation.stations.iter().flat_map(|station| {
                [Direction::Up, Direction::Down].map(|direction| (station, direction))
            })
        };
        let goodputs = keyed().filter_map(|(station, direction)| match station.load(direction) {
            Load::Backlogged(mbps) => Some(((station.id, direction), mbps)),
            _ => None,
        });
        let catch_up = situation.period.scaled(CATCH_UP_ROUNDS);
        self.deficits.observe(situation.elapsed, catch_up, &goodputs.collect());
        let paper = situation
            .relaying
            .has_target_rate()
            .then(|| target_rate::plan(situation, self.target_rate))
            .flatten();
        self.target_rate = paper.as_ref().map(|(target, _)| *target);

        let resources = Resources::new(situation);
        let mut market = resources.market(&self.multipliers);
        let prices = market.prices();
        let (entries, mut flows): (Vec<_>, Vec<_>) = keyed()
            .map(|(station, direction)| {
                let allotted = paper.as_ref().filter(|_| direction == Direction::Up).and_then(
                    |(target, plan)| {
                        Some((
                            *target,
                            plan.allotments.iter().find(|allotment| allotment.id == station.id)?,
                        ))
                    },
                );
                self.enter(situation, station, direction, allotted, &resources, &prices)
            })
            .unzip();
        mark_hopeless(&mut market, &entries, &resources);
        let moving = entries.iter().filter(|entry| !matches!(entry.load, Load::Light(_))).count();
        market.solve(&mut flows, (EFFORT / moving.max(1)).clamp(*STEPS.start(), *STEPS.end()));
        self.multipliers = resources.multipliers(&market);

        self.decisions.clear();
        for (entry, flow) in entries.iter().zip(&flows) {
            let used = entry.candidates.iter().zip(&flow.paths).filter(|(_, path)| path.mix > 0.0);
            let mix = used.map(|(candidate, path)| (candidate.via, path.mix)).collect();
            let is_backlogged = entry.load.is_backlogged();
            self.decisions
                .insert(entry.key, Decision { is_backlogged, surest: Some(entry.standby[0]), mix });
            if is_backlogged {
                self.deficits.expect(entry.key, flow.mbps);
                trace!(station = entry.key.0.0, direction = ?entry.key.1, flow.mbps, weight = self.deficits.weight(entry.key), paths = ?self.decisions[&entry.key].mix, "planned");
            }
        }
        self.helpers = self.upload_helpers();
        PathPlan {
            stations: station_plans(situation, &entries, &flows, resources.is_equal_airtime()),
            is_equal_airtime: resources.is_equal_airtime(),
            target_rate: self.target_rate,
        }
    }

    /// The stations that the last plan had relay a backlogged upload.
    fn upload_helpers(&self) -> BTreeSet<NodeId> {
        let uploads = (self.decisions.iter())
            .filter(|((_, direction), choice)| *direction == Direction::Up && choice.is_backlogged);
        let paths = uploads.flat_map(|(_, choice)| &choice.mix);
        paths.filter(|(_, part)| *part >= MIN_MIX).map(|(via, _)| *via).collect()
    }

    fn weight(&self, flow: FlowKey) -> f64 {
        let leads = flow.1 == Direction::Up && self.helpers.contains(&flow.0);
        self.deficits.weight(flow) * if leads { HELPERS_MARGIN } else { 1.0 }
    }

    /// An upload with a link of its own gets no help from a station that has been getting less.
    fn without_poorer_helpers(&self, flow: FlowKey, mut paths: Vec<Candidate>) -> Vec<Candidate> {
        let has_direct = paths.iter().any(|path| path.via == NodeId::AP);
        if let Some(own) =
            self.deficits.mean_mbps(flow).filter(|_| flow.1 == Direction::Up && has_direct)
        {
            paths.retain(|path| {
                self.deficits
                    .mean_mbps((path.via, Direction::Up))
                    .is_none_or(|helper| helper >= own)
            });
        }
        paths
    }

    fn enter(
        &self,
        situation: &Situation<'_>,
        station: &StationLoad,
        direction: Direction,
        allotted: Option<(Rate, &Allotment)>,
        resources: &Resources,
        prices: &[f64],
    ) -> (Entry, Flow) {
        let key = (station.id, direction);
        let load = station.load(direction);
        let last = self.decisions.get(&key).cloned().unwrap_or_default();
        let all = candidates(situation, station, direction);
        let cost = |path: &Candidate| {
            path.small_frame_cost()
                * if Some(path.via) == last.surest { SWITCH_MARGIN } else { 1.0 }
        };
        let mut by_cost = all.clone();
        by_cost.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
        let surest = by_cost[0];
        // An uplink's routes take room in beacons, so it has one backup, and a downlink two.
        let count = if direction == Direction::Up { 2 } else { 3 };
        let is_fit = |path: &&Candidate| cost(path) <= MAX_BACKUP_COST * cost(&surest);
        let standby = by_cost.iter().take(count).filter(is_fit).map(|path| path.via).collect();
        let price = |path: &Candidate| {
            let mut sum = 0.0;
            resources.usage(key, path.hops(), |resource, part| sum += part * prices[resource]);
            sum
        };
        let fixed = allotted
            .map(|(target, allotment)| at_target_rate(situation, allotment, target))
            .filter(|mix| !mix.is_empty());
        let may_move = fixed.is_none();
        let (utility, mix) = match load {
            Load::Light(mbps) => {
                (Utility::Fixed(1.0), vec![(surest.carrying_small(mbps, situation.period), 1.0)])
            }
            Load::Limited(mbps) | Load::Backlogged(mbps) => {
                let max_mbps = if load.is_backlogged() { f64::INFINITY } else { HEADROOM * mbps };
                let is_promised = direction == Direction::Down && !station.extended;
                let min_mbps =
                    if is_promised { resources.release_1_mbps(surest.hops()) } else { 0.0 };
                (
                    Utility::Elastic { weight: self.weight(key), min_mbps, max_mbps },
                    fixed.unwrap_or_else(|| {
                        shortlist(self.without_poorer_helpers(key, all), &last, price)
                    }),
                )
            }
        };
        let total: f64 = mix.iter().map(|(_, part)| part).sum();
        let paths = mix.iter().map(|(candidate, part)| {
            let mut usage = Vec::new();
            resources.usage(key, candidate.hops(), |resource, part| usage.push((resource, part)));
            Path { usage, mix: part / total }
        });
        let flow = Flow { utility, paths: paths.collect(), may_move, mbps: 0.0 };
        let candidates = mix.into_iter().map(|(candidate, _)| candidate).collect();
        (Entry { key, load, standby, candidates }, flow)
    }
}

/// The paths in use with their parts, and the cheapest of the others (column generation).
fn shortlist(
    all: Vec<Candidate>,
    last: &Decision,
    price: impl Fn(&Candidate) -> f64,
) -> Vec<(Candidate, f64)> {
    let part = |via| last.mix.iter().find(|(used, _)| *used == via).map_or(0.0, |(_, part)| *part);
    let mut ranked: Vec<_> =
        all.into_iter().map(|path| (path, part(path.via), price(&path))).collect();
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1).then(a.2.total_cmp(&b.2)));
    let used = ranked.iter().take(MAX_PATHS).filter(|(_, part, _)| *part > 0.0).count();
    ranked.truncate(used + NEW_PATHS);
    ranked[used..].iter_mut().for_each(|(_, part, _)| *part = 0.0);
    if used == 0 {
        ranked[0].1 = 1.0;
    }
    ranked.into_iter().map(|(path, part, _)| (path, part)).collect()
}

/// A far station's paths under the paper's schemes, each with its goodput. Where its helpers have too
/// few turns, it spends the rest of its airtime on its direct link.
fn at_target_rate(
    situation: &Situation<'_>,
    allotment: &Allotment,
    target: Rate,
) -> Vec<(Candidate, f64)> {
    let Situation { links, max_frame, .. } = *situation;
    let station = allotment.id;
    let lacking = target_rate::lacking(situation, allotment.id, target);
    let helped = allotment.helpers.iter().take(MAX_PATHS).filter_map(|&(helper, share)| {
        let first = target_rate::quality_at(links.get(station, helper)?, target, max_frame);
        let mut path = Candidate::direct(station, helper, first, max_frame).and_on(
            links.usable(helper, NodeId::AP)?,
            lacking,
            max_frame,
        );
        path.rate = Some(target);
        Some((path, share * first.goodput_mbps))
    });
    let rest = 1.0 - allotment.helpers.iter().map(|(_, share)| share).sum::<f64>();
    let direct = links.usable(station, NodeId::AP).filter(|_| rest > MIN_MIX);
    helped
        .chain(direct.map(|link| {
            (Candidate::direct(station, NodeId::AP, link, max_frame), rest * link.goodput_mbps)
        }))
        .collect()
}

fn mark_hopeless(market: &mut Market, entries: &[Entry], resources: &Resources) {
    let is_hopeless = |entry: &&Entry| {
        entry.key.1 == Direction::Up
            && entry.load.is_backlogged()
            && entry.candidates.iter().all(|path| path.hops()[0].airtime * HOPELESS_MBPS > 1.0)
    };
    market.hopeless =
        entries.iter().filter(is_hopeless).map(|entry| resources.airtime_of(entry.key.0)).collect();
}
