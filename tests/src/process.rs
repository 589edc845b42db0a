//! Child processes that end with their test.

use std::fs::File;
use std::net::SocketAddr;
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::eventually;

pub struct Process {
    child: Child,
    name: String,
    output: TempDir,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let output = TempDir::new().unwrap();
        let file = |name| File::create(output.path().join(name)).unwrap();
        let name = command.get_program().to_string_lossy().into_owned();
        let child = command.stdin(Stdio::null()).stdout(file("stdout")).stderr(file("stderr")).spawn();
        Self { child: child.unwrap_or_else(|cause| panic!("cannot start {name}: {cause}")), name, output }
    }

    pub fn stdout(&self) -> String {
        std::fs::read_to_string(self.output.path().join("stdout")).unwrap()
    }

    pub fn stderr(&self) -> String {
        std::fs::read_to_string(self.output.path().join("stderr")).unwrap()
    }

    /// Waits until it has said `text` this many times on standard error.
    pub async fn said(&self, text: &str, times: usize) {
        eventually(&format!("{} says {text:?}", self.name), async || self.stderr().matches(text).count() >= times)
            .await;
    }

    /// Waits for the address that it prints after `label`.
    pub async fn address(&self, label: &str) -> SocketAddr {
        let find = || self.stderr().split_once(label)?.1.split_once([' ', ',', '\n'])?.0.parse().ok();
        eventually(&format!("{} says {label:?}", self.name), async || find().is_some()).await;
        find().unwrap()
    }

    pub fn terminate(&self) {
        self.signal(Signal::TERM);
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub async fn exit(&mut self) -> ExitStatus {
        eventually("the process ends", async || self.has_ended()).await;
        self.child.wait().unwrap()
    }

    /// The processor time of its threads, in user and kernel mode.
    pub fn cpu(&self) -> std::time::Duration {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap();
        let nanos = |thread: std::fs::DirEntry| {
            std::fs::read_to_string(thread.path().join("schedstat")).ok()?.split(' ').next()?.parse::<u64>().ok()
        };
        std::time::Duration::from_nanos(threads.flatten().filter_map(nanos).sum())
    }

    /// A size in KiB from `/proc`: `RssAnon` for its heap and stacks, `VmHWM` for its peak.
    pub fn memory(&self, field: &str) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        status.split_once(field).unwrap().1.split_whitespace().nth(1).unwrap().parse().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let text = self.stderr();
            let last: Vec<_> = text.lines().rev().take(8).map(|line| format!("{line:.300}")).collect();
            eprintln!(
                "--- the last words of {}:\n{}",
                self.name,
                last.into_iter().rev().collect::<Vec<_>>().join("\n")
            );
        }
    }
}

/// A loopback port for a process that must be told its port. It lies below the range that the kernel hands out, so
/// nothing else takes it while that process restarts.
pub fn free_port() -> u16 {
    use std::sync::atomic::{AtomicU16, Ordering};
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let start = 20_000 + (std::process::id() % 24) as u16 * 500;
    let ports = std::iter::repeat_with(|| start + NEXT.fetch_add(1, Ordering::SeqCst));
    ports.take(500).find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}
