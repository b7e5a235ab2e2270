//! Bursts of bad bytes.

use std::sync::Arc;

use fairmac_protocol::{Rate, RateSet};
use rand::Rng;

use super::{Frame, exponential};

/// Below this SNR a receiver notices no frame.
pub const DETECTION_DB: f64 = 2.0;

/// The standard's minimum sensitivities over a floor of -86 dBm, slowest rate first.
const OFDM_THRESHOLDS_DB: [f64; 8] = [4.0, 5.0, 7.0, 9.0, 12.0, 16.0, 20.0, 21.0];
const HT20_THRESHOLDS_DB: [f64; 8] = [4.0, 7.0, 9.0, 12.0, 16.0, 20.0, 21.0, 22.0];

const BURSTS_PER_BYTE_AT_THRESHOLD: f64 = 0.105e-3;
const LONGEST_BURST: usize = 8;
/// From here on one byte in 8,000 would survive, so bursts are no longer drawn one by one.
const HOPELESS_BURSTS_PER_BYTE: f64 = 2.0;
/// A receive filter reads no further than the first address.
const FILTERED_LEN: usize = 10;

/// The SNR at which a tenth of 1000-byte frames is lost. Infinite for a rate of neither phy.
pub fn threshold_db(rate: Rate) -> f64 {
    let (set, thresholds) = match rate {
        Rate::Legacy(_) => (RateSet::Ofdm, OFDM_THRESHOLDS_DB),
        Rate::Ht(_) => (RateSet::Ht20, HT20_THRESHOLDS_DB),
    };
    set.rates().iter().position(|&known| known == rate).map_or(f64::INFINITY, |i| thresholds[i])
}

fn bursts_per_byte(rate: Rate, snr_db: f64) -> f64 {
    BURSTS_PER_BYTE_AT_THRESHOLD * ((threshold_db(rate) - snr_db) * std::f64::consts::LN_10).exp()
}

/// The chance that a frame of `len` bytes, FCS included, arrives whole if nothing collides.
pub fn delivery_probability(rate: Rate, snr_db: f64, len: usize) -> f64 {
    if snr_db < DETECTION_DB { 0.0 } else { (-bursts_per_byte(rate, snr_db) * len as f64).exp() }
}

/// The fate of a frame with at least one burst.
pub struct Damage {
    first_burst: f64,
    bursts_per_byte: f64,
}

impl Damage {
    /// `None` when the frame arrives whole.
    pub fn draw(frame: &Frame, snr_db: f64, rng: &mut impl Rng) -> Option<Self> {
        let bursts_per_byte = bursts_per_byte(frame.rate, snr_db);
        let first_burst = exponential(rng) / bursts_per_byte;
        (first_burst < frame.bytes.len() as f64).then_some(Self { first_burst, bursts_per_byte })
    }

    /// The damaged copy, unless the damage makes it no longer `wanted`.
    pub fn apply(
        self,
        whole: &[u8],
        wanted: impl Fn(&[u8]) -> bool,
        rng: &mut impl Rng,
    ) -> Option<Arc<[u8]>> {
        let mut bytes = whole.to_vec();
        let mut bursts = Bursts { next: self.first_burst, damage: self, spoiled_to: 0 };
        bursts.spoil_up_to(FILTERED_LEN, &mut bytes, rng);
        wanted(&bytes).then(|| {
            bursts.spoil_up_to(whole.len(), &mut bytes, rng);
            bytes.into()
        })
    }
}

/// A Poisson process along the frame.
struct Bursts {
    damage: Damage,
    next: f64,
    /// Bursts may overlap, and a byte that was spoiled twice could come out right.
    spoiled_to: usize,
}

impl Bursts {
    /// Applies the bursts that begin before `limit`.
    fn spoil_up_to(&mut self, limit: usize, bytes: &mut [u8], rng: &mut impl Rng) {
        if self.damage.bursts_per_byte >= HOPELESS_BURSTS_PER_BYTE {
            return self.spoil(0, limit, bytes, rng);
        }
        while self.next < limit as f64 {
            let start = self.next as usize;
            self.spoil(start, start + rng.random_range(1..=LONGEST_BURST), bytes, rng);
            self.next += exponential(rng) / self.damage.bursts_per_byte;
        }
    }

    fn spoil(&mut self, start: usize, end: usize, bytes: &mut [u8], rng: &mut impl Rng) {
        let end = end.min(bytes.len());
        let start = start.max(self.spoiled_to).min(end);
        for chunk in bytes[start..end].chunks_mut(8) {
            for (byte, noise) in chunk.iter_mut().zip(rng.next_u64().to_le_bytes()) {
                *byte ^= noise.max(1);
            }
        }
        self.spoiled_to = self.spoiled_to.max(end);
    }
}
