//! fairmac-lab: runs fairmac with no radio.

mod baseline;
pub mod bound;
mod cli;
mod compare;
mod live;
pub mod medium;
pub mod options;
pub mod output;
mod paper;
pub mod plan;
mod plot;
mod progress;
pub mod report;
pub mod scenario;
pub mod shannon;
pub mod sim;
pub mod tally;
mod testbed;

pub use cli::{command, main};
