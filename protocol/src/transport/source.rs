//! A stream that starts at this node: its packets, its segments, and its first hops.

use std::collections::BTreeSet;

use crate::drops::{DropReason, Drops};
use crate::link::{Links, Timebase};
use crate::meter::Meter;
use crate::model::NodeId;
use crate::stream::{Confirmed, FlowQueue, Novelty, Outbox, Resent, RouteSplit, TcpRange};
use crate::time::{Airtime, Instant, Span};
use crate::wire::{Route, SegmentHead};

/// What a stream has delivered, by its destination's ACKs.
#[derive(Clone, Debug, Default)]
pub struct Delivered {
    pub bytes: Meter,
    /// Segments that went straight to the destination, and through a helper.
    pub direct: u64,
    pub relayed: u64,
    /// From cutting a segment to its confirmation, smoothed as TCP does.
    pub round_trip: Option<Span>,
}

pub struct Source {
    pub queue: FlowQueue,
    pub outbox: Outbox,
    pub routes: RouteSplit,
    pub delivered: Delivered,
    /// Its share of the sender's airtime, relative to the sender's other streams.
    pub weight: f64,
    /// Its destination has fallen silent, so sending would only waste the channel.
    pub is_paused: bool,
    /// Airtime over weight so far.
    pub(super) served: Airtime,
}

impl Source {
    pub fn new(queue: FlowQueue, outbox: Outbox, first_hop: NodeId) -> Self {
        let routes = RouteSplit::new(first_hop);
        Self {
            queue,
            outbox,
            routes,
            delivered: Delivered::default(),
            weight: 1.0,
            is_paused: false,
            served: Airtime::ZERO,
        }
    }

    /// Queues a packet, unless it repeats TCP data that is still on its way.
    pub fn push(&mut self, now: Instant, packet: Vec<u8>, drops: &mut Drops) {
        let held = self.outbox.tcp_ranges().chain(self.queue.tcp_ranges());
        let tcp = TcpRange::of(&packet).map(|range| (range, range.novelty(held)));
        match tcp {
            Some((_, Novelty::Needless)) => drops.count(DropReason::TcpRepeat),
            _ => self.queue.push(now, packet, (), drops),
        }
        if let Some((range, Novelty::Repair | Novelty::Needless)) = tcp {
            self.queue.spare(range);
        }
    }

    /// Hands links what is late or was given back, and returns how many segments that is. The
    /// links that get any are added to `busy`.
    pub(super) fn resend(
        &mut self,
        now: Instant,
        timebase: &Timebase,
        links: &mut Links,
        busy: &mut BTreeSet<NodeId>,
    ) -> u64 {
        if now >= self.outbox.next_review() {
            self.outbox.review(now, timebase, self.routes.has_choice(), |via| {
                if let Some(link) = links.get_mut(via) {
                    link.note_forwarding(now, false);
                }
            });
        }
        let resent = self.outbox.resend(now, |last| self.routes.after(last));
        let count = resent.len() as u64;
        for Resent { segment, last_via, via } in resent {
            // The old link may yet be the quicker, so it goes on trying. But the repeats of a
            // call on two links can take all of a weak station's airtime, for good.
            let moves = segment.head.express && last_via != via;
            if let Some(last) = links.get_mut(last_via).filter(|_| moves) {
                let SegmentHead { station, seq, .. } = segment.head;
                last.queue_mut().give_up(|head| (head.station, head.seq) == (station, seq));
            }
            busy.insert(via);
            // The link may still hold it from an earlier try, which is as good.
            let _ = links.get_mut(via).map(|link| link.queue_mut().push(now, segment, None));
        }
        count
    }

