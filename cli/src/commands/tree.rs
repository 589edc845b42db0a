//! `partywall tree`

use std::process::ExitCode;

use anyhow::Context;
use partywall_engine::did_you_mean;

use crate::options::Output;
use crate::origin::Origin;

#[derive(clap::Args)]
pub struct Arguments {
    /// Whose tree
    #[arg(value_name = "TENANT", required_unless_present = "tenant")]
    name: Option<String>,
    #[arg(long, hide = true, conflicts_with = "name")]
    tenant: Option<String>,
    #[command(flatten)]
    origin: Origin,
    #[arg(short, long, value_enum, default_value_t)]
    output: Output,
}

pub async fn run(Arguments { name, tenant, origin, output }: Arguments) -> anyhow::Result<ExitCode> {
    let (project, name) = (origin.project().await?, name.or(tenant).unwrap_or_default());
    let remedy = || {
        did_you_mean(&name, project.tree.tenants().map(|tenant| tenant.name()))
            .map(|remedy| format!("; {remedy}"))
            .unwrap_or_default()
    };
    output.print(&project.overview(&name).with_context(|| format!("there is no Tenant `{name}`{}", remedy()))?)?;
    Ok(ExitCode::SUCCESS)
}
