//! Which frame a station sends next, and when.

use super::helper::Repeat;
use super::membership::Membership;
use crate::config::Config;
use crate::link::Segment;
use crate::meter::Meter;
use crate::model::{NodeId, SnrFlag};
use crate::output::Output;
use crate::phy::airtime_at;
use crate::radio::{Envelope, Outgoing, Poll};
use crate::rate::Rate;
use crate::rate_control::Purpose;
use crate::schedule::{Grant, Need, Waiting};
use crate::time::{Airtime, Instant, Span};
use crate::transport::Transport;
use crate::wire::{Demand, Direction, Record};

/// Upkeep normally shares a beacon's wake-up, and gets one of its own only when beacons stop.
const UPKEEP_SLACK: Span = Span::from_millis(60);
/// The room that receipts and a request usually take.
const FEEDBACK_LEN: usize = 60;

impl Membership {
    /// `airtime` is all that this node has spent.
    pub fn poll_transmit(
        &mut self,
        now: Instant,
        config: &Config,
        airtime: &Meter,
        output: &mut Output,
    ) -> Poll {
        let upkeep = self.upkeep(now, config, output) + UPKEEP_SLACK;
        let timers = self.transport.poll(now, &mut output.drops).min(upkeep);
        match self.next_frame(now, config, airtime, output) {
            Ok((frame, need)) => self.send(now, frame, need),
            Err(at) => Poll::Wait(at.min(timers)),
        }
    }

    pub fn goodbye(&mut self, now: Instant) -> Poll {
        let frame = self.to_control_hop(Record::Leave { node: self.session.id }.to_bytes());
        self.send(now, frame, Need::default())
    }

    fn send(&mut self, now: Instant, frame: Outgoing, need: Need) -> Poll {
        let is_heard = self.parent.beacon_delivery(now, self.transport.timebase().period) > 0.0;
        let direct = self.transport.links.get_mut(NodeId::AP).filter(|_| is_heard);
        let snr =
            direct.map_or(SnrFlag::UNKNOWN, |link| SnrFlag::from_db(link.rate_mut().snr_db(now)));
        let stamp = self.transport.stamp(now, self.cell.clock());
        let envelope = Envelope {
            snr,
            helps: self.helps(now),
            extended: self.cell.extended,
            demand: Demand {
                airtime: need.airtime,
                backlogged: self.source().queue.is_backlogged(now),
            },
            ..Envelope::new(self.cell.id, self.session.id, stamp, self.transport.links.phy())
        };
        self.transport.pacer.charge(now, frame.airtime());
        Poll::Send(envelope, frame)
    }

    /// Whether we have anything to do with the traffic of the moment, and so want turns in rounds.
    fn is_active(&self, now: Instant) -> bool {
        self.source().backlog() > 0
            || self.transport.outbound.is_busy()
            || self.transport.inbound.active(now, &self.transport.timebase()).next().is_some()
            || self.helper.has_dependents()
    }

    fn need(&mut self, now: Instant) -> Need {
        if !self.is_active(now) {
            return Need::default();
        }
        let broadcasts =
            airtime_at(self.transport.links.phy().base().mbps(), self.helper.broadcast_bytes());
        let backlog = self.transport.backlog(now) + broadcasts;
        self.transport.pacer.need(now, backlog, self.source().queue.is_backlogged(now))
    }

    /// The next frame and what it asks for, or when to ask again.
    fn next_frame(
        &mut self,
        now: Instant,
        config: &Config,
        airtime: &Meter,
        output: &mut Output,
    ) -> Result<(Outgoing, Need), Instant> {
        let turn = self.transport.pacer.current_turn(now);
        if let Some(frame) = self.unpaced(now, turn.is_some()) {
            return Ok((frame, self.need(now)));
        }
        let has_turns = self.transport.pacer.has_turns(now);
        let owes_feedback = match turn {
            Some(turn) => self.feedback.is_owed_in(turn) && self.is_active(now),
            None => !has_turns && now >= self.feedback.due(),
        };
        let has_control =
            owes_feedback || now >= self.reporter.hello_due() || self.helper.has_unsent_for_ap();
        let broadcast = self.helper.peek_broadcast().map(|segment| segment.head.express);
        let is_express = broadcast == Some(true) || self.transport.next_hop(now, true).is_some();
        let repeat_at = match self.helper.repeat() {
            Some(Repeat::At(at)) => at,
            _ => Instant::NEVER,
        };
        // A turn that is slept through would be taken late at the next wake-up, and collide.
        let next_turn = self.transport.pacer.next_turn().filter(|_| {
            self.is_active(now)
                || self.feedback.due() < Instant::NEVER
                || self.cell.has_missed_hello(now)
        });
        let wake = repeat_at.min(next_turn.unwrap_or(Instant::NEVER));
        if !has_control
            && !is_express
            && broadcast.is_none()
            && self.transport.next_hop(now, false).is_none()
        {
            let feedback_due = if has_turns { Instant::NEVER } else { self.feedback.due() };
            return Err(wake.min(feedback_due).min(self.reporter.hello_due()));
        }
        let hears_ap = self.parent.hears_reliably(now, self.transport.timebase().period);
        let grant = self
            .transport
            .access(
                now,
                if is_express { Waiting::Express } else { Waiting::Other },
                (!hears_ap).then_some(NodeId::AP),
            )
            .map_err(|at| at.min(wake))?;
        let need = self.need(now);
        let frame = if broadcast == Some(true) {
            self.broadcast(now)
        } else if let Some(via) = self.transport.next_hop(now, true) {
            self.data(now, via, &grant, need, owes_feedback, output)
        } else if now >= self.reporter.hello_due() {
            Some(self.hello(now, config, airtime, need))
        } else if has_control {
            let via = self.feedback_hop(now);
            self.data(now, via, &grant, need, true, output)
        } else {
            self.bulk(now, &grant, need, output)
        };
        if need.airtime > Airtime::ZERO && !grant.is_turn && !grant.express_only {
            self.transport.pacer.note_request(now);
        }
        frame.map(|frame| (frame, need)).ok_or_else(|| self.transport.pacer.end_turn(now))
    }

