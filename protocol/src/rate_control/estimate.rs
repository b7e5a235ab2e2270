//! From a link's counts to the best way of sending for each purpose, and the way most worth a try.

use super::counts::{Counts, Length};
use super::curve::{LinkQuality, clean_goodput};
use super::fit::{Fit, Guess};
use crate::phy::{ACCESS_DELAY, Phy};
use crate::rate::{RATES, Rate};

/// The fitted curve counts as this many frames at each rate; more real ones overrule it.
const CURVE_WEIGHT: f64 = 12.0;
/// A way is worth a try if it would be the best with this many deviations of luck (UCB).
const OPTIMISM: f64 = 1.3;
/// What is left of a frame after the blocks' checksums and heads, and after the records that name
/// and carry the damaged ones.
const BLOCK_EFFICIENCY: f64 = 0.91;
/// A frame of a few TCP ACKs or of one voice packet.
const SMALL_FRAME: usize = 250;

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
    /// A short frame. It takes little airtime at any rate, so a loss counts for more.
    Small,
    /// A short frame that should not be lost.
    Urgent,
}

impl Purpose {
    const ALL: [Self; 6] = [
        Self::Bulk,
        Self::Retransmission,
        Self::Sure,
        Self::Unconfirmed,
        Self::Small,
        Self::Urgent,
    ];

    /// How much the wait for the channel counts beside airtime. A busy station's share is of airtime,
    /// and all pay for its waits.
    fn wait_weight(self) -> f64 {
        if matches!(self, Self::Bulk | Self::Retransmission) { 0.4 } else { 1.0 }
    }

    /// Merit is goodput times delivery to this power: a loss costs delay as well as airtime.
    fn loss_aversion(self) -> f64 {
        match self {
            Self::Bulk => 0.1,
            Self::Retransmission => 0.4,
            Self::Unconfirmed | Self::Small => 3.0,
            Self::Sure => 2.0,
            Self::Urgent => 8.0,
        }
    }
}

/// One way to send on a link.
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

#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub snr_db: f64,
    pub quality: LinkQuality,
    best: [Choice; Purpose::ALL.len()],
    promising: [Option<Choice>; Purpose::ALL.len()],
}

impl Estimate {
    pub fn new(guess: Guess, counts: &Counts, phy: &Phy, peer_repairs: bool) -> Self {
        let rates = phy.rates();
        let fit = Fit::new(guess, counts, &rates);
        let (mut full, mut small) = (Vec::with_capacity(2 * RATES + 1), Vec::with_capacity(RATES));
        for (index, &rate) in rates.iter().enumerate().take(phy.forced.map_or(RATES, |_| 1)) {
            let [short, medium, long] = Length::ALL.map(|length| {
                let (curve, count) = (fit.delivery(rate, length), counts.get(index, length));
                let blend = move |expected: f64| {
                    (f64::from(count.arrived) + CURVE_WEIGHT * expected.min(1.0))
                        / (f64::from(count.sent) + CURVE_WEIGHT)
                };
                move |len, as_blocks| Rated {
                    choice: Choice { rate, len, as_blocks },
                    delivery: blend(curve.mean),
                    hoped_delivery: blend(curve.mean + OPTIMISM * curve.deviation),
                }
            });
            // Against damage, blocks do better what shorter frames do.
            let sturdier = if peer_repairs {
                short(phy.max_frame, true)
            } else {
                medium(Length::Medium.typical(), false)
            };
            full.extend([long(phy.max_frame, false), sturdier]);
            small.push(short(SMALL_FRAME, false));
        }
        // Where nothing arrives, only the shortest and slowest frames have a chance.
        full.push(Rated { choice: Choice { len: 340, ..small[0].choice }, ..small[0] });

        let top = |purpose, delivery: fn(&Rated) -> f64| {
            let is_small = matches!(purpose, Purpose::Small | Purpose::Urgent);
            let ways = if is_small { &small } else { &full };
            // A trace of delivery is no reason to prefer a fast rate.
            let merit = |way: &Rated| way.merit(purpose, (delivery(way) - 0.01).max(0.0));
            let rated = ways
                .iter()
                .filter(|way| !way.choice.as_blocks || purpose != Purpose::Unconfirmed)
                .map(|way| (merit(way), *way));
            rated.fold((0.0, ways[0]), |best, next| if next.0 > best.0 { next } else { best }).1
        };
        let best = Purpose::ALL.map(|purpose| top(purpose, |way| way.delivery));
        let promising = Purpose::ALL.map(|purpose| {
            let may_try = matches!(purpose, Purpose::Bulk | Purpose::Sure | Purpose::Small);
            let hoped = may_try.then(|| top(purpose, |way| way.hoped_delivery).choice);
            hoped.filter(|hoped| hoped.rate != best[purpose as usize].choice.rate)
        });
        let bulk = best[Purpose::Bulk as usize];
        Self {
            snr_db: fit.snr_db(),
            quality: LinkQuality {
                rate: bulk.choice.rate,
                goodput_mbps: bulk.goodput(bulk.delivery),
            },
            best: best.map(|way| way.choice),
            promising,
        }
    }

    pub fn best(&self, purpose: Purpose) -> Choice {
        self.best[purpose as usize]
    }

    /// Another rate that may well be better.
    pub fn promising(&self, purpose: Purpose) -> Option<Choice> {
        self.promising[purpose as usize]
    }
}
