//! The `partywall` command, as a process.

#![cfg(test)]

mod authoring;
mod check;
mod dev;
mod eval;
mod sidecar;

use std::io::Write;
use std::process::{Command, Stdio};

/// Arguments are split at spaces.
fn partywall(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_partywall-under-test"));
    command.args(arguments.split_whitespace()).current_dir(partywall_tests::checkout("")).env("RUST_BACKTRACE", "0");
    command
}

#[derive(Debug)]
struct Finished {
    status: i32,
    stdout: String,
    stderr: String,
}

fn finish(command: &mut Command, input: impl AsRef<[u8]>) -> Finished {
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref().to_vec());
    std::thread::spawn(move || stdin.write_all(&input));
    let output = child.wait_with_output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Finished { status: output.status.code().unwrap(), stdout, stderr }
}

fn folder(files: &[(&str, &str)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }
    folder
}

#[test]
fn the_demo_runs_away_from_the_checkout_with_no_environment() {
    let demo = finish(partywall("demo").current_dir(folder(&[]).path()).env_clear(), "");
    assert_eq!((demo.status, demo.stderr.as_str()), (0, ""), "{demo:?}");
    for shown in [
        "200 allowed",
        "401 refused",
        "429 refused",
        "ended    the open stream",
        "by isolation",
        "by IsolationException/college-x/joint-course",
        "Export needs the pro plan.",
    ] {
        assert!(demo.stdout.contains(shown), "{shown} is missing from {}", demo.stdout);
    }
}
