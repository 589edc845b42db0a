//! A real `etcd` and `kube-apiserver` on loopback, and `kubectl`.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::{Value as Json, json};
use tempfile::TempDir;
use tokio::io::AsyncWriteExt;

use crate::http::Api;
use crate::process::{Process, free_port};
use crate::{checkout, eventually};

/// One of the programs that `tests/tools/build` builds.
pub fn tool(name: &str) -> Command {
    let folder =
        std::env::var_os("PARTYWALL_TOOLS").unwrap_or_else(|| panic!("PARTYWALL_TOOLS is not set: run tests/run"));
    Command::new(Path::new(&folder).join(name))
}

/// Runs a command to its end. The error holds all that it printed.
pub async fn run(command: Command, input: &str) -> Result<(String, String), String> {
    let mut command = tokio::process::Command::from(command);
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let (_, output) = tokio::join!(async move { stdin.write_all(input.as_bytes()).await }, child.wait_with_output());
    let output = output.unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    if output.status.success() { Ok((stdout, stderr)) } else { Err(stdout + &stderr) }
}

/// `kubectl` for one cluster. Arguments are split at spaces.
#[derive(Clone)]
pub struct Kubectl {
    pub kubeconfig: PathBuf,
}

impl Kubectl {
    pub fn command(&self, program: &str, arguments: &str) -> Command {
        let mut command = tool(program);
        command.env("KUBECONFIG", &self.kubeconfig).env("KUBECACHEDIR", self.kubeconfig.with_extension("cache"));
        command.current_dir(checkout("")).args(arguments.split_whitespace());
        command
    }

    /// Its standard output and error.
    pub async fn attempt(&self, arguments: &str, input: &str) -> Result<(String, String), String> {
        run(self.command("kubectl", arguments), input).await
    }

    pub async fn run(&self, arguments: &str) -> String {
        self.attempt(arguments, "").await.unwrap_or_else(|output| panic!("kubectl {arguments}: {output}")).0
    }

    pub async fn apply(&self, manifests: &str) {
        self.attempt("apply -f -", manifests).await.unwrap_or_else(|output| panic!("kubectl apply: {output}"));
    }

    /// Applies, and waits until the objects are `Ready`.
    pub async fn enforce(&self, manifests: &str) {
        self.apply(manifests).await;
        self.attempt("wait --for condition=Ready --timeout 90s -f -", manifests).await.unwrap();
    }

    pub async fn get(&self, what: &str) -> Json {
        serde_json::from_str(&self.run(&format!("get {what} -o json")).await).unwrap()
    }

    /// Waits until the object's present generation is enforced and its `Ready` has this reason. Returns the message.
    pub async fn reason(&self, what: &str, reason: &str) -> String {
        // Not as JSON, since an object may be nested too deep to parse.
        let fields = [
            "metadata.generation",
            "status.observedGeneration",
            "status.conditions[1].status",
            "status.conditions[0].reason",
            "status.conditions[0].message",
        ];
        let query = format!("get {what} -o jsonpath={}", fields.map(|field| format!("{{.{field}}}")).join("|"));
        let mut message = String::new();
        eventually(&format!("{what} is {reason}"), async || {
            let printed = self.run(&query).await;
            let found: Vec<_> = printed.splitn(5, '|').collect();
            message = found[4].to_owned();
            found[1..4] == [found[0], "True", reason]
        })
        .await;
        message
    }
}

pub struct ApiServer {
    pub kubectl: Kubectl,
    pub address: SocketAddr,
    server: Option<Process>,
    _etcd: Process,
    etcd_url: String,
    folder: TempDir,
}

impl ApiServer {
    /// With Partywall's CRDs and the provider's namespace.
    pub async fn start() -> Self {
        let server = Self::bare().await;
        server.kubectl.run("apply -f crds").await;
        server.kubectl.run("create namespace partywall-system").await;
        server.kubectl.run("wait --for condition=Established crd --all").await;
        server
    }

    pub async fn bare() -> Self {
        let folder = TempDir::new().unwrap();
        let [etcd_url, peer_url] = [(); 2].map(|()| format!("http://127.0.0.1:{}", free_port()));
        let flags = format!(
            "--data-dir etcd --unsafe-no-fsync --listen-client-urls {etcd_url} --advertise-client-urls {etcd_url} --listen-peer-urls {peer_url}"
        );
        let etcd = Process::start(tool("etcd").current_dir(&folder).args(flags.split(' ')));
        std::fs::write(folder.path().join("tokens"), "admin-token,admin,admin,system:masters\n").unwrap();
        let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
        let kubectl = Kubectl { kubeconfig: kubeconfig(folder.path(), address, "admin-token") };
        let mut server = Self { kubectl, address, server: None, _etcd: etcd, etcd_url, folder };
        server.resume().await;
        server
    }

    /// A kubeconfig that reaches this server by way of `address`.
    pub fn kubeconfig(&self, address: SocketAddr, token: &str) -> PathBuf {
        kubeconfig(self.folder.path(), address, token)
    }

    /// A client with every right, for more objects than `kubectl` is quick with.
    pub fn api(&self) -> Api {
        Api::secured(self.address, &std::fs::read_to_string(self.folder.path().join("apiserver.crt")).unwrap(), None)
            .with_token("admin-token")
    }

    pub fn kill(&mut self) {
        self.server = None;
    }

    /// The key that it makes for its own certificate signs service account tokens too.
    pub async fn resume(&mut self) {
        let flags = format!(
            "--etcd-servers {} --secure-port {} --bind-address 127.0.0.1 --advertise-address 127.0.0.1 --endpoint-reconciler-type none \
             --cert-dir . --token-auth-file tokens --authorization-mode RBAC --service-cluster-ip-range 10.96.0.0/24 \
             --service-account-issuer https://kubernetes.default.svc --service-account-key-file apiserver.key \
             --service-account-signing-key-file apiserver.key",
            self.etcd_url,
            self.address.port()
        );
        let server = self
            .server
            .insert(Process::start(tool("kube-apiserver").current_dir(&self.folder).args(flags.split_whitespace())));
        eventually("the API server is ready", async || {
            assert!(!server.has_ended(), "the API server has ended");
            self.kubectl.attempt("get --raw /readyz", "").await.is_ok()
        })
        .await;
    }
}

fn kubeconfig(folder: &Path, address: SocketAddr, token: &str) -> PathBuf {
    let config = json!({
        "apiVersion": "v1",
        "kind": "Config",
        "current-context": "test",
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "clusters": [{"name": "test", "cluster": {"server": format!("https://{address}"), "certificate-authority": folder.join("apiserver.crt")}}],
        "users": [{"name": "test", "user": {"token": token}}],
    });
    let path = folder.join(format!("kubeconfig-{}", fastrand::u32(..)));
    std::fs::write(&path, config.to_string()).unwrap();
    path
}
