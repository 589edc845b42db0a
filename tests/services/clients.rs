//! Callers with certificates, and what an ApiClient lets them reach.

use partywall_tests::http::Api;
use partywall_tests::object;
use partywall_tests::process::Process;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair, SanType};
use serde_json::{Value as Json, json};

use crate::assignments;
use crate::installation::{EVALUATE, Installation, Part, Store, partywall, request};

pub struct Ca(CertifiedIssuer<'static, KeyPair>);

impl Ca {
    pub fn new() -> Self {
        let mut parameters = CertificateParams::default();
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        parameters.distinguished_name.push(rcgen::DnType::OrganizationName, "authority");
        Self(CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap())
    }

    /// A certificate and its key.
    fn issue(&self, name: &str, change: fn(&mut CertificateParams)) -> String {
        let (mut parameters, key) = (CertificateParams::new([name.to_owned()]).unwrap(), KeyPair::generate().unwrap());
        if name.contains("://") {
            parameters.subject_alt_names = vec![SanType::URI(name.try_into().unwrap())];
        }
        change(&mut parameters);
        parameters.signed_by(&key, &self.0).unwrap().pem() + &key.serialize_pem()
    }

    pub fn client(&self, name: &str, certificate: &str, tenant: &str, allow: &str) -> String {
        let allow: Vec<_> = allow.split(' ').collect();
        object(
            &format!("ApiClient/{name}"),
            json!({"certificate": {"name": certificate, "caBundle": self.0.pem()}, "tenants": [tenant], "allow": allow}),
        )
    }

    /// The options of a part that serves TLS under this authority.
    pub fn flags(&self, installation: &Installation) -> String {
        let path = installation.folder.path().join("server.pem");
        std::fs::write(&path, self.issue("127.0.0.1", |_| {})).unwrap();
        format!("--tls-cert-file {0} --tls-key-file {0}", path.display())
    }

    pub fn api(&self, part: &Part, name: &str) -> Api {
        Api::secured(part.address, &self.0.pem(), Some(&self.issue(name, |_| {})))
    }
}

const TENANTS_OWN: &str = "Evaluate ReadAttributes WriteAttributes ResolveTenants";

fn manifests(ca: &Ca) -> String {
    assignments::manifests()
        + &ca.client("app", "spiffe://corp/app", "*", &format!("{TENANTS_OWN} Purge"))
        + &ca.client("of-a", "a.test", "a", TENANTS_OWN)
        + &ca.client("reader", "reader.test", "*", "ReadAttributes")
}

#[tokio::test]
async fn only_a_listed_name_under_its_own_authority_gets_in_and_only_while_it_is_listed() {
    let ca = Ca::new();
    let mut installation = Installation::bare(Store::Sqlite, &manifests(&ca)).await;
    let (pdp, asked) = (installation.pdp(&ca.flags(&installation)).await, request("a/u", "none", "a/1"));
    let expired = ca.issue("a.test", |parameters| parameters.not_after = rcgen::date_time_ymd(2020, 1, 1));
    for identity in [
        None,
        Some(Ca::new().issue("a.test", |_| {})),
        Some(ca.issue("unlisted.test", |_| {})),
        Some(ca.issue("*.test", |_| {})),
        Some(expired),
    ] {
        let answer = Api::secured(pdp.address, &ca.0.pem(), identity.as_deref()).send(EVALUATE, &asked).await;
        assert_eq!(
            (answer.status, answer.header("www-authenticate")),
            (401, "Bearer realm=\"partywall\""),
            "{answer:?}"
        );
    }
    let refused = ca.api(&pdp, "reader.test").send(EVALUATE, &asked).await;
    assert_eq!((refused.status, refused.body.as_str()), (403, "no ApiClient allows reader.test to Evaluate"));
    let open =
        Api::secured(pdp.address, &ca.0.pem(), None).ok("GET /.well-known/authzen-configuration", Json::Null).await;
    assert_eq!(open["policy_decision_point"], format!("https://{}", pdp.address));

    let application = ca.api(&pdp, "spiffe://corp/app");
    application.ok(EVALUATE, asked.clone()).await;
    assert_eq!(pdp.log(1).await[0]["client"], "spiffe://corp/app");
    installation.apply(&assignments::manifests()).await;
    assert_eq!(application.send(EVALUATE, &asked).await.status, 401, "also on a connection that is open");
}

#[tokio::test]
async fn a_tenants_client_asks_only_about_its_own_and_learns_no_rule_of_the_providers() {
    let ca = Ca::new();
    let own = object("TenantPolicy/a/own", "{rules: [{name: r, effect: Permit, actions: [own]}]}");
    let installation = Installation::bare(Store::Sqlite, &(manifests(&ca) + &own)).await;
    let pdp = installation.pdp(&ca.flags(&installation)).await;
    let client = ca.api(&pdp, "a.test");
    assert_eq!(client.ok(EVALUATE, request("a/u", "own", "a/1")).await["context"]["rule"], "TenantPolicy/a/own#r");
    let context = client.ok(EVALUATE, request("a/u", "enter", "a/1")).await["context"].take();
    assert_eq!((&context["rule"], &context["reason"]), (&json!("provider"), &Json::Null));

    let mut refusals = Vec::new();
    for (subject, resource) in [("b/u", "a/1"), ("a/u", "b/1"), ("b/u", "b/1"), ("a/u", "nobody/1")] {
        for prefix in ["", "/tenants/a", "/tenants/b"] {
            let answer =
                client.send(&format!("POST {prefix}/access/v1/evaluation"), &request(subject, "own", resource)).await;
            refusals.push((answer.status, answer.body));
        }
        let batch = json!({"evaluations": [request(subject, "own", resource)]});
        assert_eq!(
            client.ok("POST /access/v1/evaluations", batch).await["evaluations"][0]["context"]["error"]["status"],
            403
        );
    }
    refusals.dedup();
    assert_eq!(refusals, [(403, "no ApiClient allows a.test to Evaluate for this tenant".into())]);
}

#[tokio::test]
async fn a_tenants_client_reaches_only_its_own_on_every_route_of_the_pip_and_writes_only_what_is_its_to_write() {
    let ca = Ca::new();
    let mut installation = Installation::bare(Store::Sqlite, &manifests(&ca)).await;
    installation.add_pip(&ca.flags(&installation)).await;
    let [provider, tenant, reader] =
        ["spiffe://corp/app", "a.test", "reader.test"].map(|name| ca.api(&installation.pips[0], name));
    for other in ["b", "nobody"] {
        for route in ["GET ", "GET /subjects", "GET /resources/thing", "DELETE /data?force=true"] {
            tenant
                .ask(&route.replace(' ', &format!(" /tenants/{other}")))
                .await
                .assert_refused(403, "no ApiClient allows a.test");
        }
        for method in ["GET", "PUT", "PATCH", "DELETE"] {
            for entity in ["subjects", "resources/thing"] {
                let line = format!("{method} /tenants/{other}/{entity}/1/attributes");
                tenant.send(&line, &json!({})).await.assert_refused(403, "no ApiClient allows a.test");
            }
        }
        tenant
            .ask(&format!("GET /hosts/{other}.example.com"))
            .await
            .assert_refused(404, "no Tenant that you may resolve");
    }
    for line in ["GET /leftovers", "DELETE /tenants/a/data?force=true"] {
        tenant.ask(line).await.assert_refused(403, "Purge");
    }
    assert_eq!(tenant.ok("GET /hosts/a.example.com", Json::Null).await["name"], "a");

    let user = |method| format!("{method} /tenants/a/subjects/u/attributes");
    provider.ok(&user("PUT"), json!({"banned": true})).await;
    for body in [json!({"banned": false}), json!({"banned": null})] {
        tenant.send(&user("PATCH"), &body).await.assert_refused(403, "`banned` is the provider's to assign");
    }
    assert_eq!(tenant.ok(&user("PUT"), json!({"teams": ["t"]})).await, json!({"banned": true, "teams": ["t"]}));
    assert_eq!(tenant.ok(&user("DELETE"), Json::Null).await, json!({"banned": true}));
    reader.send(&user("PUT"), &json!({})).await.assert_refused(403, "WriteAttributes");
}

#[tokio::test]
async fn without_tls_a_service_does_not_leave_loopback() {
    let installation = Installation::bare(Store::Sqlite, "").await;
    let mut exposed = Process::start(&mut partywall(&format!(
        "pdp --operator http://{} --listen 0.0.0.0:0",
        installation.operator.address()
    )));
    assert_eq!(exposed.exit().await.code(), Some(2));
    assert!(exposed.stderr().contains("must be on loopback"));
}
