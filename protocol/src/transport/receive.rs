//! From a member's frame to packets, messages and segments for the next hop.

use super::plane::Transport;
use crate::access::{follow_lateness, hello_period};
use crate::drops::{DropReason, Drops};
use crate::link::{Neighbour, Parcel};
use crate::model::NodeId;
use crate::radio::Received;
use crate::session::FRESHNESS;
use crate::stream::ETHERNET_HEADER_LEN;
use crate::time::{Instant, Span};
use crate::wire::{Beacon, BlockAck, BlockMask, Class, Message, Move, Piece, Record};

/// What a frame has for the node's role.
#[derive(Debug)]
pub enum Arrival {
    Packet {
        from: NodeId,
        packet: Vec<u8>,
    },
    Message {
        from: NodeId,
        message: Message,
    },
    /// A segment of this peer has opened under the key of this phase.
    Opened {
        from: NodeId,
        key_phase: bool,
    },
    Beacon(Beacon),
    Move(Move),
    /// A neighbour's measure of our driver's delay.
    Delay {
        from: NodeId,
        delay: Span,
    },
}

impl Transport {
    pub fn handle_frame(
        &mut self,
        frame: &Received<'_>,
        drops: &mut Drops,
    ) -> Result<Vec<Arrival>, DropReason> {
        let Received { now, header, .. } = *frame;
        self.note_header(frame)?;
        let (mut arrivals, mut pieces) = (Vec::new(), None);
        for record in frame.records.clone() {
            match record.map_err(|_| DropReason::Malformed)? {
                Record::Piece(piece) => {
                    pieces = Some(pieces.unwrap_or(false) || piece.head.is_sparse);
                    if let Err(reason) = self.handle_piece(frame, &piece, &mut arrivals, drops) {
                        let endpoint = self.endpoints.get_mut(&piece.head.path.source());
                        endpoint
                            .filter(|_| self.me.id == NodeId::AP)
                            .map_or(&mut *drops, |end| &mut end.drops)
                            .count(reason);
                    }
                }
                Record::BlockAck(ack) if ack.peer == self.me.id => {
                    self.handle_ack(now, header.sender, &ack, &mut arrivals)
                }
                Record::Holding(holding) if holding.peer == self.me.id => {
                    self.links
                        .get_mut(header.sender)
                        .into_iter()
                        .for_each(|link| link.handle_holding(holding));
                }
                Record::Hello(hello) => {
                    let group = self.groups.of_phase(now, header.group_phase);
                    let name = group.and_then(|group| {
                        group.open_name(hello.sealed_name, header.sender, header.stamp)
                    });
                    let neighbour =
                        &mut self.links.open(header.sender, header.transmitter).neighbour;
                    neighbour.abilities = hello.abilities;
                    neighbour.hellos.note(now, hello_period(self.stations));
                    name.into_iter().for_each(|name| neighbour.name = name);
                }
                Record::Beacon(beacon) => arrivals.push(Arrival::Beacon(beacon)),
                Record::Move(planned) => arrivals.push(Arrival::Move(planned)),
                Record::Probe(probe) => self.rate_tester.hear_probe(frame, probe),
                Record::Tally(tally) => {
                    self.rate_tester.hear_tally(self.me.id, header.sender, &tally)
                }
                _ => {}
            }
        }
        if let Some((link, is_urgent)) =
            self.links.get_mut(header.sender).zip(pieces).filter(|_| header.receiver == self.me.id)
        {
            link.note_arrival(frame, is_urgent);
        }
        Ok(arrivals)
    }

    /// Refuses a replay, and measures how late the frame is.
    fn note_header(&mut self, frame: &Received<'_>) -> Result<(), DropReason> {
        let Received { now, header, airtime, .. } = *frame;
        if [NodeId::ANY, self.me.id].contains(&header.sender) {
            return Err(DropReason::UnknownStation);
        }
        let lateness = self.pacer.clock.unadvanced(now) - header.stamp - airtime + header.advance.0;
        if lateness.abs() > FRESHNESS {
            return Err(DropReason::Replayed);
        }
        let Neighbour { delay, usual_lateness, .. } = &mut self.links.hear(frame)?.neighbour;
        if header.leads {
            delay.add(now, lateness);
            follow_lateness(usual_lateness, lateness - delay.get().unwrap_or(lateness));
        }
        self.lateness.note_arrival(now);
        if let Some(least) = delay.get().filter(|_| {
            header.receiver == self.me.id
                && self.pacer.is_scheduled()
                && !header.is_prompt
                && now >= self.storm_until
        }) {
            self.lateness.add(lateness - least, airtime);
        }
        Ok(())
    }

    fn handle_ack(
        &mut self,
        now: Instant,
        from: NodeId,
        ack: &BlockAck,
        arrivals: &mut Vec<Arrival>,
    ) {
        self.links.handle_ack(now, from, ack);
        arrivals.push(Arrival::Delay { from, delay: ack.delay.0 });
    }

