//! The sidecar and the application never read different things from one request.

use http_body_util::{BodyExt, Empty};
use partywall_tests::http::{ask, ask_http2};
use partywall_tests::object;
use partywall_tests::stack::{Stack, identity_provider, service, tenants};
use serde_json::json;

/// A route to a thing of the subject's tenant, unless `resource` says otherwise.
fn route(path: &str, more: &str, resource: &str) -> String {
    let tenant = if resource.contains("tenant:") { "" } else { "tenant: {subject: true}," };
    format!("{{path: '{path}', action: use, resource: {{type: thing, {tenant} {resource}}}, {more}}},")
}

async fn with_routes(routes: &[String]) -> Stack {
    let mut stack = Stack::empty(Default::default()).await;
    stack.apply_with_issuer(&(tenants() + &service(&routes.concat(), ""))).await;
    stack
}

#[tokio::test]
async fn targets_are_forwarded_byte_for_byte_and_decoded_once() {
    let id = "id: {path: id}";
    let stack =
        with_routes(&[route("/item/{id}", "", id), route("/reviews", "", ""), route("/files/{*id}", "", id)]).await;
    let cases = [
        ("/item/7/", json!("7")),
        ("/reviews?x=%0A&y=/../;z", json!(null)),
        ("/files/100%25", json!("100%")),
        ("/files/%252e%252e/caf%C3%a9/a+b%3B", json!("%2e%2e/café/a+b;")),
    ];
    for (target, _) in &cases {
        assert_eq!(stack.ask(&format!("GET {target}"), &[]).await.json()["target"], *target);
    }
    let ids: Vec<_> = stack.log.lines(4).await.iter().map(|line| line["resourceId"].clone()).collect();
    assert_eq!(ids, cases.map(|(_, id)| id));
}

#[tokio::test]
async fn a_path_that_servers_disagree_about_gets_400() {
    let stack = Stack::usual(Default::default()).await;
    for (path, reason) in [
        ("/t/a/../b/1", "`..` segment"),
        ("/t/a/./1", "`..` segment"),
        ("/t/a/%2e%2E/b/1", "`..` segment"),
        ("/public/../t/b/1", "`..` segment"),
        ("/t/a//b", "empty segment"),
        ("//t/a/1", "empty segment"),
        ("/t/a/x%2Fy", "encoded slash"),
        ("/t/a;x=1/1", "semicolon"),
        ("/t/a/..\\b", "backslash"),
        ("/t/a/..%5Cb", "backslash"),
        ("/t/a/1%00", "control character"),
        ("/%", "begins no escape"),
        ("/t/a/%c0%ae", "not UTF-8"),
        ("*", "not a path"),
    ] {
        stack.ask(&format!("OPTIONS {path}"), &[]).await.assert_refused(400, reason);
    }
    stack.ask("CONNECT test:80", &[]).await.assert_refused(400, "not a path");
    assert_eq!(stack.application.requests(), 0);
}

#[tokio::test]
async fn an_encoded_slash_passes_where_the_route_opts_in_but_never_around_dots() {
    let stack = with_routes(&[route("/repos/{name}", "allowEncodedSlash: true", "id: {path: name}")]).await;
    assert_eq!(stack.ask("GET /repos/group%2Fproject", &[]).await.json()["target"], "/repos/group%2Fproject");
    assert_eq!(stack.log.lines(1).await[0]["resourceId"], "group/project");
    stack.ask("GET /repos/..%2Ft%2Fb", &[]).await.assert_refused(400, "`..` segment");
}

