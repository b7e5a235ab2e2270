//! The max-min solver. It takes turns between rates for the routes that it has, and routes for those
//! rates, and starts from its last answer.

use std::collections::{BTreeMap, BTreeSet};

use super::balance::Balance;
use super::fill::{LEAST_SHARE, fill};
use super::link_map::LinkMap;
use super::plan::{Flow, FlowPlan, NodePlan, Plan, Situation};
use super::policy::RelayPolicy;
use super::resources::{Candidate, HopCost, Resources};
use super::search::{Root, cheapest};
use crate::model::NodeId;
use crate::rate::Rate;
use crate::wire::{Direction, Fraction, Path, Route};

/// Rounds of finding new paths, and sweeps over all flows in each.
const ROUNDS: usize = 6;
const SWEEPS: usize = 4;
/// Each route costs frames of its own in every superframe, so a flow has few, and none that is tiny.
const MAX_ROUTES: usize = 4;
/// A route carries this part of a packet in each superframe, within these shares of its flow.
const LEAST_PACKETS: f64 = 0.2;
const LEAST_SHARES: (f64, f64) = (LEAST_SHARE, 0.5);
/// What a link that is not in use loses of its worth, for each dB of fading.
const NOVELTY_PER_DB: f64 = 0.04;
/// And this over the rate of one packet in each superframe, since a change of route takes several
/// superframes to settle: 15% if they last 100 ms.
const NOVELTY_MBPS: f64 = 0.018;
/// Short frames get through down to this far under the slowest rate's threshold.
const SHORT_GAIN_DB: f64 = 1.0;
/// What an outage of a link's block ACKs weighs, against one of its data. Census.
const ANSWER_WEIGHT: f64 = 0.33;
/// Where a station has mains power, a hop that a battery relays costs this much more.
const MAINS_PREFERENCE: f64 = 1.0;
/// Each plan tries one other target rate, and keeps it if it is this much better.
const TARGET_GAIN: f64 = 1.03;

type Splits = BTreeMap<(NodeId, NodeId), Vec<Route>>;

#[derive(Debug, Default)]
pub struct Planner {
    splits: Splits,
    target_rate: Option<Rate>,
    plans: usize,
}

impl Planner {
    pub fn plan(&mut self, situation: &Situation<'_>, policy: &dyn RelayPolicy) -> Plan {
        let targets = if policy.has_target_rate() { situation.target_rates } else { &[] };
        let kept = self.target_rate.filter(|rate| targets.contains(rate));
        let wary = wary_links(situation, &self.splits);
        let solve = |target| solve(situation, &wary, policy, target, &self.splits);
        let mut plan = solve(kept.or(targets.first().copied()));
        let has_level = plan.level_mbps.is_some();
        self.plans += 1;
        // With no rate yet, all are tried at once.
        let is_due = |&(at, &rate): &(usize, &Rate)| {
            has_level && kept != Some(rate) && (kept.is_none() || at == self.plans % targets.len())
        };
        for (_, &rate) in targets.iter().enumerate().filter(is_due) {
            let other = solve(Some(rate));
            if other.level_mbps > plan.level_mbps.map(|mbps| TARGET_GAIN * mbps) {
                plan = other;
            }
        }
        self.target_rate = plan.target_rate.filter(|_| has_level).or(kept);
        let split = |planned: &FlowPlan| {
            ((planned.flow.source, planned.flow.destination), planned.routes.clone())
        };
        self.splits = plan.flows.iter().map(split).collect();
        plan
    }
}

/// Offers each flow that may take any path the one that `search` finds from its root.
fn offer_paths(
    resources: &Resources<'_>,
    flows: &mut [Vec<Candidate>],
    is_free: &[bool],
    search: impl Fn(Root) -> Vec<Option<Path>>,
) {
    let (links, mut trees) = (resources.situation.links, Vec::<(Root, Vec<Option<Path>>)>::new());
    for (at, &Flow { source, destination, .. }) in resources.situation.flows.iter().enumerate() {
        let Some((from, to)) =
            links.index(source).zip(links.index(destination)).filter(|_| is_free[at])
        else {
            continue;
        };
        let (root, leaf) = if destination == NodeId::AP {
            (Root::Destination(to), from)
        } else {
            (Root::Source(from), to)
        };
        let known = trees.iter().position(|(known, _)| *known == root).unwrap_or_else(|| {
            trees.push((root, search(root)));
            trees.len() - 1
        });
        let path = trees[known].1[leaf]
            .filter(|&path| flows[at].iter().all(|known| known.route.path != path));
        flows[at].extend(path.and_then(|path| {
            resources.candidate(at, Route { share: Fraction(0.0), ..Route::plain(path) })
        }));
    }
}

/// Makes the shares sum to one, after dropping those that are too many, or under `least_share` if it is given.
fn normalise(candidates: &mut Vec<Candidate>, least_share: Option<f64>) {
    if let Some(least_share) = least_share {
        candidates.sort_by(|a, b| b.route.share.0.total_cmp(&a.route.share.0));
        let kept =
            candidates.iter().take(MAX_ROUTES).filter(|c| c.route.share.0 >= least_share).count();
        candidates.truncate(kept.max(1));
    }
    let (total, count) =
        (candidates.iter().map(|c| c.route.share.0).sum::<f64>(), candidates.len() as f64);
    for Candidate { route, .. } in candidates {
        route.share.0 = if total > 0.0 { route.share.0 / total } else { count.recip() };
    }
}

