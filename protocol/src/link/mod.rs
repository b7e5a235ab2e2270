//! What a sender learns of its links, and the rate and frame length that follow from it.
//!
//! Each link has an effective SNR, which is whatever explains its deliveries by [`curve`]. The
//! signal is only the first guess at it.

mod belief;
pub(crate) mod curve;
mod estimate;
mod evidence;
mod rate_check;
mod signal;
mod table;

pub(crate) use curve::airtime_for;
pub(crate) use estimate::{Choice, Estimate};
pub(crate) use evidence::Outcome;
pub(crate) use rate_check::RateCheck;
pub(crate) use table::{LinkTable, Needs};
