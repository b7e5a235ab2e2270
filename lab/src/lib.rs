//! fairmac-lab: runs fairmac with no radio.

mod cli;
mod live;
pub mod medium;
pub mod options;
pub mod output;
pub mod report;
pub mod scenario;
pub mod sim;
pub mod tally;
mod testbed;

pub use cli::{command, main};
