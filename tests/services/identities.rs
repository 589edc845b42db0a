//! The register's operations, from the command line to the sidecar and the audit log.

use partywall_tests::streams::Protocol;
use partywall_tests::{eventually, in_time, object};
use serde_json::{Value as Json, json};

use crate::installation::{Installation, Store, actions, anything_at_home, outcome, partywall, reads, request, rules};

on_both_stores!(
    each_of_the_ten_operations_has_its_effect_and_its_audit_record,
    approval_holds_back_provisioning_and_deprovisioning_but_no_revocation
);

const DOCUMENTS: &str = "documents: {lists: {A: [Passport], B: [Licence], C: [Birth-certificate]}, \
    accept: [{lists: [A], assurance: 4}, {lists: [B, C], assurance: 3}]}";

fn manifests(register: &str) -> String {
    anything_at_home()
        + &actions(&[("grade", ""), ("sign", "")])
        + &rules(&["Deny grade !('teacher' in subject.roles)", "Deny sign subject.assurance < 3"])
        + &object("IdentityRegister/a/register", format!("{{{register}}}"))
        + &object("Directory/a/hr", "{file: {}}")
}

async fn each_of_the_ten_operations_has_its_effect_and_its_audit_record(store: Store) {
    let installation = Installation::start(store, &manifests(&format!("requireRegistration: true, {DOCUMENTS}"))).await;
    let sidecar = installation.sidecar().await;
    let token = installation.key.token(json!({"sub": "u", "roles": ["teacher"], "acr": "4"}));
    let user = sidecar.api.with_token(&token);
    let gets = async |line: &str, status| {
        eventually(&format!("{line} gets {status}"), async || user.ask(line).await.status == status).await
    };
    let last = async |action: &str| {
        let record = installation.audit("").await.pop().unwrap();
        assert_eq!(record["action"], action, "{record}");
        assert!(
            record["actor"].as_str().is_some_and(|actor| !actor.is_empty()) && record["time"].is_string(),
            "{record}"
        );
        record
    };
    let run = async |arguments: &str| installation.identity(arguments).await.unwrap();

    user.ask("GET /t/a/1").await.assert_refused(403, "not registered");
    let id = run("provision u --set roles=student --set email=u@a.example").await["id"].take();
    reads(&user, 200).await;
    let record = last("Provision").await;
    assert_eq!(
        (&record["identity"], &record["before"], &record["after"]["state"]),
        (&id, &Json::Null, &json!("Active"))
    );

    assert_eq!(user.ask("GET /grade/a/1").await.status, 403, "the register's roles outrank the token's");
    run("update u --set roles=teacher").await;
    gets("GET /grade/a/1", 200).await;
    let record = last("Update").await;
    assert_eq!(
        [&record["before"]["fields"]["roles"][0], &record["after"]["fields"]["roles"][0]],
        ["student", "teacher"]
    );

    assert_eq!(user.ask("GET /sign/a/1").await.status, 403);
    let too_few = installation.identity("confirm u --document Licence|Roads|7").await.unwrap_err();
    assert!(too_few.contains("accepts one of list A, or one of list B and one of list C"), "{too_few}");
    assert!(
        installation
            .identity("confirm u --document Passport|State|1|2001-01-01")
            .await
            .unwrap_err()
            .contains("has expired")
    );
    run("confirm u --checked-by clerk --document Licence|Roads|7|2999-01-01 --document Birth-certificate|Town|8").await;
    gets("GET /sign/a/1", 200).await;
    let confirmation = last("Confirm").await["confirmation"].take();
    assert_eq!((&confirmation["checkedBy"], &confirmation["assurance"]), (&json!("clerk"), &json!(3)));
    assert_eq!(
        confirmation["documents"][0],
        json!({"title": "Licence", "issuingAuthority": "Roads", "number": "7", "expires": "2999-01-01"})
    );

    run("assurance u 2 --reason lost").await;
    gets("GET /sign/a/1", 403).await;
    assert_eq!(last("ChangeAssurance").await["reason"], "lost");

    let mut sign_on = partywall("identity --tenant a --output json sign-on");
    sign_on.env("PARTYWALL_PIP", &installation.pip().base);
    let seen: Json = serde_json::from_str(&partywall_tests::api_server::run(sign_on, &token).await.unwrap().0).unwrap();
    assert_eq!((&seen["id"], &seen["assurance"]), (&id, &json!(2)));
    assert_eq!(last("SignOn").await["accepted"], true);

    assert_eq!(
        run("exchange u --recipient library --attribute email").await["attributes"],
        json!({"email": "u@a.example"})
    );
    assert_eq!(last("Exchange").await["recipient"], "library");

    std::fs::write(installation.folder.path().join("hr.csv"), "EMPL_ID,userName,DEPT_ID,roles\n007,u,maths,dean\n")
        .unwrap();
    run("import hr hr.csv").await;
    assert_eq!(last("Synchronize").await["read"], 1);
    let person = run("get u").await;
    assert_eq!((&person["id"], &person["fields"]["department"]), (&id, &json!("maths")));
    assert_eq!(person["fields"]["roles"], json!(["teacher"]), "the register's own edit wins");

    run("revoke u").await;
    reads(&user, 403).await;
    assert_eq!(last("Revoke").await["after"]["state"], "Revoked");
    run("import hr hr.csv").await;
    user.ask("GET /t/a/1").await.assert_refused(403, "revoked");
    run("reinstate u").await;
    reads(&user, 200).await;

    run("deprovision u").await;
    reads(&user, 403).await;
    assert_eq!(last("Deprovision").await["after"]["state"], "Deprovisioned");

    let history = run("audit u").await;
    let done: Vec<_> =
        history["items"].as_array().unwrap().iter().map(|record| record["action"].as_str().unwrap()).collect();
    assert_eq!(
        done.join(" "),
        "Provision Update Confirm ChangeAssurance SignOn Exchange Update Revoke Reinstate Deprovision Audit"
    );
    last("Audit").await;
    assert_eq!(installation.audit("subject=u").await.len(), done.len());
    assert_eq!(installation.pip().ok("GET /tenants/b/audit", Json::Null).await["items"], json!([]));
    installation.command("audit --tenant a --verify").await.unwrap();
}

