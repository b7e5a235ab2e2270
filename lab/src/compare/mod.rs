//! `fairmac-lab compare`: every scheme on the same topologies, places, loads and seeds.

mod row;
mod run;
mod table;

pub use run::{CompareOptions, compare};
