fn main() -> std::process::ExitCode {
    fairmac_lab::main()
}
