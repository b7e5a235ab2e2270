//! The segments of one hop, until the peer has them: selective repeat, block by block.
//!
//! A frame is lost when a confirmation that was made after it leaves it out, when a later frame is
//! confirmed (RACK, RFC 8985), or, failing both, after a timeout.

use std::collections::VecDeque;

use tracing::trace;

use super::confirmation::{Confirmation, Segment, Tempo};
use super::draft::Draft;
use crate::config::WINDOW_RANGE;
use crate::drops::DropReason;
use crate::model::{NodeId, Packing, RelayQueue, SeqNo};
use crate::rate_control::{RateControl, Sample};
use crate::time::{Instant, Span};
use crate::wire::{BlockMask, SegmentHead};

/// Relayed segments that one link holds. With the window Q on each source, this is within Q·N.
const MAX_RELAYED: usize = 1024;
/// Bytes that a helped station may run ahead of the helper's own data.
const BURST: usize = 64 * 1024;
/// After so many losses in a row an own segment goes back to its stream, which may know a better path.
const OWN_LOSSES: u8 = 3;
/// A relayed one is left to its source after this many, or after this many rounds in the queue.
const RELAYED_LOSSES: u8 = 8;
const LIFETIME_ROUNDS: f64 = 40.0;
/// A confirmation may pass through the access point, and one may be lost on the way.
const TIMEOUT_ROUNDS: f64 = 3.3;
/// Timeouts double up to this, so that traffic resumes soon after a link returns.
const MAX_BACKOFF: Span = Span::from_millis(800);
/// Drivers reorder frames by this much.
const REORDERING: Span = Span::from_millis(4);
/// A confirmation takes a round, which a call cannot wait for. So an express segment is sent again
/// after each of these times, unless it is confirmed by then.
const EXPRESS_REPEATS: [Span; 2] = [Span::from_millis(6), Span::from_millis(24)];
/// A segment this short, such as a few TCP ACKs, costs less to repeat in each turn until it is
/// confirmed than to wait for the word that it was lost.
const SMALL_SEGMENT: usize = 400;

#[derive(Clone, Debug)]
struct Queued {
    segment: Segment,
    /// The blocks that the peer is not known to have.
    lacking: BlockMask,
    in_flight: BlockMask,
    sends: u8,
    /// Sends in a row of which nothing arrived.
    losses: u8,
    since: Instant,
    /// The peer may have overheard it, so it waits for the peer's word or until this time.
    held_until: Option<Instant>,
    repeat_at: Instant,
    /// Of its latest flight.
    last_due: Instant,
}

impl Queued {
    fn unsent(&self) -> BlockMask {
        self.lacking.without(self.in_flight)
    }

    fn is_own(&self) -> bool {
        self.segment.head.relayed.is_none()
    }
}

/// One part of one frame, whose fate is not yet known.
#[derive(Clone, Copy, Debug)]
struct Flight {
    station: NodeId,
    seq: SeqNo,
    blocks: BlockMask,
    /// When the peer should have it.
    due: Instant,
    is_first_send: bool,
    /// The frame, on the one part that speaks for it.
    sample: Option<Sample>,
    state: FlightState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum FlightState {
    Alone,
    /// Its segment is to be sent again whatever became of this.
    Superseded,
    /// Another copy is in flight, so a confirmation does not say which arrived (Karn's rule).
    Ambiguous,
    /// The destination has the segment, and the peer's own word may never come.
    Released,
}

/// How a segment left the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// The peer has it.
    Taken,
    GivenUp,
}

/// Which segments may go into a frame.
#[derive(Clone, Copy, Debug)]
pub struct Selection {
    pub express_only: bool,
    pub packing: Packing,
    /// The sender is backlogged with its own data, which helped stations must not outrun.
    pub own_waits: bool,
    /// The length of a round; zero when there are none.
    pub period: Span,
}

