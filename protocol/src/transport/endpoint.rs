//! This node's end of the two streams that it has with one peer.

use super::mailbox::{Mailbox, Urgency};
use super::tally::Carried;
use crate::drops::{DropReason, Drops};
use crate::link::Parcel;
use crate::model::Ack;
use crate::session::SegmentKey;
use crate::stream::{Datagrams, ETHERNET_HEADER_LEN, FlowQueue, Inbox, Outbox, Sealed, Shaper};
use crate::terms::MAX_PACKET_LEN;
use crate::time::{Instant, Span};
use crate::tuning::TUNING;
use crate::wire::{Class, Message, Route, Routes, SegmentHead};

/// The most bytes of messages in a segment of data, and in one of their own.
const RIDING: usize = u8::MAX as usize;
const ALONE: usize = 1200;
/// An ACK waits for data to ride in for this long and a superframe, or until so many segments have come.
const ACK_DELAY: Span = Span::from_millis(40);
const ACK_EVERY: u16 = 64;
const LONG_PACKET: usize = 1000;
/// With the new handshake, a stalled session is replaced within five seconds.
const STALL: Span = Span::from_secs(3);
/// In a crowd, every timeout before it takes longer.
const STALL_SUPERFRAMES: i64 = 60;
/// A poor link gets fewer across in that time, and a new session would be no cure for it.
const STALL_REPEATS: u32 = 5;

pub struct Endpoint {
    queue: FlowQueue,
    shaper: Shaper,
    outbox: Outbox,
    inbox: Inbox,
    datagrams: Datagrams,
    mailbox: Mailbox,
    sealing: SegmentKey,
    /// By phase.
    opening: [Option<SegmentKey>; 2],
    window: u16,
    /// The segments of data since our last ACK, and when the first of them came.
    unanswered: Option<(u16, Instant)>,
    /// When the peer's segments began to come without a long pause, and when the last did.
    heard: Option<(Instant, Instant)>,
    last_sent: Option<Instant>,
    superframe: Span,
    /// The bytes sent again in this superframe.
    repeated: usize,
    is_backlogged: bool,
    is_held: bool,
    pub sent: Carried,
    pub received: Carried,
    pub drops: Drops,
}

impl Endpoint {
    /// `queue` may hold packets from before the session.
    pub fn new(
        queue: FlowQueue,
        routes: Routes,
        sealing: SegmentKey,
        opening: SegmentKey,
        window: u16,
    ) -> Self {
        let mut endpoint = Self {
            queue,
            shaper: Shaper::new(routes),
            outbox: Outbox::new(window),
            inbox: Inbox::new(),
            datagrams: Datagrams::new(),
            mailbox: Mailbox::default(),
            sealing,
            opening: [None, None],
            window,
            unanswered: None,
            heard: None,
            last_sent: None,
            superframe: Span::ZERO,
            repeated: 0,
            is_backlogged: false,
            is_held: false,
            sent: Carried::default(),
            received: Carried::default(),
            drops: Drops::default(),
        };
        endpoint.open_with(opening);
        endpoint
    }

    /// Counts what is lost with the session, and returns the packets that have not been sent.
    pub fn close(self, drops: &mut Drops) -> FlowQueue {
        drops.absorb(&self.drops);
        drops.add(DropReason::SessionEnded, self.outbox.unconfirmed_packets());
        self.queue
    }

    pub fn seal_with(&mut self, key: SegmentKey) {
        self.sealing = key;
    }

    /// It replaces the key of its phase.
    pub fn open_with(&mut self, key: SegmentKey) {
        let phase = usize::from(key.phase());
        self.opening[phase] = Some(key);
    }

    pub fn queue(&self) -> &FlowQueue {
        &self.queue
    }

    pub fn shaper(&self) -> &Shaper {
        &self.shaper
    }

    pub fn set_routes(&mut self, routes: Routes) {
        self.shaper.set_routes(routes);
    }

    pub fn push(&mut self, now: Instant, packet: Vec<u8>) {
        self.sent.long_at = (packet.len() > LONG_PACKET).then_some(now).or(self.sent.long_at);
        self.queue.push(now, packet, self.outbox.unfinished(), &mut self.drops);
    }

    pub fn shed(&mut self) {
        self.queue.shed(&mut self.drops);
    }

    pub fn post(&mut self, message: Message, urgency: Urgency) {
        self.mailbox.post(message, urgency);
    }

