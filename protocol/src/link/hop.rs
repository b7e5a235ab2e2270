//! One neighbour: what waits for it, what is on its way, and how fast to send.

use super::arrivals::{Arrivals, Owed};
use super::flights::{Fate, Flights};
use super::neighbour::Neighbour;
use super::queue::{Band, HopQueue, Parcel};
use crate::abilities::Feature;
use crate::model::{NodeId, SnrFlag};
use crate::radio::Received;
use crate::rate::Rate;
use crate::rate_control::{
    Choice, Fade, Guess, LinkEstimate, LinkRates, Purpose, RateControl, Sample,
};
use crate::time::{Instant, Span};
use crate::wire::{BlockAck, BlockMask, Delay, Holding, SegmentId};

/// A hop leaves a segment to its source after this long, or after so many superframes if that is longer.
const PARCEL_LIFE: Span = Span::from_secs(1);
const PARCEL_SUPERFRAMES: i64 = 16;
/// The frames of new data that may await their block ACK after contention.
const CONTENTION_WINDOW: usize = 4;
/// One frame in so many has checksums although the peer is not known to use them: its first damaged
/// copy is what shows that its adapter passes such frames up.
const CHECKED_EVERY: u16 = 16;
/// Of a frame at the slowest rate, after four losses in a row.
const LAST_RESORT_LEN: usize = 700;

pub(super) fn parcel_life(superframe: Span) -> Span {
    PARCEL_LIFE.max(superframe * PARCEL_SUPERFRAMES)
}

pub struct Link {
    pub neighbour: Neighbour,
    pub queue: HopQueue,
    flights: Flights,
    arrivals: Arrivals,
    rates: Option<LinkRates>,
    rate_control: Box<dyn RateControl>,
    /// The last that rate control has given.
    estimate: Option<LinkEstimate>,
    retries: u64,
}

impl Link {
    pub fn new(neighbour: Neighbour, rate_control: Box<dyn RateControl>) -> Self {
        Self {
            neighbour,
            queue: HopQueue::default(),
            flights: Flights::new(),
            arrivals: Arrivals::default(),
            rates: None,
            rate_control,
            estimate: None,
            retries: 0,
        }
    }

    /// Tells rate control what is now known of both ends. `reverse_db` is the SNR at which we hear the peer.
    pub(super) fn prepare(&mut self, rates: LinkRates, reverse_db: Option<f64>) {
        if self.rates.replace(rates) != Some(rates) {
            self.rate_control.set_rates(rates);
        }
        self.rate_control.set_guess(Guess::new(self.neighbour.forward_snr_db, reverse_db));
    }

    pub(super) fn observe_signal(&mut self, now: Instant, dbm: i8) {
        if self.neighbour.signal.observe(now, dbm) {
            self.rate_control.forget();
        }
    }

    pub fn set_superframe(&mut self, superframe: Span) {
        self.flights.superframe = superframe;
    }

    pub fn is_down(&self, now: Instant) -> bool {
        self.flights.is_down(now)
    }

    /// A handshake has shown that the link works.
    pub fn revive(&mut self) {
        self.flights.forgive();
    }

    pub fn is_measured(&self, now: Instant) -> bool {
        self.rates.is_some() && self.rate_control.is_measured(now)
    }

    pub(super) fn estimate(&mut self, now: Instant) -> LinkEstimate {
        *self.estimate.insert(self.rate_control.estimate(now))
    }

    pub fn last_estimate(&self) -> Option<LinkEstimate> {
        self.estimate
    }

    pub fn undelivered(&self) -> Vec<Feature> {
        self.rate_control.undelivered()
    }

    /// Since the last call.
    pub fn take_retries(&mut self) -> u64 {
        std::mem::take(&mut self.retries)
    }

    /// How to send a frame that begins with a segment which has been lost so often. Each loss and
    /// each timeout asks for a sturdier one.
    pub(super) fn choose(
        &mut self,
        now: Instant,
        is_short: bool,
        losses: u8,
        may_check: bool,
    ) -> (Choice, Fade) {
        let trouble = self.flights.timeouts().max(losses.into());
        let foretold = self.neighbour.signal.fade(now);
        let margin = (u32::from(is_short) + trouble.saturating_sub(2)).min(4);
        let fade = (0..margin).fold(foretold, |fade, _| fade.deeper());
        let purpose = match trouble {
            _ if is_short => Purpose::Short,
            0 => Purpose::Bulk,
            _ => Purpose::Retransmission,
        };
        let mut choice = self.rate_control.choose(now, purpose, fade);
        let rates = self.rates.expect("the link has been prepared");
        if trouble >= 4 {
            let rate = rates.forced.unwrap_or(Rate::BASE);
            choice = Choice { rate, len: LAST_RESORT_LEN, is_checked: rates.peer_repairs };
        } else if is_short {
            choice.len = rates.abilities.max_frame;
        } else {
            choice.is_checked |=
                may_check && self.flights.next_number() % CHECKED_EVERY == CHECKED_EVERY - 1;
        }
        (choice, foretold)
    }

    pub fn usual_answer(&self) -> Option<Span> {
        self.flights.usual_answer()
    }

    /// Returns the header's number and span. The frame ends at `sent`.
    pub fn note_sent(
        &mut self,
        sent: (Instant, Option<Instant>),
        sample: Option<Sample>,
        is_prompt: bool,
        parcels: Vec<Parcel>,
    ) -> (u16, u8) {
        let peer_repairs = self.rates.is_some_and(|rates| rates.peer_repairs);
        let sample = sample
            .map(|sample| Sample { is_repairable: sample.is_repairable && peer_repairs, ..sample });
        self.flights.push(sent, sample, is_prompt, parcels)
    }

