//! What a node has to send, and when to look again.

use super::endpoint::Endpoint;
use super::mailbox::Urgency;
use super::plane::Transport;
use crate::link::{Band, Link};
use crate::model::NodeId;
use crate::time::{Instant, Span};
use crate::wire::Direction;

/// A prompt block ACK waits this long for more frames, or for an answer to ride with.
const ACK_DELAY: Span = Span::from_millis(2);
const URGENT_ACK_DELAY: Span = Span::from_micros(400);

/// The links and streams that have something to send.
#[derive(Default)]
pub(super) struct Work {
    pub sparse: Option<NodeId>,
    /// By direction: the link whose segment has waited longest.
    pub queued: [Option<(Instant, NodeId)>; 2],
    /// The stream that is furthest behind its quota, with its standing.
    pub stream: Option<(f64, NodeId)>,
    pub prompt_ack: Option<NodeId>,
    pub acks: Vec<NodeId>,
    pub has_sparse_packets: bool,
    pub has_messages: bool,
    pub wake: Option<Instant>,
}

impl Work {
    pub fn wake_by(&mut self, at: impl Into<Option<Instant>>) {
        self.wake = self.wake.into_iter().chain(at.into()).min();
    }
}

fn ack_due(link: &Link) -> Option<Instant> {
    let owed = link.owed().filter(|owed| owed.is_prompt)?;
    Some(owed.since + if owed.is_urgent { URGENT_ACK_DELAY } else { ACK_DELAY })
}

impl Transport {
    pub(super) fn survey(&self, now: Instant) -> Work {
        let mut work = Work::default();
        for (id, link) in self.links.iter().filter(|(_, link)| link.is_busy()) {
            work.wake_by(link.timer_at());
            work.sparse = work.sparse.or(link.has(Band::Sparse).then_some(id));
            for (oldest, direction) in work.queued.iter_mut().zip(Direction::BOTH) {
                let first =
                    link.queue.front(Band::Granted(direction)).map(|parcel| (parcel.queued, id));
                *oldest = oldest.iter().copied().chain(first).min();
            }
            match ack_due(link) {
                Some(due) if due <= now => work.prompt_ack = Some(id),
                Some(due) => work.wake_by(due),
                None => work.acks.extend(link.owed().map(|_| id)),
            }
        }
        for (&peer, endpoint) in &self.endpoints {
            work.wake_by(endpoint.review_at());
            work.has_sparse_packets |= endpoint.has_sparse();
            match endpoint.urgency() {
                Urgency::From(at) if at > now => work.wake_by(at),
                urgency => work.has_messages |= urgency != Urgency::Rides,
            }
            let standing = endpoint.shaper().standing();
            if self.may_send(now, endpoint) && work.stream.is_none_or(|(best, _)| standing > best) {
                work.stream = Some((standing, peer));
            }
        }
        work
    }

    fn may_send(&self, now: Instant, endpoint: &Endpoint) -> bool {
        let is_open = |link: &Link| {
            // A link that does not answer gets its probes, and nothing new.
            link.takes_more()
                && (link.may_contend()
                    || !self.pacer.is_paced()
                    || self.pacer.own_direction(now).is_some())
        };
        endpoint.sendable(now) > 0
            && (!self.pacer.is_scheduled() || endpoint.shaper().may_run_ahead())
            && self.links.get(endpoint.shaper().due().path.first()).is_some_and(is_open)
    }

    /// Whether a frame of data is likely to go on this link soon.
    pub(super) fn has_data_for(&self, now: Instant, to: NodeId) -> bool {
        self.links.get(to).is_some_and(|link| link.queue.total_bytes() > 0)
            || self.stream_for(now, to).is_some()
    }

    /// The stream to fill a frame on this link with.
    pub(super) fn stream_for(&self, now: Instant, to: NodeId) -> Option<NodeId> {
        let is_due = |(_, endpoint): &(&NodeId, &Endpoint)| {
            endpoint.shaper().due().path.first() == to && self.may_send(now, endpoint)
        };
        let standing = |(_, endpoint): &(&NodeId, &Endpoint)| endpoint.shaper().standing();
        self.endpoints
            .iter()
            .filter(is_due)
            .max_by(|a, b| standing(a).total_cmp(&standing(b)))
            .map(|(&peer, _)| peer)
    }
}
