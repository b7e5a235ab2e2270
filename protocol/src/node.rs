//! A station or an access point, as its host sees it.

use fairmac_radiotap::ieee80211::DataHeader;
use rand::Rng;

use crate::ap::AccessPoint;
use crate::config::{Config, NetworkKey, Role, Scheme};
use crate::drops::DropReason;
use crate::host::{Host, Poll, Received};
use crate::model::NodeId;
use crate::rate::Rate;
use crate::station::Station;
use crate::status::{Event, Status};
use crate::stream::is_ethernet;
use crate::time::{Instant, Span};
use crate::wire::{Audience, Frame, FrameError, Records};

/// The host is never asked to wake sooner than this, so that no mistake can make it spin.
const LEAST_SLEEP: Span = Span::from_micros(20);

/// What the adapter says of a received frame. None of it is trusted.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RxInfo {
    pub rate: Option<Rate>,
    /// `None` when absent, 0 or -128.
    pub signal_dbm: Option<i8>,
    pub bad_fcs: bool,
}

/// Which frames a node needs, by their first 802.11 address. It never changes while the node runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReceiveFilter {
    /// The first five bytes of the address: a group bit and the network id.
    pub prefix: [u8; 5],
    /// The values that the sixth byte may have; `None` takes all.
    pub audiences: Option<[u8; 2]>,
}

impl ReceiveFilter {
    pub fn accepts(&self, frame: &[u8]) -> bool {
        let address =
            frame.get(DataHeader::RECEIVER_OFFSET..).and_then(|rest| rest.first_chunk::<6>());
        address.is_some_and(|[prefix @ .., audience]| {
            *prefix == self.prefix && self.audiences.is_none_or(|ours| ours.contains(audience))
        })
    }
}

enum Side {
    Ap(Box<AccessPoint>),
    Station(Box<Station>),
}

/// One node. After any `handle_*` call, and when [`Node::poll_timeout`] comes, call
/// [`Node::poll_transmit`], [`Node::poll_packet`] and [`Node::poll_event`] until each is dry.
pub struct Node {
    host: Host,
    side: Side,
    wake_at: Instant,
}

impl Node {
    /// `seed` must be fresh from the operating system at each start: keys come from it.
    pub fn new(config: Config, seed: [u8; 32], now: Instant) -> Self {
        let mut host = Host::new(config, seed, now);
        let side = match host.config.role {
            Role::Ap => Side::Ap(Box::new(AccessPoint::new(&mut host))),
            Role::Station => Side::Station(Box::new(Station::new())),
        };
        Self { host, side, wake_at: now }
    }

    pub fn receive_filter(&self) -> ReceiveFilter {
        let Config { role, mac, .. } = self.host.config;
        let audiences = (role == Role::Station).then(|| [Audience::of(mac).0, Audience::ALL.0]);
        ReceiveFilter { prefix: self.host.network.prefix(), audiences }
    }

    /// Takes an 802.11 frame from the air, with or without its FCS, damaged or not.
    pub fn handle_frame(&mut self, now: Instant, frame: &[u8], info: RxInfo) {
        let handled = self.authenticate(now, frame, info).and_then(|frame| {
            self.host.hearing.authentic(now);
            match &mut self.side {
                Side::Ap(ap) => ap.handle_frame(&mut self.host, &frame),
                Side::Station(station) => station.handle_frame(&mut self.host, &frame),
            }
        });
        match handled {
            Ok(()) => self.host.frames_received += 1,
            Err(reason) => self.count_drops(now, reason, 1),
        }
    }

