//! Joining, rekeying and leaving, on the access point's side.

use std::collections::VecDeque;

use pnet_base::MacAddr;
use rand::Rng;

use super::AccessPoint;
use super::member::Member;
use crate::config::MAX_STATIONS;
use crate::crypto::{Context, Responder, Welcome};
use crate::drops::DropReason;
use crate::host::Host;
use crate::model::NodeId;
use crate::rate::Rate;
use crate::status::Event;
use crate::time::{Airtime, Instant};
use crate::timing::FRESHNESS;
use crate::wire::{Demand, Record, Stamp};

const FIRST_TURN: Airtime = Airtime::from_millis(2);

struct Answer {
    station: MacAddr,
    via: NodeId,
    handshake: Vec<u8>,
}

#[derive(Default)]
pub struct Admissions {
    /// Ids go round, so that frames of a station that has gone mean nothing to the next.
    last_id: u8,
    answers: VecDeque<Answer>,
    /// The last join of stations that have gone, so that it cannot bring them back.
    departed: VecDeque<(MacAddr, Stamp)>,
}

impl AccessPoint {
    /// `via` is the helper that passed the join on, or the access point itself.
    pub(super) fn handle_join(
        &mut self,
        host: &mut Host,
        now: Instant,
        station: MacAddr,
        via: NodeId,
        handshake: &[u8],
    ) -> Result<(), DropReason> {
        let context = Context { key: host.config.key.as_ref(), cell: self.cell, station };
        let (responder, request) =
            Responder::read(&context, &mut host.rng, handshake).ok_or(DropReason::BadHandshake)?;
        if !station.is_unicast() || station == host.config.mac {
            return Err(DropReason::BadHandshake);
        }
        let known = self.members.values_mut().find(|member| member.mac == station);
        let departed = self
            .admissions
            .departed
            .iter()
            .filter(|(mac, _)| *mac == station)
            .map(|(_, stamp)| *stamp);
        let last_join = departed.chain(known.as_ref().map(|member| member.join_stamp)).max();
        if (request.stamp - Self::time(host, now)).abs() > FRESHNESS
            || Some(request.stamp) <= last_join
        {
            return Err(DropReason::Replayed);
        }
        let (id, association, key_generation) = match known {
            Some(member) if member.association == request.association => {
                member.uses_key(request.key_generation);
                (member.id, member.association, member.key_generation.wrapping_add(1))
            }
            known => {
                // A station whose welcome was lost tries again; nothing was ever sent under its id.
                let stale = known.map(|member| (member.id, member.confirmed));
                stale.inspect(|&(id, _)| self.remove(host, id));
                let unused = stale.filter(|(_, confirmed)| !confirmed).map(|(id, _)| id);
                (
                    unused.or_else(|| self.free_id()).ok_or(DropReason::NetworkFull)?,
                    host.rng.random_range(1..=u64::MAX),
                    0,
                )
            }
        };
        let welcome = Welcome {
            id,
            association,
            key_generation,
            broadcast_key: self.broadcast.secret,
            broadcast_position: self.broadcast.position,
            params: self.params(host),
            mac: host.config.mac,
            name: host.name.clone(),
        };
        let (handshake, keys) = responder.answer(&welcome).ok_or(DropReason::BadHandshake)?;
        let member = match self.members.entry(id) {
            std::collections::btree_map::Entry::Occupied(entry) => {
                let member = entry.into_mut();
                member.inbox.add_key(keys.up, key_generation);
                member.pending_key = Some(keys.down);
                member
            }
            std::collections::btree_map::Entry::Vacant(entry) => {
                entry.insert(Member::new(id, station, request.name, association, keys, now))
            }
        };
        (member.join_stamp, member.last_news, member.parent) = (request.stamp, now, via);
        // The station's first words go in a turn, so that a crowd of newcomers does not drown itself.
        if !member.confirmed && via == NodeId::AP {
            member.set_demand(now, Demand { airtime: FIRST_TURN, backlogged: false });
            self.beacons.wanted(now);
        }
        self.addresses.insert(station, id);
        self.admissions.answers.retain(|answer| answer.station != station);
        self.admissions.answers.push_back(Answer { station, via, handshake });
        Ok(())
    }

    fn free_id(&mut self) -> Option<NodeId> {
        let last = self.admissions.last_id;
        let mut ids = (last + 1..NodeId::ANY.0).chain(1..=last).map(NodeId);
        let id = ids
            .find(|id| !self.members.contains_key(id))
            .filter(|_| self.members.len() < MAX_STATIONS)?;
        self.admissions.last_id = id.0;
        Some(id)
    }

    pub(super) fn send_welcome(
        &mut self,
        host: &mut Host,
        now: Instant,
        out: &mut Vec<u8>,
    ) -> Option<Rate> {
        let Answer { station, via, handshake } = self.admissions.answers.pop_front()?;
        let (receiver, mac) =
            self.members.get(&via).map_or((NodeId::ANY, station), |helper| (via, helper.mac));
        let envelope = self.envelope(host, now).to(receiver, mac);
        Some(host.send_record(
            now,
            envelope,
            &Record::Welcome { station, handshake: &handshake },
            out,
        ))
    }

    pub(super) fn remove(&mut self, host: &mut Host, id: NodeId) {
        let Some(member) = self.members.remove(&id) else { return };
        self.addresses.retain(|_, behind| *behind != id);
        let departed = &mut self.admissions.departed;
        departed.retain(|(mac, _)| *mac != member.mac);
        departed.truncate(2 * MAX_STATIONS);
        departed.push_front((member.mac, member.join_stamp));
        host.links.remove(id);
        host.drops.absorb(&member.drops);
        host.drops.add(
            DropReason::SessionEnded,
            member.queue.len() as u64 + member.outbox.unconfirmed_packets(),
        );
        member.inbox.abandon(&mut host.drops);
        if member.confirmed {
            host.emit_event(Event::Left { name: member.name.as_str().into(), mac: member.mac });
        }
        self.replan_soon();
    }
}
