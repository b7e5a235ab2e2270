//! `fairmac-lab sim`.

mod measure;
mod simulation;
#[cfg(test)]
mod tests;

pub use measure::{DEFAULT_SECONDS, simulate};
pub use simulation::Simulation;
