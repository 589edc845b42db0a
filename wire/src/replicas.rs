//! Spreads calls over the replicas of a service.
//!
//! One long-lived connection would pin a caller to one replica, and leave new ones idle. So the service's name is
//! resolved again while it is in use, there is a connection to each address, and each call takes the least busy.

use std::error::Error;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;
use tonic::metadata::{Ascii, MetadataValue};
use tonic::transport::Channel;
use tonic::{Code, Request, Status};

use crate::endpoint::Proof;
use crate::{Endpoint, EndpointError};

/// Addresses this old are looked up again while calls go on.
const FRESH: Duration = Duration::from_secs(2);
/// Addresses this old may all be gone, so a call waits for new ones.
const STALE: Duration = Duration::from_secs(20);
const LOOKUP_DEADLINE: Duration = Duration::from_secs(2);
/// How long a replica that could not be reached is the last choice.
const PENALTY: Duration = Duration::from_secs(3);
const ATTEMPTS: usize = 4;
/// The least time between two warnings.
const QUIET: Duration = Duration::from_secs(10);

/// A connection for one attempt.
#[derive(Clone)]
pub struct Link {
    pub channel: Channel,
    authorization: Option<MetadataValue<Ascii>>,
}

impl Link {
    pub fn request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        self.authorization.clone().map(|value| request.metadata_mut().insert("authorization", value));
        partywall_traces::parent()
            .and_then(|parent| parent.as_bytes().try_into().ok())
            .map(|parent| request.metadata_mut().insert("traceparent", parent));
        request
    }
}

struct Replica {
    address: SocketAddr,
    transport: tonic::transport::Endpoint,
    channel: Channel,
    /// Cancelled when the channel fails, so that calls that queue behind it move on together.
    broken: CancellationToken,
    shunned_until: Instant,
}

impl Replica {
    /// Each call under way holds a clone.
    fn new(address: SocketAddr, transport: tonic::transport::Endpoint, shunned_until: Instant) -> Arc<Self> {
        Arc::new(Self {
            address,
            channel: transport.connect_lazy(),
            transport,
            broken: CancellationToken::new(),
            shunned_until,
        })
    }
}

#[derive(Default)]
struct Known {
    replicas: Vec<Arc<Replica>>,
    proof: Proof,
    looked_up: Option<Instant>,
    warned: Option<Instant>,
    /// Why there are no replicas.
    cause: String,
}

pub struct Replicas {
    endpoints: Vec<Endpoint>,
    known: Mutex<Known>,
    looking_up: Arc<tokio::sync::Mutex<()>>,
    turn: AtomicUsize,
}

impl Replicas {
    /// The endpoints have the same credentials. Nothing is looked up or connected before the first call.
    pub fn new(endpoints: Vec<Endpoint>) -> Arc<Self> {
        Arc::new(Self {
            endpoints,
            known: Mutex::default(),
            looking_up: Arc::default(),
            turn: fastrand::usize(..1024).into(),
        })
    }

    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes a call that is safe to repeat. If a replica cannot be reached or is unavailable, another is tried.
    pub async fn call<T, F>(self: &Arc<Self>, deadline: Duration, attempt: impl Fn(Link) -> F) -> Result<T, Status>
    where
        F: Future<Output = Result<tonic::Response<T>, Status>>,
    {
        let attempts = async {
            self.freshen().await;
            let (mut refused, mut last) = (Vec::new(), None);
            for _ in 0..ATTEMPTS {
                let Some((replica, link)) = self.choose(&refused) else { break };
                match replica.broken.run_until_cancelled(attempt(link)).await {
                    Some(Ok(response)) => return Ok(response.into_inner()),
                    // A status with a source was made here, of a failure on the way.
                    Some(Err(status)) if status.source().is_some() => {
                        self.replace(&replica);
                        last = Some(status);
                    }
                    Some(Err(status)) if status.code() == Code::Unavailable => {
                        refused.push(replica.address);
                        last = Some(status);
                    }
                    Some(Err(status)) => return Err(status),
                    None => last = last.or(Some(Status::unavailable("the connection failed"))),
                }
            }
            Err(last.unwrap_or_else(|| Status::unavailable(self.known().cause.clone())))
        };
        let late = |_| Status::deadline_exceeded(format!("there was no answer within {deadline:?}"));
        let outcome = tokio::time::timeout(deadline, attempts).await.map_err(late).and_then(|outcome| outcome);
        outcome.inspect_err(|status| self.warn(status))
    }

