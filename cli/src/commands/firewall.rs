//! `partywall firewall`

use std::process::ExitCode;

use anyhow::Context;
use partywall_sidecar::firewall;

#[derive(clap::Args)]
pub struct Arguments {
    /// A UDP port to leave open
    #[arg(long, value_name = "PORT")]
    open_udp: Vec<u16>,
    /// The pod's addresses. They are asked for so that this is not run by mistake on a machine, which it would cut off
    #[arg(long, value_name = "IPS", env = "PARTYWALL_POD_IPS", required = true)]
    pod_ips: String,
}

pub fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    firewall::install(&firewall::rules(&arguments.open_udp))
        .context("nft cannot install the rules; they need NET_ADMIN, and nftables in the node's kernel")?;
    eprintln!("traffic to {} now goes through the sidecar", arguments.pod_ips);
    Ok(ExitCode::SUCCESS)
}
