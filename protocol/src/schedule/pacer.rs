//! When a node may hand frames to its card, and how much airtime they may take.
//!
//! All airtime is paid from one credit. Turns fill it; for a node without turns it is a token bucket.
//! Express frames do not wait for a turn, only for one whose owner we hear, and may overdraw it.

use std::collections::VecDeque;

use rand::Rng;
use rand::rngs::SmallRng;

use super::HOST_JITTER;
use super::timeline::Timeline;
use super::usage::{Need, Usage};
use crate::model::NodeId;
use crate::phy::{ACCESS_DELAY, FRAME_TIME};
use crate::time::{Airtime, Instant, Span};
use crate::wire::Schedule;

/// Frames are handed over in bursts, up to this far ahead: a queued frame cannot be recalled, but a
/// hiccup of the host must not leave the air idle.
const MAX_AHEAD: Span = Span::from_micros(4500);
const MIN_AHEAD: Span = Span::from_micros(2500);
/// The shortest driver queues hold 16 frames.
const MAX_FRAMES_AHEAD: usize = 12;
/// How far the last frame of a turn may run into the next, which begins with a backoff.
const OVERHANG: Span = Span::from_micros(120);
/// The size of the token bucket.
const BURST: Airtime = Span::from_millis(4);
/// How far express frames may overdraw the credit: a call's repeats at the slowest rate through a
/// long fade. With less, the call would wait for turns just when its link is back.
const MAX_DEBT: Airtime = Span::from_millis(60);
/// From this debt on, express frames are taking more than the node's share, and not just taking it early.
const OVERDRAWN: Airtime = Span::from_millis(10);
/// A node whose bucket would make it wait longer than this asks for turns.
const MAX_WAIT: Span = Span::from_millis(8);
/// The first wait before asking for turns again: a request, a beacon, and two slow hosts.
const REQUEST_BACKOFF: Span = Span::from_millis(12);
/// During rounds, a frame out of turn is this short, and waits no longer than this for a turn whose
/// owner we hear.
const OUT_OF_TURN: Airtime = Span::from_micros(500);
const MAX_AUDIBLE_WAIT: Span = Span::from_millis(25);

/// The most pressing thing that a node has to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Waiting {
    Express,
    Other,
}

/// Permission to send one frame.
#[derive(Clone, Copy, Debug)]
pub struct Grant {
    /// When it should go on the air.
    pub start: Instant,
    pub airtime: Airtime,
    pub is_turn: bool,
    pub express_only: bool,
    /// There are no rounds, so the channel has time to spare for a surer rate.
    pub is_ample: bool,
}

/// What the card is believed to hold.
#[derive(Debug, Default)]
struct Card {
    /// When it has sent everything, on an empty channel.
    idle_at: Instant,
    /// When each frame will have gone, on a channel as busy as the stretch says.
    ends: VecDeque<Instant>,
    refill_at: Instant,
}

#[derive(Debug)]
pub struct Pacer {
    enabled: bool,
    me: NodeId,
    timeline: Timeline,
    /// The last announced round has a turn for us.
    is_scheduled: bool,
    /// The scheduled start of our latest turn, and when it ends.
    turn: std::ops::Range<Instant>,
    credit: Airtime,
    credit_at: Instant,
    /// How much further this turn may run over, since the last ones ended before their credit did.
    overdue: Span,
    free_share: f64,
    card: Card,
    usage: Usage,
    request_at: Instant,
    requests: u32,
    rng: SmallRng,
}

impl Card {
    fn push(&mut self, now: Instant, channel_time: Span, stretch: f64) {
        while self.ends.pop_front_if(|end| *end <= now).is_some() {}
        self.idle_at = self.idle_at.max(now) + channel_time;
        let end = self.drained_at(now) + channel_time.scaled(stretch);
        self.ends.push_back(end);
        if end - now > MAX_AHEAD {
            self.refill_at = end - MIN_AHEAD;
        }
        if self.ends.len() >= MAX_FRAMES_AHEAD {
            self.refill_at =
                self.refill_at.max(self.ends[self.ends.len() - MAX_FRAMES_AHEAD * 2 / 3]);
        }
    }

    fn drained_at(&self, now: Instant) -> Instant {
        self.ends.back().map_or(now, |&end| end.max(now))
    }
}

