//! How much of its planned goodput a station really gets, compared with the others.
//!
//! Estimates of links are never exact. Feeding this back evens out what they leave uneven.

/// The weight that the past keeps at each plan.
const MEMORY: f64 = 0.92;
/// More than this is a link that has changed, which its estimate will soon show.
const RANGE: std::ops::RangeInclusive<f64> = 0.7..=1.3;

/// The benefit of the doubt, which keeps the first plans from chasing chance.
const DOUBT_BYTES: f64 = 30_000.0;

/// What a station misses while its routes take shape is not made up to it at the cost of the others.
const SETTLING_PLANS: u32 = 6;

#[derive(Clone, Copy, Debug, Default)]
pub struct Fulfilment {
    /// Goodput by the plan in force, if the station was backlogged when that was made.
    planned: Option<f64>,
    bytes: f64,
    plans: u32,
    /// Running sums of bytes: what the station got, and its planned part of what all got.
    got: f64,
    due: f64,
}

impl Fulfilment {
    pub fn add(&mut self, bytes: usize) {
        self.bytes += bytes as f64;
    }

    pub fn expect(&mut self, planned: Option<f64>) {
        *self = if planned.is_some() {
            Self { planned, bytes: 0.0, plans: self.plans.saturating_add(1), ..*self }
        } else {
            Self::default()
        };
    }

    pub fn ratio(&self) -> f64 {
        ((self.got + DOUBT_BYTES) / (self.due + DOUBT_BYTES)).clamp(*RANGE.start(), *RANGE.end())
    }

    /// Closes the time since the last plan for all backlogged stations.
    pub fn compare<'a>(stations: impl Iterator<Item = &'a mut Self>) {
        let stations: Vec<_> = stations
            .filter(|station| station.plans > SETTLING_PLANS)
            .filter_map(|station| Some((station.planned?, station)))
            .collect();
        let bytes: f64 = stations.iter().map(|(_, station)| station.bytes).sum();
        let planned: f64 = stations.iter().map(|(planned, _)| planned).sum();
        for (own, station) in stations {
            station.got = MEMORY * station.got + station.bytes;
            station.due = MEMORY * station.due + bytes * own / planned.max(1e-9);
        }
    }
}
