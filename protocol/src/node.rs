//! A station or an access point, as its host sees it.

use std::collections::BTreeMap;

use fairmac_radiotap::ieee80211::DataHeader;
use pnet_base::MacAddr;
use zeroize::Zeroizing;

use crate::abilities::Abilities;
use crate::ap::AccessPoint;
use crate::clash::{Clash, Clashes};
use crate::config::Config;
use crate::controls::Controls;
use crate::credential::{Credential, Enrolment, InvitedStations, Tickets};
use crate::details::Details;
use crate::drops::DropReason;
use crate::model::NodeId;
use crate::name::Name;
use crate::output::Output;
use crate::radio::{Diagnosis, Heard, Poll, ReceiveFilter, Receiver, RxInfo, Transmitter};
use crate::rate::Rate;
use crate::session::Secrets;
use crate::station::Station;
use crate::status::{Event, NodeStatus, Status};
use crate::stream::is_ethernet;
use crate::switch::LearntAddress;
use crate::switch_rules::SwitchRules;
use crate::terms::{NetworkKey, Role, Scheme, WINDOW_RANGE};
use crate::time::{Instant, Span};
use crate::transport::Transport;
use crate::wire::{Audience, FrameError, Header};

/// The host is never asked to wake sooner than this, so that no mistake can make it spin.
const MIN_SLEEP: Span = Span::from_micros(20);

/// With no pacing only the window holds a sender back, so the TAP is left to wait.
const UNPACED_QUEUE: usize = 512;

enum Side {
    Ap(Box<AccessPoint>),
    Station(Box<Station>),
}

impl Side {
    /// `None` at a station that has no session.
    fn transport(&self) -> Option<&Transport> {
        match self {
            Self::Ap(ap) => Some(ap.transport()),
            Self::Station(station) => station.transport(),
        }
    }
}

/// One node. Its host's clock must go on during a suspend, or old frames would pass as fresh.
///
/// After any `handle_*` call, and when [`Node::poll_timeout`] comes, call
/// [`Node::poll_transmit`], [`Node::poll_packet`] and [`Node::poll_event`] until each is dry.
pub struct Node {
    config: Config,
    side: Side,
    receiver: Receiver,
    transmitter: Transmitter,
    diagnosis: Diagnosis,
    clashes: Clashes,
    output: Output,
    started: Instant,
    wake_at: Instant,

    frames_received: u64,
    is_leaving: bool,
}

impl Node {
    /// `seed` must be fresh from the operating system at each start: keys come from it.
    pub fn new(mut config: Config, seed: [u8; 32], now: Instant) -> Self {
        config.window = config.window.clamp(*WINDOW_RANGE.start(), *WINDOW_RANGE.end());
        config.relay_limit =
            if config.relay_limit >= 0.0 { config.relay_limit.min(1.0) } else { 0.0 };
        let secrets = Secrets::new(seed);
        Self {
            side: match config.role {
                Role::Ap => Side::Ap(Box::new(AccessPoint::new(config.clone(), secrets, now))),
                Role::Station => Side::Station(Box::new(Station::new(config.clone(), secrets))),
            },
            receiver: Receiver::new(&config),
            transmitter: Transmitter::new(&config),
            diagnosis: Diagnosis::new(),
            clashes: Clashes::default(),
            output: Output::default(),
            started: now,
            wake_at: now,

            frames_received: 0,
            is_leaving: false,
            config,
        }
    }

    /// The frames that the node may ever use. It never changes while the node runs.
    pub fn receive_filter(&self) -> ReceiveFilter {
        self.receiver.filter()
    }

    /// The frames that the node uses now, which saves CPU time: a station takes only its own.
    pub fn receive_filter_at(&self, _now: Instant) -> ReceiveFilter {
        let is_station = self.config.role == Role::Station;
        let audiences = is_station.then(|| [Audience::of(self.config.mac).0, Audience::ALL.0]);
        ReceiveFilter { audiences, ..self.receive_filter() }
    }

    /// Takes an 802.11 frame from the air, with or without its FCS, damaged or not.
    pub fn handle_frame(&mut self, now: Instant, frame: &[u8], info: RxInfo) {
        match self.try_frame(now, frame, info) {
            Ok(()) => self.frames_received += 1,
            Err(reason) => self.count_drops(now, reason, 1),
        }
    }

