//! `partywall import`

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use partywall_authoring::xacml::Import;
use partywall_crds::DEFAULT_PROVIDER_NAMESPACE;
use partywall_operator::compile::Settings;

use crate::inputs::read_text;
use crate::options::Output;

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Print an XACML 2.0 or 3.0 Policy or PolicySet as one tenant's manifests
    Xacml {
        file: PathBuf,
        #[arg(long, value_name = "NAME")]
        tenant: String,
        /// Print this XACML request instead, as a line for `partywall eval`
        #[arg(long, value_name = "FILE")]
        request: Option<PathBuf>,
        /// The namespace whose objects are the provider's
        #[arg(long, value_name = "NAME", default_value = DEFAULT_PROVIDER_NAMESPACE)]
        provider_namespace: String,
        #[arg(short, long, value_enum, default_value_t)]
        output: Output,
    },
}

pub fn run(
    Arguments::Xacml { file, tenant, request, provider_namespace, output }: Arguments,
) -> anyhow::Result<ExitCode> {
    let settings = Settings { provider_namespace: provider_namespace.into(), ..Settings::default() };
    let import = Import::new(&read_text(&file)?, &tenant, settings).with_context(|| file.display().to_string())?;
    let text = match (request, output) {
        (Some(request), _) => {
            format!("{}\n", import.request(&read_text(&request)?).with_context(|| request.display().to_string())?)
        }
        (None, Output::Json) => {
            format!("{:#}\n", serde_json::json!({"apiVersion": "v1", "kind": "List", "items": import.manifests}))
        }
        (None, Output::Text) => import.yaml()?,
    };
    std::io::stdout().write_all(text.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}
