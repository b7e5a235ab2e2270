//! What a node has for its host besides frames.

use std::collections::VecDeque;

use crate::channel_move::ChannelMove;
use crate::drops::Drops;
use crate::status::Event;

/// Events that nobody collects are dropped, oldest first.
const MAX_EVENTS: usize = 256;
/// Packets that the host gets before it reads its TAP again. TCP answers an ACK with up to four
/// packets at once, and a paced TAP queues 64, so the burst that follows a repair would overflow it.
const BATCH: usize = 12;
/// No more than this wait for a later batch.
const MAX_HELD: usize = 1024;

#[derive(Debug, Default)]
pub struct Output {
    pub packets: VecDeque<Vec<u8>>,
    pub drops: Drops,
    pub channel_move: Option<ChannelMove>,
    events: VecDeque<Event>,
    /// Packets that the host has had of this batch.
    batched: usize,
}

impl Output {
    pub fn begin_batch(&mut self) {
        self.batched = 0;
    }

    /// The next packet, unless the batch is complete.
    pub fn pop_packet(&mut self) -> Option<Vec<u8>> {
        if self.batched >= BATCH && self.packets.len() <= MAX_HELD {
            return None;
        }
        self.packets.pop_front().inspect(|_| self.batched += 1)
    }

    pub fn push_event(&mut self, event: Event) {
        if self.events.len() == MAX_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event);
    }

    pub fn pop_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_comes_in_batches_and_only_so_much_waits() {
        let mut output = Output::default();
        output.packets.resize(MAX_HELD + 100, Vec::new());
        assert_eq!(std::iter::from_fn(|| output.pop_packet()).count(), 100);
        output.begin_batch();
        assert_eq!(std::iter::from_fn(|| output.pop_packet()).count(), BATCH);
    }
}
