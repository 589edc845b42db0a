//! `partywall diff`

use std::io::{BufRead, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use partywall_authoring::Reader;
use partywall_authoring::diff::{Comparison, Replay};

use crate::inputs::open_text;
use crate::origin::{Cluster, now};

#[derive(clap::Args)]
pub struct Arguments {
    /// A file, a folder, - for standard input, or the word `cluster` for the objects in the current cluster
    old: PathBuf,
    /// The same
    new: PathBuf,
    /// Manifests that belong to both sides, such as the provider's when a tenant's folder is compared
    #[arg(short = 'f', long = "filename", value_name = "PATH")]
    shared: Vec<PathBuf>,
    /// Also decide the requests in this decision log by both
    #[arg(long, value_name = "FILE")]
    replay: Option<PathBuf>,
    /// Exit with 1 unless it is proved that nobody gains access
    #[arg(long)]
    fail_on_widening: bool,
    #[arg(short, long, value_enum, default_value_t)]
    output: Format,
    #[command(flatten)]
    cluster: Cluster,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Format {
    #[default]
    Text,
    Json,
    Markdown,
}

pub async fn run(
    Arguments { old, new, shared, replay, fail_on_widening, output, cluster }: Arguments,
) -> anyhow::Result<ExitCode> {
    let paths =
        |side: PathBuf| if side.as_os_str() == "cluster" { Vec::new() } else { [vec![side], shared.clone()].concat() };
    let (old, new) = (cluster.or_files(&paths(old)).await?, cluster.or_files(&paths(new)).await?);
    // Rules of a tenant that is not there have no effect on either side, which would pass for "no change".
    anyhow::ensure!(
        old.tree.tenant_count() + new.tree.tenant_count() > 0,
        "neither side has a Tenant: add the provider's manifests with -f"
    );
    let comparison = Comparison { old: &old, new: &new, reader: Reader::Provider, now: now()? };
    let mut diff = comparison.diff();
    diff.replay = replay.map(|log| replayed(&comparison, &log)).transpose()?;
    let text = match output {
        Format::Text => diff.to_string(),
        Format::Markdown => diff.markdown(),
        Format::Json => {
            let mut json = serde_json::to_value(&diff)?;
            let verdicts =
                [("unchanged".into(), diff.is_proved_unchanged().into()), ("mayWiden".into(), diff.may_widen().into())];
            json.as_object_mut().into_iter().for_each(|members| members.extend(verdicts.clone()));
            format!("{json:#}\n")
        }
    };
    std::io::stdout().write_all(text.as_bytes())?;
    Ok(if fail_on_widening && diff.may_widen() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

/// `kubectl logs` mixes other lines in, and may put a prefix before each.
fn replayed(comparison: &Comparison<'_>, log: &Path) -> anyhow::Result<Replay> {
    let mut replay = Replay::default();
    for (line, number) in open_text(log)?.split(b'\n').zip(1..) {
        for line in String::from_utf8_lossy(&line?).split('\r').filter(|line| line.contains("\"resourceType\"")) {
            let json = serde_json::from_str(line.trim_start_matches(|letter| letter != '{'));
            comparison
                .replay(&json.with_context(|| format!("{}: line {number} is not JSON", log.display()))?, &mut replay);
        }
    }
    anyhow::ensure!(replay.decisions > 0, "{} holds no logged decision", log.display());
    Ok(replay)
}
