//! What the access point does with a frame: joins, messages and packets.

use super::access_point::AccessPoint;
use super::admission::{Accepted, Outcome};
use super::guidance::Guidance;
use super::member::{Member, Session};
use crate::drops::DropReason;
use crate::link::Link;
use crate::model::NodeId;
use crate::name::Name;
use crate::output::Output;
use crate::radio::{Heard, Received};
use crate::session::{Keying, SessionKeys, Welcome};
use crate::status::Event;
use crate::stream::FlowQueue;
use crate::time::{Instant, Span};
use crate::transport::{Arrival, Endpoint, Urgency};
use crate::wire::{Direction, Handshake, Message, Pairing, Record, Report};

/// A station that has been sent nothing for this long gets an answer to its report, as a sign that it is heard.
const ANSWER_AFTER: Span = Span::from_millis(1500);

impl AccessPoint {
    pub fn handle_frame(
        &mut self,
        heard: &Heard<'_>,
        output: &mut Output,
    ) -> Result<(), DropReason> {
        match heard {
            _ if heard.frame().header.cell != self.admission.cell() => Err(DropReason::OtherCell),
            Heard::Member(frame) => self.handle_member(frame, output),
            Heard::Public(frame) => match frame.records.clone().next() {
                Some(Ok(Record::Join(join))) if frame.header.receiver == NodeId::AP => {
                    self.handle_join(frame.now, NodeId::AP, &join, output)
                }
                _ => Err(DropReason::NotForUs),
            },
            Heard::Offer(..) => Err(DropReason::BadTag),
        }
    }

    fn handle_member(
        &mut self,
        frame: &Received<'_>,
        output: &mut Output,
    ) -> Result<(), DropReason> {
        let (now, sender) = (frame.now, frame.header.sender);
        self.members
            .get(&sender)
            .filter(|member| member.mac == frame.header.transmitter)
            .ok_or(DropReason::UnknownStation)?;
        for arrival in self.transport.handle_frame(frame, &mut output.drops)? {
            match arrival {
                Arrival::Opened { from, key_phase } => {
                    self.note_alive(now, from, key_phase, output)
                }
                Arrival::Packet { from, packet } => self.switch(now, from, packet, output),
                Arrival::Message { from, message } => {
                    self.handle_message(now, from, message, output)
                }
                Arrival::Beacon(_) | Arrival::Move(_) | Arrival::Delay { .. } => {}
            }
        }
        Ok(())
    }

    /// A station has used a key of this phase. A new session replaces its old one only now.
    fn note_alive(&mut self, now: Instant, id: NodeId, key_phase: bool, output: &mut Output) {
        let Some((member, endpoint)) =
            self.members.get_mut(&id).zip(self.transport.endpoints.get_mut(&id))
        else {
            return;
        };
        member.last_heard = now;
        if let Some(key) = member.session.keying.commit(key_phase) {
            endpoint.seal_with(key);
            member.session.keyed_at = now;
        }
        if std::mem::replace(&mut member.session.is_confirmed, true) {
            return;
        }
        let (name, mac) = (member.name.as_str().into(), member.mac);
        let replaced =
            self.members.iter().filter(|&(&other, member)| other != id && member.mac == mac);
        for (other, association) in
            replaced.map(|(&other, member)| (other, member.session.association)).collect::<Vec<_>>()
        {
            self.admission.twins.note_replaced(association);
            self.remove(other, output);
        }
        self.switch.attach(id, mac);
        self.planning.hurry();
        output.push_event(Event::Joined { name, mac });
    }

    fn handle_message(
        &mut self,
        now: Instant,
        from: NodeId,
        message: Message,
        output: &mut Output,
    ) {
        let Some(member) = self.members.get_mut(&from) else { return };
        match message {
            Message::Request(request) if member.note_request(now, request) => {
                member.guidance.confirm(now, request.version);
                if request.is_backlogged
                    && member.note_backlog(now, Direction::Up, self.planning.superframe())
                {
                    self.planning.hurry();
                }
            }
            Message::Report(report) => self.handle_report(now, from, report, output),
            Message::Join(join) => self
                .handle_join(now, from, &join, output)
                .unwrap_or_else(|reason| output.drops.count(reason)),
            Message::PeerLoad(load) if !self.pairs.note_load(now, from, load) => {
                self.transport.post(
                    from,
                    Message::Pairing(Pairing::ended(load.peer, load.number)),
                    Urgency::From(now),
                );
            }
            Message::Goodbye(_) => self.remove(from, output),
            _ => {}
        }
    }

