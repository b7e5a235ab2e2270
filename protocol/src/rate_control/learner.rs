//! Learns one state of one link: it keeps the counts, forgets them, and decides when to probe.

use super::counts::{Counts, Sample};
use super::curve::LinkQuality;
use super::estimate::{Choice, Estimate, Purpose};
use super::fit::Guess;
use crate::phy::Phy;
use crate::time::{Instant, Span};

/// Counts fade over this long, which averages many fades and still follows a walk.
const MEMORY: Span = Span::from_secs(6);
/// They also fade to stay under this many frames, so that a busy link is no slower to change.
const MAX_FRAMES: f64 = 600.0;
/// An estimate stands until the counts have grown by this part, or for this long.
const NEWS: f64 = 0.125;
const MAX_AGE: Span = Span::from_millis(500);
/// A short frame tells this much of what a full one does.
const SHORT_FRAME_WEIGHT: f64 = 0.3;
/// One frame in so many tries a promising rate.
const PROBE_EVERY: u32 = 10;
/// One in so many tries a faster rate against the curve's advice, since no card follows a curve.
const BLIND_PROBE_EVERY: u32 = 80;

#[derive(Clone, Debug)]
pub struct Learner {
    phy: Phy,
    peer_repairs: bool,
    guess: Guess,
    counts: Counts,
    /// Frames counted since the estimate was made.
    news: u32,
    estimate: Option<(Instant, Estimate)>,
    faded: Instant,
    frames: u32,
}

impl Learner {
    pub fn new(phy: Phy) -> Self {
        Self {
            phy,
            peer_repairs: false,
            guess: Guess::NONE,
            counts: Counts::default(),
            news: 0,
            estimate: None,
            faded: Instant::LONG_AGO,
            frames: 0,
        }
    }

    pub fn set_phy(&mut self, phy: Phy) {
        if std::mem::replace(&mut self.phy, phy) != phy {
            self.forget();
        }
    }

    pub fn set_peer_repairs(&mut self, repairs: bool) {
        if std::mem::replace(&mut self.peer_repairs, repairs) != repairs {
            self.estimate = None;
        }
    }

    pub fn set_guess(&mut self, guess: Guess) {
        self.guess = guess;
    }

    /// Drops all counts, as when a node has moved.
    pub fn forget(&mut self) {
        (self.counts, self.estimate) = (Counts::default(), None);
    }

    pub fn forget_arrivals(&mut self) {
        self.counts.forget_arrivals();
        self.estimate = None;
    }

    /// Takes the fate of a frame. `arrived` is the part of it that did.
    pub fn record(&mut self, now: Instant, sample: Sample, arrived: f64) {
        let Some(rate) = self.phy.rates().iter().position(|&rate| rate == sample.rate) else {
            return;
        };
        self.fade(now);
        self.counts.add(rate, sample, arrived);
        self.news += 1;
    }

    fn fade(&mut self, now: Instant) {
        if now - self.faded > MEMORY / 64 {
            let keep = (-(now - self.faded).ratio(MEMORY)).exp();
            self.counts.scale(keep.min(MAX_FRAMES / self.frames_counted().max(1.0)));
            self.faded = now;
        }
    }

    fn frames_counted(&self) -> f64 {
        self.counts.total().sent.into()
    }

    /// The frames that the estimate rests on, weighted by how much they tell.
    pub fn evidence(&self, now: Instant) -> f64 {
        let bulk = f64::from(self.counts.bulk());
        let frames = bulk + SHORT_FRAME_WEIGHT * (self.frames_counted() - bulk);
        frames * (-(now - self.faded).ratio(MEMORY)).exp()
    }

    fn estimate(&mut self, now: Instant) -> &Estimate {
        let is_news = self.news > 0 && f64::from(self.news) > NEWS * self.frames_counted();
        if is_news || self.estimate.is_some_and(|(made, _)| now - made > MAX_AGE) {
            self.estimate = None;
        }
        if self.estimate.is_none() {
            self.fade(now);
            self.news = 0;
        }
        let fresh = || (now, Estimate::new(self.guess, &self.counts, &self.phy, self.peer_repairs));
        &self.estimate.get_or_insert_with(fresh).1
    }

    pub fn quality(&mut self, now: Instant) -> LinkQuality {
        self.estimate(now).quality
    }

    /// The SNR that explains the deliveries.
    pub fn snr_db(&mut self, now: Instant) -> f64 {
        self.estimate(now).snr_db
    }

    /// The last quality and SNR, however old.
    pub fn peek(&self) -> Option<(LinkQuality, f64)> {
        self.estimate.map(|(_, estimate)| (estimate.quality, estimate.snr_db))
    }

    pub fn best(&mut self, now: Instant, purpose: Purpose) -> Choice {
        self.estimate(now).best(purpose)
    }

    /// The way to send the next frame: the best one, or now and then a probe.
    pub fn choose(&mut self, now: Instant, purpose: Purpose) -> Choice {
        let estimate = self.estimate(now);
        let (best, promising) = (estimate.best(purpose), estimate.promising(purpose));
        self.frames = self.frames.wrapping_add(1);
        if purpose == Purpose::Bulk && self.frames.is_multiple_of(BLIND_PROBE_EVERY) {
            // Every other one skips a rate, since a card may be poor at just that one.
            let step = 1 + (self.frames / BLIND_PROBE_EVERY % 2) as usize;
            let mut faster = self.phy.rates().into_iter().skip_while(|&rate| rate != best.rate);
            if let Some(rate) = faster.nth(step) {
                return Choice { rate, len: self.phy.max_frame, as_blocks: self.peer_repairs };
            }
        }
        promising.filter(|_| self.frames.is_multiple_of(PROBE_EVERY)).unwrap_or(best)
    }
}
