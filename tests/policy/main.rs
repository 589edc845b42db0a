//! From manifests to decisions, with no socket in between.

#![cfg(test)]

mod abac_lab;
mod campus;
mod conditions;
mod differences;
mod fetching;
mod filters;
mod fuzz;
mod guarantees;
mod limits;
mod manifests;
mod manual;
mod model;
mod naive;
mod ownership;
mod sources;
mod warnings;
mod xacml;

use partywall_engine::authzen::{Evaluation, Reading, Response};
use partywall_engine::{Timestamp, Tree};
use partywall_tests::merged;
use serde_json::{Value as Json, json};

fn now() -> Timestamp {
    Timestamp::parse("2027-03-01T10:00:00Z").unwrap()
}

fn project(text: &str) -> partywall_authoring::Project {
    partywall_authoring::Project::new(
        Default::default(),
        partywall_tests::read(text).objects.into_iter().map(|manifest| manifest.object),
    )
}

fn decide(tree: &Tree, request: &Json) -> Json {
    let evaluation = Evaluation::read(tree, request, Reading { sets_time: true, ..Reading::at(now()) }).unwrap();
    json!(Response::new(&tree.decide(evaluation.request()), None))
}

/// A user of `tenant`, with these further properties, reads a `doc` of `owner`'s.
fn reading(tenant: &str, owner: &str, subject: Json) -> Json {
    json!({
        "subject": {"type": "user", "id": "u1", "properties": merged(json!({"tenant": tenant}), subject)},
        "action": {"name": "read"},
        "resource": {"type": "doc", "id": "d1", "properties": {"tenant": owner}},
    })
}

/// The root's effect for [`reading`], or `refused` if the tree is not read.
fn effect(tree: &Tree, tenant: &str, owner: &str) -> String {
    decide(tree, &reading(tenant, owner, json!({})))["context"]["effect"].as_str().unwrap_or("refused").to_owned()
}

/// Asserts that there are as many problems as `expected`, and that each holds its text.
#[track_caller]
fn assert_problems(judgements: &[partywall_operator::compile::Judgement], expected: &[&str]) {
    let found = partywall_tests::problems(judgements);
    let all_found = expected.iter().all(|text| found.iter().any(|problem| problem.contains(text)));
    assert!(all_found && found.len() == expected.len(), "{found:#?}");
}
