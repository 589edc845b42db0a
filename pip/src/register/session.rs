//! One transaction on one tenant's register. A change, its audit record, the letters that tell other systems of it and
//! the word to the sidecars are stored together or not at all.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use partywall_catalog::{Directory, Register};
use partywall_intake::Gate;
use partywall_register::{Identity, State, View};
use partywall_wire::Topic;
use serde::Serialize;
use serde_json::{Map, Value as Json, json};
use sqlx::{Any, Transaction};

use super::{downstream, ldap};
use crate::store::audit::{self, Event};
use crate::store::identities::{self, folded};
use crate::store::outbox::{self, Letter};
use crate::store::{Store, StoreError, now_millis};

/// With more subjects changed than this, sidecars forget all that they know of the tenant.
const TOPIC_LIMIT: usize = 256;
/// The changes that a report lists.
const LISTED: usize = 100;

pub(crate) struct Change {
    /// The default, for a new one.
    pub old: Identity,
    pub new: Identity,
    /// `None`: what the change amounts to. With one it is recorded even if nothing changes.
    pub action: Option<&'static str>,
    pub details: Map<String, Json>,
}

impl Change {
    pub fn of(old: Option<Identity>) -> Self {
        let new = old.clone().unwrap_or_else(|| Identity {
            id: uuid::Uuid::new_v4().to_string(),
            created: now_millis(),
            ..Identity::default()
        });
        Self { old: old.unwrap_or_default(), new, action: None, details: Map::new() }
    }
}

fn action(old: &View, new: &View) -> &'static str {
    match (old.state, new.state) {
        (State::Deprovisioned, State::Pending | State::Active | State::Suspended) => "Provision",
        (State::Active | State::Suspended | State::Pending, State::Deprovisioned) => "Deprovision",
        (State::Active, State::Suspended) => "Suspend",
        (State::Suspended, State::Active) => "Reinstate",
        _ if new.awaits_approval && !old.awaits_approval => "Deprovision",
        _ if new.changes_from(old) == ["assurance"] => "ChangeAssurance",
        _ => "Update",
    }
}

/// What a session has done.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Report {
    pub read: usize,
    /// How many of each action, and the first few.
    pub actions: BTreeMap<&'static str, usize>,
    pub changes: Vec<Json>,
    /// How many people have lost access.
    pub losses: usize,
    /// Entries that could not be taken.
    pub skipped: Vec<String>,
    pub ignored_columns: Vec<String>,
    pub is_dry_run: bool,
}

impl Report {
    pub fn note(&mut self, action: &'static str, subject: &str, changed: &[String]) {
        *self.actions.entry(action).or_default() += 1;
        if self.changes.len() < LISTED {
            self.changes.push(json!({"action": action, "subject": subject, "changed": changed}));
        }
    }
}

pub(crate) struct Session<'a> {
    store: &'a Store,
    pub transaction: Transaction<'static, Any>,
    pub tenant: &'a str,
    actor: String,
    pub rules: Arc<Register>,
    directories: Vec<&'a Directory>,
    /// They are posted last, as that takes a lock which all tenants share.
    pub letters: Vec<Letter>,
    topics: BTreeSet<Topic>,
    lost: BTreeSet<String>,
    pub report: Report,
}

impl<'a> Session<'a> {
    pub async fn begin(store: &'a Store, gate: &'a Gate, tenant: &'a str, actor: &str) -> Result<Self, StoreError> {
        let (rules, directories) =
            (gate.catalog().register(tenant).map(|(_, rules)| rules.clone()), gate.catalog().directories(tenant));
        let (letters, topics, lost, report) = Default::default();
        let directories = directories.map(|directory| &**directory).collect();
        Ok(Self {
            store,
            transaction: store.write(tenant).await?,
            tenant,
            actor: actor.into(),
            rules: rules.unwrap_or_default(),
            directories,
            letters,
            topics,
            lost,
            report,
        })
    }

