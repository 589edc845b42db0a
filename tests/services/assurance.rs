//! `subject.assurance` is the lower of the sign-in's and the register's, and a weak sign-in is asked to step up.

use partywall_tests::issuer::Key;
use partywall_tests::object;
use partywall_tests::stack::identity_provider;
use serde_json::json;

use crate::installation::{Installation, Store, actions, anything_at_home, rules};

#[tokio::test]
async fn a_step_up_is_asked_for_only_where_it_would_help() {
    let (key, levels) = (Key::new("ES256", "sso"), json!({"password": 1, "otp": 3, "card": 4}));
    let objects = anything_at_home().replacen(
        r#"{"plan""#,
        r#"{"issuers": [{"url": "https://a.test", "audience": "app", "maxAssurance": 2}], "plan""#,
        1,
    ) + &identity_provider(
        "~/sso",
        &key,
        json!({"issuer": "https://sso.test", "prefix": "sso:", "assuranceLevels": levels}),
    ) + &identity_provider("a/own", &key, json!({"issuer": "https://a.test", "assuranceLevels": levels}))
        + &actions(&[("sign", ""), ("never", "")])
        + &rules(&["Deny sign subject.assurance < 3", "Deny never"])
        + &object("IdentityRegister/a/register", "{}");
    let installation = Installation::start(Store::Sqlite, &objects).await;
    installation.identity("provision sso:known --set assurance=3").await.unwrap();
    installation.identity("provision sso:barely-known --set assurance=2").await.unwrap();
    let pdp = installation.pdp("").await;
    for sidecar in [installation.sidecar().await, installation.remote_sidecar(&[&pdp]).await] {
        let ask = async |issuer: &str, id: &str, acr: &str, action: &str| {
            let token = key.token(json!({"iss": format!("https://{issuer}.test"), "sub": id, "acr": acr}));
            sidecar.api.with_token(&token).ask(&format!("GET /{action}/a/1")).await
        };
        let weak = ask("sso", "known", "password", "sign").await;
        let challenge = weak.header("www-authenticate");
        assert_eq!(weak.status, 401);
        assert!(
            challenge.starts_with(r#"Bearer error="insufficient_user_authentication""#)
                && challenge.contains(r#"acr_values="otp card""#),
            "{challenge}"
        );
        for (issuer, id, acr, action, status) in [
            ("sso", "known", "otp", "sign", 200),
            ("sso", "known", "password", "never", 403),
            ("sso", "barely-known", "password", "sign", 403),
            ("sso", "barely-known", "card", "sign", 403),
            ("a", "capped", "card", "sign", 403),
            ("a", "capped", "password", "sign", 403),
        ] {
            assert_eq!(ask(issuer, id, acr, action).await.status, status, "{id} {acr} {action}");
        }
    }
}
