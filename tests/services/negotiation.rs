//! A stranger of the tenant `b` negotiates for a thing of `a`'s.

use partywall_tests::http::{Answer, Api};
use partywall_tests::issuer::Key;
use partywall_tests::stack::identity_provider;
use partywall_tests::{checkout, eventually, object};
use serde_json::{Value as Json, json};

use crate::installation::{EVALUATE, Installation, Store, actions, request, tenants};

const NAMES: [&str; 4] = ["c1", "c2", "c3", "c4"];
const FORMULA: &str = "(has(credential.c1) || (has(credential.c2) && has(credential.c3))) && has(credential.c4)";

async fn start(disclosed: &[&str]) -> (Installation, Key) {
    let key = Key::new("ES256", "office");
    let declared = NAMES.map(|name| json!({"of": "credential", "name": name, "type": "Bool", "issuers": ["office"]}));
    let disclosed: Vec<_> = disclosed.iter().map(|name| format!("credential.{name}")).collect();
    let exception = |owner| {
        object(
            &format!("IsolationException/{owner}/e"),
            json!({"grantees": ["b"], "when": FORMULA, "disclose": disclosed}),
        )
    };
    let objects = tenants()
        + &object("Tenant/c", "{}")
        + &actions(&[("x", "")])
        + &identity_provider("~/office", &key, json!({"issuer": "https://office.test", "purpose": "Credentials"}))
        + &object("AttributeSchema/~/s", json!({"attributes": declared}))
        + &object("IdentityRegister/b/register", "{}")
        + &exception("a")
        + &exception("c");
    (Installation::start(Store::Sqlite, &objects).await, key)
}

fn credential(key: &Key, holder: &str, name: &str) -> String {
    key.token(json!({"iss": "https://office.test", "tenant": "b", "sub": holder, name: true}))
}

async fn present(user: &Api, credentials: &[(&str, String)]) -> Answer {
    let with = |request: reqwest::RequestBuilder, (name, jwt): &(&str, String)| {
        request.header("Partywall-Credential", format!("{name}={jwt}"))
    };
    Api::finish(credentials.iter().fold(user.request("GET /t/a/1"), with)).await
}

fn alternatives(negotiation: &Json) -> Json {
    negotiation["alternatives"]
        .as_array()
        .into_iter()
        .flatten()
        .map(|alternative| alternative["credentials"].clone())
        .collect()
}

#[tokio::test]
async fn each_sufficient_set_succeeds_and_no_other_by_sidecar_pdp_and_client() {
    let (installation, key) = start(&NAMES).await;
    let pdp = installation.pdp("").await;
    let sidecars = [installation.sidecar().await, installation.remote_sidecar(&[&pdp]).await];
    for set in 0..16 {
        let (holder, has) = (format!("u{set}"), |bit: usize| set & (1 << bit) != 0);
        let suffices = (has(0) || (has(1) && has(2))) && has(3);
        let held: Vec<_> =
            (0..4).filter(|bit| has(*bit)).map(|bit| (NAMES[bit], credential(&key, &holder, NAMES[bit]))).collect();
        let mut asked = request(&format!("b/{holder}"), "use", "a/1");
        asked["context"] = json!({"negotiation": {"credentials": held.iter().cloned().collect::<Json>()}});
        let answer = pdp.api.ok(EVALUATE, asked).await;
        assert_eq!(
            (answer["decision"] == true, answer["context"]["ticket"].is_string()),
            (suffices, suffices),
            "{set:04b}: {answer}"
        );
        for sidecar in &sidecars {
            let by_http = present(&installation.user(sidecar, &format!("b/{holder}")), &held).await;
            assert_eq!(by_http.status, if suffices { 200 } else { 403 }, "{set:04b}");
            assert_eq!(by_http.json()["negotiation"], answer["context"]["negotiation"]);
            assert!(!by_http.body.contains("partywall-credential"), "the application is shown no credential");
        }
        match set {
            0b0000 => {
                assert_eq!(alternatives(&answer["context"]["negotiation"]), json!([["c1", "c4"], ["c2", "c3", "c4"]]))
            }
            0b1010 => assert_eq!(alternatives(&answer["context"]["negotiation"]), json!([["c1"], ["c3"]])),
            _ => {}
        }
        let wallet = installation.folder.path().join(&holder);
        std::fs::create_dir(&wallet).unwrap();
        held.iter().for_each(|(name, jwt)| std::fs::write(wallet.join(format!("{name}.jwt")), jwt).unwrap());
        let token = installation.user(&sidecars[0], &format!("b/{holder}")).token.unwrap();
        let run = installation
            .command(&format!("request {}/t/a/1 --credentials {holder} --token {token}", sidecars[0].api.base))
            .await;
        assert_eq!(run.is_ok(), suffices, "{set:04b}: {run:?}");
    }
}

