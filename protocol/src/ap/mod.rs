//! The access point: admits stations, acknowledges their segments, and plans their routes and turns.

mod admit;
mod advice;
mod beacon;
mod downlink;
mod fulfilment;
mod member;
mod receive;
mod routing;
mod schedule;
mod status;
mod switch;

use std::collections::{BTreeMap, VecDeque};

use pnet_base::MacAddr;
use rand::Rng;

use self::admit::Admissions;
use self::beacon::Beacons;
use self::member::Member;
use self::routing::Router;
use self::schedule::Scheduler;
use crate::host::{Envelope, Host, Poll};
use crate::model::NodeId;
use crate::rate::Rate;
use crate::stream::{BroadcastOutbox, FlowQueue};
use crate::time::{Airtime, Instant};
use crate::timing::{AP_PATIENCE, RELAYED_WINDOW};
use crate::wire::{CellId, Goodput, Params, Record, Stamp};

/// Packets queued, and segments unconfirmed, over all stations. Memory does not grow with their number.
const DOWNLINK_BUDGET: usize = 2048;

pub struct AccessPoint {
    pub leaving: bool,
    cell: CellId,
    members: BTreeMap<NodeId, Member>,
    admissions: Admissions,
    /// Which station each known address is behind.
    addresses: BTreeMap<MacAddr, NodeId>,
    broadcast: BroadcastOutbox,
    /// The airtime that broadcasts have had, on the scale of [`Member::downlink_airtime`].
    broadcast_airtime: Airtime,
    /// The airtime that the destination served last had had before.
    downlink_floor: Airtime,
    /// Packets from stations that wait to be switched.
    arrived: VecDeque<Vec<u8>>,
    beacons: Beacons,
    scheduler: Scheduler,
    router: Router,
    repairs: bool,
}

impl AccessPoint {
    pub fn new(host: &mut Host) -> Self {
        let mut cell: [u8; 6] = host.rng.random();
        // The cell id is the BSSID, so it must look like a locally administered individual address.
        cell[0] = cell[0] & !0x01 | 0x02;
        Self {
            leaving: false,
            cell: CellId(cell),
            members: BTreeMap::new(),
            admissions: Admissions::default(),
            addresses: BTreeMap::new(),
            broadcast: BroadcastOutbox::new(host.rng.random(), host.is_clear()),
            broadcast_airtime: Airtime::ZERO,
            downlink_floor: Airtime::ZERO,
            arrived: VecDeque::new(),
            beacons: Beacons::new(host.started),
            scheduler: Scheduler::new(),
            router: Router::new(),
            repairs: false,
        }
    }

    pub fn has_stations(&self) -> bool {
        self.members.values().any(|member| member.confirmed)
    }

    /// One slow station must not stop the packets of the others.
    pub fn wants_packet(&self, now: Instant) -> bool {
        self.members.is_empty() || self.members.values().any(|member| member.queue.has_room(now))
    }

    pub fn queued_packets(&self) -> usize {
        self.members.values().map(|member| member.queue.len()).sum()
    }

    pub fn gets_damaged_frames(&mut self) {
        self.repairs = true;
    }

    pub fn replan_soon(&mut self) {
        self.router.due = Instant::LONG_AGO;
    }

    pub fn poll_transmit(&mut self, host: &mut Host, now: Instant, out: &mut Vec<u8>) -> Poll {
        let envelope = self.envelope(host, now);
        if std::mem::take(&mut self.leaving) {
            return Poll::Sent(host.send_record(
                now,
                envelope,
                &Record::Leave { node: NodeId::AP },
                out,
            ));
        }
        if let Some(records) = self.beacons.overflow.take() {
            return Poll::Sent(host.send(now, envelope, host.rates.base(), records, out));
        }
        if let Some(rate) = self.send_welcome(host, now, out) {
            return Poll::Sent(rate);
        }
        let downlink = self.review_downlink(host, now);
        let demand = host.pacer.demand(now, downlink.airtime);
        if downlink.next.is_some() && demand > Airtime::ZERO {
            self.beacons.wanted(now);
        }
        if now >= self.beacons.due() {
            self.upkeep(host, now);
            return Poll::Sent(self.send_beacon(host, now, demand, downlink.destinations, out));
        }
        if let Some(rate) = host.poll_rate_test(now, envelope, out) {
            return Poll::Sent(rate);
        }
        let mut wake = self.beacons.due().min(host.rate_tester.due()).min(downlink.next_timeout);
        if let Some(destination) = downlink.next {
            let chance = host.pacer.next_chance(now);
            if chance <= now {
                let rate = self.send_downlink(host, now, destination, out);
                host.pacer.requested(now, demand, &mut host.rng);
                return Poll::Sent(rate);
            }
            wake = wake.min(chance);
        }
        Poll::Wait(wake)
    }

    fn time(host: &Host, now: Instant) -> Stamp {
        Stamp::default() + (now - host.started)
    }

    fn envelope(&self, host: &Host, now: Instant) -> Envelope {
        Envelope::new(self.cell, Self::time(host, now), NodeId::AP)
    }

    fn params(&self, host: &Host) -> Params {
        let given = host.config.target_rate.filter(|_| host.config.scheme.has_target_rate());
        Params {
            scheme: host.config.scheme,
            rates: host.rates,
            target_rate_auto: given.is_none(),
            repairs: self.repairs,
            target_rate: Goodput(given.map_or(self.router.target_mbps, Rate::mbps)),
            window: host.config.window,
            max_frame: host.config.max_frame as u16,
        }
    }

    /// Runs before each beacon.
    fn upkeep(&mut self, host: &mut Host, now: Instant) {
        let silent = |member: &&Member| now - member.last_news > AP_PATIENCE;
        while let Some(id) = self.members.values().find(silent).map(|member| member.id) {
            self.remove(host, id);
        }
        let each = (DOWNLINK_BUDGET / self.members.len().max(1)).min(host.config.window.into());
        let queue_limit = (DOWNLINK_BUDGET / self.members.len().max(1)).min(FlowQueue::LIMIT);
        for member in self.members.values_mut() {
            member.queue.configure(queue_limit, host.pacer.period());
            member.outbox.set_window(if member.is_out_of_range() {
                each.min(RELAYED_WINDOW)
            } else {
                each
            });
        }
        // A majority decides, since one station's adapter may misreport what it hears.
        let hearers =
            self.members.values().filter(|member| member.confirmed && !member.is_out_of_range());
        let mut opinions: Vec<_> =
            hearers.map(|member| member.report.and_then(|report| report.ap_forced_rate)).collect();
        opinions.sort_by_key(Option::is_some);
        host.set_forced_rate(opinions.get(opinions.len() / 2).copied().flatten());
        host.links.configure(host.rates, host.forced_rate, host.config.max_frame, false);
        if now >= self.router.due {
            self.router.replan(host, now, &mut self.members, self.repairs);
        }
    }
}
