//! The records that are meant for all: beacons with their maps, offers and hellos.

use super::field::{
    Field, Fraction, Mbps, Reader, Ticks, field_as, pack_flags, unpack_flags, wire_struct,
};
use super::header::Stamp;
use crate::abilities::Abilities;
use crate::model::NodeId;
use crate::terms::{Scheme, WINDOW_RANGE};
use crate::time::Span;

/// What the access point decides for the whole network.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Params {
    pub scheme: Scheme,
    pub target_rate_auto: bool,
    /// Damaged frames are repaired where adapters pass them up.
    pub repair: bool,
    /// D in force.
    pub target_rate: Mbps,
    pub window: u16,
    /// No node uses more than this.
    pub ceiling: Abilities,
}

impl Field for Params {
    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        let byte: u8 = reader.get()?;
        let [target_rate_auto, repair] = unpack_flags(byte >> 4);
        Some(Self {
            // A later scheme is routes and grants like any other, which `adaptive` obeys.
            scheme: Scheme::ALL.get(usize::from(byte & 0x0f)).copied().unwrap_or_default(),
            target_rate_auto,
            repair,
            target_rate: reader.get()?,
            window: reader.get::<u16>()?.clamp(*WINDOW_RANGE.start(), *WINDOW_RANGE.end()),
            ceiling: reader.get()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.push(self.scheme as u8 | pack_flags([self.target_rate_auto, self.repair]) << 4);
        self.target_rate.write(out);
        self.window.write(out);
        self.ceiling.write(out);
    }
}

wire_struct! {
    /// The access point's regular announcement, which parents repeat unchanged.
    pub struct Beacon {
        /// When it was made.
        pub time: Stamp,
        pub params: Params,
        pub stations: u8,
        /// The part of the time that one node may take by contention.
        pub free_share: Fraction,
        /// The bytes in each superframe of a stream that has no quota of its own.
        pub quota: u32,
        pub map: Map,
    }
}

wire_struct! {
    /// Who sends when: a superframe that runs several times in a row, and then a gap for contention.
    pub struct Map {
        pub start: Stamp,
        pub superframes: u8,
        pub gap: Ticks,
        /// A grant lasts this many times the channel time that its owner may use.
        pub stretch: Fraction,
        /// Back to back. With none, all time is for contention until another map begins.
        pub grants: Vec<Grant>,
    }
}

/// Which of a node's traffic a grant is meant for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Direction {
    /// What comes from the access point.
    Down,
    /// All else.
    Up,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grant {
    /// [`NodeId::ANY`] leaves the time to contention.
    pub owner: NodeId,
    pub direction: Direction,
    /// It begins with the map's guard, since its owner does not hear the one before.
    pub is_guarded: bool,
    /// Without the guard.
    pub length: Span,
}

impl Direction {
    pub const BOTH: [Self; 2] = [Self::Down, Self::Up];

    /// That of the traffic that starts at `source`.
    pub fn from_source(source: NodeId) -> Self {
        if source == NodeId::AP { Self::Down } else { Self::Up }
    }
}

impl Grant {
    /// The shortest guard. Nine frames in ten reach the air within 64 µs of their usual delay, and backoffs add to that.
    pub const GUARD: Span = Span::from_micros(200);
    pub const LONGEST: Span = Span::from_micros(0x3fff * Ticks::UNIT.as_micros());

    /// With the guard.
    pub fn span(&self, guard: Span) -> Span {
        self.length + guard * self.is_guarded.into()
    }
}

impl Field for Grant {
    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        let (owner, word): (_, u16) = (reader.get()?, reader.get()?);
        Some(Self {
            owner,
            direction: Direction::BOTH[usize::from(word >> 15)],
            is_guarded: word & 0x4000 != 0,
            length: Ticks::UNIT * i64::from(word & 0x3fff),
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let ticks = self.length.min(Self::LONGEST).ratio(Ticks::UNIT) as u16;
        self.owner.write(out);
        ((self.direction as u16) << 15 | u16::from(self.is_guarded) << 14 | ticks).write(out);
    }
}

impl Map {
    pub fn superframe(&self) -> Span {
        let guard = self.guard();
        self.grants.iter().map(|grant| grant.span(guard)).sum()
    }

    /// The silence in which a late frame can end before a node begins that cannot sense it. Frames
    /// are the later the more the grants are stretched.
    pub fn guard(&self) -> Span {
        const PER_STRETCH: Span = Span::from_micros(12_500);
        /// As long as another network's frame at a slow rate.
        const LONGEST: Span = Span::from_millis(2);
        let granted: Span = self.grants.iter().map(|grant| grant.length).sum();
        let guarded = self.grants.iter().filter(|grant| grant.is_guarded).count().max(1);
        let wanted = Grant::GUARD + PER_STRETCH.scaled(self.stretch.0 - 1.0);
        wanted.min(LONGEST).min(granted / 4 / guarded as i64).max(Grant::GUARD)
    }

    /// When the next map is due, unless this one has no grants.
    pub fn end(&self) -> Stamp {
        self.start + self.superframe() * self.superframes.into() + self.gap.0
    }
}

/// Whether a node passes joins on, and if not, why.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Door {
    Open,
    /// It is as many hops from the access point as the scheme allows.
    TooManyHops,
    /// Its `relay_limit` is 0.
    NoRelaying,
    /// It has lost the access point itself.
    Adrift,
}

field_as!(
    Door,
    u8,
    |byte| [Door::Open, Door::TooManyHops, Door::NoRelaying, Door::Adrift]
        [usize::from(byte.min(3))],
    |door| door as u8
);

wire_struct! {
    /// What a station without the group key can check of a frame. It is the frame's first record.
    #[derive(Copy)]
    pub struct Offer {
        /// From the sender to the access point.
        pub hops: u8,
        pub door: Door,
        /// Under the network key. The frame fills it in.
        pub tag: [u8; 8],
    }
}

wire_struct! {
    /// A node's sign of life for its neighbours.
    pub struct Hello {
        pub abilities: Abilities,
        pub sealed_name: Vec<u8>,
    }
}

wire_struct! {
    /// The network changes its channel, as with 802.11's channel switch announcement.
    #[derive(Copy)]
    pub struct Move {
        pub frequency_mhz: u16,
        pub at: Stamp,
    }
}
