//! Rate control: what a sender learns of one link, and the rate and frame length that follow.
//!
//! Delivery is counted for each rate, as Minstrel does. A family of error curves, fitted to those
//! counts, fills in for rates with few of them. No other module knows a curve.

mod control;
mod counts;
mod curve;
mod estimate;
mod fit;
mod signal;
#[cfg(test)]
mod tests;

pub use control::RateControl;
pub use counts::Sample;
pub use curve::{
    LinkQuality, clean_goodput, equivalent_snr_db, expected_quality, frame_delivery,
    guessed_quality, intact_blocks,
};
pub use estimate::{Choice, Purpose};
pub use fit::Guess;
pub use signal::{Fade, NoiseFloor, Signal};