    fn handle_report(&mut self, now: Instant, from: NodeId, report: Report, output: &mut Output) {
        let Some((member, endpoint)) =
            self.members.get_mut(&from).zip(self.transport.endpoints.get_mut(&from))
        else {
            return;
        };
        if let Some(rate) = report
            .forced
            .filter(|_| member.report.as_ref().is_none_or(|old| old.forced != report.forced))
        {
            output.push_event(Event::RateIgnored {
                name: member.name.as_str().into(),
                mac: member.mac,
                actual_mbps: rate.mbps(),
            });
        }
        if endpoint.last_sent().is_none_or(|sent| now - sent > ANSWER_AFTER) {
            endpoint.post(
                Message::Assignment(member.guidance.assignment().clone()),
                Urgency::From(now),
            );
        }
        if member.report.is_none() || report.links.0.iter().any(|link| link.goodput.0 == 0.0) {
            self.planning.hurry();
        }
        self.transport.links.open(from, member.mac).neighbour.abilities = report.abilities;
        self.planning.table.note_report(now, from, &report);
        member.report = Some(report);
    }

    fn handle_join(
        &mut self,
        now: Instant,
        via: NodeId,
        join: &Handshake,
        output: &mut Output,
    ) -> Result<(), DropReason> {
        let time = self.transport.pacer.clock.time(now);
        let accepted = self.admission.admit(
            now,
            time,
            join,
            &self.config,
            &self.members,
            &mut self.secrets,
        )?;
        let Accepted { id, association, key_generation, .. } = accepted;
        let is_sound =
            matches!(accepted.outcome, Outcome::Resumed { .. }) && !accepted.request.is_adrift;
        if let Outcome::New { displaced: Some(displaced) } = accepted.outcome {
            self.remove(displaced, output);
        }
        if !is_sound {
            let ways = self.planning.ways_through(id, via).ok_or(DropReason::TooManyHops)?;
            self.planning.note_join(now, id, via, ways);
        }
        let planned = self.planning.assignment(id).ok_or(DropReason::NoRoute)?;
        let mut guidance = Guidance::new(planned.clone());
        if let Some(member) = self.members.get_mut(&id) {
            member.guidance.update(now, planned);
            guidance = Guidance::new(member.guidance.assignment().clone());
        }
        let welcome = Welcome {
            id,
            association,
            key_generation,
            group_key: self.transport.groups.current().key(),
            broadcast_position: self.transport.cast.position(),
            params: self.params(),
            mac: self.config.mac,
            name: Name::new(self.config.name.as_bytes()),
            own_name: accepted.request.name.clone(),
            assignment: guidance.assignment().clone(),
        };
        let Accepted { responder, request, outcome, identity, .. } = accepted;
        let (noise, SessionKeys { up, down }) =
            responder.answer(&welcome).ok_or(DropReason::BadHandshake)?;
        let routes = self.planning.routes(NodeId::AP, id).ok_or(DropReason::NoRoute)?;
        if let Outcome::Resumed { key_generation } = outcome {
            self.note_alive(now, id, key_generation & 1 == 1, output);
            let (member, endpoint) = self
                .members
                .get_mut(&id)
                .zip(self.transport.endpoints.get_mut(&id))
                .ok_or(DropReason::UnknownStation)?;
            member.session.keying.offer(down);
            member.session.join_stamp = request.stamp;
            endpoint.open_with(up);
            endpoint.set_routes(routes);
        } else {
            let keying = Keying::Settled { generation: 0 };
            let session = Session {
                association,
                keying,
                keyed_at: now,
                join_stamp: request.stamp,
                identity,
                is_confirmed: false,
            };
            self.members
                .insert(id, Member::new(now, join.station, request.name, session, guidance));
            let queue = FlowQueue::new(u64::from_le_bytes(self.secrets.draw()));
            self.transport
                .endpoints
                .insert(id, Endpoint::new(queue, routes, down, up, self.config.window));
        }
        self.transport.links.open(id, join.station).neighbour.abilities =
            request.abilities.within(welcome.params.ceiling);
        self.transport
            .links
            .get_mut(if via == NodeId::AP { id } else { via })
            .into_iter()
            .for_each(Link::revive);
        let answer = Handshake { station: join.station, noise };
        match via {
            NodeId::AP => self.transport.pass_welcome(now, answer),
            helper => self.transport.post(helper, Message::Welcome(answer), Urgency::Urgent),
        }
        Ok(())
    }
}
