//! `partywall dev`

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use partywall_intake::KeyTiming;
use partywall_operator::compile::{Compiled, Settings};
use partywall_sidecar::{Listener, Upstream};

use crate::inputs::{Fingerprint, Inputs};
use crate::local::LocalOperator;
use crate::signer::Signer;
use crate::{Usage, options, report};

/// Files are polled, which unlike notifications works through links, renames and shared folders.
const POLL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    inputs: Inputs,
    /// The application, as http://HOST:PORT
    #[arg(long, value_name = "URL")]
    upstream: Upstream,
    /// Where the sidecar listens
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8000")]
    listen: String,
    /// Where /healthz, /readyz and /metrics are served [default: nowhere]
    #[arg(long, value_name = "ADDR")]
    admin_listen: Option<String>,
    /// The ProtectedService to enforce [default: the only one, or the one with the upstream's port]
    #[arg(long, value_name = "NAMESPACE/NAME")]
    service: Option<String>,
    /// Where the key of `partywall token` is kept [default: partywall in the user's data folder]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
}

pub async fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let stop = partywall_health::termination()?;
    let signer = match Signer::kept_in(arguments.data_dir.as_deref()) {
        Err(error) if arguments.data_dir.is_none() => {
            eprintln!("warning: local tokens are not accepted: {error:#}");
            None
        }
        signer => Some(signer?),
    };
    let settings = Settings { local_issuer: signer.as_ref().map(Signer::issuer), ..arguments.inputs.settings() };
    let mut operator = LocalOperator::start(settings).await?;
    let seen = arguments.inputs.fingerprint();
    if !load(&arguments.inputs, &mut operator)? {
        return Ok(ExitCode::FAILURE);
    }
    check_service(&arguments, operator.compiled())?;
    let policy = operator.follower(arguments.service.iter().cloned().collect(), KeyTiming::default())?;
    operator.enforced().await?;

    let socket = options::listen(&arguments.listen).await?;
    let admin = options::listen_if_given(arguments.admin_listen.as_deref()).await?;
    eprintln!("listening on http://{}, before {}", socket.local_addr()?, arguments.upstream);
    if let Some(admin) = &admin {
        eprintln!("health and metrics are on http://{}", admin.local_addr()?);
    }
    let data_dir = arguments.data_dir.map(|folder| format!(" --data-dir {}", folder.display())).unwrap_or_default();
    eprintln!("for a token, run: partywall token{data_dir} --tenant NAME --role ROLE");

    tokio::spawn(watch(arguments.inputs, seen, operator));
    let listeners = vec![Listener::before(socket, arguments.upstream)];
    let settings =
        partywall_sidecar::Settings { listeners, admin, drain: Duration::from_secs(5), ..Default::default() };
    partywall_sidecar::run(settings, policy, stop).await?;
    Ok(ExitCode::SUCCESS)
}

/// Publishes the files, unless one cannot be read: a cluster would not have taken that file either.
fn load(inputs: &Inputs, operator: &mut LocalOperator) -> Result<bool, Usage> {
    let manifests = inputs.read()?;
    let judgements = if manifests.is_complete() { operator.publish(&manifests) } else { Vec::new() };
    report::print(&report::diagnostics(&manifests, &judgements), manifests.is_complete());
    Ok(manifests.is_complete())
}

fn check_service(arguments: &Arguments, compiled: &Compiled) -> Result<(), Usage> {
    let services = &compiled.workloads;
    let found = match &arguments.service {
        Some(id) => services.contains_key(id.as_str()),
        None => {
            services.len() == 1
                || services.values().filter(|workload| workload.ports.contains(&arguments.upstream.port())).count() == 1
        }
    };
    if services.is_empty() {
        eprintln!("warning: the files put no ProtectedService in force, so every request is refused until they do");
    } else if !found {
        let names: Vec<_> = services.keys().map(|id| id.as_str()).collect();
        return Err(Usage(format!("give --service as one of {}", names.join(", "))));
    }
    Ok(())
}

async fn watch(inputs: Inputs, mut loaded: Fingerprint, mut operator: LocalOperator) {
    let mut previous = loaded.clone();
    loop {
        tokio::time::sleep(POLL).await;
        let inputs = inputs.clone();
        let poll = tokio::task::spawn_blocking(move || {
            let now = inputs.fingerprint();
            // A file that is being saved may be empty for a moment, so a change must first hold still.
            let outcome = (now != loaded && now == previous).then(|| load(&inputs, &mut operator));
            (if outcome.is_some() { now.clone() } else { loaded }, now, operator, outcome)
        });
        let outcome;
        (loaded, previous, operator, outcome) = match poll.await {
            Ok(polled) => polled,
            Err(cause) => return eprintln!("error: the files are no longer watched: {cause}"),
        };
        match outcome {
            None => {}
            Some(Ok(true)) if operator.enforced().await.is_ok() => {
                eprintln!("in force: tree {:.12}", operator.compiled().digest())
            }
            Some(Ok(_)) => eprintln!("the last tree stays in force"),
            Some(Err(error)) => eprintln!("error: {error}; the last tree stays in force"),
        }
    }
}
