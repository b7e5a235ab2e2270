//! The beacon: the network's settings, the next round of turns, and every ACK that is owed.

use super::access_point::AccessPoint;
use super::member::Member;
use crate::model::NodeId;
use crate::name::Name;
use crate::output::Output;
use crate::phy::Phy;
use crate::radio::Outgoing;
use crate::schedule::Round;
use crate::time::{Instant, Span};
use crate::wire::{Beacon, Direction, Missing, Record, Schedule};

/// One beacon in so many has our name, which only people read.
const NAME_INTERVAL: u8 = 16;
/// A station at the edge misses long frames, so what does not concern stations out of range follows
/// in a frame of its own once a beacon is this long.
const LONG_BEACON: usize = 500;

impl AccessPoint {
    pub(super) fn beacon(&mut self, now: Instant, output: &mut Output) -> Outgoing {
        self.tend_keys(now, output);
        self.upkeep(now, output);
        let planned = self.beacons.plans().and_then(|since| self.plan_round(now, since));
        let (number, round) = self.beacons.advance(now, planned);
        let with_turns = round.as_ref().map(|round| round.schedule.turns.len());
        let free_share = self.free_share(now, with_turns);
        let lag = self.turn_lag();
        self.transport.pacer.announce(
            now,
            round.as_ref().map(|round| (round.start + lag, &round.schedule)),
            free_share,
        );

        // A late beacon is dated back, since a round cannot begin before its announcement.
        let time = round.as_ref().map_or(now, |round| now.min(round.start));
        let beacon = Beacon {
            time: self.clock.time(time),
            number,
            params: self.params(now),
            stations: self.members.len() as u8,
            free_share: (free_share * Beacon::WHOLE_SHARE) as u8,
            lag: self.lag().ratio(Schedule::TICK).round() as u8,
        };
        let mut records = Record::Beacon(beacon).to_bytes();
        if let Some(Round { start, schedule, .. }) = round {
            Record::Schedule(Schedule {
                offset: (start - time).ratio(Schedule::TICK).round() as u16,
                ..schedule
            })
            .emit(&mut records);
        }
        if let Some(channel_move) = output.channel_move {
            channel_move.record(time).emit(&mut records);
        }
        let phy = self.transport.links.phy();
        self.emit_acks(now, &phy, &mut records);
        if number.is_multiple_of(NAME_INTERVAL) {
            Record::Name(Name::new(self.config.name.as_bytes()).as_str().as_bytes())
                .emit_within(phy.max_records(), &mut records);
        }
        // A release 1 helper repeats only the beacon itself.
        let is_dependent = |id| {
            self.members
                .get(&id)
                .is_some_and(|member: &Member| member.reported.parent != NodeId::AP)
        };
        let limit = (records.len() + LONG_BEACON / 2).clamp(LONG_BEACON, phy.max_records());
        let mut overflow = Vec::new();
        self.beacons.notices.emit(now, Span::ZERO, is_dependent, limit, &mut records);
        if self.beacons.notices.has_unsent() {
            self.beacons.notices.emit(
                now,
                Span::from_micros(1),
                is_dependent,
                phy.max_records(),
                &mut overflow,
            );
        }
        let frame = Outgoing::to_all(phy.base(), records);
        let overflow = (!overflow.is_empty()).then(|| Outgoing::to_all(phy.base(), overflow));
        self.beacons.note_sent(&frame, overflow);
        frame
    }

    fn emit_acks(&mut self, now: Instant, phy: &Phy, records: &mut Vec<u8>) {
        let timebase = self.transport.timebase();
        let limit = phy.max_records() - Record::MoreAcks.to_bytes().len();
        let inbound = &mut self.transport.inbound;
        let is_owed = |&id: &NodeId| {
            inbound.is_active(now, id, Direction::Up, &timebase) || self.beacons.owes_answer(id)
        };
        let mut owed: Vec<_> = self.members.keys().copied().filter(is_owed).collect();
        self.beacons.order_acks(&mut owed);
        for station in owed {
            let gaps: Vec<_> = inbound.gaps(now, station, Direction::Up, &timebase).collect();
            let Some(inbox) = inbound.inbox_mut(station) else { continue };
            let proof = inbox.proof();
            let ack = match proof {
                Some(proof) => Record::ProvenAck { station, proof, ack: inbox.ack() },
                None => Record::Ack { station, ack: inbox.ack() },
            };
            let mut fits = (gaps.is_empty()
                || Record::Missing(Missing { station, gaps }).emit_within(limit, records))
                && ack.emit_within(limit, records);
            // A release 1 helper forwards a segment again and again until it sees a plain ACK.
            let is_release_1 =
                |via| self.members.contains_key(&via) && !self.transport.links.is_extended(via);
            let has_release_1_helper = |member: &Member| {
                is_release_1(member.reported.parent)
                    || member.advice.routes().iter().any(|route| is_release_1(route.via))
            };
            if fits
                && proof.is_some()
                && self.members.get(&station).is_some_and(has_release_1_helper)
            {
                fits = Record::Ack { station, ack: inbox.ack() }.emit_within(limit, records);
            }
            if !fits {
                self.beacons.note_left_out(station);
                return Record::MoreAcks.emit(records);
            }
            self.beacons.note_answered(station);
        }
    }
}
