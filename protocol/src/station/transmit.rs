//! Which frame a station sends next, and when.

use super::membership::{Membership, OwedAck};
use super::parent::DEAD_MBPS;
use crate::host::{Envelope, Host, Poll};
use crate::link::airtime_for;
use crate::model::{NodeId, Packing, SnrFlag};
use crate::rate::Rate;
use crate::stream::{FlowQueue, Review};
use crate::time::{Instant, Span};
use crate::wire::{Audience, Demand, Direction, FRAME_OVERHEAD, Record, SegmentHead};

const UPKEEP: Span = Span::from_millis(90);
/// Upkeep normally rides on a beacon's wake-up, and gets one of its own only when beacons stop.
const UPKEEP_SLACK: Span = Span::from_millis(60);

impl Membership {
    pub fn poll_transmit(
        &mut self,
        host: &mut Host,
        now: Instant,
        queue: &mut FlowQueue,
        out: &mut Vec<u8>,
    ) -> Poll {
        if now >= self.next_upkeep {
            self.upkeep(host, now, queue);
        }
        if now >= self.next_review() {
            self.review(host, Review { now, acked_as_of: None, period: host.pacer.period() });
        }
        if let Some(rate) = self.send_out_of_turn(host, now, queue, out) {
            return Poll::Sent(rate);
        }
        let has_uplink = self.outbox.sendable(queue) > 0 || self.carries_up(false);
        let has_downstream = !self.helper.downstream.is_empty();
        let work_at = if has_uplink || has_downstream {
            now
        } else {
            self.reporter.hello_due.min(self.owed_ack.due)
        };
        let chance = if work_at <= now { host.pacer.next_chance(now) } else { work_at };
        if chance > now {
            return Poll::Wait(
                chance
                    .min(self.next_review())
                    .min(self.next_upkeep + UPKEEP_SLACK)
                    .min(host.rate_tester.due()),
            );
        }
        self.helper.downstream_next ^= true;
        Poll::Sent(if now >= self.reporter.hello_due || host.pacer.must_ask_again() {
            self.send_hello(host, now, queue, out)
        } else if has_downstream
            && (self.helper.downstream_next || !has_uplink && now < self.owed_ack.due)
        {
            self.send_downstream(host, now, queue, out)
        } else {
            self.send_uplink(host, now, queue, out)
        })
    }

    /// Whether anything of others is ready to go to the access point.
    pub(super) fn carries_up(&self, own_waits: bool) -> bool {
        let relays = self.helper.relay.peek(self.packing(), own_waits).is_some();
        self.parent.id == NodeId::AP && (relays || self.helper.upstream_bytes() > 0)
    }

    pub(super) fn packing(&self) -> Packing {
        if self.params.scheme.has_target_rate() { Packing::One } else { Packing::Packed }
    }

    fn next_review(&self) -> Instant {
        self.loss.next_timeout().min(self.helper.next_release)
    }

    fn upkeep(&mut self, host: &mut Host, now: Instant, queue: &mut FlowQueue) {
        self.next_upkeep = now + UPKEEP;
        queue.configure(FlowQueue::LIMIT, host.pacer.period());
        self.neighbours.expire(host, now);
        self.choose_parent(host, now);
        self.look_for_news(host, now);
        self.prune_routes(host, now);
        if self.parent.id != NodeId::AP {
            self.helper.give_up(&mut host.drops);
        }
    }

    /// A station does not wait for the next plan to leave a helper that has failed.
    pub(super) fn prune_routes(&mut self, host: &mut Host, now: Instant) {
        self.routes.prune(now, |route| match route.via {
            NodeId::AP => self.parent.id == NodeId::AP,
            helper => {
                self.neighbours.get(helper).is_some()
                    && host.links.estimate(helper, now).best.goodput > DEAD_MBPS
            }
        });
    }

