//! The access point's regular plan: from reports and loads to routes, quotas and the beacons' tree.

use std::collections::{BTreeMap, BTreeSet};

use tracing::trace;

use super::cadence::Cadence;
use crate::access::{Neighbourhood, Sender};
use crate::config::Config;
use crate::controls::Controls;
use crate::model::NodeId;
use crate::path::{
    Flow, LinkMap, LinkTable, Plan, Planner, RelayPolicy, Situation, Surest, Tree, Ways, policy_of,
};
use crate::rate::Rate;
use crate::terms::MAX_PACKET_LEN;
use crate::time::{Instant, Span};
use crate::tuning::TUNING;
use crate::wire::{Assignment, Counted, Direction, Door, Fraction, MAX_HOPS, Route, Routes};

/// The time between plans is this, plus so much for each station.
const INTERVAL: Span = Span::from_millis(200);
const INTERVAL_PER_STATION: Span = Span::from_millis(3);
/// News brings the next plan forward, to this part of the interval.
const HURRY: f64 = 0.25;
/// A stream that is not backlogged is planned for from this part of the time on.
const NOTABLE_LOAD: f64 = 0.03;
/// Such a stream is planned this much more than it has, and may send this much more.
const HEADROOM: f64 = 1.1;
const ALLOWANCE: f64 = 1.6;
/// The usual quota while nothing is backlogged.
const IDLE_MBPS: f64 = 30.0;
/// A small window grows only if its packets do not wait. So a transfer that is not backlogged
/// gets this many times its rate more, and so many packets, up to the common level.
const GROWTH: f64 = 1.5;
const GROWTH_PACKETS: f64 = 3.0;
/// A steady light flow looks the same and never grows, so those packets come out of this part of all
/// that is planned for the backlogged.
const GROWTH_RESERVE: f64 = 0.08;
/// The weight of one plan in the mean of what a node sends beyond its planned airtime.
const PLAN_GAIN: f64 = 0.15;
/// A card senses a frame from this SNR on.
const SENSED_DB: f64 = 2.0;

/// What the plan is made from, beside the links.
pub struct Loads {
    pub nodes: Vec<NodeId>,
    pub flows: Vec<Flow>,
    pub controls: BTreeMap<NodeId, Controls>,
    /// Each station's in a superframe.
    pub airtimes: BTreeMap<NodeId, Span>,
    /// The stations that ask for time.
    pub active: usize,
    pub stretch: f64,
    /// What the last map had to hold, in planned superframes.
    pub fullness: f64,
    /// As the access point's own links show it.
    pub fading_db: f64,
}

pub struct Planning {
    pub table: LinkTable,
    policy: Box<dyn RelayPolicy>,
    planner: Planner,
    links: LinkMap,
    plan: Plan,
    surest: Surest,
    tree: Tree,
    controls: BTreeMap<NodeId, Controls>,
    overheads: BTreeMap<NodeId, f64>,
    feeds: Vec<(Sender, Sender)>,
    cadence: Cadence,
    planned_at: Option<Instant>,
    has_news: bool,
}

impl Planning {
    pub fn new(config: &Config) -> Self {
        Self {
            table: LinkTable::default(),
            policy: chosen_policy(config),
            planner: Planner::default(),
            links: LinkMap::default(),
            plan: Plan::default(),
            surest: Surest::default(),
            tree: Tree::default(),
            controls: BTreeMap::new(),
            overheads: BTreeMap::new(),
            feeds: Vec::new(),
            cadence: Cadence::new(),
            planned_at: None,
            has_news: false,
        }
    }

    pub fn set_policy(&mut self, config: &Config) {
        (self.policy, self.has_news) = (chosen_policy(config), true);
    }

    fn max_hops(&self) -> usize {
        self.policy.max_hops().clamp(1, MAX_HOPS)
    }

