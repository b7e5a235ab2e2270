//! The data plane of one node: its links, the streams that start and end at it, and its pacer.

use pnet_base::MacAddr;

use super::inbound::Inbound;
use super::outbound::Outbound;
use crate::config::Config;
use crate::drops::Drops;
use crate::link::{Confirmation, Links, Repeats, Timebase};
use crate::model::NodeId;
use crate::name::Name;
use crate::output::Output;
use crate::path::Relaying;
use crate::phy::Phy;
use crate::radio::{Outgoing, RateTester, Received};
use crate::schedule::{AUDIBLE_DB, Clock, Grant, Pacer, Waiting};
use crate::status::Event;
use crate::time::{Airtime, Instant, Span};
use crate::wire::{Record, ShortStamp, Stamp};

/// A neighbour that has not been heard for this long may have gone out of earshot.
const AUDIBLE_FOR: Span = Span::from_secs(6);

pub struct Transport {
    pub links: Links,
    pub outbound: Outbound,
    pub inbound: Inbound,
    pub pacer: Pacer,
    pub rate_tester: RateTester,
    /// Our adapter passes damaged frames up.
    pub repairs: bool,
    last_stamp: Stamp,
}

impl Transport {
    pub fn new(me: NodeId, links: Links, pacer: Pacer, rate_tester: RateTester) -> Self {
        Self {
            links,
            outbound: Outbound::new(me),
            inbound: Inbound::new(me),
            pacer,
            rate_tester,
            repairs: false,
            last_stamp: Stamp::default(),
        }
    }

    pub fn timebase(&self) -> Timebase {
        self.outbound.timebase()
    }

    pub fn set_timebase(
        &mut self,
        now: Instant,
        relaying: Relaying,
        send_delay: Span,
        receive_delay: Span,
    ) {
        self.outbound.configure(
            relaying,
            Timebase { period: self.pacer.period(now), send_delay, receive_delay },
        );
    }

    pub fn set_phy(&mut self, phy: Phy, config: &Config, window: u16, output: &mut Output) {
        if let Some(rate) = phy.forced.filter(|_| phy.forced != self.links.phy().forced) {
            let name = Name::new(config.name.as_bytes()).as_str().into();
            output.push_event(Event::RateIgnored {
                name,
                mac: config.mac,
                actual_mbps: rate.mbps(),
            });
        }
        self.links.configure(phy, window);
    }

    /// The stamp of a frame that is handed over now. It rises with every frame.
    pub fn stamp(&mut self, now: Instant, clock: &Clock) -> Stamp {
        self.last_stamp =
            clock.time(self.pacer.start(now)).max(self.last_stamp + Span::from_micros(1));
        self.last_stamp
    }

    /// Our clock was wrong, and stamps may go back as far as this.
    pub fn rewind_stamps(&mut self, latest: Stamp) {
        self.last_stamp = self.last_stamp.min(latest);
    }

    /// Runs timers, and returns when they next need it.
    pub fn poll(&mut self, now: Instant, drops: &mut Drops) -> Instant {
        let repeats = if self.pacer.is_overdrawn() { Repeats::Oldest } else { Repeats::All };
        self.outbound.poll(now, &mut self.links, repeats, drops).min(self.rate_tester.due())
    }

    pub fn next_hop(&self, now: Instant, express_only: bool) -> Option<NodeId> {
        self.outbound.next_hop(now, &self.links, express_only)
    }

    pub fn backlog(&mut self, now: Instant) -> Airtime {
        self.outbound.backlog(now, &mut self.links)
    }

    /// `hidden` is known to be out of earshot. Its signal would not show that, since only its frames
    /// at the top of a fade are heard.
    pub fn access(
        &mut self,
        now: Instant,
        waiting: Waiting,
        hidden: Option<NodeId>,
    ) -> Result<Grant, Instant> {
        let links = &self.links;
        let is_heard =
            |node| links.get(node).is_some_and(|link| now - link.neighbour().heard < AUDIBLE_FOR);
        self.pacer.access(now, waiting, |node| {
            hidden != Some(node)
                && is_heard(node)
                && links.heard_db(node).is_none_or(|snr_db| snr_db >= AUDIBLE_DB)
        })
    }

    pub fn fits(&mut self, now: Instant, via: NodeId, grant: &Grant) -> bool {
        self.outbound.fits(now, via, &mut self.links, grant)
    }

    /// A frame to `via` that begins with `records`. `as_of` dates the receipts that it may gain.
    pub fn fill(
        &mut self,
        now: Instant,
        via: NodeId,
        records: Vec<u8>,
        grant: &Grant,
        as_of: ShortStamp,
        drops: &mut Drops,
    ) -> Option<Outgoing> {
        let (mut frame, parts) =
            self.outbound.fill(now, via, records, grant, &mut self.links, drops)?;
        if self.links.is_extended(via) {
            self.inbound.append_receipts(
                now,
                &parts,
                as_of,
                &self.outbound.timebase(),
                &mut frame.records,
            );
        }
        Some(frame)
    }

    /// For a destination's ACK of a stream of ours that has segments on their way, returns whether
    /// it confirmed any.
    pub fn confirm(
        &mut self,
        now: Instant,
        confirmation: &Confirmation<'_>,
        drops: &mut Drops,
    ) -> Option<bool> {
        self.outbound.confirm(now, confirmation, &mut self.links, drops)
    }

    /// Call it after a frame's receipts. A station's request follows all of its own, so what they
    /// leave out was lost, even of a stream that had nothing arrive. That saves a timeout.
    pub fn confirm_nothing_else(&mut self, frame: &Received<'_>, clock: &Clock) {
        let sender = frame.header.sender;
        let Some(link) = self.links.get_mut(sender).filter(|link| link.queue().in_flight() > 0)
        else {
            return;
        };
        let mut as_of = frame.header.stamp - Timebase::UNTOLD_DELAY;
        for record in frame.records.clone().flatten() {
            match record {
                Record::Receipt(receipt) if receipt.holder == sender => {
                    as_of = receipt.as_of.expand(frame.header.stamp);
                }
                Record::Request(request) if request.station == sender => {
                    return link.confirm_nothing_else(frame.now, clock.local(as_of));
                }
                _ => {}
            }
        }
    }

    /// Stops using a first hop that has failed, and takes back all that went to it.
    pub fn abandon_hop(&mut self, via: NodeId, drops: &mut Drops) {
        self.outbound.abandon_hop(via, &mut self.links, drops);
    }

    pub fn close_link(&mut self, peer: NodeId, drops: &mut Drops) {
        self.abandon_hop(peer, drops);
        self.links.close(peer);
    }

    pub fn rate_test_peers(&self) -> Vec<MacAddr> {
        self.rate_tester
            .answered_by()
            .iter()
            .filter_map(|&id| Some(self.links.get(id)?.neighbour().mac))
            .collect()
    }
}
