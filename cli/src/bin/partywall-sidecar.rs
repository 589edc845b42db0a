fn main() -> std::process::ExitCode {
    partywall::sidecar_main()
}
