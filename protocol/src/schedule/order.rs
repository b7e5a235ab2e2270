//! The order of turns. A turn that runs late does no harm if the next nodes hear it and wait. And a
//! node fills its turn as that begins, so what it gets just before would wait a whole round.
//!
//! This is a travelling salesman's tour from one round's end to the next, improved by local search
//! (Or-opt and 2-opt). It goes on from the last round's, so that turns keep their places.

use super::CLEAR_DB;
use super::claim::Stage;
use crate::model::NodeId;
use crate::time::Span;

/// How far turns run late on average: about one long frame of another network.
pub const OVERRUN: Span = Span::from_millis(2);
/// Costs, where two turns in a row that should not be cost 1: a turn in the wrong half, halves as
/// uneven as can be, and any change of the order.
const WRONG_HALF: f64 = 0.15;
const UNEVEN: f64 = 4.0;
const CHANGE: f64 = 0.1;
/// So many stops look for a better place in each round, which bounds the work.
const TRIES: usize = 4;

/// A station's turn, or the beacon between the halves of a round.
#[derive(Clone, Copy, Debug)]
pub struct Stop {
    pub node: NodeId,
    pub slot: Span,
    pub stage: Stage,
    pub helpers: [Option<NodeId>; 2],
    pub may_be_early: bool,
}

#[derive(Debug, Default)]
pub struct Order {
    last: Vec<NodeId>,
    tries: usize,
}

impl Order {
    /// Sorts `stops`, of which one is the access point's beacon. `opening` is its own turn before
    /// them all, and `closeness` the SNR at which two nodes hear each other.
    pub fn arrange(
        &mut self,
        stops: &[Stop],
        opening: Span,
        closeness: impl Fn(NodeId, NodeId) -> f64,
    ) -> Vec<NodeId> {
        let costs = Costs::new(stops, opening, closeness);
        let place = |at: usize| self.last.iter().position(|&node| node == stops[at].node);
        let (mut tour, mut new): (Vec<_>, Vec<_>) =
            (0..stops.len()).partition(|&at| at == costs.beacon || place(at).is_some());
        tour.sort_by_cached_key(|&at| place(at));
        let mut is_early = true;
        new.extend(tour.extract_if(.., |at| {
            is_early &= *at != costs.beacon;
            is_early && !stops[*at].may_be_early
        }));
        for stop in new {
            tour.push(stop);
            costs.improve(&mut tour, stop, 0.0);
        }
        for _ in 0..TRIES {
            self.tries += 1;
            costs.improve(&mut tour, self.tries % stops.len(), CHANGE);
        }
        self.last = tour.into_iter().map(|at| stops[at].node).collect();
        self.last.clone()
    }
}

/// The chance that a turn runs late by more than `slot`.
fn overrun(slot: Span) -> f64 {
    (-slot.ratio(OVERRUN)).exp()
}

/// What a tour costs. A tour is a list of indices into the stops.
struct Costs<'a> {
    stops: &'a [Stop],
    beacon: usize,
    opening: Span,
    /// For each pair, the cost of turns in a row: the chance that one does not sense the other,
    /// and between a station and its helper, that the first one's frames come too late.
    in_a_row: Vec<Vec<f64>>,
    /// For each stop, the [`overrun`] of its slot.
    overrun: Vec<f64>,
}

impl<'a> Costs<'a> {
    fn new(stops: &'a [Stop], opening: Span, closeness: impl Fn(NodeId, NodeId) -> f64) -> Self {
        let cost = |a: &Stop, b: &Stop| {
            let hidden = 1.0 - closeness(a.node, b.node) / CLEAR_DB;
            let relays = a.helpers.contains(&Some(b.node)) || b.helpers.contains(&Some(a.node));
            hidden.clamp(0.0, 1.0) + if relays { overrun(a.slot) } else { 0.0 }
        };
        Self {
            stops,
            beacon: stops.iter().position(|stop| stop.node == NodeId::AP).unwrap_or(0),
            opening,
            in_a_row: stops.iter().map(|a| stops.iter().map(|b| cost(a, b)).collect()).collect(),
            overrun: stops.iter().map(|stop| overrun(stop.slot)).collect(),
        }
    }