    /// Frames that need no grant: others wait for them, and they are small and rare. Their airtime counts all the same.
    fn unpaced(&mut self, now: Instant, is_turn: bool) -> Option<Outgoing> {
        let phy = self.transport.links.phy();
        let is_due = |repeat| if let Repeat::At(at) = repeat { now >= at } else { is_turn };
        if self.helper.repeat().is_some_and(is_due) {
            let mut records = self.helper.take_repeat(now, phy.max_records());
            for station in self.helper.dependents().collect::<Vec<_>>() {
                self.emit_receipt(now, station, Direction::Up, phy.max_records(), &mut records);
            }
            let rate = self.rate_to_dependents(now, Purpose::Urgent);
            return Some(Outgoing::to_all(rate, records));
        }
        self.helper.next_welcome(&phy).or_else(|| self.transport.rate_tester.poll(now, &phy))
    }

    /// Segments, or a broadcast for dependents. The two take turns.
    fn bulk(
        &mut self,
        now: Instant,
        grant: &Grant,
        need: Need,
        output: &mut Output,
    ) -> Option<Outgoing> {
        let via =
            self.transport.next_hop(now, false).filter(|&via| self.transport.fits(now, via, grant));
        let has_time = !grant.is_turn || grant.airtime > Airtime::ZERO;
        if self.helper.peek_broadcast().is_some()
            && has_time
            && (via.is_none() || self.helper.toggle_broadcasts_turn())
        {
            return self.broadcast(now);
        }
        // A frame out of turn is our request for turns.
        let asks = !grant.is_turn && need.airtime > Airtime::ZERO;
        let via =
            via.map(|via| if asks && !self.leads_up(via) { self.feedback_hop(now) } else { via })?;
        self.data(now, via, grant, need, asks, output)
    }

    fn broadcast(&mut self, now: Instant) -> Option<Outgoing> {
        let Segment { head, sealed } = self.helper.next_broadcast()?;
        let base = self.transport.links.phy().base();
        let rate =
            if head.express { base } else { self.rate_to_dependents(now, Purpose::Unconfirmed) };
        Some(Outgoing::to_all(rate, Record::Segment { head, sealed: &sealed }.to_bytes()))
    }

    /// The slowest that any dependent needs. Nobody confirms these frames, so no guess will do.
    fn rate_to_dependents(&mut self, now: Instant, purpose: Purpose) -> Rate {
        let links = &mut self.transport.links;
        let base = links.phy().base();
        let rates = self.helper.dependents().map(|id| {
            let link = links.get_mut(id).filter(|link| link.rate().is_measured(now));
            link.map_or(base, |link| link.rate_mut().with_margin(now, purpose).rate)
        });
        rates.min_by(|a, b| a.mbps().total_cmp(&b.mbps())).unwrap_or(base)
    }

    /// Whether control records for the access point may piggyback on a frame to `via`.
    fn leads_up(&self, via: NodeId) -> bool {
        via == NodeId::AP
            || via == self.parent.id()
            || self.source().routes.planned().any(|route| route.via == via && route.share > 0)
            || via == self.source().routes.surest().via
    }

    /// Where a frame goes that is owed for its control records: with data, if any is on its way up.
    fn feedback_hop(&self, now: Instant) -> NodeId {
        let next = self.transport.next_hop(now, false).filter(|&via| self.leads_up(via));
        let own = self.source().next_route().unwrap_or(self.source().routes.surest());
        if self.helper.has_unsent_for_ap() { NodeId::AP } else { next.unwrap_or(own.via) }
    }

    fn data(
        &mut self,
        now: Instant,
        via: NodeId,
        grant: &Grant,
        need: Need,
        owes_feedback: bool,
        output: &mut Output,
    ) -> Option<Outgoing> {
        let mut records = Vec::new();
        if self.leads_up(via) {
            // The access point gets only some of the frames that a far station sends at D.
            let may_piggyback = self.feedback.may_piggyback() || self.relaying().keeps_damaged();
            let Transport { links, outbound, .. } = &mut self.transport;
            let room = if owes_feedback {
                links.phy().max_records()
            } else {
                outbound.spare_room(now, via, links)
            };
            if owes_feedback || room >= FEEDBACK_LEN && may_piggyback {
                self.emit_feedback(now, via, need, room, &mut records);
            }
            if via == NodeId::AP {
                self.helper.emit_upstream(now, room, &mut records);
            }
        }
        if via != NodeId::AP {
            self.last_relaying = now;
        }
        let as_of = self.receipt_time(now);
        self.transport.fill(now, via, records, grant, as_of, &mut output.drops)
    }
}
