//! `partywall sidecar`

use std::net::IpAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use partywall_intake::{KeyTiming, Verifier};
use partywall_sidecar::{Listener, Pod, Settings, Upstream};
use partywall_wire::pod::PodPlan;
use partywall_wire::{Credentials, Endpoint, Follower};
use tokio::net::TcpListener;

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
    #[arg(long, value_name = "ADDR", required_unless_present = "pod", requires = "upstream")]
    listen: Option<String>,
    /// The application, as http://HOST:PORT
    #[arg(long, value_name = "URL", requires = "listen")]
    upstream: Option<Upstream>,
    /// In place of the addresses: the pod's ports and probes, as the injector writes them
    #[arg(long, value_name = "JSON", requires = "pod_ips", conflicts_with_all = ["listen", "admin_listen"])]
    #[arg(value_parser = |text: &str| serde_json::from_str::<PodPlan>(text))]
    pod: Option<PodPlan>,
    /// The pod's addresses
    #[arg(long, value_name = "IPS", env = "PARTYWALL_POD_IPS", value_delimiter = ',')]
    pod_ips: Vec<IpAddr>,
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

    let pod = arguments.pod.map(|plan| Pod { plan, addresses: arguments.pod_ips });
    let (listeners, admin) = match (&pod, arguments.listen.zip(arguments.upstream)) {
        (Some(pod), _) => pod.listen().map(|(listeners, admin)| (listeners, Some(admin)))?,
        (None, Some((address, upstream))) => (
            vec![Listener::before(options::listen(&address).await?, upstream)],
            options::listen_if_given(arguments.admin_listen.as_deref()).await?,
        ),
        (None, None) => return Err(Usage("give --listen and --upstream".into()).into()),
    };
    let shown =
        |socket: Option<&TcpListener>| socket.and_then(|socket| socket.local_addr().ok()).map(tracing::field::display);
    tracing::info!(
        proxy = shown(listeners.first().map(|listener| &listener.socket)),
        admin = shown(admin.as_ref()),
        "listening"
    );
    let settings = Settings {
        listeners,
        admin,
        pod,
        drain: arguments.drain,
        max_age: arguments.max_policy_age,
        ..Settings::default()
    };
    partywall_sidecar::run(settings, policy, stop).await?;
    Ok(ExitCode::SUCCESS)
}
