//! Links: one hop to a neighbour, which repairs its own losses with block ACKs.

mod arrivals;
mod assembly;
mod flights;
mod hellos;
mod hop;
mod neighbour;
mod queue;
mod replay;
mod table;
#[cfg(test)]
mod tests;

pub use assembly::Assembly;
pub use hop::Link;
pub use neighbour::Neighbour;
pub use queue::{Band, HopQueue, Parcel};
pub use table::Links;
