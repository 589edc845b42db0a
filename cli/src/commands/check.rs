//! `partywall check`

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use partywall_authoring::Project;
use partywall_crds::{Problem, Severity};
use serde_json::{Value as Json, json};

use crate::inputs::Inputs;
use crate::options::Output;
use crate::origin::{Cluster, now};
use crate::report;

#[derive(clap::Args)]
pub struct Arguments {
    /// Manifests: files, folders (for all .yaml, .yml and .json below them), or - for standard input
    #[arg(short = 'f', long = "filename", value_name = "PATH", required_unless_present = "in_cluster", num_args = 1..)]
    paths: Vec<PathBuf>,
    /// Check the objects in the current cluster instead
    #[arg(long = "cluster", conflicts_with = "paths")]
    in_cluster: bool,
    #[command(flatten)]
    cluster: Cluster,
    #[arg(short, long, value_enum, default_value_t)]
    output: Output,
}

fn described(place: String, severity: Severity, message: &str, remedy: Option<&String>) -> Json {
    json!({"place": place, "level": if severity == Severity::Warning { "warning" } else { "error" }, "message": message, "remedy": remedy})
}

pub async fn run(Arguments { paths, in_cluster, cluster, output }: Arguments) -> anyhow::Result<ExitCode> {
    let manifests = Inputs::new(paths, &cluster.provider_namespace).read()?;
    let mut project = if in_cluster {
        cluster.or_files(&[]).await?
    } else {
        Project::new(cluster.settings(), manifests.objects.iter().map(|manifest| manifest.object.clone()))
    };
    let objects = project.object_count();
    if manifests.is_complete() {
        project.lint(now()?);
    }
    let diagnostics = report::diagnostics(&manifests, &project.judgements);
    let mut problems: Vec<_> = diagnostics
        .iter()
        .map(|found| described(found.place(), found.severity, &found.message, found.remedy.as_ref()))
        .collect();
    for (key, problem @ Problem { severity, message, remedy, .. }) in project
        .judgements
        .iter()
        .filter(|_| in_cluster)
        .flat_map(|judgement| judgement.problems.iter().map(|problem| (&judgement.key, problem)))
    {
        problems.push(described(format!("{key} {}", problem.place()), *severity, message, remedy.as_ref()));
        if output == Output::Text {
            eprintln!("{key}: {}: {problem}", if *severity == Severity::Warning { "warning" } else { "error" });
        }
    }
    let errors = problems.iter().filter(|problem| problem.get("level").is_some_and(|level| level == "error")).count();
    let (digest, counted) = (project.compiled.digest().to_string(), |count: usize, noun: &str| {
        format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
    });
    if output == Output::Json {
        writeln!(
            std::io::stdout(),
            "{:#}",
            json!({"sound": errors == 0, "objects": objects, "tree": digest, "problems": problems})
        )?;
    } else if errors > 0 {
        report::print(&diagnostics, false);
        eprintln!("not sound: {}", counted(errors, "error"));
    } else {
        report::print(&diagnostics, false);
        if objects == 0 {
            eprintln!("warning: the {} no Partywall object", if in_cluster { "cluster holds" } else { "files hold" });
        }
        writeln!(std::io::stdout(), "sound: {}, tree {digest}", counted(objects, "object"))?;
    }
    Ok(if errors == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
