//! Reliable, ordered streams of packets: packets → segments → frames, and back.

mod broadcast;
mod chunks;
mod copies;
mod draft;
mod flow;
mod inbox;
mod loss;
mod outbox;
mod queue;

pub(crate) use broadcast::{BroadcastInbox, BroadcastOutbox};
pub(crate) use copies::{Copies, Mended};
pub(crate) use draft::Draft;
pub(crate) use flow::{ETHERNET_HEADER_LEN, is_ethernet};
pub(crate) use inbox::Inbox;
pub(crate) use loss::{Carried, LossDetector, Review};
pub(crate) use outbox::Outbox;
pub(crate) use queue::FlowQueue;
