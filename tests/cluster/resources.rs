//! What the API server makes of the generated definitions, with no operator.

use partywall_tests::api_server::ApiServer;
use partywall_tests::object;

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn the_definitions_are_accepted_explained_listed_and_refuse_what_they_can() {
    let server = ApiServer::start().await;
    let kubectl = &server.kubectl;
    kubectl
        .run("apply -f examples/campus/namespaces.yaml -f examples/campus/provider -f examples/campus/college-x")
        .await;

    assert!(kubectl.run("explain tenantpolicy.spec.rules.when").await.contains("A condition in CEL"));
    let listed = kubectl.run("get partywall --all-namespaces").await;
    for shown in [
        "tenant.partywall.dev/college-x",
        "protectedservice.partywall.dev/campus",
        "PLAN",
        "DryRun",
        "2036-01-01T00:00:00Z",
        "READY",
    ] {
        assert!(listed.contains(shown), "{shown} is missing from\n{listed}");
    }
    kubectl.run("get tn,ppol,tpol,iex,attrs,idp,psvc,asrc,pwc --all-namespaces").await;

    let rule = |fields: &str| object("ProviderPolicy/p", format!("{{rules: [{{name: r, {fields}}}]}}"));
    let route = |fields: &str| {
        object("ProtectedService/campus/s", format!("{{selector: {{}}, ports: [80], routes: [{{path: /, {fields}}}]}}"))
    };
    for (manifest, said) in [
        (rule("effect: deny"), "Unsupported value: \"deny\""),
        (rule("effect: Deny, actions: []"), "should have at least 1 items"),
        (rule("effect: Deny, actions: ['*']"), "should match"),
        (object("Tenant/a.b", "{}"), "no dot"),
        (object("IsolationException/college-x/e", "{reason: none}"), "spec.grantees: Required"),
        (
            object(
                "IsolationException/college-x/e",
                "{grantees: [a], notBefore: '2031-01-01T00:00:00Z', expiresAt: '2030-01-01T00:00:00Z'}",
            ),
            "must be after",
        ),
        (
            object("AttributeSchema/~/s", "{attributes: [{of: resource, name: a, type: Int, claim: [a]}]}"),
            "only an attribute of the subject",
        ),
        (route("public: true, action: read"), "either public"),
        (route("action: read, resource: {type: t, tenant: {host: true, path: p}}"), "at most 1"),
    ] {
        let refusal = kubectl.attempt("apply --validate=false -f -", &manifest).await.unwrap_err();
        assert!(refusal.contains(said), "{refusal}");
    }
}
