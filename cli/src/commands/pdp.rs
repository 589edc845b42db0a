//! `partywall pdp`

use std::process::ExitCode;

use partywall_wire::proto::Need;

use crate::links::Keys;
use crate::service::Service;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    pub service: Service,
    /// The PIP; calls are spread over every address of each URL [default: fetched attributes are unavailable]
    #[arg(long, value_name = "URL")]
    pip: Vec<http::Uri>,
    #[command(flatten)]
    keys: Keys,
    /// Leave the attributes' values out of the decision log, which then cannot be explained or replayed
    #[arg(long)]
    log_without_values: bool,
}

pub async fn run(Arguments { service, pip, keys, log_without_values }: Arguments) -> anyhow::Result<ExitCode> {
    let stop = partywall_health::termination()?;
    service.following.trace_as("partywall-pdp")?;
    let checkpoint = partywall_checkpoint::Settings {
        pip: service.following.identity.replicas(&pip)?,
        log: None,
        omits_values: log_without_values,
    };
    let policy = service.following.start(Need::Everything, Vec::new(), keys.timing()?)?;
    partywall_pdp::run(partywall_pdp::Settings { serving: service.settings().await?, checkpoint }, policy, stop)
        .await?;
    Ok(ExitCode::SUCCESS)
}
