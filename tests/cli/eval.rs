//! `partywall eval`

use partywall_tests::{checkout, object};
use serde_json::{Value as Json, json};

use crate::{Finished, finish, folder, partywall};

const REQUEST: &str = r#"{"subject": {"type": "user", "id": "u", "properties": {"tenant": "a"}}, "action": {"name": "read"}, "resource": {"type": "doc", "id": "é", "properties": {"tenant": "a"}}}"#;

fn responses(finished: &Finished) -> Vec<Json> {
    finished.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn eval(rule: &str, more: &str, input: impl AsRef<[u8]>) -> Finished {
    let policy = object("ProviderPolicy/p", format!("{{rules: [{{name: r, effect: Permit, {rule}}}]}}"));
    finish(
        partywall("eval -f .")
            .current_dir(folder(&[("a.yaml", &(object("Tenant/a", "{}") + &policy)), ("b.yaml", more)]).path()),
        input,
    )
}

#[test]
fn the_campus_cases_are_answered_line_by_line() {
    let text = std::fs::read_to_string(checkout("examples/campus/cases.jsonl")).unwrap();
    let cases: Vec<Json> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let input: String = cases.iter().map(|case| format!("{}\n", case["request"])).collect();
    let finished =
        finish(partywall("eval -f provider -f college-x -f college-y").current_dir(checkout("examples/campus")), input);
    assert_eq!((finished.status, finished.stderr.as_str()), (0, ""));
    let answered =
        responses(&finished).into_iter().map(|response| json!([response["decision"], response["context"]["effect"]]));
    assert!(answered.eq(cases.iter().map(|case| json!([case["decision"], case["effect"]]))));
}

#[test]
fn a_line_that_cannot_be_read_is_denied_and_the_rest_are_still_answered() {
    let wrong = [
        ("{".into(), "not JSON"),
        ("[]".into(), "must be a JSON object"),
        (REQUEST.replace(r#""id": "u", "#, ""), "`subject.id` is required"),
        (REQUEST.replace(r#"{"name": "read"}"#, r#""read""#), "`action` must be an object"),
        (REQUEST.replacen('{', r#"{"context": {"time": "yesterday"}, "#, 1), "`context.time` must be"),
        ("x".repeat(5 << 20), "longer than 4 MiB"),
    ];
    let finished =
        eval("", "", wrong.iter().map(|(line, _): &(String, _)| format!("{line}\n")).collect::<String>() + REQUEST);
    let responses = responses(&finished);
    for (response, (_, said)) in responses.iter().zip(&wrong) {
        assert!(
            response["decision"] == false && response["context"]["error"].as_str().unwrap().contains(said),
            "{response}"
        );
    }
    assert_eq!(
        responses[wrong.len()..],
        [json!({"decision": true, "context": {"effect": "Permit", "rule": "ProviderPolicy/p#r"}})]
    );
    assert_eq!(finished.status, 1);
}

#[test]
fn requests_may_be_saved_as_windows_saves_them() {
    let text = format!("\u{feff}{REQUEST}\r\n\r\n{REQUEST}\r\n");
    for bytes in [text.clone().into_bytes(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        let finished = eval("when: resource.id == 'é'", "", bytes);
        assert_eq!((finished.status, finished.stdout.matches("\"decision\":true").count()), (0, 2), "{finished:?}");
    }
}

#[test]
fn a_broken_rule_errs_with_a_warning_and_an_unreadable_file_denies_everything() {
    let broken = eval("when: resource.colour == 'red'", "", REQUEST);
    assert!(broken.status == 0 && broken.stderr.contains("warning: `resource.colour` is not declared"), "{broken:?}");
    assert_eq!(responses(&broken)[0]["context"]["effect"], "Indeterminate");

    let unreadable = eval("", "kind: [ProviderPolicy", REQUEST);
    assert!(unreadable.status == 1 && unreadable.stderr.contains("b.yaml:"), "{unreadable:?}");
    assert_eq!(responses(&unreadable)[0]["decision"], false);
}

#[test]
fn a_fetched_attribute_is_taken_from_a_request_only_if_that_is_asked_for() {
    let properties = serde_json::json!({"tenant": "citadel", "jobs": ["admin"]});
    let entity = serde_json::json!({"type": "t", "id": "1", "properties": properties});
    let request =
        serde_json::json!({"subject": entity, "action": {"name": "can_create_todo"}, "resource": entity}).to_string();
    assert!(finish(&mut partywall("eval -f examples/todo"), &request).stdout.contains("subject.jobs was not fetched"));
    assert!(
        finish(&mut partywall("eval -f examples/todo --assume"), &request).stdout.starts_with(r#"{"decision":true"#)
    );
}