    /// Settles and stores the changes, but for those that would give two people one subject. Returns those.
    pub async fn save(&mut self, mut changes: Vec<Change>) -> Result<Vec<Change>, StoreError> {
        changes.iter_mut().for_each(|change| change.new.settle(&self.rules));
        let (changes, clashes) = self.without_clashes(changes).await?;
        let (mut events, mut stored, now) = (Vec::new(), Vec::new(), now_millis());
        for Change { old, mut new, action: asked, mut details } in changes {
            self.letters.extend(self.directories.iter().filter_map(|directory| {
                downstream::letter(directory, &old, &new).or_else(|| ldap::letter(directory, &old, &new))
            }));
            if old == new && asked.is_none() {
                continue;
            }
            let (action, changed) =
                (asked.unwrap_or_else(|| action(&old.view, &new.view)), new.view.changes_from(&old.view));
            self.report.note(action, new.view.subject(), &changed);
            details.insert("identity".into(), new.id.as_str().into());
            if old != new {
                details.extend(
                    [
                        ("changed", json!(changed)),
                        ("before", json!((!old.id.is_empty()).then_some(&old.view))),
                        ("after", json!(new.view)),
                    ]
                    .map(|(name, value)| (name.into(), value)),
                );
            }
            events.push(Event { actor: self.actor.clone(), action, subject: new.view.subject().into(), details });
            if old != new {
                new.modified = now;
                self.track(&old, &new, now);
                stored.push((old, new));
            }
        }
        identities::put(
            &mut self.transaction,
            self.tenant,
            &stored.iter().map(|(old, new)| (old, new)).collect::<Vec<_>>(),
        )
        .await?;
        if !events.is_empty() {
            audit::append(&mut self.transaction, self.tenant, events, "").await?;
        }
        Ok(clashes)
    }

    fn track(&mut self, old: &Identity, new: &Identity, now: i64) {
        let subjects = new.former_subjects.iter().map(String::as_str).chain([new.view.subject()]);
        self.topics.extend(subjects.map(|subject| Topic::subject(self.tenant, subject)));
        if new.view.is_active(now) {
            self.lost.remove(&new.id);
        } else if old.view.is_active(now) {
            self.lost.insert(new.id.clone());
        }
        self.report.losses = self.lost.len();
    }

    async fn without_clashes(&mut self, changes: Vec<Change>) -> Result<(Vec<Change>, Vec<Change>), StoreError> {
        let holds = |identity: &Identity| {
            (identity.view.state != State::Deprovisioned).then(|| identity.view.subject().to_owned())
        };
        let takes = |change: &Change| holds(&change.new).filter(|subject| holds(&change.old).as_ref() != Some(subject));
        let others = identities::by_keys(
            &mut self.transaction,
            self.tenant,
            "subject",
            changes.iter().filter_map(takes).map(|subject| folded(&subject)).collect(),
        )
        .await?;
        let gives_up: BTreeSet<_> = changes
            .iter()
            .filter(|change| holds(&change.old) != holds(&change.new))
            .map(|change| &change.new.id)
            .collect();
        let mut taken: BTreeSet<_> =
            others.iter().filter(|other| !gives_up.contains(&other.id)).filter_map(holds).collect();
        Ok(changes.into_iter().partition(|change| takes(change).is_none_or(|subject| taken.insert(subject))))
    }

    /// Records something that is about no one person.
    pub async fn record(&mut self, action: &'static str, details: Json) -> Result<(), StoreError> {
        let event = Event {
            actor: self.actor.clone(),
            action,
            subject: String::new(),
            details: details.as_object().cloned().unwrap_or_default(),
        };
        audit::append(&mut self.transaction, self.tenant, vec![event], "").await
    }

    pub async fn commit(mut self) -> Result<Report, StoreError> {
        outbox::post(&mut self.transaction, self.tenant, self.letters).await?;
        let topics = if self.topics.len() > TOPIC_LIMIT {
            vec![Topic::tenant(self.tenant)]
        } else {
            self.topics.into_iter().collect()
        };
        self.store.commit(self.transaction, &topics).await?;
        Ok(self.report)
    }
}
