//! Each replica says in a Lease which tree all its sidecars enforce.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::StreamExt;
use k8s_openapi::api::coordination::v1::Lease;
use kube::api::{Patch, PatchParams};
use kube::runtime::WatchStreamExt;
use kube::runtime::watcher::{self, Event};
use kube::{Api, ResourceExt};
use partywall_wire::{Digest, Position};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::{DEADLINE, RENEWAL, now};
use crate::FIELD_MANAGER;
use crate::distribute::Hub;

const LABEL: &str = "partywall.dev/replica";
const ANNOTATION: &str = "partywall.dev/enforced";
const FOLLOWERS: &str = "partywall.dev/followers";
/// By then a replica that has lost the API server has noticed, and its sidecars have left it.
const EXPIRY: Duration = Duration::from_secs(45);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Enforced {
    digest: String,
    through: Position,
}

/// Those who follow one replica, as of its last report.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Followers {
    pub replica: String,
    /// Of its newest tree.
    pub digest: String,
    pub connected: usize,
    /// The names of those that do not hold that tree yet.
    pub behind: Vec<String>,
}

/// What each replica that has reported of late says.
pub async fn replicas(client: &kube::Client, namespace: &str) -> kube::Result<Vec<Followers>> {
    let leases = Api::<Lease>::namespaced(client.clone(), namespace)
        .list(&kube::api::ListParams::default().labels(LABEL))
        .await?;
    let age = |lease: &Lease| Some(now().0.as_second() - lease.spec.as_ref()?.renew_time.as_ref()?.0.as_second());
    let live = leases.iter().filter(|lease| age(lease).is_some_and(|age| age < EXPIRY.as_secs() as i64));
    Ok(live.filter_map(|lease| serde_json::from_str(lease.annotations().get(FOLLOWERS)?).ok()).collect())
}

/// Reports for this replica.
pub(crate) struct Reporter {
    pub leases: Api<Lease>,
    pub name: String,
    pub hub: Arc<Hub>,
}

impl Reporter {
    pub async fn run(self, stop: CancellationToken) -> &'static str {
        let name = format!("partywall-replica-{}", self.name);
        stop.run_until_cancelled(self.report(&name)).await;
        let _ = self.leases.delete(&name, &Default::default()).await;
        "the replica's report"
    }

    async fn report(&self, lease: &str) {
        let (mut publications, mut progress) = (self.hub.publications(), self.hub.progress());
        self.hub.gathered().await;
        let (mut reported, mut at) = (None, Instant::now());
        loop {
            let enforced = self.hub.enforced().map(|publication| Enforced {
                digest: publication.compiled.digest().to_string(),
                through: publication.through.clone(),
            });
            let digest = enforced.as_ref().map(|enforced| enforced.digest.clone());
            if digest != reported || at.elapsed() >= 2 * RENEWAL {
                let followers = Followers {
                    replica: self.name.clone(),
                    digest: self.hub.latest().map(|latest| latest.compiled.digest().to_string()).unwrap_or_default(),
                    connected: self.hub.follower_count(),
                    behind: self.hub.laggards().into_iter().take(200).collect(),
                };
                let metadata = json!({"name": lease, "labels": {LABEL: "true"}, "annotations": {ANNOTATION: json!(enforced).to_string(), FOLLOWERS: json!(followers).to_string()}});
                let spec =
                    json!({"holderIdentity": self.name, "leaseDurationSeconds": EXPIRY.as_secs(), "renewTime": now()});
                let applied = Patch::Apply(
                    json!({"apiVersion": "coordination.k8s.io/v1", "kind": "Lease", "metadata": metadata, "spec": spec}),
                );
                // A report that fails only keeps statuses at `Propagating` until the next.
                let _ = tokio::time::timeout(
                    DEADLINE,
                    self.leases.patch(lease, &PatchParams::apply(FIELD_MANAGER).force(), &applied),
                )
                .await;
                (reported, at) = (digest, Instant::now());
            }
            tokio::select! {
                _ = publications.changed() => {}
                _ = progress.changed() => {}
                () = tokio::time::sleep(RENEWAL) => {}
            }
        }
    }
}

#[derive(Clone)]
struct Peer {
    enforced: Option<Enforced>,
    version: Option<String>,
    heard: Instant,
}

/// The other replicas, by their Leases. `None` until those are listed.
#[derive(Clone, Default)]
pub(crate) struct Peers(Option<BTreeMap<String, Peer>>);

impl Peers {
    /// Whether the sidecars of every live peer hold one of these trees, or any that is true as of `since`.
    pub fn enforce(&self, digests: [Digest; 2], since: &Position) -> bool {
        let current = |enforced: &Enforced| {
            enforced.through.covers(since) || digests.iter().any(|digest| digest.to_string() == enforced.digest)
        };
        self.0.as_ref().is_some_and(|peers| {
            peers.values().all(|peer| peer.heard.elapsed() > EXPIRY || peer.enforced.as_ref().is_some_and(current))
        })
    }

    /// Keeps `known` current, and deletes the Leases of replicas that ended without doing so.
    pub async fn watch(leases: Api<Lease>, own_name: String, known: watch::Sender<Self>) -> &'static str {
        let mut events = std::pin::pin!(
            watcher::watcher(leases.clone(), watcher::Config::default().labels(LABEL).timeout(20)).default_backoff()
        );
        let (mut peers, mut before) = (BTreeMap::<String, Peer>::new(), BTreeMap::new());
        let mut listing = true;
        while let Some(event) = events.next().await {
            match event {
                Ok(Event::Init) => (before, listing) = (std::mem::take(&mut peers), true),
                Ok(Event::InitDone) => listing = false,
                Ok(Event::Apply(lease) | Event::InitApply(lease))
                    if lease.spec.as_ref().and_then(|spec| spec.holder_identity.as_ref()) != Some(&own_name) =>
                {
                    let enforced = lease.annotations().get(ANNOTATION).and_then(|text| serde_json::from_str(text).ok());
                    let unchanged =
                        before.remove(&lease.name_any()).filter(|old: &Peer| old.version == lease.resource_version());
                    peers.insert(
                        lease.name_any(),
                        unchanged.unwrap_or(Peer {
                            enforced,
                            version: lease.resource_version(),
                            heard: Instant::now(),
                        }),
                    );
                }
                Ok(Event::Delete(lease)) => drop(peers.remove(&lease.name_any())),
                // Our own renewals come every few seconds, and show that the watch is live.
                Ok(Event::Apply(_)) => {
                    for (name, _) in peers.iter().filter(|(_, peer)| peer.heard.elapsed() > 2 * EXPIRY) {
                        let _ = tokio::time::timeout(DEADLINE, leases.delete(name, &Default::default())).await;
                    }
                }
                Ok(Event::InitApply(_)) | Err(_) => {}
            }
            if !listing {
                known.send_replace(Self(Some(peers.clone())));
            }
        }
        "the watch of the other replicas"
    }
}
