//! Rounds of turns: equal airtime for all who want it, back to back, with the next beacon inside.
//!
//! Nobody can see into the cards' queues, but frames say when they were due. If they come late,
//! slots are stretched; that also makes room for other networks and for nodes without turns.

use std::collections::VecDeque;

use crate::link::curve::ACCESS_DELAY;
use crate::model::NodeId;
use crate::time::{Airtime, Instant, Span};
use crate::wire::{Schedule, Turn};

/// Each change of turns risks a collision, and each round adds delay. A round has this much airtime,
/// or more to keep shares efficient, until it gets long.
const ROUND: Airtime = Span::from_millis(24);
const LONG_ROUND: Airtime = Span::from_millis(130);
const EFFICIENT_SHARE: Airtime = Span::from_micros(3600);
const LEAST_SHARE: Airtime = Span::from_micros(2400);
const MOST_SHARE: Airtime = Span::from_millis(9);
const SHORTEST_ROUND: Span = Span::from_millis(5);
/// A little lateness means that the next frame is waiting when the air falls idle.
const WANTED_LATENESS: Span = Span::from_micros(1150);
/// A frame without a turn waits behind long frames even when all is well.
const INTRUDER_WAIT: Span = Span::from_millis(2);
const LEAST_SAMPLES: usize = 5;
const MOST_SAMPLES: usize = 1024;
/// Never under one: stations that cannot hear each other overlap without ever being late.
const STRETCH: std::ops::RangeInclusive<f64> = 1.0..=4.0;
/// More than this is kept only while nearly every frame is late. A busy host makes many late, and
/// longer slots do nothing for that.
const SLIGHT_STRETCH: f64 = 1.15;
/// For a station to take in a beacon, and for a helper to repeat it.
const REACTION: Span = Span::from_micros(600);
const REPEAT: Span = Span::from_micros(2500);
/// A turn is not split to leave a part shorter than this.
const LEAST_PART: Span = Span::from_millis(2);
/// The channel time that all nodes without turns may use together: outside rounds, and during them.
const FREE_CHANNEL: [f64; 2] = [0.7, 0.25];
/// How long a node counts as one of those.
const ACTIVE: Span = Span::from_millis(60);

/// One node's wish for the next round.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub node: NodeId,
    pub demand: Airtime,
    /// How many shares the node may have.
    pub shares: f64,
    /// Channel time for each unit of its airtime.
    pub channel: f64,
}

pub struct Round {
    pub schedule: Schedule,
    pub next_beacon: Instant,
}

/// The least time that a station's frames take from being due to being received.
#[derive(Clone, Copy, Debug, Default)]
pub struct Delay(Option<(Instant, Span)>);

#[derive(Clone, Copy, Debug)]
struct Part {
    node: NodeId,
    slot: Span,
    airtime: Airtime,
}

pub struct Scheduler {
    round_end: Instant,
    stretch: f64,
    /// Of frames from stations without turns, and with.
    lateness: [Vec<Span>; 2],
    /// The channel time that stations without turns have taken from this round.
    intrusions: Span,
    /// Stations' clocks run this far behind, because they are set by frames.
    pub lag: Span,
    /// The channel's part that a backlogged station gets as airtime; `None` outside rounds.
    airtime_share: Option<f64>,
    last_sent: [Instant; 256],
}

impl Scheduler {
    pub fn new() -> Self {
        Self {
            round_end: Instant::LONG_AGO,
            stretch: 1.0,
            lateness: Default::default(),
            intrusions: Span::ZERO,
            lag: Span::ZERO,
            airtime_share: None,
            last_sent: [Instant::LONG_AGO; 256],
        }
    }

    pub fn note_sender(&mut self, node: NodeId, now: Instant) {
        self.last_sent[usize::from(node.0)] = now;
    }

