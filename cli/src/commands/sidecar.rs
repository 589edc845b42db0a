//! `partywall sidecar`

use std::net::IpAddr;
use std::process::ExitCode;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use partywall_sidecar::{Limits, Listener, Pod, Settings, Upstream};
use partywall_wire::pod::PodPlan;
use partywall_wire::proto::Need;

use crate::links::{Following, Keys};
use crate::{Usage, options};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    following: Following,
    /// The PIP; calls are spread over every address of each URL [default: fetched attributes are unavailable]
    #[arg(long, value_name = "URL")]
    pip: Vec<http::Uri>,
    /// Hold no policies, and ask this PDP about each request
    #[arg(long, value_name = "URL")]
    pdp: Vec<http::Uri>,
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
    #[command(flatten)]
    keys: Keys,
    /// At this many connections from callers, idle ones are closed. One tenant may have half as many requests under way
    #[arg(long, value_name = "COUNT", default_value_t = Limits::default().connections)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(2..))]
    max_connections: usize,
    /// How long a request's head may take to arrive
    #[arg(long, value_name = "DURATION", default_value = seconds(Limits::default().head), value_parser = options::duration)]
    head_timeout: Duration,
    /// How long a connection may be without a request
    #[arg(long, value_name = "DURATION", default_value = seconds(Limits::default().idle), value_parser = options::duration)]
    idle_timeout: Duration,
    /// Leave the attributes' values out of the decision log, which then cannot be explained or replayed
    #[arg(long)]
    log_without_values: bool,
    /// Threads for requests; 0 stands for one on each core
    #[arg(long, value_name = "COUNT", default_value_t = 1)]
    pub threads: usize,
}

/// Clap keeps a default for as long as the program runs.
fn seconds(duration: Duration) -> &'static str {
    format!("{}s", duration.as_secs()).leak()
}

pub async fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let stop = partywall_health::termination()?;
    if arguments.head_timeout.min(arguments.idle_timeout) < Duration::from_secs(1) {
        return Err(Usage("--head-timeout and --idle-timeout must be 1s or more".into()).into());
    }

    let following = arguments.following;
    following.trace_as("partywall-sidecar")?;
    let (pip, pdp) = (following.identity.replicas(&arguments.pip)?, following.identity.replicas(&arguments.pdp)?);
    let need = if pdp.is_some() { Need::Routes } else { Need::Services };
    let policy = following.start(need, arguments.service.into_iter().collect(), arguments.keys.timing()?)?;

    let pod = arguments.pod.map(|plan| Pod { plan, addresses: arguments.pod_ips });
    let (listeners, admin) = match (&pod, arguments.listen.zip(arguments.upstream)) {
        (Some(pod), _) => pod.listen().map(|(listeners, admin)| (listeners, Some(admin)))?,
        (None, Some((address, upstream))) => (
            vec![Listener::before(options::listen(&address).await?, upstream)],
            options::listen_if_given(arguments.admin_listen.as_deref()).await?,
        ),
        (None, None) => return Err(Usage("give --listen and --upstream".into()).into()),
    };
    tracing::info!(
        proxy = options::shown(listeners.first().map(|listener| &listener.socket)),
        admin = options::shown(admin.as_ref()),
        "listening"
    );
    let settings = Settings {
        listeners,
        admin,
        pod,
        drain: arguments.drain,
        max_age: following.max_policy_age,
        limits: Limits {
            connections: arguments.max_connections,
            head: arguments.head_timeout,
            idle: arguments.idle_timeout,
        },
        checkpoint: partywall_checkpoint::Settings { pip, log: None, omits_values: arguments.log_without_values },
        pdp,
    };
    partywall_sidecar::run(settings, policy, stop).await?;
    Ok(ExitCode::SUCCESS)
}
