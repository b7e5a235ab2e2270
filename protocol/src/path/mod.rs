//! Path planning: which hops carry each station's uplink and downlink, and at what goodput.
//!
//! The [`Planner`] is told each link's quality and each flow's load. It raises the worst flow as far
//! as two limits allow: no station transmits for longer than an equal share of the time among the
//! busy ones, and no flow takes more than three equal shares of the channel.

mod candidates;
mod deficit;
mod equal_airtime;
mod link_map;
mod link_table;
mod market;
mod plan;
mod planner;
mod relaying;
mod resources;
mod routing;
mod target_rate;
#[cfg(test)]
mod tests;

pub(crate) use equal_airtime::EqualAirtime;
pub use link_map::{LinkEstimate, LinkMap};
pub(crate) use link_table::LinkTable;
pub use plan::{FlowPlan, Load, PathPlan, Situation, StationLoad, StationPlan};
pub use planner::Planner;
pub use relaying::Relaying;

pub use crate::rate_control::LinkQuality;
