//! `explain`, `tree`, `test`, `diff`, `import` and `completions`.

use partywall_tests::process::Process;
use partywall_tests::{campus, eventually, http::Api};
use serde_json::{Value as Json, json};

use crate::{Finished, finish, folder, partywall};

#[track_caller]
fn assert_says(finished: &Finished, status: i32, expected: &[&str]) {
    let all = finished.stdout.clone() + &finished.stderr;
    assert!(
        finished.status == status && expected.iter().all(|text| all.contains(text)),
        "status {}\n{all}",
        finished.status
    );
}

fn grading(roles: &[&str]) -> String {
    let subject = json!({"type": "user", "id": "u1", "properties": {"tenant": "college-x", "roles": roles, "courses": ["algebra"]}});
    format!(
        "{:#}",
        json!({"subject": subject, "action": {"name": "update"}, "resource": {"type": "grade", "id": "g", "properties": {"tenant": "college-x", "course": "biology"}}})
    )
}

#[test]
fn explain_shows_each_condition_with_its_values_and_the_rules_that_are_for_other_roles() {
    let explain =
        |flags: &str, roles| finish(&mut partywall(&format!("explain -f examples/campus {flags}")), grading(roles));
    let shown = [
        "denied: no rule permits it",
        "when: resource.course in subject.courses",
        "resource.course = \"biology\"",
        "subject.custom.probation is absent",
    ];
    assert_says(&explain("", &["teacher"]), 0, &shown);
    assert_says(
        &explain("", &["student"]),
        0,
        &["it is for the roles: curator, teacher; the subject has [student, member]"],
    );
    let json: Json = serde_json::from_str(&explain("--output json", &["teacher"]).stdout).unwrap();
    assert_eq!((&json["decision"], &json["path"]["verdict"]), (&json!(false), &json!("NotApplicable")));
    assert_says(&finish(&mut partywall("explain -f examples/campus"), "{}"), 1, &["`subject` is required"]);
}

#[test]
fn tree_draws_what_bears_on_one_tenant() {
    let drawn = finish(&mut partywall("tree college-z -f examples/campus"), "");
    assert_says(
        &drawn,
        0,
        &[
            "├── isolation (PermitOverrides)",
            "IsolationException/partywall-system/support-desk",
            "ProviderPolicy/free-plan",
            "└── Tenant/college-z",
        ],
    );
    assert!(!drawn.stdout.contains("college-x"));
    assert_says(&finish(&mut partywall("tree college-zz -f examples/campus"), ""), 1, &["did you mean `college-z`?"]);
    assert_says(
        &finish(partywall("tree college-z").env("KUBECONFIG", "/dev/null").env_remove("KUBERNETES_SERVICE_HOST"), ""),
        2,
        &["give manifests with -f"],
    );
}

