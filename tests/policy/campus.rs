//! The campus example decides as its cases say.

use partywall_tests::{campus, checkout, compile};
use serde_json::{Value as Json, json};

use crate::{assert_problems, decide};

fn cases() -> Vec<Json> {
    let text = std::fs::read_to_string(checkout("examples/campus/cases.jsonl")).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn every_case_has_its_decision_and_effect() {
    let (compiler, judgements) = compile(&campus());
    assert_problems(&judgements, &[]);
    let tree = compiler.compiled().tree();
    assert_eq!(cases().len(), 56);
    for case in cases() {
        let response = decide(&tree, &case["request"]);
        assert_eq!(
            (&response["decision"], &response["context"]["effect"]),
            (&case["decision"], &case["effect"]),
            "{}",
            case["name"]
        );
    }
}

#[test]
fn a_response_names_the_deciding_rule_and_its_error() {
    let tree = compile(&campus()).0.compiled().tree();
    let context = |name: &str| {
        decide(&tree, &cases().into_iter().find(|case| case["name"] == name).unwrap()["request"])["context"].take()
    };
    assert_eq!(
        context("college-x lets a curator grade")["rule"],
        "TenantPolicy/college-x/grading#staff-grade-their-courses"
    );
    assert_eq!(context("an exception lets its grantee in")["rule"], "IsolationException/college-x/joint-course");
    assert_eq!(context("isolation beats the provider's Permit")["rule"], "isolation");
    assert_eq!(context("nor a teacher alone")["rule"], "TenantPolicy/college-y/grading");
    assert_eq!(context("the free plan has no export")["message"], "Export needs the pro plan.");
    assert_eq!(
        context("a value of the wrong type does not switch a Deny off")["reason"],
        "subject.custom.probation has a value of the wrong type"
    );
    assert_eq!(
        context("a dry-run Deny changes nothing")["dryRun"],
        json!({"decision": false, "effect": "Deny", "rule": "TenantPolicy/college-x/stronger-sign-in#level-two"})
    );
}
