//! Moves segments between streams and links. The access point and the stations both use it.
//!
//! A path is a list of hops: straight to the destination, or to a helper and on from there.
//! `Outbound` fills frames for the next hop, and `Inbound` takes what a hop brings.

mod copies;
mod filling;
mod inbound;
mod outbound;
mod plane;
mod relayed;
mod source;
mod sources;

pub use inbound::{Arrival, Body};
pub use outbound::Outbound;
pub use plane::Transport;
pub use source::{Delivered, Source};