    /// Moves sparse packets to the link of the surest route, without waiting for a frame.
    pub(super) fn send_express(
        &mut self,
        now: Instant,
        links: &mut Links,
        busy: &mut BTreeSet<NodeId>,
        drops: &mut Drops,
    ) {
        while self.queue.express_flow().is_some()
            && let via = self.routes.surest().via
            && let Some(link) = links.get_mut(via)
            && let Some(segment) = self.outbox.cut_express(now, &mut self.queue, via, drops)
        {
            busy.insert(via);
            // A link holds a whole window of our own, and this segment is new.
            let _ = link.queue_mut().push(now, segment, None);
        }
    }

    pub fn sendable(&self) -> usize {
        if self.is_paused { 0 } else { self.outbox.sendable(&self.queue) }
    }

    pub(super) fn was_backlogged(&self, now: Instant) -> bool {
        self.queue.was_backlogged(now)
    }

    pub fn backlog(&self) -> usize {
        if self.is_paused { 0 } else { self.outbox.backlog(&self.queue) }
    }

    /// The route that the next frame would take, if there is anything to send and a way to send it.
    pub fn next_route(&self) -> Option<Route> {
        if self.sendable() == 0 {
            return None;
        }
        // The end of the last packet follows its start. On two paths it would wait for the slower.
        let begun = self.outbox.unfinished_via().filter(|_| self.queue.len() == 0);
        let same = begun.and_then(|begun| self.routes.next(|via| via == begun));
        let open = same.or_else(|| self.routes.next(|via| !self.outbox.is_behind(via)));
        // Slow frames let a helper catch up too. A pause would be made up with more airtime, at the
        // helper's cost, which would put it behind again.
        open.or_else(|| self.routes.slowed())
    }

    /// The route by which this stream may fill up a frame to `via`.
    pub(super) fn route_through(&self, via: NodeId) -> Option<Route> {
        let next = self.next_route()?;
        if next.via == via {
            Some(next)
        } else {
            self.routes.with_credit(via).filter(|_| !self.outbox.is_behind(via))
        }
    }

    /// What was on its way may or may not have arrived, so it is dropped: sending it again in
    /// another session could deliver it twice.
    pub fn abandon(self, drops: &mut Drops) -> (FlowQueue, Delivered) {
        drops.add(DropReason::SessionEnded, self.outbox.unconfirmed_packets());
        (self.queue, self.delivered)
    }
}

impl Delivered {
    pub(super) fn add(&mut self, now: Instant, confirmed: Confirmed, is_relayed: bool) {
        self.bytes.add(now, confirmed.payload_len as u64);
        self.relayed += u64::from(is_relayed);
        self.direct += u64::from(!is_relayed);
        if let Some(sample) = confirmed.round_trip {
            self.round_trip =
                Some(self.round_trip.map_or(sample, |mean| mean + (sample - mean) / 8));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::session::SegmentKey;
    use crate::stream::Ordering;
    use crate::wire::Direction;

    const NOW: Instant = Instant::ZERO;
    const HELPERS: [NodeId; 2] = [NodeId(2), NodeId(3)];

    /// An uplink that has sent half of its first packet, through the first helper.
    fn begun(packets: usize) -> Source {
        let key = SegmentKey::new(&[1; 32], false);
        let outbox = Outbox::new(NodeId(1), Direction::Up, Ordering::ByFlow, key);
        let mut source = Source::new(FlowQueue::new(), outbox, NodeId::AP);
        let drops = &mut Drops::default();
        source.outbox.set_window(8);
        source.routes.set(HELPERS.map(|via| Route { via, rate: None, share: 100 }));
        (0..packets).for_each(|_| source.push(NOW, vec![1; 1500], drops));
        source.outbox.cut(NOW, &mut source.queue, 750, HELPERS[0], drops).unwrap();
        source.routes.charge(HELPERS[0], None, Span::from_millis(1));
        source
    }

    #[test]
    fn the_end_of_the_last_packet_follows_its_start_and_any_other_takes_the_next_route() {
        assert_eq!([1, 2].map(|packets| begun(packets).next_route().unwrap().via), HELPERS);
    }
}