    fn try_frame(&mut self, now: Instant, bytes: &[u8], info: RxInfo) -> Result<(), DropReason> {
        let frame = self.receiver.parse(bytes).map_err(|error| match error {
            _ if info.bad_fcs => DropReason::Damaged,
            FrameError::UnknownVersion(version) => {
                let sender = DataHeader::parse(bytes).map(|header| header.transmitter.into());
                if let Some(sender) = sender.filter(|&sender| sender != self.config.mac) {
                    self.clashes.note_other_version(now, sender, version);
                }
                DropReason::UnknownVersion
            }
            FrameError::Truncated => DropReason::Truncated,
            FrameError::Foreign | FrameError::Malformed { .. } => DropReason::Foreign,
        })?;
        let (header, transport) = (frame.header, self.side.transport());
        let is_ours = header.transmitter == self.config.mac;
        if is_ours && !self.clashes.is_anothers(&header) {
            return Err(DropReason::Echoed);
        }
        let me = transport.map_or(NodeId::ANY, |transport| transport.me.id);
        if ![NodeId::ANY, me].contains(&header.receiver) && me != NodeId::AP && !is_ours {
            return Err(DropReason::NotForUs);
        }
        let cell = transport.map(|transport| (transport.me.cell, &transport.groups));
        let heard = self.receiver.authenticate(now, &frame, info, cell);
        if is_ours {
            heard.inspect(|_| self.clashes.note_twin(now)).ok();
            return Err(DropReason::Echoed);
        }
        let heard = heard?;
        self.diagnosis.authentic(now);
        self.clashes.note_own_version(now, header.transmitter);
        if !matches!(heard, Heard::Public(_)) {
            self.note_clashes(now, &header);
        }
        match &mut self.side {
            Side::Ap(_) if self.clashes.elder(now).is_some() => Err(DropReason::OtherCell),
            Side::Ap(ap) => ap.handle_frame(&heard, &mut self.output),
            Side::Station(station) => station.handle_frame(&heard, &mut self.output),
        }
    }

    /// Looks for a second access point in the header of an authentic frame.
    fn note_clashes(&mut self, now: Instant, header: &Header) {
        match &self.side {
            _ if header.sender != NodeId::AP => {}
            Side::Station(_) => self.clashes.hear_access_point(now, header.transmitter),
            // Any station could silence it otherwise, and invited stations join no other.
            Side::Ap(_) if self.config.credential.is_some() => {
                self.clashes.note_rivals(now, [self.config.mac, header.transmitter])
            }
            Side::Ap(ap) => self.clashes.hear_rival(
                now,
                header,
                self.config.mac,
                now - self.started,
                ap.has_stations(),
            ),
        }
    }

    /// Whether the node takes a packet. It always does unless it is unpaced: its queues drop where
    /// that does least harm, which the TAP's cannot.
    pub fn wants_packet(&self, _now: Instant) -> bool {
        self.config.pacing || self.queued_packets() < UNPACED_QUEUE
    }

    /// Packets accepted and not yet cut into segments.
    pub fn queued_packets(&self) -> usize {
        match &self.side {
            Side::Ap(ap) => ap.transport().queued_packets(),
            Side::Station(station) => station.queued_packets(),
        }
    }

    /// Takes an Ethernet frame from the TAP.
    pub fn handle_packet(&mut self, now: Instant, packet: &[u8]) {
        match &mut self.side {
            _ if !is_ethernet(packet) => self.output.drops.count(DropReason::BadPacket),
            Side::Ap(ap) => ap.switch(now, NodeId::AP, packet.to_vec(), &mut self.output),
            Side::Station(station) => station.handle_packet(now, packet.to_vec(), &mut self.output),
        }
    }

