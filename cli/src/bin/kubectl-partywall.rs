//! Makes `kubectl partywall` the `partywall` that is installed beside this program.

use std::process::{Command, ExitCode};

fn main() -> ExitCode {
    let beside =
        std::env::current_exe().map(|own| own.with_file_name(format!("partywall{}", std::env::consts::EXE_SUFFIX)));
    let finished = beside.and_then(|program| Command::new(program).args(std::env::args_os().skip(1)).status());
    let status = finished.inspect_err(|cause| {
        eprintln!("kubectl-partywall: cannot run `partywall`, which must be in the same folder: {cause}")
    });
    status.ok().and_then(|status| status.code()).map_or(ExitCode::FAILURE, |code| ExitCode::from(code as u8))
}
