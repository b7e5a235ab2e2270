//! Plans rounds of turns: weighted max-min shares of airtime, back to back.
//!
//! A round is the access point's turn, the helped stations, a beacon, the helpers, and a beacon,
//! unless [`Order`] finds a better place for a turn. So a segment crosses both hops of either
//! direction in one round, and is confirmed before its sender's next turn. Both beacons announce
//! the next round; helpers repeat the first.

use std::collections::BTreeMap;

use tracing::trace;

use super::claim::{Claim, Stage};
use super::guards::Sequence;
use super::order::{Order, Stop};
use super::period::{Period, Urgency};
use super::share::share;
use super::stretch::Stretch;
use super::{AUDIBLE_DB, HOST_JITTER};
use crate::model::NodeId;
use crate::phy::ACCESS_DELAY;
use crate::time::{Airtime, Instant, Span};
use crate::wire::{Schedule, Turn};

/// A turn of the access point's that is this part of a round runs far over on a busy channel.
const LONG_TURN: f64 = 0.15;
/// Rounds end when so many in a row had less than this part of their time asked for.
const LIGHT_ROUNDS: u32 = 6;
const LIGHT_LOAD: f64 = 0.2;
/// Its multiples fall evenly between whole numbers (a Weyl sequence).
const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;

#[derive(Clone, Debug)]
pub struct Round {
    pub start: Instant,
    /// Its offset is for the beacon to fill in.
    pub schedule: Schedule,
    pub beacons: [Instant; 2],
}

#[derive(Debug)]
pub struct Scheduler {
    round_end: Instant,
    period: Period,
    order: Order,
    stretch: Stretch,
    light_rounds: u32,
    /// The part of the time that the last round gave to nodes, with their waits for the channel.
    capacity: f64,
    /// A tick is 4% of a short turn, so rounding is dithered. From 0 to 1.
    dither: f64,
}

impl Scheduler {
    pub fn new() -> Self {
        Self {
            round_end: Instant::LONG_AGO,
            period: Period::new(),
            order: Order::default(),
            stretch: Stretch::new(),
            light_rounds: 0,
            capacity: 0.95,
            dither: 0.0,
        }
    }

    pub fn capacity(&self) -> f64 {
        self.capacity
    }

    pub fn stretch(&self) -> f64 {
        self.stretch.factor()
    }

    /// Takes the lateness of a station's frame beyond that station's least.
    pub fn observe(&mut self, now: Instant, sender: NodeId, lateness: Span, airtime: Airtime) {
        if now < self.round_end {
            self.stretch.observe(now, sender, lateness, airtime);
        }
    }

