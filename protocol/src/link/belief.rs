//! A probability for each effective SNR that a link may have.
//!
//! Frames are also lost for reasons that no lower rate cures: collisions, interference, a helper
//! that has gone. That floor of loss is estimated along with the SNR, so it does not drag the rate down.

use super::curve::{bursts_per_byte, threshold_db};
use super::evidence::{Evidence, Tally};
use crate::rate::{RATES, Rate};
use crate::wire::BLOCK_LEN;

const LOWEST_DB: f64 = -2.0;
const STEP_DB: f64 = 0.2;
const CELLS: usize = 140;
/// Floors of loss, each with its prior probability.
const FLOORS: [(f64, f64); 9] = [
    (0.01, 0.2),
    (0.03, 0.25),
    (0.055, 0.25),
    (0.085, 0.13),
    (0.13, 0.07),
    (0.21, 0.04),
    (0.36, 0.03),
    (0.65, 0.02),
    (0.99, 0.01),
];
/// This far above a threshold nothing is lost to noise, and this far below nothing arrives.
const CLEAN_DB: f64 = 3.0;
const HOPELESS_DB: f64 = -3.0;

/// An ACK may be credited to the wrong frame, so no single arrival can rule an SNR out.
const MOST_SURPRISE: f64 = 5.0;

/// The guess from the signal alone.
#[derive(Clone, Copy, Debug)]
pub struct Prior {
    pub mean_db: f64,
    pub deviation_db: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Cell {
    pub snr_db: f64,
    pub probability: f64,
    /// The part of frames that escape the floor, given this SNR.
    pub survival: f64,
}

/// The likely cells, from the lowest SNR up.
pub struct Belief(pub Vec<Cell>);

impl Prior {
    pub const UNKNOWN: Self = Self { mean_db: 13.0, deviation_db: 8.0 };

    /// A wide tail lets delivery overrule a signal that is simply wrong.
    fn density(self, snr_db: f64) -> f64 {
        // Every SNR above the top cell is as good as that cell.
        let mean_db = self.mean_db.clamp(LOWEST_DB, cell_db(CELLS - 1));
        let bell =
            |deviation: f64| (-0.5 * ((snr_db - mean_db) / deviation).powi(2)).exp() / deviation;
        0.97 * bell(self.deviation_db) + 0.03 * bell(10.0)
    }
}

fn cell_db(cell: usize) -> f64 {
    LOWEST_DB + STEP_DB * cell as f64
}

/// The log-likelihood of `tally` under each floor.
fn likelihoods(tally: &Tally, margin_db: f64) -> [f64; FLOORS.len()] {
    let bursts = bursts_per_byte(margin_db);
    let bad_block = (1.0 - (-bursts * BLOCK_LEN as f64).exp()).max(1e-5);
    let arrivals = tally.bad_blocks * bad_block.ln()
        - (bursts * tally.good_bytes).min(MOST_SURPRISE * tally.arrived);
    let escapes_noise = (-bursts * tally.lost_bytes / tally.lost.max(1e-9)).exp();
    FLOORS.map(|(floor, _)| {
        arrivals
            + tally.arrived * (1.0 - floor).ln()
            + tally.lost * (1.0 - (1.0 - floor) * escapes_noise).ln()
    })
}

impl Belief {
    pub fn new(prior: Prior, evidence: &Evidence, rates: &[Rate; RATES]) -> Self {
        let mut logs = [[0.0; FLOORS.len()]; CELLS];
        for (tally, &rate) in
            evidence.0.iter().zip(rates).filter(|(tally, _)| tally.frames() > 0.05)
        {
            let mut cached = (f64::NAN, [0.0; FLOORS.len()]);
            for (cell, logs) in logs.iter_mut().enumerate() {
                let margin_db = (cell_db(cell) - threshold_db(rate)).clamp(HOPELESS_DB, CLEAN_DB);
                if margin_db != cached.0 {
                    cached = (margin_db, likelihoods(tally, margin_db));
                }
                logs.iter_mut().zip(cached.1).for_each(|(sum, log)| *sum += log);
            }
        }
        let peak = logs.as_flattened().iter().copied().fold(f64::MIN, f64::max);
        let mut cells = Vec::with_capacity(CELLS);
        for (cell, logs) in logs.iter().enumerate() {
            let (mut weight, mut surviving) = (0.0, 0.0);
            for (log, (floor, chance)) in
                logs.iter().zip(FLOORS).filter(|(log, _)| **log > peak - 20.0)
            {
                let likelihood = chance * (log - peak).exp();
                weight += likelihood;
                surviving += likelihood * (1.0 - floor);
            }
            if weight > 0.0 {
                let snr_db = cell_db(cell);
                cells.push(Cell {
                    snr_db,
                    probability: weight * prior.density(snr_db),
                    survival: surviving / weight,
                });
            }
        }
        let total: f64 = cells.iter().map(|cell| cell.probability).sum();
        cells.iter_mut().for_each(|cell| cell.probability /= total);
        cells.retain(|cell| cell.probability > 1e-4);
        Self(cells)
    }

    /// The belief that the SNR is exactly its `fraction` quantile.
    pub fn quantile(&self, fraction: f64) -> Cell {
        let mut sum = 0.0;
        let reached = self.0.iter().find(|cell| {
            sum += cell.probability;
            sum >= fraction
        });
        let unknown = Cell { snr_db: LOWEST_DB, probability: 1.0, survival: 0.0 };
        Cell { probability: 1.0, ..*reached.or(self.0.last()).unwrap_or(&unknown) }
    }

    /// The mean of `value`, a function of error bursts per byte at `rate`, over frames that escape the floor.
    pub fn expect(&self, rate: Rate, value: impl Fn(f64) -> f64) -> f64 {
        let (threshold_db, clean) = (threshold_db(rate), value(0.0));
        let worth = |cell: &Cell| match cell.snr_db - threshold_db {
            ..HOPELESS_DB => 0.0,
            CLEAN_DB.. => clean,
            margin_db => value(bursts_per_byte(margin_db)),
        };
        self.0.iter().map(|cell| cell.probability * cell.survival * worth(cell)).sum()
    }
}
