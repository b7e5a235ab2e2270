//! Which lane a flow takes: CAKE's set-associative hashing (Høiland-Jørgensen et al., 2018).
//!
//! By a plain hash one call in 256 would share the lane of a transfer, and with it the queue and its drops.

use std::collections::BTreeMap;

use super::classify::{FlowHash, Lane};
use crate::time::{Instant, Span};

/// The lanes in a set.
const WAYS: u8 = 8;
/// A flow may change its lane after this long a pause. By then its packets have arrived or been dropped.
pub const TENURE: Span = Span::from_secs(30);

#[derive(Debug)]
struct Holder {
    flow: FlowHash,
    until: Instant,
    /// Other flows have found the set full. They must not move when a lane comes free.
    shared_until: Instant,
}

#[derive(Debug, Default)]
pub struct Lanes(BTreeMap<Lane, Holder>);

impl Lanes {
    /// The flow's own lane, or else a free one of its set, or else the one that it hashes to.
    pub fn take(&mut self, now: Instant, flow: FlowHash) -> Lane {
        let home = flow.home();
        let set = || (0..WAYS).map(|way| Lane(home.0 ^ way));
        let own = set().find(|lane| self.0.get(lane).is_some_and(|holder| holder.flow == flow));
        let free = || {
            let may_move = self.0.get(&home).is_none_or(|holder| holder.shared_until <= now);
            set().find(|lane| may_move && self.0.get(lane).is_none_or(|holder| holder.until <= now))
        };
        let unshared = own.or_else(free);
        let lane = unshared.unwrap_or(home);
        let holder = self.0.entry(lane).or_insert(Holder { flow, until: now, shared_until: now });
        holder.until = now + TENURE;
        match unshared {
            Some(_) => holder.flow = flow,
            None => holder.shared_until = holder.until,
        }
        lane
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn at(seconds: i64) -> Instant {
        Instant::ZERO + Span::from_secs(seconds)
    }

    /// They all hash to lane 0.
    fn colliding(count: u64) -> impl Iterator<Item = FlowHash> {
        (0..count).map(FlowHash)
    }

    #[test]
    fn flows_that_hash_alike_get_lanes_of_their_own_and_keep_them() {
        let mut lanes = Lanes::default();
        let mut take_all = |now| colliding(8).map(|flow| lanes.take(now, flow)).collect::<Vec<_>>();
        let first = take_all(at(0));
        assert_eq!(first.iter().collect::<BTreeSet<_>>().len(), 8);
        assert_eq!(take_all(at(100)), first);
    }

    #[test]
    fn a_flow_that_found_the_set_full_moves_only_after_a_pause() {
        let (mut lanes, late) = (Lanes::default(), FlowHash(8));
        colliding(8).for_each(|flow| _ = lanes.take(at(0), flow));
        for second in (0..100).step_by(20) {
            assert_eq!(lanes.take(at(second), late), Lane(0));
        }
        assert_eq!(lanes.take(at(109), FlowHash(0)), Lane(0));
        assert_eq!(lanes.take(at(111), late), Lane(1));
    }
}
