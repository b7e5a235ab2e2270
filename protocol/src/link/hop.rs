//! One link: the neighbour, the hop's rate control and its queue, and how they work together.

use super::confirmation::{Confirmation, Segment, Timebase};
use super::draft::Draft;
use super::neighbour::Neighbour;
use super::queue::{Fate, HopQueue, Repeats, Selection};
use super::trust::Trust;
use crate::drops::DropReason;
use crate::model::NodeId;
use crate::phy::Phy;
use crate::radio::Received;
use crate::rate_control::{
    Choice, Fade, Guess, LinkQuality, NoiseFloor, Purpose, RateControl, Sample, Signal,
};
use crate::time::{Instant, Span};
use crate::wire::{Direction, Heard, Receipt, SegmentHead, Survey};

/// A release 1 helper gives no receipts. The destination's ACK stands in, this many rounds later.
const RELEASE_1_ACK_ROUNDS: f64 = 2.0 * Timebase::CONFIRMATION;

#[derive(Clone, Debug)]
pub struct Link {
    peer: NodeId,
    neighbour: Neighbour,
    signal: Signal,
    /// The signal at which the peer says that it hears us.
    forward_dbm: Option<f64>,
    rate: RateControl,
    queue: HopQueue,
    trust: Trust,
    forwarded: u64,
    /// It has carried segments for the peer to forward, and the peer is of release 1.
    awaits_destination: bool,
}

impl Link {
    pub fn new(peer: NodeId, neighbour: Neighbour, phy: Phy) -> Self {
        Self {
            peer,
            neighbour,
            signal: Signal::default(),
            forward_dbm: None,
            rate: RateControl::new(phy),
            queue: HopQueue::new(),
            trust: Trust::new(),
            forwarded: 0,
            awaits_destination: false,
        }
    }

    pub fn neighbour(&self) -> &Neighbour {
        &self.neighbour
    }

    pub fn neighbour_mut(&mut self) -> &mut Neighbour {
        &mut self.neighbour
    }

    pub fn signal_dbm(&self) -> Option<f64> {
        self.signal.dbm()
    }

    /// Takes the peer's survey of whom it hears.
    pub fn note_survey(&mut self, survey: &Survey, me: NodeId) {
        self.forward_dbm = survey.heard.iter().find(|heard| heard.peer == me).and_then(Heard::dbm);
    }

    pub fn rate(&self) -> &RateControl {
        &self.rate
    }

    pub fn rate_mut(&mut self) -> &mut RateControl {
        self.rate.set_peer_repairs(self.neighbour.repairs);
        &mut self.rate
    }

    pub fn queue(&self) -> &HopQueue {
        &self.queue
    }

    pub fn queue_mut(&mut self) -> &mut HopQueue {
        &mut self.queue
    }

    pub fn hear(&mut self, frame: &Received<'_>, floor: &NoiseFloor) -> Result<(), DropReason> {
        self.neighbour.hear(frame)?;
        if frame.info.signal_dbm.is_some_and(|dbm| self.signal.observe(frame.now, dbm)) {
            self.rate.forget();
        }
        let snr_db = |dbm| floor.snr_db(dbm);
        self.rate
            .set_guess(Guess::new(self.forward_dbm.map(snr_db), self.signal.dbm().map(snr_db)));
        Ok(())
    }

    /// Drops what deliveries have shown, and what those in flight would show.
    pub fn forget_deliveries(&mut self) {
        self.rate.forget();
        self.queue.forget_samples();
    }

    pub fn quality(&mut self, now: Instant) -> LinkQuality {
        self.rate_mut().quality(now)
    }

    /// Whether the peer takes segments and forwards none.
    pub fn is_black_hole(&self, now: Instant) -> bool {
        self.trust.is_lost(now)
    }

    /// Notes whether a segment that the peer took has reached its destination.
    pub fn note_forwarding(&mut self, now: Instant, forwarded: bool) {
        self.forwarded += u64::from(forwarded);
        self.trust.note(now, forwarded);
    }

