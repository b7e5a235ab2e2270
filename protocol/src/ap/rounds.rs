//! Who claims what of the next round, and what is left for nodes without a turn.

use super::access_point::AccessPoint;
use super::member::Member;
use super::planning::MIN_WEIGHT;
use super::transmit::MULTICAST_SHARES;
use crate::model::NodeId;
use crate::schedule::{Claim, Need, Round, Stage, Urgency, hello_interval, hello_overdue, silence};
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
        let active = self.members.values().filter(|member| now - member.last_news < ACTIVE).count();
        match turns {
            None => FREE_CHANNEL / active.max(1) as f64,
            Some(turns) => (FREE_CHANNEL_IN_ROUNDS / active.saturating_sub(turns).max(1) as f64)
                .min(1.0 / turns as f64),
        }
    }

    pub(super) fn plan_round(&mut self, now: Instant, since: Instant) -> Option<Round> {
        let (tempo, own_need) = (self.transport.tempo(), self.own_need(now));
        let wish = |member: &Member| member.wish.need(now, since, &tempo);
        if own_need.airtime == Airtime::ZERO
            && self.members.values().all(|member| wish(member).is_none())
        {
            return None;
        }
        let has_multicast = self.broadcast.is_backlogged(now);
        let equal_share =
            1.0 / self.members.values().filter(|member| member.is_busy(now)).count().max(1) as f64;
        let downloads = self.members.values().any(|member| member.downlink.is_backlogged(now));
        let unicast_share = if downloads && !self.planning.plan().is_equal_airtime {
            self.planning.own_share().max(equal_share * MIN_WEIGHT)
        } else {
            equal_share
        };
        let weight = unicast_share
            + if has_multicast { (MULTICAST_SHARES - 1.0) * equal_share } else { 0.0 };
        let own = Claim {
            node: NodeId::AP,
            need: own_need,
            weight,
            is_busy: has_multicast,
            stage: Stage::Alone,
            helpers: [None; 2],
            notice: Span::ZERO,
            is_drowned: false,
        };
        let overdue = hello_overdue(self.members.len())..silence(self.members.len(), tempo.period);
        let second_hello = hello_interval(self.members.len()) * 2;
        let claims = self.members.iter().filter_map(|(&id, member)| {
            let owes_receipt = self
                .transport
                .outbound
                .sources
                .get(id)
                .is_some_and(|source| source.outbox.has_unconfirmed())
                && now - member.last_news < tempo.rounds(20.0);
            // A hello out of turn may keep colliding with a sender that its station cannot hear.
            let is_new = !member.is_confirmed() && member.said.parent != NodeId::AP;
            let owes_hello = is_new || overdue.contains(&(now - member.last_news));
            let need = wish(member).or((owes_receipt || owes_hello).then_some(RECEIPT_TURN))?;
            let is_drowned = owes_hello && now - member.last_news > second_hello;
            Some(Claim { is_drowned, ..self.planning.claim(now, id, member, need, equal_share) })
        });
        let claims =
            (own_need.airtime > Airtime::ZERO).then_some(own).into_iter().chain(claims).collect();
        // What is offered to a dead station is held back, but not by its round trip.
        let alive = self.members.values().filter(|member| now - member.last_news < overdue.end);
        let urgency = alive.map(|member| member.urgency(now)).fold(Urgency::None, Ord::max);
        self.scheduler.plan(now, claims, urgency, self.beacons.airtime(), |a, b| {
            self.planning.closeness_db(a, b, &self.members)
        })
    }
}
