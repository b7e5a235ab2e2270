//! The access point's parts, what its host asks of it, and its switching of packets.

use super::admission::Admission;
use super::claims::Claims;
use super::member::Members;
use super::pairs::Pairs;
use super::planning::Planning;
use super::rekey::Rekey;
use crate::abilities::Abilities;
use crate::access::{Clock, Scheduler};
use crate::clash::Clash;
use crate::config::Config;
use crate::credential::{Enrolment, InvitedStations};
use crate::drops::DropReason;
use crate::model::NodeId;
use crate::name::Name;
use crate::output::Output;
use crate::session::{GroupKeys, Secrets};
use crate::status::Event;
use crate::stream::ETHERNET_HEADER_LEN;
use crate::switch::{Egress, Routed, Switch, is_between};
use crate::time::{Instant, Span};
use crate::transport::{Identity, Transport, Urgency};
use crate::wire::{Goodbye, GroupKey, Mbps, Message, Move, Params, Stamp};

/// Bounds the memory of all downlinks together.
const MAX_QUEUED_PACKETS: usize = 6144;
/// Fifteen idle beacons, or as many superframes of the largest network.
const MOVE_NOTICE: Span = Span::from_millis(1500);

pub struct AccessPoint {
    pub(super) config: Config,
    pub(super) secrets: Secrets,
    pub(super) transport: Transport,
    pub(super) admission: Admission,
    pub(super) members: Members,
    pub(super) rekey: Rekey,
    pub switch: Switch,
    pub(super) pairs: Pairs,
    pub(super) planning: Planning,
    pub(super) claims: Claims,
    pub(super) scheduler: Scheduler,
    /// When the next beacon is due while there are no grants.
    pub(super) beacon_at: Instant,
    pub(super) planned_move: Option<Move>,
    /// Packets that have been queued since the total was last checked.
    unchecked_packets: usize,
}

fn params_of(config: &Config, target_rate_mbps: Option<f64>) -> Params {
    Params {
        scheme: config.scheme,
        target_rate_auto: config.target_rate.is_none(),
        repair: config.repair,
        target_rate: Mbps(target_rate_mbps.unwrap_or(0.0)),
        window: config.window,
        ceiling: Abilities::allowed_by(config.rates, config.width, config.max_frame),
    }
}

impl AccessPoint {
    pub fn new(config: Config, mut secrets: Secrets, now: Instant) -> Self {
        let admission = Admission::new(&mut secrets);
        let me = Identity {
            id: NodeId::AP,
            mac: config.mac,
            name: Name::new(config.name.as_bytes()),
            cell: admission.cell(),
        };
        let groups =
            GroupKeys::new(&GroupKey { epoch: 0, secret: secrets.draw() }, config.key.is_none());
        let clock = Clock::new(now, Stamp::default());
        let transport = Transport::new(
            now,
            me,
            &config,
            (params_of(&config, None), groups, 0),
            clock,
            &mut secrets,
        );
        let mut switch = Switch::new(config.mac);
        switch.configure(&config);
        Self {
            secrets,
            transport,
            admission,
            members: Members::new(),
            rekey: Rekey::default(),
            switch,
            pairs: Pairs::default(),
            planning: Planning::new(&config),
            claims: Claims::default(),
            scheduler: Scheduler::new(),
            beacon_at: now,
            planned_move: None,
            unchecked_packets: 0,
            config,
        }
    }

    pub fn transport(&self) -> &Transport {
        &self.transport
    }

    pub fn transport_mut(&mut self) -> &mut Transport {
        &mut self.transport
    }

    pub(super) fn params(&self) -> Params {
        params_of(&self.config, self.planning.target_rate_mbps())
    }

    pub fn reseed(&mut self, entropy: &[u8; 32]) {
        self.secrets.reseed(entropy);
    }

    pub fn has_stations(&self) -> bool {
        self.members.values().any(|member| member.is_confirmed())
    }

    pub fn clashes(&self, now: Instant) -> impl Iterator<Item = Clash> {
        self.admission.twins.clashing(now).map(Clash::StationAddress)
    }

