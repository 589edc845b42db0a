//! The one cluster that these tests share and take turns on, with Partywall and the campus example installed.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};

use partywall_tests::api_server::{Kubectl, run};
use partywall_tests::http::bearer;
use partywall_tests::issuer::Key;
use partywall_tests::stack::identity_provider;
use partywall_tests::{eventually, merged};
use serde_json::{Value as Json, json};
use tokio::sync::{Mutex, MutexGuard};

pub const NOTES: &str = "GET /tenants/college-x/courses/algebra/materials/notes";

static KEY: LazyLock<Key> = LazyLock::new(|| Key::new("ES256", "k"));
static INSTALLED: AtomicBool = AtomicBool::new(false);

pub struct Cluster {
    pub kubectl: Kubectl,
    _turn: MutexGuard<'static, ()>,
}

pub fn teacher_of(tenant: &str) -> String {
    bearer(&KEY.token(json!({"tenant": tenant, "roles": ["teacher"]})))
}

/// A pod with one container that runs `workload` with these arguments.
pub fn pod(id: &str, arguments: &[&str], metadata: Json, container: Json) -> Json {
    let (namespace, name) = id.split_once('/').unwrap();
    let container = merged(json!({"name": "app", "image": "workload:0.1.0", "args": arguments}), container);
    let metadata = merged(json!({"name": name, "namespace": namespace}), metadata);
    json!({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": {"containers": [container]}})
}

/// For a node that has no storage class. Its folder is on a file system that ends with the node.
fn volume() -> Json {
    let path = std::path::Path::new(&std::env::var_os("NODE_DIR").unwrap()).join("state/store");
    std::fs::create_dir(&path).unwrap();
    std::fs::set_permissions(&path, std::os::unix::fs::PermissionsExt::from_mode(0o777)).unwrap();
    let spec = json!({"capacity": {"storage": "1Gi"}, "accessModes": ["ReadWriteOnce"], "hostPath": {"path": path}});
    json!({"apiVersion": "v1", "kind": "PersistentVolume", "metadata": {"name": "store"}, "spec": spec})
}

impl Cluster {
    pub async fn take() -> Self {
        static TURN: Mutex<()> = Mutex::const_new(());
        let kubeconfig =
            std::env::var_os("PARTYWALL_KUBECONFIG").expect("PARTYWALL_KUBECONFIG names no cluster: run tests/run");
        let cluster = Self { kubectl: Kubectl { kubeconfig: kubeconfig.into() }, _turn: TURN.lock().await };
        if !INSTALLED.load(Ordering::SeqCst) {
            cluster.install().await;
            INSTALLED.store(true, Ordering::SeqCst);
        }
        cluster
    }

    /// As docs/install.md has it, in a namespace that admits only restricted pods.
    async fn install(&self) {
        let labels = json!({"pod-security.kubernetes.io/enforce": "restricted"});
        self.kubectl.apply(&json!({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": "partywall-system", "labels": labels}}).to_string()).await;
        if self.kubectl.get("storageclasses").await["items"] == json!([]) {
            self.kubectl.apply(&volume().to_string()).await;
        }
        assert!(
            self.helm("install partywall charts/partywall --wait --timeout 90s")
                .await
                .contains("kubectl label namespace")
        );
        self.await_webhooks().await;
        self.kubectl.run("apply -f examples/campus/namespaces.yaml").await;
        self.kubectl.run("apply -f examples/campus/provider -f examples/campus/college-x -f examples/campus/college-y -f examples/campus/deploy").await;
        self.kubectl.enforce(&identity_provider("~/login", &KEY, json!({}))).await;
        self.start(&pod("default/client", &["idle"], json!({}), json!({}))).await;
        self.kubectl.run("rollout status deployment/campus -n campus --timeout 90s").await;
    }

    /// Ready pods take a moment to show in their Service.
    pub async fn await_webhooks(&self) {
        let tenant = partywall_tests::object("Tenant/dry-run", "{}");
        eventually("the webhooks answer", async || {
            self.kubectl.attempt("apply --dry-run=server -f -", &tenant).await.is_ok()
        })
        .await;
    }

    pub async fn helm(&self, arguments: &str) -> String {
        run(self.kubectl.command("helm", &format!("{arguments} --namespace partywall-system")), "").await.unwrap().0
    }

    /// Creates a pod, waits until it is ready, and returns its addresses as they stand in a URL.
    pub async fn start(&self, pod: &Json) -> Vec<String> {
        let manifest = pod.to_string();
        // A new namespace's service account takes a moment.
        eventually("the pod is admitted", async || match self.kubectl.attempt("apply -f -", &manifest).await {
            Err(refusal) if refusal.contains("serviceaccount \"default\" not found") => false,
            outcome => outcome.map(|_| true).unwrap(),
        })
        .await;
        if let Err(cause) = self.kubectl.attempt("wait --for condition=Ready --timeout 60s -f -", &manifest).await {
            panic!("{cause}{}", self.kubectl.attempt("describe -f -", &manifest).await.unwrap().0);
        }
        let [name, namespace] = ["name", "namespace"].map(|field| pod["metadata"][field].as_str().unwrap());
        addresses(&self.kubectl.get(&format!("pod {name} -n {namespace}")).await)
    }

    /// Runs `workload` in the client's pod.
    pub async fn client(&self, arguments: &[&str]) -> String {
        let mut command = self.kubectl.command("kubectl", "exec client -n default -- workload");
        command.args(arguments);
        run(command, "").await.unwrap().0.trim().to_owned()
    }

    /// The status of a request by a teacher of `tenant` for college-x's notes, or `closed`.
    pub async fn notes(&self, address: &str, tenant: Option<&str>) -> String {
        self.client(&["ask", address, NOTES, &tenant.map_or("X-Token: none".into(), teacher_of)]).await
    }
}

pub fn addresses(pod: &Json) -> Vec<String> {
    let bracketed = |ip: &str| if ip.contains(':') { format!("[{ip}]") } else { ip.to_owned() };
    pod["status"]["podIPs"]
        .as_array()
        .unwrap()
        .iter()
        .map(|address| bracketed(address["ip"].as_str().unwrap()))
        .collect()
}
