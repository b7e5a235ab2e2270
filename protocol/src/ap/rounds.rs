//! Who claims what of the next round, and what is left for nodes without a turn.

use super::access_point::AccessPoint;
use super::member::Member;
use super::planning::MIN_WEIGHT;
use super::transmit::MULTICAST_SHARES;
use crate::link::Timebase;
use crate::model::NodeId;
use crate::path::StationPlan;
use crate::schedule::{Claim, Need, Round, Urgency, hello_interval, hello_overdue, silence};
use crate::time::{Airtime, Instant, Span};

/// The part of the channel that all nodes without turns may use together: outside rounds, and during them.
const FREE_CHANNEL: f64 = 0.7;
const FREE_CHANNEL_IN_ROUNDS: f64 = 0.25;
/// How long a node counts as one of those.
const ACTIVE: Span = Span::from_millis(60);
/// The turn of a station that has not asked for one, and owes a receipt or a hello.
const RECEIPT_TURN: Need = Need { airtime: Span::from_micros(160), frames: 1.0 };

impl AccessPoint {
    /// The part of the time that each node without a turn may use. It is never more than a turn gives.
    pub(super) fn free_share(&self, now: Instant, turns: Option<usize>) -> f64 {
        let active =
            self.members.values().filter(|member| now - member.last_heard < ACTIVE).count();
        match turns {
            None => FREE_CHANNEL / active.max(1) as f64,
            Some(turns) => (FREE_CHANNEL_IN_ROUNDS / active.saturating_sub(turns).max(1) as f64)
                .min(1.0 / turns as f64),
        }
    }

    /// Requests count if they were made after `since`.
    pub(super) fn plan_round(&mut self, now: Instant, since: Instant) -> Option<Round> {
        let timebase = self.transport.timebase();
        let own_need = self.own_need(now);
        let request = |member: &Member| member.request.need(now, since, &timebase);
        let has_need = own_need.airtime > Airtime::ZERO;
        if !has_need && self.members.values().all(|member| request(member).is_none()) {
            return None;
        }
        let equal_share =
            1.0 / self.members.values().filter(|member| member.is_busy(now)).count().max(1) as f64;
        let own = has_need.then(|| self.own_claim(now, own_need, equal_share));
        let theirs = (self.members.iter()).filter_map(|(&id, member)| {
            self.claim_of(now, id, member, request(member), equal_share)
        });
        let claims = own.into_iter().chain(theirs).collect();
        // What is offered to a dead station is held back, but not by its round trip.
        let silence = silence(self.members.len(), timebase.period);
        let alive = self.members.values().filter(|member| now - member.last_heard < silence);
        let urgency = alive.map(|member| member.urgency(now)).fold(Urgency::None, Ord::max);
        self.scheduler.plan(now, claims, urgency, self.beacons.airtime(), |a, b| {
            self.planning.closeness_db(a, b, &self.members)
        })
    }

    fn own_claim(&self, now: Instant, need: Need, equal_share: f64) -> Claim {
        let has_multicast = self.broadcast.is_backlogged(now);
        let downloads = self.members.values().any(|member| member.downlink.is_backlogged(now));
        let unicast_share = if downloads && !self.planning.plan().is_equal_airtime {
            self.planning.own_share().max(equal_share * MIN_WEIGHT)
        } else {
            equal_share
        };
        let weight = unicast_share
            + if has_multicast { (MULTICAST_SHARES - 1.0) * equal_share } else { 0.0 };
        Claim { is_busy: has_multicast, ..Claim::new(NodeId::AP, need, weight) }
    }

    /// A station that has made no request still gets a short turn if it owes a receipt or a hello.
    fn claim_of(
        &self,
        now: Instant,
        id: NodeId,
        member: &Member,
        request: Option<Need>,
        equal_share: f64,
    ) -> Option<Claim> {
        let stations = self.members.len();
        let timebase = self.transport.timebase();
        let unheard = now - member.last_heard;
        let source = self.transport.outbound.sources.get(id);
        let owes_receipt = source.is_some_and(|source| source.outbox.has_unconfirmed())
            && unheard < timebase.rounds(2.0 * Timebase::RECOVERY);
        // A hello out of turn may keep colliding with a sender that its station cannot hear.
        let is_new = !member.is_confirmed() && member.reported.parent != NodeId::AP;
        let overdue = hello_overdue(stations)..silence(stations, timebase.period);
        let owes_hello = is_new || overdue.contains(&unheard);
        let need = request.or((owes_receipt || owes_hello).then_some(RECEIPT_TURN))?;
        Some(Claim {
            is_busy: member.is_busy(now),
            stage: self.planning.stage(id),
            helpers: self.planning.of(id).map(StationPlan::surest_helpers).unwrap_or_default(),
            notice: member.advice.advance() + member.reported.host_delay.unwrap_or_default(),
            is_colliding: owes_hello && unheard > hello_interval(stations) * 2,
            ..Claim::new(id, need, self.planning.weight(now, id, member, equal_share))
        })
    }
}
