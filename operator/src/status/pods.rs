//! Finds the pods that a ProtectedService selects and that run without a sidecar: those that were made before their
//! namespace was labelled, or that opted out.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::{AbortHandle, SelectAll};
use k8s_openapi::api::core::v1::Pod;
use kube::runtime::WatchStreamExt;
use kube::runtime::watcher::{self, Event};
use kube::{Api, ResourceExt};
use partywall_crds::resources::UnprotectedPods;
use partywall_crds::{Kind, ObjectKey};
use tokio::sync::watch;

use super::Ledger;
use crate::admission::SIDECAR;
use crate::compile::Compiler;

const NAMED: usize = 10;
/// A rollout changes many pods, and should cause few writes.
const INTERVAL: Duration = Duration::from_secs(1);

/// The labels of each pod without a sidecar, by its name.
type Bare = BTreeMap<String, BTreeMap<String, String>>;

struct Namespace {
    watch: AbortHandle,
    /// `None` until the first list is whole.
    bare: Option<Bare>,
    listing: Bare,
}

impl Namespace {
    fn observe(&mut self, event: Event<Pod>) {
        let note = |bare: &mut Bare, pod: Pod, exists: bool| {
            let protected = pod
                .spec
                .iter()
                .flat_map(|spec| spec.init_containers.iter().flatten())
                .any(|container| container.name == SIDECAR);
            if exists && !protected {
                bare.insert(pod.name_any(), pod.labels().clone())
            } else {
                bare.remove(&pod.name_any())
            };
        };
        match (event, &mut self.bare) {
            (Event::Init, _) => self.listing.clear(),
            (Event::InitApply(pod), _) => note(&mut self.listing, pod, true),
            (Event::InitDone, bare) => *bare = Some(std::mem::take(&mut self.listing)),
            (Event::Apply(pod), Some(bare)) => note(bare, pod, true),
            (Event::Delete(pod), Some(bare)) => note(bare, pod, false),
            (Event::Apply(_) | Event::Delete(_), None) => {}
        }
    }
}

/// Watches the pods of the labelled namespaces alone.
pub(crate) async fn watch_pods(
    client: kube::Client,
    compiler: watch::Receiver<Option<Compiler>>,
    ledger: Arc<Ledger>,
) -> &'static str {
    let running = watcher::Config::default().fields("status.phase!=Succeeded,status.phase!=Failed");
    let mut namespaces = BTreeMap::<String, Namespace>::new();
    let mut events = SelectAll::new();
    let mut ticks = tokio::time::interval(INTERVAL);
    loop {
        tokio::select! {
            Some((name, event)) = events.next() => match (namespaces.get_mut::<String>(&name), event) {
                (Some(namespace), Ok(event)) => namespace.observe(event),
                (_, Err(cause)) => tracing::debug!(namespace = name, %cause, "cannot watch pods"),
                (None, _) => {}
            },
            _ = ticks.tick() => {
                let Some(compiler) = compiler.borrow().clone() else { continue };
                namespaces.extract_if(.., |name, _| !compiler.is_protected(name)).for_each(|(_, namespace)| namespace.watch.abort());
                for name in compiler.protected() {
                    let namespace = namespaces.entry(name.to_owned()).or_insert_with_key(|name| {
                        let (name, pods) = (name.clone(), watcher::watcher(Api::<Pod>::namespaced(client.clone(), name), running.clone()));
                        let (stream, watch) = futures::stream::abortable(pods.default_backoff().map(move |event| (name.clone(), event)).boxed());
                        events.push(stream);
                        Namespace { watch, bare: None, listing: Bare::new() }
                    });
                    namespace.bare.iter().for_each(|bare| report(&compiler, name, bare, &ledger));
                }
            }
        }
    }
}

fn report(compiler: &Compiler, namespace: &str, bare: &Bare, ledger: &Ledger) {
    for (id, workload) in compiler.compiled().workloads_in(namespace) {
        let selected =
            || bare.iter().filter(|(_, labels)| workload.selector.selects(labels)).map(|(name, _)| name.clone());
        let pods = UnprotectedPods { count: selected().count() as i64, names: selected().take(NAMED).collect() };
        let key = ObjectKey::new(Kind::ProtectedService, namespace, id.rsplit('/').next().unwrap_or_default());
        ledger.note_unprotected(&key, Some(pods).filter(|pods| pods.count > 0));
    }
}
