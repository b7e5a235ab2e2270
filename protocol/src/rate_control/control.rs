//! The rate control of one link. It learns apart how the link fares in a fade, as usual, and at its best.

use tracing::trace;

use super::counts::Sample;
use super::curve::LinkQuality;
use super::estimate::{Choice, Purpose};
use super::fit::Guess;
use super::learner::Learner;
use super::signal::Fade;
use crate::phy::Phy;
use crate::time::{Instant, Span};

/// With this many frames a link counts as measured.
const MEASURED_FRAMES: f64 = 5.0;
/// So many losses in a row, over longer than a fade lasts, mean that the link has changed.
const OUTAGE_FRAMES: u32 = 8;
const OUTAGE: Span = Span::from_millis(400);
/// The first guess at how far a low or a high link is from a usual one, and how far that may be off.
const FADE_DB: f64 = 2.5;
const FADE_DEVIATION_DB: f64 = 1.2;

#[derive(Clone, Debug)]
pub struct RateControl {
    usual: Learner,
    /// For a low link and for a high one, once the link has shown fading.
    fading: Option<Box<[Learner; 2]>>,
    /// The first of the losses since the last arrival, and their number.
    losses: Option<(Instant, u32)>,
}

impl RateControl {
    pub fn new(phy: Phy) -> Self {
        Self { usual: Learner::new(phy), fading: None, losses: None }
    }

    fn learners(&mut self) -> impl Iterator<Item = &mut Learner> {
        std::iter::once(&mut self.usual)
            .chain(self.fading.iter_mut().flat_map(|pair| pair.iter_mut()))
    }

    fn learner(&mut self, now: Instant, fade: Fade) -> &mut Learner {
        let (index, shift_db) = match fade {
            Fade::Low => (0, -FADE_DB),
            Fade::Usual => return &mut self.usual,
            Fade::High => (1, FADE_DB),
        };
        let is_known = self.usual.evidence(now) >= MEASURED_FRAMES;
        let guess = Guess {
            snr_db: self.usual.snr_db(now) + shift_db,
            deviation_db: FADE_DEVIATION_DB * if is_known { 1.0 } else { 3.0 },
        };
        let blank = || {
            let mut blank = self.usual.clone();
            blank.forget();
            Box::new([blank.clone(), blank])
        };
        let learner = &mut self.fading.get_or_insert_with(blank)[index];
        learner.set_guess(guess);
        learner
    }

    pub fn set_phy(&mut self, phy: Phy) {
        self.learners().for_each(|learner| learner.set_phy(phy));
    }

    pub fn set_peer_repairs(&mut self, repairs: bool) {
        self.learners().for_each(|learner| learner.set_peer_repairs(repairs));
    }

    pub fn set_guess(&mut self, guess: Guess) {
        self.usual.set_guess(guess);
    }

    /// Drops all counts, as when a node has moved.
    pub fn forget(&mut self) {
        self.usual.forget();
        (self.fading, self.losses) = (None, None);
    }

    /// Takes the fate of a frame. `arrived` is the part of it that did.
    pub fn record(&mut self, now: Instant, sample: Sample, arrived: f64) {
        let (since, losses) = self.losses.unwrap_or((now, 0));
        self.losses = (arrived == 0.0).then_some((since, losses + 1));
        if self.losses.is_some() && losses >= OUTAGE_FRAMES && now - since > OUTAGE {
            trace!(losses, "an outage: older deliveries no longer count");
            self.learners().for_each(Learner::forget_arrivals);
            self.losses = None;
        }
        self.learner(now, sample.fade).record(now, sample, arrived);
    }

    /// Whether the estimate rests on deliveries, and not on the signal alone.
    pub fn is_measured(&self, now: Instant) -> bool {
        let fading = self.fading.iter().flat_map(|pair| pair.iter());
        fading.chain([&self.usual]).map(|learner| learner.evidence(now)).sum::<f64>()
            >= MEASURED_FRAMES
    }

    /// The usual rate, and the goodput over all states.
    pub fn quality(&mut self, now: Instant) -> LinkQuality {
        let usual = self.usual.quality(now);
        let (mut bits, mut airtime) =
            (usual.goodput_mbps / usual.rate.mbps(), 1.0 / usual.rate.mbps());
        for learner in self.learners() {
            let frames = learner.evidence(now);
            if frames >= 1.0 {
                let quality = learner.quality(now);
                bits += frames * quality.goodput_mbps / quality.rate.mbps();
                airtime += frames / quality.rate.mbps();
            }
        }
        LinkQuality { goodput_mbps: bits / airtime, ..usual }
    }

    /// The SNR that explains the deliveries.
    pub fn snr_db(&mut self, now: Instant) -> f64 {
        self.usual.snr_db(now)
    }

    /// The last usual quality and SNR, however old.
    pub fn peek(&self) -> Option<(LinkQuality, f64)> {
        self.usual.peek()
    }

    pub fn best(&mut self, now: Instant, purpose: Purpose) -> Choice {
        self.usual.best(now, purpose)
    }

    /// The way to send the next frame: the best one, or now and then a probe.
    pub fn choose(&mut self, now: Instant, purpose: Purpose, fade: Fade) -> Choice {
        self.learner(now, fade).choose(now, purpose)
    }
}
