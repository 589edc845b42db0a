//! The PDP and the PIP under the chart's own RBAC, with the operator's certificates and real service account tokens.

use std::net::SocketAddr;

use base64::Engine;
use partywall_tests::authority::Authority;
use partywall_tests::http::{Api, ask};
use partywall_tests::process::Process;
use partywall_tests::{eventually, object};
use serde_json::{Value as Json, json};

use crate::chart::apply_templates;
use crate::installation::{Operator, Sidecar, free_address, partywall};
use crate::trust::Secured;

const EVALUATE: &str = "POST /tenants/college-x/access/v1/evaluation";

pub struct Services {
    pub secured: Secured,
    pub bundle: String,
    pdp: SocketAddr,
    pub pip: SocketAddr,
    /// Of the PIP and of the PDP.
    pub admins: Vec<SocketAddr>,
    _processes: Vec<Process>,
}

impl Services {
    pub async fn start() -> Self {
        let issuing = "--issue partywall-pdp-tls=127.0.0.1 --issue partywall-pip-tls=127.0.0.1";
        let (mut secured, pdp, pip) = (Secured::start(issuing).await, free_address(), free_address());
        let (kubectl, bundle) = (secured.kubectl.clone(), secured.bundle().await);
        apply_templates(&kubectl, &["services-rbac"]).await;
        let (mut processes, mut admins) = (Vec::new(), Vec::new());
        let store = secured.file("").with_extension("store");
        for (part, address, own) in
            [("pip", pip, format!("--data-dir {}", store.display())), ("pdp", pdp, format!("--pip https://{pip}"))]
        {
            let account = format!("partywall-{part} -n partywall-system");
            kubectl
                .run(&format!(
                    r#"run {account} --image none --overrides {{"spec":{{"serviceAccountName":"partywall-{part}"}}}}"#
                ))
                .await;
            let token = kubectl.run(&format!("create token {account} --bound-object-kind Pod --bound-object-name partywall-{part} --audience partywall.dev")).await;
            let issued = kubectl.get(&format!("secret partywall-{part}-tls -n partywall-system")).await;
            let [ca, chain, key] = ["ca.crt", "tls.crt", "tls.key"].map(|name| {
                let pem =
                    base64::engine::general_purpose::STANDARD.decode(issued["data"][name].as_str().unwrap()).unwrap();
                secured.file(&String::from_utf8(pem).unwrap()).display().to_string()
            });
            let command = format!(
                "{part} --operator https://{} --listen {address} --admin-listen 127.0.0.1:0 --max-queueing 1m {own} \
                 --ca-file {ca} --token-file {} --tls-cert-file {chain} --tls-key-file {key}",
                secured.installed.stream,
                secured.file(&token).display()
            );
            let server = &secured.installed.server;
            let kubeconfig =
                server.kubeconfig(server.address, kubectl.run(&format!("create token {account}")).await.trim());
            let process = Process::start(partywall(&command).env("KUBECONFIG", kubeconfig));
            let admin = process.address("admin=").await;
            eventually("it is ready", async || ask(admin, "GET /readyz", &[]).await.status == 200).await;
            processes.push(process);
            admins.push(admin);
        }

        let token = kubectl.run("create token partywall-operator -n partywall-system --audience partywall.dev").await;
        let flags = format!(
            "--tls-secret partywall-authorities --tls-name 127.0.0.1 --pip https://{pip} --ca-file {} --token-file {}",
            secured.file(&bundle).display(),
            secured.file(&token).display()
        );
        let mut first = secured.installed.operator.take().unwrap();
        first.process.terminate();
        first.process.exit().await;
        secured.installed.operator = Some(Operator::start(&kubectl.kubeconfig, secured.installed.stream, &flags).await);
        Self { secured, bundle, pdp, pip, admins, _processes: processes }
    }

    pub fn api(&self, address: SocketAddr, token: &str) -> Api {
        Api::secured(address, &self.bundle, None).with_token(token)
    }

    /// The token of `default/default`, which this lists with these rights.
    pub async fn listed(&self, rights: &str) -> String {
        let client =
            object("ApiClient/app", format!("{{serviceAccount: {{namespace: default, name: default}}, {rights}}}"));
        self.secured.kubectl.enforce(&client).await;
        self.secured.kubectl.run("create token default -n default --audience partywall.dev").await
    }

    async fn await_problems(&self, what: &str, expected: &str) {
        let query = format!("get {what} -o jsonpath={{.status.problems[*].message}}");
        eventually(&format!("{what} says {expected:?}"), async || self.secured.kubectl.run(&query).await == expected)
            .await;
    }
}

