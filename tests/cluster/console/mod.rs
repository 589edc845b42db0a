//! The console under the chart's own RBAC, with a real API server and a PIP that asks who calls.

mod guards;
mod tasks;

use partywall_tests::login::Login;
use partywall_tests::process::Process;

use crate::chart::apply_templates;
use crate::installation::{free_address, partywall};
use crate::services::Services;

struct Console {
    url: String,
    services: Services,
    login: Login,
    _process: Process,
}

impl Console {
    /// The group `x-admins` administers college-x, `operations` is the provider, and `auditors` read everything.
    async fn start() -> Self {
        let (services, login, address) = (Services::start().await, Login::start().await, free_address());
        let kubectl = services.secured.kubectl.clone();
        apply_templates(&kubectl, &["roles", "console-rbac"]).await;
        kubectl
            .run("create rolebinding admins -n college-x --clusterrole partywall-tenant-admin --group oidc:x-admins")
            .await;
        kubectl
            .run("create clusterrolebinding operations --clusterrole partywall-provider-admin --group oidc:operations")
            .await;
        kubectl.run("create clusterrolebinding auditors --clusterrole partywall-auditor --group oidc:auditors").await;
        let token = async |flags: &str| {
            kubectl.run(&format!("create token partywall-console -n partywall-system {flags}")).await
        };
        let [ca, for_the_pip] = [services.bundle.clone(), token("--audience partywall.dev").await]
            .map(|text| services.secured.file(&text).display().to_string());
        let command = format!(
            "console --listen {address} --public-url http://{address} --issuer {} --client-id console --client-secret secret \
             --pip https://{} --ca-file {ca} --token-file {for_the_pip} --load pip={} --load pdp={}",
            login.url, services.pip, services.admins[0], services.admins[1]
        );
        let server = &services.secured.installed.server;
        let process = Process::start(
            partywall(&command).env("KUBECONFIG", server.kubeconfig(server.address, token("").await.trim())),
        );
        process.said("listening", 1).await;
        Self { url: format!("http://{address}"), services, login, _process: process }
    }
}
