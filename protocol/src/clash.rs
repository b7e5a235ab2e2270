//! Notices nodes that should not both be there: two with one MAC address, or two access points.

use std::collections::BTreeMap;

use pnet_base::MacAddr;

use crate::model::NodeId;
use crate::time::{Instant, Span};
use crate::wire::{CellId, Header, Stamp};

/// A clash is over when nothing has shown it for this long.
pub const CLASH_LIFE: Span = Span::from_secs(10);
/// An access point that has stood back takes over after this long without the other's beacons.
const TAKEOVER: Span = Span::from_secs(2);
/// Access points that started within this time of each other go by their addresses.
const SAME_AGE: Span = Span::from_millis(20);

/// Fewer frames of another version than this may be damage that the adapter has not flagged.
const OTHER_VERSION_FRAMES: u8 = 3;
/// The senders of such frames that are kept count of. One is enough to name.
const MAX_OTHER_VERSIONS: usize = 32;

/// A mistake in setting up the network, which only a person can put right.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Clash {
    /// Another node sends from this node's address.
    OwnAddress,
    /// Two stations have this address. The access point keeps the first and refuses the second.
    StationAddress(MacAddr),
    /// Two access points have the network's name and key.
    AccessPoints([MacAddr; 2]),
    /// This access point is silent, because the one with this address was there first.
    StandingBack(MacAddr),
    /// A node with the network's name sends frames of another version, so it runs another release.
    OtherVersion { mac: MacAddr, version: u8 },
}

#[derive(Debug, Default)]
pub struct Clashes {
    /// The cell and id of our latest two sessions. Echoes of the older may still come.
    own: [Option<(CellId, NodeId)>; 2],
    twin_heard: Option<Instant>,
    /// The access points that were heard last, the latest first.
    access_points: [Option<(MacAddr, Instant)>; 2],
    rivals: Option<([MacAddr; 2], Instant)>,
    elder: Option<(MacAddr, Instant)>,
    /// By sender and version: the count of frames of another version, and the last one's time.
    other_versions: BTreeMap<(MacAddr, u8), (u8, Instant)>,
}

impl Clashes {
    pub fn note_sent(&mut self, cell: CellId, sender: NodeId) {
        if sender != NodeId::ANY && self.own[0] != Some((cell, sender)) {
            self.own = [Some((cell, sender)), self.own[0]];
        }
    }

    /// Whether a frame from our address cannot be an echo of ours.
    pub fn is_anothers(&self, header: &Header) -> bool {
        header.sender != NodeId::ANY && !self.own.contains(&Some((header.cell, header.sender)))
    }

    pub fn note_other_version(&mut self, now: Instant, mac: MacAddr, version: u8) {
        let known = &mut self.other_versions;
        known.retain(|_, (_, heard)| now - *heard < CLASH_LIFE);
        if known.len() < MAX_OTHER_VERSIONS || known.contains_key(&(mac, version)) {
            let (count, heard) = known.entry((mac, version)).or_insert((0, now));
            (*count, *heard) = (count.saturating_add(1), now);
        }
    }

    /// An authentic frame shows that its sender's others were damaged, or that it has been upgraded.
    pub fn note_own_version(&mut self, now: Instant, mac: MacAddr) {
        self.other_versions
            .retain(|&(sender, _), (_, heard)| sender != mac && now - *heard < CLASH_LIFE);
    }

    pub fn note_twin(&mut self, now: Instant) {
        self.twin_heard = Some(now);
    }

    /// At a station. One access point that replaces another is no clash, so they must alternate.
    pub fn hear_access_point(&mut self, now: Instant, mac: MacAddr) {
        if let [Some((latest, _)), earlier] = self.access_points
            && latest != mac
        {
            if earlier.is_some_and(|(earlier, heard)| earlier == mac && now - heard < TAKEOVER) {
                self.note_rivals(now, [latest, mac]);
            }
            self.access_points.swap(0, 1);
        }
        self.access_points[0] = Some((mac, now));
    }

    /// At the access point `own`, whose stamps have reached `age`. The frame may be a recording, so
    /// an access point that has served stations for a while never stands back.
    pub fn hear_rival(
        &mut self,
        now: Instant,
        rival: &Header,
        own: MacAddr,
        age: Span,
        has_stations: bool,
    ) {
        self.note_rivals(now, [own, rival.transmitter]);
        let handicap = if rival.transmitter < own { Span::ZERO - SAME_AGE } else { SAME_AGE };
        let is_free = self.elder(now).is_some() || !has_stations || age < TAKEOVER;
        if is_free && rival.stamp - Stamp::default() > age + handicap {
            self.elder = Some((rival.transmitter, now));
        }
    }

    pub fn note_rivals(&mut self, now: Instant, mut rivals: [MacAddr; 2]) {
        rivals.sort_unstable();
        self.rivals = Some((rivals, now));
    }

    /// The access point for which we stand back, and until when.
    pub fn elder(&self, now: Instant) -> Option<(MacAddr, Instant)> {
        self.elder.map(|(mac, heard)| (mac, heard + TAKEOVER)).filter(|(_, until)| now < *until)
    }

    pub fn current(&self, now: Instant) -> impl Iterator<Item = Clash> {
        let twin = self.twin_heard.filter(|&heard| now - heard < CLASH_LIFE);
        let rivals = self.rivals.filter(|&(_, heard)| now - heard < CLASH_LIFE);
        let rivals = rivals.map(|(rivals, _)| Clash::AccessPoints(rivals));
        let standing_back = self.elder(now).map(|(mac, _)| Clash::StandingBack(mac));
        let other = self.other_versions.iter().find(|&(_, &(count, heard))| {
            count >= OTHER_VERSION_FRAMES && now - heard < CLASH_LIFE
        });
        let other = other.map(|(&(mac, version), _)| Clash::OtherVersion { mac, version });
        twin.map(|_| Clash::OwnAddress).into_iter().chain(standing_back.or(rivals)).chain(other)
    }
}
