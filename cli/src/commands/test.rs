//! `partywall test`

use std::fmt;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use partywall_authoring::cases::Run;
use serde::Serialize;

use crate::Usage;
use crate::inputs::{Inputs, is_table, read_text};
use crate::options::Output;
use crate::origin::{Origin, now};

#[derive(clap::Args)]
pub struct Arguments {
    /// Tables of tests, or folders with *.test.yaml [default: those in the folders of -f]
    #[arg(value_name = "TABLE")]
    tables: Vec<PathBuf>,
    #[command(flatten)]
    origin: Origin,
    /// Also write the outcomes here, as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Fail unless this percentage of the rules has applied to some test
    #[arg(long, value_name = "PERCENT", default_value_t = 0, value_parser = clap::value_parser!(u8).range(0..=100))]
    min_coverage: u8,
    #[arg(short, long, value_enum, default_value_t)]
    output: Output,
}

#[derive(Serialize)]
struct Summary {
    #[serde(flatten)]
    run: Run,
    uncovered: Vec<String>,
    /// In percent.
    coverage: usize,
}

impl fmt::Display for Summary {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { run, uncovered, coverage } = self;
        for (outcome, failure) in run.outcomes.iter().filter_map(|outcome| Some((outcome, outcome.failure.as_ref()?))) {
            writeln!(out, "FAILED {}: {}\n  {failure}\n", outcome.file, outcome.name)?;
            outcome
                .explanation
                .iter()
                .flat_map(|explanation| &explanation.path)
                .try_for_each(|path| writeln!(out, "{path}"))?;
        }
        uncovered.iter().take(50).try_for_each(|rule| writeln!(out, "not covered: {rule}"))?;
        let (failed, covered) = (run.failures(), run.covered.len());
        writeln!(
            out,
            "{} passed, {failed} failed; {covered} of {} rules covered ({coverage}%)",
            run.outcomes.len() - failed,
            covered + uncovered.len()
        )
    }
}

pub async fn run(Arguments { tables, origin, junit, min_coverage, output }: Arguments) -> anyhow::Result<ExitCode> {
    let mut files =
        Inputs::new(if tables.is_empty() { origin.paths.clone() } else { tables.clone() }, "").all_files()?;
    files.retain(|file| is_table(file) || tables.contains(file));
    if files.is_empty() {
        return Err(Usage("there is no table of tests: name one, or put *.test.yaml in a folder of -f".into()).into());
    }
    let (project, mut run) = (origin.project().await?, Run::default());
    for file in files {
        run.add(&project, &file.to_string_lossy(), &read_text(&file)?, now()?)
            .map_err(|cause| anyhow::anyhow!("{}: {cause}", file.display()))?;
    }
    junit.iter().try_for_each(|path| {
        std::fs::write(path, run.junit()).with_context(|| format!("cannot write {}", path.display()))
    })?;
    let uncovered = run.uncovered(&project);
    let summary = Summary {
        coverage: (run.covered.len() * 100).checked_div(run.covered.len() + uncovered.len()).unwrap_or(100),
        run,
        uncovered,
    };
    output.print(&summary)?;
    anyhow::ensure!(summary.coverage >= min_coverage.into(), "the coverage is below {min_coverage}%");
    Ok(if summary.run.failures() == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
