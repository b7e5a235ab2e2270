//! A frame toward the access point: own segments to a helper, or a joint packet to the access point.

use super::membership::Membership;
use super::parent::DEAD_MBPS;
use crate::config::Scheme;
use crate::host::{Envelope, Host};
use crate::link::curve::{delivery, mendable};
use crate::link::{Choice, Estimate};
use crate::model::{NodeId, Packing};
use crate::rate::Rate;
use crate::stream::{Carried, Draft, FlowQueue};
use crate::time::Instant;
use crate::wire::{Blocks, Direction, FRAME_OVERHEAD, Route, SegmentHead};

/// The end of a turn cuts a frame no shorter than this.
const SHORTEST_FRAME: usize = 400;
/// Room beside a relayed segment for the demands that the helper passes on.
const HELPERS_RECORDS: usize = 12;
const DIRECT: Route = Route { via: NodeId::AP, rate: None, share: 0 };
/// A station with no direct route sends one frame in this many directly, until it has this many to go by.
const DIRECT_PROBE_EVERY: u32 = 4;
const DIRECT_PROBE_FRAMES: f64 = 6.0;
/// Allowance for an estimate of the direct link that is too low.
const DOUBT_DB: f64 = 0.2;
/// With less chance of a frame than this, the access point is not worth waiting for.
const OVERHEARD: f64 = 0.02;
/// The same where the station chose the rate, and the helper can be counted on to be needed.
const OFTEN_OVERHEARD: f64 = 0.2;
/// Nor is it with fewer intact blocks than this.
const WORTH_MENDING: f64 = 0.2;

impl Membership {
    pub(super) fn send_uplink(
        &mut self,
        host: &mut Host,
        now: Instant,
        queue: &mut FlowQueue,
        out: &mut Vec<u8>,
    ) -> Rate {
        let max_frame = usize::from(self.params.max_frame);
        let own_waits = self.outbox.sendable(queue) > 0;
        let packing =
            if self.params.scheme.has_target_rate() { Packing::One } else { Packing::Packed };
        let planned = self.choose_route(host, now, packing, own_waits);
        // More for a helper that is behind would only wait there.
        let route = if self.loss.is_behind(planned.via) && self.direct_works(host, now) {
            DIRECT
        } else {
            planned
        };
        let (via, last_hop) = (route.via, route.via == NodeId::AP);

        let mut records = host.buffer();
        self.emit_riders(&mut records);
        if last_hop {
            self.helper.emit_upstream(&mut records, max_frame - FRAME_OVERHEAD);
        }
        let has_data = own_waits || (last_hop && self.helper.ready_bytes > 0);
        let (mut choice, hold) = match route.rate {
            _ if !has_data => (host.links.safe(via, now), false),
            Some(rate) => self.at_rate(host, now, rate),
            None => {
                let choice = host.links.choose(via, now, host.pacer.has_turns(now));
                (choice, !last_hop && self.chance_at_ap(host, now, choice.rate) > OFTEN_OVERHEARD)
            }
        };
        let relayed = self.helper.relay.peek(packing, own_waits).filter(|_| last_hop);
        let relayed = relayed.map(|relayed| relayed.carried.needs(true, true, choice.mend));
        let own = self.outbox.first_waiting().map(|own| own.needs(false, last_hop, choice.mend));
        let first = own.or(relayed);
        // What is sent again goes first, but not at the cost of the paper's one relayed segment if both fit.
        let both_fit = own.zip(relayed).is_some_and(|(own, relayed)| {
            own.frame_len + relayed.frame_len + records.len() <= max_frame + FRAME_OVERHEAD
        });
        if route.rate.is_none() {
            choice = host.links.adjust(via, now, choice, first);
        } else if first.is_some_and(|first| first.frame_len > max_frame) {
            choice.mend = false;
        }
        // The paper's joint packet has as much own data as relayed, even where short frames are better.
        let joint = relayed
            .filter(|_| packing == Packing::One)
            .map_or(0, |needs| 2 * needs.frame_len - FRAME_OVERHEAD);
        let least = first.map_or(SHORTEST_FRAME, |first| first.frame_len).max(joint);
        let len = (choice.len.min(host.pacer.longest_frame(now, choice.rate)).max(least)
            + records.len())
        .min(max_frame);

        let mut flight = self.loss.flight(
            via,
            last_hop,
            choice.rate,
            host.pacer.start(now) + choice.rate.airtime(len),
        );
        flight.held = hold;
        let longest = self.longest_segment(&route, choice.mend);
        let mut draft = Draft::new(&mut records, len - FRAME_OVERHEAD, flight, choice.mend);
        let before = draft.room();
        if !(both_fit && packing == Packing::One) {
            self.outbox.resend(&mut draft);
        }
        self.helper.relay.sent_own(before - draft.room());
        let mut room = draft.room();
        if last_hop {
            let size = draft.sizer(true);
            room = self.helper.relay.fill_joint_packet(
                packing,
                room,
                own_waits,
                |relayed| size(&relayed.carried),
                |station, seq, relayed| {
                    let (direction, key_phase) = (Direction::Up, relayed.carried.key_phase);
                    self.helper.ready_bytes =
                        self.helper.ready_bytes.saturating_sub(relayed.carried.sealed.len());
                    draft.put(
                        SegmentHead {
                            station,
                            direction,
                            key_phase,
                            seq,
                            relayed: Some(relayed.source),
                        },
                        &mut relayed.carried,
                    );
                },
            );
        }
        self.outbox.resend(&mut draft);
        // A helper whose direct link is taken up by others does better to send its own data another way.
        if !(last_hop && draft.segments() > 0 && self.routes.is_overdrawn(&route)) {
            self.outbox.fill(&mut draft, queue, longest, now, &mut host.drops);
        }
        self.helper.relay.sent_own(room - draft.room());
        host.retries += draft.retries() as u64;
        if draft.segments() > 0 {
            self.loss.sent(&flight, Some(FRAME_OVERHEAD + records.len()), host.pacer.period());
        }
        self.routes.charge(&planned, host.airtime_of(choice.rate, &records));
        let envelope = Envelope { hold, ..self.envelope(host, now, queue, via) };
        host.send(now, envelope, choice.rate, records, out)
    }

