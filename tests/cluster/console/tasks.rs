//! Its main tasks, in Chromium, by keyboard alone.

use partywall_tests::browser::Browser;
use partywall_tests::{eventually, object};
use serde_json::json;

use super::Console;

const HOSTILE: &str = "<img src=x onerror=alert(1)>";

fn manifest(kind: &str, metadata: &str, spec: &str) -> String {
    format!("apiVersion: partywall.dev/v1alpha1\nkind: {kind}\nmetadata: {{{metadata}}}\nspec:\n{spec}\n")
}

async fn signed_in(console: &Console, email: &str, group: &str) -> Browser {
    console.login.expect(json!({"email": email, "groups": [group]}));
    let mut browser = Browser::start().await;
    browser.open(&console.url).await;
    browser
}

async fn create(browser: &mut Browser, noun: &str, text: &str, effect: &str) {
    browser.press(&format!("New {noun}")).await;
    browser.fill("Manifest", text).await;
    browser.press("Review the change").await;
    browser.sees(effect).await;
    browser.press("Save").await;
}

#[tokio::test]
#[ignore = "needs Chromium, Helm and a real API server: run tests/run"]
async fn a_tenants_administrator_edits_explains_assigns_and_keeps_people() {
    let console = Console::start().await;
    let kubectl = &console.services.secured.kubectl;
    let register = "{requireApproval: true, documents: {lists: {A: [Passport]}, accept: [{lists: [A], assurance: 3}]}}";
    kubectl
        .enforce(
            &(object("IdentityRegister/college-x/register", register)
                + &object("Meter/storage", "{type: Level, plans: {pro: {limit: 600, reserve: 100}}}")),
        )
        .await;
    kubectl.enforce(&object("UsageQuota/college-x/storage", "{meter: storage, default: 200}")).await;
    kubectl.run("label tenantpolicy materials -n college-x kustomize.toolkit.fluxcd.io/name=apps").await;
    let mut browser = signed_in(&console, "admin@x.example", "x-admins").await;
    browser.sees("joint-course").await;
    browser.photograph("policies").await;

    browser.press("New policy").await;
    let policy = |when: &str| {
        let rule = format!(
            "  rules:\n    - name: students-comment\n      effect: Permit\n      resources: [material]\n      actions: [comment]\n      roles: [student]\n      when: {when}"
        );
        manifest("TenantPolicy", "name: comments, namespace: college-x", &rule)
    };
    browser.fill("Manifest", &policy("resource.corse in subject.courses")).await;
    browser.sees("Line 11, column 13\nresource.corse is not declared; did you mean course?").await;
    browser.photograph("editor").await;
    browser.fill("Manifest", &policy("resource.course in subject.courses")).await;
    browser.sees("No problems.").await;
    browser.press("Review the change").await;
    browser.sees("may now comment material").await;
    browser.photograph("review").await;
    kubectl.attempt("get tenantpolicy comments -n college-x", "").await.unwrap_err();
    browser.press("Save").await;
    assert_eq!(
        kubectl.get("tenantpolicy comments -n college-x").await["metadata"]["annotations"]["partywall.dev/changed-by"],
        "oidc:admin@x.example"
    );

    let visit = manifest(
        "IsolationException",
        "name: visit, namespace: college-x",
        "  {grantees: [college-z], actions: [read]}",
    );
    create(&mut browser, "exception", &visit, "from college-z to college-x").await;
    for (name, button, effect) in
        [("visit", "Delete it", "Losses across tenants"), ("comments", "Save", "may no longer comment")]
    {
        browser.press(name).await;
        browser.fill("Manifest", &policy("subject.assurance > 1 && resource.course in subject.courses")).await;
        browser.press(if button == "Save" { "Review the change" } else { "Delete…" }).await;
        browser.sees(effect).await;
        browser.press(button).await;
    }
    kubectl.attempt("get isolationexception visit -n college-x", "").await.unwrap_err();
    assert_eq!(kubectl.get("tenantpolicy comments -n college-x").await["metadata"]["generation"], 2);

    browser.press("materials").await;
    browser.sees("managed by Flux").await;
    browser.press("Review the change").await;
    browser.sees("No change").await;
    browser.tab_to("Download the YAML").await;
    assert_eq!(
        browser.evaluate("[...document.querySelectorAll('button')].some(button => button.innerText == 'Save')").await,
        false
    );

    browser.press("Try a request").await;
    let fields = [
        ("Roles", "teacher"),
        ("Attributes", "courses: [algebra], custom: {probation: true}"),
        ("Action", "update"),
        ("Resource type", "grade"),
        ("Attributes", "course: algebra"),
    ];
    for (label, text) in fields {
        browser.fill(label, text).await;
    }
    browser.press("Explain").await;
    browser.sees("denied by TenantPolicy/college-x/grading#not-on-probation").await;
    browser.sees("subject.custom.probation = true").await;
    browser.photograph("explain").await;

    browser.press("Attributes").await;
    let schema = manifest(
        "AttributeSchema",
        "name: rooms, namespace: college-x",
        "  attributes: [{of: subject, name: floor, type: Int, assignedBy: Tenant}]",
    );
    create(&mut browser, "schema", &schema, "No change").await;
    kubectl.reason("attributeschema rooms -n college-x", "InForce").await;
    for (floor, outcome) in [("third", "is declared as Int"), ("3", HOSTILE)] {
        browser.fill("User", HOSTILE).await;
        browser.fill("custom.floor", floor).await;
        browser.press("Assign").await;
        browser.sees(outcome).await;
    }
    browser.photograph("attributes").await;

    browser.press("People").await;
    browser.fill("Subject", "u7").await;
    browser.fill("Name", HOSTILE).await;
    browser.press("Add").await;
    browser.sees("Awaits approval").await;
    browser.press("Approve").await;
    browser.fill("Roles", "teacher, dean").await;
    browser.press("Save").await;
    for (label, text) in [("Document", "Passport"), ("Issued by", "State"), ("Number", "X1")] {
        browser.fill(label, text).await;
    }
    browser.press("I have seen these").await;
    browser.sees("oidc:admin@x.example\t3\t\nPassport, State, X1").await;
    browser.photograph("person").await;
    browser.press("Revoke").await;
    browser.press("People").await;
    browser.sees(&format!("u7\t{HOSTILE}\tRevoked\tdean, teacher\t3")).await;
    browser.press("Audit log").await;
    for action in ["Provision", "Approve", "Update", "Confirm", "Revoke"] {
        browser.sees(&format!("{action}\tu7\toidc:admin@x.example")).await;
    }
    browser.photograph("audit").await;

    let pip = console
        .services
        .api(console.services.pip, &console.services.listed("tenants: ['*'], allow: [ReportUsage]").await);
    let reports = [("u1", 250), ("u2", 120), ("u3", 30)]
        .map(|(subject, level)| json!({"tenant": "college-x", "meter": "storage", "subject": subject, "level": level}));
    pip.ok("POST /usage", json!({"reports": reports})).await;
    browser.press("Usage").await;
    browser.sees("400 of 600").await;
    browser.photograph("usage").await;
    browser.press("Sign out").await;
    browser.sees("Signed out").await;
    assert_eq!(browser.complaints, [""; 0]);
}

