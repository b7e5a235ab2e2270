//! The exit codes of every program. Success is 0.

/// Something failed at run time.
pub const FAILURE: u8 = 1;
/// Wrong usage, or a wrong config, scenario or input file.
pub const BAD_INPUT: u8 = 2;
/// No daemon could be reached.
pub const NO_DAEMON: u8 = 3;
