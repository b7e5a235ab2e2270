//! What a station carries for others beside their segments: control records up, and beacons,
//! welcomes and broadcasts down to its dependents, the stations that name it as their parent.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use pnet_base::MacAddr;

use crate::drops::DropReason;
use crate::link::Segment;
use crate::model::NodeId;
use crate::notices::{BRIEF_SENDS, Notices};
use crate::phy::Phy;
use crate::radio::{Outgoing, Received};
use crate::time::{Airtime, Instant, Span};
use crate::wire::{Demand, Record, Stamp};

/// What waits to be passed on is bounded, and the rest counted as `relay_full`.
const MAX_WELCOMES: usize = 8;
const MAX_BROADCASTS: usize = 32;

/// When the last beacon is to be repeated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeat {
    At(Instant),
    InTurn,
}

#[derive(Debug, Default)]
pub struct Helper {
    /// Each with when it last named us.
    dependents: BTreeMap<NodeId, Instant>,
    /// Stations whose last demand that we passed on asked for turns.
    demanding: BTreeSet<NodeId>,
    upstream: Notices,
    /// The records of the last beacon that dependents need, and the advice for them since the last repeat.
    beacon: Vec<u8>,
    advice: Notices,
    repeat: Option<Repeat>,
    welcomes: VecDeque<(MacAddr, Vec<u8>)>,
    /// When we last passed one on. Its station needs a turn to get its first hello through.
    welcomed: Option<Instant>,
    /// Discovery comes first.
    broadcasts: VecDeque<Segment>,
    is_broadcasts_turn: bool,
    /// Joins have no session yet, so one mark refuses the replays of them all.
    last_join: Stamp,
}

impl Helper {
    pub fn dependents(&self) -> impl Iterator<Item = NodeId> {
        self.dependents.keys().copied()
    }

    pub fn is_parent_of(&self, station: NodeId) -> bool {
        self.dependents.contains_key(&station)
    }

    /// One that has just been welcomed counts, although it has not yet named us.
    pub fn has_dependents(&self) -> bool {
        !self.dependents.is_empty() || self.welcomed.is_some()
    }

    pub fn note_parent(&mut self, now: Instant, station: NodeId, is_us: bool) {
        if is_us {
            self.dependents.insert(station, now)
        } else {
            self.dependents.remove(&station)
        };
    }

    /// Forgets the dependents that have not named us `since`.
    pub fn expire(&mut self, since: Instant) {
        self.dependents.retain(|_, named| *named > since);
        self.welcomed.take_if(|welcomed| *welcomed <= since);
    }

    pub fn pass_up(&mut self, record: &Record<'_>) -> Result<(), DropReason> {
        self.upstream.post(record, BRIEF_SENDS)
    }

    /// The access point may not hear the headers of frames that are meant for us.
    pub fn pass_demand(&mut self, station: NodeId, demand: Demand) -> Result<(), DropReason> {
        let is_demanding = demand.airtime > Airtime::ZERO;
        let was_demanding = if is_demanding {
            !self.demanding.insert(station)
        } else {
            self.demanding.remove(&station)
        };
        if is_demanding || was_demanding {
            self.upstream.post(&Record::Demand { station, demand }, 1)
        } else {
            Ok(())
        }
    }

    pub fn pass_join(&mut self, frame: &Received<'_>, floor: Stamp) -> Result<(), DropReason> {
        let Some(join @ Record::Join { .. }) = frame.first_record() else {
            return Err(DropReason::Malformed);
        };
        if frame.header.stamp == self.last_join {
            return Err(DropReason::Duplicate);
        }
        if frame.header.stamp <= self.last_join.max(floor) {
            return Err(DropReason::Replayed);
        }
        self.last_join = frame.header.stamp;
        // A second copy would look like a replay.
        self.upstream.post(&join, 1)
    }

    pub fn has_unsent_for_ap(&self) -> bool {
        self.upstream.has_unsent()
    }

    pub fn emit_upstream(&mut self, now: Instant, limit: usize, records: &mut Vec<u8>) {
        self.upstream.emit(now, Span::ZERO, |_| false, limit, records);
    }

    /// A station that has lost the access point can carry nothing there.
    pub fn give_up(&mut self) {
        self.upstream.clear();
    }

    pub fn pass_welcome(
        &mut self,
        now: Instant,
        station: MacAddr,
        handshake: &[u8],
    ) -> Result<(), DropReason> {
        if self.welcomes.len() >= MAX_WELCOMES {
            return Err(DropReason::RelayFull);
        }
        self.welcomed = Some(now);
        self.welcomes.push_back((station, handshake.to_vec()));
        Ok(())
    }

    pub fn next_welcome(&mut self, phy: &Phy) -> Option<Outgoing> {
        let (station, handshake) = self.welcomes.pop_front()?;
        Some(Outgoing::to(
            NodeId::ANY,
            station,
            phy.base(),
            Record::Welcome { station, handshake: &handshake }.to_bytes(),
        ))
    }

    pub fn pass_broadcast(&mut self, segment: Segment) -> Result<(), DropReason> {
        let discovery = self.broadcasts.partition_point(|queued| queued.head.express);
        let (place, queued) = if segment.head.express {
            (discovery, discovery)
        } else {
            (self.broadcasts.len(), self.broadcasts.len() - discovery)
        };
        if queued >= MAX_BROADCASTS {
            return Err(DropReason::RelayFull);
        }
        self.broadcasts.insert(place, segment);
        Ok(())
    }

    pub fn peek_broadcast(&self) -> Option<&Segment> {
        self.broadcasts.front()
    }

    /// Broadcasts alternate with segments while both wait. Returns whether a broadcast is next.
    pub fn toggle_broadcasts_turn(&mut self) -> bool {
        self.is_broadcasts_turn ^= true;
        self.is_broadcasts_turn
    }

    pub fn next_broadcast(&mut self) -> Option<Segment> {
        self.broadcasts.pop_front()
    }

    pub fn broadcast_bytes(&self) -> usize {
        self.broadcasts.iter().map(|segment| segment.sealed.len()).sum()
    }

    pub fn begin_beacon(&mut self) {
        self.beacon.clear();
    }

    /// Keeps a record of the access point's if dependents need it.
    pub fn keep(&mut self, record: &Record<'_>, is_in_beacon: bool) {
        if !self.has_dependents()
            || record.subject().is_some_and(|station| !self.is_parent_of(station))
        {
            return;
        }
        match record {
            Record::Routes(_)
            | Record::ForcedRate { .. }
            | Record::Timing(_)
            | Record::Receipt(_) => {
                // There is room for several notices for each station.
                let _ = self.advice.post(record, 1);
            }
            _ if is_in_beacon => record.emit(&mut self.beacon),
            _ => {}
        }
    }

    pub fn repeat(&self) -> Option<Repeat> {
        self.repeat
    }

    pub fn plan_repeat(&mut self, when: Repeat) {
        self.repeat = self.has_dependents().then_some(when);
    }

    /// The records of the repeat.
    pub fn take_repeat(&mut self, now: Instant, limit: usize) -> Vec<u8> {
        self.repeat = None;
        let mut records = self.beacon.clone();
        self.advice.emit(now, Span::ZERO, |_| false, limit, &mut records);
        records
    }
}
