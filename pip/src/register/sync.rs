//! Imports, syncs and reconciliations: on demand, and when they are due.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::StatusCode;
use partywall_catalog::{Directory, Item, Way};
use partywall_intake::Gate;
use partywall_register::{Record, hr};
use partywall_serving::Failure;
use partywall_wire::rfc3339;
use serde_json::json;
use tokio::task::JoinSet;

use super::{Report, Session, downstream, ldap};
use crate::Pip;
use crate::courier::alarm;
use crate::store::identities::{SyncState, count_active, put_sync};
use crate::store::{StoreError, now_millis};
use crate::survey::{About, Survey};

const BATCH: usize = 512;
const CONCURRENT: usize = 4;
const INTERVAL: Duration = Duration::from_secs(1);
/// The milliseconds after which a reconciliation that failed is tried again.
const RETRY: i64 = 60_000;
const LISTED: usize = 20;

#[derive(Default)]
pub(crate) struct Order {
    pub actor: String,
    pub file: Option<Bytes>,
    /// It takes only what has changed, and so takes nobody for gone.
    pub is_partial: bool,
    pub is_dry_run: bool,
    /// This many people may lose access, whatever the tenant's limit.
    pub allowed_losses: usize,
    pub is_scheduled: bool,
    /// Told how many records of how many are done.
    pub progress: Option<tokio::sync::watch::Sender<(usize, usize)>>,
}

/// What a directory has given.
#[derive(Default)]
pub(crate) struct Harvest {
    /// Each with what to call it in an error.
    pub records: Vec<(String, Record)>,
    pub is_whole: bool,
    pub skipped: Vec<String>,
    pub ignored_columns: Vec<String>,
}

fn unprocessable(detail: impl ToString) -> Failure {
    Failure::new(StatusCode::UNPROCESSABLE_ENTITY, detail)
}

impl Pip {
    /// One replica at a time does this for a directory.
    pub(crate) async fn synchronize(
        &self,
        gate: &Gate,
        directory: &Arc<Directory>,
        order: &Order,
    ) -> Result<Report, Failure> {
        let job = format!("sync {} {}", directory.tenant, directory.name);
        let attempt = async {
            let mut state = self.store.sync_of(&directory.tenant, &directory.name).await?;
            if order.is_scheduled && due(directory, &state) != Some(order.is_partial) {
                return Ok(Report::default());
            }
            let old = state.clone();
            (state.tried, state.error) = (now_millis(), None);
            let outcome = self.attempt(gate, directory, order, &mut state).await;
            if let Some(failure) = outcome.as_ref().err().filter(|_| !order.is_dry_run && order.file.is_none()) {
                self.note_failure(
                    gate,
                    directory,
                    SyncState { tried: state.tried, tried_in_full: state.tried_in_full, ..old },
                    failure,
                )
                .await?;
            }
            outcome
        };
        when_free(self, &job, attempt, order.is_scheduled).await
    }

    async fn note_failure(
        &self,
        gate: &Gate,
        directory: &Directory,
        mut state: SyncState,
        failure: &Failure,
    ) -> Result<(), StoreError> {
        let mut session = Session::begin(&self.store, gate, &directory.tenant, "").await?;
        if failure.status != StatusCode::CONFLICT {
            state.error = Some(failure.detail.clone());
        } else if state.stopped.replace(failure.detail.clone()).is_none() {
            session.letters.extend(alarm(
                gate,
                &directory.tenant,
                json!({"event": "SyncStopped", "directory": directory.name, "detail": failure.detail}),
            ));
        }
        put_sync(&mut session.transaction, &directory.tenant, &directory.name, &state).await?;
        session.commit().await.map(drop)
    }

