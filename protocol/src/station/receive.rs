//! Frames that reach a station that has joined.

use pnet_base::MacAddr;
use pnet_packet::ethernet::EthernetPacket;

use super::membership::Membership;
use crate::config::Config;
use crate::drops::DropReason;
use crate::link::{Confirmation, Segment, Timebase};
use crate::model::NodeId;
use crate::name::Name;
use crate::output::Output;
use crate::radio::Received;
use crate::session::FRESHNESS;
use crate::time::Span;
use crate::transport::{Arrival, Body, Transport};
use crate::wire::{Direction, Record, SegmentHead};

impl Membership {
    pub fn handle_frame(
        &mut self,
        frame: &Received<'_>,
        config: &Config,
        output: &mut Output,
    ) -> Result<(), DropReason> {
        let Received { now, header, .. } = *frame;
        if header.cell != self.cell.id {
            return Err(DropReason::OtherCell);
        }
        if (self.cell.clock().time(now) - header.stamp).abs() > FRESHNESS {
            return Err(DropReason::Replayed);
        }
        if header.sender == NodeId::ANY {
            let is_ours_to_pass = header.receiver == self.session.id && self.relay_limit > 0.0;
            return if is_ours_to_pass {
                self.helper.pass_join(frame, self.cell.joined_stamp())
            } else {
                Err(DropReason::NotForUs)
            };
        }
        self.hear(frame, output)?;
        if let Some(Record::Beacon(beacon)) = frame.first_record() {
            self.handle_beacon(frame, &beacon, config, output);
            return Ok(());
        }
        if header.sender == NodeId::AP {
            self.cell.hear(frame);
        }
        let goes_down = frame
            .records
            .clone()
            .flatten()
            .filter_map(|record| Body::of(&record))
            .any(|(head, _)| head.direction != Direction::Up);
        let goes_up = header.receiver == self.session.id && header.sender != NodeId::AP;
        let mut has_request = false;
        for record in frame.records.clone() {
            let handled = record.map_err(|_| DropReason::Malformed).and_then(|record| {
                has_request |= matches!(record, Record::Request(_));
                if goes_up {
                    self.pass_up(frame, &record)?;
                }
                self.handle_record(frame, &record, config, output)
            });
            handled.unwrap_or_else(|reason| output.drops.count(reason));
        }
        self.transport.confirm_nothing_else(frame, self.cell.clock());
        let needs_demand = !header.extended || !has_request && header.demand.airtime == Span::ZERO;
        if goes_up && !goes_down && needs_demand {
            self.helper.pass_demand(header.sender, header.demand)
        } else {
            Ok(())
        }
    }

    /// Notes the sender, unless the frame is a replay.
    fn hear(&mut self, frame: &Received<'_>, output: &mut Output) -> Result<(), DropReason> {
        let sender = frame.header.sender;
        let mac = frame.header.transmitter;
        if sender == self.session.id {
            return Err(DropReason::UnknownStation);
        }
        if sender != NodeId::AP
            && self.transport.links.get(sender).is_none_or(|link| link.neighbour().mac != mac)
        {
            // A station that has restarted has a new id. The old link still refuses its replays.
            let old =
                self.transport.links.iter_mut().filter(|(_, link)| link.neighbour().mac == mac);
            old.for_each(|(_, link)| link.neighbour_mut().helps = false);
            self.transport.close_link(sender, &mut output.drops);
            self.transport.links.open(sender, mac, self.cell.joined_stamp());
        }
        self.transport.links.hear(frame)
    }

    /// Takes on the control records that another station has addressed to us for the access point.
    fn pass_up(&mut self, frame: &Received<'_>, record: &Record<'_>) -> Result<(), DropReason> {
        let sender = frame.header.sender;
        match record {
            // A helper's receipt for our own uplink has arrived.
            Record::Receipt(receipt)
                if (receipt.station, receipt.direction) == (self.session.id, Direction::Up) =>
            {
                Ok(())
            }
            Record::Report(_) => {
                let rate = self
                    .transport
                    .links
                    .get(sender)
                    .and_then(|link| link.neighbour().forced_rate());
                self.helper
                    .pass_up(record)
                    .and(self.helper.pass_up(&Record::ForcedRate { station: sender, rate }))
            }
            Record::Links(_)
            | Record::Survey(_)
            | Record::Request(_)
            | Record::Receipt(_)
            | Record::DownAck { .. }
            | Record::Goodbye { .. }
            | Record::Leave { .. } => self.helper.pass_up(record),
            _ => Ok(()),
        }
    }

    fn handle_record(
        &mut self,
        frame: &Received<'_>,
        record: &Record<'_>,
        config: &Config,
        output: &mut Output,
    ) -> Result<(), DropReason> {
        let Received { now, header, .. } = *frame;
        let me = self.session.id;
        let from_ap = header.sender == NodeId::AP;
        if let Some((head, body)) = Body::of(record) {
            return self.handle_segment(frame, head, body, config, output);
        }
        match *record {
            Record::Welcome { station, handshake } if from_ap && header.receiver == me => {
                return self.helper.pass_welcome(now, station, handshake);
            }
            Record::Leave { node: NodeId::AP } if from_ap && self.session.proofs.is_none() => {
                self.cell.note_goodbye()
            }
            Record::Report(report) => {
                self.helper.note_parent(now, header.sender, report.parent == me)
            }
            Record::DownAck { station, ack } if station == header.sender => {
                let as_of = self.cell.clock().local(header.stamp) - Timebase::UNTOLD_DELAY;
                self.confirm(
                    now,
                    &Confirmation {
                        holder: station,
                        station,
                        direction: Direction::Down,
                        as_of,
                        ack,
                        gaps: &[],
                    },
                    None,
                    output,
                );
            }
            Record::Name(name) => {
                if let Some(link) = self.transport.links.get_mut(header.sender) {
                    link.neighbour_mut().name = Name::new(name);
                }
            }
            Record::Survey(ref survey) => {
                if let Some(link) = self.transport.links.get_mut(survey.station) {
                    link.note_survey(survey, me);
                }
            }
            Record::Probe { test } if from_ap || self.helper.is_parent_of(header.sender) => {
                self.transport.rate_tester.hear_probe(frame, test, self.cell.params().rates);
            }
            Record::Tally(ref tally) => {
                self.transport.rate_tester.hear_tally(me, header.sender, tally)
            }
            _ if from_ap => {
                self.helper.keep(record, false);
                self.handle_notice(frame, record, output);
            }
            Record::Receipt(_) => self.handle_notice(frame, record, output),
            _ => {}
        }
        Ok(())
    }

