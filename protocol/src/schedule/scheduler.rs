//! Plans rounds of turns: weighted max-min shares of airtime, back to back.
//!
//! A round is the access point's turn, the helped stations, a beacon, the helpers, and a beacon.
//! So a segment crosses both hops of either direction in one round, and is confirmed before its
//! sender's next turn. Both beacons announce the next round; helpers repeat the first.

use std::collections::BTreeMap;

use tracing::trace;

use super::claim::{Claim, Stage};
use super::order::tour;
use super::period::{Period, Urgency};
use super::stretch::Stretch;
use crate::model::NodeId;
use crate::phy::ACCESS_DELAY;
use crate::time::{Airtime, Instant, Span};
use crate::wire::{Schedule, Turn};

/// Between nodes that cannot hear each other, for their backoffs and their hosts' jitter.
const GUARD: Span = Span::from_micros(240);
/// Several short turns within one host's jitter would contend with each other. The shortest slot
/// grows from the first value to the second as frames get late.
const MIN_SLOT: Span = Span::from_micros(330);
const MAX_MIN_SLOT: Span = Span::from_micros(810);
/// For a station to take in a beacon that starts the rounds.
const REACTION: Span = Span::from_millis(2);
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
        let period = self.period.next(now, &claims, busy, urgency);
        let wanted: Span = claims.iter().map(|claim| slot(claim, claim.need.airtime)).sum();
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
        let first_half = arrange(&mut claims, &estimate, period, &closeness);

        let next = |at: usize| {
            claims
                .get(at + 1)
                .filter(|_| at + 1 != first_half)
                .map_or(NodeId::AP, |claim| claim.node)
        };
        let is_heard = |at: usize| closeness(claims[at].node, next(at)) >= super::AUDIBLE_DB;
        let min_slot = MIN_SLOT + (MAX_MIN_SLOT - MIN_SLOT).scaled(self.stretch.unrest());
        let guard = |at: usize| {
            let padding = min_slot - slot(&claims[at], estimate[&claims[at].node]);
            padding.max(if is_heard(at) { Span::ZERO } else { GUARD })
        };
        let guards: Vec<_> = (0..claims.len()).map(guard).collect();
        let budget = period - beacon * 2 - guards.iter().copied().sum();
        self.capacity += (budget.ratio(period) / stretch - self.capacity) / 4.0;
        let airtimes = share(&claims, budget, max_airtime);
        let spare = budget
            - claims.iter().zip(&airtimes).map(|(claim, &airtime)| slot(claim, airtime)).sum();

        let start = (self.round_end + pause).max(now + REACTION);
        let mut schedule =
            Schedule { offset: 0, stretch: (stretch * 1024.0) as u16, turns: Vec::new() };
        let mut beacons = [start; 2];
        self.dither = (self.dither + GOLDEN_RATIO).fract();
        let dither = Schedule::TICK.scaled(self.dither - 0.5);
        for (half, range) in [0..first_half, first_half..claims.len()].into_iter().enumerate() {
            for at in range {
                let (claim, airtime) = (&claims[at], airtimes[at]);
                let slot = slot(claim, airtime) + guards[at];
                let dither =
                    if claim.is_busy && airtime > Schedule::TICK { dither } else { Span::ZERO };
                push_turns(&mut schedule, claim.node, slot, airtime + dither);
            }
            push_turns(&mut schedule, NodeId::ANY, spare / 2, Span::ZERO);
            beacons[half] = start + schedule.period();
            push_turns(&mut schedule, NodeId::AP, beacon, Span::ZERO);
        }
        self.round_end = start + schedule.period();
        for (claim, airtime) in claims.iter().zip(airtimes) {
            let (asked_us, granted_us) = (claim.need.airtime.as_micros(), airtime.as_micros());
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
}

fn slot(claim: &Claim, airtime: Airtime) -> Span {
    airtime.scaled(claim.need.channel_factor())
}