    async fn attempt(
        &self,
        gate: &Gate,
        directory: &Arc<Directory>,
        order: &Order,
        state: &mut SyncState,
    ) -> Result<Report, Failure> {
        if !order.is_partial {
            state.tried_in_full = state.tried;
        }
        let begin = || Session::begin(&self.store, gate, &directory.tenant, &order.actor);
        let down = |cause| Failure::new(StatusCode::BAD_GATEWAY, cause);
        let (mut session, is_whole) = match (&directory.way, order.file.clone()) {
            (Way::File { .. }, None) => {
                return Err(Failure::bad(format!(
                    "`{}` is a Directory of files: import one, if need be as a dry run",
                    directory.name
                )));
            }
            (_, Some(file)) => {
                let owned = directory.clone();
                let table = tokio::task::spawn_blocking(move || hr::read(&file, &owned))
                    .await
                    .map_err(Failure::unavailable)?
                    .map_err(unprocessable)?;
                let records =
                    table.records.into_iter().map(|(line, record)| (format!("line {line}"), record)).collect();
                let harvest = Harvest {
                    records,
                    is_whole: !order.is_partial,
                    ignored_columns: table.ignored_columns,
                    skipped: Vec::new(),
                };
                take(begin().await?, directory, harvest, order).await?
            }
            (Way::Ldap(settings), None) => {
                let harvest = ldap::harvest(self, directory, settings, state, order.is_partial).await.map_err(down)?;
                take(begin().await?, directory, harvest, order).await?
            }
            (Way::Scim { .. }, None) => {
                let mut session = begin().await?;
                let harvest = crate::scim::harvest(&mut session, directory).await?;
                take(session, directory, harvest, order).await?
            }
            (Way::Downstream { .. }, None) => {
                let found = downstream::survey(self, directory).await.map_err(down)?;
                let mut session = begin().await?;
                downstream::mend(self, &mut session, directory, found).await?;
                (session, true)
            }
        };
        if order.is_dry_run {
            return Ok(Report { is_dry_run: true, ..session.report });
        }
        if is_whole {
            (state.tried_in_full, state.reconciled, state.stopped, state.skipped) =
                (state.tried, state.tried, None, session.report.skipped.first().cloned());
        } else if !session.report.skipped.is_empty() && state.skipped.is_none() && state.stopped.is_none() {
            // An entry that was made anew clashes with its old self until that is found to be gone.
            state.tried_in_full = 0;
        }
        if !order.is_scheduled || !session.report.actions.is_empty() {
            let details = json!({"directory": directory.name, "isWhole": is_whole, "read": session.report.read, "actions": session.report.actions});
            session.record("Synchronize", details).await?;
        }
        put_sync(&mut session.transaction, &directory.tenant, &directory.name, state).await?;
        Ok(session.commit().await?)
    }

    /// Starts the syncs that are due.
    pub(crate) async fn keep_in_step(self: &Arc<Self>) {
        let (mut running, mut busy) = (JoinSet::new(), BTreeSet::new());
        loop {
            tokio::time::sleep(INTERVAL).await;
            while let Some(done) = running.try_join_next() {
                match done {
                    Ok(key) => drop(busy.remove(&key)),
                    Err(_) => busy.clear(),
                }
            }
            let Some(held) = self.door.policy.current() else { continue };
            let is_served = |directory: &&Arc<Directory>| {
                held.gate.tree().tenant(&directory.tenant).is_some_and(|tenant| !tenant.is_suspended())
            };
            let mut directories: Vec<_> = directories(&held.gate)
                .filter(|directory| due(directory, &SyncState::default()).is_some())
                .filter(is_served)
                .collect();
            let Some(Ok(states)) =
                futures::future::OptionFuture::from((!directories.is_empty()).then(|| self.store.syncs())).await
            else {
                continue;
            };
            fastrand::shuffle(&mut directories);
            for directory in directories {
                let key = (directory.tenant.to_string(), directory.name.to_string());
                let is_partial = due(directory, &states.get(&key).cloned().unwrap_or_default());
                if let Some(is_partial) = is_partial.filter(|_| busy.len() < CONCURRENT && busy.insert(key.clone())) {
                    let (pip, gate, directory) = (self.clone(), held.gate.clone(), directory.clone());
                    let order = Order {
                        actor: format!("Directory/{}", directory.name),
                        is_partial,
                        is_scheduled: true,
                        ..Order::default()
                    };
                    running.spawn(async move {
                        if let Err(cause) = pip.synchronize(&gate, &directory, &order).await {
                            tracing::warn!(tenant = key.0, directory = key.1, %cause, "a sync failed");
                        }
                        key
                    });
                }
            }
        }
    }

