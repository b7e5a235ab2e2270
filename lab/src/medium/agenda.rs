//! Events in the order in which they happen.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use fairmac_protocol::Instant;

/// Equal times keep the order in which they were scheduled.
pub struct Agenda<E> {
    heap: BinaryHeap<Scheduled<E>>,
    scheduled: u64,
}

impl<E> Agenda<E> {
    pub fn new() -> Self {
        Self { heap: BinaryHeap::new(), scheduled: 0 }
    }

    pub fn schedule(&mut self, at: Instant, event: E) {
        self.scheduled += 1;
        self.heap.push(Scheduled { key: (at, self.scheduled), event });
    }

    pub fn next_at(&self) -> Instant {
        self.heap.peek().map_or(Instant::NEVER, |next| next.key.0)
    }

    pub fn pop(&mut self) -> Option<E> {
        self.heap.pop().map(|next| next.event)
    }
}

/// Ordered for a max-heap: the earliest is the greatest.
struct Scheduled<E> {
    key: (Instant, u64),
    event: E,
}

impl<E> Ord for Scheduled<E> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.key.cmp(&self.key)
    }
}

impl<E> PartialOrd for Scheduled<E> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<E> PartialEq for Scheduled<E> {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl<E> Eq for Scheduled<E> {}
