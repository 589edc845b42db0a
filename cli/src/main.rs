fn main() -> std::process::ExitCode {
    partywall::main()
}