    pub fn last_heard(&self) -> Option<Instant> {
        self.heard.map(|(_, last)| last)
    }

    pub fn last_sent(&self) -> Option<Instant> {
        self.last_sent
    }

    pub fn round_trip(&self) -> Option<Span> {
        self.outbox.round_trip()
    }

    pub fn stuck_since(&self) -> Option<Instant> {
        self.outbox.stuck_since()
    }

    /// Whether all packets that came by `time` have been confirmed or dropped.
    pub fn is_drained(&self, time: Instant) -> bool {
        self.queue.oldest().is_none_or(|oldest| oldest > time) && self.outbox.is_drained(time)
    }

    /// Whether data has got nowhere for long, although the peer was heard all the while.
    pub fn is_stalled(&self, now: Instant) -> bool {
        let stuck =
            self.outbox.oldest().zip(self.heard).filter(|_| self.outbox.repeats() >= STALL_REPEATS);
        stuck.is_some_and(|(sent, (since, last))| {
            last - sent.max(since) > STALL.max(self.superframe * STALL_SUPERFRAMES)
                && now - last < STALL
        })
    }

    /// Whether more waits than the quota lets through.
    pub fn is_backlogged(&self) -> bool {
        self.is_backlogged
    }

    /// `usual_quota` holds if the stream has none of its own.
    pub fn begin_superframe(
        &mut self,
        now: Instant,
        superframe: Span,
        is_scheduled: bool,
        usual_quota: u32,
    ) {
        let beyond =
            |bytes: f64| self.queue.bytes() as f64 > bytes.max(0.0) + MAX_PACKET_LEN as f64;
        let patience = if is_scheduled { superframe * 3 / 2 } else { superframe / 2 };
        let has_waited = beyond(3.0 * MAX_PACKET_LEN as f64)
            && self.queue.oldest().is_some_and(|oldest| now - oldest > patience);
        // What an outage has left over needs grants on the whole path, as a queue does.
        let is_catching_up = std::mem::take(&mut self.repeated) > 4 * MAX_PACKET_LEN;
        self.is_backlogged =
            has_waited || is_catching_up || is_scheduled && beyond(self.shaper.credit());
        if !is_scheduled {
            self.shaper.reset();
        }
        self.shaper.refill(usual_quota.max(superframe.bytes_at(TUNING.least_usual_mbps)));
        self.superframe = superframe;
        self.queue.set_superframe(superframe, usual_quota);
    }

    /// While it is held, packets wait and none is sent.
    pub fn hold(&mut self, is_held: bool) {
        self.is_held = is_held;
    }

    pub fn has_sparse(&self) -> bool {
        !self.is_held && self.queue.sparse_lane().is_some() && self.outbox.has_sparse_room()
    }

    /// The bytes that wait and that the window would let go.
    pub fn sendable(&self, now: Instant) -> usize {
        let waiting = self.queue.bytes() + self.outbox.unfinished_len();
        if waiting > 0
            && !self.is_held
            && self.queue.sparse_lane().is_none()
            && self.outbox.has_room(now)
        {
            waiting
        } else {
            0
        }
    }

    fn ack_delay(&self) -> Span {
        ACK_DELAY + self.superframe * 2
    }

    /// That of the ACK and the other messages.
    pub fn urgency(&self) -> Urgency {
        let is_many = |count| count >= (self.window / 4).clamp(1, ACK_EVERY);
        let ack_at = self
            .unanswered
            .map(|(count, since)| if is_many(count) { since } else { since + self.ack_delay() });
        match (self.mailbox.urgency(), ack_at) {
            (Urgency::From(at), Some(ack_at)) => Urgency::From(at.min(ack_at)),
            (Urgency::Rides, Some(ack_at)) => Urgency::From(ack_at),
            (urgency, _) => urgency,
        }
    }

    fn take_messages(&mut self, now: Instant, limit: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        if self.unanswered.is_some() {
            Message::Ack(self.inbox.ack()).emit(&mut bytes);
            bytes.truncate(if bytes.len() <= limit { limit } else { 0 });
            self.unanswered.take_if(|_| !bytes.is_empty());
        }
        self.mailbox.emit(limit, &mut bytes);
        self.last_sent = Some(now);
        bytes
    }

