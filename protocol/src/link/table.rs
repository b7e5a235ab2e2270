//! All links of one node.

use std::collections::BTreeMap;

use super::belief::{Belief, Prior};
use super::curve::{HEAD_LEN, NOISE_DBM, TELLING_DB, delivery};
use super::estimate::{Choice, Estimate, Menu};
use super::evidence::{Evidence, Outcome};
use super::signal::Signal;
use crate::model::NodeId;
use crate::rate::{RATES, Rate, RateSet};
use crate::time::{Instant, Span};

/// Evidence loses its weight over about this long.
const MEMORY: Span = Span::from_secs(12);
/// Sooner on a link that nobody uses, so that one which was given up gets another chance.
const IDLE_MEMORY: Span = Span::from_secs(5);
const SUSPICIOUS_SURVIVAL: f64 = 0.85;
/// How long an estimate stands: with news, with little news, and with none.
const REFRESH_SOON: Span = Span::from_millis(10);
const REFRESH: Span = Span::from_millis(200);
const REFRESH_IDLE: Span = Span::from_secs(1);
const ADVICE_LIFE: Span = Span::from_secs(4);
const ADVICE_DEVIATION_DB: f64 = 0.5;
/// Enough frames to tell whether the link still behaves as it did.
const BATCH: f64 = 10.0;
/// One frame in so many tries a faster rate: while the link is new, later, and with no hope.
const PROBE_EVERY: [u32; 3] = [4, 12, 300];

/// What a segment asks of the frame that carries it.
#[derive(Clone, Copy, Debug)]
pub struct Needs {
    pub frame_len: usize,
    pub losses: u8,
}

#[derive(Clone, Debug, Default)]
struct Link {
    signal: Signal,
    settled: Evidence,
    /// Not yet compared with the estimate.
    recent: Evidence,
    /// How many of the recent frames the estimate expected to arrive.
    expected: f64,
    news: u32,
    estimate: Option<(Instant, Estimate)>,
    /// Effective SNR less the SNR from the signal, where delivery has pinned it down.
    bias_db: Option<f64>,
    since_probe: u32,
}

#[derive(Clone, Debug)]
pub struct LinkTable {
    links: BTreeMap<NodeId, Link>,
    /// For the link to the access point; no other peer mends.
    menu: Menu,
    /// The access point's word on the link to it, and when it was given.
    advice: Option<(Instant, f64)>,
}

impl Link {
    fn forget(&mut self) {
        *self = Self { signal: self.signal.clone(), ..Self::default() };
    }

    fn evidence(&mut self, elapsed: Span) -> Evidence {
        let mut keep = (-elapsed.ratio(if self.news == 0 { IDLE_MEMORY } else { MEMORY })).exp();
        let mut batch = Evidence::default();
        if self.recent.frames() >= BATCH || self.news == 0 {
            batch = std::mem::take(&mut self.recent);
            let arrived: f64 = batch.0.iter().map(|tally| tally.arrived).sum();
            let expected = std::mem::take(&mut self.expected);
            if arrived.max(expected) > 2.5 * arrived.min(expected) + 4.0 {
                keep = 0.0;
            }
        }
        self.settled.combine(keep, &batch);
        let mut all = self.settled.clone();
        all.combine(1.0, &self.recent);
        all
    }
}

impl LinkTable {
    pub fn new(rates: RateSet, max_frame: usize) -> Self {
        Self {
            links: BTreeMap::new(),
            advice: None,
            menu: Menu { rates: rates.rates(), max_frame, mend: false },
        }
    }

    /// With a `forced` rate, that is the only one to choose from.
    pub fn configure(
        &mut self,
        rates: RateSet,
        forced: Option<Rate>,
        max_frame: usize,
        mend: bool,
    ) {
        let menu =
            Menu { rates: forced.map_or(rates.rates(), |rate| [rate; RATES]), max_frame, mend };
        if menu.rates != self.menu.rates {
            self.links.values_mut().for_each(Link::forget);
        }
        self.menu = menu;
    }

    pub fn hear(&mut self, peer: NodeId, signal_dbm: Option<i8>) {
        let link = self.links.entry(peer).or_default();
        if signal_dbm.is_some_and(|dbm| link.signal.observe(dbm)) {
            link.forget();
            self.advice.take_if(|_| peer == NodeId::AP);
        }
    }

    /// The access point hears many stations, so it knows its adapter's bias better than we know ours.
    pub fn advise(&mut self, now: Instant, snr_db: Option<f64>) {
        self.advice = snr_db.map(|snr_db| (now, snr_db));
    }

