//! The manual's manifests can be read, and its links lead somewhere.

use std::path::PathBuf;

use partywall_crds::Severity;
use partywall_tests::{checkout, compile};

fn pages() -> Vec<(PathBuf, String)> {
    let docs = checkout("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let examples = checkout("examples").read_dir().unwrap().map(|entry| entry.unwrap().path().join("README.md"));
    let paths = docs.chain(examples).chain([checkout("README.md")]);
    let paths = paths.filter(|path| path.exists() && path.extension().is_some_and(|ending| ending == "md"));
    paths.map(|path| (path.clone(), std::fs::read_to_string(path).unwrap())).collect()
}

#[test]
fn no_manifest_in_the_manual_has_an_error() {
    let mut objects = 0;
    for (path, text) in pages() {
        let pieces = text.split("```").flat_map(|block| block.split("\nEND\n"));
        for manifests in pieces.filter_map(|piece| Some(piece.split_at(piece.find("apiVersion: partywall.dev")?).1)) {
            for judgement in compile(manifests).1 {
                objects += 1;
                let error = judgement.problems.iter().find(|problem| problem.severity == Severity::Error);
                assert!(error.is_none(), "{path:?} {}: {error:?}", judgement.key);
            }
        }
    }
    assert!(objects > 20, "{objects}");
}

#[test]
fn every_link_in_the_manual_leads_to_a_file_and_a_heading() {
    let anchor =
        |heading: &str| heading.trim_start_matches(['#', ' ']).to_lowercase().replace(['`', ','], "").replace(' ', "-");
    let mut links = 0;
    for (page, text) in pages() {
        for link in
            text.split("](").skip(1).filter_map(|rest| rest.split(')').next()).filter(|link| !link.contains("://"))
        {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = || {
                std::fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && anchor(line) == heading)
            };
            assert!(target.exists() && (heading.is_empty() || has_heading()), "{page:?}: {link}");
            links += 1;
        }
    }
    assert!(links > 50, "{links}");
}
