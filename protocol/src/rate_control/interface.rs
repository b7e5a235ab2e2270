//! What a link asks of its rate control.

use super::curve::LinkQuality;
use super::fade::Fade;
use super::guess::Guess;
use crate::abilities::{Abilities, Feature};
use crate::rate::Rate;
use crate::time::Instant;

/// Chooses how to send on one link. [`crate::Config::rate_control`] makes one for each.
pub trait RateControl: Send {
    /// Called before anything else, and whenever either end changes.
    fn set_rates(&mut self, rates: LinkRates);

    /// What the signal suggests.
    fn set_guess(&mut self, guess: Guess);

    /// A node has moved, so past deliveries say nothing.
    fn forget(&mut self);

    /// Takes the fate of a frame. `arrived` is the part of it that did.
    fn record(&mut self, now: Instant, sample: Sample, arrived: f64);

    /// The choice must be within the last [`LinkRates`].
    fn choose(&mut self, now: Instant, purpose: Purpose, fade: Fade) -> Choice;

    /// What the link gives to bulk traffic.
    fn estimate(&mut self, now: Instant) -> LinkEstimate;

    /// Whether that rests on deliveries, and not on the signal alone.
    fn is_measured(&self, now: Instant) -> bool;

    /// What both ends claim, but no frame has delivered.
    fn undelivered(&self) -> Vec<Feature> {
        Vec::new()
    }
}

/// What there is to choose from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkRates {
    /// What the sender can send and the receiver can hear.
    pub abilities: Abilities,
    /// The rate that the adapter uses whatever it is asked.
    pub forced: Option<Rate>,
    /// The receiver keeps the good blocks of damaged frames.
    pub peer_repairs: bool,
}

/// What a frame is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Full frames, for the most goodput.
    Bulk,
    /// Segments that were lost before, and hold up their flows.
    Retransmission,
    /// A short frame. It takes little airtime at any rate, so it should not be lost.
    Short,
}

/// How to send a frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Choice {
    pub rate: Rate,
    /// The frame length to aim for, FCS included.
    pub len: usize,
    /// Whether each block gets a checksum, so that the peer can repair a damaged copy.
    pub is_checked: bool,
}

/// One frame whose fate is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    pub rate: Rate,
    pub len: usize,
    /// Sent with checksums to a peer that keeps the good blocks, so that a part of it can arrive.
    pub is_repairable: bool,
    /// What was foretold of the link when it was sent.
    pub fade: Fade,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkEstimate {
    pub quality: LinkQuality,
    /// The SNR at which a textbook card would deliver as this link does.
    pub snr_db: f64,
}

impl LinkRates {
    /// Slowest first.
    pub fn ladder(&self) -> Vec<Rate> {
        self.forced.map_or_else(|| self.abilities.rates(), |forced| vec![forced])
    }
}

impl Purpose {
    pub const ALL: [Self; 3] = [Self::Bulk, Self::Retransmission, Self::Short];
}
