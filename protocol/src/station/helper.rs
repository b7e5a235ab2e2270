//! What a station carries for others: their segments and control records up, and the access
//! point's down to those who cannot hear it.

use std::collections::VecDeque;

use pnet_base::MacAddr;

use crate::drops::{DropReason, Drops};
use crate::link::LinkTable;
use crate::model::{Packing, RelayQueue};
use crate::stream::{Carried, Draft, LossDetector, Review};
use crate::time::{Instant, Span};
use crate::wire::{Direction, Record, SegmentHead, Stamp};

/// Segments held over all sources. With the window Q on each, this is within Q·N.
const MOST_HELD: usize = 1024;
/// Bytes that a source may run ahead of the helper's own data.
const BURST: usize = 64 * 1024;
const MOST_UPSTREAM: usize = 64;
const MOST_DOWNSTREAM: usize = 256;
const MOST_WELCOMES: usize = 8;
/// A segment that the access point never confirms is left to its source after this and ten rounds.
const LIFETIME: Span = Span::from_secs(1);
const MOST_LOSSES: u8 = 8;

#[derive(Clone, Debug)]
pub struct Relayed {
    pub source: MacAddr,
    pub carried: Carried,
    pub arrived: Instant,
    /// Set while the access point has yet to say what it heard of the segment itself.
    pub hold_until: Option<Instant>,
}

/// A segment on its way down. It is sent once; the access point sends it again if need be.
pub struct Downstream {
    pub head: SegmentHead,
    pub sealed: Vec<u8>,
}

pub struct Helper {
    pub relay: RelayQueue<Relayed>,
    /// Of the segments that are ready for a joint packet.
    pub ready_bytes: usize,
    /// When the next held segment is released.
    pub next_release: Instant,
    /// Emitted records, each with its kind and subject. A newer one replaces an older.
    upstream: VecDeque<((u8, MacAddr), Vec<u8>)>,
    pub downstream: VecDeque<Downstream>,
    /// Downstream and uplink frames take turns.
    pub downstream_next: bool,
    pub welcomes: VecDeque<(MacAddr, Vec<u8>)>,
    /// The records of the last beacon that concern those who depend on us.
    pub echo: Option<Vec<u8>>,
    /// Joins have no session yet, so one mark refuses the replays of them all.
    pub last_join: Stamp,
}

impl Helper {
    pub fn new() -> Self {
        Self {
            relay: RelayQueue::new(0, BURST),
            ready_bytes: 0,
            next_release: Instant::NEVER,
            upstream: VecDeque::new(),
            downstream: VecDeque::new(),
            downstream_next: false,
            welcomes: VecDeque::new(),
            echo: None,
            last_join: Stamp::default(),
        }
    }

    pub fn held(&self) -> usize {
        self.relay.len() + self.downstream.len()
    }

    pub fn overhear(&mut self, head: SegmentHead, relayed: Relayed) -> Result<(), DropReason> {
        if let Some(held) = self.relay.get_mut(head.station, head.seq) {
            // After a change of keys the same segment comes sealed anew.
            if held.load.carried.sealed != relayed.carried.sealed {
                (held.load, held.ready) =
                    (Relayed { hold_until: Some(relayed.arrived), ..relayed }, false);
                self.next_release = self.next_release.min(held.load.arrived);
            }
            return Err(DropReason::Duplicate);
        }
        let (len, hold_until) = (relayed.carried.sealed.len(), relayed.hold_until);
        if self.relay.len() >= MOST_HELD
            || !self.relay.overhear(head.station, head.seq, hold_until.is_none(), relayed)
        {
            return Err(DropReason::RelayFull);
        }
        match hold_until {
            Some(until) => self.next_release = self.next_release.min(until),
            None => self.ready_bytes += len,
        }
        Ok(())
    }