    /// Drops what delivery has shown, as when a peer is back after a silence.
    pub fn forget(&mut self, peer: NodeId) {
        self.links.entry(peer).and_modify(Link::forget);
    }

    pub fn remove(&mut self, peer: NodeId) {
        self.links.remove(&peer);
    }

    pub fn clear(&mut self) {
        self.links.clear();
        self.advice = None;
    }

    pub fn signal_dbm(&self, peer: NodeId) -> Option<f64> {
        self.links.get(&peer)?.signal.dbm()
    }

    /// The SNR by the signal alone, once there are enough readings to trust their mean.
    pub fn settled_signal_db(&self, peer: NodeId) -> Option<f64> {
        let signal = &self.links.get(&peer)?.signal;
        signal
            .dbm()
            .filter(|_| signal.variance() < ADVICE_DEVIATION_DB.powi(2))
            .map(|dbm| dbm - NOISE_DBM)
    }

    /// The last estimate, however old.
    pub fn peek(&self, peer: NodeId) -> Option<Estimate> {
        Some(self.links.get(&peer)?.estimate?.1)
    }

    /// A cheap guess at the SNR, for ranking many links.
    pub fn guess_db(&self, peer: NodeId) -> f64 {
        let from_signal = self.signal_dbm(peer).map(|dbm| dbm - NOISE_DBM);
        let bias_db = self.links.get(&NodeId::AP).and_then(|link| link.bias_db).unwrap_or(0.0);
        from_signal.map_or(Prior::UNKNOWN.mean_db, |snr_db| snr_db + bias_db)
    }

    pub fn record(&mut self, peer: NodeId, rate: Rate, mend: bool, outcome: Outcome) {
        let index = self.menu.rates.iter().position(|&known| known == rate);
        let (Some(index), Some(link)) = (index, self.links.get_mut(&peer)) else { return };
        let (outcome, needed) = match outcome {
            Outcome::Lost { .. } if mend => (Outcome::Lost { len: HEAD_LEN }, HEAD_LEN),
            Outcome::Lost { len } | Outcome::Delivered { len } if !mend => (outcome, len),
            _ => (outcome, HEAD_LEN),
        };
        link.recent.record(index, outcome, needed);
        link.expected +=
            link.estimate.map_or(0.5, |(_, e)| e.survival * delivery(rate, e.snr_db, needed));
        // Early frames, and losses, say most.
        let is_new = link.estimate.is_none_or(|(_, estimate)| estimate.frames < 3.0 * BATCH);
        link.news +=
            if is_new { 8 } else { u32::from(matches!(outcome, Outcome::Lost { .. })) * 2 } + 1;
    }

    pub fn estimate(&mut self, peer: NodeId, now: Instant) -> Estimate {
        let link = self.links.entry(peer).or_default();
        let mut elapsed = Span::ZERO;
        if let Some((made, estimate)) = link.estimate {
            elapsed = now - made;
            let arrived: f64 = link.recent.0.iter().map(|tally| tally.arrived).sum();
            let urgent = estimate.frames < 3.0 * BATCH || link.expected > 1.5 * arrived + 3.0;
            let stands = match link.news {
                0 => REFRESH_IDLE,
                _ if urgent => REFRESH_SOON,
                _ => REFRESH,
            };
            if elapsed < stands {
                return estimate;
            }
        }
        let evidence = link.evidence(elapsed);
        self.advice.take_if(|(given, _)| now - *given > ADVICE_LIFE);
        let menu = Menu { mend: self.menu.mend && peer == NodeId::AP, ..self.menu };
        let belief = Belief::new(self.prior(peer), &evidence, &menu.rates);
        let estimate = Estimate::new(&belief, &evidence, &menu);
        let link = self.links.entry(peer).or_default();
        let pinned = estimate.deviation_db < 0.7
            && estimate.frames > BATCH
            && estimate.survival > 0.7
            && estimate.snr_db < TELLING_DB;
        let advised = self.advice.filter(|_| peer == NodeId::AP).map(|(_, snr_db)| snr_db);
        let known_db = pinned.then_some(estimate.snr_db).or(advised);
        link.bias_db =
            known_db.zip(link.signal.dbm()).map(|(snr_db, dbm)| snr_db - (dbm - NOISE_DBM));
        link.estimate = Some((now, estimate));
        link.news = 0;
        estimate
    }

