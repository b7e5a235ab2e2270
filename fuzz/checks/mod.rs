//! What must hold for any input. The fuzzers and `tests/fuzz_findings.rs` run the same checks.

pub mod codec;
pub mod network;
pub mod radiotap;
mod script;