    /// Takes the time from when a frame should have ended to when it was received.
    pub fn observe(
        &mut self,
        least: &mut Delay,
        now: Instant,
        delay: Span,
        airtime: Airtime,
        in_turn: bool,
    ) {
        // The least delay creeps up, so that it follows a host that has become slower.
        let floor = least.0.map_or(delay, |(seen, least)| delay.min(least + (now - seen) / 4000));
        if least.0.is_none_or(|(_, least)| floor != least) {
            least.0 = Some((now, floor));
        }
        self.lag += ((floor / 2).clamp(Span::ZERO, Schedule::ticks(u8::MAX)) - self.lag) / 16;
        if self.airtime_share.is_none() {
            return;
        }
        if !in_turn {
            self.intrusions += airtime + ACCESS_DELAY;
        }
        let samples = &mut self.lateness[usize::from(in_turn)];
        if samples.len() < MOST_SAMPLES {
            samples.push(delay - floor - if in_turn { Span::ZERO } else { INTRUDER_WAIT });
        }
    }

    /// The channel time that each node without a turn may use. It is never more than a turn gives.
    pub fn free_share(&self, now: Instant, with_turns: usize) -> f64 {
        let active = self.last_sent.iter().filter(|&&sent| now - sent < ACTIVE).count();
        let each = FREE_CHANNEL[usize::from(self.airtime_share.is_some())]
            / active.saturating_sub(with_turns).max(1) as f64;
        each.min(self.airtime_share.unwrap_or(1.0))
    }

    /// Follows the lateness of the last round, and returns the pause that lets the queues drain.
    fn correct(&mut self, period: Span) -> Span {
        let intrusions = std::mem::take(&mut self.intrusions);
        // Frames without turns are all that there is to go by when only the access point sends.
        let in_turn = !self.lateness[1].is_empty();
        let samples = &mut self.lateness[usize::from(in_turn)];
        let (mut excess, mut all_late) = (Span::ZERO, false);
        if samples.len() >= LEAST_SAMPLES {
            samples.sort_unstable();
            let [typical, late] =
                [2, 3].map(|quarters| samples[samples.len() * quarters / 4] - WANTED_LATENESS);
            // A hiccup of a host makes some frames very late. Only a queue does that to most.
            excess = late.min(WANTED_LATENESS / 2).max(typical);
            all_late = samples[samples.len() / 8] > WANTED_LATENESS;
            self.lateness.iter_mut().for_each(Vec::clear);
        }
        let mut step = (0.15 * excess.ratio(period)).clamp(-0.02, 0.02);
        if !all_late && self.stretch > SLIGHT_STRETCH {
            step = step.min(0.05 * (SLIGHT_STRETCH / self.stretch - 1.0));
        }

        self.stretch = (self.stretch * (1.0 + step)).clamp(*STRETCH.start(), *STRETCH.end());
        (excess / 2).max(intrusions).min(period)
    }