    fn handle_segment(
        &mut self,
        frame: &Received<'_>,
        head: SegmentHead,
        body: Body<'_>,
        config: &Config,
        output: &mut Output,
    ) -> Result<(), DropReason> {
        let Received { now, header, .. } = *frame;
        let me = self.session.id;
        let is_for_us = header.receiver == self.session.id;
        let next_hop = match (head.direction, body) {
            (Direction::Broadcast, Body::Whole(sealed)) => {
                return self.handle_broadcast(frame, head, sealed, config.mac, output);
            }
            (Direction::Down, _) if head.station == me => None,
            (Direction::Down, _) if is_for_us && header.sender == NodeId::AP => Some(head.station),
            (Direction::Up, _) if is_for_us && head.station == header.sender => Some(NodeId::AP),
            _ => return Ok(()),
        };
        let relayed_share = self.transport.outbound.relayed().airtime.per_micro(now);
        if next_hop.is_some() && relayed_share >= self.relay_limit {
            return Err(DropReason::RelayFull);
        }
        if next_hop.is_some() || header.sender != NodeId::AP {
            self.last_relaying = now;
        }
        let skips = next_hop.is_none()
            && self.transport.inbound.inbox_mut(me).is_some_and(|inbox| inbox.skips(head.seq));
        let Output { packets, drops, .. } = output;
        let arrival = self
            .transport
            .inbound
            .accept(now, head, body, drops, |packet| packets.push_back(packet));
        // Only a sender that knows receipts waits for a helper's.
        if next_hop.is_none() || header.extended {
            self.feedback.note_segment(
                now,
                self.cell.params().window,
                skips || arrival == Ok(Arrival::Partial),
            );
        }
        if next_hop.is_none() {
            self.session.downlink_watchdog.observe(now, arrival.is_ok());
            self.session.has_downlink |= arrival.is_ok();
        }
        match (arrival?, next_hop) {
            (Arrival::Forward(sealed), Some(via)) => self.forward(frame, head, sealed, via),
            _ => Ok(()),
        }
    }

    fn forward(
        &mut self,
        frame: &Received<'_>,
        head: SegmentHead,
        sealed: Vec<u8>,
        via: NodeId,
    ) -> Result<(), DropReason> {
        let Received { now, header, .. } = *frame;
        let Transport { links, outbound, inbound, .. } = &mut self.transport;
        let station = links.get(head.station).ok_or(DropReason::UnknownStation)?.neighbour().mac;
        let fits = |relayed| {
            SegmentHead::record_overhead(relayed) + sealed.len() <= links.phy().max_records()
        };
        // A release 1 access point leaves no room for the address, which only the uplink needs.
        if !fits(head.direction == Direction::Up) {
            return Err(DropReason::Malformed);
        }
        let head = SegmentHead { relayed: fits(true).then_some(station), ..head };
        let segment = Segment { head, sealed: sealed.into() };
        let held_until =
            header.hold.then(|| now + outbound.timebase().rounds(Timebase::CONFIRMATION));
        let queued = outbound.enqueue(now, via, segment, held_until, links);
        if header.extended && queued != Err(DropReason::RelayFull) {
            inbound.note_custody(now, head);
        }
        queued
    }

    fn handle_broadcast(
        &mut self,
        frame: &Received<'_>,
        head: SegmentHead,
        sealed: &[u8],
        mac: MacAddr,
        output: &mut Output,
    ) -> Result<(), DropReason> {
        let Output { packets, drops, .. } = output;
        // What we sent in an earlier session comes back under the id that we had then.
        let is_ours = |packet: &[u8]| {
            head.station == self.session.id
                || EthernetPacket::new(packet).is_some_and(|frame| frame.get_source() == mac)
        };
        // A packet for us is flooded only before we join, so the downlink may have overtaken it.
        let mut overtaken = 0;
        let accepted = self.broadcast.accept(head.seq, sealed, drops, |packet| {
            if self.session.has_downlink && packet.starts_with(&mac.octets()) {
                overtaken += 1;
            } else if !is_ours(&packet) {
                packets.push_back(packet);
            }
        });
        drops.add(DropReason::NoRoute, overtaken);
        let fits = SegmentHead::record_overhead(false) + sealed.len()
            <= self.transport.links.phy().max_records();
        if frame.header.sender == NodeId::AP
            && fits
            && self.helper.dependents().any(|dependent| dependent != head.station)
        {
            self.helper.pass_broadcast(Segment {
                head: SegmentHead { relayed: None, ..head },
                sealed: sealed.into(),
            })?;
        }
        accepted
    }
}
