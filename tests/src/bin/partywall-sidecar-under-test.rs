//! The `partywall-sidecar` program again.

fn main() -> std::process::ExitCode {
    partywall::sidecar_main()
}
