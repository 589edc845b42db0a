//! The `partywall` command.

mod commands;
mod inputs;
mod links;
pub mod local;
mod options;
mod origin;
mod pip_client;
mod report;
mod service;
pub mod services;
pub mod signer;
mod table;

use std::io::IsTerminal;
use std::os::unix::process::CommandExt;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use tracing_subscriber::EnvFilter;

use self::commands::*;

/// Access control for multi-tenant SaaS on Kubernetes.
#[derive(Parser)]
#[command(name = "partywall", version, max_term_width = 110)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the campus example through a real sidecar, and show each outcome
    Demo,
    /// Protect a local application, with files in place of a cluster
    Dev(dev::Arguments),
    /// Mint a token that `partywall dev` accepts
    Token(token::Arguments),
    /// Find mistakes in manifests: exit 0 if they are sound, and 1 if not
    Check(check::Arguments),
    /// Decide AuthZEN requests from standard input, one on each line
    Eval(eval::Arguments),
    /// Show the path through the tree for a request or a logged decision
    Explain(explain::Arguments),
    /// Draw a tenant's tree
    Tree(tree::Arguments),
    /// Run tables of requests and expected outcomes
    Test(test::Arguments),
    /// Show who gains and who loses access between two sets of objects
    Diff(diff::Arguments),
    /// Turn another system's policies into manifests
    #[command(subcommand)]
    Import(import::Arguments),
    /// Print a script that completes this command in a shell
    #[command(alias = "completion")]
    Completions { shell: clap_complete::Shell },
    /// Show what tenants and their users have used
    Usage(usage::Arguments),
    /// Keep a tenant's register of identities
    Identity(identity::Arguments),
    /// Make a request, and negotiate for it from a folder of credentials
    Request(request::Arguments),
    /// Search, export or verify a tenant's audit log
    Audit(audit::Arguments),
    /// Watch a cluster's policies, compile them, and stream them to sidecars
    Operator(Box<operator::Arguments>),
    /// Enforce an operator's policies before an application
    Sidecar(sidecar::Arguments),
    /// Decide for others, by AuthZEN and Envoy's external authorization
    Pdp(pdp::Arguments),
    /// Keep assigned attributes, and ask authorities for others
    Pip(pip::Arguments),
    /// Serve the web console
    Console(Box<console::Arguments>),
    /// Redirect a pod's inbound traffic to its sidecar; the injector runs this
    #[command(hide = true)]
    Firewall(firewall::Arguments),
}

/// The command was called wrongly, which ends it with status 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

/// Enforce an operator's policies before an application
#[derive(Parser)]
#[command(name = "partywall-sidecar", version, max_term_width = 110)]
struct SidecarAlone {
    #[command(flatten)]
    arguments: sidecar::Arguments,
}

/// `partywall sidecar` as a program of its own. Without the other commands' code it takes less memory.
pub fn sidecar_main() -> ExitCode {
    let SidecarAlone { arguments } = SidecarAlone::parse();
    start_logging("info");
    exit(on_threads(arguments.threads, sidecar::run(arguments)))
}

/// Becomes the program that the image names, if it names one.
fn sidecar(arguments: sidecar::Arguments) -> anyhow::Result<ExitCode> {
    let Some(program) = std::env::var_os("PARTYWALL_SIDECAR_PROGRAM") else {
        return on_threads(arguments.threads, sidecar::run(arguments));
    };
    let cause = std::process::Command::new(&program).args(std::env::args_os().skip(2)).exec();
    Err(Usage(format!("cannot run {}, which PARTYWALL_SIDECAR_PROGRAM names: {cause}", program.display())).into())
}

pub fn main() -> ExitCode {
    let command = Arguments::parse().command;
    let is_service = matches!(
        command,
        Command::Operator(_) | Command::Sidecar(_) | Command::Pdp(_) | Command::Pip(_) | Command::Console(_)
    );
    start_logging(if is_service { "info" } else { "warn" });
    exit(match command {
        Command::Demo => on_threads(1, demo::run()),
        Command::Dev(arguments) => on_threads(0, dev::run(arguments)),
        Command::Firewall(arguments) => firewall::run(arguments),
        Command::Token(arguments) => token::run(arguments),
        Command::Check(arguments) => on_threads(1, check::run(arguments)),
        Command::Explain(arguments) => on_threads(1, explain::run(arguments)),
        Command::Tree(arguments) => on_threads(1, tree::run(arguments)),
        Command::Test(arguments) => on_threads(1, test::run(arguments)),
        Command::Diff(arguments) => on_threads(1, diff::run(arguments)),
        Command::Import(arguments) => import::run(arguments),
        Command::Completions { shell } => complete(shell),
        Command::Eval(arguments) => eval::run(arguments),
        Command::Usage(arguments) => on_threads(1, usage::run(arguments)),
        Command::Identity(arguments) => on_threads(1, identity::run(arguments)),
        Command::Request(arguments) => on_threads(1, request::run(arguments)),
        Command::Audit(arguments) => on_threads(1, audit::run(arguments)),
        Command::Operator(arguments) => on_threads(0, operator::run(*arguments)),
        Command::Sidecar(arguments) => sidecar(arguments),
        Command::Pdp(arguments) => on_threads(arguments.service.threads, pdp::run(arguments)),
        Command::Console(arguments) => on_threads(0, console::run(*arguments)),
        Command::Pip(arguments) => on_threads(arguments.service.threads, pip::run(arguments)),
    })
}

fn start_logging(level: &str) {
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_from_env("PARTYWALL_LOG").unwrap_or_else(|_| level.into()))
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .with_target(false)
        .init();
}

fn exit(finished: anyhow::Result<ExitCode>) -> ExitCode {
    partywall_traces::stop();
    finished.unwrap_or_else(|error| {
        // The reader of our output has had enough, as `head` does.
        if error.downcast_ref::<std::io::Error>().is_none_or(|error| error.kind() != std::io::ErrorKind::BrokenPipe) {
            eprintln!("partywall: {error:#}");
        }
        ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
    })
}

fn complete(shell: clap_complete::Shell) -> anyhow::Result<ExitCode> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "partywall", &mut script);
    Ok(std::io::Write::write_all(&mut std::io::stdout(), &script).map(|()| ExitCode::SUCCESS)?)
}

/// 0 threads stands for one on each core.
fn on_threads(threads: usize, command: impl Future<Output = anyhow::Result<ExitCode>>) -> anyhow::Result<ExitCode> {
    let _ = partywall_health::allow_many_files();
    let threads = if threads == 0 { std::thread::available_parallelism()?.get() } else { threads };
    let runtime = match threads {
        1 => tokio::runtime::Builder::new_current_thread().enable_all().build()?,
        _ => tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_all().build()?,
    };
    let finished = runtime.block_on(command);
    runtime.shutdown_background();
    finished
}
