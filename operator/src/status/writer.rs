//! Writes the statuses that are due, and an Event when an object breaks, heals or gets a notice.

use std::sync::Arc;
use std::time::Duration;

use k8s_openapi::api::core::v1::ObjectReference;
use kube::api::{Patch, PatchParams};
use kube::runtime::events::{Event, EventType, Recorder};
use partywall_crds::API_VERSION;
use partywall_crds::resources::Status;

use prometheus_client::metrics::counter::Counter;
use serde_json::json;
use tokio::sync::watch;

use super::ledger::{Debut, Write};
use super::{Ledger, plan};
use crate::FIELD_MANAGER;
use crate::cluster::Stored;
use crate::distribute::Hub;
use crate::replicas::Peers;

const CONCURRENT_WRITES: usize = 16;
const WRITE_DEADLINE: Duration = Duration::from_secs(10);

pub(crate) struct Writer {
    pub client: kube::Client,
    pub recorder: Recorder,
    pub hub: Arc<Hub>,
    pub ledger: Arc<Ledger>,
    pub leading: watch::Receiver<bool>,
    pub peers: watch::Receiver<Peers>,
    pub writes: Counter,
}

impl Writer {
    pub async fn run(mut self) -> &'static str {
        self.hub.gathered().await;
        let mut progress = self.hub.progress();
        while self.leading.wait_for(|leading| *leading).await.is_ok() {
            progress.mark_unchanged();
            let (here, latest, peers) =
                (self.hub.enforced(), self.hub.latest(), self.peers.borrow_and_update().clone());
            let enforced = |debut: &Debut| {
                let latest = latest
                    .as_ref()
                    .filter(|latest| latest.sequence >= debut.sequence)
                    .map_or(debut.digest, |latest| latest.compiled.digest());
                here.as_ref().is_some_and(|here| here.sequence >= debut.sequence)
                    && peers.enforce([debut.digest, latest], &debut.since)
            };
            let due = self.ledger.due(enforced, CONCURRENT_WRITES);
            if due.is_empty() {
                tokio::select! {
                    () = self.ledger.changed.notified() => {}
                    _ = progress.changed() => {}
                    _ = self.peers.changed() => {}
                    () = tokio::time::sleep(Duration::from_millis(250)) => {}
                }
            }
            futures::future::join_all(due.iter().map(|write| self.write(write))).await;
        }
        "the writing of status"
    }

    async fn write(&self, write: &Write) {
        self.writes.inc();
        let answer =
            tokio::time::timeout(WRITE_DEADLINE, self.apply(write)).await.unwrap_or_else(|elapsed| Err(elapsed.into()));
        self.ledger.written(write, answer.as_ref().ok());
        let announced = match answer {
            Ok(_) => tokio::time::timeout(WRITE_DEADLINE, self.announce(write)).await.unwrap_or(Ok(())),
            Err(cause) => return tracing::warn!(object = %write.key, %cause, "cannot write the status"),
        };
        if let Err(cause) = announced {
            tracing::warn!(object = %write.key, %cause, "cannot record an Event");
        }
    }

    async fn apply(
        &self,
        Write { key, identity, new, .. }: &Write,
    ) -> Result<Stored, Box<dyn std::error::Error + Send + Sync>> {
        let scope = if key.kind.is_namespaced() { format!("namespaces/{}/", key.namespace) } else { String::new() };
        // With the UID, this cannot land on a later object of the same name.
        let metadata = json!({"name": key.name.as_str(), "uid": identity.uid});
        let patch = Patch::Apply(
            json!({"apiVersion": API_VERSION, "kind": key.kind.name(), "metadata": metadata, "status": new}),
        );
        let request = kube::core::Request::new(format!("/apis/{API_VERSION}/{scope}{}", key.kind.plural()));
        let request =
            request.patch_subresource("status", &key.name, &PatchParams::apply(FIELD_MANAGER).force(), &patch)?;
        Ok(self.client.request(request).await?)
    }

    async fn announce(&self, Write { key, identity, old, new, notices }: &Write) -> kube::Result<()> {
        let fault = |status: &Status| {
            let ready = status.conditions.iter().find(|condition| condition.type_ == plan::READY)?;
            (ready.status == "False" && ready.reason != "Propagating")
                .then(|| (ready.reason.clone(), ready.message.clone()))
        };
        let change = match (fault(old), fault(new)) {
            (old, Some(new)) if old.as_ref() != Some(&new) => Some((EventType::Warning, new.0, new.1)),
            (Some(_), None) => Some((EventType::Normal, "Healed".into(), "It compiles now.".into())),
            _ => None,
        };
        let notices =
            notices.iter().map(|notice| (EventType::Warning, notice.reason.clone(), notice.problem.to_string()));
        let object = ObjectReference {
            api_version: Some(API_VERSION.into()),
            kind: Some(key.kind.name().into()),
            namespace: key.kind.is_namespaced().then(|| key.namespace.to_string()),
            name: Some(key.name.to_string()),
            uid: Some(identity.uid.clone()),
            ..ObjectReference::default()
        };
        // The recorder folds Events of one reason and action into the first, whatever their notes.
        let action = format!("Compile generation {}", identity.generation);
        for (type_, reason, note) in change.into_iter().chain(notices).collect::<Vec<_>>() {
            self.recorder
                .publish(&Event { type_, reason, note: Some(note), action: action.clone(), secondary: None }, &object)
                .await?;
        }
        Ok(())
    }
}
