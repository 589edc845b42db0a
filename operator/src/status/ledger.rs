//! For each object, what its status says and what the compiler found; and which of them are still to be settled.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use partywall_crds::ObjectKey;
use partywall_crds::resources::{Status, UnprotectedPods};
use partywall_wire::{Digest, Position};
use tokio::sync::Notify;

use super::notices::Notice;
use super::plan;
use crate::cluster::{Identity, Stored};
use crate::compile::Judgement;
use crate::distribute::Publication;

/// How long a status waits for sidecars before it says that they lag. Most changes thus cost one write.
const PATIENCE: Duration = Duration::from_secs(1);
/// The least time between two writes for the sake of numbers alone.
const FIGURES_INTERVAL: Duration = Duration::from_secs(60);

/// The publication that an object's present meaning first appeared in.
#[derive(Debug)]
pub(crate) struct Debut {
    pub sequence: u64,
    pub digest: Digest,
    pub since: Position,
    at: Instant,
}

#[derive(Default)]
struct Entry {
    identity: Identity,
    stored: Status,
    revision: u64,
    judgement: Option<Judgement>,
    /// `None` from when the object changes until it is next published.
    debut: Option<Arc<Debut>>,
    /// For a service, once its namespace's pods are listed.
    unprotected: Option<Option<UnprotectedPods>>,
    birth: Option<i64>,
    notices: Vec<Notice>,
    /// What the PIP has counted, and when that was taken over. `None` until the PIP has been heard.
    figures: Option<(Status, Option<Instant>)>,
    /// After a failed write.
    not_before: Option<Instant>,
}

/// A status to write.
pub(super) struct Write {
    pub key: ObjectKey,
    pub identity: Identity,
    pub old: Status,
    pub new: Status,
    /// Those that the old status lacks.
    pub notices: Vec<Notice>,
}

#[derive(Default)]
pub(crate) struct Ledger {
    state: Mutex<State>,
    pub(super) changed: Notify,
}

#[derive(Default)]
struct State {
    entries: BTreeMap<ObjectKey, Entry>,
    unpublished: BTreeSet<ObjectKey>,
    /// The newest first, so that someone who waits for an edit does not wait behind a backlog.
    unsettled: BTreeSet<(Reverse<u64>, ObjectKey)>,
}

impl Ledger {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes an object as the API server has it.
    pub fn observe(&self, key: &ObjectKey, object: &Stored) {
        let state = &mut *self.state();
        let entry = state.entries.entry(key.clone()).or_default();
        let revision = object.revision().unwrap_or_default();
        let same = entry.identity == object.identity();
        entry.birth = object.birth();
        // The watch may yet show the status from before our last write.
        if !same || revision >= entry.revision {
            (entry.stored, entry.revision) = (plan::ours(&object.status), revision);
        }
        if !same {
            if entry.identity.uid != object.identity().uid {
                entry.notices.clear();
            }
            (entry.identity, entry.debut, entry.not_before) = (object.identity(), None, None);
            state.unpublished.insert(key.clone());
        } else if let Some(debut) = &entry.debut {
            state.unsettled.insert((Reverse(debut.sequence), key.clone()));
        }
    }

    pub(super) fn note_unprotected(&self, key: &ObjectKey, pods: Option<UnprotectedPods>) {
        let state = &mut *self.state();
        if let Some(entry) = state.entries.get_mut(key).filter(|entry| entry.unprotected.as_ref() != Some(&pods)) {
            entry.unprotected = Some(pods);
            state.unsettled.extend(entry.debut.as_ref().map(|debut| (Reverse(debut.sequence), key.clone())));
        }
    }

    pub(super) fn births(&self) -> BTreeMap<ObjectKey, i64> {
        self.state().entries.iter().filter_map(|(key, entry)| Some((key.clone(), entry.birth?))).collect()
    }

    /// Makes these the only notices and figures. New figures wait a while, unless the notices change with them.
    pub(super) fn note(
        &self,
        mut notices: BTreeMap<ObjectKey, Vec<Notice>>,
        mut figures: Option<BTreeMap<ObjectKey, Status>>,
    ) {
        let State { entries, unsettled, .. } = &mut *self.state();
        for (key, entry) in entries {
            let new = notices.remove(key).unwrap_or_default();
            let mut changed = std::mem::replace(&mut entry.notices, new) != entry.notices;
            if let Some(new) = figures.as_mut().map(|figures| figures.remove(key).unwrap_or_default()) {
                let (old, taken) = entry.figures.as_ref().map_or((None, None), |(old, taken)| (Some(old), *taken));
                if old != Some(&new) && (changed || taken.is_none_or(|time| time.elapsed() > FIGURES_INTERVAL)) {
                    let taken = (new != Status::default()).then(Instant::now);
                    (entry.figures, changed) = (Some((new, taken)), true);
                }
            }
            unsettled
                .extend(entry.debut.as_ref().filter(|_| changed).map(|debut| (Reverse(debut.sequence), key.clone())));
        }
    }

