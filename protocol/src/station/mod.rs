//! A station: joins an access point, sends its own data, and helps others.

mod beacon;
mod clock;
mod helper;
mod join;
mod membership;
mod neighbours;
mod parent;
mod receive;
mod report;
mod routes;
mod status;
mod transmit;
mod uplink;
mod way;

use self::join::Joiner;
use self::membership::Membership;
use crate::drops::DropReason;
use crate::host::{Host, Poll, Received};
use crate::model::NodeId;
use crate::status::Event;
use crate::stream::FlowQueue;
use crate::time::Instant;
use crate::wire::Record;

pub struct Station {
    /// Outlives a session, so that packets wait for the next.
    pub queue: FlowQueue,
    pub leaving: bool,
    joiner: Joiner,
    membership: Option<Membership>,
    totals: status::Totals,
}

impl Station {
    pub fn new() -> Self {
        Self {
            queue: FlowQueue::new(),
            leaving: false,
            joiner: Joiner::new(),
            membership: None,
            totals: Default::default(),
        }
    }

    pub fn id(&self) -> Option<NodeId> {
        self.membership.as_ref().map(|membership| membership.id)
    }

    pub fn handle_frame(
        &mut self,
        host: &mut Host,
        frame: &Received<'_>,
    ) -> Result<(), DropReason> {
        if let Some(Ok(Record::Welcome { station, handshake })) = frame.records.clone().next()
            && station == host.config.mac
        {
            return self.handle_welcome(host, frame, handshake);
        }
        if self.membership.as_ref().is_none_or(|membership| membership.is_in_doubt(host, frame.now))
        {
            self.joiner.consider(host, frame);
        }
        match &mut self.membership {
            Some(membership) => membership.handle_frame(host, frame, &mut self.totals),
            None => Ok(()),
        }
    }

    pub fn poll_transmit(&mut self, host: &mut Host, now: Instant, out: &mut Vec<u8>) -> Poll {
        if std::mem::take(&mut self.leaving)
            && let Some(membership) = &mut self.membership
        {
            let rate = membership.send_leave(host, now, out);
            self.end_membership(host);
            return Poll::Sent(rate);
        }
        if self.membership.as_ref().is_some_and(|membership| membership.is_lost(now)) {
            self.end_membership(host);
        }
        let join_wake = match self.joiner.poll(host, now, self.membership.as_ref(), out) {
            Poll::Wait(until) => until,
            sent => return sent,
        };
        let polled = self
            .membership
            .as_mut()
            .map(|membership| membership.poll_transmit(host, now, &mut self.queue, out));
        match polled.unwrap_or(Poll::Wait(now + crate::timing::FRESHNESS)) {
            Poll::Wait(until) => Poll::Wait(until.min(join_wake)),
            sent => sent,
        }
    }

    /// What was on its way may or may not have arrived, so it is dropped: sending it again could deliver it twice.
    fn end_membership(&mut self, host: &mut Host) {
        let Some(membership) = self.membership.take() else { return };
        host.drops.add(DropReason::SessionEnded, membership.outbox.unconfirmed_packets());
        host.drops.add(DropReason::RelayExpired, membership.helper.held() as u64);
        membership.inbox.abandon(&mut host.drops);
        host.links.clear();
        host.emit_event(Event::Left {
            name: membership.ap_name.as_str().into(),
            mac: membership.ap_mac,
        });
    }
}