/// What the queue holds, kept up to date so that polling is cheap.
#[derive(Clone, Copy, Debug)]
struct Summary {
    ready_bytes: usize,
    /// The first that is ready, of the express segments and of our own.
    express: Option<(NodeId, SeqNo)>,
    own: Option<(NodeId, SeqNo)>,
    next_timer: Instant,
}

#[derive(Clone, Debug)]
pub struct HopQueue {
    held: RelayQueue<Queued>,
    flights: VecDeque<Flight>,
    summary: Summary,
    timeouts: u32,
    departures: Vec<(Segment, Fate)>,
}

impl Summary {
    const EMPTY: Self =
        Self { ready_bytes: 0, express: None, own: None, next_timer: Instant::NEVER };

    fn add(&mut self, queued: &Queued, ready: bool) {
        let Segment { head, sealed } = &queued.segment;
        self.next_timer =
            self.next_timer.min(queued.repeat_at).min(queued.held_until.unwrap_or(Instant::NEVER));
        if ready {
            let key = Some((head.station, head.seq));
            self.ready_bytes += sealed.len().min(queued.unsent().count() * crate::wire::BLOCK_LEN);
            self.express = self.express.or(key.filter(|_| head.express));
            self.own = self.own.or(key.filter(|_| queued.is_own()));
        }
    }
}

impl HopQueue {
    pub fn new() -> Self {
        Self {
            held: RelayQueue::new((*WINDOW_RANGE.end()).into(), BURST),
            flights: VecDeque::new(),
            summary: Summary::EMPTY,
            timeouts: 0,
            departures: Vec::new(),
        }
    }

    pub fn set_window(&mut self, window: u16) {
        self.held.set_window(window.into());
    }

    pub fn is_idle(&self) -> bool {
        self.held.is_empty() && self.flights.is_empty()
    }

    pub fn relayed(&self) -> impl Iterator<Item = &SegmentHead> {
        self.held.iter().filter(|held| !held.load.is_own()).map(|held| &held.load.segment.head)
    }

    pub fn ready_bytes(&self) -> usize {
        self.summary.ready_bytes
    }

    /// The segments that have left since the last call.
    pub fn take_departures(&mut self) -> Vec<(Segment, Fate)> {
        std::mem::take(&mut self.departures)
    }

    pub fn push(
        &mut self,
        now: Instant,
        segment: Segment,
        held_until: Option<Instant>,
    ) -> Result<(), DropReason> {
        let SegmentHead { station, seq, relayed, .. } = segment.head;
        let queued = Queued {
            lacking: BlockMask::ALL.within(segment.sealed.len()),
            in_flight: BlockMask::NONE,
            segment,
            sends: 0,
            losses: 0,
            since: now,
            held_until,
            repeat_at: Instant::NEVER,
            last_due: Instant::LONG_AGO,
        };
        if let Some(held) = self.held.get_mut(station, seq) {
            // After a change of keys the same segment comes sealed anew.
            if held.load.segment.sealed != queued.segment.sealed {
                held.load = queued;
                self.sweep(|_| None);
            }
            return Err(DropReason::Duplicate);
        }
        let (len, mut summary) = (self.held.len(), self.summary);
        summary.add(&queued, held_until.is_none());
        if relayed.is_some() && len >= MAX_RELAYED
            || !self.held.overhear(station, seq, held_until.is_none(), queued)
        {
            return Err(DropReason::RelayFull);
        }
        self.summary = summary;
        if self.held.len() <= len {
            self.sweep(|_| None);
        }
        Ok(())
    }

    /// Express segments go first, and then our own, which are retransmissions.
    fn next(&self, selection: Selection) -> Option<(NodeId, SeqNo)> {
        if selection.express_only || self.summary.ready_bytes == 0 {
            return self.summary.express;
        }
        let relayed = || self.held.next(selection.packing, selection.own_waits);
        self.summary.express.or(self.summary.own).or_else(relayed)
    }

    pub fn has_ready(&self, selection: Selection) -> bool {
        self.next(selection).is_some()
    }

