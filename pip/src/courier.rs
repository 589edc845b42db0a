//! Delivers the outbox. A letter is struck off only once it has arrived, so it may arrive twice.

use std::collections::BTreeSet;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use http::Method;
use partywall_catalog::Remote;
use partywall_intake::Gate;

use crate::Pip;
use crate::remote::Connection;
use crate::store::outbox::Waiting;
use crate::store::{StoreError, now_millis};
use crate::survey::{About, Survey};

const INTERVAL: Duration = Duration::from_millis(500);
const CONCURRENT_TARGETS: usize = 32;
/// After this many failures a delivery counts as failing, though it is still tried.
const FAILING: i64 = 4;

/// Where a target's letters go.
struct Address<'a> {
    remote: &'a Remote,
    about: About,
    field: &'static str,
}

/// `None` while its object is away. Its letters then wait.
fn address<'a>(gate: &'a Gate, _tenant: &str, target: &str) -> Option<Address<'a>> {
    match target.split_once('/')? {
        ("Meter", name) => Some(Address {
            remote: gate.catalog().meter(name)?.webhook.as_ref()?,
            about: About::new("Meter", "", name),
            field: "webhook",
        }),
        _ => None,
    }
}

/// In milliseconds: from half a second, doubling up to about five minutes.
fn pause(attempts: i64) -> i64 {
    (500 << attempts.clamp(0, 9)) + fastrand::i64(0..100)
}

impl Pip {
    pub(crate) async fn deliver(&self) {
        let (mut busy, mut rounds, mut ticks) =
            (BTreeSet::new(), FuturesUnordered::new(), tokio::time::interval(INTERVAL));
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        // The rounds go on while the store is read, since they may hold the connection that this waits for.
        let backlogs = futures::stream::unfold(ticks, async |mut ticks| {
            ticks.tick().await;
            Some((self.store.backlogs().await.unwrap_or_default(), ticks))
        });
        let mut backlogs = std::pin::pin!(backlogs);
        loop {
            tokio::select! {
                Some(done) = rounds.next() => drop(busy.remove(&done)),
                Some(mut backlogs) = backlogs.next() => {
                    fastrand::shuffle(&mut backlogs);
                    for key in backlogs.into_iter().map(|backlog| (backlog.tenant, backlog.target)) {
                        if busy.len() < CONCURRENT_TARGETS && busy.insert(key.clone()) {
                            rounds.push(self.round(key));
                        }
                    }
                }
            }
        }
    }

    async fn round(&self, (tenant, target): (String, String)) -> (String, String) {
        let round = async {
            let Some(held) = self.door.policy.current() else { return Ok(()) };
            let Some(address) = address(&held.gate, &tenant, &target) else { return Ok(()) };
            if self.store.due(&tenant, &target).await?.is_empty() {
                return Ok(());
            }
            let job = format!("deliver {tenant} {target}");
            self.store.alone(&job, self.deliver_to(&tenant, &target, &address)).await?.unwrap_or(Ok(()))
        };
        if let Err(cause) = round.await {
            tracing::warn!(tenant, target, %cause, "cannot work through the outbox");
        }
        (tenant, target)
    }

    /// It stops at the first failure, so that a system which is down is not asked once for every letter.
    async fn deliver_to(&self, tenant: &str, target: &str, address: &Address<'_>) -> Result<(), StoreError> {
        let connection = Connection::open(address.remote, &self.secrets).await;
        for letter in self.store.due(tenant, target).await? {
            let sent = match &connection {
                Ok(connection) => self.send(connection, &letter).await,
                Err(cause) => Err(cause.clone()),
            };
            if let Err(cause) = sent {
                return self.store.postpone(tenant, &letter, now_millis() + pause(letter.attempts), &cause, None).await;
            }
            self.store.delivered(tenant, &letter).await?;
        }
        Ok(())
    }

    async fn send(&self, connection: &Connection, letter: &Waiting) -> Result<(), String> {
        let mut payload = letter.payload.clone();
        payload.as_object_mut().map(|members| members.insert("id".into(), letter.sequence.to_string().into()));
        connection.call(Method::POST, "", Some(("application/json", &payload))).await?.success().map(drop)
    }

    pub(crate) async fn survey_deliveries(&self, gate: &Gate, survey: &mut Survey) -> Result<(), StoreError> {
        let mut told = BTreeSet::new();
        for backlog in self.store.backlogs().await? {
            let Some(Address { about, field, .. }) = address(gate, &backlog.tenant, &backlog.target) else { continue };
            if backlog.most_attempts >= FAILING && told.insert(about.clone()) {
                survey.notice(
                    &about,
                    field,
                    "DeliveryFailing",
                    format!("deliveries keep failing: {}", backlog.error),
                    "they are kept, and tried again",
                );
            }
        }
        Ok(())
    }
}
