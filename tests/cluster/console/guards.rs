//! What it refuses, whatever a browser sends.

use partywall_tests::browser::Browser;
use partywall_tests::http::{Answer, Api};
use partywall_tests::object;
use serde_json::{Value as Json, json};

use super::Console;

const TENANT_PAGES: [&str; 9] = [
    "policies",
    "attributes?id=u",
    "try?action=read&type=grade",
    "usage",
    "people",
    "person?id=u",
    "audit",
    "object?kind=TenantPolicy",
    "object?kind=IsolationException&name=secret-deal",
];
const PROVIDER_PAGES: [&str; 7] =
    ["tenants", "policies", "attributes", "try", "sharing", "fleet", "object?kind=Tenant&name=college-y"];

/// A browser's cookie, with which anything can be sent.
struct Session {
    api: Api,
    cookie: String,
    form_token: String,
}

impl Session {
    async fn begin(console: &Console, browser: &mut Browser, claims: Json) -> Self {
        console.login.expect(claims);
        browser.call("Network.clearBrowserCookies", json!({})).await;
        browser.open(&console.url).await;
        let cookies = browser.call("Network.getCookies", json!({})).await;
        let session =
            cookies["cookies"].as_array().unwrap().iter().find(|cookie| cookie["name"] == "partywall-session");
        assert!(session.is_none_or(|cookie| cookie["httpOnly"] == true && cookie["sameSite"] == "Lax"));
        let form_token =
            browser.evaluate("document.querySelector('[name=form-token]')?.value ?? ''").await.as_str().unwrap().into();
        let api = Api {
            base: console.url.clone(),
            client: Api::builder().redirect(reqwest::redirect::Policy::none()).build().unwrap(),
            token: None,
        };
        Self {
            api,
            cookie: session
                .map(|cookie| format!("partywall-session={}", cookie["value"].as_str().unwrap()))
                .unwrap_or_default(),
            form_token,
        }
    }

    async fn get(&self, path: &str) -> Answer {
        Api::finish(self.api.request(&format!("GET {path}")).header("cookie", &self.cookie)).await
    }

    fn form(&self, path: &str, fields: &[(&str, &str)]) -> reqwest::RequestBuilder {
        self.api
            .request(&format!("POST {path}"))
            .header("cookie", &self.cookie)
            .form(&[&[("form-token", self.form_token.as_str())], fields].concat())
    }

    async fn post(&self, path: &str, fields: &[(&str, &str)]) -> Answer {
        Api::finish(self.form(path, fields)).await
    }
}

