//! When this node may hand its card a frame.
//!
//! In its own grant it sends anything. Outside, it contends, from a token bucket: urgent frames
//! whenever carrier sense can protect them, and all others only in free time and for want of a grant.

use rand::Rng;
use rand::rngs::SmallRng;

use super::clock::Clock;
use super::timetable::{Owner, Timetable, Turn};
use crate::model::NodeId;
use crate::time::{Instant, Span};
use crate::tuning::TUNING;
use crate::wire::{Beacon, Direction, Stamp};

/// The token bucket's depth: a full frame at the slowest rate, and its repeat.
const BURST: Span = Span::from_millis(5);
/// No frame is shorter, so less of a grant than this is of no use.
const SHORTEST_FRAME: Span = Span::from_micros(60);
/// Of contention, until a beacon gives it: many may have joined at once.
const FIRST_SHARE: f64 = 0.02;
/// A free share of this or more says that few contend.
const AMPLE_SHARE: f64 = 0.1;
/// A node begins within this part of a gap, which leaves the rest for its frame.
const LATEST_PLACE: f64 = 0.7;

/// A frame out of turn keeps this far behind a hidden node's grant, and ahead of one. Its own wait
/// and airtime, and the other's overrun, take about that.
const CLEARANCE: (Span, Span) = (Span::from_micros(500), Span::from_micros(700));

/// What may be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// Anything, and this direction's traffic first.
    Grant(Direction),
    /// Anything, by contention.
    Free,
    /// Sparse segments, and the block ACKs of prompt frames.
    Urgent,
    /// The tokens are spent: beacons, hellos and block ACKs only.
    Upkeep,
}

#[derive(Clone, Copy, Debug)]
pub struct Opening {
    pub scope: Scope,
    /// In channel time.
    pub budget: Span,
    /// No segment has gone in it yet. However short it is, one must, or its owner could not ask for more.
    pub is_fresh: bool,
}

/// What a node has to send.
#[derive(Clone, Copy, Debug, Default)]
pub struct Waiting {
    pub sparse: bool,
    pub prompt_ack: bool,
    pub upkeep: bool,
    pub data: bool,
    /// It asks for no time, so a grant that it has holds only a beacon.
    pub is_idle: bool,
}

pub struct Pacer {
    me: NodeId,
    pub clock: Clock,
    timetable: Timetable,
    is_paced: bool,
    /// When the card will have sent all that it has, on a clear channel.
    idle_at: Instant,
    /// The start of the grant last used, and the channel time spent in it.
    grant: (Stamp, Span),
    is_fresh: bool,
    free_share: f64,
    /// When the contention so far is paid for.
    paid_until: Instant,
    /// Where in a gap we begin, so that hidden nodes do not all begin together.
    place: (Stamp, f64),
    last_stamp: Stamp,
    begun: Stamp,
    rng: SmallRng,
}

impl Pacer {
    pub fn new(now: Instant, me: NodeId, clock: Clock, is_paced: bool, rng: SmallRng) -> Self {
        Self {
            me,
            clock,
            timetable: Timetable::default(),
            is_paced,
            idle_at: now,
            grant: Default::default(),
            is_fresh: true,
            free_share: FIRST_SHARE,
            paid_until: now,
            place: Default::default(),
            last_stamp: Stamp::default(),
            begun: clock.time(now),
            rng,
        }
    }

    pub fn learn(&mut self, now: Instant, beacon: &Beacon) {
        let share = beacon.free_share.0.clamp(0.001, 1.0);
        // The bucket keeps its level.
        self.paid_until =
            now + (self.paid_until - now).max(Span::ZERO).scaled(self.free_share / share);
        self.free_share = share;
        self.timetable.learn(self.clock.time(now), &beacon.map, self.me);
    }

    pub fn is_paced(&self) -> bool {
        self.is_paced
    }

    /// Whether the network runs on grants.
    pub fn is_scheduled(&self) -> bool {
        self.is_paced && self.timetable.has_grants()
    }

    /// Whether it does, and there is time to spare for frames out of turn.
    pub fn has_room_out_of_turn(&self) -> bool {
        self.is_scheduled() && self.free_share >= AMPLE_SHARE
    }

