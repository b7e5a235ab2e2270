//! Fits error curves to a link's counts: a Bayesian posterior on a grid.
//!
//! A curve has an SNR, a spread (fading, or a card with a gentle slope) and a floor of loss that no
//! rate cures (collisions). Fitting the floor keeps it from dragging the rate down.

use std::sync::LazyLock;

use super::counts::{Counts, Length};
use super::curve::{CELLS, LOWEST_DB, STEP_DB, cell_db, spread_delivery, threshold_db};
use super::signal::Fade;
use crate::rate::{RATES, Rate};

/// From a steady textbook link to indoor fading, in dB.
const SPREADS_DB: [f64; 3] = [0.15, 1.2, 3.0];
/// From the 1 to 2% that strong links lose (Halperin) to a crowded channel.
const FLOORS: [f64; 4] = [0.015, 0.08, 0.22, 0.42];
const SHAPES: usize = SPREADS_DB.len() * FLOORS.len();
/// Tables reach this many cells below the grid, for the fastest rate's threshold in a fade.
const BELOW: usize = 112;
/// An ACK may be credited to the wrong frame, so no curve rules an arrival out.
const LEAST_DELIVERY: f64 = 0.002;
/// Curves this much less likely than the best, as a natural logarithm, are left out.
const NEGLIGIBLE: f32 = 6.0;

/// The SNR that the signal alone suggests.
#[derive(Clone, Copy, Debug)]
pub struct Guess {
    pub snr_db: f64,
    pub deviation_db: f64,
}

impl Guess {
    pub const NONE: Self = Self { snr_db: 12.0, deviation_db: 8.0 };
    /// The two directions of a link differ by a median of 3.6 dB (CRAWDAD rutgers/noise), and
    /// adapters misreport the signal by as much.
    const DEVIATION_DB: f64 = 3.5;
    /// The peer's reading is of the right direction, but by an adapter whose bias we do not know.
    const FORWARD_WEIGHT: f64 = 0.65;

    /// From the SNR at which the peer hears us, and that at which we hear it.
    pub fn new(forward_db: Option<f64>, reverse_db: Option<f64>) -> Self {
        let snr_db = match (forward_db, reverse_db) {
            (Some(forward), Some(reverse)) => reverse + Self::FORWARD_WEIGHT * (forward - reverse),
            (Some(only), None) | (None, Some(only)) => only,
            (None, None) => return Self::NONE,
        };
        Self { snr_db, deviation_db: Self::DEVIATION_DB }
    }

    /// Student's t with four degrees of freedom, whose tails let delivery overrule a wrong signal.
    fn log_density(self, snr_db: f64) -> f32 {
        let z = (snr_db - self.snr_db.clamp(LOWEST_DB, cell_db(CELLS - 1))) / self.deviation_db;
        (-2.5 * (1.0 + z * z / 4.0).ln()) as f32
    }
}

/// One curve for one length, by margin.
struct Table {
    delivery: Vec<f32>,
    log_arrived: Vec<f32>,
    log_lost: Vec<f32>,
}

static TABLES: LazyLock<Vec<[Table; Length::ALL.len()]>> = LazyLock::new(|| {
    let table = |spread_db, floor: f64, length: Length| {
        let margins = (0..BELOW + CELLS).map(|cell| cell_db(cell) - STEP_DB * BELOW as f64);
        let delivery: Vec<_> = margins
            .map(|margin_db| spread_delivery(margin_db, spread_db, length.typical()))
            .map(|clean| ((1.0 - floor) * clean).max(LEAST_DELIVERY) as f32)
            .collect();
        Table {
            log_arrived: delivery.iter().map(|p| p.ln()).collect(),
            log_lost: delivery.iter().map(|p| (1.0 - p).ln()).collect(),
            delivery,
        }
    };
    let shapes = SPREADS_DB.iter().flat_map(|&spread| FLOORS.map(|floor| (spread, floor)));
    shapes.map(|(spread, floor)| Length::ALL.map(|length| table(spread, floor, length))).collect()
});

/// Where the grid's first cell lies in a table. A fade is as good as a higher threshold.
fn offset(rate: Rate, fade: Fade) -> usize {
    BELOW - ((threshold_db(rate) - fade.db()) / STEP_DB) as usize
}

#[derive(Clone, Copy, Debug)]
pub struct Delivery {
    pub mean: f64,
    pub deviation: f64,
}

struct Curve {
    shape: usize,
    cell: usize,
    probability: f32,
}

/// The curves that are likely.
pub struct Fit(Vec<Curve>);

impl Fit {
    pub fn new(guess: Guess, counts: &Counts, rates: &[Rate; RATES]) -> Self {
        let prior: [f32; CELLS] = std::array::from_fn(|cell| guess.log_density(cell_db(cell)));
        let mut logs = [prior; SHAPES];
        for count in counts.iter() {
            let offset = offset(rates[count.rate], count.fade);
            for (logs, tables) in logs.iter_mut().zip(TABLES.iter()) {
                let Table { log_arrived, log_lost, .. } = &tables[count.length as usize];
                let terms = log_arrived[offset..].iter().zip(&log_lost[offset..]);
                for (log, (arrived, lost)) in logs.iter_mut().zip(terms) {
                    *log += count.arrived * arrived + (count.sent - count.arrived) * lost;
                }
            }
        }
        let peak = logs.as_flattened().iter().copied().fold(f32::MIN, f32::max);
        let likely =
            logs.as_flattened().iter().enumerate().filter(|(_, log)| **log > peak - NEGLIGIBLE);
        let mut curves: Vec<_> = likely
            .map(|(at, log)| Curve {
                shape: at / CELLS,
                cell: at % CELLS,
                probability: (log - peak).exp(),
            })
            .collect();
        let total: f32 = curves.iter().map(|curve| curve.probability).sum();
        curves.iter_mut().for_each(|curve| curve.probability /= total);
        Self(curves)
    }

    pub fn snr_db(&self) -> f64 {
        self.0.iter().map(|curve| f64::from(curve.probability) * cell_db(curve.cell)).sum()
    }

    pub fn delivery(&self, rate: Rate, length: Length, fade: Fade) -> Delivery {
        let (tables, offset) = (&*TABLES, offset(rate, fade));
        let (mut mean, mut square) = (0.0, 0.0);
        for curve in &self.0 {
            let delivery = tables[curve.shape][length as usize].delivery[offset + curve.cell];
            mean += curve.probability * delivery;
            square += curve.probability * delivery * delivery;
        }
        Delivery { mean: mean.into(), deviation: (square - mean * mean).max(0.0).sqrt().into() }
    }
}
