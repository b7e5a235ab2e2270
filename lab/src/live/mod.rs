//! The commands that work on real daemons.

pub mod demo;
pub mod inject;
mod load;
mod meter;
pub mod run;
pub mod up;
