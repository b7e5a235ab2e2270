//! From a link's counts to the best choice for each purpose, and the one most worth a try.

use super::counts::{Counts, Length};
use super::curve::{LinkQuality, clean_goodput};
use super::fade::Fade;
use super::fit::Fit;
use super::guess::Guess;
use super::interface::{Choice, LinkEstimate, LinkRates, Purpose};
use crate::rate::{ACCESS_DELAY, Rate};
use crate::tuning::TUNING;

/// The fitted curve counts as this many frames at each rate; more real ones overrule it.
const CURVE_WEIGHT: f64 = 12.0;
/// A choice is worth a try if this many deviations more delivery would make it the best (UCB).
const OPTIMISM: f64 = 1.3;
/// What is left of a frame after the blocks' checksums, and the records that name and carry the
/// damaged ones.
const BLOCK_EFFICIENCY: f64 = 0.91;
/// Of a frame with one voice packet, or a few TCP ACKs.
const SHORT_LEN: usize = 250;

/// Merit is throughput times delivery to this power: a loss costs delay as well as airtime.
fn loss_aversion(purpose: Purpose) -> f64 {
    match purpose {
        Purpose::Bulk => 0.2,
        Purpose::Retransmission => 1.0,
        Purpose::Short => 8.0,
    }
}

#[derive(Clone, Copy, Debug)]
struct Rated {
    choice: Choice,
    goodput_mbps: f64,
}

/// A rate that may be chosen, with its record for each length: the frames that arrived, and those
/// that the curve expected to.
struct Candidate {
    rate: Rate,
    record: [(f64, f64); Length::ALL.len()],
}

pub struct Estimate {
    fit: Fit,
    rates: LinkRates,
    /// Fastest first.
    candidates: Vec<Candidate>,
    /// Worked out when first asked for.
    best: [[Option<Rated>; Purpose::ALL.len()]; Fade::COUNT],
    promising: [Option<Choice>; Fade::COUNT],
    pub link: LinkEstimate,
}

impl Estimate {
    pub fn new(guess: Guess, counts: &Counts, ladder: &[Rate], rates: LinkRates) -> Self {
        let fit = Fit::new(guess, counts, ladder);
        let mut records = vec![[(0.0, 0.0); Length::ALL.len()]; ladder.len()];
        let mut frames = [0.0; Fade::COUNT];
        // One usual frame stands in for those that have not been sent.
        frames[Fade::USUAL.index()] = 1.0;
        for count in counts.iter() {
            let (arrived, expected) = &mut records[count.rate][count.length as usize];
            let curve = fit.delivery(ladder[count.rate], count.length, count.fade);
            *arrived += f64::from(count.arrived);
            *expected += f64::from(count.sent) * curve.mean;
            frames[count.fade.index()] += f64::from(count.sent);
        }
        // A rate that is both slower and clearly frailer than another counts only once it has been tried.
        let mut sturdiest_db = f64::INFINITY;
        let candidates = ladder.iter().zip(records).rev().filter_map(|(&rate, record)| {
            sturdiest_db = sturdiest_db.min(rate.threshold_db());
            let is_tried = record.iter().any(|&(arrived, _)| arrived > 0.0);
            (is_tried || rate.threshold_db() <= sturdiest_db + 1.0)
                .then_some(Candidate { rate, record })
        });
        let quality = LinkQuality { rate: ladder[0], len: SHORT_LEN, goodput_mbps: 0.0 };
        let mut estimate = Self {
            link: LinkEstimate { quality, snr_db: fit.snr_db() },
            candidates: candidates.collect(),
            fit,
            rates,
            best: Default::default(),
            promising: Default::default(),
        };
        estimate.link.quality = estimate.mean_quality(frames);
        estimate
    }

    /// The usual rate, and the mean goodput over the fades in which frames were sent.
    fn mean_quality(&mut self, frames: [f64; Fade::COUNT]) -> LinkQuality {
        let (mut bits, mut airtime) = (0.0, 0.0);
        for (fade, frames) in Fade::all().zip(frames).filter(|(_, frames)| *frames > 0.0) {
            let Rated { choice, goodput_mbps } = self.rated(Purpose::Bulk, fade);
            let spent = frames * choice.rate.airtime(choice.len).as_secs_f64();
            (bits, airtime) = (bits + spent * goodput_mbps, airtime + spent);
        }
        let Choice { rate, len, .. } = self.best(Purpose::Bulk, Fade::USUAL);
        LinkQuality { rate, len, goodput_mbps: bits / airtime }
    }

    pub fn best(&mut self, purpose: Purpose, fade: Fade) -> Choice {
        self.rated(purpose, fade).choice
    }

    /// The choice for bulk that may well be the best.
    pub fn promising(&mut self, fade: Fade) -> Choice {
        let known = self.promising[fade.index()];
        let choice = known.unwrap_or_else(|| self.search(Purpose::Bulk, fade, OPTIMISM).choice);
        *self.promising[fade.index()].insert(choice)
    }

    fn rated(&mut self, purpose: Purpose, fade: Fade) -> Rated {
        let known = self.best[fade.index()][purpose as usize];
        let rated = known.unwrap_or_else(|| self.search(purpose, fade, 0.0));
        *self.best[fade.index()][purpose as usize].insert(rated)
    }

    /// Each length to consider, and whether its blocks are checked.
    fn shapes(&self, purpose: Purpose) -> Vec<(usize, bool)> {
        let longest = self.rates.abilities.max_frame;
        match purpose {
            Purpose::Short => vec![(SHORT_LEN, false)],
            // Against damage, checksums do better what shorter frames do.
            _ if self.rates.peer_repairs => vec![(longest, false), (longest, true)],
            _ => {
                let shorter = [Length::Long, Length::Medium].map(Length::typical);
                let shorter = shorter.into_iter().filter(|&len| 3 * len < 2 * longest);
                [longest].into_iter().chain(shorter).map(|len| (len, false)).collect()
            }
        }
    }

    fn search(&self, purpose: Purpose, fade: Fade, optimism: f64) -> Rated {
        let slowest = self.candidates.last().expect("a ladder has a rate").rate;
        // Where nothing arrives, only the shortest and slowest frames have a chance.
        let choice = Choice { rate: slowest, len: 2 * SHORT_LEN, is_checked: false };
        let mut best = (0.0, Rated { choice, goodput_mbps: 0.0 });
        for (len, is_checked) in self.shapes(purpose) {
            let length = if is_checked { Length::Short } else { Length::of(len) };
            for &Candidate { rate, record } in &self.candidates {
                let clean =
                    clean_goodput(rate, len) * if is_checked { BLOCK_EFFICIENCY } else { 1.0 };
                let at_best =
                    clean / (1.0 + TUNING.wait_weight * ACCESS_DELAY.ratio(rate.airtime(len)));
                if at_best <= best.0 {
                    continue;
                }
                let curve = self.fit.delivery(rate, length, fade);
                let (arrived, expected) = record[length as usize];
                let prior = (curve.mean + optimism * curve.deviation).min(1.0);
                let correction =
                    (arrived + CURVE_WEIGHT * prior) / (expected + CURVE_WEIGHT * curve.mean);
                let delivery = (curve.mean * correction).min(1.0);
                // A trace of delivery is no reason to prefer a fast rate.
                let merit = at_best * (delivery - 0.02).max(0.0).powf(1.0 + loss_aversion(purpose));
                if merit > best.0 {
                    let choice = Choice { rate, len, is_checked };
                    best = (merit, Rated { choice, goodput_mbps: clean * delivery });
                }
            }
        }
        best.1
    }
}
