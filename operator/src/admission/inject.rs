//! From a pod to the same pod with a sidecar. It works on plain JSON, so that fields unknown to this release survive.
//!
//! Every pod of a labelled namespace gets one, whether or not a ProtectedService selects it yet. Otherwise a
//! Deployment that is applied a moment before its service would run unprotected.

use std::collections::{BTreeMap, BTreeSet};

use partywall_crds::translate::Workload;
use partywall_wire::pod::{ADMIN_PORT, PodPlan, REDIRECT_PORT};
use serde_json::{Value as Json, json};

use super::probes;
use super::template::{FIREWALL, SIDECAR, Template, VOLUME};

const INTERCEPTION: &str = "partywall.dev/interception";
const DECISIONS: &str = "partywall.dev/decisions";
const OPEN_UDP_PORTS: &str = "partywall.dev/exempt-udp-ports";

#[derive(Debug, PartialEq, thiserror::Error)]
pub(super) enum Refusal {
    #[error(
        "a pod with hostNetwork cannot be protected, as its ports are the node's; move it, or label it partywall.dev/inject=disabled"
    )]
    HostNetwork,
    #[error("port {0} is the sidecar's own; use another")]
    ReservedPort(u16),
    #[error("the annotation {0} must be {1}")]
    Annotation(&'static str, &'static str),
    #[error("{0} asks for the port {1}, which its container does not declare")]
    UnknownPort(String, String),
}

pub(super) fn text<'a>(json: &'a Json, pointer: &str) -> &'a str {
    json.pointer(pointer).and_then(Json::as_str).unwrap_or_default()
}

pub(super) fn items<'a>(json: &'a Json, pointer: &str) -> &'a [Json] {
    json.pointer(pointer).and_then(Json::as_array).map_or(&[], Vec::as_slice)
}

fn is_ours(item: &Json) -> bool {
    [FIREWALL, SIDECAR, VOLUME].contains(&text(item, "/name"))
}

/// `workloads` are those of the pod's namespace, and `key` is a fresh secret.
pub(super) fn inject(pod: &Json, template: &Template, workloads: &[&Workload], key: &str) -> Result<Json, Refusal> {
    if pod.pointer("/spec/hostNetwork") == Some(&Json::Bool(true)) {
        return Err(Refusal::HostNetwork);
    }
    let annotation = |name: &str| pod.pointer("/metadata/annotations")?.get(name)?.as_str();
    let redirect = match annotation(INTERCEPTION).unwrap_or(&template.interception) {
        "redirect" => true,
        "loopback" => false,
        _ => return Err(Refusal::Annotation(INTERCEPTION, "`redirect` or `loopback`")),
    };
    let pdp = match (annotation(DECISIONS).unwrap_or(&template.decisions), &template.pdp) {
        ("local", _) => None,
        ("remote", Some(pdp)) => Some(pdp.as_str()),
        ("remote", None) => return Err(Refusal::Annotation(DECISIONS, "`local`, since no PDP is installed")),
        _ => return Err(Refusal::Annotation(DECISIONS, "`local` or `remote`")),
    };
    let udp = annotation(OPEN_UDP_PORTS).into_iter().flat_map(|ports| ports.split(',')).map(|port| port.trim().parse());
    let udp: Vec<u16> = udp
        .collect::<Result<_, _>>()
        .map_err(|_| Refusal::Annotation(OPEN_UDP_PORTS, "port numbers, separated by commas"))?;

    let theirs = |list| items(pod, list).iter().filter(|item| !is_ours(item)).cloned().collect::<Vec<_>>();
    let (mut containers, mut init_containers) =
        (items(pod, "/spec/containers").to_vec(), theirs("/spec/initContainers"));
    let ports = ports(pod, containers.iter().chain(&init_containers), workloads)?;
    let earlier = earlier_plan(pod).unwrap_or_else(|| PodPlan { key: key.to_owned(), ..PodPlan::default() });
    let mut plan = PodPlan { loopback_ports: (!redirect).then_some(ports), key: earlier.key, probes: BTreeMap::new() };
    for container in containers.iter_mut().chain(&mut init_containers) {
        probes::turn(container, &mut plan, &earlier.probes)?;
    }

    // Ours come first, so that nothing listens before the firewall stands. One that is there already stays as it is
    // if it has all that it should, since the API server has added its defaults to it.
    let kept =
        |list, wanted: Json| items(pod, list).iter().find(|there| holds(there, &wanted)).cloned().unwrap_or(wanted);
    let ours = redirect.then(|| template.firewall(&udp)).into_iter().chain([template.sidecar(&plan, pdp)]);
    let init_containers: Vec<_> =
        ours.map(|container| kept("/spec/initContainers", container)).chain(init_containers).collect();
    let volumes: Vec<_> =
        [kept("/spec/volumes", Template::volume())].into_iter().chain(theirs("/spec/volumes")).collect();
    let mut secrets = items(pod, "/spec/imagePullSecrets").to_vec();
    secrets.extend(
        template
            .image_pull_secrets
            .iter()
            .map(|name| json!({"name": name}))
            .filter(|secret| !secrets.contains(secret))
            .collect::<Vec<_>>(),
    );

    let mut injected = pod.clone();
    let secrets = Some(secrets).filter(|secrets| !secrets.is_empty());
    let spec = json!({"containers": containers, "initContainers": init_containers, "volumes": volumes, "imagePullSecrets": secrets});
    json_patch::merge(&mut injected, &json!({"spec": spec}));
    Ok(injected)
}

