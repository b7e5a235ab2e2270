//! The rate control of one link: it keeps the counts, forgets them, and decides when to probe.

use tracing::trace;

use super::counts::{Counts, Length};
use super::estimate::Estimate;
use super::fade::Fade;
use super::features::Features;
use super::guess::Guess;
use super::interface::{Choice, LinkEstimate, LinkRates, Purpose, RateControl, Sample};
use crate::abilities::{Abilities, Feature};
use crate::rate::Rate;
use crate::time::{Instant, Span};

/// Counts age over this long, which averages many fades and still follows a walk.
const MEMORY: Span = Span::from_secs(6);
/// They also age to stay under this many frames, so that a busy link is no slower to change.
const MAX_FRAMES: f64 = 600.0;
/// With this many frames that were long or lost, a link counts as measured.
const MEASURED_FRAMES: f64 = 6.0;
/// An estimate stands until the counts have grown by this part, or for this long.
const REFIT_GROWTH: f64 = 0.125;
const MAX_AGE: Span = Span::from_secs(1);
/// One frame in so many tries a promising rate.
const PROBE_EVERY: u32 = 10;
/// One in so many goes against the curve's advice, since no card follows a curve.
const BLIND_PROBE_EVERY: u32 = 80;

/// The default rate control.
pub struct CurveFit {
    claimed: LinkRates,
    /// Without the features that do not work.
    rates: LinkRates,
    ladder: Vec<Rate>,
    features: Features,
    guess: Guess,
    counts: Counts,
    /// Those of the counts that tell the SNR: a short frame that arrives says little.
    telling_frames: f64,
    aged: Instant,
    estimate: Option<(Instant, Box<Estimate>)>,
    /// Frames counted since the estimate was made.
    new_frames: u32,
    frames: u32,
}

impl CurveFit {
    pub fn boxed() -> Box<dyn RateControl> {
        let rates = LinkRates { abilities: Abilities::SAFE, forced: None, peer_repairs: false };
        Box::new(Self {
            claimed: rates,
            rates,
            ladder: rates.ladder(),
            features: Features::default(),
            guess: Guess::NONE,
            counts: Counts::default(),
            telling_frames: 0.0,
            aged: Instant::ZERO,
            estimate: None,
            new_frames: 0,
            frames: 0,
        })
    }

    fn rebuild(&mut self) {
        let abilities = self.features.working(self.claimed.abilities);
        let before = std::mem::replace(&mut self.rates, LinkRates { abilities, ..self.claimed });
        self.estimate = None;
        if (before.abilities, before.forced) != (abilities, self.rates.forced) {
            trace!(%abilities, "a link's rates have changed");
            self.ladder = self.rates.ladder();
            self.forget();
        }
    }

    fn kept(&self, now: Instant) -> f64 {
        (-(now - self.aged).abs().ratio(MEMORY)).exp()
    }

    fn age(&mut self, now: Instant) {
        if (now - self.aged).abs() > MEMORY / 64 {
            let keep = self.kept(now).min(MAX_FRAMES / self.counts.frames().max(1.0));
            self.counts.scale(keep);
            self.telling_frames *= keep;
            self.aged = now;
        }
    }

    fn current(&mut self, now: Instant) -> &mut Estimate {
        let has_grown = f64::from(self.new_frames) > REFIT_GROWTH * self.counts.frames();
        if self.estimate.take_if(|(made, _)| has_grown || now - *made > MAX_AGE).is_some() {
            self.age(now);
        }
        let fresh = || {
            self.new_frames = 0;
            (now, Box::new(Estimate::new(self.guess, &self.counts, &self.ladder, self.rates)))
        };
        let estimate = &mut self.estimate.get_or_insert_with(fresh).1;
        // A dead link gets no frame that could revive it, so that verdict must soon lapse.
        if estimate.link.quality.is_dead() {
            self.telling_frames = self.telling_frames.min(1.4 * MEASURED_FRAMES);
        }
        estimate
    }

    /// A dropped feature, or else a faster rate of each group in turn, as Minstrel-HT samples.
    fn blind_probe(&mut self, best: Choice) -> Option<Choice> {
        let turn = (self.frames / BLIND_PROBE_EVERY) as usize;
        if turn % 2 == 1
            && let Some(trial) = self.features.trial(self.claimed.abilities)
        {
            return Some(trial);
        }
        let group = |rate: Rate| (rate.width(), rate.streams());
        let faster = || self.ladder.iter().filter(|rate| rate.mbps() > 1.05 * best.rate.mbps());
        let mut groups: Vec<_> = faster().map(|&rate| group(rate)).collect();
        groups.sort_unstable();
        groups.dedup();
        let chosen = groups[turn.checked_rem(groups.len())?];
        // Every other one skips a rate, since a card may be poor at just that one.
        let of_group = faster().filter(|&&rate| group(rate) == chosen);
        let &rate = of_group.take(1 + turn / groups.len() % 2).last()?;
        let len = self.rates.abilities.max_frame;
        Some(Choice { rate, len, is_checked: self.rates.peer_repairs })
    }
}

impl RateControl for CurveFit {
    fn set_rates(&mut self, rates: LinkRates) {
        let before = std::mem::replace(&mut self.claimed, rates);
        if before.abilities != rates.abilities {
            self.features = Features::default();
        }
        if before != rates {
            self.rebuild();
        }
    }

    fn set_guess(&mut self, guess: Guess) {
        self.guess = guess;
    }

    fn forget(&mut self) {
        (self.counts, self.telling_frames, self.estimate) = (Counts::default(), 0.0, None);
    }

    fn record(&mut self, now: Instant, sample: Sample, arrived: f64) {
        if self.features.record(sample, arrived > 0.0, self.guess.snr_db) {
            return self.rebuild();
        }
        let rate = self.ladder.iter().position(|&rate| rate == sample.rate);
        if let Some(rate) = rate.filter(|_| sample.len <= self.rates.abilities.max_frame) {
            self.age(now);
            self.counts.add(rate, sample, arrived);
            let is_short = Length::of(sample.len) == Length::Short;
            self.telling_frames += if is_short { (1.0 - arrived) / 2.0 } else { 1.0 };
            self.new_frames += 1;
        }
    }

    fn choose(&mut self, now: Instant, purpose: Purpose, fade: Fade) -> Choice {
        let best = self.current(now).best(purpose, fade);
        if purpose != Purpose::Bulk {
            return best;
        }
        self.frames = self.frames.wrapping_add(1);
        if self.frames.is_multiple_of(BLIND_PROBE_EVERY) {
            return self.blind_probe(best).unwrap_or(best);
        }
        // Little is known at first, so a young link tries more.
        let is_young = self.telling_frames < f64::from(BLIND_PROBE_EVERY);
        let tries = self.frames.is_multiple_of(if is_young { 3 } else { PROBE_EVERY });
        if tries { self.current(now).promising(fade) } else { best }
    }

    fn estimate(&mut self, now: Instant) -> LinkEstimate {
        self.current(now).link
    }

    fn is_measured(&self, now: Instant) -> bool {
        self.telling_frames >= MEASURED_FRAMES
            && self.telling_frames * self.kept(now) >= MEASURED_FRAMES
    }

    fn undelivered(&self) -> Vec<Feature> {
        self.features.undelivered()
    }
}
