//! `partywall explain`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use partywall_authoring::{Reader, request};
use serde_json::Value as Json;

use crate::Usage;
use crate::inputs::read_text;
use crate::options::Output;
use crate::origin::{Origin, now};

#[derive(clap::Args)]
pub struct Arguments {
    /// AuthZEN requests, or lines of the decision log
    #[arg(value_name = "FILE", default_value = "-")]
    requests: PathBuf,
    /// Explain only the logged decision that has this id, as a refusal's `decisionId` names it
    #[arg(long, value_name = "ID")]
    decision: Option<String>,
    #[command(flatten)]
    origin: Origin,
    #[arg(short, long, value_enum, default_value_t)]
    output: Output,
}

pub async fn run(Arguments { requests, decision, origin, output }: Arguments) -> anyhow::Result<ExitCode> {
    if requests == *"-" && origin.paths.contains(&requests) {
        return Err(Usage("standard input holds the manifests, so name a file with the requests".into()).into());
    }
    let (project, text) = (origin.project().await?, read_text(&requests)?);
    let text = match &decision {
        Some(id) => text
            .lines()
            .find(|line| line.contains(&format!("\"{id}\"")))
            .and_then(|line| line.get(line.find('{')?..))
            .with_context(|| format!("no line has the decision {id}"))?,
        None => &text,
    };
    let all = serde_json::Deserializer::from_str(text)
        .into_iter()
        .collect::<Result<Vec<Json>, _>>()
        .context("the requests are not JSON")?;
    anyhow::ensure!(!all.is_empty(), "there is no request to explain");
    for json in all {
        let logged = request::logged(&json);
        if let Some(reason) = json.get("reason").and_then(Json::as_str).filter(|_| logged.is_none()) {
            output.print(&partywall_authoring::Explanation {
                decision: false,
                summary: format!("refused before any policy was read: {reason}"),
                rule: None,
                path: None,
            })?;
            continue;
        }
        let evaluation = request::read(&project.tree, logged.as_ref().map_or(&json, |logged| &logged.request), now()?)?;
        let explanation = project.explain(&evaluation, Reader::Provider);
        match logged {
            Some(logged) if !logged.is_whole => eprintln!(
                "warning: the line was logged without values, so its roles and attributes are taken as absent"
            ),
            Some(logged) if logged.was_permitted != explanation.decision => eprintln!(
                "warning: it was decided otherwise when it was logged: by other policies, or with credentials, which are not logged"
            ),
            Some(logged) if logged.was_permitted && json.get("decision") == Some(&false.into()) => eprintln!(
                "note: the policies allowed it, and it was then refused: {}",
                json.get("reason").unwrap_or(&Json::Null)
            ),
            _ => {}
        }
        output.print(&explanation)?;
    }
    Ok(ExitCode::SUCCESS)
}