fn entering() -> Json {
    json!({"subject": {"type": "user", "id": "u"}, "action": {"name": "enter"}, "resource": {"type": "door", "id": "1"}})
}

fn level() -> String {
    object("AttributeSchema/~/level", "{attributes: [{of: subject, name: level, type: Int, assignedBy: Provider}]}")
}

#[tokio::test]
#[ignore = "needs Helm and a real API server: run tests/run"]
async fn a_token_for_our_audience_gets_only_what_the_provider_lists_and_outlasts_the_api_server() {
    let mut services = Services::start().await;
    let kubectl = services.secured.kubectl.clone();
    let needs_a_level = object(
        "ProviderPolicy/level",
        "{rules: [{name: r, effect: Deny, when: subject.level < 2}, {name: s, effect: Permit, actions: [enter]}]}",
    );
    kubectl.enforce(&(level() + &needs_a_level)).await;
    let unlisted = kubectl.run("create token default -n default --audience partywall.dev").await;
    let of_a_sidecar = services.secured.token_of_new_pod("campus", "pod", "campus", "partywall.dev").await;
    let for_the_api_server = kubectl.run("create token default -n default").await;
    for (token, status) in
        [(&unlisted, 403), (&of_a_sidecar, 403), (&for_the_api_server, 401), (&"admin-token".into(), 401)]
    {
        assert_eq!(services.api(services.pdp, token).send(EVALUATE, &entering()).await.status, status);
        assert_eq!(services.api(services.pip, token).ask("GET /tenants/college-x/subjects").await.status, status);
    }

    let token = services.listed("tenants: ['*'], allow: [Evaluate, WriteAttributes]").await;
    let (pdp, pip) = (services.api(services.pdp, &token), services.api(services.pip, &token));
    for subject in ["u", "u1"] {
        pip.ok(&format!("PUT /tenants/college-x/subjects/{subject}/attributes"), json!({"level": 2})).await;
    }
    assert_eq!(pdp.ok(EVALUATE, entering()).await["decision"], true);

    // The operator of these two is open, so that only the PIP's and the PDP's own checks are tried.
    let open = free_address();
    let _operator = Operator::start(&kubectl.kubeconfig, open, "--name open").await;
    for (token, expected) in [(&of_a_sidecar, 200), (&token, 503)] {
        for service in [format!("--pip https://{}", services.pip), format!("--pdp https://{}", services.pdp)] {
            let (ca, token) = (services.secured.file(&services.bundle), services.secured.file(token));
            let sidecar = Sidecar::with(&format!(
                "--operator http://{open} {service} --ca-file {} --token-file {}",
                ca.display(),
                token.display()
            ))
            .await;
            eventually("the sidecar is ready", async || ask(sidecar.admin, "GET /readyz", &[]).await.status == 200)
                .await;
            let teacher = services.secured.installed.teacher_of("college-x");
            assert_eq!(
                ask(sidecar.address, "GET /tenants/college-x/courses/algebra/materials/notes", &[&teacher])
                    .await
                    .status,
                expected,
                "{service}"
            );
        }
    }

    let unseen = kubectl.run("create token default -n default --audience partywall.dev").await;
    services.secured.installed.server.kill();
    assert_eq!(pdp.ok(EVALUATE, entering()).await["decision"], true);
    assert_eq!(services.api(services.pdp, &unseen).send(EVALUATE, &entering()).await.status, 503);
}