#[tokio::test]
async fn only_what_is_disclosed_is_named_only_the_holders_own_counts_and_rounds_are_bounded() {
    let (installation, key) = start(&["c1", "c4"]).await;
    let sidecar = installation.sidecar().await;
    let (user, own) = (installation.user(&sidecar, "b/u"), |name| (name, credential(&key, "u", name)));
    let challenge = present(&user, &[]).await;
    assert_eq!(alternatives(&challenge.json()["negotiation"]), json!([["c1", "c4"]]));
    assert!(!challenge.json()["negotiation"].to_string().contains("c2"));
    assert_eq!(present(&user, &[own("c2"), own("c3"), own("c4")]).await.status, 200);
    assert_eq!(user.ask("GET /t/unknown/1").await.json().get("negotiation"), None);
    assert_eq!(
        sidecar.api.with_token(&own("c1").1).ask("GET /t/b/1").await.status,
        401,
        "a credential signs nobody in"
    );

    let sign_in_token = installation.key.token(json!({"tenant": "b", "sub": "u", "c1": true}));
    for bad in [
        credential(&key, "another", "c1"),
        credential(&Key::new("ES256", "office"), "u", "c1"),
        own("c2").1,
        sign_in_token,
    ] {
        let answer = present(&user, &[("c1", bad), own("c4")]).await;
        assert!(answer.status == 403 && answer.json()["negotiation"]["rejected"]["c1"].is_string(), "{answer:?}");
    }
    // A new minute may begin meanwhile.
    let mut statuses = Vec::new();
    for _ in 0..22 {
        statuses.push(present(&user, &[own("c4")]).await.status);
    }
    assert!(statuses.contains(&429), "{statuses:?}");
}

#[tokio::test]
async fn a_ticket_serves_its_own_subject_at_its_own_host_until_a_revocation() {
    let (installation, key) = start(&NAMES).await;
    let [first, second] = [installation.sidecar().await, installation.sidecar().await];
    let earned =
        present(&installation.user(&first, "b/u"), &["c1", "c4"].map(|name| (name, credential(&key, "u", name)))).await;
    let status = async |subject: &str, owner: &str, ticket: &str| {
        Api::finish(
            installation
                .user(&second, subject)
                .request(&format!("GET /t/{owner}/2"))
                .header("Partywall-Ticket", ticket),
        )
        .await
        .status
    };
    let ticket = earned.header("partywall-ticket");
    assert_eq!(
        [status("b/u", "a", ticket).await, status("b/v", "a", ticket).await, status("b/u", "c", ticket).await],
        [200, 403, 403]
    );
    assert_eq!(status("b/u", "a", ticket.split_at(ticket.len() - 4).0).await, 403);
    installation.pip().ok("POST /tenants/b/identities/u/revoke", json!({})).await;
    eventually("the ticket is dead", async || status("b/u", "a", ticket).await == 403).await;
    installation.pip().ok("POST /tenants/b/identities/u/reinstate", json!({})).await;
    let user = installation.user(&second, "b/u");
    eventually("the subject is back", async || present(&user, &[]).await.json().get("negotiation").is_some()).await;
    assert_eq!(status("b/u", "a", ticket).await, 403);
}

#[tokio::test]
async fn the_egov_example_ends_as_its_table_says() {
    let file = |path: &str| std::fs::read_to_string(checkout(&format!("examples/egov/{path}")));
    let www = async move |uri: http::Uri| file(&format!("www{}", uri.path())).map_err(|_| http::StatusCode::NOT_FOUND);
    let authorities = partywall_tests::serve(axum::Router::new().fallback(www)).await.to_string();
    let objects = file("policies.yaml").unwrap()
        + "---\n"
        + &file("authorities.yaml").unwrap().replace("127.0.0.1:9000", &authorities);
    let installation = Installation::start(Store::Sqlite, &objects).await;
    let sidecar = installation.sidecar().await;
    let negotiate = async |guest: &str, wallet: &str| {
        let folder = installation.folder.path().join(format!("{guest}-{wallet}"));
        std::fs::create_dir_all(&folder).unwrap();
        for name in ["nationalId.claim", "cleanRecord.claim"] {
            std::fs::write(folder.join(name), file(&format!("wallets/{wallet}/{name}")).unwrap()).unwrap();
        }
        let token = installation.user(&sidecar, &format!("guests/{guest}")).token.unwrap();
        let command =
            format!("request {}/permits/building --credentials {} --token {token}", sidecar.api.base, folder.display());
        partywall_tests::api_server::run(crate::installation::partywall(&command), "").await.map(|(_, rounds)| rounds)
    };
    let both = "round 1: presenting nationalId\nround 2: presenting cleanRecord\n";
    for (guest, rounds) in [("guest-1", both), ("guest-1", ""), ("guest-2", both)] {
        assert_eq!(negotiate(guest, guest).await.unwrap(), rounds);
    }
    assert!(negotiate("guest-3", "guest-3").await.unwrap_err().contains("cleanRecord was not taken"));
    for refused in
        [negotiate("guest-4", "guest-4").await.unwrap_err(), negotiate("guest-3", "guest-1").await.unwrap_err()]
    {
        assert!(refused.contains("nationalId was not taken") && !refused.contains("cleanRecord"), "{refused}");
    }
}
