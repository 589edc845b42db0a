//! `partywall operator`

use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context;
use ipnet::IpNet;
use partywall_crds::DEFAULT_PROVIDER_NAMESPACE;
use partywall_operator::{Settings, compile};

use crate::{Usage, options};

#[derive(clap::Args)]
pub struct Arguments {
    /// The namespace whose objects are the provider's
    #[arg(long, value_name = "NAME", default_value = DEFAULT_PROVIDER_NAMESPACE)]
    provider_namespace: String,
    /// Where sidecars connect
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:15010")]
    listen: String,
    /// Where /healthz, /readyz and /metrics are served
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:15020")]
    admin_listen: String,
    /// Raise this after restoring etcd, so that sidecars take trees with lower resource versions
    #[arg(long, value_name = "NUMBER", default_value_t = 0)]
    epoch: u64,
    /// A public network of the cluster's own, which tenants' URLs may not reach; private ones need no listing
    #[arg(long = "cluster-network", value_name = "CIDR")]
    cluster_networks: Vec<IpNet>,
    /// How long each watch lasts; an API server that is silent for half as long again is taken for lost
    #[arg(long, value_name = "DURATION", default_value = "20s", value_parser = options::duration)]
    watch_timeout: Duration,
}

pub async fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let stop = partywall_health::termination()?;
    if !(1..=290).contains(&arguments.watch_timeout.as_secs()) {
        return Err(Usage("--watch-timeout must be from 1s to 290s".into()).into());
    }
    let (listener, admin) =
        (options::listen(&arguments.listen).await?, options::listen(&arguments.admin_listen).await?);
    if !listener.local_addr()?.ip().is_loopback() {
        return Err(
            Usage("the stream is neither encrypted nor authenticated, so --listen must be on loopback".into()).into()
        );
    }
    tracing::info!(stream = %listener.local_addr()?, admin = %admin.local_addr()?, "listening");
    let client = kube::Client::try_default().await.context("cannot find a cluster")?;
    let compile = compile::Settings {
        provider_namespace: arguments.provider_namespace.into(),
        offline: false,
        cluster_networks: arguments.cluster_networks,
        local_issuer: None,
    };
    let settings = Settings {
        compile,
        name: options::host_name(),
        epoch: arguments.epoch,
        watch_timeout: arguments.watch_timeout,
        listener,
        admin,
    };
    partywall_operator::run(client, settings, stop).await?;
    Ok(ExitCode::SUCCESS)
}
