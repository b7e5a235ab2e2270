//! When beacons go out, and what they owe.

use std::collections::BTreeMap;

use crate::model::NodeId;
use crate::notices::{LASTING_SENDS, Notices};
use crate::phy::ACCESS_DELAY;
use crate::radio::Outgoing;
use crate::schedule::{IDLE_BEACON, Round};
use crate::time::{Airtime, Instant, Span};

/// Between beacons outside rounds, so that a burst of frames shares one ACK.
const MIN_GAP: Span = Span::from_micros(500);

enum Phase {
    /// Requests from before `since` were for the rounds that have ended.
    Idle { due: Instant, since: Instant },
    /// The next beacon is this round's first, which plans the round after it.
    Planning(Round),
    /// The next beacon is the round's second, which repeats the first.
    Repeating { due: Instant, next: Option<Round> },
}

pub struct Beacons {
    phase: Phase,
    last: Instant,
    number: u8,
    /// Of a beacon and the frames that follow it, smoothed.
    airtime: Airtime,
    answers: BTreeMap<NodeId, u8>,
    /// Segments since the last beacon, by station.
    unacknowledged: BTreeMap<NodeId, usize>,
    /// Advice, and receipts that stations have sent for each other.
    pub notices: Notices,
    /// Notices that follow the last beacon.
    overflow: Option<Outgoing>,
    /// The station whose ACK the last full beacon left out.
    first_ack: NodeId,
}

impl Beacons {
    pub fn new(now: Instant) -> Self {
        Self {
            phase: Phase::Idle { due: now, since: Instant::LONG_AGO },
            last: Instant::LONG_AGO,
            number: 0,
            airtime: Span::ZERO,
            answers: BTreeMap::new(),
            unacknowledged: BTreeMap::new(),
            notices: Notices::default(),
            overflow: None,
            first_ack: NodeId::AP,
        }
    }

    /// `lag` is how far the stations' clocks, and so all turns, run behind ours.
    pub fn due(&self, lag: Span) -> Instant {
        match &self.phase {
            Phase::Idle { due, .. } => *due,
            Phase::Planning(round) => round.beacons[0] + lag,
            Phase::Repeating { due, .. } => *due + lag,
        }
    }

    /// Asks for a beacon by this time, to carry an ACK or to start a round. In a round it has its place.
    pub fn want_by(&mut self, by: Instant) {
        if let Phase::Idle { due, .. } = &mut self.phase {
            *due = (*due).min(by.max(self.last + MIN_GAP));
        }
    }

    pub fn airtime(&self) -> Airtime {
        self.airtime
    }

    /// Whether the next beacon plans a round, and if so, from when on requests count.
    pub fn plans(&self) -> Option<Instant> {
        match self.phase {
            Phase::Idle { since, .. } => Some(since),
            Phase::Planning(_) => Some(Instant::LONG_AGO),
            Phase::Repeating { .. } => None,
        }
    }

    /// Moves on to the beacon after this one, and returns this one's number and the round that it announces.
    pub fn advance(&mut self, now: Instant, planned: Option<Round>) -> (u8, Option<Round>) {
        let idle = |since| Phase::Idle { due: now + IDLE_BEACON, since };
        let announced;
        (self.phase, announced) = match std::mem::replace(&mut self.phase, idle(now)) {
            Phase::Idle { since, .. } => {
                (planned.clone().map_or(idle(since), Phase::Planning), planned)
            }
            Phase::Planning(round) => {
                (Phase::Repeating { due: round.beacons[1], next: planned.clone() }, planned)
            }
            Phase::Repeating { next, .. } => {
                (next.clone().map_or(idle(now), Phase::Planning), next)
            }
        };
        self.last = now;
        self.unacknowledged.clear();
        self.number = self.number.wrapping_add(1);
        (self.number, announced)
    }

    /// Notes a beacon, and keeps the frame that is to follow it.
    pub fn note_sent(&mut self, beacon: &Outgoing, overflow: Option<Outgoing>) {
        let more = overflow.as_ref().map_or(Span::ZERO, |frame| frame.airtime() + ACCESS_DELAY);
        self.airtime += (beacon.airtime() + more - self.airtime) / 4;
        self.overflow = overflow;
    }

    pub fn take_overflow(&mut self) -> Option<Outgoing> {
        self.overflow.take()
    }

    /// A full beacon must not always leave out the same stations.
    pub fn order_acks(&self, stations: &mut [NodeId]) {
        stations.sort_by_key(|&station| station < self.first_ack);
    }

    pub fn note_left_out(&mut self, station: NodeId) {
        self.first_ack = station;
    }

    /// Returns the station's segments since the last beacon.
    pub fn count_segment(&mut self, station: NodeId) -> usize {
        let count = self.unacknowledged.entry(station).or_default();
        *count += 1;
        *count
    }

    /// An ACK answers a station's hello or request, so that it knows that it is heard.
    pub fn owe_answer(&mut self, station: NodeId) {
        self.answers.insert(station, LASTING_SENDS);
    }

    pub fn owes_answer(&self, station: NodeId) -> bool {
        self.answers.contains_key(&station)
    }

    pub fn note_answered(&mut self, station: NodeId) {
        if let Some(left) = self.answers.remove(&station).filter(|&left| left > 1) {
            self.answers.insert(station, left - 1);
        }
    }
}