#[test]
fn test_reports_failures_coverage_and_junit_and_a_misspelt_attribute_passes_nothing() {
    assert_says(
        &finish(&mut partywall("test -f examples/campus"), ""),
        0,
        &["6 passed, 0 failed", "not covered: ProviderPolicy/free-plan#no-export"],
    );
    assert_says(&finish(&mut partywall("test -f examples/campus --min-coverage 90"), ""), 1, &["below 90%"]);
    let table = "defaults: {subject: {tenant: college-x}, action: read, resource: {type: material}}\r\ntests:\r\n\
        - {name: 'a <b>', expect: allow}\r\n- {subject: {role: [student]}, expect: deny}\r\n";
    let files = folder(&[
        ("all.yaml", &campus()),
        ("a.test.yaml", &format!("\u{feff}{table}")),
        ("bad.yml", "tests: [{expcet: deny}]"),
    ]);
    let test = |arguments: &str| finish(partywall(&format!("test -f all.yaml {arguments}")).current_dir(&files), "");
    assert_says(
        &test("a.test.yaml --junit out.xml"),
        1,
        &[
            "expected allow, but it is denied",
            "`subject.role` is not declared; did you mean `roles`?",
            "0 passed, 2 failed",
        ],
    );
    let junit = std::fs::read_to_string(files.path().join("out.xml")).unwrap();
    assert!(
        junit.contains(r#"<testsuites tests="2" failures="2">"#) && junit.contains(r#"name="a &lt;b&gt;"><failure"#),
        "{junit}"
    );
    assert_says(&test("bad.yml"), 1, &["bad.yml", "expcet"]);
    assert_says(&test(""), 2, &["there is no table of tests"]);
}

#[test]
fn diff_fails_on_widening_and_writes_markdown() {
    let files = folder(&[
        ("old", &campus()),
        ("new", &campus().replace("grantees: [support]", "grantees: [support, college-z]")),
    ]);
    let diff = |arguments: &str| finish(partywall(&format!("diff {arguments}")).current_dir(&files), "");
    assert_says(
        &diff("old new"),
        0,
        &[
            "Gains across tenants\n+ from college-z to college-x",
            "after:   IsolationException/partywall-system/support-desk",
        ],
    );
    assert_says(
        &diff("old new --fail-on-widening --output markdown"),
        1,
        &["### Gains across tenants", "  - example: `{"],
    );
    assert_says(&diff("new old --fail-on-widening"), 0, &["it is proved that nobody gains access"]);
    assert_says(&diff("old old --fail-on-widening --output json"), 0, &[r#""unchanged": true"#]);
    std::fs::write(files.path().join("new"), campus() + "kind: [").unwrap();
    assert_says(&diff("old new"), 1, &["what is missing may be a Deny"]);
}

#[tokio::test]
async fn a_logged_decision_is_explained_and_replayed_and_dev_serves_the_console() {
    let (files, upstream) = (
        folder(&[("old", &campus()), ("new", &campus().replace("[teacher, curator]", "[curator]"))]),
        partywall_tests::serve(campus::application()).await,
    );
    let run = |arguments: &str| finish(partywall(arguments).current_dir(&files), "");
    let dev = Process::start(
        partywall(&format!(
            "dev -f old --upstream {upstream} --listen 127.0.0.1:0 --console-listen 127.0.0.1:0 --data-dir data"
        ))
        .current_dir(&files),
    );
    let (sidecar, console) =
        (Api::at(dev.address("listening on http://").await), Api::at(dev.address("the console is on http://").await));
    let teacher = sidecar.with_token(
        &run("token --data-dir data --tenant college-x --role teacher --claim courses=[\"algebra\"]").stdout,
    );
    let refused = teacher.ask("GET /tenants/college-x/courses/biology/grades/g1").await.json();
    for user in [&teacher, &teacher, &sidecar] {
        user.ask("GET /tenants/college-x/courses/algebra/grades/g1").await;
    }
    eventually("all is logged", async || dev.stdout().lines().count() == 4).await;
    std::fs::write(files.path().join("log"), dev.stdout()).unwrap();
    let explained = run(&format!("explain -f old log --decision {}", refused["decisionId"].as_str().unwrap()));
    assert_says(&explained, 0, &["resource.course = \"biology\"", "subject.courses = [\"algebra\"]"]);
    assert_eq!(explained.stderr, "");
    assert_says(
        &run("explain -f new log"),
        0,
        &["it was decided otherwise when it was logged", "refused before any policy was read"],
    );
    assert_says(
        &run("diff old new --replay log"),
        0,
        &[
            "may no longer read grade (2 logged)",
            "replayed 3 decisions: 2 would change, and the old objects do not reproduce 0",
        ],
    );

    let editor = console.ask("GET /tenants/college-x/object?kind=TenantPolicy&name=grading").await;
    assert!(
        editor.body.contains("staff-grade-their-courses")
            && editor.body.contains("managed by the files of partywall dev"),
        "{editor:?}"
    );
    assert!(console.ask("GET /tenants/college-x/usage").await.body.contains("prints"));
    assert_eq!(
        Api::finish(console.request("GET /provider/tenants").header("host", "rebound.example")).await.status,
        403
    );
}

#[test]
fn an_imported_policy_decides_its_imported_request() {
    let policy = r#"<?xml version="1.0" encoding="ISO-8859-1"?><Policy xmlns="urn:oasis:names:tc:xacml:3.0:core:schema:wd-17" PolicyId="é"
        RuleCombiningAlgId="urn:oasis:names:tc:xacml:3.0:rule-combining-algorithm:deny-overrides"><Rule RuleId="all" Effect="Permit"/></Policy>"#;
    let files = folder(&[("request.xml", "<Request/>")]);
    std::fs::write(files.path().join("policy.xml"), policy.chars().map(|letter| letter as u8).collect::<Vec<_>>())
        .unwrap();
    let run = |arguments: &str, input: &str| finish(partywall(arguments).current_dir(&files), input);
    std::fs::write(files.path().join("out.yaml"), run("import xacml policy.xml --tenant t", "").stdout).unwrap();
    assert_says(
        &run("eval -f out.yaml", &run("import xacml policy.xml --tenant t --request request.xml", "").stdout),
        0,
        &[r#""decision":true"#],
    );
    assert_says(&run("check -f out.yaml --output json", ""), 0, &[r#""sound": true"#]);
    assert_says(&run("import xacml request.xml --tenant t", ""), 1, &["request.xml: line 1: <Request> is no Policy"]);
}

#[test]
fn completions_know_every_command() {
    for shell in ["bash", "zsh", "fish"] {
        assert_says(&finish(&mut partywall(&format!("completions {shell}")), ""), 0, &["explain", "fail-on-widening"]);
    }
}
