//! What a follower needs of the tree: its services, and only the rules about their types of resource.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use bytes::Bytes;
use imbl::OrdMap;
use imbl::ordmap::DiffItem;
use partywall_catalog::{Entry, Item};
use partywall_engine::Text;
use partywall_intake::{Part, PartKey};
use partywall_wire::Digest;
use partywall_wire::proto::Need;

use crate::compile::{Compiled, Piece};

/// Whom a follower enforces for.
#[derive(Clone, Debug, PartialEq)]
pub enum Selection {
    /// These services, each as `NAMESPACE/NAME`.
    Named(Vec<Text>),
    /// The services that select a pod.
    Pod { namespace: Text, labels: BTreeMap<String, String> },
    /// Every service.
    Services,
    /// Every service, every rule whether a service needs it or not, and the catalog.
    Everything,
}

/// Encoded parts.
pub(super) type Parts = OrdMap<PartKey, Bytes>;

/// What a selection stands for in one tree.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Scope {
    Services(BTreeSet<Text>),
    /// The services, without any policy.
    Routes(BTreeSet<Text>),
    Everything,
}

impl Selection {
    pub(super) fn scope(&self, compiled: &Compiled, need: Need) -> Scope {
        let services = match self {
            Self::Named(ids) => ids.iter().filter(|id| compiled.workloads.contains_key(*id)).cloned().collect(),
            Self::Pod { namespace, labels } => {
                let selected =
                    compiled.workloads_in(namespace).filter(|(_, workload)| workload.selector.selects(labels));
                selected.map(|(id, _)| id.clone()).collect()
            }
            Self::Services => compiled.workloads.keys().cloned().collect(),
            Self::Everything => return Scope::Everything,
        };
        if need == Need::Routes { Scope::Routes(services) } else { Scope::Services(services) }
    }
}

/// Identifies what a follower of this scope holds of this tree.
pub(super) fn identify(scope: &Scope, compiled: &Compiled) -> Digest {
    Digest::of([compiled.digest().as_ref(), format!("{scope:?}").as_bytes()])
}

/// The views in use. Followers of one scope share a view, so that each part is narrowed and encoded once for all.
#[derive(Default)]
pub(super) struct Views(Mutex<BTreeMap<Scope, Weak<View>>>);

impl Views {
    pub fn of(&self, scope: &Scope) -> Arc<View> {
        let mut views = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        views.get(scope).and_then(Weak::upgrade).unwrap_or_else(|| {
            views.retain(|_, view| view.strong_count() > 0);
            let view = Arc::new(View { scope: scope.clone(), state: Default::default() });
            views.insert(scope.clone(), Arc::downgrade(&view));
            view
        })
    }
}

pub(super) struct View {
    scope: Scope,
    state: tokio::sync::Mutex<State>,
}

#[derive(Clone, Default)]
struct State {
    source: OrdMap<PartKey, Arc<Piece>>,
    types: Option<BTreeSet<Text>>,
    parts: Parts,
}

impl View {
    pub async fn parts(&self, compiled: &Compiled) -> Result<Parts, tokio::task::JoinError> {
        let mut state = self.state.lock().await;
        if !state.source.ptr_eq(&compiled.parts) {
            let (old, scope, compiled) = (state.clone(), self.scope.clone(), compiled.clone());
            *state = tokio::task::spawn_blocking(move || old.moved_to(&scope, &compiled)).await?;
        }
        Ok(state.parts.clone())
    }
}

impl State {
    fn moved_to(self, scope: &Scope, compiled: &Compiled) -> Self {
        let types = match scope {
            Scope::Services(ids) => Some(
                ids.iter().filter_map(|id| compiled.service(id)).flat_map(|service| service.resource_types()).collect(),
            ),
            Scope::Routes(_) | Scope::Everything => None,
        };
        let Self { source, mut parts, .. } = if types == self.types { self } else { Self::default() };
        // With no service, a follower has no business with anyone's policies.
        let wanted = |key: &PartKey, piece: &Piece| match (scope, key) {
            (Scope::Everything, _) => true,
            (Scope::Services(ids) | Scope::Routes(ids), PartKey::Service(id)) => ids.contains(id),
            (Scope::Services(ids) | Scope::Routes(ids), PartKey::Entry(_)) => {
                let is_meter = |entry: &Entry| matches!(entry.item, Item::Meter(_));
                let is_needed =
                    |entry| if matches!(scope, Scope::Routes(_)) { is_meter(entry) } else { Entry::is_enforced(entry) };
                !ids.is_empty() && matches!(&piece.part, Part::Entry(entry) if is_needed(entry))
            }
            (Scope::Routes(_), _) => false,
            (Scope::Services(ids), _) => !ids.is_empty(),
        };
        for difference in source.diff(&compiled.parts) {
            match difference {
                DiffItem::Add(key, piece) | DiffItem::Update { new: (key, piece), .. } if wanted(key, piece) => {
                    let narrowed = types.as_ref().map(|types| partywall_wire::encode(&piece.part.narrowed(types)));
                    let bytes = narrowed.filter(|bytes| *bytes != piece.bytes).unwrap_or_else(|| piece.bytes.clone());
                    parts.insert(key.clone(), bytes);
                }
                DiffItem::Remove(key, _) => drop(parts.remove(key)),
                _ => {}
            }
        }
        Self { source: compiled.parts.clone(), types, parts }
    }
}
