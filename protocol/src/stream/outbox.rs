//! The source of a stream: cuts packets into sealed segments, and keeps each until its ACK.
//!
//! Hops repair their own losses. The one timer here is for what a helper has taken with it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::chunks::{Contents, Cutter};
use super::classify::Lane;
use super::delta::HeaderContext;
use super::queue::FlowQueue;
use crate::drops::Drops;
use crate::model::{Ack, SeqNo, Window};
use crate::rtt::RoundTrip;
use crate::session::SegmentKey;
use crate::terms::WINDOW_RANGE;
use crate::time::{Instant, Span};
use crate::wire::{Field, Path};

/// The lane, its count of segments, and the length of the messages.
const HEAD_LEN: usize = 4;
/// Above a hop's repairs through a fade, and under TCP's second timeout.
const SHORTEST_TIMEOUT: Span = Span::from_millis(250);
const LONGEST_TIMEOUT: Span = Span::from_millis(1000);

/// A path that passes longer segments than this works. A call can get through one that does not.
const LONG_SEGMENT: usize = 800;

/// A segment as it goes to its first hop.
#[derive(Clone, Debug)]
pub struct Sealed {
    pub seq: SeqNo,
    pub key_phase: bool,
    pub bytes: Arc<Vec<u8>>,
}

struct Kept {
    bytes: Arc<Vec<u8>>,
    key: SegmentKey,
    contents: Contents,
    /// The packets that ended in earlier segments.
    packets_before: u64,
    /// The last that it took.
    path: Path,
    /// None of its packets came before this.
    since: Instant,
    first_sent: Instant,
    last_sent: Instant,
    repeats: u32,
}

#[derive(Default)]
struct LaneState {
    segments: u16,
    context: HeaderContext,
}

/// What an ACK has confirmed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Confirmed {
    pub payload_len: u64,
    pub direct: u64,
    pub relayed: u64,
}

pub struct Outbox {
    window: Window<Kept>,
    lanes: BTreeMap<Lane, LaneState>,
    cutter: Cutter,
    /// Those that have ended in a segment.
    packets: u64,
    /// Of the packet in the cutter.
    lane: Lane,
    /// No packet in the last segment cut, or in the cutter, came before these times.
    cut_since: Instant,
    popped_since: Instant,
    round_trip: RoundTrip,
    /// No segment is overdue before this.
    review_at: Option<Instant>,
    longest_timeout: Span,
    /// When the latest of the confirmed segments was first sent.
    latest_confirmed: Instant,
    /// When an ACK last confirmed anything.
    progress_at: Instant,
    /// The same for a long segment.
    bulk_progress_at: Instant,
}

impl Outbox {
    /// What a segment holds beside its messages and chunks.
    pub const OVERHEAD: usize = HEAD_LEN + SegmentKey::TAG_LEN;

    pub fn new(window: u16) -> Self {
        Self {
            window: Window::new(window.into()),
            lanes: BTreeMap::new(),
            cutter: Cutter::default(),
            packets: 0,
            lane: Lane::default(),
            round_trip: RoundTrip::new(SHORTEST_TIMEOUT),
            review_at: None,
            longest_timeout: LONGEST_TIMEOUT,
            latest_confirmed: Instant::ZERO,
            progress_at: Instant::ZERO,
            bulk_progress_at: Instant::ZERO,
            cut_since: Instant::ZERO,
            popped_since: Instant::ZERO,
        }
    }

    /// The lane of a packet that is half sent.
    pub fn unfinished(&self) -> Option<Lane> {
        (self.cutter.remaining() > 0).then_some(self.lane)
    }

    pub fn unfinished_len(&self) -> usize {
        self.cutter.remaining()
    }

    /// The window is one of segments, and one of time.
    pub fn has_room(&self, now: Instant) -> bool {
        !self.window.is_full()
            && self.oldest().is_none_or(|sent| now - sent < self.longest_timeout * 2)
    }