    /// Plans the next round, unless there is too little to send. `beacon` is a beacon's airtime, and
    /// `closeness` the SNR at which two nodes hear each other.
    pub fn plan(
        &mut self,
        now: Instant,
        mut claims: Vec<Claim>,
        urgency: Urgency,
        beacon: Airtime,
        closeness: impl Fn(NodeId, NodeId) -> f64,
    ) -> Option<Round> {
        let busy = claims.iter().filter(|claim| claim.is_busy && claim.node != NodeId::AP).count();
        // A round is planned before it is stretched, but a host needs its notice in real time.
        for claim in &mut claims {
            claim.notice = claim.notice.scaled(1.0 / self.stretch.factor());
        }
        let period = self.period.next(now, &claims, busy, urgency);
        let wanted: Span = claims.iter().map(|claim| claim.slot(claim.need.airtime)).sum();
        let is_light = busy == 0 && wanted < period.scaled(LIGHT_LOAD);
        self.light_rounds = if is_light { self.light_rounds + 1 } else { 0 };
        if claims.is_empty() || self.light_rounds > LIGHT_ROUNDS {
            self.light_rounds = 0;
            return None;
        }
        let pause = self.stretch.adjust().min(period);
        let stretch = self.stretch.factor();
        // No station transmits for longer than an equal share of the time among the busy ones.
        let max_airtime = period.scaled(stretch / busy.max(1) as f64);
        let beacon = beacon + ACCESS_DELAY;
        let estimate = share(&claims, period - beacon * 2, max_airtime);
        let estimate: BTreeMap<_, _> =
            claims.iter().map(|claim| claim.node).zip(estimate).collect();
        let first_half = self.arrange(&mut claims, &estimate, period, beacon, &closeness);

        let sequence = Sequence { claims: &claims, first_half, airtimes: &estimate, period };
        let silences = sequence.silences(self.stretch.congestion(), &closeness);
        let silence: Span = silences.iter().map(|silence| silence.before + silence.after).sum();
        let budget = period - beacon * 2 - silence;
        self.capacity += (budget.ratio(period) / stretch - self.capacity) / 4.0;
        let airtimes = share(&claims, budget, max_airtime);
        let spare = budget
            - claims.iter().zip(&airtimes).map(|(claim, &airtime)| claim.slot(airtime)).sum();

        let start = (self.round_end + pause).max(now + HOST_JITTER);
        let mut schedule = Schedule {
            offset: 0,
            stretch: (stretch * f64::from(Schedule::UNSTRETCHED)) as u16,
            turns: Vec::new(),
        };
        let mut beacons = [start; 2];
        self.dither = (self.dither + GOLDEN_RATIO).fract();
        let dither = Schedule::TICK.scaled(self.dither - 0.5);
        for (half, range) in [0..first_half, first_half..claims.len()].into_iter().enumerate() {
            for at in range {
                let (claim, airtime) = (&claims[at], airtimes[at]);
                let slot = claim.slot(airtime) + silences[at].after;
                let dither =
                    if claim.is_busy && airtime > Schedule::TICK { dither } else { Span::ZERO };
                push_turns(&mut schedule, NodeId::ANY, silences[at].before, Span::ZERO);
                push_turns(&mut schedule, claim.node, slot, airtime + dither);
            }
            push_turns(&mut schedule, NodeId::ANY, spare / 2, Span::ZERO);
            beacons[half] = start + schedule.period();
            push_turns(&mut schedule, NodeId::AP, beacon, Span::ZERO);
        }
        self.round_end = start + schedule.period();
        for (claim, airtime) in claims.iter().zip(airtimes) {
            let asked_us = claim.need.airtime.as_micros();
            let granted_us = airtime.as_micros();
            trace!(node = claim.node.0, asked_us, granted_us, claim.weight, ?claim.stage, "a turn");
        }
        trace!(
            period_us = schedule.period().as_micros(),
            spare_us = spare.as_micros(),
            stretch,
            "a round"
        );
        Some(Round { start, schedule, beacons })
    }

    /// Puts claims in the order of their turns, and returns how many come before the first beacon.
    fn arrange(
        &mut self,
        claims: &mut [Claim],
        airtimes: &BTreeMap<NodeId, Airtime>,
        period: Span,
        beacon: Span,
        closeness: &impl Fn(NodeId, NodeId) -> f64,
    ) -> usize {
        let own = airtimes.get(&NodeId::AP).copied();
        // Who hears the access point waits until it has finished. Anyone else would collide with it at
        // its helper in every round, so it stays well clear.
        let may_run_over = own.is_some_and(|own| own > period.scaled(LONG_TURN));
        let may_follow = |node| !may_run_over || closeness(node, NodeId::AP) >= AUDIBLE_DB;
        let stations = claims.iter().filter(|claim| claim.node != NodeId::AP).map(|claim| Stop {
            node: claim.node,
            slot: claim.slot(airtimes[&claim.node]),
            stage: claim.stage,
            helpers: claim.helpers,
            // The first half is told of its turns half a round ahead, and the second a whole round.
            may_be_early: claim.notice < period / 2 && may_follow(claim.node),
        });
        let beacon = Stop {
            node: NodeId::AP,
            slot: beacon,
            stage: Stage::Alone,
            helpers: [None; 2],
            may_be_early: true,
        };
        let stops: Vec<_> = stations.chain([beacon]).collect();
        let order = self.order.arrange(&stops, own.unwrap_or_default(), closeness);
        let place = |node| order.iter().position(|&other| other == node);
        claims.sort_by_cached_key(|claim| place(claim.node).filter(|_| claim.node != NodeId::AP));
        place(NodeId::AP).unwrap_or(0) + usize::from(own.is_some())
    }
}

/// A long slot takes several turns.
fn push_turns(schedule: &mut Schedule, node: NodeId, slot: Span, airtime: Airtime) {
    let ticks = |span: Span| span.ratio(Schedule::TICK).round().max(0.0) as usize;
    let mut airtime = ticks(airtime).max(usize::from(airtime > Span::ZERO));
    let mut slot = ticks(slot).max(airtime);
    for left in (1..=slot.div_ceil(u8::MAX.into())).rev() {
        let part = slot.div_ceil(left);
        let part_airtime = airtime.div_ceil(left);
        schedule.turns.push(Turn { node, slot: part as u8, airtime: part_airtime as u8 });
        slot -= part;
        airtime -= part_airtime;
    }
}
