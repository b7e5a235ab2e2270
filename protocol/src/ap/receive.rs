//! Frames that reach the access point.

use super::access_point::AccessPoint;
use super::admission::Application;
use crate::drops::DropReason;
use crate::link::{Confirmation, Timebase};
use crate::model::{Ack, NodeId};
use crate::notices::BRIEF_SENDS;
use crate::output::Output;
use crate::path::{LinkEstimate, LinkQuality};
use crate::radio::{Received, is_standard};
use crate::rate::Rate;
use crate::session::FRESHNESS;
use crate::status::Event;
use crate::time::{Airtime, Instant, Span};
use crate::transport::{Arrival, Body};
use crate::wire::{
    Direction, LinkReports, Proof, Receipt, Record, SegmentHead, ShortStamp, Survey, Timing,
};

impl AccessPoint {
    pub fn handle_frame(
        &mut self,
        frame: &Received<'_>,
        repairs: bool,
        output: &mut Output,
    ) -> Result<(), DropReason> {
        let Received { now, header, airtime, .. } = *frame;
        self.transport.repairs = repairs;
        if header.cell != self.admission.cell() {
            return Err(DropReason::OtherCell);
        }
        let time = self.clock.time(now);
        if (time - header.stamp).abs() > FRESHNESS {
            return Err(DropReason::Replayed);
        }
        if header.sender == NodeId::ANY {
            // A join meant for a helper is answered through that helper, or the answer would not be heard.
            return match frame.first_record() {
                Some(Record::Join { station, handshake }) if header.receiver == NodeId::AP => self
                    .admit(now, &Application { station, via: NodeId::AP, handshake, time }, output),
                _ => Err(DropReason::NotForUs),
            };
        }
        self.transport.links.hear(frame)?;
        let timebase = self.transport.timebase();
        let member = self.hear_from(now, header.sender, output)?;
        let lateness = time - header.stamp - airtime;
        member.delay.observe(now, lateness);
        member.take_demand(now, header.demand, &timebase);
        if let Some(least) = member.delay.least() {
            self.scheduler.observe(now, header.sender, lateness - least, airtime);
        }
        let forced =
            self.transport.links.get(header.sender).and_then(|link| link.neighbour().forced_rate());
        self.note_forced_rate(now, header.sender, forced, output);
        if header.demand.airtime > Airtime::ZERO {
            self.beacons.want_by(now);
        }
        // A helper's repeat of a beacon holds our own old records. Taken for new, they would go round for ever.
        if matches!(frame.first_record(), Some(Record::Beacon(_))) {
            return Ok(());
        }
        for record in frame.records.clone() {
            let handled = record
                .map_err(|_| DropReason::Malformed)
                .and_then(|record| self.handle_record(frame, record, output));
            handled.unwrap_or_else(|reason| output.drops.count(reason));
        }
        Ok(())
    }

    /// A record may be the sender's own, or one that it passes on.
    fn handle_record(
        &mut self,
        frame: &Received<'_>,
        record: Record<'_>,
        output: &mut Output,
    ) -> Result<(), DropReason> {
        let now = frame.now;
        let sender = frame.header.sender;
        let timebase = self.transport.timebase();
        if let Some((head, body)) = Body::of(&record) {
            return self.handle_segment(frame, head, body, output);
        }
        match record {
            Record::Receipt(receipt) => {
                self.hear_from(now, receipt.holder, output)?;
                self.handle_receipt(now, receipt, output)?;
            }
            Record::DownAck { station, ack } => {
                self.hear_from(now, station, output)?;
                self.handle_receipt(now, self.as_receipt(frame, station, ack), output)?;
            }
            Record::Demand { station, demand } => {
                self.hear_from(now, station, output)?.take_demand(now, demand, &timebase);
                if demand.airtime > Airtime::ZERO {
                    self.beacons.want_by(now);
                }
            }
            Record::Request(request) => {
                self.hear_from(now, request.station, output)?.take_request(now, request);
                self.beacons.owe_answer(request.station);
                if request.airtime_us > 0 {
                    self.beacons.want_by(now);
                }
            }
            Record::Report(report) => {
                self.hear_from(now, report.station, output)?.reported.take_report(now, report);
                // Any member can forge a report, so an invited station proves its key with a segment.
                if self.admission.keyring.identity(report.station).is_none() {
                    self.note_generation(now, report.station, report.key_generation);
                }
                self.set_parent(report.station, report.parent);
                self.beacons.owe_answer(report.station);
            }
            Record::Links(links) => self.handle_links(now, &links, output)?,
            Record::Survey(survey) => self.handle_survey(now, &survey, output)?,
            // A helper speaks for a station's adapter only where we cannot hear it ourselves.
            Record::ForcedRate { station, rate }
                if self.planning.table.signal_dbm(station, NodeId::AP).is_none()
                    && self
                        .members
                        .get(&station)
                        .is_some_and(|member| member.reported.parent == sender) =>
            {
                self.note_forced_rate(now, station, rate.filter(|&rate| is_standard(rate)), output);
            }
            Record::Join { station, handshake } => {
                self.admit(
                    now,
                    &Application { station, via: sender, handshake, time: self.clock.time(now) },
                    output,
                )?;
            }
            Record::Leave { node } if self.admission.keyring.identity(node).is_some() => {
                return Err(DropReason::Unproven);
            }
            Record::Leave { node } => self.remove(node, output),
            Record::Goodbye { station, proof } => {
                let proofs = self.admission.keyring.proofs(station);
                proofs.ok_or(DropReason::UnknownStation)?.check_goodbye(now, proof)?;
                self.remove(station, output);
            }
            Record::Probe { test } => {
                self.transport.rate_tester.hear_probe(frame, test, self.config.rates)
            }
            Record::Tally(tally) => {
                self.transport.rate_tester.hear_tally(NodeId::AP, sender, &tally)
            }
            _ => {}
        }
        Ok(())
    }

