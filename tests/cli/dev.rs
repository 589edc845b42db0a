//! `partywall dev` and `partywall token`

use partywall_tests::application::Application;
use partywall_tests::http::{Api, ask, bearer};
use partywall_tests::object;
use partywall_tests::process::Process;
use partywall_tests::stack::{service, tenants};
use serde_json::json;

use crate::{finish, folder, partywall};

#[tokio::test]
async fn access_follows_the_files_and_a_half_written_one_changes_nothing() {
    let files = folder(&[("policies/base.yaml", &(tenants() + &service("", "")))]);
    let application = Application::start().await;
    let command =
        format!("dev -f policies --upstream http://{} --listen 127.0.0.1:0 --data-dir data", application.address);
    let mut dev = Process::start(partywall(&command).current_dir(&files));
    let address = dev.address("listening on http://").await;
    let token = |folder| {
        bearer(
            finish(
                partywall(&format!("token --data-dir {folder} --tenant a --role x,y --assurance 2"))
                    .current_dir(&files),
                "",
            )
            .stdout
            .trim(),
        )
    };
    let authorization = token("data");
    let visit = async || ask(address, "GET /t/b/1", &[&authorization]).await.status;
    assert_eq!((ask(address, "GET /t/a/1", &[&authorization]).await.status, visit().await), (200, 403));
    assert_eq!(ask(address, "GET /t/a/1", &[&token("other")]).await.status, 401);

    let path = files.path().join("policies/share.yaml");
    let exception =
        object("IsolationException/b/e", "{grantees: [a], when: \"'y' in subject.roles && subject.assurance == 2\"}");
    for (text, said, times, expected) in [
        (Some(exception.clone()), "in force: tree", 1, 200),
        (Some("kind: [".into()), "the last tree stays in force", 1, 200),
        (Some(exception.replace("when", "wehn")), "in force: tree", 2, 403),
        (Some(exception), "in force: tree", 3, 200),
        (None, "in force: tree", 4, 403),
    ] {
        text.map_or_else(|| std::fs::remove_file(&path), |text| std::fs::write(&path, text)).unwrap();
        dev.said(said, times).await;
        assert_eq!(visit().await, expected);
    }
    assert!(dev.stderr().contains("share.yaml:4:23: warning: unknown field `wehn`"), "{}", dev.stderr());

    dev.terminate();
    assert!(dev.exit().await.success());
    assert_eq!(dev.stdout().lines().count(), 8);
}

#[test]
fn dev_does_not_start_on_files_that_it_cannot_place_or_on_two_services() {
    let two = service("", "") + &service("", "").replace("\"app\"", "\"other\"");
    for (text, status, said) in
        [("kind: [", 1, "not valid YAML"), (&two, 2, "give --service as one of app/app, other/other")]
    {
        let finished = finish(
            partywall("dev -f a.yaml --upstream 127.0.0.1:1 --listen 127.0.0.1:0 --data-dir .")
                .current_dir(folder(&[("a.yaml", text)]).path()),
            "",
        );
        assert!(finished.status == status && finished.stderr.contains(said), "{finished:?}");
    }
}

#[tokio::test]
async fn dev_serves_the_pdp_and_the_pip_with_no_credentials_and_keeps_the_store() {
    let data = folder(&[]);
    let command = format!(
        "dev -f examples/todo --upstream 127.0.0.1:1 --listen 127.0.0.1:0 --pdp-listen 127.0.0.1:0 --pip-listen 127.0.0.1:0 --data-dir {}",
        data.path().display()
    );
    let request = json!({"subject": {"type": "user", "id": "u"}, "action": {"name": "can_create_todo"}, "resource": {"type": "todo", "id": "1"}});
    for expected in [false, true] {
        let mut dev = Process::start(&mut partywall(&command));
        let (pip, pdp) =
            (Api::at(dev.address("the PIP is on http://").await), Api::at(dev.address("the PDP is on http://").await));
        assert_eq!(pdp.ok("POST /tenants/citadel/access/v1/evaluation", request.clone()).await["decision"], expected);
        pip.ok("PUT /tenants/citadel/subjects/u/attributes", json!({"jobs": ["editor"]})).await;
        dev.terminate();
        assert!(dev.exit().await.success());
    }
}