    /// The length of the segment that would go next, and how often it was lost or repeated.
    pub fn peek(&mut self, selection: Selection) -> Option<(usize, u8)> {
        let (station, seq) = self.next(selection)?;
        let queued = &self.held.get_mut(station, seq)?.load;
        let repeats = if queued.segment.head.express { queued.sends } else { 0 };
        Some((queued.segment.sealed.len(), queued.losses.max(repeats)))
    }

    /// Puts ready segments into a frame.
    pub fn fill(&mut self, now: Instant, draft: &mut Draft, selection: Selection) {
        while let Some((station, seq)) = self.next(selection)
            && let Some(held) = self.held.get_mut(station, seq)
        {
            let queued = &mut held.load;
            let is_joint = draft.parts().iter().any(|part| part.head.relayed.is_some());
            if selection.packing == Packing::One && is_joint && !queued.is_own() {
                return;
            }
            let Some(part) = draft.put(&queued.segment, queued.unsent(), queued.losses > 0) else {
                return;
            };
            Self::note_sent(now, queued, part.blocks, selection.period);
            match part.head.relayed {
                Some(_) => self.held.sent_relayed(station, part.len),
                None => self.held.sent_own(part.len),
            }
            self.sweep(|_| None);
        }
    }

    /// Puts a segment that was cut for this frame into it, and keeps the segment.
    pub fn send_new(&mut self, now: Instant, draft: &mut Draft, segment: Segment, period: Span) {
        let SegmentHead { station, seq, .. } = segment.head;
        let part = draft.put(&segment, BlockMask::ALL.within(segment.sealed.len()), false);
        let summary = self.summary;
        if self.push(now, segment, None).is_ok()
            && let Some((part, held)) = part.zip(self.held.get_mut(station, seq))
        {
            Self::note_sent(now, &mut held.load, part.blocks, period);
            held.ready = !held.load.unsent().is_empty();
            self.summary = summary;
            self.summary.add(&held.load, held.ready);
        }
    }

    /// Own data earns helped stations their share, on whichever link it went.
    pub fn note_own_data(&mut self, len: usize) {
        self.held.sent_own(len);
    }

    fn note_sent(now: Instant, queued: &mut Queued, blocks: BlockMask, period: Span) {
        let wait = match &queued.segment {
            Segment { head, .. } if head.express => {
                EXPRESS_REPEATS.get(usize::from(queued.sends)).copied()
            }
            Segment { sealed, .. } if sealed.len() <= SMALL_SEGMENT && period > Span::ZERO => {
                Some(period * 3 / 4)
            }
            _ => None,
        };
        queued.repeat_at = wait.map_or(Instant::NEVER, |wait| now + wait);
        queued.in_flight = queued.in_flight.or(blocks);
        queued.sends = queued.sends.saturating_add(1);
    }

    /// Notes a finished frame. `sample` is given if its fate says something of the link.
    pub fn sent(&mut self, draft: &Draft, due: Instant, sample: Option<Sample>) {
        let first = self.flights.len();
        for part in draft.parts() {
            let SegmentHead { station, seq, .. } = part.head;
            let Some(queued) = self.held.get_mut(station, seq).map(|held| &mut held.load) else {
                continue;
            };
            let is_first_send = queued.sends == 1;
            queued.last_due = due;
            let mut state = FlightState::Alone;
            let copies = self.flights.iter_mut().take_while(|_| !is_first_send);
            for copy in copies.filter(|copy| {
                (copy.station, copy.seq) == (station, seq) && copy.state != FlightState::Alone
            }) {
                (copy.state, state) = (FlightState::Ambiguous, FlightState::Ambiguous);
            }
            self.flights.push_back(Flight {
                station,
                seq,
                blocks: part.blocks,
                due,
                is_first_send,
                sample: None,
                state,
            });
        }
        let telling = self
            .flights
            .range_mut(first..)
            .max_by_key(|flight| (flight.state == FlightState::Alone, flight.blocks.count()));
        telling.into_iter().for_each(|flight| flight.sample = sample);
    }

