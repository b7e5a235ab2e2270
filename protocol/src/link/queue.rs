//! The segments of one hop, until the peer has them: selective repeat, block by block.

use tracing::trace;

use super::confirmation::{Confirmation, Segment, Timebase};
use super::draft::Draft;
use super::flights::{Flight, Flights};
use super::queued::Queued;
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

/// How a segment left the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// The peer has it.
    Taken,
    GivenUp,
}

/// Which express segments are repeated in each round, without waiting to learn that they were lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeats {
    All,
    /// Each stream's oldest, whose confirmation tells of the others. In a long fade a call's repeats
    /// would otherwise grow until they left no airtime for new packets (congestion collapse).
    Oldest,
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
    flights: Flights,
    summary: Summary,
    departures: Vec<(Segment, Fate)>,
}

impl Summary {
    const EMPTY: Self =
        Self { ready_bytes: 0, express: None, own: None, next_timer: Instant::NEVER };

    fn add(&mut self, queued: &Queued) {
        let head = queued.segment.head;
        self.next_timer = self.next_timer.min(queued.next_timer());
        if queued.is_ready() {
            let key = Some((head.station, head.seq));
            self.ready_bytes += queued.unsent_len();
            self.express = self.express.or(key.filter(|_| head.express));
            self.own = self.own.or(key.filter(|_| queued.is_own()));
        }
    }
}

impl HopQueue {
    pub fn new() -> Self {
        Self {
            held: RelayQueue::new((*WINDOW_RANGE.end()).into(), BURST),
            flights: Flights::default(),
            summary: Summary::EMPTY,
            departures: Vec::new(),
        }
    }

    pub fn set_window(&mut self, window: u16) {
        self.held.set_window(window.into(), (*WINDOW_RANGE.end()).into());
    }

    pub fn is_idle(&self) -> bool {
        self.held.is_empty() && self.flights.is_empty()
    }

    pub fn relayed(&self) -> impl Iterator<Item = &SegmentHead> {
        self.held.iter().filter(|held| !held.load.is_own()).map(|held| &held.load.segment.head)
    }

    pub fn in_flight(&self) -> usize {
        self.flights.len()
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
        let queued = Queued::new(now, segment, held_until);
        if let Some(held) = self.held.get_mut(station, seq) {
            // After a change of keys the same segment comes sealed anew.
            if held.load.segment.sealed != queued.segment.sealed {
                held.load = queued;
                self.sweep(|_| None);
            }
            return Err(DropReason::Duplicate);
        }
        let len = self.held.len();
        let mut summary = self.summary;
        summary.add(&queued);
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

    /// The length of the segment that would go next, and how often it has failed.
    pub fn peek(&mut self, selection: Selection) -> Option<(usize, u8)> {
        let (station, seq) = self.next(selection)?;
        let queued = &self.held.get_mut(station, seq)?.load;
        Some((queued.segment.sealed.len(), queued.failures()))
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
            let Some(part) = draft.put(&queued.segment, queued.unsent(), queued.was_lost()) else {
                return;
            };
            queued.note_sent(now, part.blocks, selection.period);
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
            held.load.note_sent(now, part.blocks, period);
            held.ready = held.load.is_ready();
            self.summary = summary;
            self.summary.add(&held.load);
        }
    }

    /// Own data earns helped stations their share, on whichever link it went.
    pub fn note_own_data(&mut self, len: usize) {
        self.held.sent_own(len);
    }

    /// Notes a finished frame. `sample` is given if its fate says something of the link.
    pub fn sent(&mut self, draft: &Draft, due: Instant, sample: Option<Sample>) {
        let parts = draft.parts().iter().filter_map(|part| {
            let queued = &mut self.held.get_mut(part.head.station, part.head.seq)?.load;
            Some(queued.flight(part.blocks, draft.choice.rate, due))
        });
        self.flights.add(parts, sample);
    }

    /// The fates of the frames in flight are not to count for rate control.
    pub fn forget_samples(&mut self) {
        self.flights.forget_samples();
    }

    /// Takes the peer's confirmation of one stream.
    pub fn confirm(
        &mut self,
        now: Instant,
        confirmation: &Confirmation<'_>,
        rate: &mut RateControl,
    ) {
        let as_of = self
            .flights
            .overtaken_until(confirmation)
            .map_or(confirmation.as_of, |at| at.max(confirmation.as_of));
        self.confirm_through_helper(now, &Confirmation { as_of, ..*confirmation }, rate);
    }

