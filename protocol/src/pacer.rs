//! When a node may hand frames to its card, and how much airtime they may take.
//!
//! Cards contend with a fixed, small window, so only one or two may hold frames at once. A node with
//! much to send gets turns from the access point. One with little sends at once, from an allowance.

use std::collections::VecDeque;

use rand::Rng;

use crate::link::curve::ACCESS_DELAY;
use crate::model::NodeId;
use crate::rate::Rate;
use crate::time::{Airtime, Instant, Span};
use crate::wire::Schedule;

/// Frames are handed over this far ahead, in bursts: a queued frame cannot be recalled, but a
/// hiccup of the host must not leave the air idle.
const MOST_AHEAD: Span = Span::from_millis(6);
const LEAST_AHEAD: Span = Span::from_millis(3);
/// Unspent airtime that a turn passes on to the next, since frames do not divide it evenly.
const CARRY: Airtime = Span::from_millis(3);
/// Less credit than this waits for the next turn.
const SHORT_FRAME: Airtime = Span::from_micros(400);
const MOST_DEBT: Airtime = Span::from_millis(-40);
/// A host that wakes this late still takes its turn.
const GRACE: Span = Span::from_millis(3);
/// A lost beacon is bridged by taking the last turn again, this many times.
const REPEATS: i64 = 2;
/// Channel time that a node without a turn may take at once.
const BURST: Span = Span::from_millis(4);
/// A node whose allowance would make it wait longer than this asks for turns.
const PATIENCE: Span = Span::from_millis(8);
const REQUEST_BACKOFF: Span = Span::from_millis(12);

#[derive(Clone, Copy, Debug)]
struct Slot {
    start: Instant,
    end: Instant,
    airtime: Airtime,
    opens_round: bool,
    /// Assumed from the last schedule, in case the next is lost.
    repeated: bool,
}

#[derive(Debug)]
pub struct Pacer {
    enabled: bool,
    /// When the card should have sent everything handed to it.
    idle_at: Instant,
    refill_at: Instant,

    upcoming: VecDeque<Slot>,
    current: Option<Slot>,
    credit: Airtime,
    last_frame: Airtime,
    /// In the last round and in this one.
    spent: [Airtime; 2],
    period: Span,

    allowance: Span,
    allowance_at: Instant,
    free_share: f64,
    request_at: Instant,
    requests: u32,
    /// Channel time for each unit of airtime, as two running sums.
    usage: (f64, f64),
}

impl Pacer {
    pub fn new(enabled: bool, now: Instant) -> Self {
        Self {
            enabled,
            idle_at: now,
            refill_at: now,
            upcoming: VecDeque::new(),
            current: None,
            credit: Span::ZERO,
            last_frame: Span::ZERO,
            spent: [Span::ZERO; 2],
            period: Span::ZERO,
            allowance: BURST,
            allowance_at: now,
            free_share: 0.05,
            request_at: now,
            requests: 0,
            usage: (1.2, 1.0),
        }
    }

    /// The length of the current round; zero when nobody has turns.
    pub fn period(&self) -> Span {
        self.period
    }

    pub fn channel_factor(&self) -> f64 {
        self.usage.0 / self.usage.1
    }

    pub fn has_turns(&self, now: Instant) -> bool {
        !self.upcoming.is_empty() || self.current.is_some_and(|slot| now < slot.end)
    }

    /// Takes a beacon that was made at `made`.
    pub fn handle_beacon(
        &mut self,
        now: Instant,
        me: NodeId,
        made: Instant,
        free_share: f64,
        schedule: Option<&Schedule>,
    ) {
        self.advance(now);
        self.free_share = free_share.max(0.002);
        self.period = schedule.map_or(Span::ZERO, Schedule::period);
        let round_start =
            made + schedule.map_or(Span::ZERO, |schedule| Schedule::ticks(schedule.offset));
        self.upcoming.retain(|slot| !slot.repeated && slot.start < round_start);
        let Some(schedule) = schedule else { return };
        // A turn taken on trust before a late beacon is not taken again.
        let taken = self
            .current
            .is_some_and(|slot| slot.repeated && slot.start > round_start - self.period / 4);
        for round in 0..=REPEATS {
            let (mut start, mut opens_round) = (round_start + self.period * round, true);
            for turn in &schedule.turns {
                let (end, airtime) = (start + schedule.slot(turn), Schedule::ticks(turn.airtime));
                if turn.node == me && turn.airtime > 0 && !(taken && start <= now) {
                    self.upcoming.push_back(Slot {
                        start,
                        end,
                        airtime,
                        opens_round,
                        repeated: round > 0,
                    });
                    (opens_round, self.requests, self.request_at) = (false, 0, now);
                }
                start = end;
            }
        }
    }