    /// A sparse segment need not wait for one of another lane that is stuck.
    pub fn has_sparse_room(&self) -> bool {
        self.window.has_room_within((*WINDOW_RANGE.end()).into())
    }

    /// When the oldest unconfirmed segment was first sent.
    pub fn oldest(&self) -> Option<Instant> {
        self.window.iter().next().map(|kept| kept.first_sent)
    }

    /// Since when something has been unconfirmed, with no long segment getting through.
    pub fn stuck_since(&self) -> Option<Instant> {
        self.oldest().map(|sent| sent.max(self.bulk_progress_at))
    }

    /// How often the oldest has been sent again.
    pub fn repeats(&self) -> u32 {
        self.window.iter().next().map_or(0, |kept| kept.repeats)
    }

    /// Whether nothing is left here of the packets that had come by `time`.
    pub fn is_drained(&self, time: Instant) -> bool {
        self.window.iter().all(|kept| kept.since > time)
            && (self.unfinished().is_none() || self.popped_since > time)
    }

    pub fn round_trip(&self) -> Option<Span> {
        self.round_trip.measured()
    }

    /// Those that end in no segment yet, or from the oldest unconfirmed one on: later ones may wait for it.
    pub fn unconfirmed_packets(&self) -> u64 {
        let whole = self.window.iter().next().map_or(0, |kept| self.packets - kept.packets_before);
        whole + u64::from(self.unfinished().is_some())
    }

    fn head(&mut self, lane: Lane, messages: &[u8], len: usize) -> Vec<u8> {
        let state = self.lanes.entry(lane).or_default();
        let mut plain = Vec::with_capacity(len);
        plain.push(lane.0);
        state.segments.write(&mut plain);
        state.segments = state.segments.wrapping_add(1);
        plain.push(messages.len() as u8);
        plain.extend_from_slice(messages);
        plain
    }

    /// The next sparse packets of one lane, each whole, and `messages` of at most 255 bytes.
    pub fn cut_sparse(
        &mut self,
        queue: &mut FlowQueue,
        lane: Lane,
        messages: &[u8],
    ) -> (Vec<u8>, Contents) {
        /// Every link takes this in one frame.
        const LONGEST: usize = 1000;
        self.cut_since = queue.oldest().unwrap_or(self.cut_since);
        let mut plain = self.head(lane, messages, 0);
        let mut room = LONGEST;
        let next = || queue.pop_sparse(lane, room).inspect(|packet| room -= packet.len());
        let context = &mut self.lanes.entry(lane).or_default().context;
        let contents = Cutter::default().fill(&mut plain, usize::MAX, context, next);
        (plain, contents)
    }

    /// The same for the lane whose turn it is, in a segment of at most `len` bytes once sealed.
    pub fn cut(
        &mut self,
        now: Instant,
        queue: &mut FlowQueue,
        (lane, len): (Lane, usize),
        messages: &[u8],
        drops: &mut Drops,
    ) -> (Vec<u8>, Contents) {
        self.lane = lane;
        let (is_new, waiting_since) = (self.unfinished().is_none(), queue.oldest().unwrap_or(now));
        self.cut_since = if is_new { waiting_since } else { waiting_since.min(self.popped_since) };
        let waiting = queue.bytes() + self.cutter.remaining() + messages.len();
        let mut plain = self.head(lane, messages, len.min(waiting + 4 * Self::OVERHEAD));
        let context = &mut self.lanes.entry(lane).or_default().context;
        let next = || queue.pop(now, lane, drops);
        let contents = self.cutter.fill(&mut plain, len - SegmentKey::TAG_LEN, context, next);
        if contents.packets > 0 || is_new {
            self.popped_since = waiting_since;
        }
        (plain, contents)
    }

