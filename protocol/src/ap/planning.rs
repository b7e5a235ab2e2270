//! From the stations' reports to a plan of paths, and from the plan to each station's weight in a round.

use std::collections::BTreeSet;

use super::member::{Member, Members};
use crate::config::Config;
use crate::link::{Links, Timebase};
use crate::model::NodeId;
use crate::path::{
    EqualAirtime, LinkEstimate, LinkMap, LinkTable, PathPlan, Planner, Relaying, Situation,
    StationLoad, StationPlan,
};
use crate::schedule::{AUDIBLE_DB, Stage, hello_interval, hello_overdue, silence};
use crate::time::{Instant, Span};
use crate::transport::Outbound;

/// Between plans: a few rounds, so that each plan sees the effect of the last.
const REPLAN: Span = Span::from_millis(200);
/// The period that light flows are costed with while there are no rounds.
const NOMINAL_PERIOD: Span = Span::from_millis(50);
/// A station that the plan gives no airtime sends little, such as ACKs, and should get all of that
/// through. It may have this many equal shares.
const UNPLANNED_WEIGHT: f64 = 1.5;
/// A backlogged sender has at least this part of an equal share, so that a wrong plan cannot silence it.
pub const MIN_WEIGHT: f64 = 0.05;
/// An upload keeps its claim to equal airtime this long without a backlog, as after a TCP timeout.
const STALL: Span = Span::from_secs(4);

pub struct Planning {
    pub table: LinkTable,
    planner: Planner,
    equal_airtime: EqualAirtime,
    map: LinkMap,
    plan: PathPlan,
    /// The mean that it gives to the backlogged uploaders.
    uploader_airtime: Option<f64>,
    planned_at: Instant,
    due: Instant,
    /// Stations that use a helper, and stations that help, in either direction.
    helped: BTreeSet<NodeId>,
    helpers: BTreeSet<NodeId>,
}

impl Planning {
    pub fn new(now: Instant) -> Self {
        Self {
            table: LinkTable::default(),
            planner: Planner::default(),
            equal_airtime: EqualAirtime::default(),
            map: LinkMap::new(&[], |_, _| None),
            plan: PathPlan::default(),
            uploader_airtime: None,
            planned_at: now,
            due: now,
            helped: BTreeSet::new(),
            helpers: BTreeSet::new(),
        }
    }

    pub fn map(&self) -> &LinkMap {
        &self.map
    }

    pub fn plan(&self) -> &PathPlan {
        &self.plan
    }

    pub fn of(&self, station: NodeId) -> Option<&StationPlan> {
        let at = self.plan.stations.binary_search_by_key(&station, |plan| plan.id).ok()?;
        self.plan.stations.get(at)
    }

    pub fn replan_soon(&mut self) {
        self.due = Instant::LONG_AGO;
    }

    pub fn is_due(&self, now: Instant) -> bool {
        now >= self.due
    }

    /// Estimates every link between the stations that are alive, and returns what those carry.
    pub fn survey(
        &mut self,
        now: Instant,
        members: &mut Members,
        links: &mut Links,
        outbound: &Outbound,
        timebase: &Timebase,
    ) -> Vec<StationLoad> {
        let silence = silence(members.len(), timebase.period);
        let heard = links.iter().filter(|(_, link)| now - link.neighbour().heard < silence);
        self.table.set_signals(NodeId::AP, heard.map(|(id, link)| (id, link.signal_dbm())));
        for (id, link) in links.iter_mut().filter(|(_, link)| link.rate().is_measured(now)) {
            let estimate =
                LinkEstimate { quality: link.quality(now), snr_db: link.rate_mut().snr_db(now) };
            self.table.set_measured(now, NodeId::AP, id, estimate);
        }
        let elapsed = now - self.planned_at;
        let sharers = members.iter().filter(|(_, member)| {
            self.plan.is_equal_airtime
                && member.uplink.is_backlogged(now - STALL)
                && now - member.last_heard < silence
        });
        let shares = sharers.map(|(&id, member)| {
            (id, member.reported.airtime_share(now - hello_overdue(members.len())))
        });
        self.equal_airtime.observe(elapsed, hello_interval(members.len()), shares.collect());
        let is_alive = |member: &Member| {
            member.is_confirmed()
                && now - member.last_heard < silence
                && !member.request.has_vanished(now, timebase)
        };
        let load = |(&id, member): (&NodeId, &mut Member)| StationLoad {
            id,
            uplink: member.uplink.load(now, elapsed, member.uplink.bytes.total()),
            downlink: member.downlink.load(
                now,
                elapsed,
                outbound.sources.get(id).map_or(0, |source| source.delivered.bytes.total()),
            ),
            parent: member.reported.parent,
            extended: member.session.extended,
            relay_limit: if links.get(id).is_some_and(|link| link.is_black_hole(now)) {
                0.0
            } else {
                member.reported.relay_limit
            },
        };
        let loads: Vec<_> =
            members.iter_mut().filter(|(_, member)| is_alive(member)).map(load).collect();
        let nodes: Vec<_> =
            std::iter::once(NodeId::AP).chain(loads.iter().map(|load| load.id)).collect();
        self.map = self.table.estimate(now, &nodes, links.phy().set, -links.snr_db(0.0));
        loads
    }