/// Each claim's airtime, by water-filling. What nobody asks for is shared too, in case it is needed.
fn share(claims: &[Claim], budget: Span, max_airtime: Airtime) -> Vec<Airtime> {
    let limit = |claim: &Claim| if claim.node == NodeId::AP { budget } else { max_airtime };
    let fill = |airtime: &dyn Fn(&Claim, f64) -> Airtime, max_level: f64| {
        let (mut low, mut high) = (0.0, max_level);
        for _ in 0..24 {
            let level = (low + high) / 2.0;
            let used: Span = claims.iter().map(|claim| slot(claim, airtime(claim, level))).sum();
            *(if used > budget { &mut high } else { &mut low }) = level;
        }
        claims.iter().map(|claim| airtime(claim, low)).collect()
    };
    let asked = |claim: &Claim| claim.need.airtime.min(limit(claim));
    if claims.iter().map(|claim| slot(claim, asked(claim))).sum::<Span>() > budget {
        let least_weight = claims.iter().map(|claim| claim.weight).fold(1.0, f64::min);
        fill(
            &|claim, level| budget.scaled(level * claim.weight).min(asked(claim)),
            1.0 / least_weight,
        )
    } else {
        fill(&|claim, level| claim.need.airtime.scaled(1.0 + level).min(limit(claim)), 8.0)
    }
}

/// Puts claims in the order of their turns, and returns how many come before the first beacon.
fn arrange(
    claims: &mut Vec<Claim>,
    airtimes: &BTreeMap<NodeId, Airtime>,
    period: Span,
    closeness: &impl Fn(NodeId, NodeId) -> f64,
) -> usize {
    let (mut halves, mut first_time) = ([Vec::new(), Vec::new()], Span::ZERO);
    let mut timed: Vec<_> = claims.iter().map(|claim| (*claim, airtimes[&claim.node])).collect();
    timed.sort_by_key(|(claim, _)| (claim.node != NodeId::AP, claim.stage));
    // Who hears the access point waits until it has finished. Anyone else would be drowned at its
    // helper in every round, so it stays well clear.
    let may_run_over = airtimes.get(&NodeId::AP).is_some_and(|&own| own > period.scaled(LONG_TURN));
    let may_follow = |node| !may_run_over || closeness(node, NodeId::AP) >= super::AUDIBLE_DB;
    for (claim, airtime) in timed {
        // The first half is told of its turns half a round ahead, and the second a whole round.
        let is_first = claim.node == NodeId::AP
            || claim.notice < period / 2
                && may_follow(claim.node)
                && match claim.stage {
                    Stage::Helped => true,
                    Stage::Alone => first_time + airtime < period / 2,
                    Stage::Helper => false,
                };
        first_time += if is_first { airtime } else { Span::ZERO };
        halves[usize::from(!is_first)].push(claim);
    }
    for half in &mut halves {
        let after_ap = usize::from(half.first().is_some_and(|claim| claim.node == NodeId::AP));
        tour(&mut half[after_ap..], NodeId::AP, |claim| claim.node, closeness);
    }
    *claims = halves.concat();
    halves[0].len()
}

/// A long slot takes several turns.
fn push_turns(schedule: &mut Schedule, node: NodeId, slot: Span, airtime: Airtime) {
    let ticks = |span: Span| span.ratio(Schedule::TICK).round().max(0.0) as usize;
    let airtime = ticks(airtime).max(usize::from(airtime > Span::ZERO));
    let (mut slot, mut airtime) = (ticks(slot).max(airtime), airtime);
    for left in (1..=slot.div_ceil(u8::MAX.into())).rev() {
        let (part, part_airtime) = (slot.div_ceil(left), airtime.div_ceil(left));
        schedule.turns.push(Turn { node, slot: part as u8, airtime: part_airtime as u8 });
        (slot, airtime) = (slot - part, airtime - part_airtime);
    }
}
