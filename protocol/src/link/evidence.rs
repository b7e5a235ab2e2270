//! What became of the frames sent on one link, by rate.

use crate::rate::RATES;
use crate::wire::BLOCK_LEN;

/// More frames than this at one rate would only make the estimate slow to change.
const MOST_FRAMES: f64 = 400.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// These bytes arrived.
    Delivered { len: usize },
    /// A frame that needed these bytes intact did not arrive.
    Lost { len: usize },
    /// A damaged copy arrived.
    Damaged { good_blocks: usize, bad_blocks: usize },
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub arrived: f64,
    pub good_bytes: f64,
    pub bad_blocks: f64,
    pub lost: f64,
    pub lost_bytes: f64,
    /// Over all frames, the bytes that had to be intact for them to arrive.
    pub needed_bytes: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Evidence(pub [Tally; RATES]);

impl Tally {
    pub fn frames(&self) -> f64 {
        self.arrived + self.lost
    }

    fn combine(&mut self, keep: f64, other: &Self) {
        self.arrived = keep * self.arrived + other.arrived;
        self.good_bytes = keep * self.good_bytes + other.good_bytes;
        self.bad_blocks = keep * self.bad_blocks + other.bad_blocks;
        self.lost = keep * self.lost + other.lost;
        self.lost_bytes = keep * self.lost_bytes + other.lost_bytes;
        self.needed_bytes = keep * self.needed_bytes + other.needed_bytes;
    }
}

impl Evidence {
    /// `needed` is how many of the frame's bytes had to be intact for it to count as arrived.
    pub fn record(&mut self, rate: usize, outcome: Outcome, needed: usize) {
        let tally = &mut self.0[rate];
        tally.needed_bytes += needed as f64;
        match outcome {
            Outcome::Delivered { len } => {
                tally.arrived += 1.0;
                tally.good_bytes += len as f64;
            }
            Outcome::Lost { len } => {
                tally.lost += 1.0;
                tally.lost_bytes += len as f64;
            }
            Outcome::Damaged { good_blocks, bad_blocks } => {
                tally.arrived += 1.0;
                tally.good_bytes += (needed + good_blocks * BLOCK_LEN) as f64;
                tally.bad_blocks += bad_blocks as f64;
            }
        }
    }

    pub fn frames(&self) -> f64 {
        self.0.iter().map(Tally::frames).sum()
    }

    /// Keeps the fraction `keep` of this evidence and adds `newer`.
    pub fn combine(&mut self, keep: f64, newer: &Self) {
        for (tally, newer) in self.0.iter_mut().zip(&newer.0) {
            let room = (MOST_FRAMES - newer.frames()).max(0.0) / tally.frames().max(1.0);
            tally.combine(keep.min(room), newer);
        }
    }
}
