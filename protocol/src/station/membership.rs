//! One session of a station.

use pnet_base::MacAddr;

use super::doorway::Doorway;
use super::peers::Peers;
use super::reporter::{Reporter, Standing};
use crate::access::{Clock, hello_period};
use crate::config::Config;
use crate::drops::{DropReason, Drops};
use crate::meter::Meter;
use crate::model::NodeId;
use crate::name::Name;
use crate::output::Output;
use crate::radio::{Poll, Received};
use crate::session::{
    FRESHNESS, GroupKeys, Joined, KEY_LIFETIME, Prospect, Resumption, STATION_TIMEOUT, Secrets,
};
use crate::stream::FlowQueue;
use crate::time::{Instant, Span};
use crate::transport::{Arrival, Endpoint, Identity, Tally, Transport, Urgency};
use crate::tuning::TUNING;
use crate::wire::{Assignment, Beacon, Door, Handshake, Message, Move, Record, Request, Stamp};

/// Keys are renewed after this long, plus up to half as much, so that stations do not all come at once.
const REKEY: Span = Span::from_secs(120);
/// With data unconfirmed for this long, the way to the access point is in doubt.
const STUCK: Span = Span::from_millis(1200);
/// After its own goodbye a helper stays this long, to pass on those of the stations behind it.
const LAST_CALL: Span = Span::from_millis(20);

pub struct Membership {
    pub transport: Transport,
    pub access_point: (MacAddr, Name),
    pub assignment: Assignment,
    association: u64,
    key_generation: u8,
    keyed_at: Instant,
    rekey_at: Instant,
    /// The newest beacon's time, and when it came.
    beacon: (Stamp, Instant),
    /// When the clock was last set by the parent, and its advance.
    synchronised: [Instant; 2],
    reporter: Reporter,
    doorway: Doorway,
    peers: Peers,
    salt: u64,
    /// Set once the access point has said goodbye.
    pub ends_at: Option<Instant>,
}

impl Membership {
    /// `frame` brought the welcome.
    pub fn new(
        frame: &Received<'_>,
        joined: Joined,
        config: &Config,
        (queue, tally): (FlowQueue, Tally),
        secrets: &mut Secrets,
    ) -> Self {
        let (now, Joined { asked, welcome, keys }) = (frame.now, joined);
        let clock = Clock::new(now, frame.header.stamp + frame.airtime);
        let me =
            Identity { id: welcome.id, mac: config.mac, name: welcome.own_name, cell: asked.cell };
        let groups = GroupKeys::new(&welcome.group_key, config.key.is_none());
        let mut transport = Transport::new(
            now,
            me,
            config,
            (welcome.params, groups, welcome.broadcast_position),
            clock,
            secrets,
        );
        transport.tally = tally;
        transport.links.open(NodeId::AP, welcome.mac);
        transport.links.open(asked.via, asked.mac);
        let uplink = Endpoint::new(
            queue,
            welcome.assignment.uplink.clone(),
            keys.up,
            keys.down,
            welcome.params.window,
        );
        transport.endpoints.insert(NodeId::AP, uplink);
        let mut membership = Self {
            rekey_at: now + REKEY + transport.pacer.jitter(REKEY / 2),
            transport,
            access_point: (welcome.mac, welcome.name),
            reporter: Reporter::new(now, welcome.assignment.version),
            assignment: welcome.assignment.clone(),
            association: welcome.association,
            key_generation: welcome.key_generation,
            keyed_at: now,
            beacon: (clock.time(now) - FRESHNESS / 8, now),
            synchronised: [now - FRESHNESS; 2],
            doorway: Doorway::new(clock.time(now)),
            peers: Peers::default(),
            salt: u64::from_le_bytes(secrets.draw()),
            ends_at: None,
        };
        membership.follow(welcome.assignment);
        membership
    }

    pub fn uplink(&self) -> &Endpoint {
        &self.transport.endpoints[&NodeId::AP]
    }

    pub fn is_resumed_by(&self, joined: &Joined) -> bool {
        (joined.asked.cell, joined.welcome.association)
            == (self.transport.me.cell, self.association)
    }

    /// Goes on under new keys.
    pub fn resume(&mut self, now: Instant, Joined { asked, welcome, keys }: Joined) {
        if let Some(uplink) = self.transport.endpoints.get_mut(&NodeId::AP) {
            uplink.seal_with(keys.up);
            uplink.open_with(keys.down);
        }
        self.transport.groups.adopt(&welcome.group_key);
        self.transport.links.open(asked.via, asked.mac).revive();
        (self.key_generation, self.keyed_at, self.beacon.1) = (welcome.key_generation, now, now);
        self.rekey_at = now + REKEY + self.transport.pacer.jitter(REKEY / 2);
        self.reporter.restart(now);
        self.follow(welcome.assignment);
    }

