//! `partywall console`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use partywall_console::{Backend, Oidc, Pip, Settings, SignIn};
use partywall_crds::DEFAULT_PROVIDER_NAMESPACE;
use reqwest::Url;

use crate::links::Identity;
use crate::pip_client::{http_client, read_file};
use crate::{Usage, options};

#[derive(clap::Args)]
pub struct Arguments {
    /// Where it serves plain HTTP, behind whatever ends TLS
    #[arg(long, value_name = "ADDR")]
    listen: String,
    /// Where /healthz and /readyz are served [default: nowhere]
    #[arg(long, value_name = "ADDR")]
    admin_listen: Option<String>,
    /// Where people reach it: HTTPS, or HTTP on loopback. The issuer must know URL/callback
    #[arg(long, value_name = "URL")]
    public_url: Url,
    /// The OpenID Connect issuer, exactly as its tokens name it
    #[arg(long, value_name = "URL")]
    issuer: String,
    #[arg(long, value_name = "ID")]
    client_id: String,
    /// [default: none, for a public client]
    #[arg(long, value_name = "SECRET", env = "PARTYWALL_CLIENT_SECRET", hide_env_values = true)]
    client_secret: Option<String>,
    /// The authority of the issuer's certificate, in PEM [default: the system's]
    #[arg(long, value_name = "FILE")]
    issuer_ca_file: Option<PathBuf>,
    #[arg(long, default_value = "openid email profile")]
    scopes: String,
    /// The claim that is a person's name in Kubernetes
    #[arg(long, value_name = "CLAIM", default_value = "email")]
    username_claim: String,
    #[arg(long, value_name = "CLAIM", default_value = "groups")]
    groups_claim: String,
    /// Goes before that name and each group
    #[arg(long, default_value = "oidc:")]
    prefix: String,
    /// The PIP [default: no usage, people, values or audit log]
    #[arg(long, value_name = "URL")]
    pip: Option<Url>,
    #[command(flatten)]
    identity: Identity,
    /// Show the load of the replicas whose admin ports this name leads to
    #[arg(long = "load", value_name = "NAME=HOST:PORT", value_parser = options::assignment)]
    loads: Vec<(String, String)>,
    /// The namespace whose objects are the provider's
    #[arg(long, value_name = "NAME", default_value = DEFAULT_PROVIDER_NAMESPACE)]
    provider_namespace: String,
}

pub async fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let Arguments {
        public_url,
        issuer,
        client_id,
        client_secret,
        scopes,
        username_claim,
        groups_claim,
        prefix,
        loads,
        provider_namespace,
        ..
    } = arguments;
    let (stop, issuer_url) =
        (partywall_health::termination()?, issuer.parse().map_err(|_| Usage("--issuer must be a URL".into()))?);
    for url in [&public_url, &issuer_url].into_iter().chain(&arguments.pip) {
        drop(http_client(url, None, true)?);
    }
    if public_url.path() != "/" {
        return Err(Usage("--public-url must have no path: give the console a host of its own".into()).into());
    }
    let ca_bundle =
        arguments.issuer_ca_file.map(|path| anyhow::Ok(String::from_utf8(read_file(&path)?)?)).transpose()?;
    let oidc = Oidc {
        public_url,
        issuer,
        client_id,
        client_secret: client_secret.map(|secret| secret.trim().into()),
        ca_bundle,
        scopes,
        username_claim,
        groups_claim,
        prefix,
    };
    let settings = Settings {
        backend: Backend::Cluster(kube::Client::try_default().await.context("cannot find a cluster")?),
        sign_in: Some(SignIn::new(oidc)?),
        pip: arguments.pip.map(|url| Pip { url, credentials: arguments.identity.credentials() }),
        provider_namespace,
        loads,
    };
    let (listener, admin) =
        (options::listen(&arguments.listen).await?, options::listen_if_given(arguments.admin_listen.as_deref()).await?);
    tracing::info!(console = %listener.local_addr()?, admin = options::shown(admin.as_ref()), "listening");
    partywall_console::run(settings, listener, admin, stop).await?;
    Ok(ExitCode::SUCCESS)
}