    /// An adapter's signal is off by the same amount for every peer, so other links calibrate it.
    fn prior(&self, peer: NodeId) -> Prior {
        if let Some((_, mean_db)) = self.advice.filter(|_| peer == NodeId::AP) {
            return Prior { mean_db, deviation_db: ADVICE_DEVIATION_DB };
        }
        let Some(signal) = self.links.get(&peer).map(|link| &link.signal) else {
            return Prior::UNKNOWN;
        };
        let Some(dbm) = signal.dbm() else { return Prior::UNKNOWN };
        let others =
            self.links.iter().filter(|(id, _)| **id != peer).filter_map(|(_, link)| link.bias_db);
        let (count, sum) =
            others.fold((0.0, 0.0), |(count, sum), bias_db| (count + 1.0, sum + bias_db));
        let unexplained = if count > 0.0 { 0.8 } else { 4.0 };
        Prior {
            mean_db: dbm - NOISE_DBM + sum / (count + 0.1),
            deviation_db: (unexplained + signal.variance()).sqrt(),
        }
    }

    /// The choice for the next full frame: mostly the best, now and then a faster one to learn from.
    pub fn choose(&mut self, peer: NodeId, now: Instant, backlogged: bool) -> Choice {
        let estimate = self.estimate(peer, now);
        let [slower, faster] = [-1, 1].map(|by| self.step(estimate.best, by));
        let link = self.links.entry(peer).or_default();
        link.since_probe += 1;
        let (every, probe) = match (estimate.hopeful, estimate.rival) {
            (Some(hopeful), _) => {
                (PROBE_EVERY[usize::from(estimate.frames > 4.0 * BATCH)], hopeful)
            }
            // Much loss may be noise that looks like a floor, which only a slower rate can show.
            (None, _) if estimate.survival < SUSPICIOUS_SURVIVAL => (PROBE_EVERY[1], slower),
            (None, Some(rival)) if backlogged => {
                (if estimate.toss_up { 2 } else { PROBE_EVERY[1] }, rival)
            }
            (None, _) => (PROBE_EVERY[2], faster),
        };
        if link.since_probe < every {
            return if backlogged { estimate.best } else { estimate.steady };
        }
        link.since_probe = 0;
        probe
    }

    /// Makes the next choice the hopeful one, if there is one.
    pub fn probe_next(&mut self, peer: NodeId) {
        self.links
            .entry(peer)
            .and_modify(|link| link.since_probe = link.since_probe.max(PROBE_EVERY[1]));
    }

    /// Changes `choice` to suit a segment that is already cut and must go first.
    pub fn adjust(
        &mut self,
        peer: NodeId,
        now: Instant,
        choice: Choice,
        first: Option<Needs>,
    ) -> Choice {
        match first {
            Some(needs) if needs.losses >= 3 => self.safe(peer, now),
            Some(needs) if needs.losses == 2 => self.estimate(peer, now).steady,
            Some(needs) if needs.frame_len > choice.len => self.estimate(peer, now).long,
            _ => choice,
        }
    }

    /// A choice for what should arrive at the first try: an ACK, or a segment lost again and again.
    pub fn safe(&mut self, peer: NodeId, now: Instant) -> Choice {
        let long = self.estimate(peer, now).long;
        self.step(long, -1)
    }

    fn step(&self, choice: Choice, by: isize) -> Choice {
        let index = self.menu.rates.iter().position(|&rate| rate == choice.rate).unwrap_or(0);
        Choice { rate: self.menu.rates[index.saturating_add_signed(by).min(RATES - 1)], ..choice }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    const PEER: NodeId = NodeId(1);

    /// The rate chosen after 600 frames that arrive with probability `arrives`.
    fn learned_mbps(signal_dbm: Option<i8>, arrives: impl Fn(Choice) -> f64) -> f64 {
        let mut table = LinkTable::new(RateSet::Ofdm, 1500);
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        table.hear(PEER, signal_dbm);
        for frame in 0..600 {
            let choice @ Choice { len, .. } =
                table.choose(PEER, Instant::from_micros(frame * 5000), true);
            let outcome = if rng.random_bool(arrives(choice)) {
                Outcome::Delivered { len }
            } else {
                Outcome::Lost { len }
            };
            table.record(PEER, choice.rate, false, outcome);
        }
        table.peek(PEER).unwrap().best.rate.mbps()
    }

    #[test]
    fn delivery_outranks_a_signal_that_is_wrong_or_missing() {
        for signal_dbm in [None, Some(-72), Some(-82), Some(-30)] {
            assert_eq!(
                learned_mbps(signal_dbm, |choice| delivery(choice.rate, 14.0, choice.len)),
                24.0,
                "{signal_dbm:?}"
            );
        }
    }

    #[test]
    fn loss_at_every_rate_does_not_lower_the_rate() {
        assert_eq!(
            learned_mbps(Some(-72), |choice| 0.7 * delivery(choice.rate, 14.0, choice.len)),
            24.0
        );
    }
}
