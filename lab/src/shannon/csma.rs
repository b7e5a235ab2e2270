//! Slotted CSMA: after an idle slot, each competing station sends with probability τ.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

pub const TAU: f64 = 0.001;
/// σ, in packet durations.
pub const SLOT: f64 = 0.002;

/// The paper's S(D): the goodput of each of `stations` that all compete and carry `rate` a packet.
pub fn goodput_bound(stations: usize, rate: f64) -> f64 {
    let silent = |count: usize| (1.0 - TAU).powi(count as i32);
    let own_success = TAU * silent(stations - 1);
    own_success * rate / (1.0 - silent(stations) + SLOT)
}

pub struct Csma {
    rng: SmallRng,
    competing: Vec<usize>,
    /// In packet durations.
    pub now: f64,
}

impl Csma {
    pub fn new(seed: u64) -> Self {
        Self { rng: SmallRng::seed_from_u64(seed), competing: Vec::new(), now: 0.0 }
    }

    pub fn join(&mut self, station: usize) {
        self.competing.push(station);
    }

    pub fn leave(&mut self, station: usize) {
        self.competing.retain(|&other| other != station);
    }

    /// Skips to the end of the next transmission, and lists its senders. None if nobody competes.
    pub fn next_senders(&mut self, senders: &mut Vec<usize>) {
        senders.clear();
        let count = self.competing.len();
        if count == 0 {
            return;
        }
        // The stations' decisions, slot after slot, form one series of trials.
        let silent = self.silent_trials();
        self.now += (silent / count + 1) as f64 * SLOT + 1.0;
        let mut trial = silent % count;
        while let Some(&station) = self.competing.get(trial) {
            senders.push(station);
            trial += 1 + self.silent_trials();
        }
    }

    fn silent_trials(&mut self) -> usize {
        ((1.0 - self.rng.random::<f64>()).ln() / (1.0 - TAU).ln()) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_station_succeeds_as_often_as_the_formula_says() {
        for stations in [1, 5, 40] {
            let (mut csma, mut senders) = (Csma::new(1), Vec::new());
            (0..stations).for_each(|station| csma.join(station));
            let mut successes = vec![0.0; stations];
            for _ in 0..stations * 40_000 {
                csma.next_senders(&mut senders);
                if let [alone] = senders[..] {
                    successes[alone] += 1.0;
                }
            }
            let expected = goodput_bound(stations, 1.0) * csma.now;
            let mean = successes.iter().sum::<f64>() / stations as f64;
            assert!((mean / expected - 1.0).abs() < 0.005, "{mean} against {expected}");
            assert!(successes.iter().all(|count| (count / expected - 1.0).abs() < 0.02));
        }
    }
}