    fn advance(&mut self, now: Instant) {
        while let Some(slot) = self.upcoming.pop_front_if(|slot| slot.start <= now) {
            self.credit = self.credit.min(CARRY) + slot.airtime;
            self.current = Some(slot);
            if slot.opens_round {
                self.spent = [self.spent[1], Span::ZERO];
            }
        }
        let earned = (now - self.allowance_at).min(Span::from_secs(10)).scaled(self.free_share);
        if earned > Span::ZERO {
            (self.allowance, self.allowance_at) = ((self.allowance + earned).min(BURST), now);
        }
    }

    /// The earliest time from `now` on at which a frame may be handed over.
    pub fn next_chance(&mut self, now: Instant) -> Instant {
        if !self.enabled {
            return now;
        }
        self.advance(now);
        if let Some(slot) = self.current.filter(|slot| now < slot.end + GRACE) {
            let worth_a_frame = (self.last_frame / 2).min(SHORT_FRAME);
            // What the turn had no data for is gone: it must not spill into the next node's.
            if now > self.idle_at.max(slot.start) + GRACE {
                self.credit = self.credit.min(worth_a_frame.max(slot.end - now));
            }
            if self.credit > worth_a_frame {
                return self.refill_at.max(now);
            }
        }
        if self.has_turns(now) {
            return self
                .upcoming
                .front()
                .map(|slot| slot.start)
                .or(self.current.map(|slot| slot.end))
                .unwrap_or(now);
        }
        let wait = self.wait_for(Span::ZERO);
        // After too long a wait, one frame goes on credit to ask for turns.
        (if wait > PATIENCE { now } else { now + wait }).max(self.request_at).max(self.refill_at)
    }

    /// How long until the allowance covers `needed`.
    fn wait_for(&self, needed: Span) -> Span {
        (needed - self.allowance).max(Span::ZERO).scaled(1.0 / self.free_share)
    }

    /// The longest frame at `rate` that does not run far into the next node's turn.
    pub fn longest_frame(&self, now: Instant, rate: Rate) -> usize {
        if !self.enabled || !self.has_turns(now) {
            return usize::MAX;
        }
        ((self.credit + SHORT_FRAME / 2).as_micros().max(0) as f64 * rate.mbps() / 8.0) as usize
    }

    /// When a frame handed over now should go on the air.
    pub fn start(&self, now: Instant) -> Instant {
        if self.enabled { now.max(self.idle_at) } else { now }
    }

    /// The airtime to ask of the next round, with `backlog` still to send. Zero asks for no turn.
    pub fn demand(&self, now: Instant, backlog: Airtime) -> Airtime {
        let least = Schedule::TICK;
        if !self.enabled {
            Span::ZERO
        } else if self.has_turns(now) {
            let usual = self.spent[0].max(self.spent[1]);
            let light =
                usual.scaled(2.0 * self.channel_factor()) < self.period.scaled(self.free_share);
            if light && backlog == Span::ZERO { Span::ZERO } else { (usual + backlog).max(least) }
        } else if self.wait_for(backlog) > PATIENCE {
            backlog.max(least)
        } else {
            Span::ZERO
        }
    }

    /// Sends nothing before `until`, unless a turn comes first.
    pub fn await_turn(&mut self, until: Instant) {
        self.request_at = until;
    }

    /// A frame has asked for `demand`. Backing off keeps many stations that start at once from
    /// drowning their requests.
    pub fn requested(&mut self, now: Instant, demand: Airtime, rng: &mut impl Rng) {
        if demand == Span::ZERO {
            self.requests = 0;
        } else if !self.has_turns(now) {
            let backoff = REQUEST_BACKOFF.max(self.period)
                + REQUEST_BACKOFF * ((1 << self.requests.min(4)) - 1);
            self.request_at = now + backoff.scaled(rng.random_range(0.5..1.5));
            self.requests = self.requests.wrapping_add(1);
        }
    }

    /// Whether a request was lost, so that the next should go in a short, slow frame. Every third
    /// still carries data, whose fate shows whether the link works at all.
    pub fn must_ask_again(&self) -> bool {
        !self.requests.is_multiple_of(3)
    }

    /// Accounts for a frame, whether or not it waited for its chance.
    pub fn charge(&mut self, now: Instant, airtime: Airtime) {
        if !self.enabled {
            return;
        }
        self.advance(now);
        let channel = airtime + ACCESS_DELAY;
        self.idle_at = self.start(now) + channel;
        if self.idle_at - now > MOST_AHEAD {
            self.refill_at = self.idle_at - LEAST_AHEAD;
        }
        if self.has_turns(now) || self.current.is_some_and(|slot| now < slot.end + GRACE) {
            self.credit = (self.credit - airtime).max(MOST_DEBT);
            self.spent[1] += airtime;
            self.last_frame = airtime;
            let keep = 1.0 - airtime.ratio(Span::from_millis(30)).min(0.5);
            self.usage = (
                keep * self.usage.0 + channel.as_micros() as f64,
                keep * self.usage.1 + airtime.as_micros() as f64,
            );
        } else {
            self.allowance = (self.allowance - channel).max(Span::ZERO - BURST);
            self.spent = [Span::ZERO; 2];
        }
    }
}
