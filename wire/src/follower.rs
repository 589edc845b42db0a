//! Follows the operator's stream, and keeps the newest whole tree where requests can read it without a lock.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use bytes::Bytes;
use partywall_engine::Text;
use partywall_intake::{Change, Gate, PartKey, Verifier};
use tokio::sync::{mpsc, watch};
use tokio_stream::wrappers::ReceiverStream;

use crate::proto::distribution_client::DistributionClient;
use crate::proto::from_follower::Message;
use crate::proto::{Ack, FromFollower, Hello, Need, Update};
use crate::{Digest, Endpoint, EndpointError, MESSAGE_LIMIT, PROTOCOL, Position, RECONNECT_LIMIT, Undecodable, decode};

/// After this long without a message, another replica is tried.
const PATIENCE: Duration = Duration::from_secs(30);
/// So it is if the operator has been out of touch with the API server for this long.
const STALE: Duration = Duration::from_secs(10);

/// A tree in force.
pub struct Held {
    pub gate: Arc<Gate>,
    pub digest: Digest,
    /// What [`Policy::changes`] counts once this tree is in force.
    pub sequence: u64,
    received: Instant,
    age_when_received: Duration,
}

impl Held {
    /// How long ago the operator last knew this tree to be current.
    pub fn age(&self) -> Duration {
        self.age_when_received + self.received.elapsed()
    }
}

/// What a [`Follower`] holds.
#[derive(Default)]
pub struct Policy {
    held: ArcSwapOption<Held>,
    connected: watch::Sender<bool>,
    changes: watch::Sender<u64>,
}

impl Policy {
    /// `None` until the first snapshot is whole.
    pub fn current(&self) -> Option<Arc<Held>> {
        self.held.load_full()
    }

    /// The tree, unless the operator has not vouched for it within `max_age`.
    #[inline]
    pub fn in_force(&self, max_age: Option<Duration>) -> Option<Arc<Held>> {
        self.current().filter(|held| max_age.is_none_or(|limit| held.age() <= limit))
    }

    /// Why no tree is in force, if none is.
    pub fn lack(&self, max_age: Option<Duration>) -> Option<&'static str> {
        match (self.current(), self.in_force(max_age)) {
            (None, _) => Some("no policy has come from the operator yet"),
            (_, None) => Some("the policy is older than --max-policy-age"),
            _ => None,
        }
    }

    pub fn is_connected(&self) -> bool {
        *self.connected.borrow()
    }

    /// Counts the updates that changed something.
    pub fn changes(&self) -> watch::Receiver<u64> {
        self.changes.subscribe()
    }
}

