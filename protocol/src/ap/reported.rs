//! What a station has reported of itself in its hellos.

use crate::model::NodeId;
use crate::phy::USUAL_CHANNEL_FACTOR;
use crate::time::{Airtime, Instant, Span};
use crate::wire::Report;

#[derive(Debug)]
pub struct Reported {
    /// The helper that it last joined through or named, or the access point.
    pub parent: NodeId,
    pub report: Option<Report>,
    reported_at: Option<Instant>,
    /// The part of the time that it transmitted between its last two reports.
    airtime_share: Option<f64>,
    pub channel_factor: f64,
    pub relay_limit: f64,
    pub host_delay: Option<Span>,
    pub relayed_airtime: Option<Airtime>,
}

impl Reported {
    pub fn new(parent: NodeId) -> Self {
        Self {
            parent,
            report: None,
            reported_at: None,
            airtime_share: None,
            channel_factor: USUAL_CHANNEL_FACTOR,
            relay_limit: 1.0,
            host_delay: None,
            relayed_airtime: None,
        }
    }

    /// `None` unless its last report came after `since`.
    pub fn airtime_share(&self, since: Instant) -> Option<f64> {
        self.airtime_share.filter(|_| self.reported_at > Some(since))
    }

    pub fn take_report(&mut self, now: Instant, report: Report) {
        let last = self.report.replace(report);
        let spent_ms = last.map(|last| report.airtime_ms.wrapping_sub(last.airtime_ms) as i32);
        match spent_ms {
            // A report may come twice: overheard, and through a helper.
            Some(0) => {}
            // A later one may have overtaken it, and then nothing can be measured from it.
            Some(..0) => (self.reported_at, self.airtime_share) = (None, None),
            _ => {
                let measured = spent_ms.zip(self.reported_at.replace(now));
                self.airtime_share = measured
                    .map(|(ms, since)| Span::from_millis(ms.into()).ratio(now - since).min(1.0));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_that_was_overtaken_or_is_stale_gives_no_airtime_share() {
        let mut reported = Reported::new(NodeId::AP);
        let at = |seconds| Instant::ZERO + Span::from_secs(seconds);
        let reports = [(100, None), (200, Some(0.1)), (150, None), (400, None), (500, Some(0.1))];
        for (second, (airtime_ms, share)) in (1..).zip(reports) {
            let report = Report {
                station: NodeId(1),
                parent: NodeId::AP,
                key_generation: 0,
                ap_forced_rate: None,
                queue: 0,
                airtime_share: 0,
                airtime_ms,
                retries: 0,
            };
            reported.take_report(at(second), report);
            assert_eq!(reported.airtime_share(Instant::ZERO), share, "at {airtime_ms} ms");
        }
        assert_eq!(reported.airtime_share(at(6)), None);
    }
}
