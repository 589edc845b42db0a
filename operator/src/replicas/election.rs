//! Elects the replica that writes status. Two leaders for a moment would do no harm beyond a repeated write.

use std::time::{Duration, Instant};

use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use kube::Api;
use kube::api::ObjectMeta;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::{DEADLINE, RENEWAL, now};

const LEASE: &str = "partywall-operator";
const TERM: Duration = Duration::from_secs(15);

pub(crate) struct Election {
    pub leases: Api<Lease>,
    pub name: String,
    pub leading: watch::Sender<bool>,
}

impl Election {
    pub async fn run(self, stop: CancellationToken) -> &'static str {
        let mut seen = (None, Instant::now());
        loop {
            let leading = match tokio::time::timeout(DEADLINE, self.stand(&mut seen)).await {
                Ok(Ok(leading)) => leading,
                Ok(Err(kube::Error::Api(status))) if status.code == 403 => {
                    tracing::warn!(cause = %status.message, "cannot hold the Lease, and so writes no status");
                    false
                }
                _ => false,
            };
            if self.leading.send_if_modified(|was| std::mem::replace(was, leading) != leading) {
                tracing::info!(leading, "the election has changed");
            }
            if stop.run_until_cancelled(tokio::time::sleep(RENEWAL)).await.is_none() {
                let _ = self.resign().await;
                return "the election";
            }
        }
    }

    /// `seen` is the Lease's version, and since when by our own clock it has been that. No other clock is trusted.
    async fn stand(&self, seen: &mut (Option<String>, Instant)) -> kube::Result<bool> {
        let stored = self.leases.get_opt(LEASE).await?;
        let exists = stored.is_some();
        let Lease { metadata, spec } = stored.unwrap_or_else(|| Lease {
            metadata: ObjectMeta { name: Some(LEASE.into()), ..ObjectMeta::default() },
            spec: None,
        });
        if seen.0 != metadata.resource_version {
            *seen = (metadata.resource_version.clone(), Instant::now());
        }
        if spec
            .and_then(|spec| spec.holder_identity)
            .is_some_and(|holder| holder != self.name && seen.1.elapsed() < TERM)
        {
            return Ok(false);
        }
        let spec = LeaseSpec {
            holder_identity: Some(self.name.clone()),
            lease_duration_seconds: Some(TERM.as_secs() as i32),
            renew_time: Some(now()),
            ..LeaseSpec::default()
        };
        let (lease, parameters) = (Lease { metadata, spec: Some(spec) }, Default::default());
        if exists {
            self.leases.replace(LEASE, &parameters, &lease).await
        } else {
            self.leases.create(&parameters, &lease).await
        }
        .map(|_| true)
    }

    async fn resign(&self) -> kube::Result<()> {
        self.leading.send_replace(false);
        let mut lease = self.leases.get(LEASE).await?;
        if lease.spec.as_mut().and_then(|spec| spec.holder_identity.take()).is_some_and(|holder| holder == self.name) {
            self.leases.replace(LEASE, &Default::default(), &lease).await?;
        }
        Ok(())
    }
}