    /// Runs timers, and appends to `out` the next 802.11 frame to send, without FCS.
    pub fn poll_transmit(&mut self, now: Instant, out: &mut Vec<u8>) -> Option<Rate> {
        let (is_leaving, airtime, output) =
            (std::mem::take(&mut self.is_leaving), self.transmitter.airtime(), &mut self.output);
        let polled = match &mut self.side {
            Side::Ap(ap) => {
                is_leaving.then(|| ap.leave());
                let standing_back = self.clashes.elder(now).map(|(_, until)| Poll::Wait(until));
                standing_back.unwrap_or_else(|| ap.poll_transmit(now, airtime, output))
            }
            Side::Station(station) => {
                is_leaving.then(|| station.leave(now));
                station.poll_transmit(now, airtime, output)
            }
        };
        match polled {
            Poll::Send(envelope, frame) => {
                self.clashes.note_sent(envelope.cell, envelope.sender);
                Some(self.transmitter.emit(now, &envelope, &frame, self.receiver.repairs(), out))
            }
            Poll::Wait(until) => {
                let moves_at = self.output.channel_move.map(|(at, _)| at).filter(|&at| at > now);
                self.wake_at = until.min(moves_at.unwrap_or(until)).max(now + MIN_SLEEP);
                None
            }
        }
    }

    /// The next Ethernet frame for the TAP.
    pub fn poll_packet(&mut self) -> Option<Vec<u8>> {
        self.output.packets.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.output.pop_event()
    }

    /// When to call [`Node::poll_transmit`] next. Valid once that has returned `None`.
    pub fn poll_timeout(&self) -> Instant {
        self.wake_at
    }

    /// Counts what the host dropped, so that one snapshot holds every drop.
    pub fn count_drops(&mut self, now: Instant, reason: DropReason, count: u64) {
        self.output.drops.add(reason, count);
        self.diagnosis.dropped(now, reason, count);
    }

    /// Changes settings without losing traffic.
    fn reconfigure(&mut self, change: impl FnOnce(&mut Config)) {
        change(&mut self.config);
        match &mut self.side {
            Side::Ap(ap) => ap.configure(self.config.clone()),
            Side::Station(station) => station.configure(self.config.clone()),
        }
    }

    /// Changes scheme and D. A station ignores it.
    pub fn set_scheme(&mut self, scheme: Scheme, target_rate: Option<Rate>) {
        if self.config.role == Role::Ap {
            self.reconfigure(|config| (config.scheme, config.target_rate) = (scheme, target_rate));
        }
    }

    /// Replaces [`Config::abilities`]. Peers learn of it within a few seconds.
    pub fn set_abilities(&mut self, abilities: Abilities) {
        self.reconfigure(|config| config.abilities = abilities);
    }

    /// Replaces [`Config::switch`]. A station ignores it.
    pub fn set_switch_rules(&mut self, rules: SwitchRules) {
        self.reconfigure(|config| config.switch = rules);
    }

    /// What an access point's switch has learnt of the stations' addresses. Keep it for the next run.
    pub fn learnt_addresses(&self, now: Instant) -> Vec<LearntAddress> {
        if let Side::Ap(ap) = &self.side { ap.switch.learnt(now) } else { Vec::new() }
    }

    /// Gives a new access point the [`Node::learnt_addresses`] of its last run. A station ignores it.
    pub fn restore_addresses(&mut self, now: Instant, addresses: &[LearntAddress]) {
        if let Side::Ap(ap) = &mut self.side {
            ap.switch.restore(now, addresses);
        }
    }

    /// Replaces [`Config::controls`]. A station ignores it.
    pub fn set_controls(&mut self, controls: BTreeMap<String, Controls>) {
        self.reconfigure(|config| config.controls = controls);
    }

    /// Tells all stations to change to the channel of this frequency, in a second or two. A station
    /// ignores it.
    pub fn announce_move(&mut self, now: Instant, frequency_mhz: u16) {
        if let Side::Ap(ap) = &mut self.side {
            ap.announce_move(now, frequency_mhz, &mut self.output);
        }
    }

    /// The frequency in MHz that the radio is to change to now, once for each move.
    pub fn poll_move(&mut self, now: Instant) -> Option<u16> {
        self.output
            .channel_move
            .take_if(|(at, _)| *at <= now)
            .map(|(_, frequency_mhz)| frequency_mhz)
    }

    /// Replaces [`Config::invited`]. A station that is no longer listed is out at once, and the
    /// others get a new group key. A station ignores it.
    pub fn set_invited(&mut self, now: Instant, invited: InvitedStations) {
        if let Side::Ap(ap) = &mut self.side {
            ap.revoke_all_but(now, &invited, &mut self.output);
            self.reconfigure(|config| config.invited = invited);
        }
    }

