//! Which of the frames on the air a receiver decodes, and at what SINR.

use fairmac_protocol::{Instant, Rate, Span};
use rand::Rng;

use super::curve::DETECTION_DB;
use super::damage::Section;
use super::links::{Links, Signal};

/// A receiver can be taken over by a stronger frame until the training fields are over.
const PREAMBLE: Span = Span::from_micros(16);
/// The preamble and the SIGNAL field.
const PHY_HEADER: Span = Span::from_micros(20);
/// The standard's thresholds hold a margin for a receiver's own faults, which interference does
/// not share. So an interferer weighs this much less than its SNR.
const MARGIN_DB: f64 = 2.9;

/// A signal from its start to its end, with all that it meets.
pub struct Flight<T> {
    pub signal: Signal,
    /// The signals that overlapped it.
    pub rivals: Vec<Signal>,
    pub cargo: T,
}

/// The signals on the air, and the one that each receiver follows.
pub struct Channel<T> {
    flights: Vec<Flight<T>>,
    /// By port: the sender and the start of the last frame that it locked on to.
    locks: Vec<Option<(usize, Instant)>>,
}

impl<T> Channel<T> {
    pub fn new(links: &Links) -> Self {
        Self { flights: Vec::new(), locks: vec![None; links.ports()] }
    }

    pub fn start(&mut self, signal: Signal, cargo: T, links: &Links) {
        let rivals: Vec<_> = self.flights.iter().map(|flight| flight.signal.clone()).collect();
        if links.room.capture_db.is_finite() {
            self.lock_receivers(&signal, &rivals, links.room.capture_db);
        }
        self.flights.iter_mut().for_each(|flight| flight.rivals.push(signal.clone()));
        self.flights.push(Flight { signal, rivals, cargo });
    }

    pub fn is_sending(&self, port: usize) -> bool {
        self.flights.iter().any(|flight| flight.signal.port == port)
    }

    pub fn end(&mut self, port: usize) -> Flight<T> {
        let index = self.flights.iter().position(|flight| flight.signal.port == port);
        self.flights.swap_remove(index.expect("only a frame on the air ends"))
    }

    fn lock_receivers(&mut self, signal: &Signal, rivals: &[Signal], capture_db: f64) {
        for (port, lock) in self.locks.iter_mut().enumerate() {
            let held = rivals.iter().find(|rival| Some((rival.port, rival.start)) == *lock);
            let is_free = held.is_none_or(|held| {
                signal.start - held.start <= PREAMBLE
                    && level_db(signal, port) >= level_db(held, port) + capture_db
            });
            if port == signal.port {
                *lock = None;
            } else if is_free
                && sinr_db(level_db(signal, port), rivals.iter(), port) >= DETECTION_DB
            {
                *lock = Some((signal.port, signal.start));
            }
        }
    }

    /// Whether a port followed a flight that has just ended from its start to its end, and if so,
    /// at what SNR. `sections` then holds the error rates along its `len` bytes.
    pub fn receive(
        &self,
        flight: &Flight<T>,
        port: usize,
        (rate, len): (Rate, usize),
        links: &mut Links,
        sections: &mut Vec<Section>,
        rng: &mut impl Rng,
    ) -> Option<f64> {
        let Flight { signal, rivals, .. } = flight;
        let has_capture = links.room.capture_db.is_finite();
        let followed = if has_capture {
            self.locks[port] == Some((signal.port, signal.start))
        } else {
            !rivals.iter().any(|rival| links.senses(port, rival))
        };
        if !followed {
            return None;
        }
        let snr_db = match &signal.levels_db {
            Some(levels) => levels[port],
            None => links.snr_db(signal.end, signal.port, port, rng),
        };
        let curve = links.curve(signal.port, port);
        if snr_db < DETECTION_DB || (curve.loss_floor > 0.0 && rng.random_bool(curve.loss_floor)) {
            return None;
        }

        let rivals = if has_capture { &rivals[..] } else { &[] };
        let body = signal.end - signal.start - PHY_HEADER;
        let byte_at = |at: Instant| {
            ((at - signal.start - PHY_HEADER).ratio(body).clamp(0.0, 1.0) * len as f64).round()
                as usize
        };
        sections.clear();
        let mut start = 0;
        while start < len {
            let edges = rivals.iter().flat_map(|rival| [byte_at(rival.start), byte_at(rival.end)]);
            let end = edges.filter(|&edge| edge > start).min().unwrap_or(len);
            let present =
                rivals.iter().filter(|r| (byte_at(r.start)..byte_at(r.end)).contains(&start));
            let bursts_per_byte = curve.bursts_per_byte(rate, sinr_db(snr_db, present, port));
            sections.push(Section { start, end, bursts_per_byte });
            start = end;
        }
        Some(snr_db)
    }
}

fn level_db(signal: &Signal, port: usize) -> f64 {
    signal.levels_db.as_ref().map_or(f64::NEG_INFINITY, |levels| levels[port])
}

/// A port's own signal is infinitely strong, so one that sends hears nothing.
fn sinr_db<'a>(snr_db: f64, rivals: impl Iterator<Item = &'a Signal>, port: usize) -> f64 {
    let powers = rivals.map(|rival| 10_f64.powf((level_db(rival, port) - MARGIN_DB) / 10.0));
    powers.reduce(|a, b| a + b).map_or(snr_db, |sum| snr_db - 10.0 * (1.0 + sum).log10())
}