    /// Takes the peer's word on one stream.
    pub fn confirm(&mut self, now: Instant, word: &Confirmation<'_>, rate: &mut RateControl) {
        let arrived = |flight: &&Flight| {
            flight.station == word.station && flight.is_first_send && word.covers(flight.seq)
        };
        let overtaken = self.flights.iter().rfind(arrived).map(|flight| flight.due - REORDERING);
        let as_of = overtaken.map_or(word.as_of, |overtaken| overtaken.max(word.as_of));
        self.confirm_through_helper(now, &Confirmation { as_of, ..*word }, rate);
    }

    /// The same where order tells nothing, because the peer retransmits before anyone confirms.
    pub fn confirm_through_helper(
        &mut self,
        now: Instant,
        word: &Confirmation<'_>,
        rate: &mut RateControl,
    ) {
        let concerns = |flight: &Flight| flight.station == word.station;
        if !self.held.holds_any_of(word.station) && !self.flights.iter().any(concerns) {
            return;
        }
        self.timeouts = 0;
        for gap in word.gaps {
            if let Some(queued) =
                self.held.get_mut(word.station, gap.seq).map(|held| &mut held.load)
            {
                let lacking = gap.blocks.within(queued.segment.sealed.len());
                queued.losses *= u8::from(queued.lacking.without(lacking).is_empty());
                queued.lacking = if lacking.is_empty() { queued.lacking } else { lacking };
            }
        }
        let mut flights = std::mem::take(&mut self.flights);
        flights.retain(|flight| {
            let is_covered = concerns(flight) && word.covers(flight.seq);
            let is_settled = is_covered || concerns(flight) && flight.due <= word.as_of;
            if is_settled {
                self.settle(now, flight, is_covered, rate);
            }
            !is_settled
        });
        self.flights = flights;
        self.sweep(|queued| {
            let head = queued.segment.head;
            if head.station != word.station {
                return None;
            }
            queued.held_until.take_if(|_| {
                word.as_of > queued.since || word.gaps.iter().any(|gap| gap.seq == head.seq)
            });
            word.covers(head.seq).then_some(Fate::Taken)
        });
    }

    /// The peer has spoken and named nothing more, so what was due by `as_of` is lost.
    pub fn confirm_nothing_else(&mut self, now: Instant, as_of: Instant, rate: &mut RateControl) {
        if self.flights.front().is_some_and(|flight| flight.due <= as_of) {
            while let Some(flight) = self.flights.pop_front_if(|flight| flight.due <= as_of) {
                self.settle(now, &flight, false, rate);
            }
            self.sweep(|_| None);
        }
    }

    /// Lets go of what the destination has, beyond the peer. That says nothing of this hop.
    pub fn release(&mut self, word: &Confirmation<'_>) {
        let is_covered = |station, seq| station == word.station && word.covers(seq);
        if self.held.holds_any_of(word.station) {
            for flight in
                self.flights.iter_mut().filter(|flight| is_covered(flight.station, flight.seq))
            {
                flight.state = FlightState::Released;
            }
            self.sweep(|queued| {
                is_covered(queued.segment.head.station, queued.segment.head.seq)
                    .then_some(Fate::Taken)
            });
        }
    }

    /// Gives up the segments that `unwanted` picks.
    pub fn give_up(&mut self, unwanted: impl Fn(&SegmentHead) -> bool) {
        self.sweep(|queued| unwanted(&queued.segment.head).then_some(Fate::GivenUp));
    }

    fn settle(&mut self, now: Instant, flight: &Flight, is_covered: bool, rate: &mut RateControl) {
        let queued = self.held.get_mut(flight.station, flight.seq).map(|held| &mut held.load);
        let lacking = queued.as_ref().map_or(BlockMask::ALL, |queued| queued.lacking);
        let lost = if is_covered { BlockMask::NONE } else { flight.blocks.and(lacking) };
        if let Some(sample) = flight.sample.filter(|_| flight.state != FlightState::Ambiguous) {
            let part = 1.0 - lost.count() as f64 / flight.blocks.count().max(1) as f64;
            trace!(rate = %sample.rate, sample.len, part, "a frame's fate");
            rate.record(now, sample, if sample.salvageable { part } else { part.floor() });
        }
        if let Some(queued) = queued {
            if flight.due >= queued.last_due {
                queued.in_flight = BlockMask::NONE;
            } else if flight.state == FlightState::Alone {
                queued.in_flight = queued.in_flight.without(flight.blocks);
            }
            if lost == flight.blocks {
                queued.losses = queued.losses.saturating_add(1);
                trace!(
                    station = flight.station.0,
                    seq = flight.seq.0,
                    queued.losses,
                    "lost on this hop"
                );
            }
        }
    }

