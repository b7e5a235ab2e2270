//! From a belief about a link to the rate, frame length and form that carry most.

use super::belief::Belief;
use super::curve::{DATA_OVERHEAD, channel_factor, clean_goodput, intact_blocks};
use super::evidence::Evidence;
use crate::rate::{RATES, Rate};
use crate::wire::BLOCK_LEN;

/// Shorter frames get through where long ones do not.
const SHORT_LENGTHS: [usize; 3] = [1050, 750, 450];
/// How much a sender minds the channel time that its frames take beyond their airtime. It pays for
/// all of it when alone, and for little of it in a crowd.
const CARE_FOR_CHANNEL: f64 = 0.5;
/// A damaged copy costs a gap in two beacons and one more record, about this many bytes each.
const GAP_LEN: f64 = 8.0;
const PATCH_LEN: f64 = 26.0;
/// Mending takes an extra round, so it must be this much better.
const MENDING_MARGIN: f64 = 1.03;
/// A steady choice delivers at least this much of what the surest does.
const STEADY: f64 = 0.93;
/// A rival has this much of the best choice's merit.
const CLOSE: f64 = 0.6;
const TOSS_UP: f64 = 0.8;
/// A shorter frame arrives over too wide a range of SNR to say much about it.
const TELLING_LEN: usize = 750;
const WELL_KNOWN: f64 = 250.0;
/// What was seen at a rate outweighs the curve after about this many frames.
const TRUST_IN_CURVE: f64 = 30.0;

/// One way to send on a link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Choice {
    pub rate: Rate,
    /// The frame length to aim for, FCS included.
    pub len: usize,
    /// Whether to send blocks, so that the access point can mend a damaged copy.
    pub mend: bool,
    /// Mbit/s of payload per unit of airtime.
    pub goodput: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub snr_db: f64,
    /// Half the width of the likely SNRs.
    pub deviation_db: f64,
    pub best: Choice,
    /// The best for a segment that is already cut and needs a full frame.
    pub long: Choice,
    /// For a sender with airtime to spare, which minds the delay of a loss more.
    pub steady: Choice,
    /// A faster choice that may well be better.
    pub hopeful: Option<Choice>,
    /// A faster choice that is nearly as good. Trying it costs little, and tells noise from collisions.
    pub rival: Option<Choice>,
    /// The rival is so close, and so little known, that it deserves many tries.
    pub toss_up: bool,
    /// The part of frames that escape the floor of loss.
    pub survival: f64,
    /// Frames behind this estimate.
    pub frames: f64,
}

/// What may be chosen.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Menu {
    /// What each entry of the evidence was sent at.
    pub rates: [Rate; RATES],
    pub max_frame: usize,
    pub mend: bool,
}

fn by_merit(a: &&Choice, b: &&Choice) -> std::cmp::Ordering {
    a.merit().total_cmp(&b.merit())
}

impl Choice {
    fn delivery(&self) -> f64 {
        self.goodput / clean_goodput(self.rate, self.len)
    }

    fn merit(&self) -> f64 {
        let margin = if self.mend { MENDING_MARGIN } else { 1.0 };
        self.goodput
            / margin
            / (1.0 + CARE_FOR_CHANNEL * (channel_factor(self.rate, self.len) - 1.0))
    }

    fn rated(self, belief: &Belief, base: Rate) -> Self {
        let len = self.len as f64;
        let useful = if self.mend {
            let gap = GAP_LEN * self.rate.mbps() / base.mbps();
            belief.expect(self.rate, |bursts| {
                let intact = |bytes: f64| (-bursts * bytes).exp();
                let upkeep = (1.0 - intact(len)) * (gap + PATCH_LEN) + 13.0;
                let payload = (len - DATA_OVERHEAD as f64 - upkeep) / (len - DATA_OVERHEAD as f64);
                let block = BLOCK_LEN as f64;
                payload * block / (block + 2.0) * intact(PATCH_LEN) * intact_blocks(bursts)
            })
        } else {
            belief.expect(self.rate, |bursts| (-bursts * len).exp())
        };
        Self { goodput: useful * clean_goodput(self.rate, self.len), ..self }
    }
}

