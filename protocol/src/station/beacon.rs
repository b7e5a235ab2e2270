//! What a station does with a beacon, and with the receipts and advice in it.

use super::helper::Repeat;
use super::membership::Membership;
use crate::channel_move::ChannelMove;
use crate::config::Config;
use crate::drops::DropReason;
use crate::link::Confirmation;
use crate::model::{Ack, NodeId};
use crate::name::Name;
use crate::output::Output;
use crate::radio::Received;
use crate::session::FRESHNESS;
use crate::time::{Instant, Span};
use crate::wire::{Beacon, Direction, Missing, Proof, Record, Schedule};

/// Parents that repeat a beacon at once spread their repeats over this long.
const REPEAT_SPREAD: Span = Span::from_micros(800);

/// What the records of a beacon so far say about the ACKs that follow.
#[derive(Default)]
struct Acks {
    /// The blocks that the next ACK's station is to send again.
    missing: Option<Missing>,
    /// The station whose ACK came last, if that had a proof.
    proven: Option<NodeId>,
    /// Some were left out, so a missing one means no loss.
    is_partial: bool,
}

impl Acks {
    fn confirmation<'a>(
        &'a self,
        station: NodeId,
        ack: Ack<'a>,
        as_of: Instant,
    ) -> Confirmation<'a> {
        let missing = self.missing.as_ref().filter(|missing| missing.station == station);
        let gaps = missing.map_or(&[][..], |missing| &missing.gaps);
        Confirmation { holder: NodeId::AP, station, direction: Direction::Up, as_of, ack, gaps }
    }
}

impl Membership {
    /// A beacon may come from the access point, or be repeated by any helper.
    pub(super) fn handle_beacon(
        &mut self,
        frame: &Received<'_>,
        beacon: &Beacon,
        config: &Config,
        output: &mut Output,
    ) {
        let (now, sender) = (frame.now, frame.header.sender);
        if sender == NodeId::AP {
            self.cell.hear_beacon(frame);
            self.parent.heard_beacon(now, beacon.number);
        } else if sender == self.parent.id() {
            self.cell.hear_repeat(frame);
        }
        if (beacon.time - self.cell.clock().time(now)) > FRESHNESS {
            return output.drops.count(DropReason::Malformed);
        }
        let made = self.cell.clock().local(beacon.time);
        // Another's parent repeats only what that one needs.
        let is_complete = sender == NodeId::AP || sender == self.parent.id();
        let is_new = is_complete && self.cell.take_beacon(now, beacon);
        if is_new {
            self.helper.begin_beacon();
        }
        let mut schedule = None;
        let mut acks = Acks::default();
        for record in frame.records.clone() {
            let Ok(record) = record else {
                acks.is_partial = true;
                output.drops.count(DropReason::Malformed);
                break;
            };
            if is_new {
                self.helper.keep(&record, true);
            }
            match record {
                Record::Schedule(turns) => schedule = Some(turns),
                Record::MoreAcks => acks.is_partial = true,
                Record::Missing(missing) => acks.missing = Some(missing),
                // It says the same again, for a release 1 helper.
                Record::Ack { station, .. } if acks.proven == Some(station) => {}
                Record::Ack { station, ack } if is_new => {
                    acks.proven = None;
                    self.confirm(now, &acks.confirmation(station, ack, made), None, output);
                }
                Record::ProvenAck { station, ack, proof } if is_new => {
                    acks.proven = Some(station);
                    self.confirm(now, &acks.confirmation(station, ack, made), Some(proof), output);
                }
                Record::Name(name) if is_new => self.cell.name = Name::new(name),
                Record::Move { frequency_mhz, in_ms }
                    if made >= self.cell.last_beacon() || is_new =>
                {
                    let at = made + Span::from_millis(in_ms.into());
                    output.channel_move = Some(ChannelMove { frequency_mhz, at });
                }
                Record::Receipt(_) => self.handle_notice(frame, &record, output),
                _ if is_complete => self.handle_notice(frame, &record, output),
                _ => {}
            }
        }
        let has_all_acks = is_new && sender == NodeId::AP && !acks.is_partial;
        if let Some(link) = self.transport.links.get_mut(NodeId::AP).filter(|_| has_all_acks) {
            link.confirm_nothing_else(now, made);
        }
        let start =
            |schedule: &Schedule| made + Schedule::ticks(schedule.offset) - self.cell.advance();
        let round = schedule.as_ref().map(|schedule| (start(schedule), schedule));
        if is_new || round.is_some() && made > self.cell.last_beacon() {
            let is_new_round = self.transport.pacer.announce(
                now,
                round,
                f64::from(beacon.free_share) / Beacon::WHOLE_SHARE,
            );
            self.apply_params(now, config, output);
            if is_new && (is_new_round || round.is_none()) {
                self.plan_repeat(now, is_new_round);
            }
        }
    }

    /// Dependents must have a round's schedule before it begins.
    fn plan_repeat(&mut self, now: Instant, announces_round: bool) {
        let in_turn = announces_round
            && self.cell.extended
            && self.transport.pacer.has_turn_before_round(now);
        let at_once = Repeat::At(now + self.reporter.jitter(REPEAT_SPREAD));
        self.helper.plan_repeat(if in_turn { Repeat::InTurn } else { at_once });
    }

    pub(super) fn confirm(
        &mut self,
        now: Instant,
        confirmation: &Confirmation<'_>,
        proof: Option<Proof>,
        output: &mut Output,
    ) {
        if (confirmation.holder, confirmation.station, confirmation.direction)
            == (NodeId::AP, self.session.id, Direction::Up)
        {
            let position = self.source().outbox.position();
            if let Some(proofs) = &mut self.session.proofs
                && let Err(reason) = proofs.check_ack(now, confirmation.ack, position, proof)
            {
                return output.drops.count(reason);
            }
            self.cell.note_confirmed(now);
        }
        if let Some(is_progress) = self.transport.confirm(now, confirmation, &mut output.drops) {
            self.session.uplink_watchdog.observe(now, is_progress);
        }
    }

    /// Takes a receipt, or the access point's advice.
    pub(super) fn handle_notice(
        &mut self,
        frame: &Received<'_>,
        record: &Record<'_>,
        output: &mut Output,
    ) {
        let now = frame.now;
        match *record {
            Record::Receipt(ref receipt) => {
                let clock = self.cell.clock();
                let as_of = clock.local(receipt.as_of.expand(clock.time(now)));
                self.confirm(now, &Confirmation::of(receipt, as_of), receipt.proof, output);
            }
            _ if record.subject() != Some(self.session.id) => {}
            Record::Routes(ref routes) => self.set_routes(now, &routes.routes, &mut output.drops),
            Record::ForcedRate { rate, .. } => self.cell.set_forced_rate(now, rate),
            Record::Timing(timing) => {
                // A sound link would pass for dead, and get no frames that could clear it.
                if self.cell.has_taken_late_for_lost(timing) {
                    self.transport.links.iter_mut().for_each(|(_, link)| link.forget_deliveries());
                }
                self.cell.set_timing(timing);
            }
            Record::Renew { .. } => self.session.renew_soon(now),
            Record::Goodbye { proof, .. } => {
                match self.session.proofs.as_mut().map(|proofs| proofs.check_goodbye(now, proof)) {
                    Some(Ok(())) => self.session.is_dismissed = true,
                    _ => output.drops.count(DropReason::Unproven),
                }
            }
            _ => {}
        }
    }
}
