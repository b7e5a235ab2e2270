//! The voice call that `sim` and `run` make once goodput has been measured.

use fairmac_protocol::{Instant, Span};
use serde::Serialize;

/// 20 ms of G.711.
pub const PAYLOAD_LEN: usize = 160;
pub const INTERVAL: Span = Span::from_millis(20);
/// From the first packet until the last has had a second to come back.
pub const DURATION: Span = Span::from_secs(8);
/// The round trip that a lost packet counts as.
pub const LOST_MS: f64 = 9999.0;

const PACKETS: usize = 350;
/// The first second, in which the network learns of the call.
const UNCOUNTED: usize = 50;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct CallReport {
    pub station: String,
    pub median_ms: f64,
    pub p95_ms: f64,
    /// The fraction of packets that did not come back.
    pub loss: f64,
}

/// When each packet of a call is due, and when it came back.
pub struct CallLog {
    start: Instant,
    round_trips: Vec<Option<Span>>,
}

impl CallLog {
    pub fn new(start: Instant) -> Self {
        Self { start, round_trips: Vec::new() }
    }

    pub fn next_due(&self) -> Instant {
        match self.round_trips.len() {
            sent @ ..PACKETS => self.start + INTERVAL * sent as i64,
            _ => Instant::NEVER,
        }
    }

    /// The time at which the next packet was due, if it is. That time names the packet.
    pub fn poll(&mut self, now: Instant) -> Option<Instant> {
        let due = Some(self.next_due()).filter(|&due| due <= now)?;
        self.round_trips.push(None);
        Some(due)
    }

    pub fn record_echo(&mut self, now: Instant, due: Instant) {
        let index = usize::try_from((due - self.start).as_micros() / INTERVAL.as_micros());
        if let Some(round_trip) = index.ok().and_then(|index| self.round_trips.get_mut(index)) {
            round_trip.get_or_insert(now - due);
        }
    }

    /// Packets that a dead node never sent count as lost.
    pub fn report(&self, station: &str) -> CallReport {
        let round_trip = |index| self.round_trips.get(index).copied().flatten();
        let millis =
            |index| round_trip(index).map_or(LOST_MS, |span: Span| 1e3 * span.as_secs_f64());
        let mut millis: Vec<_> = (UNCOUNTED..PACKETS).map(millis).collect();
        millis.sort_by(f64::total_cmp);
        let lost = (UNCOUNTED..PACKETS).filter(|&index| round_trip(index).is_none()).count();
        CallReport {
            station: station.into(),
            median_ms: millis[millis.len() / 2],
            p95_ms: millis[millis.len() * 95 / 100],
            loss: lost as f64 / millis.len() as f64,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_second_does_not_count_and_a_loss_is_the_longest_delay() {
        let mut log = CallLog::new(Instant::ZERO);
        for (index, due) in (0..)
            .map_while(|i| Some((i, log.poll(Instant::from_micros(1 << 40))?)))
            .collect::<Vec<_>>()
        {
            if index >= UNCOUNTED && index % 10 != 0 {
                log.record_echo(due + Span::from_millis(7), due);
            }
        }
        let report = log.report("s1");
        assert_eq!((report.median_ms, report.p95_ms, report.loss), (7.0, LOST_MS, 0.1));
    }
}
