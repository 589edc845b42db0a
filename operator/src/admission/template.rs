//! The containers and the volume that are added to a pod.

use partywall_wire::pod::{ADMIN_PORT, AUDIENCE, PodPlan};
use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::trust::{BUNDLE_CONFIG_MAP, BUNDLE_KEY};

pub(crate) const SIDECAR: &str = "partywall-sidecar";
pub(super) const FIREWALL: &str = "partywall-firewall";
pub(super) const VOLUME: &str = "partywall-identity";
const MOUNT: &str = "/var/run/secrets/partywall.dev";
const USER: u32 = 65532;

/// The installation's choices, as the chart passes them.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Template {
    pub image: String,
    pub image_pull_policy: String,
    /// The names of Secrets in the pod's own namespace.
    pub image_pull_secrets: Vec<String>,
    pub resources: Json,
    /// The URL of the operator's stream.
    pub operator: String,
    /// `redirect` or `loopback`, for pods that do not say.
    pub interception: String,
    /// The URLs of the PDP's and the PIP's replicas, if they are installed.
    pub pdp: Option<String>,
    pub pip: Option<String>,
    /// `local` or `remote`, for pods that do not say.
    pub decisions: String,
    /// Further options of `partywall sidecar`.
    pub args: Vec<String>,
}

impl Template {
    fn container(&self, name: &str, args: Vec<String>, security: Json) -> Json {
        let mut context = json!({
            "allowPrivilegeEscalation": false,
            "readOnlyRootFilesystem": true,
            "seccompProfile": {"type": "RuntimeDefault"},
        });
        json_patch::merge(&mut context, &security);
        json!({
            "name": name,
            "image": self.image,
            "imagePullPolicy": self.image_pull_policy,
            "args": args,
            "env": [{"name": "PARTYWALL_POD_IPS", "valueFrom": {"fieldRef": {"fieldPath": "status.podIPs"}}}],
            "resources": self.resources,
            "securityContext": context,
            "terminationMessagePolicy": "FallbackToLogsOnError",
        })
    }

    pub(super) fn firewall(&self, open_udp_ports: &[u16]) -> Json {
        let args =
            ["firewall".to_owned()].into_iter().chain(open_udp_ports.iter().map(|port| format!("--open-udp={port}")));
        // Kubernetes gives added capabilities to root alone.
        let security = json!({"runAsNonRoot": false, "runAsUser": 0, "runAsGroup": 0, "capabilities": {"drop": ["ALL"], "add": ["NET_ADMIN"]}});
        self.container(FIREWALL, args.collect(), security)
    }

    /// A native sidecar: the application starts once it is ready, and it outlives the application.
    pub(super) fn sidecar(&self, plan: &PodPlan, pdp: Option<&str>) -> Json {
        let args = [
            "sidecar".to_owned(),
            format!("--operator={}", self.operator),
            format!("--ca-file={MOUNT}/{BUNDLE_KEY}"),
            format!("--token-file={MOUNT}/token"),
            // The kubelet would expand `$(NAME)` in a probe's path or header.
            format!("--pod={}", json!(plan)).replace('$', "$$"),
        ];
        let security =
            json!({"runAsNonRoot": true, "runAsUser": USER, "runAsGroup": USER, "capabilities": {"drop": ["ALL"]}});
        let asks = pdp
            .map(|pdp| format!("--pdp={pdp}"))
            .into_iter()
            .chain(self.pip.as_ref().map(|pip| format!("--pip={pip}")));
        let mut container =
            self.container(SIDECAR, args.into_iter().chain(asks).chain(self.args.clone()).collect(), security);
        let ready = json!({"path": "/readyz", "port": ADMIN_PORT});
        let own = json!({
            "restartPolicy": "Always",
            "ports": [{"name": "partywall-admin", "containerPort": ADMIN_PORT}],
            "volumeMounts": [{"name": VOLUME, "mountPath": MOUNT, "readOnly": true}],
            "startupProbe": {"httpGet": ready, "periodSeconds": 1, "failureThreshold": 600},
            "readinessProbe": {"httpGet": ready, "periodSeconds": 5, "timeoutSeconds": 3},
            "lifecycle": {"preStop": {"httpGet": {"path": plan.leaving_path(), "port": ADMIN_PORT}}},
        });
        json_patch::merge(&mut container, &own);
        container
    }

    /// Only the sidecar mounts it.
    pub(super) fn volume() -> Json {
        let token = json!({"serviceAccountToken": {"audience": AUDIENCE, "expirationSeconds": 3600, "path": "token"}});
        json!({"name": VOLUME, "projected": {"sources": [token, {"configMap": {"name": BUNDLE_CONFIG_MAP}}]}})
    }
}
