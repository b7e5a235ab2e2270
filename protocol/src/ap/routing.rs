//! From the stations' reports to a plan, and from the plan to each station's routes.

use std::collections::BTreeMap;

use super::fulfilment::Fulfilment;
use super::member::Member;
use crate::config::Scheme;
use crate::host::Host;
use crate::link::curve::{channel_factor, clean_goodput, delivery, mendable};
use crate::model::{
    Allotment, Applicant, HelperLink, NodeId, Plan, SplitPlanner, best_target_rate, has_spare_time,
};
use crate::rate::Rate;
use crate::time::{Instant, Span};
use crate::timing::silence;
use crate::wire::{LinkReport, Route};

const REPLAN: Span = Span::from_millis(200);
/// Passes of the planner times stations, which bounds the time that one plan takes.
const EFFORT: usize = 2000;
/// Room to grow for a station that is not backlogged.
const HEADROOM: f64 = 1.2;
/// D changes only for this much gain, so that it does not flap.
const TARGET_MARGIN: f64 = 1.05;
/// A link works at a rate if it gives this much of that rate's goodput.
const WORKS: f64 = 0.7;
/// A helper that is planned to be full builds a queue.
const SAFE_LOAD: f64 = 0.85;
/// The part of a helper's direct link that is kept for its retries and reports.
const RESERVE: f64 = 0.08;
/// With more stations each sends fewer frames, and chance counts for more.
const LEAD_PER_STATION: f64 = 0.001;
const MOST_LEAD: f64 = 0.05;
/// Of 255. A smaller route is not worth telling, nor is a smaller change.
const LEAST_WEIGHT: u8 = 3;
const MOST_ROUTES: usize = 6;

pub struct Router {
    pub due: Instant,
    /// D in force; zero under `direct`.
    pub target_mbps: f64,
    target: Option<Rate>,
    planner: SplitPlanner,
    /// Of the last plan: channel time for each unit of a backlogged station's airtime.
    channel: f64,
}

/// The stations that can be planned for.
struct Survey<'a> {
    stations: BTreeMap<NodeId, &'a Member>,
    now: Instant,
    max_frame: usize,
    channel: f64,
}

impl Router {
    pub fn new() -> Self {
        Self {
            due: Instant::LONG_AGO,
            target_mbps: 0.0,
            target: None,
            planner: SplitPlanner::with_reserve(RESERVE),
            channel: 1.0,
        }
    }

    pub fn replan(
        &mut self,
        host: &Host,
        now: Instant,
        members: &mut BTreeMap<NodeId, Member>,
        repairs: bool,
    ) {
        self.due = now + REPLAN;
        Fulfilment::compare(
            members
                .values_mut()
                .filter(|member| member.is_backlogged(now))
                .map(|member| &mut member.fulfilment),
        );
        let silence = silence(members.len(), host.pacer.period());
        let alive = |member: &&Member| {
            member.links.is_some() && !member.has_vanished() && now - member.last_news < silence
        };
        let stations = members.values().filter(alive).map(|member| (member.id, member)).collect();
        let survey =
            Survey { stations, now, max_frame: host.config.max_frame, channel: self.channel };
        let (target, plan) = match host.config.scheme {
            Scheme::Direct => (None, Plan::default()),
            Scheme::Adaptive => {
                let applicants = survey.applicants(|member, link| survey.if_faster(member, link));
                self.planner.set_lead((LEAD_PER_STATION * applicants.len() as f64).min(MOST_LEAD));
                (None, self.planner.plan(&applicants, (EFFORT / applicants.len().max(1)).min(100)))
            }
            scheme @ (Scheme::TwoHop | Scheme::DecodeForward) => {
                let mend = repairs && scheme == Scheme::DecodeForward;
                let any = self.target.into_iter().chain(host.rates.rates()).collect();
                let candidates = host.config.target_rate.map_or(any, |given| vec![given]);
                let best = best_target_rate(candidates, TARGET_MARGIN, |target| {
                    survey.at_target(target, mend)
                });
                best.map_or_else(Default::default, |(target, plan)| (Some(target), plan))
            }
        };
        (self.target, self.channel) = (target, plan.channel.max(1.0));
        self.target_mbps = target.map_or(plan.worst, Rate::mbps);
        let planned: BTreeMap<_, _> =
            plan.allotments.iter().map(|allotment| (allotment.id, allotment)).collect();
        for member in members.values_mut() {
            let shares = planned
                .get(&member.id)
                .map_or_else(Vec::new, |allotment| shares(host, member, allotment, target));
            member.set_routes(&shares);
            member.fulfilment.expect(
                planned
                    .get(&member.id)
                    .filter(|_| member.is_backlogged(now))
                    .map(|allotment| allotment.goodput),
            );
        }
    }
}