/// The TCP ports that the pod declares, and those of the services that select it.
fn ports<'a>(
    pod: &Json,
    containers: impl Iterator<Item = &'a Json>,
    workloads: &[&Workload],
) -> Result<Vec<u16>, Refusal> {
    let labels = pod
        .pointer("/metadata/labels")
        .and_then(|labels| serde_json::from_value(labels.clone()).ok())
        .unwrap_or_default();
    let declared = containers
        .flat_map(|container| items(container, "/ports"))
        .filter(|port| ["", "TCP"].contains(&text(port, "/protocol")));
    let declared = declared.filter_map(|port| u16::try_from(port.get("containerPort")?.as_u64()?).ok());
    let listed = workloads
        .iter()
        .filter(|workload| workload.selector.selects(&labels))
        .flat_map(|workload| workload.ports.iter().copied());
    let ports: BTreeSet<_> = declared.chain(listed).collect();
    match [REDIRECT_PORT, ADMIN_PORT].into_iter().find(|port| ports.contains(port)) {
        Some(port) => Err(Refusal::ReservedPort(port)),
        None => Ok(ports.into_iter().collect()),
    }
}

/// The plan of a pod that was injected before: in this admission, or as the original of a copy.
fn earlier_plan(pod: &Json) -> Option<PodPlan> {
    let sidecar = items(pod, "/spec/initContainers").iter().find(|container| text(container, "/name") == SIDECAR)?;
    let plan = items(sidecar, "/args").iter().find_map(|argument| argument.as_str()?.strip_prefix("--pod="))?;
    serde_json::from_str(&plan.replace("$$", "$")).ok()
}

/// Whether `there` has all of `wanted`. A list of objects may have more items, but any other must be equal.
fn holds(there: &Json, wanted: &Json) -> bool {
    match (there, wanted) {
        (Json::Object(there), Json::Object(wanted)) => {
            !there.contains_key("command")
                && wanted.iter().all(|(name, wanted)| there.get(name).is_some_and(|there| holds(there, wanted)))
        }
        (Json::Array(there), Json::Array(wanted)) if wanted.iter().all(Json::is_object) => {
            wanted.iter().all(|wanted| there.iter().any(|there| holds(there, wanted)))
        }
        _ => there == wanted,
    }
}

#[cfg(test)]
mod tests {
    use partywall_wire::pod::Check;

    use super::*;

    fn template() -> Template {
        Template {
            image: "partywall:1".into(),
            interception: "redirect".into(),
            decisions: "local".into(),
            resources: json!({}),
            ..Template::default()
        }
    }

    fn pod() -> Json {
        json!({"metadata": {"labels": {"app": "a"}}, "spec": {
            "fromTheFuture": {"x": null},
            "initContainers": [{"name": "migrate"}],
            "containers": [{
                "name": "app",
                "alsoNew": [1],
                "ports": [{"name": "web", "containerPort": 8080}, {"containerPort": 53, "protocol": "UDP"}],
                "livenessProbe": {"httpGet": {"path": "health/$(X)", "port": "web", "httpHeaders": [{"name": "Host", "value": "h"}]}, "timeoutSeconds": 4},
                "readinessProbe": {"grpc": {"port": 9000}, "periodSeconds": 7},
                "startupProbe": {"exec": {"command": ["true"]}},
                "lifecycle": {"preStop": {"httpGet": {"host": "elsewhere", "port": 80}}},
            }],
        }})
    }