    pub fn has_grant(&self) -> bool {
        self.granted() > Span::ZERO
    }

    /// In each superframe.
    pub fn granted(&self) -> Span {
        self.timetable.granted()
    }

    pub fn superframe(&self) -> Span {
        self.timetable.superframe()
    }

    pub fn superframe_start(&mut self, now: Instant) -> Stamp {
        self.timetable.advance(self.clock.time(now));
        self.timetable.superframe_start(self.clock.time(now))
    }

    pub fn jitter(&mut self, most: Span) -> Span {
        most.scaled(self.rng.random())
    }

    /// Our own grant, if it is running.
    pub fn own_direction(&self, now: Instant) -> Option<Direction> {
        match self.timetable.turn(self.clock.time(now)).owner {
            Owner::Node(owner, direction) if owner == self.me => Some(direction),
            _ => None,
        }
    }

    /// The opening in our own grant, or else when to ask again.
    pub fn in_grant(&mut self, now: Instant) -> Result<Opening, Instant> {
        if !self.is_paced {
            return Ok(Opening { scope: Scope::Free, budget: Span::from_secs(1), is_fresh: true });
        }
        let time = self.clock.time(now);
        let Turn { owner, start, end } = self.timetable.turn(time);
        let Some(direction) = self.own_direction(now) else { return Err(self.next_grant(now)) };
        if time < start {
            return Err(self.clock.instant(start));
        }
        debug_assert_eq!(owner, Owner::Node(self.me, direction));
        if self.grant.0 != start {
            (self.grant, self.is_fresh) = ((start, Span::ZERO), true);
        }
        // It is sent at once, so that what other networks take comes out of the stretch at its end.
        let unspent = (end - start).scaled(self.timetable.stretch().recip()) - self.grant.1;
        let budget = unspent.min(end - self.clock.time(now.max(self.idle_at)));
        match self.card_full_until(now) {
            _ if budget < SHORTEST_FRAME => Err(self.next_grant(now)),
            Some(until) => Err(until),
            None => Ok(Opening { scope: Scope::Grant(direction), budget, is_fresh: self.is_fresh }),
        }
    }

    pub fn next_grant(&self, now: Instant) -> Instant {
        let is_ours = |owner| matches!(owner, Owner::Node(node, _) if node == self.me);
        let time = self.clock.time(now);
        self.clock.instant(self.timetable.next_turn(time, is_ours))
    }

    /// When `peer` will have answered, in its next grant, a frame that ends at `sent`. `None` if the
    /// maps do not tell.
    pub fn answer_by(&self, sent: Instant, peer: NodeId) -> Option<Instant> {
        let is_peers = |owner| matches!(owner, Owner::Node(node, _) if node == peer);
        let start = self.timetable.next_turn(self.clock.time(sent) + TUNING.turnaround, is_peers);
        let is_known = is_peers(self.timetable.turn(start).owner);
        // The answer has a turnaround to make, and may be late.
        is_known.then(|| self.clock.instant(start) + TUNING.turnaround * 3)
    }

    fn card_full_until(&self, now: Instant) -> Option<Instant> {
        (self.idle_at - now > TUNING.card_lead).then(|| self.idle_at - TUNING.card_lead / 2)
    }

