//! What the access point knows of each session's keys, and the change of the broadcast key.

use std::collections::BTreeMap;

use zeroize::Zeroizing;

use crate::credential::PublicKey;
use crate::model::NodeId;
use crate::session::{KEY_LIFETIME, NextKey, Proofs, Secrets, SegmentKey};
use crate::time::{Instant, Span};

/// Stations that have not fetched the next broadcast key by now miss broadcasts until they have.
const HANDOUT: Span = Span::from_secs(3);

struct Holder {
    /// Both only if the station is invited.
    identity: Option<PublicKey>,
    proofs: Option<Proofs>,
    keyed_at: Instant,
    /// The newest broadcast key, by number, in the last welcome and in the last that it has used.
    offered: u64,
    held: u64,
}

pub struct Keyring {
    sessions: BTreeMap<NodeId, Holder>,
    broadcast: Zeroizing<[u8; 32]>,
    /// With the time by which it comes into use.
    next: Option<(Zeroizing<[u8; 32]>, Instant)>,
    newest: u64,
    clear: bool,
}

impl Keyring {
    pub fn new(secrets: &mut Secrets, clear: bool) -> Self {
        let broadcast = Zeroizing::new(secrets.draw());
        Self { sessions: BTreeMap::new(), broadcast, next: None, newest: 0, clear }
    }

    pub fn broadcast_key(&self) -> SegmentKey {
        SegmentKey::new(&self.broadcast, self.clear)
    }

    /// The broadcast keys for a welcome.
    pub fn handout(&self, is_invited: bool) -> ([u8; 32], NextKey) {
        let next = self.next.as_ref().filter(|_| is_invited);
        (*self.broadcast, NextKey(next.map(|(secret, _)| **secret)))
    }

    pub fn open(
        &mut self,
        now: Instant,
        id: NodeId,
        identity: Option<PublicKey>,
        proofs: Option<Proofs>,
    ) {
        let (offered, held) = (self.newest, self.newest);
        self.sessions.insert(id, Holder { identity, proofs, keyed_at: now, offered, held });
    }

    pub fn close(&mut self, id: NodeId) {
        self.sessions.remove(&id);
    }

    pub fn note_offer(&mut self, id: NodeId) {
        self.sessions.entry(id).and_modify(|holder| holder.offered = self.newest);
    }

    pub fn note_commit(&mut self, now: Instant, id: NodeId) {
        self.sessions
            .entry(id)
            .and_modify(|holder| (holder.keyed_at, holder.held) = (now, holder.offered));
    }

    pub fn identity(&self, id: NodeId) -> Option<PublicKey> {
        self.sessions.get(&id)?.identity
    }

    pub fn proofs(&mut self, id: NodeId) -> Option<&mut Proofs> {
        self.sessions.get_mut(&id)?.proofs.as_mut()
    }

    pub fn expired(&self, now: Instant) -> Option<NodeId> {
        let mut sessions = self.sessions.iter();
        sessions.find(|(_, holder)| now - holder.keyed_at > KEY_LIFETIME).map(|(&id, _)| id)
    }

    /// Draws a broadcast key that nobody who is gone has seen.
    pub fn begin_change(&mut self, now: Instant, secrets: &mut Secrets) {
        self.next = Some((Zeroizing::new(secrets.draw()), now + HANDOUT));
        self.newest += 1;
    }

    pub fn is_changing(&self) -> bool {
        self.next.is_some()
    }

    /// The invited stations that lack the newest broadcast key.
    pub fn behind(&self) -> impl Iterator<Item = NodeId> {
        let is_behind = |holder: &Holder| holder.identity.is_some() && holder.held != self.newest;
        self.sessions.iter().filter(move |(_, holder)| is_behind(holder)).map(|(&id, _)| id)
    }

    /// Returns the new broadcast key when its time has come. A station on the shared key holds
    /// the change up: release 1 takes a broadcast key only once, and whoever has the shared key
    /// could fetch the new one anyway.
    pub fn finish_change(&mut self, now: Instant) -> Option<SegmentKey> {
        let (_, deadline) = self.next.as_ref()?;
        let is_due = now >= *deadline || self.behind().next().is_none();
        let are_all_invited = self.sessions.values().all(|holder| holder.identity.is_some());
        (self.broadcast, _) = self.next.take_if(|_| is_due && are_all_invited)?;
        Some(self.broadcast_key())
    }
}
