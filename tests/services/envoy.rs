//! A real Envoy, configured as `examples/envoy` is, that asks the PDP.

use std::net::SocketAddr;

use partywall_tests::api_server::tool;
use partywall_tests::http::{ask, bearer};
use partywall_tests::process::{Process, free_port};
use partywall_tests::stack::service;
use partywall_tests::{checkout, eventually, object};
use serde_json::json;

use crate::installation::{Installation, Part, Store, rules, tenants};

pub async fn envoy(installation: &Installation, pdp: &Part, raw_headers: bool) -> (Process, SocketAddr) {
    let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
    let mut configuration = std::fs::read_to_string(checkout("examples/envoy/envoy.yaml")).unwrap();
    for (written, real) in [(10000, address), (8080, installation.application.address), (8181, pdp.address)] {
        configuration =
            configuration.replace(&format!("port_value: {written}}}"), &format!("port_value: {} }}", real.port()));
    }
    let configuration = configuration
        .replace("campus/campus", "app/app")
        .replace("raw_headers: true", &format!("raw_headers: {raw_headers}"));
    let process = Process::start(tool("envoy").args([
        "--disable-hot-restart",
        "--concurrency",
        "1",
        "--config-yaml",
        &configuration,
    ]));
    process.said("starting workers", 1).await;
    eventually("Envoy listens", async || tokio::net::TcpStream::connect(address).await.is_ok()).await;
    (process, address)
}

#[tokio::test]
#[ignore = "needs Envoy: run tests/run"]
async fn it_allows_and_refuses_through_the_pdp_as_a_sidecar_would() {
    let by_header = "{path: /mine, action: use, resource: {type: thing, id: {header: x-id}, tenant: {host: true}}}";
    let other =
        object("ProtectedService/app/other", "{selector: {}, ports: [1], routes: [{path: '/{*all}', public: true}]}");
    let manifests = tenants()
        + &service(by_header, "cors: {allowOrigins: ['https://page.test']}")
        + &other
        + &rules(&["Permit use request.ip == '127.0.0.1'"]);
    let installation = Installation::bare(Store::Sqlite, &manifests).await;
    let token = bearer(&installation.key.token(json!({})));
    for raw_headers in [true, false] {
        let mut pdp = installation.pdp("").await;
        let (_envoy, address) = envoy(&installation, &pdp, raw_headers).await;
        let posing = [
            token.as_str(),
            "Partywall-Subject: root",
            "Partywall_Subject: root",
            "Partywall-Other: x",
            "Origin: https://page.test",
        ];
        let allowed = ask(address, "GET /t/a/1?q=%0A", &posing).await;
        let (seen, names) =
            (allowed.json(), ["partywall-subject", "partywall-subject-tenant", "partywall-resource-tenant"]);
        assert_eq!(names.map(|name| &seen["headers"][name]), ["u1", "a", "a"]);
        assert_eq!(seen["headers"].as_object().unwrap().keys().filter(|name| name.starts_with("partywall")).count(), 4);
        assert_eq!(
            (&seen["target"], allowed.header("access-control-allow-origin")),
            (&json!("/t/a/1?q=%0A"), "https://page.test")
        );
        assert_eq!(pdp.log(1).await[0]["id"], seen["headers"]["partywall-decision-id"]);
        assert!(!ask(address, "GET /public", &posing).await.body.contains("root"));
        assert_eq!(ask(address, "GET /mine", &[&token, "Host: a.example.com", "X-Id: 1"]).await.status, 200);

        let reached = installation.application.requests();
        ask(address, "GET /t/b/1", &[&token]).await.assert_refused(403, "access is denied");
        ask(address, "GET /mine", &[&token, "Host: b.example.com"]).await.assert_refused(403, "access is denied");
        ask(address, "GET /t/a/../b/1", &[&token]).await.assert_refused(400, "`..`");
        ask(address, "GET /mine", &[&token, "Host: a.example.com", "X-Id: 1", "X-Id: 2"])
            .await
            .assert_refused(400, "more than once");
        let anonymous = ask(address, "GET /t/a/1", &[]).await;
        assert_eq!((anonymous.status, anonymous.header("www-authenticate")), (401, "Bearer"));
        let preflight =
            ask(address, "OPTIONS /t/a/1", &["Origin: https://page.test", "Access-Control-Request-Method: PUT"]).await;
        assert_eq!((preflight.status, preflight.header("access-control-allow-methods")), (204, "PUT"));
        pdp.kill().await;
        assert_eq!(ask(address, "GET /t/a/1", &[&token]).await.status, 503);
        assert_eq!(installation.application.requests(), reached);
    }
}
