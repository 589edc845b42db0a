//! Shows problems at their places in the files.

use std::fmt::Write;

use partywall_crds::Severity;
use partywall_crds::manifest::{Diagnostic, Manifests};
use partywall_operator::compile::Judgement;

/// Past this many, problems are only counted.
const SHOWN: usize = 100;
/// A longer line, such as a whole file of JSON, is not quoted.
const QUOTED_LINE_LIMIT: usize = 300;

/// Every problem, in the order of the files. `manifests` is sorted by key.
pub fn diagnostics(manifests: &Manifests, judgements: &[Judgement]) -> Vec<Diagnostic> {
    let mut all = manifests.diagnostics.clone();
    for judgement in judgements.iter().filter(|judgement| !judgement.problems.is_empty()) {
        let found = manifests.objects.binary_search_by(|manifest| manifest.object.key.cmp(&judgement.key));
        let manifest = found.ok().and_then(|index| manifests.objects.get(index));
        // With a file unread, whatever waits for another object may only be waiting for that file.
        let telling =
            judgement.problems.iter().filter(|problem| manifests.is_complete() || problem.severity == Severity::Error);
        all.extend(telling.filter_map(|problem| Some(manifest?.locate(problem))));
    }
    all.sort_by(|a, b| (&a.source.name, a.span.start).cmp(&(&b.source.name, b.span.start)));
    all
}

/// Prints to standard error, each as one line that editors and pipelines can parse, and then the text that it is about.
/// With `as_warnings`, the command carries on in spite of them, and says so.
pub fn print(diagnostics: &[Diagnostic], as_warnings: bool) {
    let mut out = String::new();
    for diagnostic in diagnostics.iter().take(SHOWN) {
        let level = if as_warnings || diagnostic.severity == Severity::Warning { "warning" } else { "error" };
        let remedy = diagnostic.remedy.as_ref().map(|remedy| format!("; {remedy}")).unwrap_or_default();
        let _ = writeln!(out, "{}: {level}: {}{remedy}", diagnostic.place(), diagnostic.message);
        out += &quote(diagnostic).unwrap_or_default();
    }
    if diagnostics.len() > SHOWN {
        let _ = writeln!(out, "and {} more", diagnostics.len() - SHOWN);
    }
    eprint!("{out}");
}

/// The line, with the place marked.
fn quote(diagnostic: &Diagnostic) -> Option<String> {
    let (before, after) = diagnostic.source.text.split_at_checked(diagnostic.span.start)?;
    let (before, after) = (before.rsplit('\n').next()?, after.split('\n').next()?);
    let marked = after.get(..diagnostic.span.len()).unwrap_or(after);
    let indent: String = before.chars().map(|c| if c == '\t' { c } else { ' ' }).collect();
    let marks = "^".repeat(marked.chars().count().max(1));
    let subject = diagnostic.subject.as_deref().unwrap_or_default();
    (1..=QUOTED_LINE_LIMIT)
        .contains(&(before.len() + after.len()))
        .then(|| format!("  | {before}{after}\n  | {indent}{marks} {subject}").trim_end().to_owned() + "\n")
}
