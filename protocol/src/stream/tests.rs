//! A stream's source and destination, with no link between them.

use super::classify::flow_of;
use super::*;
use crate::drops::{DropReason, Drops};
use crate::model::{Ack, SeqNo};
use crate::session::SegmentKey;
use crate::time::{Instant, Span};
use crate::wire::{Goodbye, Message};

const START: Instant = Instant::ZERO;
/// Longer than any timeout.
const LONG: Span = Span::from_secs(10);

/// Each flow has a MAC address of its own.
fn packet(flow: u8, mark: u8) -> Vec<u8> {
    [&[flow; 14][..], &[mark; 900]].concat()
}

struct Stream {
    key: SegmentKey,
    outbox: Outbox,
    inbox: Inbox,
    delivered: Vec<Vec<u8>>,
}

impl Stream {
    fn new(window: u16) -> Self {
        let key = SegmentKey::new(&[7; 32], false);
        Self { key, outbox: Outbox::new(window), inbox: Inbox::new(), delivered: Vec::new() }
    }

    /// Cuts a packet into segments of `len` bytes, each with these messages.
    fn cut(&mut self, packet: Vec<u8>, len: usize, messages: &[u8]) -> Vec<Sealed> {
        let (mut queue, drops, lane) =
            (FlowQueue::new(1), &mut Drops::default(), flow_of(&packet, 1).home());
        queue.push(START, packet, None, drops);
        let mut segments = Vec::new();
        while queue.len() > 0 || self.outbox.unfinished().is_some() {
            let cut = self.outbox.cut(START, &mut queue, (lane, len), messages, drops);
            segments.push(self.outbox.seal(START, cut, &self.key, path()));
        }
        segments
    }

    fn send(&mut self, packet: Vec<u8>) -> Sealed {
        self.cut(packet, 1500, &[]).remove(0)
    }

    fn take(&mut self, sealed: &Sealed) -> Result<Vec<Message>, DropReason> {
        let deliver = |packet| self.delivered.push(packet);
        self.inbox.accept(
            sealed.seq,
            sealed.bytes.to_vec(),
            &self.key,
            &mut Drops::default(),
            deliver,
        )
    }

    /// Returns the bytes of payload that are newly confirmed.
    fn acknowledge(&mut self) -> u64 {
        let ack = self.inbox.ack();
        self.outbox.handle_ack(START, Ack { next: ack.next, bitmap: &ack.bitmap }).payload_len
    }

    fn overdue(&mut self, after: Span) -> Vec<Sealed> {
        let again =
            self.outbox.overdue(START + after, &self.key, Span::ZERO, f64::INFINITY, [path(); 2]);
        again.into_iter().map(|(sealed, _)| sealed).collect()
    }
}

fn path() -> crate::wire::Path {
    crate::wire::Path::direct(crate::model::NodeId(1), crate::model::NodeId::AP)
}

#[test]
fn a_packet_comes_once_from_segments_in_any_order_across_a_wrap() {
    let mut stream = Stream::new(256);
    let segments = stream.cut(packet(1, 1), 40, &[]);
    assert!(segments.iter().all(|sealed| sealed.bytes.len() <= 40));
    assert!(segments.iter().any(|sealed| sealed.seq == SeqNo(0)));
    for sealed in segments.iter().rev() {
        assert_eq!(
            [stream.take(sealed), stream.take(sealed)],
            [Ok(Vec::new()), Err(DropReason::Duplicate)]
        );
    }
    assert_eq!(stream.delivered, [packet(1, 1)]);
    assert_eq!([stream.acknowledge(), stream.acknowledge()], [900, 0]);
    assert_eq!((stream.outbox.unconfirmed_packets(), stream.outbox.review_at()), (0, None));
}

#[test]
fn a_loss_holds_up_its_own_lane_and_no_other_lane_or_message() {
    let mut stream = Stream::new(256);
    let lost = stream.send(packet(1, 1));
    let behind = stream.cut(packet(1, 2), 1500, &[4, 0]).remove(0);
    let other = stream.send(packet(2, 3));
    assert_eq!(stream.take(&behind), Ok(vec![Message::Goodbye(Goodbye)]));
    stream.take(&other).unwrap();
    stream.take(&lost).unwrap();
    assert_eq!(stream.delivered, [packet(2, 3), packet(1, 1), packet(1, 2)]);
}

#[test]
fn a_forged_segment_does_not_use_up_its_number() {
    let mut stream = Stream::new(256);
    let [first, second] = [1, 2].map(|mark| stream.send(packet(1, mark)));
    assert_eq!(stream.take(&Sealed { seq: first.seq, ..second }), Err(DropReason::BadSegment));
    assert_eq!(stream.take(&first), Ok(Vec::new()));
}

#[test]
fn the_window_opens_only_when_its_oldest_segment_is_confirmed() {
    let mut stream = Stream::new(2);
    let [first, second] = [1, 2].map(|mark| stream.send(packet(1, mark)));
    for (sealed, has_room) in [(second, false), (first, true)] {
        stream.take(&sealed).unwrap();
        stream.acknowledge();
        assert_eq!(stream.outbox.has_room(START), has_room);
        assert!(stream.outbox.has_sparse_room());
    }
}

#[test]
fn only_what_is_overdue_and_has_left_the_first_hop_is_sent_again() {
    let mut stream = Stream::new(256);
    let [confirmed, lost, _still_queued] = [1, 2, 3].map(|mark| stream.send(packet(1, mark)));
    stream.take(&confirmed).unwrap();
    stream.acknowledge();
    let seq = lost.seq;
    drop((confirmed, lost));
    assert!(stream.overdue(Span::from_millis(1)).is_empty());
    assert_eq!(stream.overdue(LONG).iter().map(|sealed| sealed.seq).collect::<Vec<_>>(), [seq]);
}

#[test]
fn what_is_sent_again_is_under_the_key_now_in_use() {
    let mut stream = Stream::new(256);
    stream.send(packet(1, 1));
    stream.key = SegmentKey::new(&[8; 32], false).in_generation(1);
    let again = stream.overdue(LONG).remove(0);
    assert!(again.key_phase && stream.take(&again).is_ok());
    assert_eq!(stream.delivered, [packet(1, 1)]);
}
