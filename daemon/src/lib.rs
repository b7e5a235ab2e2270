//! fairmacd: joins a radio to a TAP interface.

pub fn main() -> std::process::ExitCode {
    unimplemented!()
}
