//! The turns that have been announced, on the local clock.

use std::collections::VecDeque;

use super::HOST_JITTER;
use crate::model::NodeId;
use crate::phy::FRAME_TIME;
use crate::time::{Airtime, Instant, Span};
use crate::wire::Schedule;

/// Two rounds of the largest network, with room to spare.
const MAX_SLOTS: usize = 600;
/// An announcement for later than this is nonsense.
const HORIZON: Span = Span::from_secs(4);
/// Rounds are taken to go on for this many after the last that was announced.
const UNANNOUNCED_ROUNDS: i64 = 3;
/// Our turn is taken to repeat if it moved by less than this part of its length in the last round.
const MAX_DRIFT: f64 = 0.25;

#[derive(Clone, Copy, Debug)]
pub struct Slot {
    pub node: NodeId,
    pub start: Instant,
    pub end: Instant,
    pub airtime: Airtime,
    /// It is the last announced turn taken again, in case the next announcement is lost.
    is_assumed: bool,
}

#[derive(Debug)]
pub struct Timeline {
    slots: VecDeque<Slot>,
    me: NodeId,
    /// When in the last announced round our turn begins.
    own_offset: Option<Span>,
    round_start: Instant,
    period: Span,
    stretch: f64,
    rounds_until: Instant,
}

impl Timeline {
    pub fn new(me: NodeId) -> Self {
        Self {
            me,
            own_offset: None,
            slots: VecDeque::new(),
            round_start: Instant::LONG_AGO,
            period: Span::ZERO,
            stretch: 1.0,
            rounds_until: Instant::LONG_AGO,
        }
    }

    pub fn has_rounds(&self, now: Instant) -> bool {
        now < self.rounds_until
    }

    /// The length of the last round announced; zero when there are none.
    pub fn period(&self, now: Instant) -> Span {
        if self.has_rounds(now) { self.period } else { Span::ZERO }
    }

    pub fn stretch(&self) -> f64 {
        self.stretch
    }

    pub fn round_start(&self) -> Instant {
        self.round_start
    }

    /// Returns whether the round is new. While our turn keeps its place, it is taken to go on so.
    pub fn announce(&mut self, now: Instant, start: Instant, schedule: &Schedule) -> bool {
        let is_known = self.has_rounds(now) && (start - self.round_start).abs() < HOST_JITTER;
        if is_known || start - now > HORIZON || schedule.period() > HORIZON {
            return false;
        }
        self.slots.retain(|slot| slot.start < start && slot.end > now);
        let mut at = start;
        for turn in &schedule.turns {
            let end = at + schedule.slot(turn);
            let airtime = Schedule::ticks(turn.airtime);
            let continues = |last: &&mut Slot| {
                last.node == turn.node
                    && last.start >= start
                    && last.airtime > Span::ZERO
                    && turn.airtime > 0
            };
            match self.slots.back_mut().filter(continues) {
                Some(last) => (last.end, last.airtime) = (end, last.airtime + airtime),
                None => self.slots.push_back(Slot {
                    node: turn.node,
                    start: at,
                    end,
                    airtime,
                    is_assumed: false,
                }),
            }
            at = end;
        }
        self.slots.drain(..self.slots.len().saturating_sub(MAX_SLOTS));
        let own = self.turns_of(self.me, start - Span::from_micros(1)).next();
        let offset = own.map(|own| own.start - start);
        let drift = offset
            .zip(std::mem::replace(&mut self.own_offset, offset))
            .map(|(new, old)| (new - old).abs() + (at - start - self.period).abs());
        if let Some(own) = own.filter(|own| {
            drift.is_some_and(|drift| drift < (own.end - own.start).scaled(MAX_DRIFT))
        }) {
            let again = |round| Slot {
                start: own.start + (at - start) * round,
                end: own.end + (at - start) * round,
                is_assumed: true,
                ..own
            };
            self.slots.extend((1..UNANNOUNCED_ROUNDS).map(again));
        }
        self.round_start = start;
        self.period = at - start;
        self.stretch = (f64::from(schedule.stretch) / f64::from(Schedule::UNSTRETCHED)).max(1.0);
        self.rounds_until = at + self.period * UNANNOUNCED_ROUNDS;
        true
    }

    /// No round follows those announced.
    pub fn end_rounds(&mut self, now: Instant) {
        self.slots.retain(|slot| !slot.is_assumed);
        self.rounds_until = self.rounds_until.min((self.round_start + self.period).max(now));
    }

    /// Who sends next after our turn that began at `start`.
    pub fn successor(&self, start: Instant) -> Option<NodeId> {
        self.turns(start).map(|slot| slot.node).find(|&node| node != self.me)
    }

    /// The turns of `node` that begin `after` a time.
    pub fn turns_of(&self, node: NodeId, after: Instant) -> impl Iterator<Item = Slot> {
        self.turns(after).filter(move |slot| slot.node == node).copied()
    }

    fn turns(&self, after: Instant) -> impl Iterator<Item = &Slot> {
        let later = self.slots.range(self.slots.partition_point(|slot| slot.start <= after)..);
        later.filter(|slot| slot.airtime > Span::ZERO)
    }

    /// The first time from `from` on at which carrier sense keeps a frame of ours from colliding,
    /// because we hear whoever has the turn. A turn that we do not hear may end a frame late,
    /// and ours may have to wait for a frame.
    pub fn next_audible(&self, from: Instant, hears: impl Fn(NodeId) -> bool) -> Instant {
        let mut at = from;
        let first = self.slots.partition_point(|slot| slot.end + FRAME_TIME <= from);
        for slot in self.slots.range(first..) {
            if slot.start >= at + FRAME_TIME {
                break;
            }
            if slot.node != NodeId::ANY && !hears(slot.node) {
                at = slot.end + FRAME_TIME;
            }
        }
        at
    }
}
