//! The access point: it admits stations, plans their paths, grants them time and switches their packets.

mod access_point;
mod admission;
mod cadence;
mod claims;
mod guidance;
mod member;
mod pairs;
mod planning;
mod receive;
mod rekey;
mod status;
mod twins;
mod upkeep;

pub use access_point::AccessPoint;