#[tokio::test]
async fn the_most_specific_route_wins_in_any_order_and_no_route_denies() {
    let paths = ["/d/{*rest}", "/d/{a}/{b}", "/d/{a}/x", "/d/x/{b}", "/d/{a}/", "/d/{a}"];
    let mut routes = paths.map(|path| route(path, "methods: [GET]", ""));
    for _ in 0..2 {
        let stack = with_routes(&routes).await;
        for target in ["/d/1/2/3", "/d/1/2", "/d/1/x", "/d/x/x", "/d/1/", "/d/1"] {
            assert_eq!(stack.ask(&format!("GET {target}"), &[]).await.status, 200);
        }
        assert_eq!(Vec::from_iter(stack.log.lines(6).await.iter().map(|line| line["route"].clone())), paths);
        stack.ask("POST /d/1", &[]).await.assert_refused(403, "access is denied");
        stack.ask("GET /elsewhere", &[]).await.assert_refused(403, "access is denied");
        routes.reverse();
    }
}

#[tokio::test]
async fn spelling_cannot_move_a_request_to_a_more_open_route() {
    let open = |path| format!("{{path: '{path}', public: true}},");
    let stack = with_routes(&[
        open("/site/{*rest}"),
        route("/site/admin", "", ""),
        open("/docs/index"),
        route("/docs/{*rest}", "", ""),
    ])
    .await;
    for (target, expected) in [
        ("/site/x", 200),
        ("/site/ADMIN", 400),
        ("/site/%61dmin", 400),
        ("/site/admin/", 401),
        ("/docs/%69ndex", 400),
        ("/docs/index/", 401),
    ] {
        assert_eq!(ask(stack.address, &format!("GET {target}"), &[]).await.status, expected, "{target}");
    }
}

#[tokio::test]
async fn a_tenant_from_a_query_or_header_must_come_once() {
    let stack =
        with_routes(&[route("/q", "", "tenant: {query: tenant}"), route("/h", "", "tenant: {header: X-Tenant}")]).await;
    assert_eq!(stack.ask("GET /q?x=1&x=2&tenant=%61", &[]).await.status, 200);
    for query in [
        "tenant=a&tenant=b",
        "tenant=a&%74enant=b",
        "tenant=a&Tenant=b",
        "tenant=a&tenant[]=b",
        "tenant=a&x=1;tenant=b",
    ] {
        stack.ask(&format!("GET /q?{query}"), &[]).await.assert_refused(400, "`tenant` is sent more than once");
    }
    assert_eq!(stack.ask("GET /h", &["x-tenant: a"]).await.status, 200);
    for second in ["X-Tenant: b", "X_Tenant: b"] {
        stack.ask("GET /h", &["X-Tenant: a", second]).await.assert_refused(400, "`x-tenant` is sent more than once");
    }
    for (request, headers) in
        [("GET /q", &[][..]), ("GET /q?tenant=b", &[]), ("GET /h", &["X-Tenant: a", "Connection: X-Tenant"])]
    {
        assert_eq!(stack.ask(request, headers).await.status, 403);
    }
}

#[tokio::test]
async fn a_host_matches_without_case_or_port() {
    let stack = with_routes(&[route("/by-host", "", "tenant: {host: true}")]).await;
    for (host, expected) in [
        ("A.Example.COM:443", 200),
        ("a.example.com.", 200),
        ("[::1]:8080", 200),
        ("b.example.com", 403),
        ("c.example.com", 403),
        ("a.example.com@b", 400),
    ] {
        assert_eq!(stack.ask("GET /by-host", &[&format!("Host: {host}")]).await.status, expected, "{host}");
    }
    for (request, other) in [
        ("GET http://b.example.com/by-host", "X: y"),
        ("GET /by-host", "Host: b.example.com"),
        ("GET /by-host", "X-Forwarded-Host: b.example.com"),
        ("GET /by-host", "Forwarded: for=x;host=\"b.example.com\""),
    ] {
        stack.ask(request, &["Host: a.example.com", other]).await.assert_refused(400, "no single valid host");
    }

    // HTTP/2 may carry `host` in place of `:authority`, as a request that was HTTP/1.1 does.
    let authorization = format!("Bearer {}", stack.key.token(json!({})));
    let request =
        || http::Request::get("/by-host").header("host", "A.example.com").header("authorization", &authorization);
    let answer = ask_http2(stack.address, request().body(Empty::new().boxed()).unwrap()).await;
    assert_eq!(answer.json()["headers"]["host"], "A.example.com");
    assert_eq!(
        ask_http2(stack.address, request().uri("http://b.example.com/by-host").body(Empty::new().boxed()).unwrap())
            .await
            .status,
        400
    );
}

