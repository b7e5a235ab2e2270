//! The order of the grants in a superframe, by local search from the last one.
//!
//! A helper should come after those that feed it, and late enough to have their last frames. Nodes
//! that do not sense each other should be far apart, since a late frame collides with the other's.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::model::NodeId;
use crate::time::Span;
use crate::tuning::TUNING;
use crate::wire::{Direction, Grant};

/// The moves that are tried for each map, and for each grant that is new in it.
const MOVES: usize = 24;
const MAX_MOVES: usize = 400;
/// A grant is exposed to at most so many before it.
const REACH: usize = 8;
/// A change of place delays a grant once, so it must gain this much.
const LEAST_GAIN: f32 = 0.05;
/// A grant before its feeder costs this much more than one just after it, which may be lucky.
const REVERSED: f32 = 0.2;
/// A collision takes a frame of each grant.
const COLLISION: f32 = 2.0;
/// From this chance of being hidden from the grant before, a grant is guarded.
const GUARDED: f32 = 0.3;

pub type Sender = (NodeId, Direction);

/// What the order must respect.
pub trait Neighbourhood {
    /// The chance that one of the two does not sense the other's frame.
    fn hiddenness(&self, a: NodeId, b: NodeId) -> f64;

    /// Which grants pass traffic on to which, or draw their answers.
    fn feeds(&self) -> &[(Sender, Sender)];
}

#[derive(Debug)]
pub struct Order {
    last: Vec<Sender>,
    rng: SmallRng,
}

/// Grants are named by their places in the list given, and times are in µs.
struct Costs {
    lengths: Vec<f32>,
    /// By pair.
    hiddenness: Vec<f32>,
    feeds: Vec<(usize, usize)>,
    /// How far a grant's frames usually run over its end.
    overrun: f32,
    ends: Vec<f32>,
}

fn sender(grant: &Grant) -> Sender {
    (grant.owner, grant.direction)
}

impl Costs {
    fn hiddenness(&self, a: usize, b: usize) -> f32 {
        self.hiddenness[a * self.lengths.len() + b]
    }

    /// In superframes that some frame waits in vain, for a collision or for a missed grant.
    fn of(&mut self, order: &[usize]) -> f32 {
        let (mut cost, mut elapsed) = (0.0, 0.0);
        for (at, &grant) in order.iter().enumerate() {
            elapsed += self.lengths[grant];
            self.ends[grant] = elapsed;
            let mut exposure = 1.0;
            for &earlier in order[..at].iter().rev().chain(order[at + 1..].iter().rev()).take(REACH)
            {
                cost += COLLISION * exposure * self.hiddenness(earlier, grant);
                exposure *= self.overrun / (self.overrun + self.lengths[earlier]);
            }
        }
        let turnaround = TUNING.turnaround.as_micros() as f32;
        // A long grant has other frames to begin with, so it misses only a part.
        let missed = |&(from, to): &(usize, usize)| {
            let early = self.ends[from] + turnaround - (self.ends[to] - self.lengths[to]);
            (early / (self.lengths[to] + turnaround / 2.0)).clamp(0.0, 1.0)
                + if self.ends[to] < self.ends[from] { REVERSED } else { 0.0 }
        };
        cost + self.feeds.iter().map(missed).sum::<f32>()
    }
}

impl Order {
    pub fn new() -> Self {
        Self { last: Vec::new(), rng: SmallRng::seed_from_u64(0) }
    }

    /// The first of `grants` is the access point's, and stays first. Frames may end `overrun` after their grants.
    pub fn arrange(
        &mut self,
        grants: &[Grant],
        overrun: Span,
        around: &impl Neighbourhood,
    ) -> Vec<Grant> {
        let place = |wanted: Sender| grants.iter().position(|grant| sender(grant) == wanted);
        let pairs = grants.iter().flat_map(|a| grants.iter().map(move |b| (a.owner, b.owner)));
        let mut costs = Costs {
            lengths: grants.iter().map(|grant| grant.length.as_micros() as f32).collect(),
            hiddenness: pairs.map(|(a, b)| around.hiddenness(a, b) as f32).collect(),
            feeds: around
                .feeds()
                .iter()
                .filter_map(|&(from, to)| place(from).zip(place(to)))
                .filter(|&(_, to)| to > 0)
                .collect(),
            overrun: overrun.max(Grant::GUARD).as_micros() as f32,
            ends: vec![0.0; grants.len()],
        };
        let kept = self.last.iter().filter_map(|&known| place(known)).filter(|&at| at > 0);
        let new: Vec<_> =
            (1..grants.len()).filter(|&at| !self.last.contains(&sender(&grants[at]))).collect();
        let mut order: Vec<_> =
            (0..grants.len().min(1)).chain(kept).chain(new.iter().copied()).collect();
        let mut least = costs.of(&order);
        for _ in 0..(MOVES * (1 + new.len())).min(MAX_MOVES) * usize::from(order.len() > 2) {
            let [from, to] = [(); 2].map(|()| self.rng.random_range(1..order.len()));
            let mut other = order.clone();
            let moved = other.remove(from);
            other.insert(to, moved);
            let cost = costs.of(&other);
            if cost < least - LEAST_GAIN {
                (order, least) = (other, cost);
            }
        }
        self.last = order.iter().map(|&at| sender(&grants[at])).collect();
        let before = order.last().into_iter().chain(&order);
        let guarded = |(&at, &before)| Grant {
            is_guarded: costs.hiddenness(before, at) > GUARDED,
            ..grants[at]
        };
        order.iter().zip(before).map(guarded).collect()
    }
}