    fn handle_piece(
        &mut self,
        frame: &Received<'_>,
        piece: &Piece<'_>,
        arrivals: &mut Vec<Arrival>,
        drops: &mut Drops,
    ) -> Result<(), DropReason> {
        let (now, head, me) = (frame.now, piece.head, self.me.id);
        if head.class == Class::Broadcast {
            return self.handle_broadcast(frame, piece, arrivals, drops);
        }
        let (source, is_for_us) = (head.path.source(), frame.header.receiver == me);
        let is_known = match head.path.after(me) {
            _ if head.path.destination() == me => self
                .endpoints
                .get_mut(&source)
                .ok_or(DropReason::UnknownStation)?
                .is_duplicate(now, &head),
            Some(next) if is_for_us && source != me && self.may_relay => {
                self.relay.has(now, head.id(), next)
            }
            _ => return if is_for_us { Err(DropReason::NoRoute) } else { Ok(()) },
        };
        let assembled = match is_known {
            true => Err(BlockMask::all(piece.len)),
            false => self.assembly.add(now, piece, frame.is_intact, drops),
        };
        // Whoever would send these blocks to us next is told to leave them out.
        let teller = if is_for_us {
            (!frame.is_intact).then_some(frame.header.sender)
        } else {
            head.is_overheard.then_some(frame.header.receiver)
        };
        let held = assembled.as_ref().map_or_else(|&blocks| blocks, |_| BlockMask::all(piece.len));
        if let Some(link) =
            teller.filter(|_| !held.is_empty()).and_then(|peer| self.links.get_mut(peer))
        {
            link.note_holding(now, head.id(), held);
        }
        let is_relayed = frame.header.sender != source;
        if head.class == Class::Data && (is_for_us || assembled.is_ok()) {
            self.active_at = Some(now);
            let helpers =
                head.path.helpers().iter().filter(|_| is_relayed && head.path.destination() == me);
            for &helper in helpers {
                let (forwarded, bytes) = (
                    self.forwarded_by.entry(helper).or_default(),
                    piece.blocks.bytes(piece.len) as u64,
                );
                forwarded.segments += u64::from(assembled.is_ok());
                forwarded.bytes += bytes;
                forwarded.duplicate_bytes += if is_known { bytes } else { 0 };
            }
        }
        let Ok(assembled) = assembled else {
            return if is_known && is_for_us { Err(DropReason::Duplicate) } else { Ok(()) };
        };
        if head.path.destination() != me {
            return self.forward(frame, piece, assembled.bytes);
        }
        let endpoint = self.endpoints.get_mut(&source).ok_or(DropReason::UnknownStation)?;
        let (first, before) = (arrivals.len(), endpoint.sent.clone());
        let deliver = |packet: Vec<u8>| {
            self.tally.received.add(now, (packet.len() - ETHERNET_HEADER_LEN) as u64);
            arrivals.push(Arrival::Packet { from: source, packet });
        };
        let messages = endpoint.accept(now, &head, assembled.bytes, deliver).map_err(|reason| {
            if reason == DropReason::BadSegment && assembled.is_mended {
                DropReason::RepairFailed
            } else {
                reason
            }
        })?;
        if head.class == Class::Data {
            *if is_relayed {
                &mut endpoint.received.relayed
            } else {
                &mut endpoint.received.direct
            } += 1;
            endpoint.received.mended += u64::from(assembled.is_mended);
        }
        self.tally.sent.bytes.add(now, endpoint.sent.bytes.total() - before.bytes.total());
        self.tally.sent.direct += endpoint.sent.direct - before.direct;
        self.tally.sent.relayed += endpoint.sent.relayed - before.relayed;
        arrivals.insert(first, Arrival::Opened { from: source, key_phase: head.key_phase });
        for message in messages {
            match message {
                Message::BlockAck(ack) => self.handle_ack(now, source, &ack, arrivals),
                message => arrivals.push(Arrival::Message { from: source, message }),
            }
        }
        Ok(())
    }

    fn forward(
        &mut self,
        frame: &Received<'_>,
        piece: &Piece<'_>,
        bytes: Vec<u8>,
    ) -> Result<(), DropReason> {
        let (now, head) = (frame.now, piece.head);
        let next = head.path.after(self.me.id).ok_or(DropReason::NoRoute)?;
        let link = self.links.get_mut(next).ok_or(DropReason::NoRoute)?;
        let bytes = self.relay.take(now, self.pacer.superframe(), head.id(), next, bytes)?;
        if head.class == Class::Data {
            self.tally.forwarded.segments += 1;
            *self.forwarded_for.entry(head.path.source()).or_default() += 1;
        }
        let parcel =
            Parcel::new(now, head, Some(piece.relayed.unwrap_or(frame.header.transmitter)), bytes);
        // By then the destination has had a grant in which to say what it lacks.
        let overheard_by = head.is_overheard.then(|| now + self.pacer.superframe());
        let time = link.time_for(parcel.len() as f64);
        match overheard_by
            .max((head.class == Class::Data).then(|| self.relay.turn(now, time)).flatten())
        {
            Some(until) => link.queue.hold(until, parcel),
            None => link.queue.push(parcel),
        }
        Ok(())
    }

    fn handle_broadcast(
        &mut self,
        frame: &Received<'_>,
        piece: &Piece<'_>,
        arrivals: &mut Vec<Arrival>,
        drops: &mut Drops,
    ) -> Result<(), DropReason> {
        if self.me.id == NodeId::AP || !self.cast.is_new(&piece.head) {
            return Ok(());
        }
        let Ok(assembled) = self.assembly.add(frame.now, piece, frame.is_intact, drops) else {
            return Ok(());
        };
        let group =
            self.groups.of_phase(frame.now, piece.head.key_phase).ok_or(DropReason::BadSegment)?;
        let (packet, origin) =
            self.cast.accept(frame.now, piece.head, assembled.bytes, &group.broadcasts)?;
        self.active_at = self.cast.rate.map(|_| frame.now).or(self.active_at);
        arrivals.extend(
            (origin != self.me.mac).then_some(Arrival::Packet { from: NodeId::AP, packet }),
        );
        Ok(())
    }
}
