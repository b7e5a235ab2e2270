//! The beacon: the network's settings, the next round of turns, and every ACK that is owed.

use super::AccessPoint;
use super::member::Member;
use super::schedule::Request;
use crate::host::Host;
use crate::link::curve::ACCESS_DELAY;
use crate::model::NodeId;
use crate::rate::Rate;
use crate::time::{Airtime, Instant, Span};
use crate::timing::IDLE_BEACON;
use crate::wire::{Beacon, FRAME_OVERHEAD, Missing, Record, Schedule};

const LEAST_GAP: Span = Span::from_micros(500);
const NAME_INTERVAL: u8 = 16;
/// Room kept for the record that says there was no room.
const RESERVE: usize = 2;

/// With less room left than the longest advice takes, some may have been left out.
const CROWDED: usize = 24;

pub struct Beacons {
    last: Instant,
    due: Instant,
    /// During a round the beacon has its place, and nothing brings it forward.
    in_round: bool,
    number: u8,
    last_airtime: Airtime,
    /// Whose records go first, so that a full beacon does not always leave out the same stations.
    first: NodeId,
    /// Records that follow the last beacon.
    pub overflow: Option<Vec<u8>>,
}

impl Beacons {
    pub fn new(now: Instant) -> Self {
        Self {
            last: Instant::LONG_AGO,
            due: now,
            in_round: false,
            number: 0,
            last_airtime: Span::ZERO,
            first: NodeId::AP,
            overflow: None,
        }
    }

    pub fn due(&self) -> Instant {
        self.due
    }

    /// Asks for a beacon by this time, to carry an ACK or to start a round.
    pub fn wanted(&mut self, by: Instant) {
        if !self.in_round {
            self.due = self.due.min(by.max(self.last + LEAST_GAP));
        }
    }
}

/// Appends `record` if it fits.
pub(super) fn try_emit(record: &Record<'_>, records: &mut Vec<u8>, limit: usize) -> bool {
    let before = records.len();
    record.emit(records);
    let fits = records.len() <= limit;
    if !fits {
        records.truncate(before);
    }
    fits
}

impl AccessPoint {
    pub(super) fn send_beacon(
        &mut self,
        host: &mut Host,
        now: Instant,
        own_demand: Airtime,
        destinations: usize,
        out: &mut Vec<u8>,
    ) -> Rate {
        let requests = self.requests(host, own_demand, destinations);
        let repeated = self.members.values().any(Member::is_out_of_range);
        let round =
            self.scheduler.plan(now, &requests, self.beacons.last_airtime + ACCESS_DELAY, repeated);
        let free_share = self.scheduler.free_share(now, requests.len() - 1);
        let schedule = round.as_ref().map(|round| &round.schedule);
        host.pacer.handle_beacon(now, NodeId::AP, now + self.scheduler.lag, free_share, schedule);

        let mut records = host.buffer();
        let beacon = Beacon {
            time: Self::time(host, now),
            number: self.beacons.number,
            params: self.params(host),
            stations: self.members.len() as u8,
            free_share: (free_share * 255.0) as u8,
            lag: self.scheduler.lag.ratio(Schedule::TICK).round() as u8,
        };
        Record::Beacon(beacon).emit(&mut records);
        self.beacons.in_round = round.is_some();
        self.beacons.due = round.map_or(now + IDLE_BEACON, |round| {
            Record::Schedule(round.schedule).emit(&mut records);
            round.next_beacon
        });
        let limit = host.config.max_frame - FRAME_OVERHEAD - RESERVE;
        self.emit_acks(now, &mut records, limit);
        self.emit_advice(host, now, &mut records, limit);
        if self.beacons.number.is_multiple_of(NAME_INTERVAL) {
            try_emit(&Record::Name(host.name.as_str().as_bytes()), &mut records, limit);
        }
        // In a crowd the ACKs fill the beacon, and advice follows in a frame of its own.
        if records.len() + CROWDED > limit {
            let mut overflow = Vec::new();
            self.emit_advice(host, now, &mut overflow, limit);
            self.beacons.overflow = Some(overflow).filter(|records| !records.is_empty());
        }
        let rate = host.rates.base();
        self.beacons.last = now;
        self.beacons.number = self.beacons.number.wrapping_add(1);
        self.beacons.last_airtime = self
            .beacons
            .overflow
            .iter()
            .chain([&records])
            .map(|records| host.airtime_of(rate, records))
            .sum();
        host.send(now, self.envelope(host, now), rate, records, out)
    }

    /// Stations that are helped go first, so that their helpers forward within the same round.
    /// The others go from slow to fast: many short frames that run late would cost long ones dearly.
    fn requests(&mut self, host: &Host, own_demand: Airtime, destinations: usize) -> Vec<Request> {
        self.members
            .values_mut()
            .for_each(|member| member.has_turns = member.demand() > Span::ZERO);
        let mut wanting: Vec<_> =
            self.members.values_mut().filter(|member| member.has_turns).collect();
        wanting.sort_by_key(|member| {
            let rate =
                member.links().find(|link| link.peer == NodeId::AP).and_then(|link| link.rate);
            member.routes.is_empty().then(|| rate.map(|rate| rate.mbps() as u16))
        });
        let stations = wanting.into_iter().map(|member| {
            let demand = member.demand();
            member.silent_turns += 1;
            Request {
                node: member.id,
                demand,
                shares: member.usage,
                channel: member.channel_factor(),
            }
        });
        // The access point sends for many, and is not on a battery.
        let shares = (destinations as f64 / 2.0).max(1.0);
        stations
            .chain([Request {
                node: NodeId::AP,
                demand: own_demand,
                shares,
                channel: host.pacer.channel_factor(),
            }])
            .collect()
    }

    fn emit_acks(&mut self, now: Instant, records: &mut Vec<u8>, limit: usize) {
        let mut owed: Vec<_> =
            self.members.values_mut().filter(|member| member.acks_owed > 0).collect();
        owed.sort_by_key(|member| member.id < self.beacons.first);
        for member in owed {
            let (station, gaps) = (member.id, member.copies.announce(now));
            let fits = (gaps.is_empty()
                || try_emit(&Record::Missing(Missing { station, gaps }), records, limit))
                && try_emit(&Record::Ack { station, ack: member.inbox.ack() }, records, limit);
            if !fits {
                self.beacons.first = station;
                return Record::MoreAcks.emit(records);
            }
            member.acks_owed -= 1;
            member.unacknowledged = 0;
        }
    }
}