    /// Our segments that the peer has forwarded.
    pub fn forwarded(&self) -> u64 {
        self.forwarded
    }

    /// The rate and length of the next frame.
    pub fn choose(&mut self, now: Instant, purpose: Purpose) -> Choice {
        let fade = Fade::nearest(self.signal.fade_db(now));
        let choice = self.rate_mut().choose(now, purpose, fade);
        // A damaged segment that the peer's receipt has no room to name would pass for lost, again
        // and again. What is in flight awaits the next two receipts.
        if choice.as_blocks && self.queue.in_flight() >= 2 * Receipt::MAX_GAPS {
            return self.rate.choose(now, Purpose::Unconfirmed, fade);
        }
        choice
    }

    /// Begins a frame that has `records` so far.
    pub fn draft(&self, records: Vec<u8>, choice: Choice, phy: &Phy) -> Draft {
        // Of release 1, only the access point puts a segment together from several frames.
        let splits = self.neighbour.extended || self.peer == NodeId::AP;
        Draft::new(records, choice, phy.max_records(), splits)
    }

    /// Notes a finished frame that goes on the air at `start`.
    pub fn sent(&mut self, now: Instant, draft: &Draft, start: Instant, timebase: &Timebase) {
        let Choice { rate, as_blocks, .. } = draft.choice;
        let len = draft.frame_len();
        let unreceipted =
            |head: &SegmentHead| !self.neighbour.extended && self.peer != head.destination();
        let unreceipted = draft.parts().iter().map(|part| part.head).find(unreceipted);
        self.awaits_destination =
            unreceipted.is_some() || self.awaits_destination && !self.neighbour.extended;
        // A release 1 helper sends the downlink once, so a loss there says nothing of this hop.
        let is_informative = unreceipted.is_none_or(|head| head.direction == Direction::Up);
        let sample = Sample {
            rate,
            len,
            is_repairable: as_blocks && self.neighbour.repairs,
            fade: Fade::nearest(self.signal.fade_db(now)),
        };
        self.queue.sent(
            draft,
            start + rate.airtime(len) + timebase.send_delay,
            is_informative.then_some(sample),
        );
    }

    /// Takes a confirmation from the peer, or from a destination beyond it.
    pub fn confirm(&mut self, now: Instant, confirmation: &Confirmation<'_>, timebase: &Timebase) {
        if confirmation.holder == self.peer {
            self.queue.confirm(now, confirmation, &mut self.rate);
        } else if confirmation.is_final() && self.neighbour.extended {
            self.queue.release(confirmation);
        } else if confirmation.is_final() {
            let as_of = confirmation.as_of - timebase.rounds(RELEASE_1_ACK_ROUNDS);
            self.queue.confirm_through_helper(
                now,
                &Confirmation { as_of, gaps: &[], ..*confirmation },
                &mut self.rate,
            );
        }
    }

    pub fn confirm_nothing_else(&mut self, now: Instant, as_of: Instant) {
        self.queue.confirm_nothing_else(now, as_of, &mut self.rate);
    }

    fn timeout(&self, timebase: &Timebase) -> Span {
        timebase.rounds(
            Timebase::TIMEOUT + if self.awaits_destination { RELEASE_1_ACK_ROUNDS } else { 0.0 },
        )
    }

    pub fn next_timer(&self, timebase: &Timebase) -> Instant {
        self.queue.next_timer(self.timeout(timebase))
    }

    pub fn run_timers(&mut self, now: Instant, timebase: &Timebase, repeats: Repeats) {
        if now >= self.next_timer(timebase) {
            self.queue.run_timers(now, timebase, self.timeout(timebase), repeats, &mut self.rate);
        }
    }

    pub fn has_ready(&self, selection: Selection) -> bool {
        self.queue.has_ready(selection)
    }

    pub fn take_departures(&mut self) -> Vec<(Segment, Fate)> {
        self.queue.take_departures()
    }
}