async fn approval_holds_back_provisioning_and_deprovisioning_but_no_revocation(store: Store) {
    let installation = Installation::start(store, &manifests("requireApproval: true")).await;
    let sidecar = installation.sidecar().await;
    let (user, state) = (installation.user(&sidecar, "a/u"), async |arguments: &str| {
        let person = installation.identity(arguments).await.unwrap();
        format!("{} {}", person["state"].as_str().unwrap(), person["awaitsApproval"])
    });
    assert_eq!(state("provision u").await, "Pending true");
    user.ask("GET /t/a/1").await.assert_refused(403, "waiting for approval");
    assert_eq!(installation.identity("list --awaiting-approval").await.unwrap()["items"][0]["subject"], "u");
    for (operation, expected) in [
        ("approve", "Active false"),
        ("deprovision", "Active true"),
        ("reject", "Active false"),
        ("deprovision", "Active true"),
    ] {
        assert_eq!(state(&format!("{operation} u")).await, expected);
        reads(&user, 200).await;
    }
    assert_eq!(state("approve u").await, "Deprovisioned false");
    reads(&user, 403).await;
    assert_eq!(state("revoke stranger").await, "Revoked false");
    installation.user(&sidecar, "a/STRANGER").ask("GET /t/a/1").await.assert_refused(403, "revoked");
    assert_eq!(installation.user(&sidecar, "b/stranger").ask("GET /t/b/1").await.status, 200);
}

