//! fairmacctl: shows and steers a running daemon.

pub fn main() -> std::process::ExitCode {
    unimplemented!()
}
