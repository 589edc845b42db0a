//! The stream over TLS, under the chart's own RBAC. Pods are only objects here, which is enough for their tokens.

use std::net::SocketAddr;
use std::path::PathBuf;

use base64::Engine;
use partywall_tests::api_server::Kubectl;
use partywall_tests::http::{ask, metric};
use partywall_tests::{eventually, object};
use serde_json::json;
use tempfile::TempDir;

use crate::chart::apply_templates;
use crate::installation::{Installation, Operator, Sidecar};

pub struct Secured {
    pub installed: Installation,
    pub kubectl: Kubectl,
    files: TempDir,
}

impl Secured {
    pub async fn start(flags: &str) -> Self {
        let mut installed = Installation::applied().await;
        let kubectl = installed.kubectl.clone();
        apply_templates(&kubectl, &["operator-rbac", "tls"]).await;
        let token = kubectl.run("create token partywall-operator -n partywall-system").await;
        let kubeconfig = installed.server.kubeconfig(installed.server.address, token.trim());
        let flags = format!("--tls-secret partywall-authorities --tls-name 127.0.0.1 {flags}");
        installed.operator = Some(Operator::start(&kubeconfig, installed.stream, &flags).await);
        for namespace in ["campus", "default"] {
            kubectl.run(&format!("create serviceaccount default -n {namespace}")).await;
        }
        Self { installed, kubectl, files: TempDir::new().unwrap() }
    }

    pub fn file(&self, text: &str) -> PathBuf {
        let path = self.files.path().join(fastrand::u64(..).to_string());
        std::fs::write(&path, text).unwrap();
        path
    }

    /// The authorities, as a labelled namespace has them.
    pub async fn bundle(&self) -> String {
        let read = async || {
            self.kubectl.attempt(r"get configmap partywall-ca -n campus -o jsonpath={.data.ca\.crt}", "").await
        };
        eventually("the authorities are published", async || read().await.is_ok()).await;
        read().await.unwrap().0
    }

    pub async fn token_of_new_pod(&self, namespace: &str, name: &str, app: &str, audience: &str) -> String {
        self.kubectl.run(&format!("run {name} -n {namespace} --image none --labels app={app}")).await;
        self.kubectl.run(&format!("create token default -n {namespace} --bound-object-kind Pod --bound-object-name {name} --audience {audience}")).await
    }

    async fn sidecar(&self, bundle: &str, token: &str) -> Sidecar {
        let (ca, token, stream): (_, _, SocketAddr) = (self.file(bundle), self.file(token), self.installed.stream);
        Sidecar::with(&format!(
            "--operator https://{stream} --ca-file {} --token-file {}",
            ca.display(),
            token.display()
        ))
        .await
    }
}

async fn tenants_held(sidecar: &Sidecar) -> f64 {
    eventually("the sidecar has a tree", async || metric(sidecar.admin, "partywall_tree_tenants").await.is_some())
        .await;
    metric(sidecar.admin, "partywall_tree_tenants").await.unwrap()
}

#[tokio::test]
#[ignore = "needs Helm and a real API server: run tests/run"]
async fn only_a_selected_pod_with_a_token_for_our_audience_reads_policies() {
    let secured = Secured::start("").await;
    let bundle = secured.bundle().await;
    let selected = secured.token_of_new_pod("campus", "selected", "campus", "partywall.dev").await;
    assert_eq!(tenants_held(&secured.sidecar(&bundle, &selected).await).await, 5.0);
    // It asks for the campus service by name, as all of these do.
    let unselected = secured.token_of_new_pod("campus", "unselected", "other", "partywall.dev").await;
    assert_eq!(tenants_held(&secured.sidecar(&bundle, &unselected).await).await, 0.0);

    let gone = secured.token_of_new_pod("campus", "gone", "campus", "partywall.dev").await;
    secured.kubectl.run("delete pod gone -n campus").await;
    let stranger = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap().cert.pem();
    for (bundle, token, said) in [
        (&bundle, "nonsense".into(), "not valid for the audience"),
        (
            &bundle,
            secured.token_of_new_pod("campus", "other", "campus", "https://kubernetes.default.svc").await,
            "not valid for the audience",
        ),
        (
            &bundle,
            secured.kubectl.run("create token default -n campus --audience partywall.dev").await,
            "not bound to a pod",
        ),
        (
            &bundle,
            secured.token_of_new_pod("default", "outside", "campus", "partywall.dev").await,
            "not labelled for workloads",
        ),
        (&bundle, gone, "the token"),
        (&stranger, selected, "invalid peer certificate"),
    ] {
        let sidecar = secured.sidecar(bundle, &token).await;
        sidecar.process.said(said, 1).await;
        assert_eq!(ask(sidecar.admin, "GET /readyz", &[]).await.status, 503);
    }
    assert_eq!(secured.installed.notes("college-x").await, 503, "a follower without TLS gets nothing");
    secured.kubectl.enforce(&object("Tenant/with-a-status", "{}")).await;
}

#[tokio::test]
#[ignore = "needs Helm and a real API server: run tests/run"]
async fn a_renewed_certificate_is_used_with_no_restart() {
    let secured = Secured::start("--tls-lifetime 16s").await;
    let (first, token) =
        (secured.bundle().await, secured.token_of_new_pod("campus", "pod", "campus", "partywall.dev").await);
    let early = secured.sidecar(&first, &token).await;
    assert_eq!(tenants_held(&early).await, 5.0);
    eventually("the first authority has expired", async || {
        !secured.bundle().await.contains(first.lines().nth(1).unwrap())
    })
    .await;

    assert_eq!(tenants_held(&secured.sidecar(&secured.bundle().await, &token).await).await, 5.0);
    secured.sidecar(&first, &token).await.process.said("invalid peer certificate", 1).await;
    secured.kubectl.enforce(&object("Tenant/sixth", "{}")).await;
    assert_eq!(tenants_held(&early).await, 6.0);
}

#[tokio::test]
#[ignore = "needs Helm and a real API server: run tests/run"]
async fn a_certificate_that_someone_else_keeps_is_awaited_served_and_replaced() {
    let secured = Secured::start("--tls-external").await;
    let admin = secured.installed.operator().admin;
    eventually("only the certificate is lacking", async || {
        ask(admin, "GET /readyz", &[]).await.body == "not ready: there is no certificate yet\n"
    })
    .await;
    let token = secured.token_of_new_pod("campus", "pod", "campus", "partywall.dev").await;
    for _ in 0..2 {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        let [certificate, key] = [made.cert.pem(), made.signing_key.serialize_pem()]
            .map(|pem| base64::engine::general_purpose::STANDARD.encode(pem));
        let data = json!({"data": {"ca.crt": certificate, "tls.crt": certificate, "tls.key": key}});
        secured.kubectl.run(&format!("patch secret partywall-authorities -n partywall-system -p {data}")).await;
        eventually("its authority is published", async || secured.bundle().await == made.cert.pem()).await;
        assert_eq!(tenants_held(&secured.sidecar(&made.cert.pem(), &token).await).await, 5.0);
    }
}
