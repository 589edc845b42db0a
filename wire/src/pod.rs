//! What the injector and the sidecar that it injects agree on.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Where the firewall sends a pod's inbound TCP.
pub const REDIRECT_PORT: u16 = 15006;
/// The sidecar's health, metrics and probes.
pub const ADMIN_PORT: u16 = 15021;
/// The audience of the token with which a sidecar proves who it is.
pub const AUDIENCE: &str = "partywall.dev";

/// The service accounts of Partywall's own parts, in the provider's namespace.
pub const OPERATOR_ACCOUNT: &str = "partywall-operator";
pub const PDP_ACCOUNT: &str = "partywall-pdp";
pub const PIP_ACCOUNT: &str = "partywall-pip";
pub const CONSOLE_ACCOUNT: &str = "partywall-console";
/// The headers in which the console tells the PIP who is at work, percent-encoded, and for which tenant if not for the
/// provider.
pub const ACTOR_HEADER: &str = "partywall-actor";
pub const ACTING_FOR_HEADER: &str = "partywall-acting-for";

/// What an injected sidecar is told of its pod.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct PodPlan {
    /// The ports to hold on the pod's addresses, for an application on loopback. `None`: the firewall redirects.
    pub loopback_ports: Option<Vec<u16>>,
    /// Part of the paths below, so that only those who can read the pod can use them.
    pub key: String,
    /// The application's probes and hooks, by the last segment of their paths.
    pub probes: BTreeMap<String, Probe>,
}

impl PodPlan {
    /// Where the sidecar makes one of the application's probes for the kubelet.
    pub fn probe_path(&self, name: &str) -> String {
        format!("/{}/probes/{name}", self.key)
    }

    /// Where the kubelet tells the sidecar that the pod is going.
    pub fn leaving_path(&self) -> String {
        format!("/{}/leaving", self.key)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Probe {
    pub port: u16,
    pub timeout_seconds: u32,
    pub check: Check,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Check {
    Http { tls: bool, path: String, headers: Vec<(String, String)> },
    Tcp,
    Grpc { service: String },
}
