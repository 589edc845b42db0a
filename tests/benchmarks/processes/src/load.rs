//! Load from `wrk`, and what it costs the servers.

use std::time::Duration;

use partywall_tests::api_server::run;
use serde_json::Value as Json;

use crate::cluster::{CORES, Server, pinned};
use crate::percentile;

const ROUNDS: usize = 5;
const SECONDS: usize = 3;

/// A server, whatever works for it, and the one request that it is sent.
pub struct Subject<'a> {
    pub servers: Vec<&'a Server>,
    pub path: String,
    pub token: Option<&'a str>,
    pub body: Option<Json>,
}

impl Subject<'_> {
    pub fn cpu(&self) -> Duration {
        self.servers.iter().map(|server| server.process.cpu()).sum()
    }

    pub fn megabytes(&self) -> f64 {
        self.servers.iter().map(|server| server.process.memory("VmRSS") as f64 * 1024.0 / 1e6).sum()
    }

    /// The requests that were answered, all with success, and their 99th percentile in microseconds.
    pub async fn load(&self, connections: usize, seconds: usize) -> (f64, f64) {
        let script = tempfile::NamedTempFile::new().unwrap();
        let body = self.body.iter().map(|body| {
            format!("wrk.method = 'POST'\nwrk.headers['Content-Type'] = 'application/json'\nwrk.body = [=[{body}]=]\n")
        });
        let token = self.token.iter().map(|token| format!("wrk.headers['Authorization'] = 'Bearer {token}'\n"));
        let done = "function done(all, latency) local e = all.errors; print('=', all.requests, latency:percentile(99), e.status + e.read + e.write + e.timeout) end";
        std::fs::write(&script, body.chain(token).collect::<String>() + done).unwrap();
        let flags = format!(
            "-t1 -c{connections} -d{seconds} -s {} http://{}{}",
            script.path().display(),
            self.servers[0].address,
            self.path
        );
        let (printed, _) = run(pinned(CORES[1], "wrk", &flags), "").await.unwrap();
        let figures: Vec<f64> =
            printed.rsplit_once('=').unwrap().1.split_whitespace().map(|figure| figure.parse().unwrap()).collect();
        assert_eq!(figures[2], 0.0, "some requests failed: {printed}");
        (figures[0], figures[1])
    }
}

/// The subjects take turns, so that a slow spell of the machine's falls on all alike. Each gets its median.
async fn in_turns<const N: usize>(subjects: [&Subject<'_>; N], measure: impl AsyncFn(&Subject<'_>) -> f64) -> [f64; N] {
    let mut samples = [(); N].map(|()| Vec::new());
    for round in 0..=ROUNDS {
        for (subject, samples) in subjects.iter().zip(&mut samples) {
            let sample = measure(subject).await;
            samples.extend((round > 0).then_some(sample));
        }
    }
    samples.map(|samples| percentile(samples, 0.5))
}

/// Microseconds of processor time for each request, under 32 connections.
pub async fn costs<const N: usize>(subjects: [&Subject<'_>; N]) -> [f64; N] {
    in_turns(subjects, async |subject| {
        let (before, (requests, _)) = (subject.cpu(), subject.load(32, SECONDS).await);
        (subject.cpu() - before).as_secs_f64() * 1e6 / requests
    })
    .await
}

/// The 99th percentile in microseconds, on one connection, so that none of it is queueing.
pub async fn latencies<const N: usize>(subjects: [&Subject<'_>; N]) -> [f64; N] {
    in_turns(subjects, async |subject| subject.load(1, SECONDS).await.1).await
}