#[tokio::test]
#[ignore = "needs Helm and a real API server: run tests/run"]
async fn a_secret_is_read_once_its_namespace_allows_it_and_the_status_says_what_is_lacking() {
    let (services, registry) = (Services::start().await, Authority::saying(json!({"ok": true})).await);
    let kubectl = &services.secured.kubectl;
    kubectl.run(r#"patch tenant college-x --type merge -p {"spec":{"privateEndpoints":["127.0.0.1/32"]}}"#).await;
    kubectl.run("create secret generic login -n college-x --from-literal token=s3cret").await;
    let methods = json!([{"path": "/{subject.id}", "provides": {"subject.custom.ok": ["ok"]}}]);
    let objects = [
        object(
            "AttributeSource/college-x/registry",
            json!({"url": registry.url, "tokenSecret": "login", "tokenHeader": "X-Key", "methods": methods}),
        ),
        object(
            "AttributeSchema/college-x/ok",
            "{attributes: [{of: subject, name: ok, type: Bool, inquiry: registry}]}",
        ),
        object(
            "TenantPolicy/college-x/ok",
            "{rules: [{name: r, effect: Permit, actions: [enter], when: subject.custom.ok}]}",
        ),
    ];
    kubectl.enforce(&objects.concat()).await;
    let pdp = services.api(services.pdp, &services.listed("tenants: [college-x], allow: [Evaluate]").await);
    services.await_problems("asrc registry -n college-x", "the PIP may not read the Secret `login`").await;
    assert_eq!(pdp.ok(EVALUATE, entering()).await["context"]["reason"], "subject.custom.ok is unavailable");

    kubectl.run("create rolebinding pip -n college-x --clusterrole partywall-secret-reader --serviceaccount partywall-system:partywall-pip").await;
    services.await_problems("asrc registry -n college-x", "").await;
    assert_eq!(pdp.ok(EVALUATE, entering()).await["decision"], true);
    assert_eq!(registry.asked()[0].headers["x-key"], "s3cret");
}

#[tokio::test]
#[ignore = "needs Helm and a real API server: run tests/run"]
async fn statuses_and_events_tell_of_usage_without_a_write_for_each_report() {
    let services = Services::start().await;
    let kubectl = &services.secured.kubectl;
    let meter = object(
        "Meter/storage",
        "{type: Level, evaluationPeriod: 1s, capacity: 550, plans: {pro: {limit: 600, reserve: 100}}}",
    );
    kubectl.enforce(&(meter + &object("UsageQuota/college-x/q", "{meter: storage, default: 200}"))).await;
    let pip =
        services.api(services.pip, &services.listed("tenants: [college-x], allow: [ReportUsage, ReadUsage]").await);
    let report = async |tenant: &str, subject: &str, level: u32| {
        pip.send(
            "POST /usage",
            &json!({"reports": [{"tenant": tenant, "meter": "storage", "subject": subject, "level": level}]}),
        )
        .await
        .status
    };
    assert_eq!((report("college-y", "A", 1).await, pip.ask("GET /tenants/college-y/usage").await.status), (403, 403));

    assert_eq!(report("college-x", "A", 250).await, 200);
    services.await_problems("uq q -n college-x", "users are borrowing past their shares of `storage`").await;
    let version = async || kubectl.get("uq q -n college-x").await["metadata"]["resourceVersion"].take();
    let before = version().await;
    for level in 1..50 {
        report("college-x", "B", level).await;
    }
    assert_eq!(version().await, before);

    report("college-x", "B", 200).await;
    report("college-x", "C", 50).await;
    let said = "the contract for `storage` is nearly used up: the last 100 of 600 are not lent past their shares of `storage`, and refused more: A";
    services.await_problems("tenant college-x", said).await;
    let usage = json!([{"meter": "storage", "used": 500, "limit": 600, "state": "NearlyUsedUp", "borrowers": 0, "inException": 1}]);
    assert_eq!(kubectl.get("tenant college-x").await["status"]["usage"], usage);
    assert_eq!(kubectl.get("meter storage").await["status"]["capacity"], json!({"promised": 1800, "used": 500}));
    eventually("there are Events", async || {
        let events = kubectl.run("get events -A").await;
        ["Borrowing", "ContractNearlyUsedUp", "UsersInException", "CapacityNearlyUsedUp"]
            .iter()
            .all(|reason| events.contains(reason))
    })
    .await;
}

#[tokio::test]
#[ignore = "needs Helm and a real API server: run tests/run"]
async fn a_new_tenant_is_warned_of_leftover_data_until_that_is_purged_or_meant() {
    let services = Services::start().await;
    let (kubectl, tenant) = (&services.secured.kubectl, object("Tenant/again", "{}"));
    kubectl.enforce(&(level() + &tenant)).await;
    let pip = services.api(services.pip, &services.listed("tenants: ['*'], allow: [WriteAttributes, Purge]").await);
    pip.ok("PUT /tenants/again/subjects/u/attributes", json!({"level": 4})).await;
    let written = partywall_tests::now();
    kubectl.run("delete tenant again").await;
    eventually("the second in which it was written has passed", async || partywall_tests::now() > written).await;

    kubectl.enforce(&tenant).await;
    let warning = "the PIP holds data from before this Tenant under its name";
    services.await_problems("tenant again", warning).await;
    eventually("there is an Event", async || {
        kubectl.run("get events -A --field-selector reason=LeftoverData").await.contains(warning)
    })
    .await;
    for (change, expected) in [("partywall.dev/inherit=true", ""), ("partywall.dev/inherit-", warning)] {
        kubectl.run(&format!("annotate tenant again {change}")).await;
        services.await_problems("tenant again", expected).await;
    }
    pip.ok("DELETE /tenants/again/data?force=true", Json::Null).await;
    services.await_problems("tenant again", "").await;
}
