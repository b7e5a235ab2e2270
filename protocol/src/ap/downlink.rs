//! Frames from the access point to stations. Destinations get equal airtime.

use super::AccessPoint;
use crate::host::Host;
use crate::link::airtime_for;
use crate::model::NodeId;
use crate::rate::Rate;
use crate::stream::{Draft, Review};
use crate::time::{Airtime, Instant};
use crate::wire::{FRAME_OVERHEAD, MAX_SEGMENT_LEN};

/// What waits to go down.
pub struct Downlink {
    /// Who is served next; [`NodeId::ANY`] for a broadcast.
    pub next: Option<NodeId>,
    pub destinations: usize,
    pub airtime: Airtime,
    pub next_timeout: Instant,
}

impl AccessPoint {
    pub(super) fn review_downlink(&mut self, host: &mut Host, now: Instant) -> Downlink {
        let broadcast = self.broadcast.backlog();
        let mut least_served = (broadcast > 0).then_some((self.broadcast_airtime, NodeId::ANY));
        let airtime = airtime_for(broadcast, host.rates.base().mbps());
        let mut downlink =
            Downlink { next: None, destinations: 0, airtime, next_timeout: Instant::NEVER };
        for member in self.members.values_mut().filter(|member| member.confirmed) {
            if now >= member.loss.next_timeout() {
                member.review(host, Review { now, acked_as_of: None, period: host.pacer.period() });
            }
            downlink.next_timeout = downlink.next_timeout.min(member.loss.next_timeout());
            let sendable = member.outbox.sendable(&member.queue);
            if sendable > 0 {
                let hop = if member.is_out_of_range() { member.parent } else { member.id };
                downlink.airtime +=
                    airtime_for(sendable, host.links.estimate(hop, now).best.goodput);
                downlink.destinations += 1;
                let served = (member.downlink_airtime, member.id);
                least_served = Some(least_served.map_or(served, |least| least.min(served)));
            }
        }
        Downlink { next: least_served.map(|(_, id)| id), ..downlink }
    }

    pub(super) fn send_downlink(
        &mut self,
        host: &mut Host,
        now: Instant,
        destination: NodeId,
        out: &mut Vec<u8>,
    ) -> Rate {
        let mut envelope = self.envelope(host, now);
        let mut records = host.buffer();
        let mut rate = host.rates.base();
        let helper =
            self.members.get(&destination).and_then(|member| self.members.get(&member.parent));
        let helper =
            helper.map(|helper| (helper.id, helper.mac)).filter(|(id, _)| *id != destination);
        let served = if let Some(member) = self.members.get_mut(&destination) {
            let (hop, mac) = helper.unwrap_or((member.id, member.mac));
            envelope = envelope.to(hop, mac);
            let choice = host.links.choose(hop, now, member.queue.is_backlogged(now));
            let choice = host.links.adjust(
                hop,
                now,
                choice,
                member.outbox.first_waiting().map(|carried| carried.needs(false, true, false)),
            );
            rate = choice.rate;
            let flight = member.loss.flight(
                hop,
                hop == destination,
                rate,
                host.pacer.start(now) + rate.airtime(choice.len),
            );
            let mut draft = Draft::new(&mut records, choice.len - FRAME_OVERHEAD, flight, false);
            member.outbox.resend(&mut draft);
            member.outbox.fill(
                &mut draft,
                &mut member.queue,
                MAX_SEGMENT_LEN,
                now,
                &mut member.drops,
            );
            host.retries += draft.retries() as u64;
            // A loss beyond a helper says nothing of the link to the helper.
            let len = flight.last_hop.then_some(FRAME_OVERHEAD + records.len());
            member.loss.sent(&flight, len, host.pacer.period());
            &mut member.downlink_airtime
        } else {
            self.broadcast.emit(&mut records);
            &mut self.broadcast_airtime
        };
        // A destination that was idle has no claim on the time that it left to others.
        self.downlink_floor = self.downlink_floor.max(*served);
        *served = self.downlink_floor + host.airtime_of(rate, &records);
        host.send(now, envelope, rate, records, out)
    }
}
