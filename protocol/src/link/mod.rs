//! Links: one hop to a neighbour, the same at the access point, at a helper and at a station.
//!
//! A [`Link`] owns what is known of its neighbour, the hop's rate control, and the queue of segments
//! that it sends until the neighbour has them. End-to-end streams sit above it.

mod confirmation;
mod draft;
mod flights;
mod hop;
mod neighbour;
mod queue;
mod queued;
mod replay;
mod table;
#[cfg(test)]
mod tests;
mod trust;

pub use confirmation::{Confirmation, Segment, Timebase};
pub use draft::{Draft, Part};
pub use hop::Link;
pub use queue::{Fate, Repeats, Selection};
pub use table::Links;
