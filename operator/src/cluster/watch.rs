//! Lists and watches one kind. Unlike `kube::runtime::watcher` it reports how far it has seen, which trees are ordered
//! by, and it lists again after any failure.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::TryStreamExt;
use kube::api::{ListParams, WatchEvent, WatchParams};
use kube::core::{ListMeta, Request};
use partywall_crds::{API_VERSION, Kind, PROTECT_LABEL};
use partywall_wire::Position;
use serde::Deserialize;
use tokio::sync::{mpsc, watch};
use tokio::time::timeout;

use super::Stored;
use crate::distribute::Hub;

const PAGE: u32 = 500;
const RETRY_LIMIT: Duration = Duration::from_secs(2);
/// The least time between two lists that followers cause by being ahead.
const CATCH_UP_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Source {
    Objects(Kind),
    /// Those that are labelled for workloads.
    Namespaces,
}

impl Source {
    pub const COUNT: usize = Kind::ALL.len() + 1;

    pub fn name(self) -> &'static str {
        match self {
            Self::Objects(kind) => kind.name(),
            Self::Namespaces => "Namespace",
        }
    }
}

/// Each but the last comes with the resource version that it brings the source to.
pub(crate) enum Event {
    Listed(Vec<Stored>, u64),
    Applied(Box<Stored>, u64),
    Deleted(Box<Stored>, u64),
    Bookmark(u64),
    /// Nothing is known of the time since then. A list will follow.
    Lost(Instant),
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Api(#[from] kube::Error),
    #[error(transparent)]
    Request(#[from] kube::core::request::Error),
    #[error("the API server is silent")]
    Silent(#[from] tokio::time::error::Elapsed),
    #[error("a resource version is not a number")]
    Unordered,
}

#[derive(Deserialize)]
struct Page {
    metadata: ListMeta,
    items: Vec<Stored>,
}

pub(super) struct Watch {
    client: kube::Client,
    source: Source,
    request: Request,
    labels: Option<String>,
    /// The API server ends each watch after this long. One that outlasts it by half is taken for dead.
    timeout: Duration,
    wanted: watch::Receiver<Position>,
    events: mpsc::Sender<(Source, Event)>,
    heard: Instant,
}

impl Watch {
    pub fn new(
        client: kube::Client,
        source: Source,
        timeout: Duration,
        hub: &Arc<Hub>,
        events: mpsc::Sender<(Source, Event)>,
    ) -> Self {
        let (path, labels) = match source {
            Source::Objects(kind) => (format!("/apis/{API_VERSION}/{}", kind.plural()), None),
            Source::Namespaces => {
                ("/api/v1/namespaces".to_owned(), Some(format!("{}={}", PROTECT_LABEL.0, PROTECT_LABEL.1)))
            }
        };
        Self {
            client,
            source,
            request: Request::new(path),
            labels,
            timeout,
            wanted: hub.wanted(),
            events,
            heard: Instant::now(),
        }
    }

    pub async fn run(mut self) -> &'static str {
        let (mut pause, mut last_cause) = (Duration::ZERO, String::new());
        while !self.events.is_closed() {
            let before = self.heard;
            let Err(cause) = self.list_and_watch().await else { continue };
            let _ = self.events.send((self.source, Event::Lost(self.heard))).await;
            let worked = self.heard.duration_since(before) > RETRY_LIMIT;
            if worked || cause.to_string() != last_cause {
                let missing = matches!(&cause, Failure::Api(kube::Error::Api(status)) if status.code == 404);
                let remedy = missing.then_some("install Partywall's CRDs");
                tracing::warn!(kind = self.source.name(), %cause, remedy, "cannot watch; the last tree stays in force");
                last_cause = cause.to_string();
            }
            pause = if worked {
                Duration::from_millis(50)
            } else {
                (pause * 2).clamp(Duration::from_millis(50), RETRY_LIMIT)
            };
            tokio::time::sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        }
        "a watch"
    }

    async fn send(&mut self, event: Event) {
        self.heard = Instant::now();
        let _ = self.events.send((self.source, event)).await;
    }

    /// Returns `Ok` when a follower has seen further than this watch, and only a new list can tell what it saw.
    async fn list_and_watch(&mut self) -> Result<(), Failure> {
        let mut revision = self.list().await?;
        let may_list_again = tokio::time::Instant::now() + CATCH_UP_INTERVAL;
        loop {
            let opened = tokio::time::Instant::now();
            let deadline = opened + self.timeout.mul_f64(1.5);
            let parameters = WatchParams { label_selector: self.labels.clone(), ..WatchParams::default() }
                .timeout(self.timeout.as_secs() as u32);
            let request = self.request.watch(&parameters, &revision.to_string())?;
            let client = self.client.clone();
            let events = tokio::time::timeout_at(deadline, client.request_events::<Stored>(request)).await??;
            let mut events = std::pin::pin!(events);
            loop {
                let behind = async {
                    tokio::time::sleep_until(may_list_again).await;
                    while self.wanted.changed().await.is_ok() {
                        if self
                            .wanted
                            .borrow()
                            .revisions
                            .get(self.source.name())
                            .is_some_and(|wanted| *wanted > revision)
                        {
                            return;
                        }
                    }
                    std::future::pending().await
                };
                let event = tokio::select! {
                    biased;
                    event = tokio::time::timeout_at(deadline, events.try_next()) => event??,
                    () = behind => return Ok(()),
                };
                let Some(event) = event else { break };
                revision = self.forward(event).await?;
            }
            self.heard = Instant::now();
            // An API server that is shutting down ends watches at once.
            tokio::time::sleep_until(opened + Duration::from_millis(200)).await;
        }
    }

    async fn forward(&mut self, event: WatchEvent<Stored>) -> Result<u64, Failure> {
        let revision = match &event {
            WatchEvent::Added(object) | WatchEvent::Modified(object) | WatchEvent::Deleted(object) => object.revision(),
            WatchEvent::Bookmark(bookmark) => bookmark.metadata.resource_version.parse().ok(),
            WatchEvent::Error(status) => return Err(kube::Error::Api(status.clone()).into()),
        };
        let revision = revision.ok_or(Failure::Unordered)?;
        self.send(match event {
            WatchEvent::Added(object) | WatchEvent::Modified(object) => Event::Applied(object.into(), revision),
            WatchEvent::Deleted(object) => Event::Deleted(object.into(), revision),
            WatchEvent::Bookmark(_) | WatchEvent::Error(_) => Event::Bookmark(revision),
        })
        .await;
        Ok(revision)
    }

    /// A list without a resource version is as new as etcd, whichever API server answers.
    async fn list(&mut self) -> Result<u64, Failure> {
        let mut parameters = ListParams { label_selector: self.labels.clone(), ..ListParams::default() }.limit(PAGE);
        let mut items = Vec::new();
        loop {
            let page: Page =
                timeout(self.timeout.mul_f64(1.5), self.client.request(self.request.list(&parameters)?)).await??;
            items.extend(page.items);
            parameters.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
            if parameters.continue_token.is_none() {
                let revision = page
                    .metadata
                    .resource_version
                    .and_then(|version| version.parse().ok())
                    .ok_or(Failure::Unordered)?;
                self.send(Event::Listed(items, revision)).await;
                return Ok(revision);
            }
        }
    }
}
