//! `partywall dev`

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use partywall_intake::KeyTiming;
use partywall_operator::compile::{Compiled, Settings};
use partywall_sidecar::{Listener, Upstream};

use crate::inputs::{Fingerprint, Inputs};
use crate::local::LocalOperator;
use crate::services::LocalServices;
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
    /// Where the PDP listens, on loopback [default: nowhere]
    #[arg(long, value_name = "ADDR")]
    pdp_listen: Option<String>,
    /// Where the PIP's API is served, on loopback [default: nowhere, and what the PIP stores is not kept]
    #[arg(long, value_name = "ADDR")]
    pip_listen: Option<String>,
    /// Where the console is served, on loopback [default: nowhere]
    #[arg(long, value_name = "ADDR")]
    console_listen: Option<String>,
    /// Where the key of `partywall token`, the PIP's store and the folder `secrets` are [default: partywall in the
    /// user's data folder]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
}

pub async fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let stop = partywall_health::termination()?;
    let data_dir = options::data_dir(arguments.data_dir.clone());
    let signer = match options::data_dir(arguments.data_dir.clone()).and_then(|folder| Signer::kept_in(&folder)) {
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
    policy.changes().wait_for(|count| *count > 0).await?;

    let pip = on_loopback(arguments.pip_listen.as_deref().unwrap_or("127.0.0.1:0")).await?;
    if arguments.pip_listen.is_some() {
        eprintln!("the PIP is on http://{}", pip.local_addr()?);
    }
    let scratch = tempfile::tempdir()?;
    let is_kept = arguments.pip_listen.is_some() || arguments.console_listen.is_some() || arguments.data_dir.is_some();
    let secrets = data_dir.as_deref().unwrap_or(scratch.path()).join("secrets");
    let store = if is_kept { data_dir? } else { scratch.path().to_owned() };
    if let Some(address) = &arguments.console_listen {
        let console = on_loopback(address).await?;
        eprintln!("the console is on http://{}", console.local_addr()?);
        let settings = partywall_console::Settings {
            backend: partywall_console::Backend::Files(operator.objects()),
            sign_in: None,
            pip: Some(partywall_console::Pip {
                url: format!("http://{}", pip.local_addr()?).parse()?,
                credentials: None,
            }),
            provider_namespace: arguments.inputs.settings().provider_namespace.into(),
            loads: Vec::new(),
        };
        tokio::spawn(partywall_console::run(settings, console, None, stop.clone()));
    }
    let services = LocalServices::start(&operator, pip, &store, secrets).await?;
    if let Some(address) = &arguments.pdp_listen {
        let pdp = on_loopback(address).await?;
        eprintln!("the PDP is on http://{}", pdp.local_addr()?);
        services.start_pdp(pdp, None);
    }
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
    let checkpoint = partywall_checkpoint::Settings { pip: Some(services.pip.clone()), ..Default::default() };
    let settings = partywall_sidecar::Settings {
        listeners,
        admin,
        checkpoint,
        drain: Duration::from_secs(5),
        ..Default::default()
    };
    partywall_sidecar::run(settings, policy, stop).await?;
    services.stop().await;
    Ok(ExitCode::SUCCESS)
}

async fn on_loopback(address: &str) -> anyhow::Result<tokio::net::TcpListener> {
    let listener = options::listen(address).await?;
    match listener.local_addr()?.ip().is_loopback() {
        true => Ok(listener),
        false => Err(Usage(format!("`dev` asks no caller who it is, so {address} must be on loopback")).into()),
    }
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
