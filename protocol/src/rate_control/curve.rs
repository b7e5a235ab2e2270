//! How delivery falls with SNR on a textbook card: the first guess at every link.
//!
//! 802.11 lets a receiver lose a tenth of its 1000-byte frames at a rate's minimum sensitivity, and
//! a convolutional code's errors change about tenfold for each dB around that point.

use crate::abilities::Abilities;
use crate::rate::{ACCESS_DELAY, Rate};
use crate::wire::FRAME_OVERHEAD;

/// The noise floor that the standard's sensitivities assume.
pub const STANDARD_NOISE_DBM: f64 = -86.0;
/// What a frame of one segment carries beyond its packets.
pub const DATA_OVERHEAD: usize = FRAME_OVERHEAD + 30;
/// A block arrives if it is whole, and so is the head of its frame: this many bytes in all.
pub const BLOCK_EXPOSURE: usize = 150;

/// How far a signal may mislead. The two directions of a link differ by a median of 3.6 dB (CRAWDAD
/// rutgers/noise), and adapters misreport the signal by as much.
pub const SIGNAL_ERROR_DB: f64 = 3.8;

/// The grid of SNRs on which curves are tabulated.
pub const LOWEST_DB: f64 = -2.0;
pub const STEP_DB: f64 = 0.25;
pub const CELLS: usize = 184;

/// What a link gives at its best rate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkQuality {
    pub rate: Rate,
    /// Of its usual frame.
    pub len: usize,
    /// Mbit/s of payload for each unit of airtime.
    pub goodput_mbps: f64,
}

impl LinkQuality {
    /// Less than this is no link at all.
    pub const DEAD_MBPS: f64 = 0.5;

    pub fn is_dead(&self) -> bool {
        self.goodput_mbps < Self::DEAD_MBPS
    }

    /// The part of full frames that is lost.
    pub fn loss(&self) -> f64 {
        (1.0 - self.goodput_mbps / clean_goodput(self.rate, self.len)).clamp(0.0, 1.0)
    }

    /// Channel time for each unit of airtime.
    pub fn channel_factor(&self) -> f64 {
        1.0 + ACCESS_DELAY.ratio(self.rate.airtime(self.len))
    }

    /// Mbit/s of payload for each unit of channel time.
    pub fn throughput_mbps(&self) -> f64 {
        self.goodput_mbps / self.channel_factor()
    }
}

pub fn cell_db(cell: usize) -> f64 {
    LOWEST_DB + STEP_DB * cell as f64
}

fn delivery_at_margin(margin_db: f64, len: usize) -> f64 {
    0.9_f64.powf(len as f64 / 1000.0 * 10_f64.powf(-margin_db))
}

/// The same when the margin varies from frame to frame, normally and by `spread_db`.
pub fn spread_delivery(margin_db: f64, spread_db: f64, len: usize) -> f64 {
    let points = (-12..=12).map(|step| f64::from(step) / 4.0);
    let (sum, weight) = points.fold((0.0, 0.0), |(sum, weight), z| {
        let density = (-0.5 * z * z).exp();
        (sum + density * delivery_at_margin(margin_db + z * spread_db, len), weight + density)
    });
    sum / weight
}

/// The part of a frame's blocks that its receiver finds intact.
pub fn intact_blocks(rate: Rate, snr_db: f64) -> f64 {
    delivery_at_margin(snr_db - rate.threshold_db(), BLOCK_EXPOSURE)
}

/// Mbit/s of payload for each unit of airtime when every frame arrives.
pub fn clean_goodput(rate: Rate, len: usize) -> f64 {
    8.0 * len.saturating_sub(DATA_OVERHEAD).max(1) as f64 / rate.airtime(len).as_micros() as f64
}

/// What a link of this SNR gives at one rate and length.
pub fn quality_at(rate: Rate, len: usize, snr_db: f64) -> LinkQuality {
    let delivery = delivery_at_margin(snr_db - rate.threshold_db(), len);
    LinkQuality { rate, len, goodput_mbps: delivery * clean_goodput(rate, len) }
}

/// What links should give whose SNR is only guessed from a signal.
#[derive(Debug, Default)]
pub struct Guesses(Vec<(Abilities, Vec<LinkQuality>)>);

impl Guesses {
    /// Abilities come from the air, so only so many tables are kept.
    const MAX_TABLES: usize = 64;
    /// The middles of the normal distribution's fifths, for a deviation of 2 dB.
    const ERRORS_DB: [f64; 5] = [-2.6, -1.0, 0.0, 1.0, 2.6];

    /// The mean over what the SNR may be. A weak link so keeps some worth, and gets a try.
    pub fn quality(&mut self, abilities: Abilities, snr_db: f64) -> LinkQuality {
        let table = self.of(abilities);
        table[(snr_db.round() as usize).min(table.len() - 1)]
    }

    /// The SNR at which a steady link would give this goodput.
    pub fn snr_db(&mut self, abilities: Abilities, goodput_mbps: f64) -> f64 {
        self.of(abilities).partition_point(|quality| quality.goodput_mbps < goodput_mbps) as f64
            - 0.5
    }

    fn of(&mut self, abilities: Abilities) -> &[LinkQuality] {
        let at = self.0.iter().position(|(known, _)| *known == abilities).unwrap_or_else(|| {
            self.0.truncate(Self::MAX_TABLES);
            self.0.push((abilities, Self::table(abilities)));
            self.0.len() - 1
        });
        &self.0[at].1
    }

    /// By whole dB from 0.
    fn table(abilities: Abilities) -> Vec<LinkQuality> {
        let rates = abilities.rates();
        let best = |snr_db| {
            let qualities = rates.iter().map(|&rate| quality_at(rate, abilities.max_frame, snr_db));
            let best = qualities.max_by(|a, b| a.goodput_mbps.total_cmp(&b.goodput_mbps));
            best.filter(|best| !best.is_dead()).unwrap_or(quality_at(Rate::BASE, 700, snr_db))
        };
        let guessed = |snr_db: f64| {
            let sum: f64 = Self::ERRORS_DB.iter().map(|db| best(snr_db + db).goodput_mbps).sum();
            LinkQuality { goodput_mbps: sum / Self::ERRORS_DB.len() as f64, ..best(snr_db) }
        };
        (0..=cell_db(CELLS) as u8).map(|snr_db| guessed(snr_db.into())).collect()
    }
}
