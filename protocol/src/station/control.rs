//! The control records that a station sends: its receipts, its request for turns, and its hello.

use super::membership::Membership;
use super::report::{heard, link_reports};
use crate::config::Config;
use crate::meter::Meter;
use crate::model::NodeId;
use crate::name::Name;
use crate::radio::Outgoing;
use crate::schedule::Need;
use crate::time::{Airtime, Instant, Span};
use crate::wire::{
    Audience, Direction, LinkReports, Record, Report, Request, ShortStamp, Survey, Timing,
};

impl Membership {
    /// What has not come by now, less our driver's delay, was lost.
    pub(super) fn receipt_time(&self, now: Instant) -> ShortStamp {
        ShortStamp::of(self.cell.clock().time(now) - self.transport.timebase().receive_delay)
    }

    /// Returns false if one is owed and does not fit.
    pub(super) fn emit_receipt(
        &mut self,
        now: Instant,
        station: NodeId,
        direction: Direction,
        limit: usize,
        records: &mut Vec<u8>,
    ) -> bool {
        let timebase = self.transport.timebase();
        let as_of = self.receipt_time(now);
        let sender = if direction == Direction::Up { station } else { NodeId::AP };
        if self.transport.links.is_extended(sender)
            && self.transport.inbound.is_active(now, station, direction, &timebase)
            && let Some(receipt) =
                self.transport.inbound.receipt(now, station, direction, as_of, &timebase)
        {
            return Record::Receipt(receipt).emit_within(limit, records);
        }
        true
    }

    /// Adds our receipts, our request for turns, and changes of our links.
    pub(super) fn emit_feedback(
        &mut self,
        now: Instant,
        via: NodeId,
        need: Need,
        limit: usize,
        records: &mut Vec<u8>,
    ) {
        let me = self.session.id;
        let is_extended = self.transport.links.is_extended(via);
        let active: Vec<_> =
            self.transport.inbound.active(now, &self.transport.timebase()).collect();
        let mut has_all = true;
        for (station, direction) in active {
            if is_extended {
                has_all &= self.emit_receipt(now, station, direction, limit, records);
            } else if let Some(inbox) =
                self.transport.inbound.inbox_mut(station).filter(|_| station == me)
            {
                Record::DownAck { station, ack: inbox.down_ack() }.emit_within(limit, records);
            }
        }
        // Whoever hears a request takes a missing receipt for a loss.
        if is_extended && has_all && need.airtime > Airtime::ZERO {
            let need = Need::with_factor(
                need.airtime.min(Span::from_micros(u16::MAX.into())),
                need.channel_factor(),
            );
            let backlogged = self.source().queue.is_backlogged(now);
            let request = Request {
                station: me,
                airtime_us: need.airtime.as_micros() as u16,
                quarter_frames: (4.0 * need.frames).round() as u16,
                backlogged,
            };
            Record::Request(request).emit_within(limit, records);
        }
        if let Some(links) = self.reporter.take_changes() {
            Record::Links(LinkReports::new(me, self.transport.pacer.channel_factor(), links))
                .emit_within(limit, records);
        }
        let turn = self.transport.pacer.current_turn(now);
        self.feedback.note_sent(turn);
    }

    /// The hop for what must reach the access point, and our parent if we have one.
    fn control_hop(&self) -> NodeId {
        let surest = self.source().routes.surest().via;
        // A release 1 helper takes whoever sends it a report for its dependent.
        if self.parent.id() == NodeId::AP && self.transport.links.is_extended(surest) {
            surest
        } else {
            self.parent.id()
        }
    }

    /// A frame that every neighbour takes in, at the slowest rate.
    pub(super) fn to_control_hop(&self, records: Vec<u8>) -> Outgoing {
        Outgoing {
            receiver: self.control_hop(),
            audience: Audience::ALL,
            ..Outgoing::to_all(self.transport.links.phy().base(), records)
        }
    }

    pub(super) fn hello(
        &mut self,
        now: Instant,
        config: &Config,
        airtime: &Meter,
        need: Need,
    ) -> Outgoing {
        let me = self.session.id;
        let via = self.control_hop();
        let phy = self.transport.links.phy();
        let mut records = Record::Report(Report {
            station: me,
            parent: self.parent.id(),
            key_generation: self.session.key_generation,
            ap_forced_rate: self
                .transport
                .links
                .get(NodeId::AP)
                .and_then(|link| link.neighbour().forced_rate()),
            queue: self.source().queue.len().min(u8::MAX.into()) as u8,
            airtime_share: (airtime.per_micro(now) * Report::WHOLE_SHARE) as u16,
            airtime_ms: (airtime.total() / 1000) as u32,
            retries: self.transport.outbound.retries() as u32,
        })
        .to_bytes();
        let extras = self.reporter.hello(now, self.cell.stations());
        if extras.survey && self.cell.extended {
            let survey = Survey {
                station: me,
                relay_limit: (self.relay_limit * 100.0).ceil() as u8,
                host_delay: Timing::units(self.cell.host_delay().usual()),
                relayed_ms: (self.transport.outbound.relayed().airtime.total() / 1000) as u32,
                heard: heard(
                    &self.transport.links,
                    now - self.cell.silence(self.transport.timebase().period) * 2,
                ),
            };
            Record::Survey(survey).emit(&mut records);
        }
        if extras.name {
            Record::Name(Name::new(config.name.as_bytes()).as_str().as_bytes()).emit(&mut records);
        }
        let guesses_since = self.guesses_since(now);
        self.reporter.offer(link_reports(now, &mut self.transport.links, guesses_since), true);
        self.emit_feedback(now, via, need, phy.max_records(), &mut records);
        if via == NodeId::AP {
            self.helper.emit_upstream(now, phy.max_records(), &mut records);
        }
        self.to_control_hop(records)
    }
}
