//! The options by which the PDP and the PIP take calls.

use std::path::PathBuf;
use std::time::Duration;

use partywall_crds::DEFAULT_PROVIDER_NAMESPACE;
use partywall_serving::{Certificate, Limits, Secured, Settings};

use crate::links::Following;
use crate::{Usage, options};

#[derive(clap::Args)]
pub struct Service {
    #[command(flatten)]
    pub following: Following,
    /// Where to take calls. Without TLS it must be on loopback, and anyone there may do everything
    #[arg(long, value_name = "ADDR")]
    listen: String,
    /// Where /healthz, /readyz, /metrics and /load are served [default: nowhere]
    #[arg(long, value_name = "ADDR")]
    admin_listen: Option<String>,
    /// Its certificate, in PEM. With it, callers must prove who they are
    #[arg(long, value_name = "FILE", requires = "tls_key_file")]
    tls_cert_file: Option<PathBuf>,
    /// That certificate's key
    #[arg(long, value_name = "FILE", requires = "tls_cert_file")]
    tls_key_file: Option<PathBuf>,
    /// The namespace of Partywall's own service accounts
    #[arg(long, value_name = "NAME", default_value = DEFAULT_PROVIDER_NAMESPACE)]
    provider_namespace: String,
    /// Shed calls past this many under way; one tenant gets at most half
    #[arg(long, value_name = "COUNT", default_value_t = Limits::default().in_flight)]
    max_in_flight: usize,
    /// Shed the busiest tenants' calls while work waits this long for the processor
    #[arg(long, value_name = "DURATION", default_value = "250ms", value_parser = options::duration)]
    max_queueing: Duration,
    /// Ask clients to connect again after about this long, so that they find new replicas
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = options::duration)]
    max_connection_age: Duration,
    /// Threads for calls; 0 stands for one on each core
    #[arg(long, value_name = "COUNT", default_value_t = 0)]
    pub threads: usize,
}

impl Service {
    /// With TLS, the cluster of the pod or of the kubeconfig reviews tokens.
    pub async fn settings(&self) -> anyhow::Result<Settings> {
        let (listener, admin) =
            (options::listen(&self.listen).await?, options::listen_if_given(self.admin_listen.as_deref()).await?);
        let secured = match self.tls_cert_file.clone().zip(self.tls_key_file.clone()) {
            Some((chain, key)) => {
                let certificate = Certificate::from_files(chain, key)
                    .map_err(|cause| Usage(format!("cannot use the certificate: {cause}")))?;
                let warn = |cause| tracing::warn!(%cause, "there is no cluster, so only client certificates count");
                let cluster = kube::Client::try_default().await.map_err(warn).ok();
                Some(Secured { certificate, cluster, provider_namespace: self.provider_namespace.as_str().into() })
            }
            None if listener.local_addr()?.ip().is_loopback() => None,
            None => {
                return Err(Usage(
                    "without --tls-cert-file anyone may do everything, so --listen must be on loopback".into(),
                )
                .into());
            }
        };
        tracing::info!(api = %listener.local_addr()?, admin = options::shown(admin.as_ref()), "listening");
        Ok(Settings {
            listener,
            admin,
            secured,
            limits: Limits { in_flight: self.max_in_flight, queueing: self.max_queueing },
            connection_age: self.max_connection_age,
            max_policy_age: self.following.max_policy_age,
        })
    }
}