    /// Puts relayed segments into a joint packet.
    pub fn fill(&mut self, draft: &mut Draft<'_>, packing: Packing, own_waits: bool) {
        let size = draft.sizer(true);
        let size = |relayed: &Relayed| size(&relayed.carried);
        self.relay.fill_joint_packet(
            packing,
            draft.room(),
            own_waits,
            size,
            |station, seq, load| {
                let (direction, key_phase, relayed) =
                    (Direction::Up, load.carried.key_phase, Some(load.source));
                self.ready_bytes = self.ready_bytes.saturating_sub(load.carried.sealed.len());
                draft.put(
                    SegmentHead { station, direction, key_phase, seq, relayed },
                    &mut load.carried,
                );
            },
        );
    }

    /// Readies what is lost or no longer held, and lets go of what is too old.
    pub fn review(
        &mut self,
        review: Review,
        loss: &mut LossDetector,
        links: &mut LinkTable,
        drops: &mut Drops,
    ) {
        (self.ready_bytes, self.next_release) = (0, Instant::NEVER);
        self.relay.retain(|held| {
            let Relayed { carried, arrived, hold_until, .. } = &mut held.load;
            if review.now - *arrived > LIFETIME + review.period * 10 || carried.losses > MOST_LOSSES
            {
                drops.count(DropReason::RelayExpired);
                return false;
            }
            loss.review(carried, review, links);
            let answered = carried.missing.is_some()
                || review.acked_as_of.is_some_and(|as_of| as_of > *arrived + Span::from_millis(2));
            hold_until.take_if(|until| answered || review.now >= *until);
            self.next_release = self.next_release.min(hold_until.unwrap_or(Instant::NEVER));
            held.ready = carried.flight.is_none() && hold_until.is_none();
            self.ready_bytes += if held.ready { carried.sealed.len() } else { 0 };
            true
        });
    }

    pub fn pass_up(&mut self, subject: MacAddr, record: &Record<'_>) -> Result<(), DropReason> {
        let key = (record.kind(), subject);
        self.upstream.retain(|(queued, _)| *queued != key);
        if self.upstream.len() >= MOST_UPSTREAM {
            return Err(DropReason::RelayFull);
        }
        let mut bytes = Vec::new();
        record.emit(&mut bytes);
        self.upstream.push_back((key, bytes));
        Ok(())
    }

    pub fn upstream_bytes(&self) -> usize {
        self.upstream.iter().map(|(_, bytes)| bytes.len()).sum()
    }

    /// Adds records for the access point while they fit.
    pub fn emit_upstream(&mut self, records: &mut Vec<u8>, limit: usize) {
        while let Some((_, bytes)) =
            self.upstream.pop_front_if(|(_, bytes)| records.len() + bytes.len() <= limit)
        {
            records.extend_from_slice(&bytes);
        }
    }

    pub fn pass_down(&mut self, head: SegmentHead, sealed: &[u8]) -> Result<(), DropReason> {
        if head.direction == Direction::Down
            && self.downstream.iter().any(|queued| queued.head == head)
        {
            return Err(DropReason::Duplicate);
        }
        if self.downstream.len() >= MOST_DOWNSTREAM {
            return Err(DropReason::RelayFull);
        }
        self.downstream.push_back(Downstream { head, sealed: sealed.to_vec() });
        Ok(())
    }

    pub fn downstream_bytes(&self) -> usize {
        self.downstream.iter().map(|queued| queued.sealed.len()).sum()
    }

    pub fn pass_welcome(&mut self, station: MacAddr, handshake: &[u8]) -> Result<(), DropReason> {
        if self.welcomes.len() >= MOST_WELCOMES {
            return Err(DropReason::RelayFull);
        }
        self.welcomes.push_back((station, handshake.to_vec()));
        Ok(())
    }

    /// A station that has lost the access point can carry nothing there.
    pub fn give_up(&mut self, drops: &mut Drops) {
        drops.add(DropReason::RelayExpired, self.relay.len() as u64);
        self.relay.retain(|_| false);
        self.upstream.clear();
        self.ready_bytes = 0;
    }
}
