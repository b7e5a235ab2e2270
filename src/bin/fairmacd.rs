fn main() -> std::process::ExitCode {
    fairmac_daemon::main()
}
