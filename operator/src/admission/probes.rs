//! Turns a container's probes and HTTP hooks to the sidecar, which makes them in the kubelet's place.

use std::collections::BTreeMap;

use partywall_wire::pod::{ADMIN_PORT, Check, PodPlan, Probe};
use serde_json::{Value as Json, json};

use super::inject::{Refusal, items, text};

const HANDLERS: [&str; 5] =
    ["/startupProbe", "/livenessProbe", "/readinessProbe", "/lifecycle/postStart", "/lifecycle/preStop"];
/// The kubelet gives up on a hook itself, when the pod's grace period ends.
const HOOK_SECONDS: u32 = 3600;

/// Adds the container's probes to `plan`. One that an earlier injection has turned is taken from `earlier`.
pub(super) fn turn(container: &mut Json, plan: &mut PodPlan, earlier: &BTreeMap<String, Probe>) -> Result<(), Refusal> {
    let (owner, ports) = (text(container, "/name").to_owned(), items(container, "/ports").to_vec());
    for path in HANDLERS {
        let Some(handler) = container.pointer_mut(path) else { continue };
        let name = format!("{owner}.{}", path.rsplit('/').next().unwrap_or_default());
        let turned = json!({"path": plan.probe_path(&name), "port": ADMIN_PORT, "scheme": "HTTP"});
        let probe = match earlier.get(&name) {
            Some(probe) if handler.get("httpGet") == Some(&turned) => Some(probe.clone()),
            _ => read(handler, &ports, path.starts_with("/lifecycle"))
                .map_err(|port| Refusal::UnknownPort(name.clone(), port))?,
        };
        if let (Some(probe), Some(fields)) = (probe, handler.as_object_mut()) {
            fields.retain(|field, _| field != "tcpSocket" && field != "grpc");
            fields.insert("httpGet".into(), turned);
            plan.probes.insert(name, probe);
        }
    }
    Ok(())
}

/// `None` for one that runs a command, or asks another host. The error is a port that cannot be resolved.
fn read(handler: &Json, ports: &[Json], is_hook: bool) -> Result<Option<Probe>, String> {
    let (action, check) = match ["httpGet", "tcpSocket", "grpc"].map(|kind| handler.get(kind)) {
        [Some(get), ..] => {
            let headers = items(get, "/httpHeaders")
                .iter()
                .map(|header| (text(header, "/name").into(), text(header, "/value").into()));
            (
                get,
                Check::Http {
                    tls: text(get, "/scheme") == "HTTPS",
                    path: text(get, "/path").into(),
                    headers: headers.collect(),
                },
            )
        }
        [_, Some(connect), _] => (connect, Check::Tcp),
        [.., Some(call)] => (call, Check::Grpc { service: text(call, "/service").into() }),
        _ => return Ok(None),
    };
    if !text(action, "/host").is_empty() {
        return Ok(None);
    }
    let written = action.get("port").unwrap_or(&Json::Null);
    let named = ports.iter().find(|port| port.get("name") == Some(written)).and_then(|port| port.get("containerPort"));
    let port =
        named.unwrap_or(written).as_u64().and_then(|port| port.try_into().ok()).ok_or_else(|| written.to_string())?;
    let timeout = handler.get("timeoutSeconds").and_then(Json::as_u64).and_then(|seconds| seconds.try_into().ok());
    Ok(Some(Probe { port, timeout_seconds: if is_hook { HOOK_SECONDS } else { timeout.unwrap_or(1).max(1) }, check }))
}
