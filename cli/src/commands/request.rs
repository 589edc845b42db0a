//! `partywall request`

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use partywall_checkpoint::headers::{CLAIM, CREDENTIAL, TICKET};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::{Method, StatusCode, Url};
use serde_json::Value as Json;

use crate::Usage;
use crate::pip_client::{http_client, read_file};
use crate::table::{cell, items};

const ROUND_LIMIT: usize = 8;
const TICKET_FILE: &str = "ticket";

#[derive(clap::Args)]
pub struct Arguments {
    url: Url,
    /// A folder with NAME.jwt for each signed credential, and NAME.claim for each value to claim. Only those that the
    /// server asks for are sent. The ticket that they earn is kept there
    #[arg(long, value_name = "DIR")]
    credentials: PathBuf,
    /// The user's bearer token
    #[arg(long, env = "PARTYWALL_USER_TOKEN", hide_env_values = true)]
    token: String,
    #[arg(short = 'X', long, default_value = "GET")]
    method: Method,
    /// A body, which is sent as JSON
    #[arg(short, long, value_name = "JSON")]
    data: Option<String>,
    /// The authority of the server's certificate, in PEM [default: the system's]
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
}

#[derive(Clone)]
struct Holding {
    is_signed: bool,
    text: String,
}

/// By name. Of two for one name the signed one is last, and is tried first.
fn holdings(folder: &Path) -> anyhow::Result<BTreeMap<String, Vec<Holding>>> {
    let mut holdings = BTreeMap::<_, Vec<Holding>>::new();
    for entry in
        std::fs::read_dir(folder).map_err(|cause| Usage(format!("cannot read {}: {cause}", folder.display())))?
    {
        let path = entry?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let Some((name, ending)) = name.rsplit_once('.').filter(|(name, ending)| {
            !name.starts_with('.') && ["jwt", "claim"].contains(&ending.to_lowercase().as_str())
        }) else {
            continue;
        };
        let bytes = read_file(&path)?;
        let decoded =
            encoding_rs_io::DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(bytes.as_slice());
        let text = std::io::read_to_string(decoded).with_context(|| format!("{} is not text", path.display()))?;
        let all = holdings.entry(name.to_owned()).or_default();
        all.push(Holding { is_signed: ending.eq_ignore_ascii_case("jwt"), text: text.trim().into() });
        all.sort_by_key(|holding| holding.is_signed);
    }
    Ok(holdings)
}

fn names(alternative: &Json) -> Vec<&str> {
    items(alternative, "credentials").iter().filter_map(Json::as_str).collect()
}

pub async fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let (client, mut holdings) =
        (http_client(&arguments.url, arguments.ca_file.as_ref(), true)?.build()?, holdings(&arguments.credentials)?);
    // A ticket holds verified values, and so goes only to the server that gave it.
    let (ticket_file, origin) = (arguments.credentials.join(TICKET_FILE), arguments.url.origin().ascii_serialization());
    let ticket = std::fs::read_to_string(&ticket_file)
        .ok()
        .and_then(|kept| Some(kept.trim().strip_prefix(&origin)?.strip_prefix(' ')?.to_owned()));
    let mut shown = BTreeMap::<String, Holding>::new();
    for round in 1..=ROUND_LIMIT {
        let mut request =
            client.request(arguments.method.clone(), arguments.url.clone()).bearer_auth(arguments.token.trim());
        request = ticket.iter().fold(request, |request, ticket| request.header(TICKET, ticket));
        request = arguments
            .data
            .iter()
            .fold(request, |request, data| request.header("content-type", "application/json").body(data.clone()));
        for (name, Holding { is_signed, text }) in &shown {
            request = if *is_signed {
                request.header(CREDENTIAL, format!("{name}={text}"))
            } else {
                request.header(CLAIM, format!("{name}={}", utf8_percent_encode(text, NON_ALPHANUMERIC)))
            };
        }
        let response = request.send().await?;
        let status = response.status();
        if let Some(earned) = response.headers().get(TICKET).and_then(|ticket| ticket.to_str().ok()) {
            keep(&ticket_file, &format!("{origin} {earned}\n"))
                .unwrap_or_else(|cause| eprintln!("warning: the ticket cannot be kept: {cause}"));
        }
        let body = response.bytes().await?;
        let problem: Json = serde_json::from_slice(&body).unwrap_or_default();
        let Some(challenge) = problem.get("negotiation").filter(|_| status == StatusCode::FORBIDDEN) else {
            std::io::stdout().write_all(&body)?;
            anyhow::ensure!(status.is_success(), "the answer has status {status}");
            return Ok(ExitCode::SUCCESS);
        };

        for (name, cause) in challenge.get("rejected").and_then(Json::as_object).into_iter().flatten() {
            if shown.remove(name).is_some() {
                eprintln!("round {round}: {name} was not taken: {}", cell(Some(cause)));
            }
        }
        for (name, all) in &mut holdings {
            all.retain(|holding| {
                holding.is_signed
                    || challenge.get("credentials").and_then(|all| all.get(name)?.get("claimable"))
                        != Some(&false.into())
            });
        }
        let wanted: Vec<_> = items(challenge, "alternatives").iter().map(names).collect();
        let is_held = |name: &&str| holdings.get(*name).is_some_and(|all| !all.is_empty());
        let Some(chosen) = wanted
            .iter()
            .filter(|names| !names.is_empty() && names.iter().all(is_held))
            .min_by_key(|names| names.len())
        else {
            let wanted: Vec<_> = wanted.iter().map(|names| names.join(" and ").replace(char::is_control, "")).collect();
            anyhow::bail!(
                "the server needs {}, and {} holds no more of that",
                wanted.join(", or "),
                arguments.credentials.display()
            );
        };
        eprintln!("round {round}: presenting {}", chosen.join(" and "));
        shown.extend(chosen.iter().filter_map(|name| Some(((*name).to_owned(), holdings.get_mut(*name)?.pop()?))));
    }
    anyhow::bail!("the negotiation has not ended after {ROUND_LIMIT} rounds")
}

/// Readable by this user alone.
fn keep(path: &Path, text: &str) -> std::io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?;
    file.write_all(text.as_bytes())?;
    Ok(file.persist(path).map(drop)?)
}
