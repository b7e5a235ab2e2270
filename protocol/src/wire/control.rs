//! The bodies of the records that run the network.

use super::blocks::BlockMask;
use super::field::{Field, Reader, field_as, pack_flags, unpack_flags, wire_struct};
use super::header::Stamp;
use crate::config::{MAX_FRAME_RANGE, Scheme, WINDOW_RANGE};
use crate::model::{NodeId, SeqNo, SnrFlag};
use crate::rate::{Rate, RateSet};
use crate::time::Span;

/// Mbit/s of payload per unit of airtime; hundredths on the wire.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Goodput(pub f64);

field_as!(
    Goodput,
    u16,
    |hundredths| Goodput(f64::from(hundredths) / 100.0),
    |mbps| (mbps.0 * 100.0).round() as u16
);

/// What the access point decides for the whole network.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Params {
    pub scheme: Scheme,
    pub rates: RateSet,
    pub target_rate_auto: bool,
    /// The access point gets damaged frames from its adapter and keeps them.
    pub repairs: bool,
    /// D in force.
    pub target_rate: Goodput,
    pub window: u16,
    pub max_frame: u16,
}

impl Field for Params {
    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        // A later scheme is routes and turns like any other, which `adaptive` obeys.
        let scheme = Scheme::ALL.get(usize::from(reader.get::<u8>()?)).copied().unwrap_or_default();
        let [ht20, target_rate_auto, repairs] = unpack_flags(reader.get()?);
        Some(Self {
            scheme,
            rates: if ht20 { RateSet::Ht20 } else { RateSet::Ofdm },
            target_rate_auto,
            repairs,
            target_rate: reader.get()?,
            window: reader.get::<u16>()?.clamp(*WINDOW_RANGE.start(), *WINDOW_RANGE.end()),
            max_frame: reader
                .get::<u16>()?
                .clamp(*MAX_FRAME_RANGE.start() as u16, *MAX_FRAME_RANGE.end() as u16),
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend([
            self.scheme as u8,
            pack_flags([self.rates == RateSet::Ht20, self.target_rate_auto, self.repairs]),
        ]);
        self.target_rate.write(out);
        self.window.write(out);
        self.max_frame.write(out);
    }
}

wire_struct! {
    /// The access point's regular announcement. Its ACKs and schedule follow in the same frame.
    pub struct Beacon {
        /// When it was made. A helper's repeat keeps this.
        pub time: Stamp,
        pub number: u8,
        pub params: Params,
        pub stations: u8,
        /// The channel time that a station without a turn may use, in 255ths.
        pub free_share: u8,
        /// The delay from one host to another, in ticks.
        pub lag: u8,
    }
}

wire_struct! {
    /// One round of turns, back to back.
    pub struct Schedule {
        /// Ticks from the beacon's time to the first turn.
        pub offset: u16,
        /// Slots last this many 1024ths of their stated length.
        pub stretch: u16,
        pub turns: Vec<Turn>,
    }
}

wire_struct! {
    #[derive(Copy)]
    pub struct Turn {
        pub node: NodeId,
        /// Ticks until the next turn.
        pub slot: u8,
        /// Ticks of airtime that the node may spend.
        pub airtime: u8,
    }
}

impl Beacon {
    /// The `free_share` that stands for all of the time.
    pub const WHOLE_SHARE: f64 = 255.0;
}

impl Schedule {
    /// The `stretch` of slots that last as long as stated.
    pub const UNSTRETCHED: u16 = 1024;
    pub const TICK: Span = Span::from_micros(80);

    pub fn ticks(count: impl Into<i64>) -> Span {
        Self::TICK * count.into()
    }

    pub fn slot(&self, turn: &Turn) -> Span {
        Self::ticks(turn.slot) * i64::from(self.stretch) / i64::from(Self::UNSTRETCHED)
    }

    pub fn period(&self) -> Span {
        self.turns.iter().map(|turn| self.slot(turn)).sum()
    }
}

wire_struct! {
    /// Damaged copies that the access point holds of one station's segments.
    pub struct Missing {
        pub station: NodeId,
        pub gaps: Vec<Gap>,
    }
}

wire_struct! {
    #[derive(Copy)]
    pub struct Gap {
        pub seq: SeqNo,
        /// What the copy lacks. All blocks means that it was thrown away.
        pub blocks: BlockMask,
    }
}

wire_struct! {
    /// How a station is to split its airtime.
    pub struct Routes {
        pub station: NodeId,
        pub routes: Vec<Route>,
    }
}

wire_struct! {
    #[derive(Copy)]
    pub struct Route {
        /// A helper, or the access point.
        pub via: NodeId,
        /// `None` leaves the rate to the station.
        pub rate: Option<Rate>,
        /// The route's weight among the station's routes.
        pub share: u8,
    }
}

wire_struct! {
    /// A station's sign of life, with what only it can know.
    #[derive(Copy)]
    pub struct Report {
        pub station: NodeId,
        /// Whom the station's control traffic goes through: the access point, or a helper.
        pub parent: NodeId,
        /// The session key that the station uses.
        pub key_generation: u8,
        /// Set if the access point's frames come at this rate whatever it asks for.
        pub ap_forced_rate: Option<Rate>,
        /// Packets waiting.
        pub queue: u8,
        /// Of about the last second, in 10,000ths.
        pub airtime_share: u16,
        pub airtime_ms: u32,
        pub retries: u32,
    }
}

wire_struct! {
    /// A station's links to the access point and to its likeliest helpers.
    pub struct LinkReports {
        pub station: NodeId,
        /// Channel time that the station needs beyond its airtime, in 128ths of the airtime.
        pub access_overhead: u8,
        pub links: Vec<LinkReport>,
    }
}

wire_struct! {
    #[derive(Copy)]
    pub struct LinkReport {
        pub peer: NodeId,
        pub snr: SnrFlag,
        pub rate: Option<Rate>,
        pub goodput: Goodput,
    }
}

wire_struct! {
    /// What a peer heard of a rate test, for each rate from the slowest.
    pub struct Tally {
        pub tester: NodeId,
        pub test: u8,
        pub rates: Vec<RateTally>,
    }
}

wire_struct! {
    #[derive(Copy, Default)]
    pub struct RateTally {
        pub heard: u8,
        pub heard_at: Option<Rate>,
    }
}

impl Report {
    /// The `airtime_share` that stands for all of the time.
    pub const WHOLE_SHARE: f64 = 10_000.0;
}

impl LinkReports {
    pub fn new(station: NodeId, channel_factor: f64, links: Vec<LinkReport>) -> Self {
        Self { station, access_overhead: ((channel_factor - 1.0) * 128.0).round() as u8, links }
    }

    /// The station's channel time for each unit of airtime.
    pub fn channel_factor(&self) -> f64 {
        1.0 + f64::from(self.access_overhead) / 128.0
    }
}