    /// Seals what was cut, and keeps it.
    pub fn seal(
        &mut self,
        now: Instant,
        (mut bytes, contents): (Vec<u8>, Contents),
        key: &SegmentKey,
        path: Path,
    ) -> Sealed {
        key.seal(self.window.next_position(), &mut bytes);
        let bytes = Arc::new(bytes);
        let kept = Kept {
            bytes: bytes.clone(),
            key: key.clone(),
            contents,
            packets_before: self.packets,
            path,
            since: self.cut_since,
            first_sent: now,
            last_sent: now,
            repeats: 0,
        };
        self.packets += u64::from(kept.contents.packets);
        self.review_at.get_or_insert(now + SHORTEST_TIMEOUT);
        Sealed { seq: self.window.push(kept), key_phase: key.phase(), bytes }
    }

    pub fn handle_ack(&mut self, now: Instant, ack: Ack<'_>) -> Confirmed {
        let (mut confirmed, mut oldest) = (Confirmed::default(), None);
        self.window.handle_ack(ack, |kept| {
            confirmed.payload_len += kept.contents.payload_len as u64;
            *if kept.path.hop_count() > 1 {
                &mut confirmed.relayed
            } else {
                &mut confirmed.direct
            } += 1;
            self.latest_confirmed = self.latest_confirmed.max(kept.first_sent);
            self.progress_at = now;
            if kept.bytes.len() > LONG_SEGMENT {
                self.bulk_progress_at = now;
            }
            // Karn's rule: the ACK of a segment that was sent again measures nothing.
            oldest = oldest.or((kept.repeats == 0).then_some(kept.first_sent));
        });
        oldest.inspect(|&sent| self.round_trip.sample(now - sent));
        self.review_at.take_if(|_| self.window.outstanding() == 0);
        confirmed
    }

    pub fn review_at(&self) -> Option<Instant> {
        self.review_at
    }

    /// The segments to send again, under the key now in use. `least` is the time that the
    /// destination may take over its ACK. They stop after `room` bytes.
    /// Each takes the planned path, which has the grants, unless it has just been lost there.
    pub fn overdue(
        &mut self,
        now: Instant,
        key: &SegmentKey,
        least: Span,
        mut room: f64,
        [planned, surest]: [Path; 2],
    ) -> Vec<(Sealed, Path)> {
        if self.review_at.take_if(|at| *at <= now).is_none() {
            return Vec::new();
        }
        // `least` grows with the superframe, and so does the wait at each hop.
        let (shortest, longest) = (SHORTEST_TIMEOUT.max(least * 2), LONGEST_TIMEOUT.max(least * 6));
        self.longest_timeout = longest;
        let timeout = self.round_trip.timeout().clamp(shortest, longest) + least;
        self.review_at = Some(now + least / 2);
        // While ACKs come, the rest may only be queued, so as in RFC 9002 a segment must be overtaken.
        let overtaken = self.latest_confirmed - shortest * 2;
        let is_silent = now - self.progress_at > timeout;
        let sent_by = if is_silent { overtaken.max(now - timeout) } else { overtaken };
        // The first hop still has those that it shares with us.
        let is_overdue =
            |kept: &Kept| kept.last_sent < sent_by && Arc::strong_count(&kept.bytes) == 1;
        let overdue =
            self.window.iter_mut().filter(|(_, kept)| is_overdue(kept)).take_while(|(_, kept)| {
                let has_room = room > 0.0;
                room -= kept.bytes.len() as f64;
                has_room
            });
        let again = overdue.filter_map(|(position, kept)| {
            if !kept.key.is(key) {
                let mut bytes = kept.key.open(position, kept.bytes.to_vec())?;
                key.seal(position, &mut bytes);
                (kept.bytes, kept.key) = (Arc::new(bytes), key.clone());
            }
            (kept.last_sent, kept.repeats) = (now, kept.repeats + 1);
            kept.path = if kept.path == planned { surest } else { planned };
            let (seq, bytes) = (SeqNo::of(position), kept.bytes.clone());
            Some((Sealed { seq, key_phase: key.phase(), bytes }, kept.path))
        });
        again.collect()
    }
}
