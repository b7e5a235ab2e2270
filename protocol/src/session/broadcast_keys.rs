//! The broadcast keys that a station holds. It learns the next before the access point uses it, and
//! finds out by trying which one seals a segment.

use zeroize::Zeroizing;

use super::handshake::Welcome;
use super::key::SegmentKey;

struct HeldKey {
    secret: Zeroizing<[u8; 32]>,
    key: SegmentKey,
    /// A later key has sealed this position, so this one is void from there on.
    until: u64,
}

pub struct BroadcastKeys {
    /// The oldest first.
    held: Vec<HeldKey>,
    clear: bool,
}

impl BroadcastKeys {
    pub fn new(welcome: &Welcome, clear: bool) -> Self {
        let mut keys = Self { held: Vec::new(), clear };
        keys.update(welcome);
        keys
    }

    /// Keeps the welcome's keys, and the one before them for segments that are still on their way.
    pub fn update(&mut self, welcome: &Welcome) {
        let held = |secret: [u8; 32]| HeldKey {
            key: SegmentKey::new(&secret, self.clear),
            secret: Zeroizing::new(secret),
            until: u64::MAX,
        };
        let current = self.held.iter().position(|old| *old.secret == welcome.broadcast_key);
        self.held.truncate(current.unwrap_or(usize::MAX));
        self.held.drain(..self.held.len().saturating_sub(1));
        for previous in &mut self.held {
            previous.until = previous.until.min(welcome.broadcast_position);
        }
        self.held.push(held(welcome.broadcast_key));
        self.held.extend(welcome.next_broadcast_key.0.map(held));
    }

    pub fn open(&mut self, position: u64, sealed: &[u8]) -> Option<Vec<u8>> {
        let (used, data) = (self.held.iter().enumerate())
            .filter(|(_, held)| position < held.until)
            .find_map(|(index, held)| Some((index, held.key.open(position, sealed.to_vec())?)))?;
        for older in &mut self.held[..used] {
            older.until = older.until.min(position);
        }
        Some(data)
    }
}