    /// Takes a frame for us with pieces in it.
    pub fn note_arrival(&mut self, frame: &Received<'_>, is_urgent: bool) {
        let is_newest = self.neighbour.replay.is_newest(frame.header.stamp);
        let owed = Owed { since: frame.now, is_prompt: frame.header.is_prompt, is_urgent };
        self.arrivals.note(&frame.header, frame.is_intact, is_newest, owed);
    }

    pub fn note_holding(&mut self, now: Instant, segment: SegmentId, blocks: BlockMask) {
        self.arrivals.note_holding(now, segment, blocks);
    }

    pub fn owed(&self) -> Option<Owed> {
        self.arrivals.owed()
    }

    /// What to tell `peer`, which is this neighbour, of its frames. `own_delay` is our driver's part
    /// in their lateness.
    pub fn take_ack(
        &mut self,
        peer: NodeId,
        snr_db: Option<f64>,
        own_delay: Span,
    ) -> Option<BlockAck> {
        let (largest, missing) = self.arrivals.take_ack()?;
        Some(BlockAck {
            peer,
            largest,
            snr: snr_db.map_or(SnrFlag::UNKNOWN, SnrFlag::from_db),
            delay: Delay(self.neighbour.delay.get().map_or(Span::ZERO, |delay| delay - own_delay)),
            forced: self.neighbour.rate_check.forced(),
            missing,
        })
    }

    pub fn take_holdings(&mut self, peer: NodeId) -> impl Iterator<Item = Holding> + use<> {
        let holdings = self.arrivals.take_holdings().into_iter();
        holdings.map(move |(segment, blocks)| Holding { peer, segment, blocks })
    }

    pub fn handle_holding(&mut self, holding: Holding) {
        self.flights.strike(holding.segment, holding.blocks);
        self.queue.strike(holding.segment, holding.blocks);
    }

    pub fn handle_ack(&mut self, now: Instant, ack: &BlockAck) {
        self.neighbour.forward_snr_db = ack.snr.db();
        let fates = self.flights.handle_ack(now, ack);
        let lost = self.learn(now, fates);
        self.send_again(lost);
    }

    fn learn(&mut self, now: Instant, fates: Vec<Fate>) -> Vec<Parcel> {
        let lost = fates.into_iter().flat_map(|fate| {
            if let Some(sample) = fate.sample {
                self.rate_control.record(now, sample, fate.arrived);
            }
            fate.needless.iter().for_each(|&(id, blocks)| self.queue.strike(id, blocks));
            // A frame that was only damaged says nothing against the next.
            let is_loss = u8::from(fate.arrived < 0.5);
            fate.lost
                .into_iter()
                .map(move |p| Parcel { losses: p.losses.saturating_add(is_loss), ..p })
        });
        lost.collect()
    }

    fn send_again(&mut self, parcels: Vec<Parcel>) {
        self.retries += parcels.len() as u64;
        parcels.into_iter().rev().for_each(|parcel| self.queue.push_front(parcel));
    }

    pub fn timer_at(&self) -> Option<Instant> {
        self.flights.timeout_at().into_iter().chain(self.queue.held_until()).min()
    }

    pub fn run_timers(&mut self, now: Instant) {
        self.queue.release(now);
        let probes = self.flights.run_timer(now);
        self.send_again(probes);
    }

    /// Gives up what is too old, or all if the link is down. Returns how many were others' segments.
    pub fn expire(&mut self, now: Instant) -> u64 {
        let life = parcel_life(self.flights.superframe);
        let time = now - if self.is_down(now) { life / 8 } else { life };
        let fates = self.flights.expire(time);
        let mut lost = self.learn(now, fates);
        lost.extend(self.flights.take_older(time));
        lost.iter().filter(|parcel| parcel.relayed.is_some()).count() as u64
            + self.queue.expire(time)
    }

    /// The channel time that `bytes` would take.
    pub fn time_for(&self, bytes: f64) -> Span {
        /// Until the link has an estimate, and at the least.
        const SLOWEST_MBPS: f64 = 3.0;
        let mbps = self.estimate.map_or(0.0, |link| link.quality.throughput_mbps());
        Span::from_micros((8.0 * bytes / mbps.max(SLOWEST_MBPS)) as i64)
    }

    /// Whether anything waits, is on its way, or is owed.
    pub fn is_busy(&self) -> bool {
        self.queue.total_bytes() > 0 || self.timer_at().is_some() || self.owed().is_some()
    }

    pub fn takes_more(&self) -> bool {
        self.room() > 0.0
    }

    /// The bytes that it takes. One that does not answer has one segment at a time, as its probe.
    pub fn room(&self) -> f64 {
        match self.flights.timeouts() {
            ..3 => f64::INFINITY,
            _ if self.timer_at().is_none() && self.queue.total_bytes() == 0 => 1.0,
            _ => 0.0,
        }
    }

    /// Contention is clocked by block ACKs, as TCP is: when frames collide, less is sent.
    pub fn may_contend(&self) -> bool {
        !self.flights.awaits_prompt(CONTENTION_WINDOW)
    }

    pub fn has_feedback(&self) -> bool {
        self.arrivals.has_feedback()
    }

    pub fn has(&self, band: Band) -> bool {
        self.queue.front(band).is_some()
    }
}
