fn main() -> std::process::ExitCode {
    fairmac_ctl::main()
}
