//! Frames on the air, version 1. `docs/wire-format.md` is the specification.

mod blocks;
mod control;
mod error;
mod extension;
mod field;
mod frame;
mod header;
mod record;
mod segment;
#[cfg(test)]
mod tests;

pub use blocks::{BLOCK_LEN, BlockMask, Blocks};
pub use control::{
    Beacon, Gap, Goodput, LinkReport, LinkReports, Missing, Params, RateTally, Report, Route,
    Routes, Schedule, Tally, Turn,
};
pub use error::FrameError;
pub use extension::{Heard, Proof, Receipt, Request, ShortStamp, Survey, Timing};
pub(crate) use field::{Field, Reader, wire_struct};
pub use frame::{FCS_LEN, FRAME_OVERHEAD, Frame, FrameKey};
pub use header::{Audience, CellId, Demand, Header, NetworkId, Stamp, VERSION};
pub use record::{Record, Records};
pub use segment::{Direction, MAX_SEGMENT_LEN, SegmentHead};
