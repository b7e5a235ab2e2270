//! The frames on their way over one hop, and when each counts as lost.
//!
//! A frame is lost when a confirmation that was made after it leaves it out, when a later frame is
//! confirmed (RACK, RFC 8985), or, failing both, after a timeout.

use std::collections::VecDeque;

use super::confirmation::Confirmation;
use crate::model::{NodeId, SeqNo};
use crate::phy::LONGEST_FADE;
use crate::rate::Rate;
use crate::rate_control::Sample;
use crate::time::{Instant, Span};
use crate::wire::BlockMask;

/// Drivers reorder frames by this much.
const REORDERING: Span = Span::from_millis(4);

/// One part of one frame, whose fate is not yet known.
#[derive(Clone, Copy, Debug)]
pub struct Flight {
    pub station: NodeId,
    pub seq: SeqNo,
    pub blocks: BlockMask,
    /// When the peer should have it.
    pub due: Instant,
    pub rate: Rate,
    pub is_first_send: bool,
    /// The frame, on the one part that speaks for it.
    pub sample: Option<Sample>,
    pub state: FlightState,
    /// Of several copies, only the slowest is credited with an arrival. A needless repeat would
    /// otherwise vouch for any rate.
    pub has_surer_copy: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FlightState {
    Alone,
    /// Its segment goes again whatever became of this, so a confirmation does not say which copy
    /// arrived (Karn's rule).
    Repeated,
    /// The destination has the segment, and the peer's own receipt may never come.
    Released,
}

#[derive(Clone, Debug, Default)]
pub struct Flights {
    /// The oldest first.
    flights: VecDeque<Flight>,
    /// Since the last confirmation.
    timeouts: u32,
}

impl Flights {
    pub fn is_empty(&self) -> bool {
        self.flights.is_empty()
    }

    pub fn len(&self) -> usize {
        self.flights.len()
    }

    pub fn has_any_of(&self, station: NodeId) -> bool {
        self.flights.iter().any(|flight| flight.station == station)
    }

    /// Takes the parts of one frame. `sample` goes with the one whose fate will tell most.
    pub fn add(&mut self, parts: impl Iterator<Item = Flight>, sample: Option<Sample>) {
        let first = self.flights.len();
        for mut part in parts {
            let Flight { station, seq, is_first_send, .. } = part;
            let earlier = self.flights.iter_mut().take_while(|_| !is_first_send);
            for copy in earlier.filter(|copy| {
                (copy.station, copy.seq) == (station, seq) && copy.state != FlightState::Alone
            }) {
                copy.state = FlightState::Repeated;
                part.state = FlightState::Repeated;
                let is_faster = part.rate.mbps() > copy.rate.mbps();
                (if is_faster { &mut part } else { copy }).has_surer_copy = true;
            }
            self.flights.push_back(part);
        }
        let informative = (self.flights.range_mut(first..))
            .max_by_key(|flight| (flight.state == FlightState::Alone, flight.blocks.count()));
        if let Some(flight) = informative {
            flight.sample = sample;
        }
    }

    pub fn forget_samples(&mut self) {
        self.flights.iter_mut().for_each(|flight| flight.sample = None);
    }

    /// The time up to which frames were overtaken by one that `confirmation` confirms.
    pub fn overtaken_until(&self, confirmation: &Confirmation<'_>) -> Option<Instant> {
        let has_arrived = |flight: &&Flight| {
            flight.station == confirmation.station
                && flight.is_first_send
                && confirmation.covers(flight.seq)
        };
        self.flights.iter().rfind(has_arrived).map(|flight| flight.due - REORDERING)
    }

    /// Hands `settle` each flight that `confirmation` decides, with whether its segment has arrived.
    pub fn confirm(
        &mut self,
        confirmation: &Confirmation<'_>,
        mut settle: impl FnMut(&Flight, bool),
    ) {
        self.timeouts = 0;
        self.flights.retain(|flight| {
            let is_concerned = flight.station == confirmation.station;
            let has_arrived = is_concerned && confirmation.covers(flight.seq);
            let is_settled = has_arrived || is_concerned && flight.due <= confirmation.as_of;
            if is_settled {
                settle(flight, has_arrived);
            }
            !is_settled
        });
    }