    fn names(pod: &Json) -> Vec<&str> {
        items(pod, "/spec/initContainers").iter().map(|container| text(container, "/name")).collect()
    }

    #[test]
    fn ours_come_first_probes_turn_to_the_sidecar_and_all_else_survives() {
        let injected = inject(&pod(), &template(), &[], "key").unwrap();
        assert_eq!(names(&injected), [FIREWALL, SIDECAR, "migrate"]);
        let (before, after) = (&pod()["spec"]["containers"][0], &injected["spec"]["containers"][0]);
        assert_eq!(injected["spec"]["fromTheFuture"], json!({"x": null}));
        assert!(["alsoNew", "ports", "startupProbe", "lifecycle"].iter().all(|field| before[field] == after[field]));
        let turned = json!({"path": "/key/probes/app.readinessProbe", "port": ADMIN_PORT, "scheme": "HTTP"});
        assert_eq!(after["readinessProbe"], json!({"httpGet": turned, "periodSeconds": 7}));
        let probe = &earlier_plan(&injected).unwrap().probes["app.livenessProbe"];
        let check = Check::Http { tls: false, path: "health/$(X)".into(), headers: vec![("Host".into(), "h".into())] };
        assert_eq!((probe.port, probe.timeout_seconds, &probe.check), (8080, 4, &check));
    }

    #[test]
    fn a_second_injection_changes_nothing_even_after_defaults_were_added() {
        let mut injected = inject(&pod(), &template(), &[], "first").unwrap();
        let sidecar = &mut injected["spec"]["initContainers"][1];
        sidecar["startupProbe"]["httpGet"]["scheme"] = "HTTP".into();
        sidecar["volumeMounts"].as_array_mut().unwrap().push(json!({"name": "kube-api-access"}));
        assert_eq!(json_patch::diff(&injected, &inject(&injected, &template(), &[], "second").unwrap()).0, []);
    }

    #[test]
    fn a_container_that_only_has_our_name_is_replaced() {
        let mut posing = pod();
        posing["spec"]["initContainers"] =
            json!([{"name": SIDECAR, "image": "other"}, {"name": FIREWALL, "image": "other"}]);
        let injected = inject(&posing, &template(), &[], "key").unwrap();
        assert_eq!(names(&injected), [FIREWALL, SIDECAR]);
        assert!(items(&injected, "/spec/initContainers").iter().all(|container| container["image"] == "partywall:1"));
    }

    #[test]
    fn on_loopback_there_is_no_firewall_and_the_sidecar_holds_every_known_port() {
        let mut pod = pod();
        pod["metadata"]["annotations"] = json!({INTERCEPTION: "loopback"});
        let injected =
            inject(&pod, &template(), &[&Workload { ports: vec![9000], ..Workload::default() }], "key").unwrap();
        assert_eq!(names(&injected), [SIDECAR, "migrate"]);
        assert_eq!(earlier_plan(&injected).unwrap().loopback_ports, Some(vec![8080, 9000]));
    }

    #[test]
    fn what_cannot_be_protected_is_refused_with_a_reason() {
        let refusal = |change: Json| {
            let mut pod = pod();
            json_patch::merge(&mut pod, &change);
            inject(&pod, &template(), &[], "key").unwrap_err()
        };
        assert_eq!(refusal(json!({"spec": {"hostNetwork": true}})), Refusal::HostNetwork);
        assert_eq!(
            refusal(json!({"spec": {"containers": [{"ports": [{"containerPort": 15021}]}]}})),
            Refusal::ReservedPort(15021)
        );
        assert!(matches!(
            refusal(json!({"metadata": {"annotations": {INTERCEPTION: "none"}}})),
            Refusal::Annotation(INTERCEPTION, _)
        ));
        assert!(matches!(
            refusal(json!({"spec": {"containers": [{"livenessProbe": {"tcpSocket": {"port": "x"}}}]}})),
            Refusal::UnknownPort(..)
        ));
    }
}