    /// The receipt that a downlink's ACK in the form of release 1 stands for.
    fn as_receipt(&self, frame: &Received<'_>, station: NodeId, ack: Ack<'_>) -> Receipt {
        // It has no time of its own, and may have waited a round at a helper.
        let is_relayed = station != frame.header.sender;
        let waited = if is_relayed { self.transport.timebase().rounds(1.0) } else { Span::ZERO };
        let is_invited = self.admission.keyring.identity(station).is_some();
        let (bitmap, proof) = match ack.bitmap.split_last_chunk().filter(|_| is_invited) {
            Some((bitmap, proof)) => (bitmap, Some(Proof(*proof))),
            None => (ack.bitmap, None),
        };
        Receipt {
            holder: station,
            station,
            direction: Direction::Down,
            as_of: ShortStamp::of(frame.header.stamp - Timebase::UNTOLD_DELAY - waited),
            proof,
            gaps: Vec::new(),
            next: ack.next,
            bitmap: bitmap.to_vec(),
        }
    }

    /// A receipt may be for us, for a helper or for a station. Beacons repeat it for those, since
    /// a frame of its own would cost far more.
    fn handle_receipt(
        &mut self,
        now: Instant,
        receipt: Receipt,
        output: &mut Output,
    ) -> Result<(), DropReason> {
        let confirmation = Confirmation::of(
            &receipt,
            self.clock.local(receipt.as_of.expand(self.clock.time(now))),
        );
        let source = self
            .transport
            .outbound
            .sources
            .get(receipt.station)
            .ok_or(DropReason::UnknownStation)?;
        if confirmation.is_final()
            && let Some(proofs) = self.admission.keyring.proofs(receipt.station)
        {
            proofs.check_ack(now, confirmation.ack, source.outbox.position(), receipt.proof)?;
        }
        let is_for_others = match receipt.direction {
            Direction::Down => confirmation.is_final() && source.outbox.has_relayed(),
            _ => true,
        };
        let progress = self.transport.confirm(now, &confirmation, &mut output.drops);
        if let Some((member, is_progress)) = self.members.get_mut(&receipt.station).zip(progress) {
            member.session.downlink_watchdog.observe(now, is_progress);
        }
        if is_for_others {
            self.beacons.want_by(
                now + if receipt.direction == Direction::Up {
                    Timebase::ACK_DELAY
                } else {
                    Timebase::GAP_ACK_DELAY
                },
            );
            self.beacons.notices.post(&Record::Receipt(receipt), BRIEF_SENDS)?;
        }
        Ok(())
    }

