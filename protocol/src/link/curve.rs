//! How delivery falls with SNR, from 802.11's minimum sensitivities.
//!
//! The standard lets a receiver lose 10% of 1000-byte frames at a rate's sensitivity, and a
//! convolutional code's errors change about tenfold for each dB around that point. A real adapter
//! sits some dB off this curve, which the estimate of a link absorbs.

use crate::rate::Rate;
use crate::time::Span;
use crate::wire::{BLOCK_LEN, FRAME_OVERHEAD};

/// The noise floor that the standard's sensitivities assume.
pub const NOISE_DBM: f64 = -86.0;
/// Above this SNR every rate works, so delivery tells no more about it.
pub const TELLING_DB: f64 = 21.0;
/// DIFS and the mean backoff, which pass before every frame.
pub const ACCESS_DELAY: Span = Span::from_micros(101);
/// What a frame of one segment carries beyond its packets.
pub const DATA_OVERHEAD: usize = FRAME_OVERHEAD + 27;
/// The bytes of a frame that must be intact for its blocks to be found.
pub const HEAD_LEN: usize = 72;

/// The SNR at which `rate` loses a tenth of its 1000-byte frames.
pub fn threshold_db(rate: Rate) -> f64 {
    let sensitivity_dbm = match rate {
        Rate::Legacy(..18) | Rate::Ht(0) => -82.0,
        Rate::Legacy(..24) => -81.0,
        Rate::Legacy(..36) | Rate::Ht(1) => -79.0,
        Rate::Legacy(..48) | Rate::Ht(2) => -77.0,
        Rate::Legacy(..72) | Rate::Ht(3) => -74.0,
        Rate::Legacy(..96) | Rate::Ht(4) => -70.0,
        Rate::Legacy(..108) | Rate::Ht(5) => -66.0,
        Rate::Legacy(_) | Rate::Ht(6) => -65.0,
        Rate::Ht(_) => -64.0,
    };
    sensitivity_dbm - NOISE_DBM
}

/// Error bursts per byte, `margin_db` above a rate's threshold.
pub fn bursts_per_byte(margin_db: f64) -> f64 {
    -0.9_f64.ln() / 1000.0 * (-std::f64::consts::LN_10 * margin_db).exp()
}

pub fn delivery(rate: Rate, snr_db: f64, len: usize) -> f64 {
    (-bursts_per_byte(snr_db - threshold_db(rate)) * len as f64).exp()
}

/// The part of a frame's blocks that its receiver finds intact, `bursts` being errors per byte.
pub fn intact_blocks(bursts: f64) -> f64 {
    // A burst may also spill in from the block before.
    (-bursts * (HEAD_LEN + BLOCK_LEN + 6) as f64).exp()
}

pub fn mendable(rate: Rate, snr_db: f64) -> f64 {
    intact_blocks(bursts_per_byte(snr_db - threshold_db(rate)))
}

/// The airtime that `bytes` take at a goodput, which is taken to be no worse than a poor link's.
pub fn airtime_for(bytes: usize, goodput_mbps: f64) -> Span {
    Span::from_micros((8.0 * bytes as f64 / goodput_mbps.max(0.8)).ceil() as i64)
}

/// Mbit/s of payload per unit of airtime when every frame arrives.
pub fn clean_goodput(rate: Rate, len: usize) -> f64 {
    8.0 * (len - DATA_OVERHEAD) as f64 / rate.airtime(len).as_micros() as f64
}

/// Channel time per unit of airtime.
pub fn channel_factor(rate: Rate, len: usize) -> f64 {
    1.0 + ACCESS_DELAY.ratio(rate.airtime(len))
}
