//! `partywall token`

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use serde_json::{Map, Value as Json};

use crate::options;
use crate::signer::Signer;

#[derive(clap::Args)]
pub struct Arguments {
    /// The subject's tenant
    #[arg(long, required_unless_present = "identity_provider")]
    tenant: Option<String>,
    /// The subject's id
    #[arg(long, value_name = "ID", default_value = "user-1")]
    subject: String,
    /// A role; repeat it, or use commas
    #[arg(long = "role", value_name = "ROLE", value_delimiter = ',')]
    roles: Vec<String>,
    /// A group; repeat it, or use commas
    #[arg(long = "group", value_name = "GROUP", value_delimiter = ',')]
    groups: Vec<String>,
    /// The level of assurance
    #[arg(long, value_name = "LEVEL", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=4))]
    assurance: u8,
    /// Any other claim; its value is JSON, or else a string
    #[arg(long = "claim", value_name = "NAME=VALUE", value_parser = claim)]
    claims: Vec<(String, Json)>,
    /// How long it is valid
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = options::duration)]
    lifetime: Duration,
    /// In place of a token, print the IdentityProvider that makes a test cluster accept these tokens
    #[arg(long, value_name = "NAMESPACE", num_args = 0..=1, default_missing_value = partywall_crds::DEFAULT_PROVIDER_NAMESPACE)]
    identity_provider: Option<String>,
    /// Where the signing key is kept [default: partywall in the user's data folder]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
}

fn claim(text: &str) -> Result<(String, Json), &'static str> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    Ok((name.to_owned(), serde_json::from_str(value).unwrap_or_else(|_| value.into())))
}

pub fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let signer = Signer::kept_in(&options::data_dir(arguments.data_dir)?)?;
    let printed = match arguments.identity_provider {
        Some(namespace) => format!("{:#}", signer.identity_provider(&namespace)),
        None => {
            let built_in = [
                ("sub", arguments.subject.into()),
                ("tenant", arguments.tenant.into()),
                ("roles", arguments.roles.into()),
                ("groups", arguments.groups.into()),
                ("acr", arguments.assurance.to_string().into()),
            ];
            let claims: Map<_, _> =
                built_in.into_iter().map(|(name, value)| (name.to_owned(), value)).chain(arguments.claims).collect();
            signer.sign(&claims.into(), arguments.lifetime)?
        }
    };
    writeln!(std::io::stdout(), "{printed}")?;
    Ok(ExitCode::SUCCESS)
}
