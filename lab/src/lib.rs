//! fairmac-lab: runs fairmac with no radio.

pub fn main() -> std::process::ExitCode {
    unimplemented!()
}