    fn handle_links(
        &mut self,
        now: Instant,
        links: &LinkReports,
        output: &mut Output,
    ) -> Result<(), DropReason> {
        let member = self.hear_from(now, links.station, output)?;
        member.reported.channel_factor = links.channel_factor();
        let is_release_1 = !member.session.extended;
        let is_known = |peer| peer == NodeId::AP || self.members.contains_key(&peer);
        for link in links.links.iter().filter(|link| is_known(link.peer)) {
            let quality = LinkQuality {
                rate: link.rate.unwrap_or(self.config.rates.base()),
                goodput_mbps: link.goodput.0,
            };
            let estimate = LinkEstimate { quality, snr_db: link.snr.db().unwrap_or(0.0) };
            // Release 1 blames its link to a helper for every delay and loss beyond it. Where the
            // helper tells us its signal, such a figure is only a lower bound, or says that a path is dead.
            let is_bound = is_release_1
                && link.peer != NodeId::AP
                && !quality.is_dead()
                && self.planning.table.signal_dbm(links.station, link.peer).is_some();
            let known = self.planning.map().usable(links.station, link.peer);
            if !is_bound || known.is_none_or(|known| known.goodput_mbps <= quality.goodput_mbps) {
                self.planning.table.set_measured(now, links.station, link.peer, estimate);
            }
        }
        Ok(())
    }

    fn handle_survey(
        &mut self,
        now: Instant,
        survey: &Survey,
        output: &mut Output,
    ) -> Result<(), DropReason> {
        let reported = &mut self.hear_from(now, survey.station, output)?.reported;
        reported.relay_limit = f64::from(survey.relay_limit.min(100)) / 100.0;
        reported.host_delay = Some(Timing::span(survey.host_delay));
        reported.relayed_airtime = Some(Span::from_millis(survey.relayed_ms.into()));
        if let Some(link) = self.transport.links.get_mut(survey.station) {
            link.note_survey(survey, NodeId::AP);
        }
        let signals = survey.heard.iter().map(|heard| (heard.peer, heard.dbm()));
        self.planning.table.set_signals(survey.station, signals);
        Ok(())
    }

    fn note_forced_rate(
        &mut self,
        now: Instant,
        id: NodeId,
        rate: Option<Rate>,
        output: &mut Output,
    ) {
        if let Some(member) = self.members.get_mut(&id)
            && member.advice.set_forced_rate(now, id, rate, &mut self.beacons.notices)
            && let Some(rate) = rate
        {
            output.push_event(Event::RateIgnored {
                name: member.name.as_str().into(),
                mac: member.mac,
                actual_mbps: rate.mbps(),
            });
        }
    }

    /// A segment meant for a helper counts too, if we happen to hear it.
    fn handle_segment(
        &mut self,
        frame: &Received<'_>,
        head: SegmentHead,
        body: Body<'_>,
        output: &mut Output,
    ) -> Result<(), DropReason> {
        let now = frame.now;
        let sender = frame.header.sender;
        let station = head.station;
        if head.direction != Direction::Up {
            return Ok(());
        }
        let source = head.relayed.unwrap_or(frame.header.transmitter);
        self.members
            .get(&station)
            .filter(|member| member.mac == source)
            .ok_or(DropReason::UnknownStation)?;
        self.hear_from(now, station, output)?;
        let member = self.members.get_mut(&station).ok_or(DropReason::UnknownStation)?;
        let skips =
            self.transport.inbound.inbox_mut(station).is_some_and(|inbox| inbox.skips(head.seq));
        let mut packets = Vec::new();
        let arrival =
            self.transport
                .inbound
                .accept(now, head, body, &mut member.counters.drops, |packet| packets.push(packet));
        member.session.uplink_watchdog.observe(now, arrival.is_ok());
        let is_new = matches!(arrival, Ok(Arrival::Delivered { .. }));
        match arrival {
            Ok(Arrival::Delivered { is_repaired }) => {
                member.express.add(now, head.express.into());
                member.counters.repaired += u64::from(is_repaired);
                member.counters.own += u64::from(sender == station);
                member.counters.relayed_by += u64::from(sender != station);
                self.note_key(now, station, head.key_phase);
            }
            Ok(_) => {}
            Err(reason) => member.counters.drops.count(reason),
        }
        if let Some(helper) = self.members.get_mut(&sender).filter(|_| sender != station) {
            helper.counters.relayed += u64::from(is_new);
            helper.counters.relayed_bytes += body.len() as u64;
            helper.counters.duplicate_bytes +=
                if arrival == Err(DropReason::Duplicate) { body.len() as u64 } else { 0 };
        }
        let is_incomplete = skips || arrival == Ok(Arrival::Partial);
        let delay = Timebase::ack_delay(
            self.beacons.count_segment(station),
            self.config.window,
            is_incomplete,
        );
        self.beacons.want_by(now + delay);
        packets.into_iter().for_each(|packet| self.switch(now, station, packet, output));
        Ok(())
    }
}