    /// The messages in a segment of their own.
    pub fn cut_messages(&mut self, now: Instant) -> Parcel {
        let is_urgent = self.urgency() == Urgency::Urgent;
        let messages = self.take_messages(now, ALONE);
        let sealed = self.datagrams.seal(&self.sealing, messages);
        Parcel::own(now, sealed, Class::Control, self.shaper.surest(), is_urgent)
    }

    pub fn cut_sparse(&mut self, now: Instant) -> Option<Parcel> {
        let lane = self.queue.sparse_lane().filter(|_| self.has_sparse())?;
        let (route, messages) = (self.shaper.surest(), self.take_messages(now, RIDING / 4));
        let cut = self.outbox.cut_sparse(&mut self.queue, lane, &messages);
        let sealed = self.outbox.seal(now, cut, &self.sealing, route.path);
        self.shaper.charge(sealed.bytes.len(), false);
        Some(Parcel::own(now, sealed, Class::Data, route, true))
    }

    /// A segment of at most `len` bytes for the route that is due.
    pub fn cut(&mut self, now: Instant, len: usize) -> Option<Parcel> {
        let room = len.checked_sub(2 * Outbox::OVERHEAD)?;
        let lane =
            self.outbox.unfinished().or_else(|| self.queue.next_lane(now, &mut self.drops))?;
        let (route, messages) = (self.shaper.due(), self.take_messages(now, RIDING.min(room)));

        let cut = self.outbox.cut(now, &mut self.queue, (lane, len), &messages, &mut self.drops);
        let sealed = self.outbox.seal(now, cut, &self.sealing, route.path);

        self.shaper.charge(sealed.bytes.len(), true);
        Some(Parcel::own(now, sealed, Class::Data, route, false))
    }

    pub fn review_at(&self) -> Option<Instant> {
        self.outbox.review_at()
    }

    /// The segments whose ACK is overdue, until they pass `room` bytes.
    pub fn overdue(&mut self, now: Instant, room: f64) -> Vec<Parcel> {
        let (least, room) = (self.ack_delay(), room.min(self.shaper.room()));
        let paths = [self.shaper.due().path, self.shaper.surest().path];
        let again = self.outbox.overdue(now, &self.sealing, least, room, paths).into_iter();
        let parcel = |(sealed, path): (Sealed, _)| {
            self.repeated += sealed.bytes.len();
            self.shaper.charge(sealed.bytes.len(), false);
            Parcel::own(now, sealed, Class::Data, Route::plain(path), false)
        };
        again.map(parcel).collect()
    }

    /// Whether the segment has been delivered before. Its source then lacks our ACK.
    pub fn is_duplicate(&mut self, now: Instant, head: &SegmentHead) -> bool {
        let is_duplicate = head.class == Class::Data && self.inbox.has(head.seq);
        if is_duplicate {
            self.unanswered.get_or_insert((1, now));
        }
        is_duplicate
    }

    /// Opens a segment of the peer's. Returns its messages but for the ACK, which is applied.
    pub fn accept(
        &mut self,
        now: Instant,
        head: &SegmentHead,
        sealed: Vec<u8>,
        mut deliver: impl FnMut(Vec<u8>),
    ) -> Result<Vec<Message>, DropReason> {
        let key =
            self.opening[usize::from(head.key_phase)].as_ref().ok_or(DropReason::BadSegment)?;
        let mut messages = if head.class == Class::Data {
            let deliver = |packet: Vec<u8>| {
                self.queue.note_received(now, &packet);
                self.received.long_at =
                    (packet.len() > LONG_PACKET).then_some(now).or(self.received.long_at);
                self.received.bytes.add(now, (packet.len() - ETHERNET_HEADER_LEN) as u64);
                deliver(packet);
            };
            let messages = self.inbox.accept(head.seq, sealed, key, &mut self.drops, deliver)?;
            let (count, _) = self.unanswered.get_or_insert((0, now));
            *count = count.saturating_add(1);
            messages
        } else {
            self.datagrams.open(head.seq, sealed, key)?
        };
        let since =
            self.heard.filter(|&(_, last)| now - last < STALL).map_or(now, |(since, _)| since);
        self.heard = Some((since, now));
        messages.retain(|message| {
            let Message::Ack(ack) = message else { return true };
            let confirmed =
                self.outbox.handle_ack(now, Ack { next: ack.next, bitmap: &ack.bitmap });
            self.sent.bytes.add(now, confirmed.payload_len);
            self.sent.direct += confirmed.direct;
            self.sent.relayed += confirmed.relayed;
            false
        });
        Ok(messages)
    }
}
