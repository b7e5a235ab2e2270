//! How long a superframe is planned to be, and how much of it data can have.
//!
//! The plan costs only data. Beacons, block ACKs and the answers of transfers take from a tenth to a
//! half of the time beside it, so an integral controller finds their part from the maps. Without it
//! every superframe would outlast its plan, and slow the streams that a station's airtime limits.

use crate::terms::MAX_STATIONS;
use crate::time::Span;
use crate::tuning::TUNING;

/// The superframe keeps its length until it is this far off, since all quotas change with it.
const LOYALTY: f64 = 0.15;
/// The weight of one plan in the loss and in the efficiency.
const GAIN: f64 = 0.15;
/// One map counts as no emptier or fuller than this.
const FULLNESS: (f64, f64) = (0.7, 1.5);
/// Beyond this it is overload, for which the scheduler shrinks all grants.
const LEAST_EFFICIENCY: f64 = 0.5;
/// Beyond so many bulk senders a round trip passes TCP's shortest timeout anyway. Each further one
/// counts twice, so that beacons and guards take less of the time.
const CROWD: usize = 64;

#[derive(Debug)]
pub struct Cadence {
    superframe: Span,
    /// The part of its frames that the median hop of the bulk traffic loses, as a moving mean.
    loss: f64,
    efficiency: f64,
}

impl Cadence {
    pub fn new() -> Self {
        Self { superframe: TUNING.shortest_superframe, loss: 0.0, efficiency: 1.0 }
    }

    pub fn superframe(&self) -> Span {
        self.superframe
    }

    /// The part of the channel's capacity that the plan may give to data.
    pub fn efficiency(&self) -> f64 {
        self.efficiency
    }

    /// `fullness` is what the last map had to hold, in planned superframes.
    pub fn note_fullness(&mut self, fullness: f64) {
        let correction = fullness.clamp(FULLNESS.0, FULLNESS.1).powf(-GAIN);
        self.efficiency = (self.efficiency * correction).clamp(LEAST_EFFICIENCY, 1.0);
    }

    pub fn note_loss(&mut self, loss: f64) {
        self.loss += GAIN * (loss - self.loss);
    }

    /// Takes the counts of the bulk senders, and of the other active nodes.
    pub fn fit(&mut self, bulk: usize, light: usize) {
        let for_nodes =
            TUNING.superframe_per_bulk * bulk as i64 + TUNING.superframe_per_light * light as i64;
        // Where little is left for data, a shorter superframe would cost more than its quicker repairs gain.
        let for_repairs =
            TUNING.repair_delay.scaled((self.loss.max(0.01) * self.efficiency).recip());
        let senders = bulk.min(MAX_STATIONS);
        let wanted = (for_nodes.min(for_repairs))
            .clamp(TUNING.shortest_superframe, TUNING.longest_superframe)
            .max(TUNING.least_per_bulk * (senders + senders.saturating_sub(CROWD)) as i64);
        if (wanted.ratio(self.superframe) - 1.0).abs() > LOYALTY {
            self.superframe = wanted;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plans for five bulk senders, while each superframe holds `overhead` beside their data.
    /// Returns the last fullness.
    fn settle(cadence: &mut Cadence, overhead: Span) -> f64 {
        let plan = |_| {
            let fullness = cadence.efficiency() + overhead.ratio(cadence.superframe());
            cadence.note_fullness(fullness);
            cadence.fit(5, 0);
            fullness
        };
        (0..60).map(plan).fold(0.0, |_, last| last)
    }

    #[test]
    fn maps_come_to_last_as_long_as_planned_whatever_they_hold_beside_data() {
        let mut cadence = Cadence::new();
        for overhead in [4, 9, 2].map(Span::from_millis) {
            assert!((settle(&mut cadence, overhead) - 1.0).abs() < 0.01, "{cadence:?}");
        }
        settle(&mut cadence, Span::ZERO);
        assert!(cadence.efficiency() > 0.9, "{cadence:?}");
    }

    #[test]
    fn overload_leaves_data_a_half() {
        let mut cadence = Cadence::new();
        settle(&mut cadence, Span::from_secs(1));
        assert_eq!(cadence.efficiency(), 0.5);
    }

    #[test]
    fn losses_shorten_the_superframe_but_leave_each_sender_a_frame() {
        let length = |bulk, loss| {
            let mut cadence = Cadence::new();
            (0..60).for_each(|_| cadence.note_loss(loss));
            cadence.fit(bulk, 0);
            cadence.superframe()
        };
        assert!(length(12, 0.2) < length(12, 0.0) / 2);
        assert_eq!(length(50, 0.0), TUNING.longest_superframe);
        assert_eq!(length(60, 0.2), TUNING.least_per_bulk * 60);
        assert_eq!(length(100, 0.2), TUNING.least_per_bulk * 136);
    }
}
