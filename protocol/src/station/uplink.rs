//! A frame toward the access point: own segments to a helper, or a joint packet to the access point.

use super::membership::Membership;
use super::way::Way;
use crate::host::{Envelope, Host};
use crate::model::{NodeId, Packing};
use crate::rate::Rate;
use crate::stream::{Draft, FlowQueue};
use crate::time::Instant;
use crate::wire::{Blocks, FRAME_OVERHEAD, Route, SegmentHead};

/// The end of a turn cuts a frame no shorter than this.
const SHORTEST_FRAME: usize = 400;
/// Room beside a relayed segment for the demands that the helper passes on.
const HELPERS_RECORDS: usize = 12;

/// What the segments that are already cut ask of a frame.
struct Shape {
    len: usize,
    /// Own segments that are sent again go first, unless that would needlessly leave the paper's
    /// joint packet without its relayed segment.
    resends_first: bool,
}

impl Membership {
    pub(super) fn send_uplink(
        &mut self,
        host: &mut Host,
        now: Instant,
        queue: &mut FlowQueue,
        out: &mut Vec<u8>,
    ) -> Rate {
        let own_waits = self.outbox.sendable(queue) > 0;
        let mut way = self.choose_way(host, now, own_waits);
        let (via, last_hop) = (way.route.via, way.is_last_hop());
        let mut records = host.buffer();
        self.emit_riders(&mut records);
        if last_hop {
            self.helper
                .emit_upstream(&mut records, usize::from(self.params.max_frame) - FRAME_OVERHEAD);
        }
        let Shape { len, resends_first } =
            self.shape(host, now, &mut way, own_waits, records.len());
        let Way { route, charged, choice, hold } = way;
        let ends = host.pacer.start(now) + choice.rate.airtime(len);
        let mut flight = self.loss.flight(via, last_hop, choice.rate, ends);
        flight.held = hold;

        let mut draft = Draft::new(&mut records, len - FRAME_OVERHEAD, flight, choice.mend);
        let room = draft.room();
        if resends_first {
            self.outbox.resend(&mut draft);
        }
        self.helper.relay.sent_own(room - draft.room());
        if last_hop {
            let packing = self.packing();
            self.helper.fill(&mut draft, packing, own_waits);
        }
        let room = draft.room();
        self.outbox.resend(&mut draft);
        // A helper whose direct link is taken up by others does better to send its own data another way.
        if !(last_hop && draft.segments() > 0 && self.routes.is_overdrawn(&route)) {
            let longest = self.longest_segment(&route, choice.mend);
            self.outbox.fill(&mut draft, queue, longest, now, &mut host.drops);
        }
        self.helper.relay.sent_own(room - draft.room());

        host.retries += draft.retries() as u64;
        if draft.segments() > 0 {
            self.loss.sent(&flight, Some(FRAME_OVERHEAD + records.len()), host.pacer.period());
        }
        self.routes.charge(&charged, host.airtime_of(choice.rate, &records));
        let envelope = Envelope { hold, ..self.envelope(host, now, queue, via) };
        host.send(now, envelope, choice.rate, records, out)
    }

    /// Sizes a frame that has `riders` bytes of records so far, and suits the way to its first segment.
    fn shape(
        &mut self,
        host: &mut Host,
        now: Instant,
        way: &mut Way,
        own_waits: bool,
        riders: usize,
    ) -> Shape {
        let (max_frame, packing) = (usize::from(self.params.max_frame), self.packing());
        let (last_hop, mend) = (way.is_last_hop(), way.choice.mend);
        let relayed = self.helper.relay.peek(packing, own_waits).filter(|_| last_hop);
        let relayed = relayed.map(|relayed| relayed.carried.needs(true, true, mend));
        let own = self.outbox.first_waiting().map(|own| own.needs(false, last_hop, mend));
        let first = own.or(relayed);
        if way.route.rate.is_none() {
            way.choice = host.links.adjust(way.route.via, now, way.choice, first);
        } else if first.is_some_and(|first| first.frame_len > max_frame) {
            way.choice.mend = false;
        }
        // The paper's joint packet has as much own data as relayed, even where short frames are better.
        let joint = relayed.filter(|_| packing == Packing::One);
        let least = joint.map_or(0, |relayed| 2 * relayed.frame_len - FRAME_OVERHEAD);
        let least = least.max(first.map_or(SHORTEST_FRAME, |first| first.frame_len));
        let wanted = way.choice.len.min(host.pacer.longest_frame(now, way.choice.rate));
        let both =
            own.zip(joint).map(|(own, relayed)| own.frame_len + relayed.frame_len - FRAME_OVERHEAD);
        Shape {
            len: (wanted.max(least) + riders).min(max_frame),
            resends_first: both.is_none_or(|len| len + riders > max_frame),
        }
    }

    /// Any segment may have to go through a helper one day, so it leaves room for the helper's record.
    fn longest_segment(&self, route: &Route, as_blocks: bool) -> usize {
        let room = usize::from(self.params.max_frame) - FRAME_OVERHEAD;
        let plain = |room: usize| room - SegmentHead::record_overhead(true);
        match (route.via, self.params.scheme.has_target_rate()) {
            (NodeId::AP, _) => plain(room),
            (_, true) if as_blocks => Blocks::longest_segment(false, room / 2),
            (_, true) => (plain(room) - SegmentHead::record_overhead(false)) / 2,
            (_, false) if self.params.repairs => {
                Blocks::longest_segment(true, room - HELPERS_RECORDS)
            }
            (_, false) => plain(room - HELPERS_RECORDS),
        }
    }
}