    /// Replaces [`Config::tickets`]. A station ignores it.
    pub fn set_tickets(&mut self, tickets: Tickets) {
        self.reconfigure(|config| config.tickets = tickets);
    }

    /// The next station that asks to use its ticket. It asks again until it has joined.
    pub fn poll_enrolment(&mut self) -> Option<Enrolment> {
        if let Side::Ap(ap) = &mut self.side { ap.poll_enrolment() } else { None }
    }

    /// Replaces [`Config::access_point`], for the joins to come.
    pub fn set_access_point(&mut self, mac: Option<MacAddr>) {
        if self.config.access_point != mac {
            self.reconfigure(|config| config.access_point = mac);
        }
    }

    /// Gives its first credential to an access point that has had only the network key.
    pub fn adopt_credential(&mut self, credential: Credential) {
        if self.config.role == Role::Ap && self.config.credential.is_none() {
            self.reconfigure(|config| config.credential = Some(credential));
        }
    }

    /// Whether a revoked station still holds a key that opens broadcasts or passes for a member's.
    pub fn is_changing_broadcast_key(&self) -> bool {
        matches!(&self.side, Side::Ap(ap) if ap.transport().groups.is_changing())
    }

    /// Mixes fresh entropy into the source of keys. Call it now and then, so that whoever has read
    /// this node's memory once cannot follow its later handshakes.
    pub fn reseed(&mut self, entropy: [u8; 32]) {
        let entropy = Zeroizing::new(entropy);
        match &mut self.side {
            Side::Ap(ap) => ap.reseed(&entropy),
            Side::Station(station) => station.reseed(&entropy),
        }
    }

    /// Sends test frames at each rate; [`Status::rate_test`] has the result within three seconds.
    pub fn start_rate_test(&mut self, now: Instant) {
        match &mut self.side {
            Side::Ap(ap) => ap.transport_mut().rate_tester.start(now),
            Side::Station(station) => station
                .transport_mut()
                .into_iter()
                .for_each(|transport| transport.rate_tester.start(now)),
        }
    }

    /// Makes the next [`Node::poll_transmit`] say goodbye.
    pub fn leave(&mut self) {
        self.is_leaving = true;
    }

    /// Whether a station has a session, or an access point has a station.
    pub fn is_joined(&self) -> bool {
        match &self.side {
            Side::Ap(ap) => ap.has_stations(),
            Side::Station(station) => station.transport().is_some(),
        }
    }

    pub fn status(&self, now: Instant) -> Status {
        let config = &self.config;
        let drops = &self.output.drops;
        let airtime = self.transmitter.airtime();
        let name = Name::new(config.name.as_bytes());
        let own = NodeStatus {
            airtime_share: airtime.per_micro(now),
            airtime_s: airtime.total() as f64 / 1e6,
            drops: drops.nonzero(),
            ..NodeStatus::unknown(&name, config.mac, config.role)
        };
        let unjoined = Status {
            name: name.as_str().into(),
            mac: config.mac,
            role: config.role,
            network: config.network.clone(),
            link: self.diagnosis.diagnose(now, false),
            scheme: config.scheme,
            target_rate_mbps: None,
            target_rate_auto: config.target_rate.is_none(),
            window: config.window,
            key_fingerprint: config.key.as_ref().map(NetworkKey::fingerprint),
            uptime_s: (now - self.started).as_secs_f64(),
            fairness: None,
            frames_sent: self.transmitter.frames(),
            frames_received: self.frames_received,
            relay_queue: 0,
            nodes: vec![own],
            drops: drops.by_name(),
            rate_test: None,
        };
        match &self.side {
            Side::Ap(ap) => ap.status(now, unjoined, drops.clone()),
            Side::Station(station) => station.status(now, unjoined, &self.diagnosis, drops.clone()),
        }
    }

    /// The clashes that have shown in the last ten seconds.
    pub fn clashes(&self, now: Instant) -> Vec<Clash> {
        let mut clashes: Vec<_> = self.clashes.current(now).collect();
        if let Side::Ap(ap) = &self.side {
            clashes.extend(ap.clashes(now));
        }
        clashes
    }

    /// Paths, links and delays, which [`Status`] has no place for.
    pub fn details(&self, now: Instant) -> Details {
        match &self.side {
            Side::Ap(ap) => ap.details(now),
            Side::Station(station) => station.details(now),
        }
    }
}
