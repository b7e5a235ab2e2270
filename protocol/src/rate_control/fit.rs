//! Fits error curves to a link's counts: a Bayesian posterior on a grid.
//!
//! A curve has an SNR, a spread (fading, or a card with a gentle slope) and a floor of loss that no
//! rate cures (collisions). Fitting the floor keeps it from dragging the rate down.

use std::sync::LazyLock;

use super::counts::{Counts, Length};
use super::curve::{CELLS, LOWEST_DB, STEP_DB, cell_db, spread_delivery};
use super::fade::Fade;
use super::guess::Guess;
use crate::rate::Rate;

/// From a steady textbook link to indoor fading, in dB.
const SPREADS_DB: [f64; 3] = [0.15, 1.3, 3.0];
/// From the 1 to 2% that strong links lose (Halperin) to a crowded channel.
const FLOORS: [f32; 4] = [0.015, 0.08, 0.22, 0.42];
/// Tables reach this many cells below the grid, for the fastest rate's threshold in a fade.
const BELOW: usize = 180;
/// An ACK may be credited to the wrong frame, so no curve rules an arrival out.
const LEAST_DELIVERY: f64 = 0.002;
/// Curves this much less likely than the best, as a natural logarithm, are left out.
const NEGLIGIBLE: f32 = 6.0;

impl Guess {
    /// Student's t with four degrees of freedom, whose tails let delivery overrule a wrong signal.
    fn log_density(self, snr_db: f64) -> f32 {
        let z = (snr_db - self.snr_db.clamp(LOWEST_DB, cell_db(CELLS - 1))) / self.deviation_db;
        (-2.5 * (1.0 + z * z / 4.0).ln()) as f32
    }
}

/// The curves of one spread for one length, by margin.
struct Table {
    /// Before the floor of loss.
    delivery: Vec<f32>,
    /// For each floor, the logarithms of the chances that a frame arrives and that it is lost.
    logs: [[Vec<f32>; 2]; FLOORS.len()],
}

static TABLES: LazyLock<[[Table; SPREADS_DB.len()]; Length::ALL.len()]> = LazyLock::new(|| {
    let table = |spread_db, length: Length| {
        let margins = (0..BELOW + CELLS).map(|cell| cell_db(cell) - STEP_DB * BELOW as f64);
        let delivery: Vec<_> = margins
            .map(|margin_db| spread_delivery(margin_db, spread_db, length.typical()))
            .map(|clean| clean.max(LEAST_DELIVERY) as f32)
            .collect();
        let logs = FLOORS.map(|floor| {
            let arrived = delivery.iter().map(|clean| (1.0 - floor) * clean);
            [arrived.clone().map(f32::ln).collect(), arrived.map(|p| (1.0 - p).ln()).collect()]
        });
        Table { delivery, logs }
    };
    Length::ALL.map(|length| SPREADS_DB.map(|spread_db| table(spread_db, length)))
});

/// Where the grid's first cell lies in a table. A fade is as good as a higher threshold.
fn offset(rate: Rate, fade: Fade) -> usize {
    BELOW.saturating_sub(((rate.threshold_db() - fade.db()) / STEP_DB) as usize)
}

#[derive(Clone, Copy, Debug)]
pub struct Delivery {
    pub mean: f64,
    pub deviation: f64,
}

/// The curves of one spread and SNR. They differ only by a factor, which is what their floors let
/// through, so they can be summed.
#[derive(Clone, Copy, Default)]
struct Bundle {
    cell: usize,
    probability: f32,
    /// The probability times that factor, and times its square.
    first_moment: f32,
    second_moment: f32,
}

/// The curves that are likely, by spread.
pub struct Fit {
    bundles: [Vec<Bundle>; SPREADS_DB.len()],
    total: f32,
}

impl Fit {
    pub fn new(guess: Guess, counts: &Counts, rates: &[Rate]) -> Self {
        let prior: [f32; CELLS] = std::array::from_fn(|cell| guess.log_density(cell_db(cell)));
        let mut logs = [[prior; FLOORS.len()]; SPREADS_DB.len()];
        for count in counts.iter() {
            let offset = offset(rates[count.rate], count.fade);
            let tables = TABLES[count.length as usize].iter().flat_map(|table| &table.logs);
            for (logs, [arrived, lost]) in logs.as_flattened_mut().iter_mut().zip(tables) {
                let arrived = &arrived[offset..][..CELLS];
                let lost = &lost[offset..][..CELLS];
                for cell in 0..CELLS {
                    logs[cell] +=
                        count.arrived * arrived[cell] + (count.sent - count.arrived) * lost[cell];
                }
            }
        }
        let peak = logs.as_flattened().as_flattened().iter().copied().fold(f32::MIN, f32::max);
        let bundle = |by_floor: &[[f32; CELLS]; FLOORS.len()], cell| {
            let mut bundle = Bundle { cell, ..Bundle::default() };
            for (logs, floor) in by_floor.iter().zip(FLOORS) {
                if logs[cell] > peak - NEGLIGIBLE {
                    let probability = (logs[cell] - peak).exp();
                    bundle.probability += probability;
                    bundle.first_moment += probability * (1.0 - floor);
                    bundle.second_moment += probability * (1.0 - floor) * (1.0 - floor);
                }
            }
            (bundle.probability > 0.0).then_some(bundle)
        };
        let bundles: [Vec<_>; _] = logs
            .each_ref()
            .map(|by_floor| (0..CELLS).filter_map(|cell| bundle(by_floor, cell)).collect());
        Self { total: bundles.iter().flatten().map(|bundle| bundle.probability).sum(), bundles }
    }

    pub fn snr_db(&self) -> f64 {
        let weighted = |bundle: &Bundle| f64::from(bundle.probability) * cell_db(bundle.cell);
        self.bundles.iter().flatten().map(weighted).sum::<f64>() / f64::from(self.total)
    }

    pub fn delivery(&self, rate: Rate, length: Length, fade: Fade) -> Delivery {
        let (mut mean, mut square) = (0.0, 0.0);
        for (bundles, table) in self.bundles.iter().zip(&TABLES[length as usize]) {
            let by_cell = &table.delivery[offset(rate, fade)..];
            for bundle in bundles {
                let delivery = by_cell[bundle.cell];
                mean += bundle.first_moment * delivery;
                square += bundle.second_moment * delivery * delivery;
            }
        }
        let (mean, square) = (mean / self.total, square / self.total);
        Delivery { mean: mean.into(), deviation: (square - mean * mean).max(0.0).sqrt().into() }
    }
}