    /// Counts what is lost with the session, and returns what goes on.
    pub fn close(mut self, drops: &mut Drops) -> Option<(FlowQueue, Tally)> {
        let queue = self.transport.endpoints.remove(&NodeId::AP).map(|uplink| uplink.close(drops));
        for peer in self.transport.endpoints.into_values() {
            let unsent = peer.close(drops).len();
            drops.add(DropReason::SessionEnded, unsent as u64);
        }
        queue.map(|queue| (queue, self.transport.tally))
    }

    pub fn resumption(&self, now: Instant) -> Resumption {
        let (cell, via) = (self.transport.me.cell, self.assignment.uplink.routes.0[0].path.first());
        let link = self.transport.links.get(via).filter(|_| !self.is_adrift(now));
        let parent = link.map(|link| Prospect {
            cell,
            clock: self.transport.pacer.clock,
            via,
            mac: link.neighbour.mac,
        });
        Resumption {
            cell,
            association: self.association,
            key_generation: self.key_generation,
            parent,
        }
    }

    /// When the access point last showed that it hears us.
    pub fn last_answer(&self) -> Instant {
        self.uplink().last_heard().map_or(self.keyed_at, |heard| heard.max(self.keyed_at))
    }

    pub fn last_beacon(&self) -> Instant {
        self.beacon.1
    }

    /// Whether beacons, answers or ACKs have stopped, so that another way in is worth looking for.
    pub fn is_adrift(&self, now: Instant) -> bool {
        let slack = self.transport.pacer.superframe() * 2;
        let first_hop = self.transport.links.get(self.uplink().shaper().surest().path.first());
        let is_stuck = |sent: Instant| now - sent.max(self.keyed_at) > STUCK + slack * 4;
        now - self.beacon.1 > TUNING.longest_fade + slack
            || now - self.last_answer() > FRESHNESS + hello_period(self.transport.stations()) * 3
            || self.uplink().stuck_since().is_some_and(is_stuck)
            || first_hop.is_none_or(|link| link.is_down(now))
    }

    pub fn needs_keys(&self, now: Instant) -> bool {
        now >= self.rekey_at
    }

    pub fn is_lost(&self, now: Instant) -> bool {
        now - self.last_answer() > STATION_TIMEOUT
    }

    pub fn has_expired(&self, now: Instant) -> bool {
        now - self.keyed_at > KEY_LIFETIME
    }

    fn follow(&mut self, assignment: Assignment) {
        if assignment.uplink.connect(self.transport.me.id, NodeId::AP) {
            self.transport
                .endpoints
                .get_mut(&NodeId::AP)
                .into_iter()
                .for_each(|uplink| uplink.set_routes(assignment.uplink.clone()));
            self.transport.cast.rate = assignment.repeats;
            self.transport.relay.limit = assignment.relay_limit.0;
            self.assignment = assignment;
        }
    }

    pub fn handle_packet(&mut self, now: Instant, packet: Vec<u8>) {
        let peer = self.peers.addressee(self.transport.me.mac, &packet).unwrap_or(NodeId::AP);
        if let Some(endpoint) = self.transport.endpoints.get_mut(&peer) {
            endpoint.push(now, packet);
        }
    }

    /// Passes on the join of a station that asks us.
    pub fn handle_join(&mut self, frame: &Received<'_>, join: Handshake) -> Result<(), DropReason> {
        if (frame.header.cell, frame.header.receiver)
            != (self.transport.me.cell, self.transport.me.id)
        {
            return Err(DropReason::NotForUs);
        }
        self.doorway.admit(
            frame.now,
            &join,
            frame.header.stamp,
            self.transport.pacer.clock.time(frame.now),
        )?;
        self.transport.post(NodeId::AP, Message::Join(join), Urgency::Urgent);
        Ok(())
    }

    pub fn handle_frame(
        &mut self,
        frame: &Received<'_>,
        output: &mut Output,
    ) -> Result<(), DropReason> {
        let (now, mut repeat) = (frame.now, None::<Vec<u8>>);
        let arrivals = self.transport.handle_frame(frame, &mut output.drops)?;
        if frame.header.group_phase == self.transport.groups.newest().phase() {
            self.transport.groups.switch(now);
        }
        for arrival in arrivals {
            match arrival {
                Arrival::Packet { from, packet }
                    if from == NodeId::AP
                        || self.peers.admits(from, self.transport.me.mac, &packet) =>
                {
                    output.packets.push_back(packet)
                }
                Arrival::Packet { .. } => output.drops.count(DropReason::Spoofed),
                Arrival::Message { from: NodeId::AP, message } => {
                    self.handle_message(now, message, &mut output.drops)
                }
                Arrival::Beacon(beacon) if self.handle_beacon(frame, &beacon)? => {
                    repeat = Some(Record::Beacon(beacon).to_bytes())
                }
                Arrival::Move(planned) => self.handle_move(now, planned, repeat.as_mut(), output),
                Arrival::Delay { from, delay } if self.trusts(now, from, 1) => {
                    self.transport.pacer.clock.observe_delay(delay)
                }
                _ => {}
            }
        }
        if let Some(records) = repeat.filter(|_| self.assignment.repeats.is_some()) {
            self.transport.announce(now, records);
        }
        Ok(())
    }

