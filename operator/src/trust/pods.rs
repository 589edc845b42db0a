//! Works out from a follower's token which pod it is, and so what it may receive. Nothing that it says of itself counts.

use std::time::Duration;

use k8s_openapi::api::core::v1::Pod;
use kube::Api;
use partywall_wire::pod::{AUDIENCE, PDP_ACCOUNT, PIP_ACCOUNT};
use partywall_wire::proto::Hello;
use tokio::sync::{Semaphore, watch};
use tonic::Status;
use tonic::metadata::MetadataMap;

use crate::compile::Compiler;
use crate::distribute::{Admission, Admit, Selection};

/// After about this long a follower proves itself again, and a change to its pod's labels takes effect.
const LIFETIME: Duration = Duration::from_secs(600);
const DEADLINE: Duration = Duration::from_secs(10);

pub(crate) struct ByPod {
    client: kube::Client,
    provider_namespace: String,
    compiler: watch::Receiver<Option<Compiler>>,
    /// Anyone can cause a review, so the API server is asked for only so many at once.
    reviews: Semaphore,
}

#[tonic::async_trait]
impl Admit for ByPod {
    async fn admit(&self, metadata: &MetadataMap, _: &Hello) -> Result<Admission, Status> {
        let token = metadata.get("authorization").and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
        let token = token.ok_or_else(|| Status::unauthenticated("a service account token is needed"))?;
        let selection = tokio::time::timeout(DEADLINE, self.identify(token)).await.map_err(unavailable)??;
        Ok(Admission { selection, lifetime: Some(LIFETIME.mul_f64(0.75 + fastrand::f64() / 2.0)) })
    }
}

fn unavailable(cause: impl std::fmt::Display) -> Status {
    tracing::warn!(%cause, "cannot review a follower's token");
    Status::unavailable("the token cannot be reviewed now")
}

impl ByPod {
    pub fn new(client: kube::Client, provider_namespace: String, compiler: watch::Receiver<Option<Compiler>>) -> Self {
        Self { client, provider_namespace, compiler, reviews: Semaphore::new(16) }
    }

    async fn identify(&self, token: &str) -> Result<Selection, Status> {
        let _turn = self.reviews.acquire().await;
        let user = partywall_serving::review(&self.client, token)
            .await
            .map_err(unavailable)?
            .ok_or_else(|| Status::unauthenticated(format!("the token is not valid for the audience {AUDIENCE}")))?;

        let extra = |key: &str| user.extra.as_ref()?.get(&format!("authentication.kubernetes.io/{key}"))?.first();
        let account =
            user.username.as_deref().and_then(|name| name.strip_prefix("system:serviceaccount:")?.split_once(':'));
        let (Some((namespace, account)), Some(name), Some(uid)) = (account, extra("pod-name"), extra("pod-uid")) else {
            return Err(Status::permission_denied("the token is not bound to a pod"));
        };
        if namespace == self.provider_namespace && [PDP_ACCOUNT, PIP_ACCOUNT].contains(&account) {
            return Ok(Selection::Everything);
        }
        match self.compiler.borrow().as_ref().map(|compiler| compiler.is_protected(namespace)) {
            None => return Err(Status::unavailable("the operator has not finished its first list")),
            Some(false) => {
                return Err(Status::permission_denied(format!(
                    "the namespace {namespace} is not labelled for workloads"
                )));
            }
            Some(true) => {}
        }
        let pod =
            Api::<Pod>::namespaced(self.client.clone(), namespace).get_metadata_opt(name).await.map_err(unavailable)?;
        let pod = pod
            .filter(|pod| pod.metadata.uid.as_ref() == Some(uid))
            .ok_or_else(|| Status::permission_denied("the token's pod is gone"))?;
        Ok(Selection::Pod { namespace: namespace.into(), labels: pod.metadata.labels.unwrap_or_default() })
    }
}
