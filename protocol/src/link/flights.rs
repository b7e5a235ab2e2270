//! The frames of one link that await their block ACK, and RFC 9002's loss detection.
//!
//! A frame is lost when a block ACK says so. When none comes, the probe timeout sends the oldest
//! again to draw one, and judges nothing.

use std::collections::VecDeque;

use super::queue::Parcel;
use crate::rate_control::Sample;
use crate::rtt::RoundTrip;
use crate::time::{Instant, Span};
use crate::tuning::TUNING;
use crate::wire::{BlockAck, BlockMask, Header, SegmentId};

/// As many as a header's span can reach.
const MAX_FLIGHTS: usize = u8::MAX as usize * Header::SPAN_UNIT as usize;
/// The first guesses at the round trip of a frame in a grant, and of a prompt one.
const FIRST_TRIPS: [Span; 2] = [Span::from_millis(40), Span::from_millis(4)];
/// A link is down after so many timeouts in a row, if they last longer than a fade.
const DOWN_TIMEOUTS: u32 = 4;
/// It stays so for this long after the last, and then may be tried again.
const DOWN_TIME: Span = Span::from_secs(3);
/// Gentler than doubling: a frame is lost far more often to a fade than to congestion.
const BACKOFF: f64 = 1.3;

#[derive(Debug)]
struct Flight {
    number: u16,
    sent: Instant,
    /// Its block ACK should have come by then.
    answer_by: Option<Instant>,
    sample: Option<Sample>,
    is_prompt: bool,
    /// Empty once they have been sent again.
    parcels: Vec<Parcel>,
    /// What has been taken out of those for probes.
    probed: Vec<(SegmentId, BlockMask)>,
    blocks: usize,
    /// Those that the peer has from a damaged copy.
    salvaged: usize,
}

/// What has become of a frame.
pub struct Fate {
    /// `None` if it tells nothing of the link.
    pub sample: Option<Sample>,
    /// The part that arrived.
    pub arrived: f64,
    /// To be sent again.
    pub lost: Vec<Parcel>,
    /// Its probes, if it has arrived after all.
    pub needless: Vec<(SegmentId, BlockMask)>,
}

#[derive(Debug)]
pub struct Flights {
    /// Oldest first.
    flights: VecDeque<Flight>,
    next: u16,
    /// Of frames in grants, whose block ACKs wait for grants too, and of prompt ones.
    trips: [RoundTrip; 2],
    timeout_at: [Option<Instant>; 2],
    /// Since the last block ACK: their count, and the times of the first and the last.
    timeouts: Option<(u32, Instant, Instant)>,
    /// The probes in a row whose frames had arrived after all. Their backoff stays (Karn's algorithm).
    needless: [u32; 2],
    pub superframe: Span,
}

impl Flight {
    fn fate(self, has_arrived: bool) -> Fate {
        let arrived = if has_arrived { 1.0 } else { self.salvaged as f64 / self.blocks as f64 };
        let lost = if has_arrived { Vec::new() } else { self.parcels };
        Fate {
            sample: self.sample,
            arrived: if self.sample.is_none_or(|sample| sample.is_repairable) || has_arrived {
                arrived
            } else {
                0.0
            },
            lost,
            needless: if has_arrived { self.probed } else { Vec::new() },
        }
    }
}

impl Flights {
    pub fn new() -> Self {
        Self {
            flights: VecDeque::new(),
            next: 0,
            trips: FIRST_TRIPS.map(RoundTrip::new),
            timeout_at: [None; 2],
            timeouts: None,
            needless: [0; 2],
            superframe: Span::ZERO,
        }
    }

    pub fn timeouts(&self) -> u32 {
        self.timeouts.map_or(0, |(count, ..)| count)
    }

    pub fn is_down(&self, now: Instant) -> bool {
        self.timeouts.is_some_and(|(count, first, last)| {
            count >= DOWN_TIMEOUTS && last - first > TUNING.longest_fade && now - last < DOWN_TIME
        })
    }

    /// Whether each of the last `count` frames has asked for a prompt block ACK, and still awaits it.
    pub fn awaits_prompt(&self, count: usize) -> bool {
        self.flights.iter().rev().take_while(|flight| flight.is_prompt).nth(count - 1).is_some()
    }

    /// Most prompt frames are answered within this, unless the link is in trouble.
    pub fn usual_answer(&self) -> Option<Span> {
        (self.timeouts() < 2).then(|| self.trips[1].early_timeout())
    }

    pub fn forgive(&mut self) {
        self.timeouts = None;
    }

    pub fn next_number(&self) -> u16 {
        self.next
    }

    /// Returns the header's number and span. The oldest flight is given up if there are too many.
    pub fn push(
        &mut self,
        (sent, answer_by): (Instant, Option<Instant>),
        sample: Option<Sample>,
        is_prompt: bool,
        parcels: Vec<Parcel>,
    ) -> (u16, u8) {
        if self.flights.len() == MAX_FLIGHTS {
            self.flights.pop_front();
        }
        let (number, blocks) =
            (self.next, parcels.iter().map(|parcel| parcel.blocks.count()).sum());
        self.next = number.wrapping_add(1);
        self.flights.push_back(Flight {
            number,
            sent,
            answer_by,
            sample,
            is_prompt,
            parcels,
            probed: Vec::new(),
            blocks,
            salvaged: 0,
        });
        let timeout = self.timeout(is_prompt);
        let at = self.timeout_at[usize::from(is_prompt)].get_or_insert(sent + timeout);
        *at = answer_by.map_or(*at, |by| by.min(*at));
        let span = number.wrapping_sub(self.flights[0].number).div_ceil(Header::SPAN_UNIT);
        (number, span.min(u8::MAX.into()) as u8)
    }