    pub fn forget(&self, key: &ObjectKey) {
        self.state().entries.remove(key);
    }

    /// Notes a publication, which holds every object observed so far.
    pub fn record(&self, judgements: Vec<Judgement>, publication: &Publication) {
        let debut = Arc::new(Debut {
            sequence: publication.sequence,
            digest: publication.compiled.digest(),
            since: publication.since.clone(),
            at: Instant::now(),
        });
        let state = &mut *self.state();
        for judgement in judgements {
            if let Some(entry) =
                state.entries.get_mut(&judgement.key).filter(|entry| entry.judgement.as_ref() != Some(&judgement))
            {
                state.unpublished.insert(judgement.key.clone());
                entry.judgement = Some(judgement);
            }
        }
        for key in std::mem::take(&mut state.unpublished) {
            if let Some(entry) = state.entries.get_mut(&key) {
                entry.debut = Some(debut.clone());
                state.unsettled.insert((Reverse(debut.sequence), key));
            }
        }
        self.changed.notify_one();
    }

    /// Up to `limit` writes that are due.
    pub(super) fn due(&self, enforced: impl Fn(&Debut) -> bool, limit: usize) -> Vec<Write> {
        let now = Time(k8s_openapi::jiff::Timestamp::now());
        let State { entries, unsettled, .. } = &mut *self.state();
        let (mut writes, mut settled) = (Vec::new(), Vec::new());
        for item @ (Reverse(sequence), key) in unsettled.iter() {
            let Some(Entry {
                identity,
                stored,
                judgement: Some(judgement),
                debut: Some(debut),
                unprotected,
                notices,
                figures,
                not_before,
                ..
            }) = entries.get(key)
            else {
                settled.push(item.clone());
                continue;
            };
            let mut judgement = judgement.clone();
            judgement.problems.extend(notices.iter().map(|notice| notice.problem.clone()));
            let status = |enforced| {
                let status = plan::status(&judgement, identity.generation, enforced, stored, &now);
                let status = status.with_figures(figures.as_ref().map_or(stored, |(figures, _)| figures));
                Status { unprotected_pods: unprotected.clone().unwrap_or(status.unprotected_pods), ..status }
            };
            // What is once in force stays so: a sidecar never goes back, and one without a tree lets nothing through.
            if debut.sequence != *sequence || status(true) == *stored {
                settled.push(item.clone());
                continue;
            }
            let enforced = enforced(debut);
            let new = status(enforced);
            if new != *stored
                && (enforced || debut.at.elapsed() > PATIENCE)
                && not_before.is_none_or(|time| time < Instant::now())
            {
                let shows =
                    |status: &Status, notice: &Notice| status.problems.contains(&plan::problem(&notice.problem));
                let notices =
                    notices.iter().filter(|notice| shows(&new, notice) && !shows(stored, notice)).cloned().collect();
                writes.push(Write { key: key.clone(), identity: identity.clone(), old: stored.clone(), new, notices });
            }
            if writes.len() == limit {
                break;
            }
        }
        for item in &settled {
            unsettled.remove(item);
        }
        writes
    }

    /// Notes the API server's answer to a write, or that there was none.
    pub(super) fn written(&self, write: &Write, answer: Option<&Stored>) {
        let mut state = self.state();
        let Some(entry) = state.entries.get_mut(&write.key).filter(|entry| entry.identity == write.identity) else {
            return;
        };
        entry.not_before = answer.is_none().then(|| Instant::now() + PATIENCE);
        if let Some(answer) = answer.filter(|answer| answer.revision() >= Some(entry.revision)) {
            (entry.stored, entry.revision) = (plan::ours(&answer.status), answer.revision().unwrap_or_default());
        }
    }

    /// The objects that have a problem other than a warning, and the pods that lack a sidecar.
    pub fn totals(&self) -> (usize, i64) {
        let state = self.state();
        let unsound = state
            .entries
            .values()
            .filter_map(|entry| entry.judgement.as_ref())
            .filter(|judgement| plan::fault(judgement).is_some());
        (
            unsound.count(),
            state
                .entries
                .values()
                .filter_map(|entry| entry.unprotected.as_ref()?.as_ref())
                .map(|pods| pods.count)
                .sum(),
        )
    }
}
