//! Makes calls to authorities: one at a time for each question, and none while a recent answer will do.
//!
//! Answers, breakers and limits are each tenant's own, so that one tenant can neither read what was fetched for another
//! nor shut a source for it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use http::header::{ACCEPT, CONTENT_TYPE};
use http::{HeaderValue, Method, StatusCode};
use partywall_catalog::{Call, Source};
use partywall_egress::{Client, Error};
use partywall_engine::Text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::registry::Registry;
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use serde_json::Value as Json;
use tokio::sync::Semaphore;

use super::breaker::Breaker;
use crate::secrets::Secrets;

const CACHE_BYTES: u64 = 64 << 20;
/// For one tenant and one source: the calls under way, and those that may wait.
const CONCURRENT: usize = 64;
const WAITING: usize = 2048;

/// What an authority said.
pub(super) struct Reply {
    /// `null` if there is none.
    pub json: Json,
    pub asked: Instant,
    bytes: usize,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Key {
    authority: u64,
    tenant: Text,
    call: Call,
}

#[derive(Clone)]
struct BySize;

impl Weighter<Key, Arc<Reply>> for BySize {
    fn weight(&self, Key { call, .. }: &Key, reply: &Arc<Reply>) -> u64 {
        // Parsed JSON takes several times its text.
        (512 + call.url.as_str().len() + call.body.as_ref().map_or(0, String::len) + 8 * reply.bytes) as u64
    }
}

/// One version of a source.
struct Authority {
    number: u64,
    source: Arc<Source>,
    client: Client,
}

/// One tenant's way to one authority.
struct Line {
    breaker: Mutex<Breaker>,
    turns: Semaphore,
}

impl Line {
    fn breaker(&self) -> MutexGuard<'_, Breaker> {
        self.breaker.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

type Flight = Shared<BoxFuture<'static, Option<Arc<Reply>>>>;

pub(crate) struct Authorities {
    secrets: Arc<Secrets>,
    /// By namespace and name.
    known: Cache<(Text, Text), Arc<Authority>>,
    next_number: AtomicU64,
    lines: Cache<(u64, Text), Arc<Line>>,
    flights: Mutex<HashMap<Key, Flight>>,
    replies: Cache<Key, Arc<Reply>, BySize>,
    counts: Family<[(&'static str, &'static str); 1], Counter>,
}

impl Authorities {
    pub fn new(secrets: Arc<Secrets>, registry: &mut Registry) -> Arc<Self> {
        let authorities = Arc::new(Self {
            secrets,
            known: Cache::new(8192),
            next_number: AtomicU64::new(0),
            lines: Cache::new(65_536),
            flights: Mutex::default(),
            replies: Cache::with_weighter(16_384, CACHE_BYTES, BySize),
            counts: Family::default(),
        });
        registry.register("inquiries", "Questions for authorities, by what became of them", authorities.counts.clone());
        for result in ["cached", "joined", "answered", "failed", "withheld"] {
            drop(authorities.counts.get_or_create(&[("result", result)]));
        }
        authorities
    }

    fn count(&self, result: &'static str) {
        self.counts.get_or_create(&[("result", result)]).inc();
    }

    fn flights(&self) -> MutexGuard<'_, HashMap<Key, Flight>> {
        self.flights.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A source that has changed starts afresh.
    fn authority(&self, source: &Arc<Source>) -> Option<Arc<Authority>> {
        let name = (source.namespace.clone(), source.name.clone());
        self.known.remove_if(&name, |known| !Arc::ptr_eq(&known.source, source) && known.source != *source);
        let new = || {
            let client = Client::new(source.reach.as_ref(), source.ca_bundle.as_deref())?;
            Ok::<_, Error>(Arc::new(Authority {
                number: self.next_number.fetch_add(1, Ordering::Relaxed),
                source: source.clone(),
                client,
            }))
        };
        self.known.get_or_insert_with(&name, new).ok()
    }