    pub fn links(&self) -> &LinkMap {
        &self.links
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    pub fn tree(&self) -> &Tree {
        &self.tree
    }

    pub fn superframe(&self) -> Span {
        self.cadence.superframe()
    }

    pub fn controls_of(&self, station: NodeId) -> Controls {
        self.controls.get(&station).copied().unwrap_or_default()
    }

    pub fn hurry(&mut self) {
        self.has_news = true;
    }

    pub fn due(&self) -> Option<Instant> {
        let interval = INTERVAL + INTERVAL_PER_STATION * self.links.nodes().len() as i64;
        self.planned_at.map(|at| at + interval.scaled(if self.has_news { HURRY } else { 1.0 }))
    }

    /// The ways of a station that joins through `via`, unless they would be too long.
    pub fn ways_through(&self, station: NodeId, via: NodeId) -> Option<Ways> {
        match via {
            NodeId::AP => Some(Ways::direct(station)),
            _ => self.surest.get(via)?.extended(station, self.max_hops()),
        }
    }

    pub fn note_join(&mut self, now: Instant, station: NodeId, via: NodeId, ways: Ways) {
        self.table.note_join(now, station, via);
        self.surest.set(station, ways);
        self.tree.adopt(station, via);
        self.plan.flows.retain(|planned| planned.flow.station() != station);
    }

    pub fn remove(&mut self, station: NodeId) {
        self.table.remove(station);
        self.surest.remove(station);
        self.has_news = true;
    }

    pub fn replan(&mut self, now: Instant, config: &Config, loads: Loads) {
        (self.planned_at, self.has_news) = (Some(now), false);
        self.links = self.table.map(now, loads.nodes);
        self.links.fading_db = loads.fading_db;
        self.controls = loads.controls;
        let mut flows = loads.flows;
        flows.retain(|flow| flow.is_busy || self.is_notable(flow));
        self.note_overheads(&loads.airtimes);
        // With no backlog the plan does not fill the maps, so they say nothing of it.
        self.cadence.note_fullness(self.plan.level_mbps.map_or(0.0, |_| loads.fullness));
        let packet_mbps = self.superframe().mbps_for(MAX_PACKET_LEN as f64);
        let level_mbps = self.plan.level_mbps.unwrap_or(0.0);
        let busy = || flows.iter().filter(|flow| flow.is_busy);
        let growing = busy().filter(|flow| flow.offered_mbps.is_some()).count().max(1);
        let reserve_mbps = GROWTH_RESERVE
            * level_mbps
            * busy().filter(|flow| flow.offered_mbps.is_none()).count() as f64;
        let start_mbps = (GROWTH_PACKETS * packet_mbps).min(reserve_mbps / growing as f64);
        for flow in &mut flows {
            let room = |mbps: f64| (GROWTH * mbps + start_mbps).min(level_mbps);
            flow.offered_mbps = flow
                .offered_mbps
                .map(|mbps| HEADROOM * mbps + if flow.is_busy { room(mbps) } else { 0.0 });
        }
        let all_rates = config.rates.rates();
        let situation = Situation {
            links: &self.links,
            flows: &flows,
            controls: &self.controls,
            overheads: &self.overheads,
            target_rates: if config.target_rate.is_some() {
                config.target_rate.as_slice()
            } else {
                &all_rates
            },
            packet_mbps,
            capacity: TUNING.data_share / loads.stretch,
            efficiency: self.cadence.efficiency(),
        };
        self.plan = self.planner.plan(&situation, &*self.policy);
        self.surest.update(&situation, &self.plan, self.max_hops());
        self.tree.update(&situation, &self.surest);
        self.note_feeds();
        self.note_loss();

        let senders = self
            .plan
            .nodes
            .values()
            .flat_map(|node| node.time)
            .filter(|&time| time > NOTABLE_LOAD / 3.0)
            .count();
        let bulk = flows.iter().filter(|flow| flow.is_busy).count().max(senders);
        let light = (loads.active + 1 + self.tree.repeaters().count()).saturating_sub(bulk);
        self.cadence.fit(bulk, light);
        trace!(superframe = ?self.superframe(), ?self.plan, "a new plan");
    }

    fn note_loss(&mut self) {
        let hops = self
            .plan
            .flows
            .iter()
            .filter(|planned| planned.flow.is_busy)
            .filter_map(|planned| planned.routes.first());
        let links = hops
            .flat_map(|route| route.path.hops())
            .filter_map(|(from, to)| self.links.get(from, to));
        let mut losses: Vec<_> = links.map(|link| link.quality.loss()).collect();
        losses.sort_by(f64::total_cmp);
        if let Some(&median) = losses.get(losses.len() / 2) {
            self.cadence.note_loss(median);
        }
    }

    fn note_overheads(&mut self, airtimes: &BTreeMap<NodeId, Span>) {
        let overhead = |(&node, airtime): (&NodeId, &Span)| {
            let planned = self.plan.nodes.get(&node).map_or(0.0, |planned| planned.airtime);
            let known = self.overheads.get(&node).copied().unwrap_or(0.0);
            (
                node,
                (known + PLAN_GAIN * (airtime.ratio(self.superframe()) - planned - known)).max(0.0),
            )
        };
        self.overheads = airtimes.iter().map(overhead).collect();
    }

    /// Whether a stream is worth the solver's time. A pair has no other routes.
    fn is_notable(&self, flow: &Flow) -> bool {
        let Some((mbps, path)) =
            flow.offered_mbps.zip(self.surest_route(flow.source, flow.destination))
        else {
            return true;
        };
        let time = |(from, to)| {
            self.links
                .get(from, to)
                .map_or(0.0, |link| mbps / link.quality.throughput_mbps().max(1.0))
        };
        path.path.hops().map(time).sum::<f64>() > NOTABLE_LOAD * 2.0
    }

    /// Of two that would make a circle, that of the bulk traffic stays.
    fn note_feeds(&mut self) {
        let bulk = self.plan.flows.iter().flat_map(|flow| &flow.routes).map(|route| route.path);
        let light = self
            .links
            .nodes()
            .iter()
            .filter_map(|&node| self.surest.get(node))
            .flat_map(|ways| ways.surest);
        let mut fed = BTreeMap::<Sender, BTreeSet<Sender>>::new();
        for path in bulk.chain(light) {
            let direction = Direction::from_source(path.source());
            for (from, to) in path.hops().filter(|&(_, to)| to != NodeId::AP) {
                // A download's last hop draws the station's answer.
                let is_last = to == path.destination();
                let (from, to) =
                    ((from, direction), (to, if is_last { Direction::Up } else { direction }));
                if (!is_last || direction == Direction::Down) && !reaches(&fed, to, from) {
                    fed.entry(from).or_default().insert(to);
                }
            }
        }
        self.feeds = fed
            .into_iter()
            .flat_map(|(from, fed)| fed.into_iter().map(move |to| (from, to)))
            .collect();
    }

    fn surest_route(&self, source: NodeId, destination: NodeId) -> Option<Route> {
        let station =
            [source, destination].contains(&NodeId::AP).then(|| source.max(destination))?;
        Some(Route::plain(
            self.surest.get(station)?.surest[Direction::from_source(source) as usize],
        ))
    }

    /// For streams that the plan leaves out.
    pub fn usual_quota(&self) -> u32 {
        let fastest = self.plan.flows.iter().map(|planned| planned.mbps).fold(0.0, f64::max);
        self.superframe().bytes_at(self.plan.level_mbps.unwrap_or(IDLE_MBPS).max(fastest / 12.0))
    }

    /// The surest route first, with no share unless it is planned too.
    pub fn routes(&self, source: NodeId, destination: NodeId) -> Option<Routes> {
        let surest = self.surest_route(source, destination);
        let mut planned = self.plan.flows.iter().filter(|planned| !planned.routes.is_empty());
        let Some(planned) =
            planned.find(|p| (p.flow.source, p.flow.destination) == (source, destination))
        else {
            return surest.map(|route| Routes::single(route.path));
        };
        let mut routes = planned.routes.clone();
        if let Some(surest) = surest {
            routes.sort_by_key(|route| (route.path != surest.path, route.path));
            routes.splice(
                ..0,
                (routes[0].path != surest.path).then_some(Route { share: Fraction(0.0), ..surest }),
            );
        }
        let is_served = planned.flow.offered_mbps.is_some_and(|mbps| planned.mbps > 0.99 * mbps);
        let quota = if is_served {
            let mbps = (ALLOWANCE * planned.mbps).max(TUNING.least_usual_mbps);
            self.superframe().bytes_at(mbps).max(self.usual_quota())
        } else {
            self.superframe().bytes_at(planned.mbps)
        };
        Some(Routes { quota, routes: Counted(routes) })
    }

    /// Its version is left at 0.
    pub fn assignment(&self, station: NodeId) -> Option<Assignment> {
        let hops = self.surest.get(station)?.hops();
        let door = match self.controls_of(station).relay_limit > 0.0 {
            _ if hops >= self.max_hops() => Door::TooManyHops,
            true => Door::Open,
            false => Door::NoRelaying,
        };
        let (parent, repeats) = (self.tree.parent(station)?, self.tree.rate(station));
        Some(Assignment {
            version: 0,
            parent,
            hops: hops as u8,
            door,
            relay_limit: Fraction(self.controls_of(station).relay_limit),
            repeats,
            uplink: self.routes(station, NodeId::AP)?,
        })
    }

    /// D in force: the policy's, or else the worst upload's goodput for each unit of airtime.
    pub fn target_rate_mbps(&self) -> Option<f64> {
        let busiest = self
            .plan
            .nodes
            .iter()
            .filter(|(node, _)| **node != NodeId::AP)
            .map(|(_, node)| node.airtime)
            .fold(0.0, f64::max);
        let of_plan = self.plan.level_mbps.filter(|_| busiest > 0.0).map(|level| level / busiest);
        self.plan.target_rate.map(Rate::mbps).or(of_plan)
    }
}

fn chosen_policy(config: &Config) -> Box<dyn RelayPolicy> {
    config.relay_policy.map_or_else(|| policy_of(config.scheme), |new| new())
}

fn reaches(fed: &BTreeMap<Sender, BTreeSet<Sender>>, from: Sender, to: Sender) -> bool {
    let (mut open, mut seen) = (vec![from], BTreeSet::new());
    while let Some(sender) = open.pop().filter(|&sender| sender != to) {
        open.extend(fed.get(&sender).into_iter().flatten().filter(|&&next| seen.insert(next)));
    }
    seen.contains(&to)
}

impl Neighbourhood for Planning {
    fn hiddenness(&self, a: NodeId, b: NodeId) -> f64 {
        let senses = |from, to| self.links.chance_of(from, to, SENSED_DB);
        if a == b { 0.0 } else { 1.0 - senses(a, b).min(senses(b, a)) }
    }

    fn feeds(&self) -> &[(Sender, Sender)] {
        &self.feeds
    }
}
