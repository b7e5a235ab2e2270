//! The commands that work on real daemons.

mod built_in;
mod call;
pub mod demo;
mod generator;
pub mod inject;
mod iperf3;
mod meter;
mod offer;
pub mod run;
pub mod up;