    /// The oldest flight, if it was due by `as_of`.
    pub fn pop_due(&mut self, as_of: Instant) -> Option<Flight> {
        self.flights.pop_front_if(|flight| flight.due <= as_of)
    }

    pub fn release(&mut self, mut is_delivered: impl FnMut(&Flight) -> bool) {
        for flight in &mut self.flights {
            if is_delivered(flight) {
                flight.state = FlightState::Released;
            }
        }
    }

    pub fn note_repeat(&mut self, station: NodeId, seq: SeqNo) {
        for flight in &mut self.flights {
            if (flight.station, flight.seq, flight.state) == (station, seq, FlightState::Alone) {
                flight.state = FlightState::Repeated;
            }
        }
    }

    /// Timeouts double, but traffic must resume soon after a link returns.
    fn backed_off(&self, timeout: Span) -> Span {
        (timeout * (1 << self.timeouts.min(4))).min(LONGEST_FADE.max(timeout))
    }

    pub fn next_timeout(&self, timeout: Span) -> Instant {
        self.flights.front().map_or(Instant::NEVER, |flight| flight.due + self.backed_off(timeout))
    }

    /// Hands `lose` the flights that have timed out. It may be the confirmations that were lost. So
    /// at first only one segment goes again, to ask for another (a tail loss probe), and the link is
    /// not blamed.
    pub fn expire(&mut self, now: Instant, timeout: Span, mut lose: impl FnMut(&Flight)) {
        let Some(oldest) = self.pop_due(now - self.backed_off(timeout)) else { return };
        let is_probe = self.timeouts == 0;
        let others = std::iter::from_fn(|| self.pop_due(now - timeout));
        let oldest = Flight { sample: oldest.sample.filter(|_| !is_probe), ..oldest };
        [oldest]
            .into_iter()
            .chain(others.take(if is_probe { 0 } else { usize::MAX }))
            .filter(|flight| flight.state != FlightState::Released)
            .for_each(|flight| lose(&flight));
        self.timeouts += u32::from(oldest.state != FlightState::Released);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Ack;
    use crate::wire::Direction;

    const STATION: NodeId = NodeId(1);
    const SEQ: SeqNo = SeqNo(7);

    /// One segment, sent at each of these rates without waiting for its fate.
    fn copies(rates_mbps: &[u8]) -> Flights {
        let mut flights = Flights::default();
        for (index, mbps) in rates_mbps.iter().enumerate() {
            flights.note_repeat(STATION, SEQ);
            let flight = Flight {
                station: STATION,
                seq: SEQ,
                blocks: BlockMask::ALL,
                due: Instant::ZERO,
                rate: Rate::Legacy(2 * mbps),
                is_first_send: index == 0,
                sample: None,
                state: FlightState::Alone,
                has_surer_copy: false,
            };
            flights.add(std::iter::once(flight), None);
        }
        flights
    }

    fn delivered() -> Confirmation<'static> {
        Confirmation {
            holder: NodeId::AP,
            station: STATION,
            direction: Direction::Up,
            as_of: Instant::ZERO,
            ack: Ack { next: SeqNo(SEQ.0 + 1), bitmap: &[] },
            gaps: &[],
        }
    }

    #[test]
    fn only_the_slowest_copy_is_credited_with_an_arrival() {
        for rates_mbps in [&[12][..], &[12, 48], &[48, 12], &[12, 12], &[24, 12, 48]] {
            let mut credited = Vec::new();
            copies(rates_mbps).confirm(&delivered(), |flight, has_arrived| {
                credited.extend((has_arrived && !flight.has_surer_copy).then_some(flight.rate));
            });
            assert_eq!(credited, [Rate::Legacy(24)], "of {rates_mbps:?}");
        }
    }
}