    fn warn(&self, status: &Status) {
        let mut known = self.known();
        if known.warned.is_none_or(|time| time.elapsed() > QUIET) {
            known.warned = Some(Instant::now());
            let cause = std::iter::successors(status.source(), |cause| (*cause).source()).last();
            let cause = cause.map_or_else(|| status.message().to_owned(), ToString::to_string);
            tracing::warn!(
                service = self.endpoints.first().map(|endpoint| endpoint.host_and_port().0),
                cause,
                "a call failed"
            );
        }
    }

    fn choose(&self, refused: &[SocketAddr]) -> Option<(Arc<Replica>, Link)> {
        let (known, now) = (self.known(), Instant::now());
        let first = self.turn.fetch_add(1, Ordering::Relaxed).checked_rem(known.replicas.len())?;
        let in_turn = known.replicas.iter().cycle().skip(first).take(known.replicas.len());
        let replica = in_turn
            .filter(|replica| !refused.contains(&replica.address))
            .min_by_key(|replica| (replica.shunned_until.max(now), Arc::strong_count(replica)))?;
        Some((
            replica.clone(),
            Link { channel: replica.channel.clone(), authorization: known.proof.authorization.clone() },
        ))
    }

    fn replace(&self, failed: &Arc<Replica>) {
        if let Some(slot) = self.known().replicas.iter_mut().find(|replica| Arc::ptr_eq(replica, failed)) {
            *slot = Replica::new(failed.address, failed.transport.clone(), Instant::now() + PENALTY);
        }
        failed.broken.cancel();
    }

    async fn freshen(self: &Arc<Self>) {
        let older_than = |limit| self.known().looked_up.is_none_or(|time| time.elapsed() > limit);
        if older_than(STALE) {
            let _turn = self.looking_up.lock().await;
            if older_than(STALE) {
                self.look_up().await;
            }
        } else if older_than(FRESH)
            && let Ok(turn) = self.looking_up.clone().try_lock_owned()
        {
            let replicas = self.clone();
            tokio::spawn(async move { (replicas.look_up().await, turn) });
        }
    }

    /// If it fails, the last addresses stay.
    async fn look_up(&self) {
        let found = tokio::time::timeout(LOOKUP_DEADLINE, self.find()).await;
        let mut known = self.known();
        known.looked_up = Some(Instant::now());
        match found {
            Ok(Ok((replicas, proof))) => (known.replicas, known.proof) = (replicas, proof),
            Ok(Err(cause)) => known.cause = cause.to_string(),
            Err(_) => known.cause = "its name was not resolved in time".into(),
        }
    }

    async fn find(&self) -> Result<(Vec<Arc<Replica>>, Proof), EndpointError> {
        let proof = self.endpoints.first().map(Endpoint::proof).transpose()?.unwrap_or_default();
        let mut found = Vec::new();
        for endpoint in &self.endpoints {
            let (host, port) = endpoint.host_and_port();
            let unresolved = |cause| EndpointError::Transport(format!("{host}: {cause}"));
            let addresses = tokio::net::lookup_host((host, port)).await.map_err(unresolved)?;
            found.extend(addresses.map(|address| (endpoint, address)));
        }
        let known = self.known();
        let replica = |(endpoint, address): (&Endpoint, SocketAddr)| match known
            .replicas
            .iter()
            .find(|replica| replica.address == address && known.proof.ca == proof.ca)
        {
            Some(replica) => Ok(replica.clone()),
            None => Ok(Replica::new(address, endpoint.transport(Some(address), &proof)?, Instant::now())),
        };
        Ok((found.into_iter().map(replica).collect::<Result<_, EndpointError>>()?, proof))
    }
}
