//! A station: joins an access point, sends its own data, and helps others.

mod beacon;
mod cell;
mod control;
mod feedback;
mod helper;
mod lifecycle;
mod membership;
mod parent;
mod receive;
mod report;
mod status;
mod transmit;
mod upkeep;

pub use lifecycle::Station;