    /// The header of a frame to `receiver`, with what is left to send.
    pub(super) fn envelope(
        &self,
        host: &mut Host,
        now: Instant,
        queue: &FlowQueue,
        receiver: NodeId,
    ) -> Envelope {
        let mut goodput = |peer| host.links.estimate(peer, now).best.goodput;
        let to_parent = goodput(self.parent.id);
        let (sum, weight) =
            self.routes.routes().iter().fold((to_parent, 1.0), |(sum, weight), route| {
                let mbps = goodput(route.via).min(route.rate.map_or(f64::MAX, Rate::mbps));
                (sum + mbps * f64::from(route.share), weight + f64::from(route.share))
            });
        let for_others =
            self.helper.ready_bytes + self.helper.upstream_bytes() + self.helper.downstream_bytes();
        let airtime = airtime_for(self.outbox.backlog(queue), sum / weight)
            + airtime_for(for_others, to_parent);
        let heard = self.parent.hearing(now, host.pacer.period()) > 0.0;
        Envelope {
            snr: if heard {
                SnrFlag::from_db(host.links.estimate(NodeId::AP, now).snr_db)
            } else {
                SnrFlag::UNKNOWN
            },
            helps: self.helps(host, now),
            backlog: Demand { airtime, backlogged: queue.is_backlogged(now) },
            ..Envelope::new(self.cell, self.clock.time(now), self.id)
                .to(receiver, self.mac_of(receiver))
        }
    }

    /// Adds the station's own records that ride on any frame toward the access point.
    pub(super) fn emit_riders(&mut self, records: &mut Vec<u8>) {
        if self.owed_ack.rides > 0 {
            Record::DownAck { station: self.id, ack: self.inbox.ack() }.emit(records);
            self.owed_ack = OwedAck { rides: self.owed_ack.rides - 1, ..OwedAck::NONE };
        }
        if let Some(links) = self.reporter.news.take() {
            Record::Links(links).emit(records);
        }
    }

    pub fn send_leave(&mut self, host: &mut Host, now: Instant, out: &mut Vec<u8>) -> Rate {
        let envelope = Envelope::new(self.cell, self.clock.time(now), self.id)
            .to(self.parent.id, self.mac_of(self.parent.id));
        host.send_record(now, envelope, &Record::Leave { node: self.id }, out)
    }

    /// Frames that others wait for, and that are small and rare. Their airtime counts all the same.
    fn send_out_of_turn(
        &mut self,
        host: &mut Host,
        now: Instant,
        queue: &FlowQueue,
        out: &mut Vec<u8>,
    ) -> Option<Rate> {
        if self.helper.echo.is_none()
            && self.helper.welcomes.is_empty()
            && now < host.rate_tester.due()
        {
            return None;
        }
        let envelope =
            Envelope { audience: Audience::ALL, ..self.envelope(host, now, queue, NodeId::ANY) };
        if let Some(echo) = self.helper.echo.take() {
            return Some(host.send(now, envelope, host.rates.base(), echo, out));
        }
        let Some((station, handshake)) = self.helper.welcomes.pop_front() else {
            return host.poll_rate_test(now, envelope, out);
        };
        Some(host.send_record(
            now,
            envelope.to(NodeId::ANY, station),
            &Record::Welcome { station, handshake: &handshake },
            out,
        ))
    }

    fn send_downstream(
        &mut self,
        host: &mut Host,
        now: Instant,
        queue: &FlowQueue,
        out: &mut Vec<u8>,
    ) -> Rate {
        let limit = usize::from(self.params.max_frame) - FRAME_OVERHEAD;
        let mut records = host.buffer();
        let mut receiver = NodeId::ANY;
        while let Some(next) = self.helper.downstream.pop_front_if(|next| {
            let fits =
                records.len() + SegmentHead::record_overhead(false) + next.sealed.len() <= limit;
            records.is_empty()
                || (fits && next.head.direction == Direction::Down && next.head.station == receiver)
        }) {
            if next.head.direction == Direction::Down {
                receiver = next.head.station;
            }
            Record::Segment { head: next.head, sealed: &next.sealed }.emit(&mut records);
        }
        let envelope = self.envelope(host, now, queue, receiver);
        match self.neighbours.get(receiver) {
            Some(neighbour) => {
                let rate = neighbour.rate.unwrap_or(host.rates.base());
                host.send(now, envelope, rate, records, out)
            }
            None => host.send(
                now,
                Envelope { audience: Audience::ALL, ..envelope },
                host.rates.base(),
                records,
                out,
            ),
        }
    }
}
