//! Rate control: what a sender learns of one link, and the rate and frame length that follow.
//!
//! [`CurveFit`] counts delivery for each rate and samples by group, as Minstrel-HT does. A family of
//! error curves, fitted to those counts, fills in for rates with few of them.

mod control;
mod counts;
mod curve;
mod estimate;
mod fade;
mod features;
mod fit;
mod guess;
mod interface;
mod signal;
#[cfg(test)]
mod tests;

pub use control::CurveFit;
pub use curve::{Guesses, LinkQuality, clean_goodput, intact_blocks, quality_at};
pub use fade::Fade;
pub use guess::Guess;
pub use interface::{Choice, LinkEstimate, LinkRates, Purpose, RateControl, Sample};
pub use signal::{NoiseFloor, Signal};
