//! `partywall operator`

use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context;
use ipnet::IpNet;
use partywall_crds::DEFAULT_PROVIDER_NAMESPACE;
use partywall_operator::{Issued, Scaling, Secured, Settings, Template, TlsSettings, compile};

use crate::links::Identity;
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
    /// This replica's name, unique among them [default: the host's]
    #[arg(long)]
    name: Option<String>,
    /// The Secret, in the provider's namespace, for the operator's authorities. With it, the stream is TLS and sidecars
    /// must prove who they are
    #[arg(long, value_name = "NAME", requires = "tls_names")]
    tls_secret: Option<String>,
    /// A name that the operator is reached by
    #[arg(long = "tls-name", value_name = "HOST", requires = "tls_secret")]
    tls_names: Vec<String>,
    /// Someone else, such as cert-manager, keeps tls.crt, tls.key and ca.crt in that Secret
    #[arg(long, requires = "tls_secret")]
    tls_external: bool,
    /// The life of each of the operator's own authorities; the next is made half-way
    #[arg(long, value_name = "DURATION", default_value = "8760h", value_parser = options::duration)]
    tls_lifetime: Duration,
    /// Where the API server calls the webhooks
    #[arg(long, value_name = "ADDR", requires_all = ["tls_secret", "sidecar_template"])]
    webhook_listen: Option<String>,
    /// What to inject, in JSON, as the chart writes it
    #[arg(long, value_name = "JSON", requires = "webhook_listen", value_parser = |text: &str| serde_json::from_str::<Template>(text))]
    sidecar_template: Option<Template>,
    /// The ValidatingWebhookConfiguration whose caBundle to keep
    #[arg(long, value_name = "NAME", requires = "webhook_listen")]
    validating_webhook: Option<String>,
    /// The MutatingWebhookConfiguration whose caBundle to keep
    #[arg(long, value_name = "NAME", requires = "webhook_listen")]
    mutating_webhook: Option<String>,
    /// Keep a certificate for these names in this Secret, for the PDP or the PIP
    #[arg(long, value_name = "SECRET=HOST,...", requires = "tls_secret", conflicts_with = "tls_external", value_parser = issued)]
    issue: Vec<Issued>,
    /// Scale a Deployment by its replicas' load, in JSON, as the chart writes it
    #[arg(long, value_name = "JSON")]
    autoscale: Vec<Scaling>,
    /// The PIP, to learn of leftover data and of Secrets that it cannot read
    #[arg(long, value_name = "URL")]
    pip: Vec<http::Uri>,
    #[command(flatten)]
    identity: Identity,
}

fn issued(text: &str) -> Result<Issued, &'static str> {
    let (secret, names) = text.split_once('=').ok_or("write it as SECRET=HOST,HOST")?;
    Ok(Issued { secret: secret.into(), names: names.split(',').map(Into::into).collect() })
}

pub async fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let stop = partywall_health::termination()?;
    if !(1..=290).contains(&arguments.watch_timeout.as_secs()) {
        return Err(Usage("--watch-timeout must be from 1s to 290s".into()).into());
    }
    let (listener, admin) =
        (options::listen(&arguments.listen).await?, options::listen(&arguments.admin_listen).await?);
    if arguments.tls_secret.is_none() && !listener.local_addr()?.ip().is_loopback() {
        return Err(
            Usage("without --tls-secret the stream is open to all, so --listen must be on loopback".into()).into()
        );
    }
    if arguments.tls_lifetime < Duration::from_secs(8) {
        return Err(Usage("--tls-lifetime must be 8s or more".into()).into());
    }
    let webhooks = options::listen_if_given(arguments.webhook_listen.as_deref()).await?.zip(arguments.sidecar_template);
    let secured = arguments.tls_secret.map(|secret| {
        let tls = TlsSettings {
            secret,
            external: arguments.tls_external,
            names: arguments.tls_names,
            lifetime: arguments.tls_lifetime,
            validating_webhook: arguments.validating_webhook,
            mutating_webhook: arguments.mutating_webhook,
            issued: arguments.issue,
        };
        Secured { tls, webhooks }
    });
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
        name: arguments.name.unwrap_or_else(options::host_name),
        epoch: arguments.epoch,
        watch_timeout: arguments.watch_timeout,
        listener,
        admin,
        secured,
        scaled: arguments.autoscale,
        pip: arguments.identity.replicas(&arguments.pip)?,
    };
    partywall_operator::run(client, settings, stop).await?;
    Ok(ExitCode::SUCCESS)
}