    /// Plans the next round, with turns in the order of `requests`. The access point's comes last,
    /// and is given even if it asks for nothing, since the beacon needs it.
    pub fn plan(
        &mut self,
        now: Instant,
        requests: &[Request],
        beacon: Span,
        repeated: bool,
    ) -> Option<Round> {
        if requests.iter().all(|request| request.demand == Span::ZERO) {
            self.airtime_share = None;
            return None;
        }
        let heavy = requests.iter().filter(|request| request.demand >= LEAST_SHARE).count();
        let each = |round: Span| round / heavy.max(1) as i64;
        let share =
            each(ROUND).clamp(EFFICIENT_SHARE, MOST_SHARE).min(each(LONG_ROUND)).max(LEAST_SHARE);
        let mut parts: VecDeque<Part> = requests
            .iter()
            .map(|&Request { node, demand, shares, channel }| {
                let airtime = demand.min(share.scaled(shares));
                let beacon = if node == NodeId::AP { beacon } else { Span::ZERO };
                Part { node, slot: airtime.scaled(channel) + beacon, airtime: airtime + beacon }
            })
            .collect();
        let busy: Span = parts.iter().map(|part| part.slot).sum();
        if busy < SHORTEST_ROUND {
            parts.push_front(Part::idle(SHORTEST_ROUND - busy));
        }
        let pause = self.correct(busy.max(SHORTEST_ROUND));

        // The beacon must be out before the round ends, so some of the first turns move behind it.
        let reaction = beacon + REACTION + if repeated { REPEAT } else { Span::ZERO };
        let own = parts.pop_back()?;
        let mut tail = vec![own];
        let mut lacking = self.lag + reaction + WANTED_LATENESS / 2 - own.slot;
        while lacking > Span::ZERO {
            let mut part = parts.pop_front().unwrap_or(Part::idle(lacking));
            if part.slot > lacking + LEAST_PART {
                parts.push_front(part.split_off(lacking));
            }
            lacking -= part.slot;
            tail.push(part);
        }

        let start = (self.round_end + pause).max(now + reaction - REACTION / 2);
        let offset = (start - now).ratio(Schedule::TICK).round() as u16;
        let mut schedule =
            Schedule { offset, stretch: (self.stretch * 1024.0) as u16, turns: Vec::new() };
        let start = now + Schedule::ticks(offset);
        schedule.turns.extend(parts.into_iter().flat_map(Part::turns));
        let next_beacon = start + schedule.period() + self.lag;
        schedule.turns.extend(tail.into_iter().flat_map(Part::turns));
        self.round_end = start + schedule.period();
        self.airtime_share = Some(share.ratio(schedule.period()));
        Some(Round { schedule, next_beacon })
    }
}

impl Part {
    fn idle(slot: Span) -> Self {
        Self { node: NodeId::ANY, slot, airtime: Span::ZERO }
    }

    /// Keeps `slot` and returns the rest. Airtime is split in whole ticks, so that rounding loses none.
    fn split_off(&mut self, slot: Span) -> Self {
        let airtime =
            Schedule::ticks((self.airtime.ratio(Schedule::TICK) * slot.ratio(self.slot)) as i64);
        let rest =
            Self { node: self.node, slot: self.slot - slot, airtime: self.airtime - airtime };
        (self.slot, self.airtime) = (slot, airtime);
        rest
    }

    /// A long part takes several turns.
    fn turns(mut self) -> impl Iterator<Item = Turn> {
        let ticks = |span: Span| span.ratio(Schedule::TICK).round() as u8;
        std::iter::from_fn(move || {
            let most = self.slot.min(Schedule::ticks(u8::MAX));
            let rest = (most > Span::ZERO).then(|| {
                if most < self.slot { self.split_off(most) } else { Self::idle(Span::ZERO) }
            })?;
            let part = std::mem::replace(&mut self, rest);
            Some(Turn { node: part.node, slot: ticks(part.slot), airtime: ticks(part.airtime) })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs 100 rounds in which `late` of every ten frames are 5 ms late.
    fn stretch_after(scheduler: &mut Scheduler, now: &mut Instant, late: usize) -> f64 {
        let request = |node, demand| Request { node, demand, shares: 1.0, channel: 1.1 };
        let requests = [request(NodeId(1), MOST_SHARE), request(NodeId::AP, Span::ZERO)];
        for _ in 0..100 {
            *now =
                scheduler.plan(*now, &requests, Span::from_micros(300), false).unwrap().next_beacon;
            for frame in 0..10 {
                let delay = Span::from_millis(if frame < late { 7 } else { 2 });
                let least = &mut Delay(Some((*now, Span::from_millis(2))));
                scheduler.observe(least, *now, delay, Span::ZERO, true);
            }
        }
        scheduler.stretch
    }

    #[test]
    fn slots_stretch_for_a_queue_and_not_for_a_busy_host() {
        let (scheduler, now) = (&mut Scheduler::new(), &mut Instant::from_micros(0));
        assert!(stretch_after(scheduler, now, 10) > 3.0);
        assert!(stretch_after(scheduler, now, 7) < 1.2);
    }
}
