//! The delay between a program and its card: driver, bus and firmware.

use fairmac_protocol::{Instant, Span};
use rand::Rng;

use crate::random::exponential;
use crate::scenario::Host;

fn span(millis: f64) -> Span {
    Span::from_secs_f64(millis / 1e3)
}

/// One direction of one port. Frames never overtake, so a stall holds up those behind it.
pub struct HostDelay {
    fixed: Span,
    mean_jitter: Span,
    stall: Span,
    stall_every: u32,
    last_out: Instant,
}

impl HostDelay {
    pub fn new(host: &Host) -> Self {
        Self {
            fixed: span(host.delay_ms),
            mean_jitter: span(host.jitter_ms),
            stall: span(host.stall_ms),
            stall_every: host.stall_every,
            last_out: Instant::ZERO,
        }
    }

    /// When a frame that goes in now comes out.
    pub fn pass(&mut self, now: Instant, rng: &mut impl Rng) -> Instant {
        let mut delay = self.fixed + self.mean_jitter.scaled(exponential(rng));
        if rng.random_range(0..self.stall_every) == 0 {
            delay += self.stall;
        }
        self.last_out = self.last_out.max(now + delay);
        self.last_out
    }
}

/// The way up, on which a driver may also shuffle frames and collect them into batches.
pub struct ReceivePath {
    delay: HostDelay,
    reorder: Span,
    batch: Span,
    /// When one of the batches is handed up.
    phase: Instant,
}

impl ReceivePath {
    pub fn new(host: &Host, rng: &mut impl Rng) -> Self {
        let batch = span(host.batch_ms);
        let phase = Instant::ZERO + part_of(batch, rng);
        Self { delay: HostDelay::new(host), reorder: span(host.reorder_ms), batch, phase }
    }

    pub fn pass(&mut self, now: Instant, rng: &mut impl Rng) -> Instant {
        let at = self.delay.pass(now, rng) + part_of(self.reorder, rng);
        let wait = (self.phase - at).as_micros().checked_rem_euclid(self.batch.as_micros());
        at + Span::from_micros(wait.unwrap_or(0))
    }
}

/// Uniform. A setting that is off draws nothing, so it leaves a seed's history as it is.
fn part_of(span: Span, rng: &mut impl Rng) -> Span {
    if span > Span::ZERO { span.scaled(rng.random()) } else { Span::ZERO }
}