    fn authenticate<'a>(
        &mut self,
        now: Instant,
        bytes: &'a [u8],
        info: RxInfo,
    ) -> Result<Received<'a>, DropReason> {
        let blame = |otherwise| if info.bad_fcs { DropReason::Damaged } else { otherwise };
        if !(ReceiveFilter { audiences: None, ..self.receive_filter() }).accepts(bytes) {
            return Err(blame(DropReason::Foreign));
        }
        let frame = Frame::parse(bytes).map_err(|error| match error {
            FrameError::Truncated => blame(DropReason::Truncated),
            FrameError::UnknownVersion(_) => blame(DropReason::UnknownVersion),
            FrameError::Foreign | FrameError::Malformed { .. } => blame(DropReason::Foreign),
        })?;
        let header = frame.header;
        if header.transmitter == self.host.config.mac {
            return Err(DropReason::Echoed);
        }
        if let Side::Station(station) = &self.side
            && header.audience != Audience::ALL
            && header.receiver != NodeId::ANY
            && station.id() != Some(header.receiver)
        {
            return Err(DropReason::NotForUs);
        }
        let records = self.host.frame_key.verify(&frame).or_else(|| self.salvage(&frame, info));
        let airtime =
            info.rate.or(header.rate).map_or(Span::ZERO, |rate| rate.airtime(frame.air_len()));
        Ok(Received {
            now,
            header,
            records: records.ok_or(blame(DropReason::BadTag))?,
            info,
            airtime,
        })
    }

    /// Only the access point mends.
    fn salvage<'a>(&mut self, frame: &Frame<'a>, info: RxInfo) -> Option<Records<'a>> {
        let Side::Ap(ap) = &mut self.side else { return None };
        if !self.host.config.repair {
            return None;
        }
        let records = self.host.frame_key.salvage(frame);
        if info.bad_fcs || records.is_some() {
            ap.gets_damaged_frames();
        }
        records
    }

    /// Whether there is room for a packet. While there is none, leave the TAP unread.
    pub fn wants_packet(&self, now: Instant) -> bool {
        match &self.side {
            Side::Ap(ap) => ap.wants_packet(now),
            Side::Station(station) => station.queue.has_room(now),
        }
    }

    /// Packets accepted and not yet cut into segments.
    pub fn queued_packets(&self) -> usize {
        match &self.side {
            Side::Ap(ap) => ap.queued_packets(),
            Side::Station(station) => station.queue.len(),
        }
    }

    /// Takes an Ethernet frame from the TAP.
    pub fn handle_packet(&mut self, now: Instant, packet: &[u8]) {
        match &mut self.side {
            _ if !is_ethernet(packet) => self.host.drops.count(DropReason::BadPacket),
            Side::Ap(ap) => ap.switch(&mut self.host, now, NodeId::AP, packet.to_vec()),
            Side::Station(station) => {
                station.queue.push(now, packet.to_vec(), &mut self.host.drops)
            }
        }
    }

    /// Runs timers, and appends to `out` the next 802.11 frame to send, without FCS.
    pub fn poll_transmit(&mut self, now: Instant, out: &mut Vec<u8>) -> Option<Rate> {
        let polled = match &mut self.side {
            Side::Ap(ap) => ap.poll_transmit(&mut self.host, now, out),
            Side::Station(station) => station.poll_transmit(&mut self.host, now, out),
        };
        match polled {
            Poll::Sent(rate) => Some(rate),
            Poll::Wait(until) => {
                self.wake_at = until.max(now + LEAST_SLEEP);
                None
            }
        }
    }

    /// The next Ethernet frame for the TAP.
    pub fn poll_packet(&mut self) -> Option<Vec<u8>> {
        self.host.delivered.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.host.events.pop_front()
    }

    /// When to call [`Node::poll_transmit`] next. Valid once that has returned `None`.
    pub fn poll_timeout(&self) -> Instant {
        self.wake_at
    }

    /// Counts what the host dropped, so that one snapshot holds every drop.
    pub fn count_drops(&mut self, now: Instant, reason: DropReason, count: u64) {
        self.host.drops.add(reason, count);
        self.host.hearing.dropped(now, reason, count);
    }

    /// Changes scheme and D without losing traffic. A station ignores it.
    pub fn set_scheme(&mut self, scheme: Scheme, target_rate: Option<Rate>) {
        (self.host.config.scheme, self.host.config.target_rate) = (scheme, target_rate);
        if let Side::Ap(ap) = &mut self.side {
            ap.replan_soon();
        }
    }

    /// Sends test frames at each rate; [`Status::rate_test`] has the result within three seconds.
    pub fn start_rate_test(&mut self, now: Instant) {
        self.host.rate_tester.start(now, self.host.rng.random());
    }

    /// Makes the next [`Node::poll_transmit`] say goodbye.
    pub fn leave(&mut self) {
        match &mut self.side {
            Side::Ap(ap) => ap.leaving = true,
            Side::Station(station) => station.leaving = true,
        }
    }

    /// Whether a station has a session, or an access point has a station.
    pub fn is_joined(&self) -> bool {
        match &self.side {
            Side::Ap(ap) => ap.has_stations(),
            Side::Station(station) => station.id().is_some(),
        }
    }

    pub fn status(&self, now: Instant) -> Status {
        let host = &self.host;
        let unjoined = Status {
            name: host.name.as_str().into(),
            mac: host.config.mac,
            role: host.config.role,
            network: host.config.network.clone(),
            link: host.hearing.diagnose(now, false),
            scheme: host.config.scheme,
            target_rate_mbps: None,
            target_rate_auto: host.config.target_rate.is_none(),
            window: host.config.window,
            key_fingerprint: host.config.key.as_ref().map(NetworkKey::fingerprint),
            uptime_s: (now - host.started).as_secs_f64(),
            fairness: None,
            frames_sent: host.frames_sent,
            frames_received: host.frames_received,
            relay_queue: 0,
            nodes: vec![host.own_status(now)],
            drops: host.drops.by_name(),
            rate_test: host.rate_tester.status(now, host.rates),
        };
        match &self.side {
            Side::Ap(ap) => ap.status(host, now, unjoined),
            Side::Station(station) => station.status(host, now, unjoined),
        }
    }
}
