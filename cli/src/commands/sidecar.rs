//! `partywall sidecar`

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use partywall_intake::{KeyTiming, Verifier};
use partywall_sidecar::{Listener, Settings, Upstream};
use partywall_wire::{Credentials, Endpoint, Follower};

use crate::{Usage, options};

#[derive(clap::Args)]
pub struct Arguments {
    /// The operator's stream: https://HOST:PORT, or http:// on loopback
    #[arg(long, value_name = "URL")]
    operator: http::Uri,
    /// The authority of the operator's certificate, in PEM
    #[arg(long, value_name = "FILE", requires = "token_file")]
    ca_file: Option<PathBuf>,
    /// The pod's service account token for the operator
    #[arg(long, value_name = "FILE", requires = "ca_file")]
    token_file: Option<PathBuf>,
    /// The ProtectedService to ask a loopback operator for [default: all]
    #[arg(long, value_name = "NAMESPACE/NAME")]
    service: Option<String>,
    /// Where to accept requests
    #[arg(long, value_name = "ADDR")]
    listen: String,
    /// The application, as http://HOST:PORT
    #[arg(long, value_name = "URL")]
    upstream: Upstream,
    /// Where /healthz, /readyz and /metrics are served [default: nowhere]
    #[arg(long, value_name = "ADDR")]
    admin_listen: Option<String>,
    /// How long open requests may take to finish after SIGTERM
    #[arg(long, value_name = "DURATION", default_value = "25s", value_parser = options::duration)]
    drain: Duration,
    /// Refuse everything once the operator has not vouched for the policy for this long [default: never]
    #[arg(long, value_name = "DURATION", value_parser = options::duration)]
    max_policy_age: Option<Duration>,
    /// How often issuers' keys are fetched again
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = options::duration)]
    key_refresh: Duration,
    /// How long an issuer's keys still serve while they cannot be fetched
    #[arg(long, value_name = "DURATION", default_value = "6h", value_parser = options::duration)]
    key_lifetime: Duration,
    /// Threads for requests; 0 stands for one on each core
    #[arg(long, value_name = "COUNT", default_value_t = 1)]
    pub threads: usize,
}

pub async fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let stop = partywall_health::termination()?;
    if arguments.key_refresh < Duration::from_secs(1) || arguments.key_lifetime <= arguments.key_refresh {
        return Err(Usage("--key-refresh must be 1s or more, and --key-lifetime longer".into()).into());
    }
    if arguments.max_policy_age.is_some_and(|age| age < 2 * partywall_wire::HEARTBEAT) {
        return Err(Usage(format!("--max-policy-age must be {:?} or more", 2 * partywall_wire::HEARTBEAT)).into());
    }
    let credentials =
        arguments.ca_file.zip(arguments.token_file).map(|(ca_file, token_file)| Credentials { ca_file, token_file });
    let endpoint = Endpoint::new(arguments.operator, credentials).map_err(|error| Usage(error.to_string()))?;
    let timing = KeyTiming { refresh: arguments.key_refresh, lifetime: arguments.key_lifetime, ..KeyTiming::default() };
    let follower =
        Follower::new(endpoint, options::host_name(), arguments.service.into_iter().collect(), Verifier::new(timing));
    let policy = follower.policy();
    tokio::spawn(follower.run());

    let socket = options::listen(&arguments.listen).await?;
    let admin = options::listen_if_given(arguments.admin_listen.as_deref()).await?;
    tracing::info!(proxy = %socket.local_addr()?, admin = admin.as_ref().and_then(|admin| admin.local_addr().ok()).map(tracing::field::display), "listening");
    let listeners = vec![Listener { socket, upstream: arguments.upstream }];
    let log = Box::new(std::io::stdout());
    partywall_sidecar::run(
        Settings { listeners, admin, log, drain: arguments.drain, max_age: arguments.max_policy_age },
        policy,
        stop,
    )
    .await?;
    Ok(ExitCode::SUCCESS)
}