    /// Whether to take this neighbour's word on the time (0) or on our delay (1). A child's would only
    /// echo our own, so any but the parent's counts only for want of that.
    fn trusts(&mut self, now: Instant, neighbour: NodeId, matter: usize) -> bool {
        let is_parent = [NodeId::AP, self.assignment.parent].contains(&neighbour);
        let trusted = &mut self.synchronised[matter];
        *trusted = if is_parent { now } else { *trusted };
        is_parent
            || now - *trusted >= FRESHNESS
                && neighbour == self.assignment.uplink.routes.0[0].path.first()
    }

    /// Returns whether it is the newest.
    fn handle_beacon(&mut self, frame: &Received<'_>, beacon: &Beacon) -> Result<bool, DropReason> {
        let Received { now, header, airtime, .. } = *frame;
        if beacon.time > header.stamp + FRESHNESS / 8
            || (beacon.map.start - beacon.time) > FRESHNESS
        {
            return Err(DropReason::Malformed);
        }
        if header.leads && self.trusts(now, header.sender, 0) {
            self.transport.pacer.clock.observe(now, header.stamp + airtime);
        }
        let is_newest = beacon.time > self.beacon.0;
        if is_newest {
            self.beacon = (beacon.time, now);
            self.transport.follow(now, beacon);
        }
        Ok(is_newest)
    }

    /// A move counts only behind the newest beacon, with which it is repeated.
    fn handle_move(
        &self,
        now: Instant,
        planned: Move,
        beacon: Option<&mut Vec<u8>>,
        output: &mut Output,
    ) {
        let at = self.transport.pacer.clock.instant(planned.at);
        if let Some(records) = beacon.filter(|_| at > now && at - now < FRESHNESS) {
            Record::Move(planned).emit(records);
            output.channel_move = Some((at, planned.frequency_mhz));
        }
    }

    fn handle_message(&mut self, now: Instant, message: Message, drops: &mut Drops) {
        match message {
            Message::Assignment(new) if new.version == self.assignment.version => {
                self.reporter.repeat_version()
            }
            Message::Assignment(new)
                if !(1..8).contains(&self.assignment.version.wrapping_sub(new.version)) =>
            {
                self.follow(new)
            }
            Message::GroupKey(key) => {
                self.transport.groups.announce(&key);
                self.reporter.hurry(now);
            }
            Message::Welcome(welcome) => self.transport.pass_welcome(now, welcome),
            Message::Pairing(pairing) => {
                self.peers.handle(now, pairing, &mut self.transport, self.salt, drops)
            }
            Message::Goodbye(_) => self.ends_at = Some(now + LAST_CALL),
            _ => {}
        }
    }

    /// `airtime` is all that this node has spent.
    pub fn poll_transmit(
        &mut self,
        now: Instant,
        config: &Config,
        airtime: &Meter,
        output: &mut Output,
    ) -> Poll {
        if self.transport.advance(now, &mut output.drops) {
            self.begin_superframe(now, config, output);
        }
        let jitter = (now >= self.reporter.report_at())
            .then(|| self.transport.pacer.jitter(Span::from_secs(1)).as_secs_f64());
        if let Some(urgency) = jitter
            .and_then(|jitter| self.reporter.poll_report(now, self.transport.stations(), jitter))
        {
            let report = self.transport.report(now, airtime, config.relay_limit);
            self.transport.post(NodeId::AP, Message::Report(report), urgency);
        }
        match self.transport.poll(now, &mut output.drops) {
            Poll::Wait(at) => Poll::Wait(at.min(self.reporter.report_at())),
            send => send,
        }
    }

    fn begin_superframe(&mut self, now: Instant, config: &Config, output: &mut Output) {
        let door = match self.assignment.door {
            _ if config.relay_limit == 0.0 => Door::NoRelaying,
            _ if self.is_adrift(now) => Door::Adrift,
            door => door,
        };
        self.transport.set_door(now, self.assignment.hops, door);
        self.transport.configure(config.usable_abilities());
        self.transport.note_forced_rate(output);
        self.peers.tend(now, &mut self.transport);
        self.reporter.note_links_down(
            now,
            self.transport.links.iter().filter(|(_, link)| link.is_down(now)).count(),
        );
        let (pacer, uplink) = (&self.transport.pacer, self.uplink());
        let standing = Standing {
            superframe: pacer.superframe(),
            granted: pacer.granted(),
            last_sent: uplink.last_sent(),
        };
        let is_backlogged = uplink.is_backlogged() && pacer.is_paced();
        let request = Request {
            is_backlogged,
            version: self.assignment.version,
            ..self.transport.request(now)
        };
        let (request, urgency) = self.reporter.request(now, request, standing);
        self.transport.post(NodeId::AP, Message::Request(request), urgency);
    }
}