impl Menu {
    fn choices(&self, belief: &Belief, evidence: &Evidence) -> Vec<Choice> {
        let mut choices = Vec::new();
        for (&rate, tally) in self.rates.iter().zip(&evidence.0) {
            // An adapter may be poor at one rate, which no SNR explains.
            let needed = tally.needed_bytes / tally.frames().max(1e-9);
            let expected = tally.frames() * belief.expect(rate, |bursts| (-bursts * needed).exp());
            let correction = (tally.arrived + TRUST_IN_CURVE) / (expected + TRUST_IN_CURVE);
            let plain = SHORT_LENGTHS.into_iter().chain([self.max_frame]).map(|len| (len, false));
            for (len, mend) in plain.chain(self.mend.then_some((self.max_frame, true))) {
                let choice = Choice { rate, len, mend, goodput: 0.0 }.rated(belief, self.rates[0]);
                let goodput = (choice.goodput * correction).min(clean_goodput(rate, len));
                choices.push(Choice { goodput, ..choice });
            }
        }
        choices
    }

    /// Where nothing is expected to arrive, the slowest rate has the best chance.
    fn best<'a>(&self, choices: impl Iterator<Item = &'a Choice>) -> Choice {
        let slowest =
            Choice { rate: self.rates[0], len: self.max_frame, mend: false, goodput: 0.0 };
        let best = choices.max_by(by_merit).copied().unwrap_or(slowest);
        if best.goodput < 0.15 * best.rate.mbps() {
            Choice { goodput: best.goodput.min(0.15 * slowest.rate.mbps()), ..slowest }
        } else {
            best
        }
    }
}

impl Estimate {
    pub(super) fn new(belief: &Belief, evidence: &Evidence, menu: &Menu) -> Self {
        let choices = menu.choices(belief, evidence);
        let best = menu.best(choices.iter());
        let plain_long =
            || choices.iter().filter(|choice| choice.len == menu.max_frame && !choice.mend);
        let long = menu.best(plain_long());
        let surest = plain_long().map(Choice::delivery).fold(0.0, f64::max);
        let [low, middle, high] = [0.1, 0.5, 0.9].map(|fraction| belief.quantile(fraction));
        let faster = choices.iter().filter(|choice| choice.rate.mbps() > best.rate.mbps());
        let rival = faster.filter(|choice| choice.merit() > CLOSE * best.merit()).max_by(by_merit);
        let is_well_known = |rate| {
            menu.rates
                .iter()
                .zip(&evidence.0)
                .any(|(&sent, tally)| sent == rate && tally.frames() > WELL_KNOWN)
        };
        let lucky = Belief(vec![high]);
        let hopeful = menu.best(menu.choices(&lucky, &Evidence::default()).iter());
        let promising = hopeful.rate.mbps() > best.rate.mbps()
            && hopeful.merit() > 1.04 * best.rated(&lucky, menu.rates[0]).merit();
        Self {
            snr_db: middle.snr_db,
            deviation_db: (high.snr_db - low.snr_db) / 2.56,
            best,
            long,
            steady: menu.best(plain_long().filter(|choice| choice.delivery() >= STEADY * surest)),
            hopeful: promising.then_some(hopeful),
            rival: rival.map(|&rival| Choice { len: rival.len.max(TELLING_LEN), ..rival }),
            toss_up: rival.is_some_and(|rival| {
                rival.merit() > TOSS_UP * best.merit() && !is_well_known(rival.rate)
            }),
            survival: belief.0.iter().map(|cell| cell.probability * cell.survival).sum(),
            frames: evidence.frames(),
        }
    }
}
