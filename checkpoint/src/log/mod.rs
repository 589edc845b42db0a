//! The decision log: one line of JSON for each decision. Requests add to a bounded buffer and never wait for the
//! reader; lines that do not fit are dropped and counted.

mod line;

use std::cell::RefCell;
use std::io::Write;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use partywall_engine::{Decision, Request, Subject};
use partywall_intake::Refusal;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::registry::Registry;

pub(crate) use self::line::Entry;

/// The bytes that may wait for a slow reader.
const BUFFER_LIMIT: usize = 2 << 20;
/// Lines gather for this long, so that a busy process makes one write for many.
const GATHER: Duration = Duration::from_millis(10);
const FLUSH_DEADLINE: Duration = Duration::from_secs(1);

pub(crate) struct DecisionLog(Arc<Shared>);

#[derive(Default)]
struct Shared {
    has_values: bool,
    buffer: Mutex<Buffer>,
    filled: Condvar,
    dropped: Counter,
    finished: tokio::sync::Notify,
}

#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    lines: u64,
    closed: bool,
}

impl Shared {
    fn buffer(&self) -> MutexGuard<'_, Buffer> {
        self.buffer.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn write_to(&self, mut out: Box<dyn Write + Send>) {
        let mut batch = Vec::new();
        loop {
            drop(self.filled.wait_while(self.buffer(), |buffer| buffer.lines == 0 && !buffer.closed));
            std::thread::sleep(GATHER);
            let (lines, closed) = {
                let mut buffer = self.buffer();
                std::mem::swap(&mut buffer.bytes, &mut batch);
                (std::mem::take(&mut buffer.lines), buffer.closed)
            };
            if out.write_all(&batch).and_then(|()| out.flush()).is_err() {
                self.dropped.inc_by(lines);
            }
            batch.clear();
            if closed {
                return self.finished.notify_one();
            }
        }
    }
}

impl DecisionLog {
    pub fn new(out: Box<dyn Write + Send>, has_values: bool, registry: &mut Registry) -> std::io::Result<Self> {
        let shared = Arc::new(Shared { has_values, ..Shared::default() });
        registry.register(
            "log_dropped",
            "Lines of the decision log that its reader was too slow for",
            shared.dropped.clone(),
        );
        let writer = shared.clone();
        std::thread::Builder::new().name("decision-log".into()).spawn(move || writer.write_to(out))?;
        Ok(Self(shared))
    }

    pub fn refused(&self, entry: Entry<'_>, subject: Option<&Subject>, refusal: &Refusal) {
        self.add(|line| entry.write_refusal(line, subject, refusal));
    }

    pub fn decided(&self, entry: Entry<'_>, request: Request<'_>, decision: &Decision<'_>, refusal: Option<&Refusal>) {
        self.add(|line| entry.write_decision(line, request, decision, refusal, self.0.has_values));
    }

    fn add(&self, write: impl FnOnce(&mut Vec<u8>)) {
        thread_local!(static LINE: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        LINE.with_borrow_mut(|line| {
            line.clear();
            write(line);
            let mut buffer = self.0.buffer();
            if buffer.bytes.len() + line.len() > BUFFER_LIMIT {
                self.0.dropped.inc();
                return;
            }
            buffer.bytes.extend_from_slice(line);
            buffer.lines += 1;
            if buffer.lines == 1 {
                self.0.filled.notify_one();
            }
        });
    }

    /// Writes out the last lines, unless the reader is stuck.
    pub async fn flush(&self) {
        self.0.buffer().closed = true;
        self.0.filled.notify_one();
        let _ = tokio::time::timeout(FLUSH_DEADLINE, self.0.finished.notified()).await;
    }
}
