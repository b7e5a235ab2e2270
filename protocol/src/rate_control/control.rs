//! The rate control of one link: it keeps the counts, forgets them, and decides when to probe.

use tracing::trace;

use super::counts::{Counts, Sample};
use super::curve::LinkQuality;
use super::estimate::{Choice, Estimate, Purpose};
use super::fit::Guess;
use super::signal::Fade;
use crate::phy::{LONGEST_FADE, Phy};
use crate::time::{Instant, Span};

/// Counts age over this long, which averages many fades and still follows a walk.
const MEMORY: Span = Span::from_secs(6);
/// They also age to stay under this many frames, so that a busy link is no slower to change.
const MAX_FRAMES: f64 = 600.0;
/// With this many frames a link counts as measured.
const MEASURED_FRAMES: f64 = 5.0;
/// An estimate stands until the counts have grown by this part, or for this long.
const REFIT_GROWTH: f64 = 0.125;
const MAX_AGE: Span = Span::from_millis(500);
/// So many losses in a row, over longer than a fade lasts, mean that the link has changed.
const OUTAGE_FRAMES: u32 = 8;
/// A dead link gets no frames that could revive it. So an outage leaves only as much evidence as
/// keeps the link measured for two seconds.
const OUTAGE_EVIDENCE: f64 = 1.4 * MEASURED_FRAMES;
/// One frame in so many tries a promising rate.
const PROBE_EVERY: u32 = 10;
/// One in so many tries a faster rate against the curve's advice, since no card follows a curve.
const BLIND_PROBE_EVERY: u32 = 80;

#[derive(Clone, Debug)]
pub struct RateControl {
    phy: Phy,
    peer_repairs: bool,
    guess: Guess,
    counts: Counts,
    aged: Instant,
    estimate: Option<(Instant, Estimate)>,
    /// Frames counted since the estimate was made.
    new_frames: u32,
    /// The first of the losses since the last arrival, and their number.
    losses: Option<(Instant, u32)>,
    frames: u32,
}

impl RateControl {
    pub fn new(phy: Phy) -> Self {
        Self {
            phy,
            peer_repairs: false,
            guess: Guess::NONE,
            counts: Counts::default(),
            aged: Instant::LONG_AGO,
            estimate: None,
            new_frames: 0,
            losses: None,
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
        self.counts = Counts::default();
        self.estimate = None;
        self.losses = None;
    }

    /// Takes the fate of a frame. `arrived` is the part of it that did.
    pub fn record(&mut self, now: Instant, sample: Sample, arrived: f64) {
        let (since, losses) = self.losses.unwrap_or((now, 0));
        self.losses = (arrived == 0.0).then_some((since, losses + 1));
        if self.losses.is_some() && losses >= OUTAGE_FRAMES && now - since > LONGEST_FADE {
            trace!(losses, "an outage: older deliveries no longer count");
            self.counts.forget_arrivals();
            self.counts.scale((OUTAGE_EVIDENCE / self.counts.frames()).min(1.0));
            self.estimate = None;
            self.losses = None;
        }
        if let Some(rate) = self.phy.rates().iter().position(|&rate| rate == sample.rate) {
            self.age(now);
            self.counts.add(rate, sample, arrived);
            self.new_frames += 1;
        }
    }

    fn kept(&self, now: Instant) -> f64 {
        (-(now - self.aged).ratio(MEMORY)).exp()
    }

    fn age(&mut self, now: Instant) {
        if now - self.aged > MEMORY / 64 {
            self.counts.scale(self.kept(now).min(MAX_FRAMES / self.counts.frames().max(1.0)));
            self.aged = now;
        }
    }

    /// Whether the estimate rests on deliveries, and not on the signal alone.
    pub fn is_measured(&self, now: Instant) -> bool {
        let frames = self.counts.frames();
        frames >= MEASURED_FRAMES && frames * self.kept(now) >= MEASURED_FRAMES
    }

    fn estimate(&mut self, now: Instant, fade: Fade) -> &Estimate {
        let has_grown = f64::from(self.new_frames) > REFIT_GROWTH * self.counts.frames();
        let is_sound = |(made, estimate): &(Instant, Estimate)| {
            !has_grown && now - *made <= MAX_AGE && estimate.covers(fade)
        };
        if !self.estimate.as_ref().is_some_and(is_sound) {
            self.age(now);
            self.estimate = None;
            self.new_frames = 0;
        }
        let fresh = || Estimate::new(self.guess, &self.counts, &self.phy, self.peer_repairs, fade);
        &self.estimate.get_or_insert_with(|| (now, fresh())).1
    }

    /// The usual rate, and the mean goodput over fades.
    pub fn quality(&mut self, now: Instant) -> LinkQuality {
        self.estimate(now, Fade::USUAL).quality
    }

    /// The SNR that explains the deliveries.
    pub fn snr_db(&mut self, now: Instant) -> f64 {
        self.estimate(now, Fade::USUAL).snr_db
    }

    /// The last quality and SNR, however old.
    pub fn peek(&self) -> Option<(LinkQuality, f64)> {
        self.estimate.as_ref().map(|(_, estimate)| (estimate.quality, estimate.snr_db))
    }

    /// The choice that holds in a deep fade too. It is for frames that nobody confirms, whose losses
    /// would never correct the estimate, and for those that have airtime to spare.
    pub fn with_margin(&mut self, now: Instant, purpose: Purpose) -> Choice {
        self.estimate(now, Fade::DEEP).best(purpose, Fade::DEEP)
    }

    /// For the next frame: the best choice, or now and then a probe.
    pub fn choose(&mut self, now: Instant, purpose: Purpose, fade: Fade) -> Choice {
        let estimate = self.estimate(now, fade);
        let best = estimate.best(purpose, fade);
        let promising = estimate.promising(purpose, fade);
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