    fn timeout(&self, is_prompt: bool) -> Span {
        let steps = self.timeouts().max(self.needless[usize::from(is_prompt)]);
        let backoff = BACKOFF.powi(steps.min(16) as i32);
        // The answer to a granted frame waits for the peer's grant, whose place each map may change.
        let least = if is_prompt { Span::ZERO } else { self.superframe * 3 / 2 };
        let timeout = self.trips[usize::from(is_prompt)].timeout().max(least);
        timeout.scaled(backoff).min(timeout.max(TUNING.longest_fade / 4))
    }

    fn rearm(&mut self, is_prompt: bool, not_before: Instant) {
        let waiting =
            || self.flights.iter().filter(|f| f.is_prompt == is_prompt && !f.parcels.is_empty());
        let at =
            waiting().next().map(|oldest| oldest.sent.max(not_before) + self.timeout(is_prompt));
        let answer_by = waiting().next_back().and_then(|newest| newest.answer_by);
        let at = at.into_iter().chain(answer_by.filter(|&by| by > not_before)).min();
        self.timeout_at[usize::from(is_prompt)] = at;
    }

    /// The peer has these blocks from a damaged frame.
    pub fn strike(&mut self, segment: SegmentId, blocks: BlockMask) {
        for flight in &mut self.flights {
            flight.parcels.retain_mut(|parcel| {
                if parcel.head.id() == segment {
                    let rest = parcel.blocks.without(blocks);
                    flight.salvaged += parcel.blocks.count() - rest.count();
                    parcel.blocks = rest;
                }
                !parcel.blocks.is_empty()
            });
        }
    }

    /// The fates of all frames that it covers, the oldest first.
    pub fn handle_ack(&mut self, now: Instant, ack: &BlockAck) -> Vec<Fate> {
        let mut fates = Vec::new();
        if ack.has(self.next).is_some() {
            return fates;
        }
        let mut is_sampled = [false; 2];
        while let Some(has_arrived) = self.flights.front().and_then(|flight| ack.has(flight.number))
            && let Some(flight) = self.flights.pop_front()
        {
            // The timer runs for the oldest frame, so that one's round trip is the measure. After a
            // timeout the block ACK may be a repeat, and only the latest frame has drawn it.
            let class = usize::from(flight.is_prompt);
            let is_fair = self.timeouts.is_none() || flight.number == ack.largest;
            let is_needless = !flight.probed.is_empty();
            if has_arrived
                && (is_fair || is_needless)
                && !std::mem::replace(&mut is_sampled[class], true)
            {
                if is_needless {
                    // The answer may be to the frame or to its probe, so it measures neither.
                    self.needless[class] = self.needless[class].saturating_add(1);
                } else {
                    self.needless[class] = 0;
                    self.trips[class].sample((now - flight.sent).max(Span::ZERO));
                }
            }
            fates.push(flight.fate(has_arrived));
        }
        if let Some(sent) =
            self.flights.front().map(|oldest| oldest.sent).filter(|_| !fates.is_empty())
        {
            self.timeouts = None;
            [false, true].into_iter().for_each(|is_prompt| self.rearm(is_prompt, sent));
        } else if self.flights.is_empty() {
            (self.timeouts, self.timeout_at) = (None, [None; 2]);
        }
        fates
    }

    pub fn timeout_at(&self) -> Option<Instant> {
        self.timeout_at.into_iter().flatten().min()
    }

    /// What to send again as a probe: the oldest frame, and all sparse segments that are as late.
    pub fn run_timer(&mut self, now: Instant) -> Vec<Parcel> {
        let mut probes = Vec::new();
        for is_prompt in [false, true] {
            if self.timeout_at[usize::from(is_prompt)].is_none_or(|at| now < at) {
                continue;
            }
            let (sent_by, before) = (now - self.timeout(is_prompt), probes.len());
            for flight in self.flights.iter_mut().filter(|f| f.is_prompt == is_prompt) {
                let is_oldest = probes.len() == before;
                let is_late = flight.sent <= sent_by;
                let is_due = |p: &mut Parcel| is_oldest || is_late && p.head.is_sparse;
                for parcel in flight.parcels.extract_if(.., is_due) {
                    flight.probed.push((parcel.head.id(), parcel.blocks));
                    probes.push(parcel);
                }
            }
            if probes.len() > before {
                let (count, first, _) = self
                    .timeouts
                    .filter(|&(.., last)| now - last < DOWN_TIME)
                    .unwrap_or((0, now, now));
                self.timeouts = Some((count + 1, first, now));
            }
            self.rearm(is_prompt, now);
        }
        probes
    }

    /// Gives up what was queued before `time`, however lately it has gone as a probe.
    pub fn take_older(&mut self, time: Instant) -> impl Iterator<Item = Parcel> {
        let parcels = self.flights.iter_mut().map(|flight| &mut flight.parcels);
        parcels.flat_map(move |parcels| parcels.extract_if(.., move |parcel| parcel.queued < time))
    }

    /// Gives up the frames that were sent before `time`.
    pub fn expire(&mut self, time: Instant) -> Vec<Fate> {
        let old = std::iter::from_fn(|| self.flights.pop_front_if(|flight| flight.sent < time));
        old.map(|flight| flight.fate(false)).collect()
    }
}
