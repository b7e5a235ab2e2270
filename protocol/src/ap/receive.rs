//! Frames that reach the access point.

use super::AccessPoint;
use super::member::{Member, REPEATS};
use crate::drops::DropReason;
use crate::host::{Host, Received};
use crate::model::{Ack, NodeId};
use crate::rate::Rate;
use crate::status::Event;
use crate::stream::{Mended, Review};
use crate::time::{Airtime, Instant, Span};
use crate::timing::{ACK_DELAY, FRESHNESS, GAP_ACK_DELAY};
use crate::wire::{Blocks, Demand, Direction, Record, SegmentHead, Stamp};

enum Body<'a> {
    Whole(&'a [u8]),
    Blocks(Blocks<'a>),
}

impl AccessPoint {
    pub fn handle_frame(
        &mut self,
        host: &mut Host,
        frame: &Received<'_>,
    ) -> Result<(), DropReason> {
        let Received { now, header, info, .. } = *frame;
        if header.cell != self.cell {
            return Err(DropReason::OtherCell);
        }
        let age = Self::time(host, now) - header.stamp;
        if age.abs() > FRESHNESS {
            return Err(DropReason::Replayed);
        }
        if header.sender == NodeId::ANY {
            // A join meant for a helper is answered through that helper, or the answer would not be heard.
            return match frame.records.clone().next() {
                Some(Ok(Record::Join { station, handshake })) if header.receiver == NodeId::AP => {
                    self.handle_join(host, now, station, NodeId::AP, handshake)
                }
                _ => Err(DropReason::NotForUs),
            };
        }
        let member =
            self.members.get_mut(&header.sender).filter(|member| member.mac == header.transmitter);
        let member = member.ok_or(DropReason::UnknownStation)?;
        if header.stamp <= member.last_stamp {
            return Err(DropReason::Replayed);
        }
        member.last_stamp = header.stamp;
        host.links.hear(member.id, info.signal_dbm);
        self.scheduler.observe(
            &mut member.delay,
            now,
            age - frame.airtime,
            frame.airtime,
            member.has_turns,
        );
        member.rate_check.observe(header.rate, info.rate);
        if !member.is_out_of_range() {
            Self::set_forced_rate(host, member, member.rate_check.forced());
        }
        self.handle_demand(host, now, header.sender, header.demand)?;
        for record in frame.records.clone() {
            let handled = record
                .map_err(|_| DropReason::Malformed)
                .and_then(|record| self.handle_record(host, frame, record));
            if let Err(reason) = handled {
                host.drops.count(reason);
            }
        }
        Ok(())
    }

    /// A record may be the sender's own, or one that it passes on.
    fn handle_record(
        &mut self,
        host: &mut Host,
        frame: &Received<'_>,
        record: Record<'_>,
    ) -> Result<(), DropReason> {
        let (now, sender) = (frame.now, frame.header.sender);
        match record {
            Record::Segment { head, sealed } => {
                self.handle_segment(host, frame, head, Body::Whole(sealed))?
            }
            Record::Blocks(blocks) => {
                self.handle_segment(host, frame, blocks.head, Body::Blocks(blocks))?
            }
            Record::DownAck { station, ack } => {
                let as_of = (station == sender)
                    .then(|| host.started + (frame.header.stamp - Stamp::default()));
                self.news_of(host, now, station)?.handle_ack(host, now, ack, as_of);
            }
            Record::Demand { station, demand } => self.handle_demand(host, now, station, demand)?,
            Record::Report(report) => {
                let member = self.news_of(host, now, report.station)?;
                member.uses_key(report.key_generation);
                (member.report, member.parent, member.acks_owed) =
                    (Some(report), report.parent, REPEATS);
            }
            Record::Links(links) => {
                let station = links.station;
                self.news_of(host, now, station)?.links = Some(links);
            }
            Record::ForcedRate { station, rate } => {
                let member = self.news_of(host, now, station)?;
                if member.is_out_of_range() {
                    Self::set_forced_rate(host, member, rate);
                }
            }
            Record::Join { station, handshake } => {
                self.handle_join(host, now, station, sender, handshake)?
            }
            Record::Leave { node } => self.remove(host, node),
            Record::Probe { test } => host.hear_probe(frame, test),
            Record::Tally(tally) => host.rate_tester.hear_tally(NodeId::AP, &tally),
            _ => {}
        }
        Ok(())
    }

    fn news_of(
        &mut self,
        host: &mut Host,
        now: Instant,
        station: NodeId,
    ) -> Result<&mut Member, DropReason> {
        let member = self.members.get_mut(&station).ok_or(DropReason::UnknownStation)?;
        member.last_news = now;
        if !std::mem::replace(&mut member.confirmed, true) {
            host.emit_event(Event::Joined { name: member.name.as_str().into(), mac: member.mac });
        }
        Ok(member)
    }

    fn handle_demand(
        &mut self,
        host: &mut Host,
        now: Instant,
        station: NodeId,
        demand: Demand,
    ) -> Result<(), DropReason> {
        self.news_of(host, now, station)?.set_demand(now, demand);
        self.scheduler.note_sender(station, now);
        if demand.airtime > Airtime::ZERO {
            self.beacons.wanted(now);
        }
        Ok(())
    }

    fn set_forced_rate(host: &mut Host, member: &mut Member, forced: Option<Rate>) {
        if forced != member.forced_rate {
            (member.forced_rate, member.forced_rate_owed) = (forced, REPEATS);
            if let Some(rate) = forced {
                let name = member.name.as_str().into();
                host.emit_event(Event::RateIgnored {
                    name,
                    mac: member.mac,
                    actual_mbps: rate.mbps(),
                });
            }
        }
    }

    fn handle_segment(
        &mut self,
        host: &mut Host,
        frame: &Received<'_>,
        head: SegmentHead,
        body: Body<'_>,
    ) -> Result<(), DropReason> {
        let (now, sender) = (frame.now, frame.header.sender);
        if head.direction != Direction::Up {
            return Err(DropReason::NotForUs);
        }
        let source = head.relayed.unwrap_or(frame.header.transmitter);
        let member = self.members.get_mut(&head.station).filter(|member| member.mac == source);
        let member = member.ok_or(DropReason::UnknownStation)?;
        (member.last_news, member.acks_owed) = (now, REPEATS);
        member.unacknowledged += 1;
        let window_fills = 4 * member.unacknowledged >= usize::from(host.config.window);
        let skips = member.inbox.skips(head.seq);
        let len = match &body {
            Body::Whole(sealed) => sealed.len(),
            Body::Blocks(blocks) => {
                blocks.segment_len.min(blocks.mask.count() * crate::wire::BLOCK_LEN)
            }
        };
        let taken = member.take_segment(now, head, body, |packet| self.arrived.push_back(packet));
        let delay = if skips || taken == Ok(false) { GAP_ACK_DELAY } else { ACK_DELAY };
        self.beacons.wanted(now + if window_fills { Span::ZERO } else { delay });
        let relayed = sender != head.station;
        match taken {
            Ok(true) if relayed => member.counters.relayed_by += 1,
            Ok(true) => member.counters.own += 1,
            Ok(false) => {}
            Err(reason) => member.drops.count(reason),
        }
        if let Some(helper) = self.members.get_mut(&sender).filter(|_| relayed) {
            helper.counters.relayed += u64::from(taken == Ok(true));
            helper.counters.relayed_bytes += len as u64;
            helper.counters.duplicate_bytes +=
                if taken == Err(DropReason::Duplicate) { len as u64 } else { 0 };
        }
        while let Some(packet) = self.arrived.pop_front() {
            self.switch(host, now, head.station, packet);
        }
        Ok(())
    }
}

impl Member {
    /// Returns whether the segment is now whole.
    fn take_segment(
        &mut self,
        now: Instant,
        head: SegmentHead,
        body: Body<'_>,
        deliver: impl FnMut(Vec<u8>),
    ) -> Result<bool, DropReason> {
        self.inbox.wants(head.seq)?;
        let (sealed, from_parts) = match &body {
            Body::Whole(sealed) => {
                self.copies.forget(head.seq);
                (sealed.to_vec(), false)
            }
            Body::Blocks(blocks) => match self.copies.add(blocks, now) {
                Mended::Whole { sealed, from_parts } => (sealed, from_parts),
                Mended::Partly => return Ok(false),
            },
        };
        let len = sealed.len();
        match self.inbox.accept(head, sealed, &mut self.drops, deliver) {
            Err(_) if matches!(body, Body::Blocks(_)) => {
                self.copies.throw_away(head.seq, now);
                Err(DropReason::RepairFailed)
            }
            accepted => {
                accepted?;
                self.fulfilment.add(len);
                self.counters.repaired += u64::from(from_parts);
                if head.key_phase != (self.key_generation & 1 == 1) {
                    self.uses_key(self.key_generation.wrapping_add(1));
                }
                Ok(true)
            }
        }
    }

    fn handle_ack(&mut self, host: &mut Host, now: Instant, ack: Ack<'_>, as_of: Option<Instant>) {
        self.outbox.handle_ack(ack, |carried| {
            self.loss.confirmed(&carried, now, as_of, &mut host.links);
            self.downlink.add(now, carried.data_len() as u64);
        });
        // An ACK that came through a helper has no time of its own, but its order still tells.
        self.review(
            host,
            Review { now, acked_as_of: Some(as_of.unwrap_or(now)), period: host.pacer.period() },
        );
    }

    pub(super) fn review(&mut self, host: &mut Host, review: Review) {
        self.loss.begin_review();
        self.outbox.review(review, &mut self.loss, &mut host.links);
    }
}
