//! What a node has been sending in each round, and so what it asks of the next.

use crate::phy::{ACCESS_DELAY, USUAL_CHANNEL_FACTOR};
use crate::time::{Airtime, Span};

/// The weight of the last round in the mean.
const WEIGHT: f64 = 0.3;
/// A grant comes two rounds after its request, so a backlog is asked for in parts, or it would be
/// granted several times.
const BACKLOG_ROUNDS: i64 = 2;
/// TCP sends in bursts, so a node keeps asking for its last one, up to this, while that fades.
const MAX_BURST: Airtime = Span::from_micros(2500);
const PEAK_DECAY: f64 = 0.92;
/// The least airtime that a frame of a burst is taken to have.
const FULL_FRAME: Airtime = Span::from_micros(300);

/// Airtime for each round, and the frames that it makes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Need {
    pub airtime: Airtime,
    pub frames: f64,
}

impl Need {
    /// Channel time for each unit of airtime.
    pub fn channel_factor(&self) -> f64 {
        1.0 + self.frames * ACCESS_DELAY.ratio(self.airtime)
    }

    pub fn with_factor(airtime: Airtime, channel_factor: f64) -> Self {
        Self { airtime, frames: (channel_factor - 1.0) * airtime.ratio(ACCESS_DELAY) }
    }
}

#[derive(Debug, Default)]
pub struct Usage {
    this_round: Need,
    usual: Need,
    /// The most that a round has lately had to send.
    peak: Airtime,
}

impl Usage {
    pub fn add(&mut self, airtime: Airtime) {
        self.this_round.airtime += airtime;
        self.this_round.frames += 1.0;
    }

    pub fn close_round(&mut self) {
        let spent = std::mem::take(&mut self.this_round);
        self.peak = self.peak.scaled(PEAK_DECAY).max(spent.airtime);
        let weight = if self.usual.frames == 0.0 { 1.0 } else { WEIGHT };
        self.usual.airtime += (spent.airtime - self.usual.airtime).scaled(weight);
        self.usual.frames += (spent.frames - self.usual.frames) * weight;
    }

    pub fn channel_factor(&self) -> f64 {
        if self.usual.airtime > Span::ZERO {
            self.usual.channel_factor()
        } else {
            USUAL_CHANNEL_FACTOR
        }
    }

    /// `backlog` is what will be left after this turn. A backlogged node asks for all of it.
    pub fn need(&mut self, backlog: Airtime, is_backlogged: bool) -> Need {
        let more = if is_backlogged || self.usual.frames == 0.0 {
            backlog
        } else {
            backlog / BACKLOG_ROUNDS
        };
        self.peak = self.peak.max(self.this_round.airtime + backlog);
        let burst = self.peak.min(MAX_BURST);
        let airtime = (self.usual.airtime + more).max(burst);
        // A burst is of full frames, whatever the usual ones are.
        let frames = self.usual.frames.max(1.0);
        let frame = self.usual.airtime.scaled(1.0 / frames).max(FULL_FRAME);
        Need { airtime, frames: frames + (airtime - self.usual.airtime).ratio(frame) }
    }
}
