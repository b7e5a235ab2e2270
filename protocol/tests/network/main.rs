//! Whole networks of nodes on a virtual clock and a hostile air.

mod air;
mod behaviour;
mod faults;
mod ledger;
mod net;
mod security;
