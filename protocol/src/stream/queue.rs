//! Packets waiting to be sent. Flows take turns, so a ping does not wait behind an upload.

use std::collections::VecDeque;

use super::flow::flow_of;
use crate::drops::{DropReason, Drops};
use crate::time::{Instant, Span};

/// A flow this short is never dropped from for its delay.
const SHORT_FLOW: usize = 4;
/// A flow that stays slower than this, beyond two rounds, loses a packet now and then, which tells TCP.
const TARGET_DELAY: Span = Span::from_millis(30);
const DROP_INTERVAL: Span = Span::from_millis(150);
/// For senders that ignore drops.
const MOST_DELAY: Span = Span::from_millis(500);
/// A full queue makes room only by dropping what is at least this old.
const STALE: Span = Span::from_millis(10);
const QUANTUM: isize = 1514;

#[derive(Debug)]
struct Flow {
    hash: u32,
    /// Never empty.
    packets: VecDeque<(Instant, Vec<u8>)>,
    deficit: isize,
    drop_at: Instant,
}

#[derive(Debug)]
pub struct FlowQueue {
    /// The front has the turn.
    flows: VecDeque<Flow>,
    len: usize,
    bytes: usize,
    limit: usize,
    /// How long a round of turns takes, which is delay that no sender can avoid.
    period: Span,
    waiting_since: Instant,
}

impl FlowQueue {
    pub const LIMIT: usize = 128;

    pub fn new() -> Self {
        Self {
            flows: VecDeque::new(),
            len: 0,
            bytes: 0,
            limit: Self::LIMIT,
            period: Span::ZERO,
            waiting_since: Instant::NEVER,
        }
    }

    pub fn configure(&mut self, limit: usize, period: Span) {
        (self.limit, self.period) = (limit, period);
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Whether packets have been waiting without a break for longer than a round.
    pub fn is_backlogged(&self, now: Instant) -> bool {
        now - self.waiting_since > TARGET_DELAY + self.period
    }

    /// Giving up a stale packet of the longest flow keeps the way in open for the other flows.
    pub fn has_room(&self, now: Instant) -> bool {
        self.len < self.limit
            || self.longest().is_some_and(|flow| now - self.flows[flow].packets[0].0 >= STALE)
    }

    pub fn push(&mut self, now: Instant, packet: Vec<u8>, drops: &mut Drops) {
        if self.len >= self.limit
            && let Some(longest) = self.longest()
        {
            self.take(longest);
            drops.count(DropReason::QueueFull);
        }
        self.len += 1;
        self.bytes += packet.len();
        self.waiting_since = self.waiting_since.min(now);
        let hash = flow_of(&packet);
        match self.flows.iter_mut().find(|flow| flow.hash == hash) {
            Some(flow) => flow.packets.push_back((now, packet)),
            None => self.flows.push_back(Flow {
                hash,
                packets: [(now, packet)].into(),
                deficit: QUANTUM,
                drop_at: Instant::NEVER,
            }),
        }
    }

    pub fn pop(&mut self, now: Instant, drops: &mut Drops) -> Option<Vec<u8>> {
        loop {
            let flow = self.flows.front_mut()?;
            if flow.deficit <= 0 {
                flow.deficit += QUANTUM;
                self.flows.rotate_left(1);
                continue;
            }
            let (arrived, packet) = &flow.packets[0];
            let delay = now - *arrived - self.period * 2;
            if delay < TARGET_DELAY || flow.packets.len() <= SHORT_FLOW {
                flow.drop_at = Instant::NEVER;
            } else if now >= flow.drop_at || delay > MOST_DELAY {
                flow.drop_at = now + DROP_INTERVAL + self.period * 2;
                self.take(0);
                drops.count(DropReason::QueueDelay);
                continue;
            } else {
                flow.drop_at = flow.drop_at.min(now + DROP_INTERVAL + self.period * 2);
            }
            flow.deficit -= packet.len() as isize;
            return self.take(0);
        }
    }

    fn longest(&self) -> Option<usize> {
        (0..self.flows.len()).rev().max_by_key(|&flow| self.flows[flow].packets.len())
    }

    fn take(&mut self, flow: usize) -> Option<Vec<u8>> {
        let (_, packet) = self.flows[flow].packets.pop_front()?;
        if self.flows[flow].packets.is_empty() {
            self.flows.remove(flow);
        }
        self.len -= 1;
        self.bytes -= packet.len();
        if self.len == 0 {
            self.waiting_since = Instant::NEVER;
        }
        Some(packet)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flooded() -> (FlowQueue, Drops) {
        let (mut queue, mut drops) = (FlowQueue::new(), Drops::default());
        while queue.has_room(Instant::ZERO) {
            queue.push(Instant::ZERO, vec![1; 1514], &mut drops);
        }
        (queue, drops)
    }

    #[test]
    fn a_lone_packet_passes_a_flood_at_the_floods_expense() {
        let (mut queue, mut drops) = flooded();
        let now = Instant::ZERO + STALE;
        assert!(queue.has_room(now));
        queue.push(now, vec![2; 60], &mut drops);
        queue.pop(now, &mut drops);
        assert_eq!(queue.pop(now, &mut drops), Some(vec![2; 60]));
        assert_eq!(drops.by_name()["queue_full"], 1);
    }

    #[test]
    fn packets_that_waited_too_long_are_dropped_and_counted() {
        let (mut queue, mut drops) = flooded();
        let late = Instant::ZERO + MOST_DELAY * 2;
        assert_eq!(std::iter::from_fn(|| queue.pop(late, &mut drops)).count(), SHORT_FLOW);
        assert_eq!(drops.by_name()["queue_delay"] as usize, FlowQueue::LIMIT - SHORT_FLOW);
    }
}
