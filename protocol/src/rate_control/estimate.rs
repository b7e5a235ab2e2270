//! From a link's counts to the best choice for each purpose, and the one most worth a try.

use super::counts::{Counts, Length};
use super::curve::{LinkQuality, clean_goodput};
use super::fit::{Fit, Guess};
use super::signal::Fade;
use crate::phy::{ACCESS_DELAY, Phy, SHORT_FRAME, VOICE_FRAME};
use crate::rate::{RATES, Rate};

/// The fitted curve counts as this many frames at each rate; more real ones overrule it.
const CURVE_WEIGHT: f64 = 12.0;
/// A choice is worth a try if this many deviations more delivery would make it the best (UCB).
const OPTIMISM: f64 = 1.3;
/// What is left of a frame after the blocks' checksums and heads, and after the records that name
/// and carry the damaged ones.
const BLOCK_EFFICIENCY: f64 = 0.91;

/// What a frame is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Full frames, for the most goodput.
    Bulk,
    /// Full frames of segments that were lost before and hold up their flows.
    Retransmission,
    /// Full frames of segments that were lost often, or for which there is airtime to spare.
    Sure,
    /// Full frames that nobody confirms, and whose damaged copies nobody repairs.
    Unconfirmed,
    /// A short frame. It takes little airtime at any rate, so it should not be lost.
    Urgent,
}

impl Purpose {
    const ALL: [Self; 5] =
        [Self::Bulk, Self::Retransmission, Self::Sure, Self::Unconfirmed, Self::Urgent];

    /// How much the wait for the channel counts beside airtime. A busy station's share is of airtime,
    /// and all pay for its waits.
    fn wait_weight(self) -> f64 {
        if matches!(self, Self::Bulk | Self::Retransmission) { 0.4 } else { 1.0 }
    }

    /// Merit is goodput times delivery to this power: a loss costs delay as well as airtime.
    fn loss_aversion(self) -> f64 {
        match self {
            Self::Bulk => 0.15,
            Self::Retransmission => 0.8,
            Self::Unconfirmed => 3.0,
            Self::Sure => 2.0,
            Self::Urgent => 8.0,
        }
    }
}

/// How to send a frame on a link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Choice {
    pub rate: Rate,
    /// The frame length to aim for, FCS included.
    pub len: usize,
    /// Whether to send blocks, so that the peer can repair a damaged copy.
    pub as_blocks: bool,
}

#[derive(Clone, Copy, Debug)]
struct Rated {
    choice: Choice,
    delivery: f64,
    hoped_delivery: f64,
}

impl Rated {
    fn goodput(&self, delivery: f64) -> f64 {
        let efficiency = if self.choice.as_blocks { BLOCK_EFFICIENCY } else { 1.0 };
        efficiency * delivery * clean_goodput(self.choice.rate, self.choice.len)
    }

    fn merit(&self, purpose: Purpose, delivery: f64) -> f64 {
        let wait = ACCESS_DELAY.ratio(self.choice.rate.airtime(self.choice.len));
        self.goodput(delivery) / (1.0 + wait * purpose.wait_weight())
            * delivery.powf(purpose.loss_aversion())
    }
}

/// The choices at one depth of fade.
#[derive(Clone, Copy, Debug)]
struct Choices {
    fade: Fade,
    best: [Choice; Purpose::ALL.len()],
    promising: [Option<Choice>; Purpose::ALL.len()],
    bulk: LinkQuality,
}

#[derive(Clone, Debug)]
pub struct Estimate {
    pub snr_db: f64,
    pub quality: LinkQuality,
    /// The usual ones first.
    choices: Vec<Choices>,
}

