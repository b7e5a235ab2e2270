//! The scenario's moves and failures, in the order in which they happen.

use fairmac_protocol::{Instant, Span};

use super::schema::{Point, Scenario, Station};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Change {
    Move(Point),
    Fail,
    Restart,
}

/// The changes that are still to come.
pub struct Timeline {
    /// The last first.
    changes: Vec<(Instant, usize, Change)>,
}

pub(super) fn instant(seconds: f64) -> Instant {
    Instant::ZERO + Span::from_secs_f64(seconds)
}

impl Scenario {
    /// Whether no node moves or fails, and no backlogged flow starts late or stops.
    pub fn is_steady(&self) -> bool {
        let lasts = |s: &Station| {
            (s.start_s, s.stop_s) == (0.0, None)
                || !(s.uplink.is_backlogged() || s.downlink.is_backlogged())
        };
        self.stations.iter().all(lasts) && Timeline::new(self).changes.is_empty()
    }

    pub fn is_alive(&self, node: usize, now: Instant) -> bool {
        !self.failures(node).iter().any(|failure| {
            (instant(failure.at_s)..failure.restart_s.map_or(Instant::NEVER, instant))
                .contains(&now)
        })
    }
}

impl Timeline {
    pub fn new(scenario: &Scenario) -> Self {
        let mut changes = Vec::new();
        for node in 0..scenario.node_count() {
            for step in scenario.station(node).iter().flat_map(|station| &station.moves) {
                let to = Point { x: step.x, y: step.y };
                changes.push((instant(step.at_s), node, Change::Move(to)));
            }
            for failure in scenario.failures(node) {
                changes.push((instant(failure.at_s), node, Change::Fail));
                changes.extend(failure.restart_s.map(|at| (instant(at), node, Change::Restart)));
            }
        }
        changes.sort_by_key(|&(at, ..)| at);
        changes.reverse();
        Self { changes }
    }

    pub fn next_change(&self) -> Instant {
        self.changes.last().map_or(Instant::NEVER, |&(at, ..)| at)
    }

    /// The next change that is due by `now`, and its node.
    pub fn poll(&mut self, now: Instant) -> Option<(usize, Change)> {
        self.changes.pop_if(|&mut (at, ..)| at <= now).map(|(_, node, change)| (node, change))
    }
}
