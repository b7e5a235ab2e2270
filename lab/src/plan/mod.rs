//! `fairmac-lab plan`: who would help whom in a placement.

mod advice;
mod command;
mod forecast;
mod frames;
mod table;

pub use command::{PlanOptions, show};
pub use forecast::{FlowPlan, Forecast};