#[tokio::test]
#[ignore = "needs Chromium, Helm and a real API server: run tests/run"]
async fn the_provider_manages_tenants_and_sees_sharing_sidecars_and_load() {
    let console = Console::start().await;
    let mut browser = signed_in(&console, "ops@campus.example", "operations").await;
    create(&mut browser, "tenant", &manifest("Tenant", "name: college-v", "  plan: free"), "within college-v").await;
    browser.photograph("tenants").await;
    browser.press("Edit college-v").await;
    browser.fill("Manifest", &manifest("Tenant", "name: college-v", "  {plan: free, suspended: true}")).await;
    browser.press("Review the change").await;
    browser.sees("it is proved that nobody gains access").await;
    browser.press("Save").await;
    assert_eq!(console.services.secured.kubectl.get("tenant college-v").await["spec"]["suspended"], true);

    browser.press("Try a request").await;
    for (label, text) in
        [("Tenant", "college-z"), ("Roles", "dean"), ("Action", "export"), ("Resource type", "gradebook")]
    {
        browser.fill(label, text).await;
    }
    browser.press("Explain").await;
    browser.sees("denied by ProviderPolicy/free-plan#no-export: Export needs the pro plan.").await;

    browser.press("Sharing").await;
    let drawn = browser
        .evaluate("[...document.querySelectorAll('svg .tenant + text')].map(name => name.textContent).join()")
        .await;
    assert!(
        drawn.as_str().unwrap().starts_with("every tenant,college-x")
            && drawn.as_str().unwrap().ends_with("college-y,support"),
        "{drawn}"
    );
    browser.photograph("sharing").await;
    eventually("the operator has reported", async || {
        browser.press("Sidecars and load").await;
        browser.text().await.contains("In step")
    })
    .await;
    browser.sees("PDP replicas\nReplica\tCalls a second\tUnder way\tQueueing\n127.0.0.1\t0").await;
    browser.photograph("fleet").await;
    assert_eq!(browser.complaints, [""; 0]);
}