impl Survey<'_> {
    fn direct(member: &Member) -> Option<&LinkReport> {
        member.links().find(|link| link.peer == NodeId::AP).filter(|_| !member.is_out_of_range())
    }

    fn channel_factor(&self, rate: Option<Rate>) -> f64 {
        rate.map_or(1.0, |rate| channel_factor(rate, self.max_frame))
    }

    fn applicants(
        &self,
        usable: impl Fn(&Member, &LinkReport) -> Option<HelperLink>,
    ) -> Vec<Applicant> {
        let applicant = |member: &&Member| {
            let direct = Self::direct(member);
            let carried = HEADROOM * member.uplink.mbps(self.now) * self.channel;
            Applicant {
                id: member.id,
                direct: direct.map_or(0.0, |link| link.goodput.0),
                channel: self.channel_factor(direct.and_then(|link| link.rate)),
                demand: if member.is_backlogged(self.now) { f64::INFINITY } else { carried },
                turns: 1.0,
                fulfilment: member.fulfilment.ratio(),
                links: member
                    .links()
                    .filter(|link| link.peer != NodeId::AP)
                    .filter_map(|link| usable(member, link))
                    .collect(),
            }
        };
        self.stations.values().map(applicant).collect()
    }

    /// At the direct link's own rate, a helper only seems better by chance, unless that link is failing.
    fn if_faster(&self, member: &Member, link: &LinkReport) -> Option<HelperLink> {
        let (goodput, mbps) =
            (link.goodput.0, |link: &LinkReport| link.rate.map_or(0.0, Rate::mbps));
        let faster = Self::direct(member)
            .is_none_or(|direct| mbps(link) > mbps(direct) || WORKS * goodput > direct.goodput.0);
        faster.then(|| HelperLink {
            helper: link.peer,
            goodput,
            forwarded: goodput,
            channel: self.channel_factor(link.rate),
        })
    }

    /// The paper's roles at one target rate: who is far, and who has the time to help.
    fn at_target(&self, target: Rate, mend: bool) -> Vec<Applicant> {
        let full = clean_goodput(target, self.max_frame);
        let goodput_at = |link: &LinkReport| {
            let predicted =
                full * link.snr.db().map_or(0.0, |snr_db| delivery(target, snr_db, self.max_frame));
            predicted.min(link.goodput.0)
        };
        let mut applicants = self.applicants(|member, link| {
            let direct = Self::direct(member);
            let is_far = direct.is_none_or(|direct| direct.goodput.0 < WORKS * full);
            let heard = direct.and_then(|direct| direct.snr.db()).filter(|_| mend);
            let lacking = 1.0 - heard.map_or(0.0, |snr_db| mendable(target, snr_db));
            let helper_rate = Self::direct(self.stations.get(&link.peer)?)?.rate?;
            let goodput = goodput_at(link);
            (is_far
                && goodput >= WORKS * full
                && has_spare_time(helper_rate.mbps(), target.mbps(), lacking * target.mbps()))
            .then(|| HelperLink {
                helper: link.peer,
                goodput,
                forwarded: lacking * goodput,
                channel: self.channel_factor(Some(target)),
            })
        });
        // A joint packet is a frame with one relayed segment, of half a frame.
        applicants.iter_mut().for_each(|applicant| {
            applicant.turns = (SAFE_LOAD * applicant.direct / 2.0 / full).max(1.0)
        });
        applicants
    }
}

/// Routes, each with its fraction of a full share.
fn shares(
    host: &Host,
    member: &Member,
    allotment: &Allotment,
    target: Option<Rate>,
) -> Vec<(NodeId, Option<Rate>, f64)> {
    let helpers = allotment.helpers.iter().take(MOST_ROUTES - 1);
    let mut shares: Vec<_> = helpers.map(|&(via, share)| (via, target, share)).collect();
    let rest = 1.0 - shares.iter().map(|(.., share)| share).sum::<f64>();
    let Some(&(via, _, share)) = shares.first().filter(|_| target.is_none()) else { return shares };
    if !member.is_out_of_range() {
        shares.push((NodeId::AP, None, rest));
        return shares;
    }
    // With no direct link to spend the rest of its share on, a station spends it on a safer rate.
    let base = host.rates.base();
    let fast = member.links().find(|link| link.peer == via).map_or(0.0, |link| link.goodput.0);
    let slowness = clean_goodput(base, host.config.max_frame) / fast;
    if slowness < 0.9 {
        let slow = (rest / (1.0 - slowness)).min(share / slowness);
        shares[0].2 -= slow * slowness;
        shares.push((via, Some(base), slow));
    }
    shares
}

impl Member {
    pub(super) fn links(&self) -> impl Iterator<Item = &LinkReport> {
        self.links.iter().flat_map(|links| &links.links)
    }

    fn set_routes(&mut self, shares: &[(NodeId, Option<Rate>, f64)]) {
        let total: f64 = shares.iter().map(|(.., share)| share).sum();
        self.usage = if shares.is_empty() { 1.0 } else { total.clamp(0.05, 1.0) };
        let weighted = shares.iter().map(|&(via, rate, share)| Route {
            via,
            rate,
            share: (255.0 * share / total).round() as u8,
        });
        let mut routes: Vec<_> = weighted.filter(|route| route.share >= LEAST_WEIGHT).collect();
        if routes.iter().all(|route| route.via == NodeId::AP) {
            routes.clear();
        }
        routes.sort_by_key(|route| (route.via, route.rate.is_some()));
        let alike = |(old, new): (&Route, &Route)| {
            (old.via, old.rate) == (new.via, new.rate)
                && old.share.abs_diff(new.share) < LEAST_WEIGHT
        };
        if self.routes.len() != routes.len() || !self.routes.iter().zip(&routes).all(alike) {
            // Other routes are refreshed; the end of routes is only said now.
            self.routes_owed = if routes.is_empty() { super::member::REPEATS } else { 2 };
            self.routes = routes;
        }
    }
}
