//! Delivers the outbox. A letter is struck off only once it has arrived, so it may arrive twice.

use std::collections::BTreeSet;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use http::Method;
use partywall_catalog::{Directory, Ldap, Remote, Way};
use partywall_intake::Gate;
use serde_json::{Value as Json, json};

use crate::Pip;
use crate::register::{downstream, ldap, sync};
use crate::remote::Connection;
use crate::store::outbox::{Backlog, Letter, Waiting};
use crate::store::{StoreError, now_millis};
use crate::survey::{About, Survey};

const INTERVAL: Duration = Duration::from_millis(500);
const CONCURRENT_TARGETS: usize = 32;
/// After this many batches of letters a target makes way for others.
const BATCHES: usize = 20;
/// After this many failures deliveries count as failing, though they are still tried.
const FAILING: i64 = 4;

/// Where a target's letters go.
struct Address<'a> {
    recipient: Recipient<'a>,
    about: About,
    field: &'static str,
}

enum Recipient<'a> {
    Webhook(&'a Remote),
    Downstream(&'a Directory, &'a Remote),
    Ldap(&'a Directory, &'a Ldap),
}

enum Line<'a> {
    Webhook(Connection),
    Downstream(&'a Directory, Connection),
    Ldap(Box<ldap3::Ldap>),
}

/// `None` while its object is away. Its letters then wait.
fn address<'a>(gate: &'a Gate, tenant: &str, target: &str) -> Option<Address<'a>> {
    let (catalog, hook) = (gate.catalog(), |remote, about| {
        Some(Address { recipient: Recipient::Webhook(remote), about, field: "webhook" })
    });
    match target.split_once('/')? {
        ("Meter", name) => hook(catalog.meter(name)?.webhook.as_ref()?, About::new("Meter", "", name)),
        ("IdentityRegister", _) => {
            let (entry, rules) = catalog.register(tenant)?;
            hook(rules.webhook.as_ref()?, About::new("IdentityRegister", &rules.namespace, &entry.name))
        }
        (_, name) => {
            let directory = catalog.directories(tenant).find(|directory| directory.name == name)?;
            let recipient = match &directory.way {
                Way::Downstream { remote, .. } => Recipient::Downstream(directory, remote),
                Way::Ldap(settings) => Recipient::Ldap(directory, settings),
                Way::Scim { .. } | Way::File { .. } => return None,
            };
            Some(Address { recipient, about: About::directory(directory), field: sync::field(directory) })
        }
    }
}

/// A letter to the tenant's webhook, if it has one.
pub(crate) fn alarm(gate: &Gate, tenant: &str, mut payload: Json) -> Option<Letter> {
    gate.catalog().register(tenant)?.1.webhook.as_ref()?;
    payload
        .as_object_mut()?
        .extend([("tenant".into(), tenant.into()), ("time".into(), partywall_wire::rfc3339(now_millis()).into())]);
    Some(Letter { target: "IdentityRegister/".into(), thread: String::new(), payload })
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
                    for backlog in backlogs {
                        if busy.len() < CONCURRENT_TARGETS && busy.insert((backlog.tenant.clone(), backlog.target.clone())) {
                            rounds.push(self.round(backlog));
                        }
                    }
                }
            }
        }
    }

    async fn round(&self, backlog: Backlog) -> (String, String) {
        let Backlog { tenant, target, .. } = &backlog;
        let round = async {
            let Some(held) = self.door.policy.current() else { return Ok(()) };
            let Some(address) = address(&held.gate, tenant, target) else { return Ok(()) };
            if self.store.due(tenant, target).await?.is_empty() {
                return Ok(());
            }
            let job = format!("deliver {tenant} {target}");
            self.store.alone(&job, self.deliver_to(&held.gate, &backlog, &address.recipient)).await?.unwrap_or(Ok(()))
        };
        if let Err(cause) = round.await {
            tracing::warn!(tenant, target, %cause, "cannot work through the outbox");
        }
        (backlog.tenant, backlog.target)
    }

    /// It stops at the first failure, so that a system which is down is not asked once for every letter.
    async fn deliver_to(
        &self,
        gate: &Gate,
        Backlog { tenant, target, failures, .. }: &Backlog,
        recipient: &Recipient<'_>,
    ) -> Result<(), StoreError> {
        let mut line = match *recipient {
            Recipient::Webhook(remote) => Connection::open(remote, &self.secrets).await.map(Line::Webhook),
            Recipient::Downstream(directory, remote) => {
                Connection::open(remote, &self.secrets).await.map(|connection| Line::Downstream(directory, connection))
            }
            Recipient::Ldap(directory, settings) => {
                ldap::connect(self, directory, settings).await.map(|server| Line::Ldap(server.into()))
            }
        };
        for _ in 0..BATCHES {
            let due = self.store.due(tenant, target).await?;
            for letter in &due {
                let sent = match &mut line {
                    Ok(Line::Webhook(connection)) => tell(connection, letter).await,
                    Ok(Line::Downstream(directory, connection)) => {
                        downstream::deliver(connection, directory, &letter.payload).await
                    }
                    Ok(Line::Ldap(server)) => ldap::write_back(server, &letter.payload).await,
                    Err(cause) => Err(cause.clone()),
                };
                if let Err(cause) = sent {
                    let failing = target.strip_prefix("Directory/").filter(|_| failures + 1 == FAILING);
                    let alarm = failing.and_then(|name| alarm(gate, tenant, json!({"event": "DeliveryFailing", "directory": name, "identity": letter.thread, "detail": cause})));
                    return self
                        .store
                        .postpone(tenant, letter, now_millis() + pause(letter.attempts), &cause, alarm)
                        .await;
                }
                self.store.delivered(tenant, letter).await?;
            }
            if due.is_empty() {
                break;
            }
        }
        Ok(())
    }

    pub(crate) async fn survey_deliveries(&self, gate: &Gate, survey: &mut Survey) -> Result<(), StoreError> {
        let mut told = BTreeSet::new();
        for backlog in self.store.backlogs().await? {
            let Some(Address { about, field, .. }) = address(gate, &backlog.tenant, &backlog.target) else { continue };
            if backlog.failures >= FAILING && told.insert(about.clone()) {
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

/// The `id` lets the receiver tell a letter that comes twice.
async fn tell(connection: &Connection, letter: &Waiting) -> Result<(), String> {
    let mut payload = letter.payload.clone();
    payload.as_object_mut().map(|members| members.insert("id".into(), letter.sequence.to_string().into()));
    connection.call(Method::POST, "", Some(("application/json", &payload))).await?.success().map(drop)
}