impl Pacer {
    /// A pacer that is not `enabled` lets everything go at once.
    pub fn new(me: NodeId, enabled: bool, now: Instant, rng: SmallRng) -> Self {
        Self {
            enabled,
            me,
            timeline: Timeline::new(me),
            is_scheduled: false,
            turn: Instant::LONG_AGO..Instant::LONG_AGO,
            credit: BURST,
            credit_at: now,
            overdue: Span::ZERO,
            free_share: 0.05,
            card: Card { idle_at: now, refill_at: now, ..Card::default() },
            usage: Usage::default(),
            request_at: now,
            requests: 0,
            rng,
        }
    }

    /// The length of a round; zero when there are none.
    pub fn period(&self, now: Instant) -> Span {
        self.timeline.period(now)
    }

    pub fn is_overdrawn(&self) -> bool {
        self.credit < Span::ZERO - OVERDRAWN
    }

    pub fn channel_factor(&self) -> f64 {
        self.usage.channel_factor()
    }

    pub fn has_turns(&self, now: Instant) -> bool {
        now < self.turn.end
            || self.next_turn().is_some()
            || self.is_scheduled && self.timeline.has_rounds(now)
    }

    /// The start of the turn that is under way.
    pub fn current_turn(&mut self, now: Instant) -> Option<Instant> {
        self.advance(now);
        (now < self.turn.end).then_some(self.turn.start)
    }

    pub fn next_turn(&self) -> Option<Instant> {
        self.timeline.turns_of(self.me, self.turn.start).next().map(|slot| slot.start)
    }

    /// Whether we have a turn before the last announced round begins.
    pub fn has_turn_before_round(&self, now: Instant) -> bool {
        now < self.turn.end
            || self.next_turn().is_some_and(|start| start < self.timeline.round_start())
    }

    /// Takes from a beacon the next round, which begins at `start`, and the part of the time
    /// that a node without turns may use. Returns whether the round is new.
    pub fn announce(
        &mut self,
        now: Instant,
        round: Option<(Instant, &Schedule)>,
        free_share: f64,
    ) -> bool {
        self.advance(now);
        self.free_share = free_share.max(0.002);
        let Some((start, schedule)) = round else {
            self.timeline.end_rounds(now);
            self.is_scheduled = false;
            return false;
        };
        self.is_scheduled =
            schedule.turns.iter().any(|turn| turn.node == self.me && turn.airtime > 0);
        if self.is_scheduled {
            self.requests = 0;
            self.request_at = now;
        }
        self.timeline.announce(now, start, schedule)
    }

    fn advance(&mut self, now: Instant) {
        while let Some(slot) = { self.timeline.turns_of(self.me, self.turn.start).next() }
            .filter(|slot| slot.start <= now)
        {
            self.usage.close_round();
            // Frames do not divide a turn evenly, so it passes up to a frame on to the next.
            let carried = self.credit.min(FRAME_TIME);
            self.overdue = carried.max(Span::ZERO) / 2;
            self.credit = carried + slot.airtime;
            // A prompt host still takes its whole turn.
            let late = now - slot.start;
            self.turn = slot.start..slot.end + if late < HOST_JITTER { late } else { Span::ZERO };
        }
        let earned = (now - self.credit_at).min(Span::from_secs(10)).scaled(self.free_share);
        if self.has_turns(now) {
            self.credit_at = now;
        } else if earned > Span::ZERO {
            self.credit = (self.credit + earned).min(BURST);
            self.credit_at = now;
        }
    }

    /// When a frame handed over now should go on the air.
    pub fn start(&self, now: Instant) -> Instant {
        if self.enabled { now.max(self.card.idle_at) } else { now }
    }

    /// A grant to send now, or the time to ask again. `hears` says whose frames our card senses.
    pub fn access(
        &mut self,
        now: Instant,
        waiting: Waiting,
        hears: impl Fn(NodeId) -> bool,
    ) -> Result<Grant, Instant> {
        let free = Grant {
            start: self.start(now),
            airtime: Span::from_secs(1),
            is_turn: false,
            express_only: false,
            is_ample: self.enabled && !self.timeline.has_rounds(now),
        };
        if !self.enabled {
            return Ok(free);
        }
        self.advance(now);
        let is_express = waiting == Waiting::Express;
        let left =
            (self.turn.end - self.card.drained_at(now)).scaled(1.0 / self.timeline.stretch());
        if left > Span::ZERO && now >= self.card.refill_at {
            // A node that cannot hear us would not wait for us to finish.
            let is_heard = self.timeline.successor(self.turn.start).is_none_or(&hears);
            let overdue = if is_heard { self.overdue } else { Span::ZERO };
            let airtime = self.credit.min(left - ACCESS_DELAY + overdue) + OVERHANG;
            return Ok(Grant { airtime, is_turn: true, ..free });
        }
        let has_turns = self.has_turns(now);
        let next_turn = self.next_turn().unwrap_or(now + self.period(now).max(HOST_JITTER));
        if has_turns && (!is_express || self.credit < Span::ZERO - MAX_DEBT) {
            return Err(if left > Span::ZERO { self.card.refill_at } else { next_turn });
        }
        let mut at = self.affordable_at(now, waiting);
        let has_rounds = self.timeline.has_rounds(now);
        if has_rounds {
            at = self.out_of_turn_at(at, hears);
        }
        if at > now {
            return Err(at.min(next_turn));
        }
        let airtime = if has_rounds { OUT_OF_TURN } else { free.airtime };
        Ok(Grant {
            airtime,
            express_only: is_express && (has_rounds || self.credit < Span::ZERO),
            ..free
        })
    }