#[derive(Debug, thiserror::Error)]
enum Interruption {
    #[error(transparent)]
    Endpoint(#[from] EndpointError),
    #[error("{}", .0.message())]
    Status(#[from] tonic::Status),
    #[error(transparent)]
    Undecodable(#[from] Undecodable),
    /// As it does when it stops, and to have a follower prove itself again.
    #[error("the operator ended the stream")]
    Ended,
    #[error("{0}")]
    Stream(&'static str),
}

pub struct Follower {
    endpoint: Endpoint,
    name: String,
    services: Vec<String>,
    need: Need,
    verifier: Arc<Verifier>,
    policy: Arc<Policy>,
    floor: Position,
    view: Bytes,
}

impl Follower {
    /// `services` are those to ask for, of an operator that does not work them out itself.
    pub fn new(endpoint: Endpoint, name: String, services: Vec<String>, verifier: Arc<Verifier>) -> Self {
        Self {
            endpoint,
            name,
            services,
            need: Need::Services,
            verifier,
            policy: Arc::default(),
            floor: Position::default(),
            view: Bytes::new(),
        }
    }

    pub fn needing(self, need: Need) -> Self {
        Self { need, ..self }
    }

    pub fn policy(&self) -> Arc<Policy> {
        self.policy.clone()
    }

    /// Runs it in a task of its own.
    pub fn start(self) -> Arc<Policy> {
        let policy = self.policy();
        tokio::spawn(self.run());
        policy
    }

    /// Follows for ever. Whatever goes wrong, the last whole tree stays in force.
    pub async fn run(mut self) {
        let shortest = Duration::from_millis(50);
        let (mut pause, mut last_cause) = (shortest, String::new());
        loop {
            let started = Instant::now();
            let Err(cause) = self.follow().await;
            let was_connected = self.policy.connected.send_replace(false);
            if !matches!(cause, Interruption::Ended) && (was_connected || cause.to_string() != last_cause) {
                tracing::warn!(%cause, "not following the operator");
                last_cause = cause.to_string();
            }
            pause = if was_connected && started.elapsed() > RECONNECT_LIMIT {
                shortest
            } else {
                (pause * 2).min(RECONNECT_LIMIT)
            };
            tokio::time::sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        }
    }

    async fn follow(&mut self) -> Result<std::convert::Infallible, Interruption> {
        let silent = |_| Interruption::Stream("the operator is silent");
        let (channel, authorization) = self.endpoint.connect().await?;
        let (outgoing, receiver) = mpsc::channel(8);
        let send = async |message| {
            outgoing
                .send(FromFollower { message: Some(message) })
                .await
                .map_err(|_| Interruption::Stream("the stream ended"))
        };
        send(Message::Hello(Hello {
            protocol: PROTOCOL,
            name: self.name.clone(),
            services: self.services.clone(),
            floor: self.floor.clone().into(),
            view: self.view.clone(),
            need: self.need.into(),
        }))
        .await?;
        let mut request = tonic::Request::new(ReceiverStream::new(receiver));
        authorization.map(|value| request.metadata_mut().insert("authorization", value));
        let mut client = DistributionClient::new(channel).max_decoding_message_size(MESSAGE_LIMIT);
        let mut updates = tokio::time::timeout(PATIENCE, client.follow(request)).await.map_err(silent)??.into_inner();

        let mut building = None;
        loop {
            let update = tokio::time::timeout(PATIENCE, updates.message()).await.map_err(silent)??;
            let update = update.ok_or(Interruption::Ended)?;
            let (sequence, age) = (update.sequence, Duration::from_millis(update.age_millis));
            building = self.take(update, building).await?;
            if building.is_none() {
                send(Message::Ack(Ack { sequence })).await?;
                if age > STALE {
                    return Err(Interruption::Stream("the operator has lost the API server"));
                }
            }
        }
    }

    /// Applies one message, and returns the unfinished gate if the update goes on.
    async fn take(&mut self, mut update: Update, building: Option<Gate>) -> Result<Option<Gate>, Interruption> {
        if !(1..=PROTOCOL).contains(&update.protocol) {
            return Err(Interruption::Stream("the operator speaks an unknown version of the protocol"));
        }
        if !Position::from(update.through.take()).covers(&self.floor) {
            return Err(Interruption::Stream("the operator's tree is older than the one in force"));
        }
        let digest = Digest::from_bytes(&update.digest).ok_or(Interruption::Stream("an update has no digest"))?;
        let keys = |names: Vec<String>, key: fn(Text) -> PartKey| names.into_iter().map(Text::from).map(key);
        let removed: Vec<_> = keys(update.removed_tenants, PartKey::Tenant)
            .chain(keys(update.removed_services, PartKey::Service))
            .chain(keys(update.removed_entries, PartKey::Entry))
            .collect();
        let current = || {
            self.policy
                .current()
                .map(|held| held.gate.clone())
                .ok_or(Interruption::Stream("a delta came before a snapshot"))
        };

        let changes = building.is_some() || update.snapshot || !update.parts.is_empty() || !removed.is_empty();
        let gate = if changes {
            let mut gate = match building {
                Some(gate) => gate,
                None if update.snapshot => Gate::new(self.verifier.clone()),
                None => Gate::clone(&*current()?),
            };
            // Indexing a large tenant takes long enough to hold up requests on this thread.
            let built = tokio::task::spawn_blocking(move || {
                removed.into_iter().for_each(|key| gate.apply(Change::Remove(key)));
                update
                    .parts
                    .iter()
                    .try_for_each(|part| decode(part).map(|part| gate.apply(Change::Put(part))))
                    .map(|()| gate)
            });
            let gate = built.await.map_err(|_| Interruption::Stream("an update could not be applied"))??;
            if update.more {
                return Ok(Some(gate));
            }
            Arc::new(gate)
        } else {
            current()?
        };

        self.floor.advance_to(&update.since.into());
        // A copy, as a slice would keep the whole message alive.
        self.view = Bytes::copy_from_slice(&update.view);
        let age_when_received = Duration::from_millis(update.age_millis);
        // One that holds only routes has its PDP's rules in no part, and learns of their changes from the digest.
        let changes =
            changes || (self.need == Need::Routes && self.policy.current().is_some_and(|held| held.digest != digest));
        let sequence = *self.policy.changes.borrow() + u64::from(changes);
        let old = self.policy.held.swap(Some(Arc::new(Held {
            gate,
            digest,
            sequence,
            received: Instant::now(),
            age_when_received,
        })));
        if !self.policy.connected.send_replace(true) {
            tracing::info!(digest = ?digest, "following the operator");
        }
        if changes {
            self.policy.changes.send_replace(sequence);
            tokio::task::spawn_blocking(move || drop(old));
        }
        Ok(None)
    }
}
