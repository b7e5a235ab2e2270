//! Minstrel, as in Linux: counts the delivery of each candidate, samples others, and falls back
//! along a retry chain. A candidate is a rate, or under CoopMAC also a helper and two rates.

use fairmac_protocol::{Instant, Span};
use rand::Rng;

use super::path::{Exchange, Hop};

const UPDATE_INTERVAL: Span = Span::from_millis(50);
/// The weight of the past in the moving average.
const MEMORY: f64 = 0.75;
const SAMPLE_SHARE: f64 = 0.1;
/// Candidates that deliver this much count as equally reliable.
const RELIABLE: f64 = 0.75;

struct Candidate {
    /// Its `success` is the estimate.
    exchange: Exchange,
    attempts: u32,
    acknowledged: u32,
}

pub struct RateControl {
    candidates: Vec<Candidate>,
    /// The fastest, the next fastest and the most reliable.
    chain: [usize; 3],
    next_update: Instant,
}

impl RateControl {
    /// `None` with no candidate.
    pub fn new(exchanges: Vec<Exchange>) -> Option<Self> {
        let candidates = exchanges.into_iter().map(|exchange| Candidate {
            exchange,
            attempts: 0,
            acknowledged: 0,
        });
        let mut control =
            Self { candidates: candidates.collect(), chain: [0; 3], next_update: Instant::ZERO };
        control.rank()?;
        Some(control)
    }

    pub fn hops(&self, candidate: usize) -> &[Hop] {
        &self.candidates[candidate].exchange.hops
    }

    pub fn best(&self) -> usize {
        self.chain[0]
    }

    /// The candidate for an attempt at a packet that has failed `retries` times.
    pub fn choose(&mut self, now: Instant, retries: usize, rng: &mut impl Rng) -> usize {
        if now >= self.next_update {
            self.next_update = now + UPDATE_INTERVAL;
            self.update();
        }
        if retries == 0 && rng.random_bool(SAMPLE_SHARE) {
            // One that could not win even with no loss is not worth the airtime.
            let sample = rng.random_range(0..self.candidates.len());
            let to_beat = self.candidates[self.best()].exchange.throughput();
            if self.candidates[sample].exchange.throughput_at(1.0) > to_beat {
                return sample;
            }
        }
        self.chain[(retries / 2).min(2)]
    }

    pub fn record(&mut self, candidate: usize, acknowledged: bool) {
        // An attempt may have begun under the rate control from before a move.
        if let Some(candidate) = self.candidates.get_mut(candidate) {
            candidate.attempts += 1;
            candidate.acknowledged += u32::from(acknowledged);
        }
    }

    fn update(&mut self) {
        for candidate in self.candidates.iter_mut().filter(|candidate| candidate.attempts > 0) {
            let seen = f64::from(candidate.acknowledged) / f64::from(candidate.attempts);
            candidate.exchange.success =
                MEMORY * candidate.exchange.success + (1.0 - MEMORY) * seen;
            (candidate.attempts, candidate.acknowledged) = (0, 0);
        }
        self.rank();
    }

    fn rank(&mut self) -> Option<()> {
        let exchange = |index: usize| &self.candidates[index].exchange;
        let mut ranked: Vec<_> = (0..self.candidates.len()).collect();
        ranked.sort_by(|&a, &b| exchange(b).throughput().total_cmp(&exchange(a).throughput()));
        let reliability = |index: &usize| exchange(*index).success.min(RELIABLE);
        // Of equals, `max_by` takes the last, which in this order is the fastest.
        let reliable =
            ranked.iter().rev().max_by(|a, b| reliability(a).total_cmp(&reliability(b)))?;
        self.chain = [ranked[0], *ranked.get(1).unwrap_or(&ranked[0]), *reliable];
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn it_follows_the_channel_down_and_up_but_only_after_trying() {
        let exchange =
            |micros| Exchange { hops: Vec::new(), time: Span::from_micros(micros), success: 1.0 };
        let mut control =
            RateControl::new(vec![exchange(2000), exchange(1000), exchange(500)]).unwrap();
        let (mut now, mut rng) = (Instant::ZERO, ChaCha8Rng::seed_from_u64(1));
        let mut best_after = |attempts, fastest_that_works| {
            for _ in 0..attempts {
                now += Span::from_millis(1);
                let chosen = control.choose(now, 0, &mut rng);
                control.record(chosen, chosen <= fastest_that_works);
            }
            control.best()
        };
        let course =
            [best_after(10, 0), best_after(1000, 0), best_after(10, 2), best_after(2000, 2)];
        assert_eq!(course, [2, 0, 0, 2]);
    }
}