impl Estimate {
    /// It covers `fade`, and every fade that has been counted.
    pub fn new(guess: Guess, counts: &Counts, phy: &Phy, peer_repairs: bool, fade: Fade) -> Self {
        let rates = phy.rates();
        let fit = Fit::new(guess, counts, &rates);
        // For each rate and length: the frames that arrived, and those that the curve expected to.
        let mut record = [[(0.0, 0.0); Length::ALL.len()]; RATES];
        for count in counts.iter() {
            let (arrived, expected) = &mut record[count.rate][count.length as usize];
            let curve = fit.delivery(rates[count.rate], count.length, count.fade);
            *arrived += f64::from(count.arrived);
            *expected += f64::from(count.sent) * curve.mean;
        }
        let frames = |fade| -> f64 {
            counts
                .iter()
                .filter(|count| count.fade == fade)
                .map(|count| f64::from(count.sent))
                .sum()
        };
        let is_needed =
            |&other: &Fade| other != Fade::USUAL && (other == fade || frames(other) > 0.0);
        let fades = [Fade::USUAL].into_iter().chain(Fade::ALL.into_iter().filter(is_needed));
        let rated = |fade| {
            let (fit, record) = (&fit, &record);
            move |index: usize, length: Length, len, as_blocks| {
                let rate = rates[index];
                let curve = fit.delivery(rate, length, fade);
                let (arrived, expected) = record[index][length as usize];
                let corrected = |prior: f64| {
                    let correction = (arrived + CURVE_WEIGHT * prior.min(1.0))
                        / (expected + CURVE_WEIGHT * curve.mean);
                    (curve.mean * correction).min(1.0)
                };
                Rated {
                    choice: Choice { rate, len, as_blocks },
                    delivery: corrected(curve.mean),
                    hoped_delivery: corrected(curve.mean + OPTIMISM * curve.deviation),
                }
            }
        };
        let choices: Vec<_> =
            fades.map(|fade| Choices::new(fade, phy, peer_repairs, rated(fade))).collect();

        // One usual frame stands in for those that have not been sent.
        let airtime = |choices: &Choices| {
            (frames(choices.fade) + f64::from(u8::from(choices.fade == Fade::USUAL)))
                / choices.bulk.rate.mbps()
        };
        let bits: f64 =
            choices.iter().map(|choices| airtime(choices) * choices.bulk.goodput_mbps).sum();
        let goodput_mbps = bits / choices.iter().map(airtime).sum::<f64>();
        Self {
            snr_db: fit.snr_db(),
            quality: LinkQuality { goodput_mbps, ..choices[0].bulk },
            choices,
        }
    }

    pub fn covers(&self, fade: Fade) -> bool {
        self.choices.iter().any(|choices| choices.fade == fade)
    }

    fn choices(&self, fade: Fade) -> &Choices {
        self.choices.iter().find(|choices| choices.fade == fade).unwrap_or(&self.choices[0])
    }

    pub fn best(&self, purpose: Purpose, fade: Fade) -> Choice {
        self.choices(fade).best[purpose as usize]
    }

    /// Another rate that may well be better.
    pub fn promising(&self, purpose: Purpose, fade: Fade) -> Option<Choice> {
        self.choices(fade).promising[purpose as usize]
    }
}

impl Choices {
    /// `rated` judges a rate by its place, for a class of length, a length, and whether as blocks.
    fn new(
        fade: Fade,
        phy: &Phy,
        peer_repairs: bool,
        rated: impl Fn(usize, Length, usize, bool) -> Rated,
    ) -> Self {
        let mut full = Vec::with_capacity(2 * RATES + 1);
        let mut small = Vec::with_capacity(RATES);
        for rate in 0..phy.forced.map_or(RATES, |_| 1) {
            let short = rated(rate, Length::Short, VOICE_FRAME, false);
            // Against damage, blocks do better what shorter frames do.
            let sturdier = if peer_repairs {
                Rated {
                    choice: Choice { len: phy.max_frame, as_blocks: true, ..short.choice },
                    ..short
                }
            } else {
                rated(rate, Length::Medium, Length::Medium.typical(), false)
            };
            full.extend([rated(rate, Length::Long, phy.max_frame, false), sturdier]);
            small.push(short);
        }
        // Where nothing arrives, only the shortest and slowest frames have a chance.
        full.push(Rated { choice: Choice { len: SHORT_FRAME, ..small[0].choice }, ..small[0] });

        let top = |purpose, delivery: fn(&Rated) -> f64| {
            let choices = if purpose == Purpose::Urgent { &small } else { &full };
            // A trace of delivery is no reason to prefer a fast rate.
            let merit = |rated: &Rated| rated.merit(purpose, (delivery(rated) - 0.01).max(0.0));
            let allowed = choices
                .iter()
                .filter(|rated| !rated.choice.as_blocks || purpose != Purpose::Unconfirmed)
                .map(|rated| (merit(rated), *rated));
            allowed
                .fold((0.0, choices[0]), |best, next| if next.0 > best.0 { next } else { best })
                .1
        };
        let best = Purpose::ALL.map(|purpose| top(purpose, |rated| rated.delivery));
        let promising = Purpose::ALL.map(|purpose| {
            let may_try = matches!(purpose, Purpose::Bulk | Purpose::Sure);
            let hoped = may_try.then(|| top(purpose, |rated| rated.hoped_delivery).choice);
            hoped.filter(|hoped| hoped.rate != best[purpose as usize].choice.rate)
        });
        let bulk = best[Purpose::Bulk as usize];
        Self {
            fade,
            best: best.map(|rated| rated.choice),
            promising,
            bulk: LinkQuality { rate: bulk.choice.rate, goodput_mbps: bulk.goodput(bulk.delivery) },
        }
    }
}
