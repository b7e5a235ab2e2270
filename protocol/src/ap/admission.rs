//! The access point's side of the handshake: who gets an id, and who goes on under new keys.

use std::collections::VecDeque;

use pnet_base::MacAddr;

use super::keyring::Keyring;
use super::member::Members;
use super::twins::{TENURE, Twins};
use crate::config::{Config, MAX_STATIONS};
use crate::drops::DropReason;
use crate::model::NodeId;
use crate::name::Name;
use crate::session::{
    Capabilities, Context, FRESHNESS, JoinRequest, Responder, Secrets, SessionKeys, Welcome,
};
use crate::time::Instant;
use crate::wire::{CellId, Params, Stamp};

/// Welcomes of one station that may wait for its first frame. Each has an id of its own, so that the
/// id in that frame tells which keys it holds.
const MAX_WELCOMED: usize = 3;

/// A join as it arrived.
pub struct Application<'a> {
    pub station: MacAddr,
    /// The helper that passed it on, or the access point itself.
    pub via: NodeId,
    pub handshake: &'a [u8],
    /// The network's time now.
    pub time: Stamp,
}

/// A join that has been answered.
pub struct Admitted {
    pub id: NodeId,
    pub request: JoinRequest,
    pub keys: SessionKeys,
    pub outcome: Outcome,
}

pub enum Outcome {
    /// A new session, which replaces the station's old one once the station uses it. `displaced` is
    /// an unused welcome that makes room for it.
    New { association: u64, displaced: Option<NodeId> },
    /// New keys for the session that the station has. `key_generation` is the one it uses.
    Resumed { key_generation: u8 },
}

pub struct Answer {
    pub station: MacAddr,
    pub via: NodeId,
    pub handshake: Vec<u8>,
}

pub struct Admission {
    cell: CellId,
    secrets: Secrets,
    pub keyring: Keyring,
    pub twins: Twins,
    /// Ids go round, so that frames of a station that has gone mean nothing to the next.
    last_id: u8,
    answers: VecDeque<Answer>,
    /// The last join of stations that have gone, so that it cannot bring them back.
    departed: VecDeque<(MacAddr, Stamp)>,
}

impl Admission {
    pub fn new(mut secrets: Secrets, config: &Config) -> Self {
        let mut cell: [u8; 6] = secrets.draw();
        // The cell id is the BSSID, so it must look like a locally administered individual address.
        cell[0] = cell[0] & !0x01 | 0x02;
        let keyring = Keyring::new(&mut secrets, config.key.is_none());
        Self {
            cell: CellId(cell),
            secrets,
            keyring,
            twins: Twins::default(),
            last_id: 0,
            answers: VecDeque::new(),
            departed: VecDeque::new(),
        }
    }

    pub fn cell(&self) -> CellId {
        self.cell
    }

    pub fn reseed(&mut self, entropy: &[u8; 32]) {
        self.secrets.reseed(entropy);
    }

    pub fn change_broadcast_key(&mut self, now: Instant) {
        self.keyring.begin_change(now, &mut self.secrets);
    }

    pub fn admit(
        &mut self,
        now: Instant,
        join: &Application<'_>,
        config: &Config,
        members: &Members,
        params: Params,
        broadcast_position: u64,
    ) -> Result<Admitted, DropReason> {
        let Application { station, via, .. } = *join;
        let invited = config.invited.get(&station);
        let identities = match (invited, &config.credential) {
            (Some(invited), Some(own)) => Some((&own.private, invited.key)),
            (None, _) if !config.invited_only => None,
            _ => return Err(DropReason::NotInvited),
        };
        let context = Context { key: config.key.as_ref(), cell: self.cell, station, identities };
        let (responder, mut request) = Responder::read(&context, &mut self.secrets, join.handshake)
            .filter(|_| station.is_unicast() && station != config.mac)
            .ok_or(DropReason::BadHandshake)?;
        if let Some(invited) = invited {
            request.name = Name::new(invited.name.as_bytes());
        }
        let known = || members.iter().filter(|(_, member)| member.mac == station);
        let departed =
            self.departed.iter().filter(|(mac, _)| *mac == station).map(|(_, stamp)| *stamp);
        let last_join = departed.chain(known().map(|(_, member)| member.session.join_stamp)).max();
        if (request.stamp - join.time).abs() > FRESHNESS || Some(request.stamp) <= last_join {
            return Err(DropReason::Replayed);
        }
        let (id, association, key_generation, outcome) = match known()
            .find(|(_, member)| member.session.association == request.association)
        {
            Some((_, member)) if !member.session.keying.allows(request.key_generation) => {
                return Err(DropReason::Replayed);
            }
            Some((&id, _)) => {
                let key_generation = request.key_generation;
                (
                    id,
                    request.association,
                    key_generation.wrapping_add(1),
                    Outcome::Resumed { key_generation },
                )
            }
            None => {
                let is_held = known()
                    .any(|(_, member)| member.is_confirmed() && now - member.last_heard < TENURE);
                if !self.twins.admits(now, station, request.association, is_held) {
                    return Err(DropReason::AddressTaken);
                }
                let (id, displaced) =
                    self.free_id(station, members).ok_or(DropReason::NetworkFull)?;
                let association = u64::from_le_bytes(self.secrets.draw()).max(1);
                (id, association, 0, Outcome::New { association, displaced })
            }
        };
        let (broadcast_key, next_broadcast_key) = self.keyring.handout(invited.is_some());
        let welcome = Welcome {
            id,
            association,
            key_generation,
            broadcast_key,
            broadcast_position,
            params,
            mac: config.mac,
            name: Name::new(config.name.as_bytes()),
            capabilities: Capabilities::OURS,
            next_broadcast_key,
        };
        let (handshake, keys) = responder.answer(&welcome).ok_or(DropReason::BadHandshake)?;
        self.answers.retain(|answer| answer.station != station);
        self.answers.push_back(Answer { station, via, handshake });
        Ok(Admitted { id, request, keys, outcome })
    }

    /// An id, and the unused welcome that must go to make room for another.
    fn free_id(&mut self, station: MacAddr, members: &Members) -> Option<(NodeId, Option<NodeId>)> {
        let mut macs: Vec<_> = members.values().map(|member| member.mac).chain([station]).collect();
        macs.sort_unstable();
        macs.dedup();
        if macs.len() > MAX_STATIONS {
            return None;
        }
        let unused = || members.iter().filter(|(_, member)| !member.is_confirmed());
        let own = || unused().filter(|(_, member)| member.mac == station);
        let oldest = own()
            .min_by_key(|(_, member)| member.last_heard)
            .filter(|_| own().count() >= MAX_WELCOMED);
        let mut ids = (self.last_id + 1..NodeId::ANY.0).chain(1..=self.last_id).map(NodeId);
        let Some(id) = ids.find(|id| !members.contains_key(id)) else {
            return unused()
                .min_by_key(|(_, member)| member.last_heard)
                .map(|(&id, _)| (id, Some(id)));
        };
        self.last_id = id.0;
        Some((id, oldest.map(|(&id, _)| id)))
    }

    pub fn next_answer(&mut self) -> Option<Answer> {
        self.answers.pop_front()
    }

    pub fn note_departure(&mut self, station: MacAddr, join_stamp: Stamp) {
        let earlier =
            self.departed.iter().find(|(mac, _)| *mac == station).map(|(_, stamp)| *stamp);
        self.departed.retain(|(mac, _)| *mac != station);
        self.departed.truncate(2 * MAX_STATIONS);
        self.departed
            .push_front((station, earlier.map_or(join_stamp, |earlier| earlier.max(join_stamp))));
    }
}