/// The links as they count for the choice of routes. An outage on one route holds up its whole flow,
/// so a link that is often out, either way, is worth less than its mean. So is one that would have to
/// be tried first.
fn wary_links(situation: &Situation<'_>, last: &Splits) -> LinkMap {
    let links = situation.links;
    let used: BTreeSet<_> = last.values().flatten().flat_map(|route| route.path.hops()).collect();
    let novelty =
        (1.0 - NOVELTY_MBPS / situation.packet_mbps - NOVELTY_PER_DB * links.fading_db).max(0.8);
    links.scaled(|from, to, link| {
        let short_db = Rate::BASE.threshold_db() - SHORT_GAIN_DB;
        // To or from the access point, block ACKs can go round by another path.
        let weight = ANSWER_WEIGHT * if [from, to].contains(&NodeId::AP) { 0.5 } else { 1.0 };
        let answered = links.chance_of(to, from, short_db).max(0.1).powf(weight);
        let uptime = links.chance(link, Rate::BASE.threshold_db()) * answered;
        // Even without fading, a link is poor if most of its short frames are lost.
        let reach = (2.0 * links.chance(link, short_db)).min(1.0);
        uptime.powf(links.fading_db)
            * reach
            * if used.contains(&(from, to)) { 1.0 } else { novelty }
    })
}

fn solve(
    situation: &Situation<'_>,
    wary: &LinkMap,
    policy: &dyn RelayPolicy,
    target: Option<Rate>,
    last: &Splits,
) -> Plan {
    let wary = Situation { links: wary, ..*situation };
    let (mut resources, max_hops) = (Resources::new(&wary), policy.max_hops());
    if situation.has_mains() {
        resources.battery_margin = MAINS_PREFERENCE;
    }
    let (mut flows, is_free): (Vec<Vec<_>>, Vec<_>) = (situation.flows.iter().enumerate())
        .map(|(at, &flow)| {
            let last = last.get(&(flow.source, flow.destination)).map_or(&[][..], Vec::as_slice);
            let last_share = |path| {
                last.iter().find(|old| old.path == path).map_or(Fraction(0.0), |old| old.share)
            };
            let allowed = policy.routes(situation, flow, target.unwrap_or(Rate::BASE));
            let is_free = allowed.is_none();
            let routes =
                allowed.unwrap_or_else(|| last.iter().map(|old| Route::plain(old.path)).collect());
            let routes = routes.into_iter().filter(|route| route.path.hop_count() <= max_hops);
            (
                routes
                    .filter_map(|route| {
                        resources.candidate(at, Route { share: last_share(route.path), ..route })
                    })
                    .collect(),
                is_free,
            )
        })
        .unzip();
    let quickest = |root| {
        cheapest(
            wary.links,
            root,
            max_hops,
            |node| situation.may_relay(node),
            |_, _, link| HopCost::of(link.quality).time,
        )
    };
    offer_paths(&resources, &mut flows, &is_free, quickest);
    let mut least_shares = vec![LEAST_SHARES.0; flows.len()];
    for round in 0..=ROUNDS {
        // The last round only settles the routes that are left.
        for (candidates, &least_share) in flows.iter_mut().zip(&least_shares) {
            normalise(candidates, (round == ROUNDS).then_some(least_share));
        }
        resources.offer_equal_airtime(&flows);
        let mbps: Vec<f64> =
            fill(&resources, &flows).iter().map(|rates| rates.iter().sum()).collect();
        least_shares = mbps
            .iter()
            .map(|mbps| {
                (LEAST_PACKETS * situation.packet_mbps / mbps)
                    .max(LEAST_SHARES.0)
                    .min(LEAST_SHARES.1)
            })
            .collect();
        let mut balance = Balance::new(&resources, &flows, &mbps);
        if round < ROUNDS {
            offer_paths(&resources, &mut flows, &is_free, |root| {
                balance.cheapest_paths(root, max_hops)
            });
        }
        (0..SWEEPS).for_each(|_| balance.sweep(&mut flows));
    }
    // The rates are those of the real links.
    let mut resources = Resources::new(situation);
    for (at, candidates) in flows.iter_mut().enumerate() {
        *candidates = candidates.iter().filter_map(|c| resources.candidate(at, c.route)).collect();
        normalise(candidates, Some(least_shares[at]));
    }
    resources.offer_equal_airtime(&flows);
    conclude(&resources, &flows, target)
}

fn conclude(
    resources: &Resources<'_>,
    flows: &[Vec<Candidate>],
    target_rate: Option<Rate>,
) -> Plan {
    let mut plan = Plan { target_rate, equal_share: resources.equal_share, ..Plan::default() };
    for (at, (rates, &flow)) in
        fill(resources, flows).iter().zip(resources.situation.flows).enumerate()
    {
        let mbps: f64 = rates.iter().sum();
        let used = flows[at].iter().zip(rates).filter(|(_, rate)| **rate > 0.0);
        let routes: Vec<_> = used
            .map(|(candidate, rate)| Route { share: Fraction(rate / mbps), ..candidate.route })
            .collect();
        for route in &routes {
            for (sender, cost) in resources.hop_costs(route).into_iter().flatten() {
                let NodePlan { time, airtime } = plan.nodes.entry(sender).or_default();
                time[Direction::from_source(flow.source) as usize] +=
                    mbps * route.share.0 * cost.time;
                *airtime += mbps * route.share.0 * cost.airtime;
            }
        }
        if flow.offered_mbps.is_none() && mbps > 0.0 {
            let level = mbps / resources.weight_of(at);
            plan.level_mbps = Some(plan.level_mbps.map_or(level, |least| least.min(level)));
        }
        plan.flows.push(FlowPlan { flow, mbps, routes });
    }
    plan
}