    /// An opening by contention, or else when to ask again. `hears` says whose frames our card senses.
    pub fn by_contention(
        &mut self,
        now: Instant,
        waiting: Waiting,
        hears: impl Fn(NodeId) -> bool,
    ) -> Result<Opening, Option<Instant>> {
        let time = self.clock.time(now);
        let turn = self.timetable.turn(time);
        let tokens_at = self.tokens_at();
        let has_tokens = tokens_at <= now;

        let is_urgent = waiting.prompt_ack || waiting.sparse && has_tokens;
        // Beacons and hellos have their places in grants too, but must not wait for a map for ever.
        let is_lost = turn.owner == Owner::Unknown
            && time - turn.start.max(self.begun) > (TUNING.map_life * 2).max(self.superframe() * 5);
        let is_ungranted = !self.has_grant()
            || waiting.is_idle && waiting.data
            || is_lost
            || turn.owner == Owner::Nobody;
        let is_needy = is_ungranted && (waiting.upkeep || waiting.data && has_tokens);
        let starved = (waiting.sparse || is_ungranted && waiting.data) && !has_tokens;
        let mut wake = starved.then_some(tokens_at);
        let mut wake_by = |at: Instant| wake = Some(wake.map_or(at, |wake| wake.min(at)));
        if let Some(until) = self.card_full_until(now).filter(|_| is_urgent || is_needy) {
            return Err(Some(until));
        }
        let scope = |scope| if has_tokens { scope } else { Scope::Upkeep };
        if is_needy {
            match self.free_from(turn, is_lost) {
                Some(from) if from <= time => {
                    return Ok(Opening {
                        scope: scope(Scope::Free),
                        budget: (turn.end - time).max(BURST / 8),
                        is_fresh: true,
                    });
                }
                Some(from) => wake_by(self.clock.instant(from)),
                None => {
                    let gap = self.timetable.next_turn(time, |owner| owner == Owner::Contention);
                    wake_by(self.clock.instant(gap).min(now + TUNING.map_life / 2));
                }
            }
        }
        if is_urgent {
            let is_hidden =
                |owner| matches!(owner, Owner::Node(owner, _) if owner != self.me && !hears(owner));
            let (before, after) = CLEARANCE;
            let begin = self.clock.time(now.max(self.idle_at));
            let Some(end) = self.timetable.last_end(begin - before..begin + after, is_hidden)
            else {
                return Ok(Opening {
                    scope: scope(Scope::Urgent),
                    budget: BURST / 4,
                    is_fresh: true,
                });
            };
            wake_by(self.clock.instant(end + before).max(now + SHORTEST_FRAME));
        }
        Err(wake)
    }

    /// From when in this turn a node without a grant may send.
    fn free_from(&mut self, turn: Turn, is_lost: bool) -> Option<Stamp> {
        match turn.owner {
            Owner::Contention => {
                if self.place.0 != turn.start {
                    self.place = (turn.start, self.rng.random_range(0.0..LATEST_PLACE));
                }
                Some(turn.start + (turn.end - turn.start).scaled(self.place.1))
            }
            Owner::Nobody => Some(turn.start),
            Owner::Unknown => is_lost.then_some(turn.start),
            Owner::Node(..) => None,
        }
    }

    /// Pays for a block ACK out of turn, if there are tokens for one.
    pub fn afford(&mut self, now: Instant, channel_time: Span) -> bool {
        let has_tokens = self.tokens_at() <= now;
        if has_tokens {
            self.pay(now, channel_time);
        }
        has_tokens
    }

    fn tokens_at(&self) -> Instant {
        self.paid_until - BURST.scaled(self.free_share.recip())
    }

    fn pay(&mut self, now: Instant, channel_time: Span) {
        self.paid_until = self.paid_until.max(now) + channel_time.scaled(self.free_share.recip());
    }

    pub fn note_segments_sent(&mut self) {
        self.is_fresh = false;
    }

    /// When a frame that is handed over now will have ended.
    pub fn ends_at(&self, now: Instant, channel_time: Span) -> Instant {
        if self.is_paced { self.idle_at.max(now) + channel_time } else { now }
    }

    /// That of a frame which is handed over now: when it is due on the air, with the grant's stretch.
    pub fn next_stamp(&self, now: Instant, scope: Scope) -> Stamp {
        let due = self.clock.time(now.max(self.idle_at));
        let stretched = self.grant.0 + self.grant.1.scaled(self.timetable.stretch());
        let due = if matches!(scope, Scope::Grant(_)) { due.max(stretched) } else { due };
        due.max(self.last_stamp + Span::from_micros(1))
    }

    /// Accounts for a frame, and returns its stamp and whether that is the time of now.
    pub fn note_sent(&mut self, now: Instant, scope: Scope, channel_time: Span) -> (Stamp, bool) {
        self.last_stamp = self.next_stamp(now, scope);
        self.idle_at = self.ends_at(now, channel_time);
        match scope {
            Scope::Grant(_) => self.grant.1 += channel_time,
            Scope::Free | Scope::Urgent if self.is_paced => self.pay(now, channel_time),
            _ => {}
        }
        (self.last_stamp, self.last_stamp - self.clock.time(now) < SHORTEST_FRAME)
    }
}