    /// The same where order tells nothing, because the peer retransmits before anyone confirms.
    pub fn confirm_through_helper(
        &mut self,
        now: Instant,
        confirmation: &Confirmation<'_>,
        rate: &mut RateControl,
    ) {
        if !self.held.holds_any_of(confirmation.station)
            && !self.flights.has_any_of(confirmation.station)
        {
            return;
        }
        for gap in confirmation.gaps {
            if let Some(held) = self.held.get_mut(confirmation.station, gap.seq) {
                held.load.note_gap(gap.blocks);
            }
        }
        self.flights.confirm(confirmation, |flight, has_arrived| {
            settle(&mut self.held, now, flight, has_arrived, rate)
        });
        self.sweep(|queued| {
            let head = queued.segment.head;
            if head.station != confirmation.station {
                return None;
            }
            if confirmation.as_of > queued.since()
                || confirmation.gaps.iter().any(|gap| gap.seq == head.seq)
            {
                queued.stop_holding();
            }
            confirmation.covers(head.seq).then_some(Fate::Taken)
        });
    }

    /// The peer has spoken and named nothing more, so what was due by `as_of` is lost.
    pub fn confirm_nothing_else(&mut self, now: Instant, as_of: Instant, rate: &mut RateControl) {
        let lost = std::iter::from_fn(|| self.flights.pop_due(as_of));
        if lost.inspect(|flight| settle(&mut self.held, now, flight, false, rate)).count() > 0 {
            self.sweep(|_| None);
        }
    }

    /// Lets go of what the destination has, beyond the peer. That says nothing of this hop. The
    /// flights of a segment that has moved to another hop stay, and count as lost unless confirmed.
    pub fn release(&mut self, confirmation: &Confirmation<'_>) {
        if self.held.holds_any_of(confirmation.station) {
            let is_delivered =
                |station, seq| station == confirmation.station && confirmation.covers(seq);
            self.flights.release(|&Flight { station, seq, .. }| {
                is_delivered(station, seq) && self.held.get_mut(station, seq).is_some()
            });
            self.sweep(|Queued { segment: Segment { head, .. }, .. }| {
                is_delivered(head.station, head.seq).then_some(Fate::Taken)
            });
        }
    }

    /// Gives up the segments that `unwanted` picks.
    pub fn give_up(&mut self, unwanted: impl Fn(&SegmentHead) -> bool) {
        self.sweep(|queued| unwanted(&queued.segment.head).then_some(Fate::GivenUp));
    }

    /// `timeout` is how long the peer's confirmations may take.
    pub fn next_timer(&self, timeout: Span) -> Instant {
        self.flights.next_timeout(timeout).min(self.summary.next_timer)
    }

    pub fn run_timers(
        &mut self,
        now: Instant,
        timebase: &Timebase,
        timeout: Span,
        repeats: Repeats,
        rate: &mut RateControl,
    ) {
        self.flights
            .expire(now, timeout, |flight| settle(&mut self.held, now, flight, false, rate));
        let mut flights = std::mem::take(&mut self.flights);
        let mut last_express = None;
        self.sweep(|queued| {
            let SegmentHead { station, seq, express, .. } = queued.segment.head;
            if repeats == Repeats::Oldest
                && express
                && last_express.replace(station) == Some(station)
            {
                queued.put_off_repeat(now);
            }
            if queued.run_timers(now) {
                flights.note_repeat(station, seq);
            }
            (now - queued.since() > timebase.rounds(Timebase::LIFETIME)).then_some(Fate::GivenUp)
        });
        self.flights = flights;
    }

    /// Lets `judge` pick segments that leave, gives up the hopeless, and takes stock of the rest.
    fn sweep(&mut self, mut judge: impl FnMut(&mut Queued) -> Option<Fate>) {
        self.summary = Summary::EMPTY;
        self.held.retain(|held| {
            let queued = &mut held.load;
            let fate = judge(queued).or(queued.is_hopeless().then_some(Fate::GivenUp));
            held.ready = queued.is_ready();
            match fate {
                Some(fate) => self.departures.push((queued.segment.clone(), fate)),
                None => self.summary.add(queued),
            }
            fate.is_none()
        });
    }
}

/// Tells a flight's segment, and rate control, what became of it.
fn settle(
    held: &mut RelayQueue<Queued>,
    now: Instant,
    flight: &Flight,
    has_arrived: bool,
    rate: &mut RateControl,
) {
    let queued = held.get_mut(flight.station, flight.seq).map(|held| &mut held.load);
    let is_informative = !(has_arrived && flight.has_surer_copy);
    let lost = match queued {
        _ if has_arrived => BlockMask::NONE,
        Some(queued) => queued.note_unconfirmed(flight),
        None => flight.blocks,
    };
    if let Some(sample) = flight.sample.filter(|_| is_informative) {
        let part = 1.0 - lost.count() as f64 / flight.blocks.count().max(1) as f64;
        trace!(rate = %sample.rate, sample.len, part, "a frame's fate");
        rate.record(now, sample, if sample.is_repairable { part } else { part.floor() });
    }
}