#[tokio::test]
async fn head_is_decided_as_get_and_no_header_changes_the_method() {
    let stack = with_routes(&[route("/r/{tenant}", "methods: [GET, POST]", "tenant: {path: tenant}")]).await;
    assert_eq!((stack.ask("HEAD /r/a", &[]).await.status, stack.ask("HEAD /r/b", &[]).await.status), (200, 403));
    stack.ask("POST /r/a", &["X-HTTP-Method-Override: DELETE"]).await.assert_refused(400, "overrides");
}

#[tokio::test]
async fn a_route_that_cannot_be_is_refused_when_written_and_no_wider_one_takes_its_place() {
    let mut stack = Stack::empty(Default::default()).await;
    let rest = tenants() + &identity_provider("~/login", &stack.key, json!({}));
    for (narrow, said) in [
        (route("/a/*b", "", ""), "`*b` is not supported: a segment is plain text, `{name}`, or at the end `{*name}`"),
        (route("/a/:b", "", ""), "`:b` is not supported"),
        (route("/a/{*b}/c", "", ""), "nothing may follow it"),
        (route("/a/{b}", "", "id: {path: c}"), "has no variable `c`"),
        (route("/a/{b}", "", "") + &route("/A/{c}", "", ""), "matches the same requests"),
        (route("/a/{b}", "", "id: {path: b, query: b}"), "exactly one field"),
        (route("/a/{b}", "", "attributes: {corse: {path: b}}"), "`resource.corse` is not declared"),
    ] {
        let problems = stack.apply_unsound(&(service(&(narrow + "{path: '/{*all}', public: true}"), "") + &rest)).await;
        assert!(problems.len() == 1 && problems[0].contains(said), "{problems:?}");
        stack.ask("GET /a/b", &[]).await.assert_refused(503, "no policy");
    }
}

#[tokio::test]
async fn values_take_their_declared_types_and_the_client_address_comes_from_trusted_proxies_only() {
    let mut stack = Stack::empty(Default::default()).await;
    let schema = "{attributes: [{of: resource, name: size, type: Int}, {of: resource, name: open, type: Bool}, {of: context, name: why, type: String}]}";
    let when =
        "resource.size > 9 || !resource.open || context.why != 'work' || !cidr('192.0.2.0/24').containsIP(request.ip)";
    let rest = tenants()
        + &object("AttributeSchema/~/s", schema)
        + &object("ProviderPolicy/p", json!({"rules": [{"name": "r", "effect": "Deny", "when": when}]}));
    let routes =
        route("/s/{size}", "context: {why: {header: Why}}", "attributes: {size: {path: size}, open: {value: true}}");
    stack.apply_with_issuer(&(service(&routes, "trustedProxies: [127.0.0.0/8]") + &rest)).await;
    for (size, way, expected) in [
        ("9", "198.51.100.1, 192.0.2.1, 127.0.0.9", 200),
        ("10", "192.0.2.1", 403),
        ("x", "192.0.2.1", 403),
        ("9", "192.0.2.1, 198.51.100.1", 403),
    ] {
        assert_eq!(
            stack.ask(&format!("GET /s/{size}"), &["Why: work", &format!("X-Forwarded-For: {way}")]).await.status,
            expected,
            "{size} {way}"
        );
    }
    stack.apply_with_issuer(&(service(&routes, "") + &rest)).await;
    assert_eq!(stack.ask("GET /s/9", &["Why: work", "X-Forwarded-For: 192.0.2.1"]).await.status, 403);
}