    /// An answer that is younger than `lifetime`, or a new one. `None`: the authority is down.
    pub(super) async fn ask(
        self: &Arc<Self>,
        source: &Arc<Source>,
        tenant: &str,
        call: Call,
        lifetime: Duration,
    ) -> Option<Arc<Reply>> {
        let authority = self.authority(source)?;
        let key = Key { authority: authority.number, tenant: tenant.into(), call };
        let flight = {
            // A flight keeps its answer before it leaves, so under this lock one of the two is found.
            let mut flights = self.flights();
            if let Some(reply) = self.replies.get(&key).filter(|reply| reply.asked.elapsed() < lifetime) {
                self.count("cached");
                return Some(reply);
            }
            match flights.get(&key) {
                Some(flight) => {
                    self.count("joined");
                    flight.clone()
                }
                None => {
                    // In a task of its own, so that a caller who has its answer elsewhere does not cancel it.
                    let task = tokio::spawn(self.clone().fly(authority, key.clone(), !lifetime.is_zero()));
                    flights.entry(key).or_insert(task.map(|joined| joined.ok().flatten()).boxed().shared()).clone()
                }
            }
        };
        flight.await
    }

    async fn fly(self: Arc<Self>, authority: Arc<Authority>, key: Key, keep: bool) -> Option<Arc<Reply>> {
        let reply = self.call(&authority, &key).await.map(Arc::new);
        let mut flights = self.flights();
        match &reply {
            Some(reply) if keep => self.replies.insert(key.clone(), reply.clone()),
            // What was kept for a longer-lived attribute is now known to be out of date.
            Some(_) => drop(self.replies.remove(&key)),
            None => {}
        }
        flights.remove(&key);
        reply
    }

    async fn call(&self, authority: &Authority, key: &Key) -> Option<Reply> {
        let new = || Ok::<_, ()>(Arc::new(Line { breaker: Mutex::default(), turns: Semaphore::new(CONCURRENT) }));
        let line = self.lines.get_or_insert_with(&(key.authority, key.tenant.clone()), new).ok()?;
        let (Source { namespace, name, timeout, .. }, asked) = (&*authority.source, Instant::now());
        if Arc::strong_count(&line) > WAITING || !line.breaker().allows(asked) {
            self.count("withheld");
            return None;
        }
        let in_turn = async {
            let _turn = line.turns.acquire().await;
            self.send(authority, &key.call).await
        };
        let sent = tokio::time::timeout(*timeout, in_turn).await.unwrap_or(Err(Error::Timeout(*timeout)));
        // These say that the one question was bad, and any user can put such a question.
        let is_about_the_question =
            matches!(&sent, Err(Error::Status(status)) if [400, 414, 422].contains(&status.as_u16()));
        line.breaker().note(sent.is_ok() || is_about_the_question, Instant::now());
        self.count(if sent.is_ok() { "answered" } else { "failed" });
        let warn = |cause| tracing::warn!(source = %format_args!("{namespace}/{name}"), %cause, "an authority failed");
        sent.map(|(json, bytes)| Reply { json, asked, bytes }).map_err(warn).ok()
    }

    async fn send(&self, Authority { source, client, .. }: &Authority, call: &Call) -> Result<(Json, usize), Error> {
        let method = if call.post { Method::POST } else { Method::GET };
        let mut request = client.request(method, call.url.clone())?.header(ACCEPT, "application/json");
        if let Some(token) = &source.token {
            let unusable = |cause: &dyn ToString| Error::Transport(cause.to_string());
            let secret =
                self.secrets.get(&source.namespace, &token.secret, "token").await.map_err(|cause| unusable(&cause))?;
            let (name, value) =
                token.header.as_ref().map_or(("authorization", format!("Bearer {secret}")), |name| (name, secret));
            let mut value =
                HeaderValue::try_from(value).map_err(|_| unusable(&"its token cannot stand in a header"))?;
            value.set_sensitive(true);
            request = request.header(name, value);
        }
        if let Some(body) = &call.body {
            request = request.header(CONTENT_TYPE, "application/json").body(body.clone());
        }
        let answer = Client::send(request, source.size_limit).await?;
        match answer.status {
            StatusCode::NOT_FOUND => Ok((Json::Null, 0)),
            StatusCode::OK => {
                let text = answer.body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&answer.body);
                Ok((serde_json::from_slice(text)?, text.len()))
            }
            other => Err(Error::Status(other)),
        }
    }
}
