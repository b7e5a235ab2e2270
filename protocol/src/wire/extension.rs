//! The records that release 1 lacks. They go only to nodes whose headers say `extended`.

use super::control::Gap;
use super::field::{Field, Reader, field_as, wire_struct};
use super::header::Stamp;
use super::segment::Direction;
use crate::model::{Ack, NodeId, SeqNo};
use crate::time::Span;

/// A recent [`Stamp`] in two bytes: units of 256 µs, which repeat after 16 s.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ShortStamp(pub u16);

field_as!(ShortStamp, u16, ShortStamp, |stamp| stamp.0);

impl ShortStamp {
    pub fn of(stamp: Stamp) -> Self {
        Self((stamp.0 >> 8) as u16)
    }

    pub(crate) fn is_before(self, other: Self) -> bool {
        (self.0.wrapping_sub(other.0) as i16) < 0
    }

    /// The stamp with these bits that is nearest to `near`.
    pub fn expand(self, near: Stamp) -> Stamp {
        let ahead = self.0.wrapping_sub(Self::of(near).0) as i16;
        Stamp(((near.0 >> 8) + i64::from(ahead)) << 8)
    }
}

/// Shows that an ACK or a goodbye comes from one end of an invited station's session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Proof(pub [u8; Proof::LEN]);

field_as!(Proof, [u8; Proof::LEN], Proof, |proof| proof.0);

impl Proof {
    pub const LEN: usize = 4;
}

/// What one node holds of one stream: the acknowledgment of a single hop.
#[derive(Clone, Debug, PartialEq)]
pub struct Receipt {
    pub holder: NodeId,
    pub station: NodeId,
    pub direction: Direction,
    /// Frames that ended before this time and are not confirmed did not arrive.
    pub as_of: ShortStamp,
    /// Only from the destination of an invited station's stream.
    pub proof: Option<Proof>,
    /// At most [`Receipt::MAX_GAPS`].
    pub gaps: Vec<Gap>,
    /// As in an [`Ack`]. A helper sees only a part of a stream, so only its bitmap counts.
    pub next: SeqNo,
    pub bitmap: Vec<u8>,
}

impl Receipt {
    pub const MAX_GAPS: usize = 31;
    const PROVEN: u8 = 0x40;
    const DOWN: u8 = 0x80;

    pub fn ack(&self) -> Ack<'_> {
        Ack { next: self.next, bitmap: &self.bitmap }
    }
}

impl Field for Receipt {
    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        let (holder, station, flags): (_, _, u8) = (reader.get()?, reader.get()?, reader.get()?);
        Some(Self {
            holder,
            station,
            direction: if flags & Self::DOWN == 0 { Direction::Up } else { Direction::Down },
            as_of: reader.get()?,
            proof: if flags & Self::PROVEN == 0 { None } else { Some(reader.get()?) },
            gaps: (0..usize::from(flags) & Self::MAX_GAPS)
                .map(|_| reader.get())
                .collect::<Option<_>>()?,
            next: reader.get()?,
            bitmap: reader.rest().to_vec(),
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let down = if self.direction == Direction::Up { 0 } else { Self::DOWN };
        let proven = if self.proof.is_some() { Self::PROVEN } else { 0 };
        out.extend([self.holder.0, self.station.0, down | proven | self.gaps.len() as u8]);
        self.as_of.write(out);
        if let Some(proof) = self.proof {
            proof.write(out);
        }
        self.gaps.write(out);
        self.next.write(out);
        out.extend_from_slice(&self.bitmap);
    }
}

wire_struct! {
    /// What a station asks of each round. It says more exactly what the header's demand says.
    #[derive(Copy)]
    pub struct Request {
        pub station: NodeId,
        pub airtime_us: u16,
        /// The frames that this airtime makes, in quarters. Each waits for the channel.
        pub quarter_frames: u16,
        pub backlogged: bool,
    }
}

wire_struct! {
    /// Whom a station hears, and what else the access point must know to plan for it.
    pub struct Survey {
        pub station: NodeId,
        /// The part of the time that the station will spend relaying, in percent.
        pub relay_limit: u8,
        /// How late its driver hands up frames, in [`Timing::UNIT`].
        pub host_delay: u8,
        /// Airtime spent on others' segments since the start.
        pub relayed_ms: u32,
        /// The strongest first.
        pub heard: Vec<Heard>,
    }
}

wire_struct! {
    #[derive(Copy)]
    pub struct Heard {
        pub peer: NodeId,
        /// Zero when the adapter measures no signal.
        pub signal_dbm: i8,
    }
}

impl Heard {
    pub fn dbm(&self) -> Option<f64> {
        (self.signal_dbm != 0).then_some(self.signal_dbm.into())
    }
}

wire_struct! {
    /// How late a station's frames reach the access point, in [`Timing::UNIT`].
    #[derive(Copy)]
    pub struct Timing {
        pub station: NodeId,
        /// How much earlier than scheduled the station is to begin its turns.
        pub advance: u8,
        /// The time after its stamp and airtime by which nearly every frame has arrived.
        pub delay: u8,
    }
}

impl Timing {
    pub const UNIT: Span = Span::from_micros(400);

    pub fn span(units: u8) -> Span {
        Self::UNIT * units.into()
    }

    pub fn units(span: Span) -> u8 {
        span.ratio(Self::UNIT).round() as u8
    }
}
