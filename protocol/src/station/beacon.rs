//! What a station does with a beacon, heard from the access point or repeated by a helper.

use super::membership::Membership;
use super::status::Totals;
use crate::drops::DropReason;
use crate::host::{Host, Received};
use crate::model::{Ack, NodeId};
use crate::name::Name;
use crate::stream::Review;
use crate::time::Instant;
use crate::wire::{Beacon, Missing, Record, Schedule};

impl Membership {
    pub(super) fn handle_beacon(
        &mut self,
        host: &mut Host,
        frame: &Received<'_>,
        beacon: &Beacon,
        totals: &mut Totals,
    ) {
        let Received { now, header, airtime, .. } = *frame;
        let from_ap = header.sender == NodeId::AP;
        if from_ap {
            self.clock.observe(now, header.stamp + airtime);
            self.parent.heard_beacon(now, beacon.number);
        } else if header.sender == self.parent.id {
            // The helper's clock is one hop behind already.
            self.clock.observe(now, header.stamp + airtime + Schedule::ticks(beacon.lag));
        } else {
            return;
        }
        if beacon.time <= self.beacon_time {
            return;
        }
        (self.beacon_time, self.last_beacon) = (beacon.time, now);
        (self.params, self.stations) = (beacon.params, beacon.stations.into());

        let made = self.clock.local(beacon.time);
        let dependents: Vec<_> = self.dependents(host, now).filter(|_| from_ap).collect();
        let (mut echo, mut schedule, mut complete) = (Vec::new(), None, true);
        for record in frame.records.clone() {
            let Ok(record) = record else {
                complete = false;
                host.drops.count(DropReason::Malformed);
                break;
            };
            if !dependents.is_empty()
                && subject(&record).is_none_or(|station| dependents.contains(&station))
            {
                record.emit(&mut echo);
            }
            match record {
                Record::Schedule(turns) => schedule = Some(turns),
                Record::Ack { station, ack } => {
                    self.handle_ack(host, now, made, station, ack, totals)
                }
                Record::MoreAcks => complete = false,
                Record::Missing(missing) => self.handle_missing(host, made, &missing),
                Record::Name(name) => self.ap_name = Name::new(name),
                advice => self.handle_advice(host, now, &advice),
            }
        }
        self.helper.echo = (!echo.is_empty()).then_some(echo);
        self.apply_params(host, now);
        host.pacer.handle_beacon(
            now,
            self.id,
            made,
            f64::from(beacon.free_share) / 255.0,
            schedule.as_ref(),
        );
        self.review(
            host,
            Review { now, acked_as_of: complete.then_some(made), period: host.pacer.period() },
        );
    }

    /// Takes what the access point says to this station, in a beacon or in the frame after it.
    pub(super) fn handle_advice(&mut self, host: &mut Host, now: Instant, record: &Record<'_>) {
        match *record {
            _ if subject(record) != Some(self.id) => {}
            Record::Routes(ref routes) => {
                self.routes.set(now, routes.routes.clone());
                self.prune_routes(host, now);
            }
            Record::ForcedRate { rate, .. } => {
                host.set_forced_rate(rate);
                self.forced_rate_said = now;
            }
            Record::Heard { snr, .. } => host.links.advise(now, snr.db()),
            _ => {}
        }
    }

    fn handle_ack(
        &mut self,
        host: &mut Host,
        now: Instant,
        made: Instant,
        station: NodeId,
        ack: Ack<'_>,
        totals: &mut Totals,
    ) {
        if station == self.id {
            self.last_confirmed = now;
            return self.outbox.handle_ack(ack, |carried| {
                self.loss.confirmed(&carried, now, Some(made), &mut host.links);
                totals.uplink.add(now, carried.data_len() as u64);
                match carried.flight.filter(|flight| !flight.last_hop) {
                    None => totals.own += 1,
                    Some(flight) => {
                        totals.relayed_by += 1;
                        self.neighbours
                            .get_mut(flight.via)
                            .into_iter()
                            .for_each(|helper| helper.relayed_for_us += 1);
                    }
                }
            });
        }
        self.helper.relay.handle_ack(station, ack, |relayed| {
            if relayed.carried.sends > 0 {
                self.loss.confirmed(&relayed.carried, now, Some(made), &mut host.links);
                totals.relayed += 1;
                totals.relayed_bytes += relayed.carried.sealed.len() as u64;
                self.neighbours
                    .get_mut(station)
                    .into_iter()
                    .for_each(|source| source.relayed_by_us += 1);
            }
        });
    }

    fn handle_missing(&mut self, host: &mut Host, made: Instant, missing: &Missing) {
        for &gap in &missing.gaps {
            if missing.station == self.id {
                self.outbox.handle_gap(gap, made, &mut self.loss, &mut host.links);
            } else if let Some(held) = self.helper.relay.get_mut(missing.station, gap.seq) {
                self.loss.damaged(&mut held.load.carried, gap.blocks, made, &mut host.links);
            }
        }
    }

    pub(super) fn review(&mut self, host: &mut Host, review: Review) {
        self.loss.begin_review();
        self.outbox.review(review, &mut self.loss, &mut host.links);
        self.helper.review(review, &mut self.loss, &mut host.links, &mut host.drops);
    }
}

/// The station that a record of a beacon is about, unless it is for all.
fn subject(record: &Record<'_>) -> Option<NodeId> {
    match record {
        Record::Ack { station, .. }
        | Record::ForcedRate { station, .. }
        | Record::Heard { station, .. } => Some(*station),
        Record::Missing(missing) => Some(missing.station),
        Record::Routes(routes) => Some(routes.station),
        _ => None,
    }
}
