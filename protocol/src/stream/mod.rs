//! Streams: one direction between two nodes, sealed and confirmed from end to end.

mod broadcast;
mod chunks;
mod classify;
mod codel;
mod datagrams;
mod delta;
mod inbox;
mod lanes;
mod outbox;
mod queue;
mod shaper;
mod sparse;
#[cfg(test)]
mod tests;

pub use broadcast::{BroadcastInbox, BroadcastOutbox};
pub use classify::{ETHERNET_HEADER_LEN, is_discovery, is_ethernet};
pub use datagrams::Datagrams;
pub use inbox::Inbox;
pub use outbox::{Outbox, Sealed};
pub use queue::FlowQueue;
pub use shaper::Shaper;