    fn choose_route(
        &mut self,
        host: &mut Host,
        now: Instant,
        packing: Packing,
        own_waits: bool,
    ) -> Route {
        let to_parent = Route { via: self.parent.id, ..DIRECT };
        // What others wait for goes first; own data can take another route.
        let for_others = self.helper.upstream_bytes() > 0
            || self.helper.relay.peek(packing, own_waits).is_some();
        let has_direct = self.routes.routes().iter().any(|route| route.via == NodeId::AP);
        if !own_waits || for_others {
            self.routes.since_direct = 0;
            return to_parent;
        }
        // A second loss is noticed in one round on the direct link and in three through a helper.
        let has_room = has_direct && !self.routes.is_overdrawn(&DIRECT);
        let in_haste = |again: &Carried| again.missing.is_some() || again.losses > 1 || has_room;
        if packing == Packing::Packed
            && self.outbox.first_waiting().is_some_and(in_haste)
            && self.direct_works(host, now)
        {
            return DIRECT;
        }
        let mut route = self.routes.next().unwrap_or(to_parent);
        self.routes.since_direct += 1;
        if !has_direct
            && self.routes.since_direct >= DIRECT_PROBE_EVERY
            && self.parent.hearing(now, host.pacer.period()) > 0.5
        {
            let direct = host.links.estimate(NodeId::AP, now);
            if direct.frames
                < DIRECT_PROBE_FRAMES * f64::from(1 + u8::from(direct.hopeful.is_some()))
            {
                host.links.probe_next(NodeId::AP);
                route = DIRECT;
            }
        }
        if route.via == NodeId::AP {
            self.routes.since_direct = 0;
        }
        route
    }

    fn direct_works(&self, host: &mut Host, now: Instant) -> bool {
        self.parent.id == NodeId::AP
            && host.links.estimate(NodeId::AP, now).best.goodput > 3.0 * DEAD_MBPS
    }

    /// The choice for a route with a fixed rate, and whether the access point may hear it too.
    fn at_rate(&self, host: &mut Host, now: Instant, rate: Rate) -> (Choice, bool) {
        let (rate, len) = (host.forced_rate.unwrap_or(rate), self.params.max_frame.into());

        let decodes_and_forwards =
            self.params.scheme == Scheme::DecodeForward && self.params.repairs;
        let worth_mending = |direct: Estimate| mendable(rate, direct.snr_db) > WORTH_MENDING;
        let mend = decodes_and_forwards
            && self.direct_if_worth_waiting(host, now).is_some_and(worth_mending);
        (
            Choice { rate, len, mend, goodput: 0.0 },
            mend || self.chance_at_ap(host, now, rate) > OVERHEARD,
        )
    }

    /// The chance that the access point gets a frame that is meant for a helper.
    fn chance_at_ap(&self, host: &mut Host, now: Instant, rate: Rate) -> f64 {
        self.direct_if_worth_waiting(host, now).map_or(0.0, |direct| {
            let at_best_db = direct.snr_db + DOUBT_DB + 2.0 * direct.deviation_db;
            delivery(rate, at_best_db, self.params.max_frame.into())
        })
    }

    /// Waiting for the access point's word takes a round, which only a backlog can afford.
    fn direct_if_worth_waiting(&self, host: &mut Host, now: Instant) -> Option<Estimate> {
        let may_wait = self.parent.id == NodeId::AP && host.pacer.has_turns(now);
        may_wait.then(|| host.links.estimate(NodeId::AP, now))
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