#[tokio::test]
#[ignore = "needs Chromium, Helm and a real API server: run tests/run"]
async fn nobody_gets_or_changes_what_kubernetes_does_not_let_them() {
    let (console, mut browser) = (Console::start().await, Browser::start().await);
    let kubectl = &console.services.secured.kubectl;
    let objects = object("IsolationException/college-y/secret-deal", "{grantees: [college-x]}")
        + &object("IdentityRegister/college-y/register", "{}")
        + &object(
            "AttributeSchema/~/level",
            "{attributes: [{of: subject, name: level, type: Int, assignedBy: Provider}]}",
        );
    kubectl.enforce(&objects).await;
    let policy =
        |namespace: &str| object(&format!("TenantPolicy/{namespace}/p"), "{rules: [{name: r, effect: Permit}]}");
    let (own, foreign) = (policy("college-x"), policy("college-y"));
    let (own, foreign) =
        ([("kind", "TenantPolicy"), ("text", own.as_str())], [("kind", "TenantPolicy"), ("text", foreign.as_str())]);

    let admin = Session::begin(&console, &mut browser, json!({"email": "a@x.example", "groups": ["x-admins"]})).await;
    let unknown = admin.get("/tenants/nobody/policies").await;
    assert!(
        unknown
            .header("content-security-policy")
            .starts_with("default-src 'none'; script-src 'self'; style-src 'self'")
    );
    for path in TENANT_PAGES
        .map(|page| format!("/tenants/college-y/{page}"))
        .into_iter()
        .chain(PROVIDER_PAGES.map(|page| format!("/provider/{page}")))
    {
        browser.open(&format!("{}{path}", console.url)).await;
        browser.sees("not yours to see").await;
        let answer = admin.get(&path).await;
        assert_eq!((answer.status, &answer.body), (404, &unknown.body), "{path}");
    }
    for page in ["object", "check", "review", "save", "download", "values", "people", "person"] {
        assert_eq!(admin.post(&format!("/tenants/college-y/{page}"), &foreign).await.status, 404, "{page}");
    }
    for path in [
        "college-x%2F..%2Fcollege-y/policies",
        "college-x/object?kind=IsolationException&name=secret-deal",
        "college-x/object?kind=IsolationException&name=secret-deal,metadata.namespace%3Dcollege-y",
        "college-x/object?kind=ProviderPolicy&name=basics",
        "college-x/person?id=../../college-y/identities",
    ] {
        assert!([404, 409].contains(&admin.get(&format!("/tenants/{path}")).await.status), "{path}");
    }
    let tried = async |tenant: &str| {
        let query = format!(
            "tenant={tenant}&roles=student&action=read&type=material&owner=college-y&resource=tenant:+college-y"
        );
        admin.get(&format!("/tenants/college-x/try?{query}")).await.body
    };
    assert_eq!(
        tried("college-w").await.replace("college-w", "unknown"),
        tried("unknown").await,
        "a real tenant looks like any name"
    );
    let at_home = tried("college-x").await;
    assert!(
        at_home.contains("allowed by provider")
            && !at_home.contains("members-read")
            && !at_home.contains("secret-deal"),
        "{at_home}"
    );
    assert_eq!(admin.post("/tenants/college-x/save", &foreign).await.status, 422);
    assert_eq!(admin.post("/tenants/college-x/values", &[("id", "u"), ("value:level", "4")]).await.status, 403);

    assert_eq!(
        Api::finish(admin.form("/tenants/college-x/save", &own).header("origin", "http://elsewhere.example"))
            .await
            .status,
        403
    );
    assert_eq!(admin.post("/tenants/college-x/save", &[own[0], own[1], ("form-token", "")]).await.status, 403);
    let edit = object("TenantPolicy/college-x/grading", "{rules: [{name: r, effect: Permit}]}");
    let edit = |version| [("kind", "TenantPolicy"), ("name", "grading"), ("version", version), ("text", edit.as_str())];
    assert_eq!(admin.post("/tenants/college-x/save", &edit("0")).await.status, 409);
    kubectl.run("annotate tenantpolicy grading -n college-x argocd.argoproj.io/tracking-id=app").await;
    assert_eq!(admin.post("/tenants/college-x/save", &edit("1")).await.status, 409);
    assert_eq!(admin.post("/tenants/college-x/download", &edit("1")).await.body, edit("1")[3].1);

    let auditor = Session::begin(&console, &mut browser, json!({"email": "b@x.example", "groups": ["auditors"]})).await;
    assert_eq!(auditor.get("/tenants/college-y/people").await.status, 200);
    assert_eq!(
        [
            auditor.post("/tenants/college-x/save", &own).await.status,
            auditor.post("/tenants/college-y/people", &[("subject", "u")]).await.status
        ],
        [403, 403]
    );
    assert!(!kubectl.run("get tenantpolicies -A -o name").await.contains("/p\n"));

    let info = json!({"sub": "s", "email": "c@x.example", "email_verified": true, "groups": ["auditors"]});
    for (claims, status) in
        [(json!({"sub": "s", "userinfo": info}), 200), (json!({"sub": "s", "groups": [], "userinfo": info}), 404)]
    {
        let thin = Session::begin(&console, &mut browser, claims).await;
        assert_eq!(
            thin.get("/tenants/college-y/people").await.status,
            status,
            "UserInfo adds only what the ID token lacks"
        );
    }
    for claims in [
        json!({"sub": "other", "userinfo": info}),
        json!({"sub": "s", "email_verified": true, "userinfo": {"sub": "s", "email": "c@x.example"}}),
        json!({"sub": "s"}),
        json!({"email": "a@x.example", "email_verified": false}),
        json!({"email": "a@x.example", "nonce": "other"}),
        json!({"email": "a@x.example", "aud": "other"}),
    ] {
        assert_eq!(Session::begin(&console, &mut browser, claims).await.cookie, "");
    }
    assert_eq!(admin.get("/callback?code=code&state=guessed").await.status, 401);
    kubectl.run("delete rolebinding admins -n college-x").await;
    partywall_tests::eventually("the right is gone", async || {
        admin.get("/tenants/college-x/policies").await.status == 404
    })
    .await;
    admin.post("/sign-out", &[]).await;
    assert_eq!(admin.get("/").await.header("location"), "/sign-in");
}