    /// Ends every session that this list would not have admitted.
    pub fn revoke_all_but(&mut self, now: Instant, invited: &InvitedStations, output: &mut Output) {
        let key_of = |mac| invited.get(mac).map(|station| station.key);
        if self.config.invited.iter().any(|(mac, old)| key_of(mac) != Some(old.key)) {
            self.rekey.begin(now, &mut self.transport.groups, &mut self.secrets);
        }
        let unwelcome = self
            .members
            .iter()
            .filter(|(_, member)| member.session.identity != key_of(&member.mac));
        for id in unwelcome.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.transport.say_goodbye(now, id);
            self.remove(id, output);
        }
    }

    pub fn poll_enrolment(&mut self) -> Option<Enrolment> {
        self.admission.poll_enrolment()
    }

    pub fn configure(&mut self, config: Config) {
        self.admission.replace_tickets(&self.config.tickets, &config.tickets);
        self.switch.configure(&config);
        self.planning.set_policy(&config);
        self.transport.configure(config.usable_abilities());
        self.config = config;
    }

    pub fn announce_move(&mut self, now: Instant, frequency_mhz: u16, output: &mut Output) {
        self.planned_move =
            Some(Move { frequency_mhz, at: self.transport.pacer.clock.time(now + MOVE_NOTICE) });
        output.channel_move = Some((now + MOVE_NOTICE, frequency_mhz));
    }

    /// Makes the next frames say goodbye to all.
    pub fn leave(&mut self) {
        self.transport
            .endpoints
            .values_mut()
            .for_each(|end| end.post(Message::Goodbye(Goodbye), Urgency::Urgent));
        self.transport.leave();
    }

    pub(super) fn remove(&mut self, id: NodeId, output: &mut Output) {
        let Some(member) = self.members.remove(&id) else { return };
        if let Some(endpoint) = self.transport.endpoints.remove(&id) {
            let unsent = endpoint.close(&mut output.drops).len();
            output.drops.add(DropReason::SessionEnded, unsent as u64);
        }
        self.transport.forwarded_by.remove(&id);
        self.switch.detach(id);
        self.planning.remove(id);
        self.claims.remove(id);
        self.admission.note_departure(member.mac, member.session.join_stamp);
        if member.is_confirmed() {
            output.push_event(Event::Left { name: member.name.as_str().into(), mac: member.mac });
        }
    }

    /// Takes a packet from a station, or from the TAP as the access point's own id.
    pub fn switch(&mut self, now: Instant, ingress: NodeId, packet: Vec<u8>, output: &mut Output) {
        let egress = self.switch.route(now, ingress, &packet);
        self.forward(now, Routed { ingress, packet, egress }, output);
    }

    pub(super) fn forward(&mut self, now: Instant, routed: Routed, output: &mut Output) {
        let Routed { ingress, packet, egress } = routed;
        match egress {
            Err(reason) => output.drops.count(reason),
            Ok(Egress::Port(port)) => {
                self.watch_pair(now, ingress, port, &packet);
                self.send_to_port(now, port, packet, output);
            }
            Ok(Egress::Ports(ports)) => ports
                .into_iter()
                .for_each(|port| self.send_to_port(now, port, packet.clone(), output)),
            Ok(Egress::Multicast) => {
                let has_others = self.members.keys().any(|&id| id != ingress);
                if has_others {
                    let origin =
                        self.members.get(&ingress).map_or(self.config.mac, |member| member.mac);
                    self.transport.cast.push(now, origin, packet.clone(), &mut output.drops);
                }
                if ingress != NodeId::AP {
                    output.packets.push_back(packet);
                } else if !has_others {
                    output.drops.count(DropReason::NoRoute);
                }
            }
        }
    }

    fn watch_pair(&mut self, now: Instant, from: NodeId, to: NodeId, packet: &[u8]) {
        let Some((sender, receiver)) = self.members.get(&from).zip(self.members.get(&to)) else {
            return;
        };
        let [own, peers] = [from, to].map(|port| self.switch.own_addresses(port));
        if self.switch.may_talk_directly(from, to)
            && is_between(packet, (sender.mac, &own), (receiver.mac, &peers))
            && self.pairs.note_packet(now, from, to, || self.secrets.draw())
        {
            self.planning.hurry();
        }
    }

    fn send_to_port(&mut self, now: Instant, port: NodeId, packet: Vec<u8>, output: &mut Output) {
        let Some((member, endpoint)) =
            self.members.get_mut(&port).zip(self.transport.endpoints.get_mut(&port))
        else {
            return if port == NodeId::AP {
                output.packets.push_back(packet)
            } else {
                output.drops.count(DropReason::NoRoute)
            };
        };
        member.offered.add(now, (packet.len() - ETHERNET_HEADER_LEN) as u64);
        endpoint.push(now, packet);
        self.unchecked_packets += 1;
        if self.unchecked_packets > MAX_QUEUED_PACKETS / 64 {
            self.unchecked_packets = 0;
            for _ in MAX_QUEUED_PACKETS..self.transport.queued_packets() {
                self.transport
                    .endpoints
                    .values_mut()
                    .max_by_key(|end| end.queue().bytes())
                    .into_iter()
                    .for_each(|end| end.shed());
            }
        }
    }
}