    /// When the credit allows a frame out of turn.
    fn affordable_at(&self, now: Instant, waiting: Waiting) -> Instant {
        if waiting == Waiting::Express {
            return now + self.wait_for(Span::ZERO - MAX_DEBT);
        }
        // After too long a wait, one frame goes on credit to ask for turns.
        let wait = Some(self.wait_for(Span::ZERO)).filter(|&wait| wait <= MAX_WAIT);
        (now + wait.unwrap_or_default()).max(self.request_at).max(self.card.refill_at)
    }

    /// The first time `from` then on at which a frame in another's turn is likely to get through.
    fn out_of_turn_at(&self, from: Instant, hears: impl Fn(NodeId) -> bool) -> Instant {
        let is_audible = |node| node == self.me || hears(node);
        let audible = self.timeline.next_audible(from, is_audible);
        if audible - from < MAX_AUDIBLE_WAIT {
            return audible;
        }
        // Whoever we send to hears the access point, so a frame in its turn is sure to collide.
        self.timeline.next_audible(from, |node| node != NodeId::AP || is_audible(node))
    }

    /// Nothing more fits this turn. Returns when to ask again.
    pub fn end_turn(&mut self, now: Instant) -> Instant {
        let was_turn = now < self.turn.end;
        self.turn.end = self.turn.end.min(now);
        if was_turn { now } else { now + HOST_JITTER }
    }

    /// How long until the bucket holds `needed`.
    fn wait_for(&self, needed: Airtime) -> Span {
        (needed - self.credit).max(Span::ZERO).scaled(1.0 / self.free_share)
    }

    /// What to ask of each round, with `backlog` to send. Outside rounds, nothing while the bucket will do.
    pub fn need(&mut self, now: Instant, backlog: Airtime, is_backlogged: bool) -> Need {
        if !self.enabled || !self.timeline.has_rounds(now) && self.wait_for(backlog) <= MAX_WAIT {
            return Need::default();
        }
        // What this turn will still carry is no backlog, and a debt is.
        let paid = if now < self.turn.end { self.credit } else { self.credit.min(Span::ZERO) };
        let need = self.usage.need((backlog - paid).max(Span::ZERO), is_backlogged);
        if need.airtime < Schedule::TICK {
            Need { airtime: Schedule::TICK, frames: 1.0 }
        } else {
            need
        }
    }

    /// A frame has asked for turns. Backing off keeps many stations that start at once from making
    /// their requests collide.
    pub fn note_request(&mut self, now: Instant) {
        if !self.has_turns(now) {
            let backoff = REQUEST_BACKOFF * (1 << self.requests.min(4)) + self.period(now);
            self.request_at = now + backoff.scaled(self.rng.random_range(0.5..1.5));
            self.requests += 1;
        }
    }

    /// Accounts for a frame, whether or not it had a grant.
    pub fn charge(&mut self, now: Instant, airtime: Airtime) {
        if !self.enabled {
            return;
        }
        self.advance(now);
        self.occupy(now, airtime);
        if self.timeline.has_rounds(now) {
            self.usage.add(airtime);
        } else {
            self.usage = Usage::default();
            self.requests *= u32::from(self.credit < Span::ZERO);
        }
        let cost = if self.has_turns(now) { airtime } else { airtime + ACCESS_DELAY };
        self.credit = (self.credit - cost).max(Span::ZERO - MAX_DEBT * 2);
    }

    /// Notes a frame in the card that has a slot of its own.
    pub fn occupy(&mut self, now: Instant, airtime: Airtime) {
        let stretch = if self.timeline.has_rounds(now) { self.timeline.stretch() } else { 1.0 };
        self.card.push(now, airtime + ACCESS_DELAY, stretch);
    }
}