    pub fn replan(
        &mut self,
        now: Instant,
        stations: &[StationLoad],
        config: &Config,
        repairs: bool,
        capacity: f64,
        timebase: &Timebase,
    ) {
        self.plan = self.planner.plan(&Situation {
            stations,
            links: &self.map,
            relaying: Relaying::of(config.scheme),
            target_rate: config.target_rate,
            rates: config.rates,
            max_frame: config.max_frame,
            repairs,
            capacity,
            period: if timebase.period > Span::ZERO { timebase.period } else { NOMINAL_PERIOD },
            elapsed: now - self.planned_at,
        });
        self.planned_at = now;
        self.due = now + REPLAN;
        let uploaders = stations.iter().zip(&self.plan.stations);
        let uploaders = uploaders.filter(|(load, _)| load.uplink.is_backlogged());
        let sum: f64 = uploaders.clone().map(|(_, plan)| plan.airtime).sum();
        self.uploader_airtime = (sum > 0.0).then(|| sum / uploaders.count() as f64);
        (self.helped, self.helpers) = Default::default();
        for (load, plan) in stations.iter().zip(&self.plan.stations) {
            let flows = [&plan.uplink, &plan.downlink].into_iter().filter(|flow| flow.mbps > 0.0);
            let hops = flows
                .flat_map(|flow| &flow.routes)
                .filter(|route| route.share > 0)
                .map(|route| route.via);
            for helper in hops.chain([load.parent]).filter(|&via| plan.is_helper(via)) {
                self.helped.insert(load.id);
                self.helpers.insert(helper);
            }
        }
    }

    /// The planned goodput for each unit of airtime, of the upload that gets least.
    pub fn worst_goodput(&self, members: &Members, now: Instant) -> Option<f64> {
        let busy = self.plan.stations.iter().filter(|plan| {
            members.get(&plan.id).is_some_and(|member| member.uplink.is_backlogged(now))
        });
        let direct =
            self.plan.stations.iter().filter_map(|plan| self.map.usable(plan.id, NodeId::AP));
        let worst = busy.map(|plan| plan.uplink.mbps / plan.airtime.max(1e-9)).reduce(f64::min);
        worst.or_else(|| direct.map(|link| link.goodput_mbps).reduce(f64::min))
    }

    pub fn stage(&self, id: NodeId) -> Stage {
        match (self.helpers.contains(&id), self.helped.contains(&id)) {
            (true, _) => Stage::Helper,
            (false, true) => Stage::Helped,
            (false, false) => Stage::Alone,
        }
    }

    /// A station's weight in a round. `equal_share` is the part of the time that falls to each busy one.
    pub fn weight(&self, now: Instant, id: NodeId, member: &Member, equal_share: f64) -> f64 {
        let planned = self.of(id).map(|plan| plan.airtime);
        if self.plan.is_equal_airtime {
            // A helper with no upload of its own may need far more than each of those that it serves.
            let helping = planned.filter(|_| self.helpers.contains(&id)).zip(self.uploader_airtime);
            let unshared = helping.map_or(1.0, |(own, theirs)| (own / theirs).max(1.0));
            equal_share * self.equal_airtime.weight(id).unwrap_or(unshared)
        } else {
            let planned = planned.filter(|_| member.uplink.is_backlogged(now));
            planned.map_or(equal_share * UNPLANNED_WEIGHT, |airtime| {
                airtime.max(equal_share * MIN_WEIGHT)
            })
        }
    }

    /// The part of the time that the plan has the access point transmit.
    pub fn own_share(&self) -> f64 {
        self.plan.stations.iter().map(|plan| plan.downlink.source_airtime).sum()
    }

    /// How well two nodes hear each other. Release 1 stations do not say, and are taken to.
    pub fn closeness_db(&self, a: NodeId, b: NodeId, members: &Members) -> f64 {
        let is_silent = |id| members.get(&id).is_some_and(|member| !member.session.extended);
        // A dependent hears us only at the top of a fade, so its signal says too much.
        let is_hidden = |id, other| {
            other == NodeId::AP
                && members.get(&id).is_some_and(|member| member.reported.parent != NodeId::AP)
        };
        let closeness_db = self.map.closeness_db(a, b);
        if is_silent(a) && is_silent(b) {
            closeness_db.max(AUDIBLE_DB)
        } else if is_hidden(a, b) || is_hidden(b, a) {
            closeness_db.min(AUDIBLE_DB.next_down())
        } else {
            closeness_db
        }
    }
}