    /// Moves `stop` to its best place, alone or by reversing the way there, if that saves `margin`.
    fn improve(&self, tour: &mut Vec<usize>, stop: usize, margin: f64) {
        let Some(from) = tour.iter().position(|&other| other == stop) else { return };
        let start = tour.clone();
        let mut least = self.of(tour) - margin;
        let mut tried = start.clone();
        let changes: [fn(&mut [usize]); 3] =
            [|part| part.rotate_left(1), |part| part.rotate_right(1), <[usize]>::reverse];
        for to in (0..start.len()).filter(|&to| to != from) {
            for change in [changes[usize::from(to < from)], changes[2]] {
                tried.copy_from_slice(&start);
                change(&mut tried[from.min(to)..=from.max(to)]);
                let cost = self.of(&tried);
                if cost < least {
                    least = cost;
                    tour.clone_from(&tried);
                }
            }
        }
    }

    fn of(&self, tour: &[usize]) -> f64 {
        let mut cost = 0.0;
        let mut halves = [self.opening, Span::ZERO];
        let mut half = 0;
        // The round before ends as this one does.
        let mut before = tour[tour.len() - 1];
        let mut last = self.beacon;
        let mut reach = overrun(self.opening) * self.overrun[last];
        for &at in tour {
            cost += self.in_a_row[last][at] + reach * self.in_a_row[before][at];
            before = last;
            last = at;
            reach = self.overrun[at];
            let stop = &self.stops[at];
            half |= usize::from(at == self.beacon);
            halves[half] += stop.slot;
            cost += match (half, stop.stage) {
                (0, _) if !stop.may_be_early => f64::INFINITY,
                (0, Stage::Helper) | (1, Stage::Helped) => WRONG_HALF,
                _ => 0.0,
            };
        }
        cost += self.in_a_row[last][self.beacon] + reach * self.in_a_row[before][self.beacon];
        cost + UNEVEN * (halves[0] - halves[1]).ratio(halves[0] + halves[1]).powi(2)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The beacon, and stations 1 to `count`.
    fn stops(count: u8) -> Vec<Stop> {
        let stop = |node| Stop {
            node: NodeId(node),
            slot: Span::from_micros(if node == 0 { 400 } else { 3000 }),
            stage: Stage::Alone,
            helpers: [None; 2],
            may_be_early: true,
        };
        (0..=count).map(stop).collect()
    }

    /// The order after some rounds, which must be that of the next round too.
    fn settled(stops: &[Stop], closeness: impl Fn(NodeId, NodeId) -> f64) -> Vec<NodeId> {
        let mut order = Order::default();
        let mut rounds = std::iter::repeat_with(|| order.arrange(stops, Span::ZERO, &closeness));
        let settled = rounds.nth(2 * stops.len()).unwrap();
        assert!(rounds.take(stops.len()).all(|next| next == settled), "turns keep their places");
        settled
    }

    #[test]
    fn stations_in_a_ring_follow_only_those_that_they_hear() {
        // Their ids are not in the order of their places.
        let place = |node: NodeId| node.0 * 5 % 12;
        let hear = |a: NodeId, b: NodeId| {
            let apart = place(a).abs_diff(place(b));
            a == NodeId::AP || b == NodeId::AP || apart.min(12 - apart) <= 2
        };
        let order = settled(&stops(12), |a, b| if hear(a, b) { 20.0 } else { -5.0 });
        assert_eq!(order.len(), 13);
        assert!(order.windows(2).all(|pair| hear(pair[0], pair[1])), "{order:?}");
    }

    #[test]
    fn a_station_and_its_helper_are_never_in_a_row() {
        let mut stops = stops(8);
        for helped in [1, 3, 5, 7] {
            stops[usize::from(helped)].helpers[usize::from(helped > 4)] = Some(NodeId(helped + 1));
        }
        let order = settled(&stops, |_, _| 20.0);
        let stations: Vec<_> = order.iter().filter_map(|node| node.0.checked_sub(1)).collect();
        assert!(stations.windows(2).all(|pair| pair[0] / 2 != pair[1] / 2), "{order:?}");
    }

    #[test]
    fn a_station_that_may_no_longer_be_early_moves_behind_the_beacon_at_once() {
        let (mut order, mut stops) = (Order::default(), stops(8));
        let first = order.arrange(&stops, Span::ZERO, |_, _| 20.0)[0];
        assert_ne!(first, NodeId::AP);
        stops[usize::from(first.0)].may_be_early = false;
        let next = order.arrange(&stops, Span::ZERO, |_, _| 20.0);
        let place = |node| next.iter().position(|&other| other == node).unwrap();
        assert!(place(first) > place(NodeId::AP), "{next:?}");
    }
}
