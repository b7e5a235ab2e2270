//! The one model of the air, for the simulator and for real daemons alike.
//!
//! It has no I/O and no clock. Give it frames with [`Medium::send`], and call [`Medium::poll`]
//! when [`Medium::next_event`] comes. Each node has the port of its own number.

mod access;
mod agenda;
mod curve;
mod damage;
mod frame;
mod host;
mod links;
mod model;
mod other_network;
mod reception;
#[cfg(test)]
mod tests;

pub use access::{DIFS, SLOT};
pub use curve::{DETECTION_DB, ErrorCurve, delivery_probability, threshold_db};
pub(crate) use damage::Damage;
pub use frame::{Counters, Frame, Output};
pub(crate) use links::Links;
pub use model::Medium;
pub(crate) use other_network::OtherNetwork;
pub(crate) use reception::{Channel, Flight};