    fn timeout(&self, tempo: &Tempo, extra_rounds: f64) -> Span {
        let timeout = tempo.rounds(TIMEOUT_ROUNDS + extra_rounds);
        (timeout * (1 << self.timeouts.min(4))).min(MAX_BACKOFF.max(timeout))
    }

    /// `extra_rounds` is how much longer than usual the peer's confirmations take.
    pub fn next_timer(&self, tempo: &Tempo, extra_rounds: f64) -> Instant {
        let oldest =
            self.flights.front().map(|flight| flight.due + self.timeout(tempo, extra_rounds));
        oldest.unwrap_or(Instant::NEVER).min(self.summary.next_timer)
    }

    pub fn run_timers(
        &mut self,
        now: Instant,
        tempo: &Tempo,
        extra_rounds: f64,
        rate: &mut RateControl,
    ) {
        let overdue = now - self.timeout(tempo, extra_rounds);
        if let Some(oldest) = self.flights.pop_front_if(|flight| flight.due <= overdue) {
            // It may be the confirmations that were lost. So at first only one segment goes again,
            // to ask for another (a tail loss probe), and the link is not blamed.
            let sample = oldest.sample.filter(|_| self.timeouts > 0);
            let mut expired = Some(Flight { sample, ..oldest });
            while let Some(flight) = expired {
                if flight.state != FlightState::Released {
                    // In total silence no copy arrived, so nothing is ambiguous.
                    let state = if flight.state == FlightState::Ambiguous {
                        FlightState::Superseded
                    } else {
                        flight.state
                    };
                    self.settle(now, &Flight { state, ..flight }, false, rate);
                }
                let until = now - tempo.rounds(TIMEOUT_ROUNDS + extra_rounds);
                expired =
                    self.flights.pop_front_if(|flight| self.timeouts > 0 && flight.due <= until);
            }
            self.timeouts += u32::from(oldest.state != FlightState::Released);
        }
        let mut repeated = Vec::new();
        self.sweep(|queued| {
            queued.held_until.take_if(|until| *until <= now);
            if queued.repeat_at <= now {
                (queued.repeat_at, queued.in_flight) = (Instant::NEVER, BlockMask::NONE);
                repeated.push((queued.segment.head.station, queued.segment.head.seq));
            }
            (now - queued.since > tempo.rounds(LIFETIME_ROUNDS)).then_some(Fate::GivenUp)
        });
        for flight in self
            .flights
            .iter_mut()
            .filter(|flight| repeated.contains(&(flight.station, flight.seq)))
        {
            if flight.state == FlightState::Alone {
                flight.state = FlightState::Superseded;
            }
        }
    }

    /// Lets `judge` pick segments that leave, gives up the hopeless, and takes stock of the rest.
    fn sweep(&mut self, mut judge: impl FnMut(&mut Queued) -> Option<Fate>) {
        self.summary = Summary::EMPTY;
        self.held.retain(|held| {
            let queued = &mut held.load;
            let max_losses = if queued.is_own() { OWN_LOSSES } else { RELAYED_LOSSES };
            let fate = judge(queued).or((queued.losses >= max_losses).then_some(Fate::GivenUp));
            held.ready = queued.held_until.is_none() && !queued.unsent().is_empty();
            match fate {
                Some(fate) => self.departures.push((queued.segment.clone(), fate)),
                None => self.summary.add(queued, held.ready),
            }
            fate.is_none()
        });
    }
}
