//! Which way the next uplink frame goes: to whom, at what rate, and in what form.

use super::membership::Membership;
use super::parent::DEAD_MBPS;
use crate::config::Scheme;
use crate::host::Host;
use crate::link::curve::{delivery, mendable};
use crate::link::{Choice, Estimate};
use crate::model::{NodeId, Packing};
use crate::rate::Rate;
use crate::stream::Carried;
use crate::time::Instant;
use crate::wire::Route;

const DIRECT: Route = Route { via: NodeId::AP, rate: None, share: 0 };
/// A station with no direct route sends one frame in this many directly, until it has this many to go by.
const DIRECT_PROBE_EVERY: u32 = 4;
const DIRECT_PROBE_FRAMES: f64 = 6.0;
/// Allowance for an estimate of the direct link that is too low.
const DOUBT_DB: f64 = 0.2;
/// With less chance of a frame than this, the access point's word is not worth waiting for: at the
/// target rate, and at a rate that was chosen for the helper.
const OVERHEARD: f64 = 0.02;
const OFTEN_OVERHEARD: f64 = 0.2;
/// With fewer intact blocks at the access point than this, checksums cost more than they save.
const WORTH_MENDING: f64 = 0.2;

pub struct Way {
    pub route: Route,
    /// The route whose share pays for the frame.
    pub charged: Route,
    pub choice: Choice,
    /// The access point may hear the frame too, so the helper is to wait for its word.
    pub hold: bool,
}

impl Way {
    pub fn is_last_hop(&self) -> bool {
        self.route.via == NodeId::AP
    }
}

impl Membership {
    pub(super) fn choose_way(&mut self, host: &mut Host, now: Instant, own_waits: bool) -> Way {
        let charged = self.choose_route(host, now, own_waits);
        // More for a helper that is behind would only wait there.
        let detour = self.loss.is_behind(charged.via) && self.direct_works(host, now);
        let route @ Route { via, .. } = if detour { DIRECT } else { charged };
        let has_data = own_waits || (via == NodeId::AP && self.helper.ready_bytes > 0);
        let (choice, hold) = match route.rate {
            _ if !has_data => (host.links.safe(via, now), false),
            Some(rate) => self.at_rate(host, now, rate),
            None => {
                let choice = host.links.choose(via, now, host.pacer.has_turns(now));
                (
                    choice,
                    via != NodeId::AP
                        && self.chance_at_ap(host, now, choice.rate) > OFTEN_OVERHEARD,
                )
            }
        };
        Way { route, charged, choice, hold }
    }

    fn choose_route(&mut self, host: &mut Host, now: Instant, own_waits: bool) -> Route {
        let to_parent = Route { via: self.parent.id, ..DIRECT };
        // What others wait for goes first; own data can take another route.
        let for_others = self.carries_up(own_waits);
        let has_direct = self.routes.routes().iter().any(|route| route.via == NodeId::AP);
        if !own_waits || for_others {
            self.routes.since_direct = 0;
            return to_parent;
        }
        // A second loss is noticed in one round on the direct link and in three through a helper.
        let has_room = has_direct && !self.routes.is_overdrawn(&DIRECT);
        let in_haste = |again: &Carried| again.missing.is_some() || again.losses > 1 || has_room;
        if self.packing() == Packing::Packed
            && self.outbox.first_waiting().is_some_and(in_haste)
            && self.direct_works(host, now)
        {
            return DIRECT;
        }
        let mut route = self.routes.next().unwrap_or(to_parent);
        self.routes.since_direct += 1;
        if !has_direct
            && self.routes.since_direct >= DIRECT_PROBE_EVERY
            && self.parent.hearing(now, host.pacer.period()) > 0.5
        {
            let direct = host.links.estimate(NodeId::AP, now);
            if direct.frames
                < DIRECT_PROBE_FRAMES * f64::from(1 + u8::from(direct.hopeful.is_some()))
            {
                host.links.probe_next(NodeId::AP);
                route = DIRECT;
            }
        }
        if route.via == NodeId::AP {
            self.routes.since_direct = 0;
        }
        route
    }

    fn direct_works(&self, host: &mut Host, now: Instant) -> bool {
        self.parent.id == NodeId::AP
            && host.links.estimate(NodeId::AP, now).best.goodput > 3.0 * DEAD_MBPS
    }

    /// The choice for a route with a fixed rate, and whether the access point may hear it too.
    fn at_rate(&self, host: &mut Host, now: Instant, rate: Rate) -> (Choice, bool) {
        let (rate, len) = (host.forced_rate.unwrap_or(rate), self.params.max_frame.into());
        let decodes_and_forwards =
            self.params.scheme == Scheme::DecodeForward && self.params.repairs;
        let worth_mending = |direct: Estimate| mendable(rate, direct.snr_db) > WORTH_MENDING;
        let mend = decodes_and_forwards
            && self.direct_if_worth_waiting(host, now).is_some_and(worth_mending);
        (
            Choice { rate, len, mend, goodput: 0.0 },
            mend || self.chance_at_ap(host, now, rate) > OVERHEARD,
        )
    }

    /// The chance that the access point gets a frame that is meant for a helper.
    fn chance_at_ap(&self, host: &mut Host, now: Instant, rate: Rate) -> f64 {
        self.direct_if_worth_waiting(host, now).map_or(0.0, |direct| {
            let at_best_db = direct.snr_db + DOUBT_DB + 2.0 * direct.deviation_db;
            delivery(rate, at_best_db, self.params.max_frame.into())
        })
    }

    /// Waiting for the access point's word takes a round, which only a backlog can afford.
    fn direct_if_worth_waiting(&self, host: &mut Host, now: Instant) -> Option<Estimate> {
        let may_wait = self.parent.id == NodeId::AP && host.pacer.has_turns(now);
        may_wait.then(|| host.links.estimate(NodeId::AP, now))
    }
}