    pub(crate) async fn survey_directories(&self, gate: &Gate, survey: &mut Survey) -> Result<(), StoreError> {
        let (mut states, backlogs) = (self.store.syncs().await?, self.store.backlogs().await?);
        for directory in directories(gate) {
            let state = states.remove(&(directory.tenant.to_string(), directory.name.to_string())).unwrap_or_default();
            let (about, target) = (About::directory(directory), format!("Directory/{}", directory.name));
            let waiting: i64 = backlogs
                .iter()
                .filter(|backlog| backlog.tenant == directory.tenant && backlog.target == target)
                .map(|backlog| backlog.waiting)
                .sum();
            if state.reconciled > 0 || waiting > 0 {
                survey.figures(&about, &json!({"sync": {"reconciled": (state.reconciled > 0).then(|| rfc3339(state.reconciled)), "waiting": waiting}}));
            }
            for (reason, message) in
                [("SyncFailing", state.error), ("SyncStopped", state.stopped), ("EntriesSkipped", state.skipped)]
            {
                message.into_iter().for_each(|message| survey.notice(&about, field(directory), reason, message, ""));
            }
        }
        Ok(())
    }
}

/// An order that someone waits for gives a scheduled sync a while to finish.
async fn when_free(
    pip: &Pip,
    job: &str,
    attempt: impl Future<Output = Result<Report, Failure>>,
    is_scheduled: bool,
) -> Result<Report, Failure> {
    let mut attempt = std::pin::pin!(attempt);
    for _ in 0..if is_scheduled { 1 } else { 100 } {
        if let Some(outcome) = pip.store.alone(job, attempt.as_mut()).await? {
            return outcome;
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    if is_scheduled {
        Ok(Report::default())
    } else {
        Err(Failure::unavailable("another sync or import of this Directory is under way"))
    }
}

fn directories(gate: &Gate) -> impl Iterator<Item = &Arc<Directory>> {
    gate.catalog()
        .entries()
        .filter_map(|entry| if let Item::Directory(directory) = &entry.item { Some(directory) } else { None })
}

/// The field of its spec that holds its way.
pub(crate) fn field(directory: &Directory) -> &'static str {
    match directory.way {
        Way::Scim { .. } => "scim",
        Way::Ldap(_) => "ldap",
        Way::File { .. } => "file",
        Way::Downstream { .. } => "downstream",
    }
}

/// If a sync is due: whether one of the changes alone will do.
fn due(directory: &Directory, state: &SyncState) -> Option<bool> {
    let (now, every) = (now_millis(), directory.reconcile_every.as_millis() as i64);
    let is_full_due = now - state.tried_in_full
        >= if state.reconciled < state.tried_in_full && state.stopped.is_none() { every.min(RETRY) } else { every };
    match &directory.way {
        Way::Ldap(ldap) => {
            (is_full_due || now - state.tried >= ldap.interval.as_millis() as i64).then_some(!is_full_due)
        }
        Way::Downstream { .. } => is_full_due.then_some(false),
        Way::Scim { .. } | Way::File { .. } => None,
    }
}

/// A file is taken whole or not at all. Of a server, the entries that can be are.
async fn take<'a>(
    mut session: Session<'a>,
    directory: &Directory,
    harvest: Harvest,
    order: &Order,
) -> Result<(Session<'a>, bool), Failure> {
    let Harvest { records, is_whole, mut skipped, ignored_columns } = harvest;
    let (active, total) = (count_active(&mut session.transaction, &directory.tenant).await? as usize, records.len());
    if is_whole {
        session
            .keep_only(directory, &records.iter().map(|(_, record)| record.key.as_str()).collect::<HashSet<_>>())
            .await?;
    }
    let mut records = records.into_iter().peekable();
    while records.peek().is_some() {
        let (places, batch): (Vec<_>, Vec<_>) =
            records.by_ref().take(BATCH).map(|(place, record)| ((record.key.clone(), place), record)).unzip();
        for (key, cause) in session.absorb(directory, batch).await? {
            skipped
                .extend(places.iter().find(|(known, _)| *known == key).map(|(_, place)| format!("{place}: {cause}")));
        }
        order.progress.as_ref().map(|progress| progress.send_replace((total - records.len(), total)));
    }
    skipped.truncate(LISTED);
    if order.file.is_some() && !skipped.is_empty() {
        return Err(unprocessable(skipped.join("\n")));
    }
    let (losses, limit) = (session.report.losses, session.rules.loss_limit as usize);
    if losses > order.allowed_losses.max(1) && losses * 100 > active * limit && !order.is_dry_run {
        let detail = format!(
            "{losses} of {active} active people would lose access, which is over {limit}%, so nothing was changed. If that is meant, run it again with --allow-losses {losses}"
        );
        return Err(Failure::new(StatusCode::CONFLICT, detail));
    }
    (session.report.skipped, session.report.ignored_columns) = (skipped, ignored_columns);
    Ok((session, is_whole))
}