#[tokio::test]
async fn a_withdrawal_ends_that_persons_streams_everywhere_and_no_others() {
    let installation = Installation::start(Store::Sqlite, &manifests("")).await;
    let pdp = installation.pdp("").await;
    let sidecars = [installation.sidecar().await, installation.remote_sidecar(&[&pdp]).await];
    let token = |id: &str| installation.key.token(json!({"sub": id, "acr": "3"}));
    let withdrawals =
        ["revoke u0", "suspend u1", "assurance u2 2", "update u3 --set expiresAt=2001-01-01", "deprovision u4"];
    let mut streams = Vec::new();
    for (n, protocol) in Protocol::ALL.into_iter().cycle().take(withdrawals.len() + 1).enumerate() {
        installation.identity(&format!("provision u{n} --set assurance=3")).await.unwrap();
        let open = async |sidecar: usize| {
            protocol.open(sidecars[sidecar].address, "/sign/a/1", &token(&format!("u{n}"))).await.map(tokio::spawn)
        };
        streams.push((protocol, [open(0).await.unwrap(), open(1).await.unwrap()]));
    }
    for (n, withdrawal) in withdrawals.into_iter().enumerate() {
        assert!(streams.iter().flat_map(|(_, open)| open).all(|stream| !stream.is_finished()));
        installation.identity(withdrawal).await.unwrap();
        let (protocol, open) = streams.remove(0);
        for stream in open {
            assert_eq!(in_time(stream).await.unwrap(), protocol.denial(), "{withdrawal}");
        }
        let mut asked = request(&format!("a/u{n}"), "sign", "a/1");
        asked["subject"]["properties"]["assurance"] = 3.into();
        assert_ne!(outcome(&pdp.api, asked).await, "allowed");
    }
    assert!(streams[0].1.iter().all(|stream| !stream.is_finished()));
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run tests/run"]
async fn the_registers_word_needs_no_call_and_a_missed_revocation_is_caught_up_with() {
    let mut installation = Installation::start(Store::postgres().await, &manifests("")).await;
    let sidecar = installation.sidecar().await;
    let (user, unseen) = (installation.user(&sidecar, "a/u"), installation.user(&sidecar, "a/unseen"));
    installation.identity("provision u").await.unwrap();
    reads(&user, 200).await;
    installation.add_pip("").await;
    installation.pips[0].kill().await;
    assert_eq!((user.ask("GET /t/a/1").await.status, unseen.ask("GET /t/a/1").await.status), (200, 503));
    installation.pips[1].api.ok("POST /tenants/a/identities/u/revoke", json!({})).await;
    installation.pips[0].resume().await;
    reads(&user, 403).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run tests/run"]
async fn a_changed_or_missing_audit_record_is_found_out() {
    let mut installation = Installation::start(Store::postgres().await, &manifests("")).await;
    for operation in ["provision u", "revoke u --reason theft", "reinstate u"] {
        installation.identity(operation).await.unwrap();
    }
    for tampering in
        ["UPDATE audit SET record = replace(record, 'theft', 'error')", "DELETE FROM audit WHERE sequence = 2"]
    {
        installation.postgres().sql(tampering).await.unwrap();
        let said = installation.command("audit --tenant a --verify").await.unwrap_err();
        assert!(said.contains("record"), "{said}");
    }
}

#[tokio::test]
async fn an_export_that_is_changed_cut_short_or_empty_is_found_out() {
    let installation = Installation::start(Store::Sqlite, &manifests("")).await;
    for operation in ["provision u", "revoke u --reason theft"] {
        installation.identity(operation).await.unwrap();
    }
    let verdict = installation.command("audit --tenant a --verify").await.unwrap();
    let (export, hash) =
        (installation.command("audit --tenant a -o json").await.unwrap(), verdict.trim().rsplit(' ').next().unwrap());
    let check = async |text: &str, flags: &str| {
        std::fs::write(installation.folder.path().join("export.jsonl"), text).unwrap();
        installation.command(&format!("audit --verify --file export.jsonl {flags}")).await
    };
    let expect = format!("--expect {hash}");
    assert_eq!(check(&export, &expect).await.unwrap(), verdict);
    for (text, flags, said) in [
        (export.replace("theft", "error").as_str(), "", "the chain breaks at record 2"),
        (export.lines().next().unwrap(), &expect, "it was cut short"),
        ("\n", "", "holds no record"),
    ] {
        let error = check(text, flags).await.unwrap_err();
        assert!(error.contains(said), "{error}");
    }
}
