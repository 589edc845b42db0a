//! The webhooks, as the API server calls them.

use partywall_tests::{eventually, object};
use serde_json::{Value as Json, json};

use crate::cluster::{Cluster, pod};

#[tokio::test]
#[ignore = "needs a real kubelet: run tests/run"]
async fn pod_webhook_refuses_what_can_never_be_right_and_warns_of_what_is_missing() {
    let cluster = Cluster::take().await;
    let kubectl = &cluster.kubectl;
    kubectl.run("create namespace early").await;
    let policy = |namespace, more| {
        object(&format!("TenantPolicy/{namespace}/p"), format!("{{rules: [{{name: r, effect: Permit, {more}}}]}}"))
    };
    for (manifest, said) in [
        (policy("college-x", "wehn: 'false'"), "spec.rules[0].wehn: unknown field `wehn`; did you mean `when`?"),
        (policy("college-x", "when: null"), "spec.rules[0].when: there is no value here"),
        (
            policy("college-x", "when: subject.assurance == 'high'"),
            "spec.rules[0].when:1:19: `==` cannot take Int and String",
        ),
        (policy("early", "when: 1 +"), "spec.rules[0].when:1:4: the condition ends too early"),
        (
            object("ProtectedService/early/s", "{selector: {}, ports: [80], routes: [{path: '/a/*b', public: true}]}"),
            "`*b` is not supported",
        ),
    ] {
        let refusal = kubectl.attempt("apply -f -", &manifest).await.unwrap_err();
        assert!(refusal.contains("validate.partywall.dev") && refusal.contains(said), "{refusal}");
    }

    let early = policy("early", "when: subject.custom.badge");
    for (how, before, warning) in [
        ("--dry-run=server", None, "belongs to no Tenant"),
        ("", None, "belongs to no Tenant"),
        ("--dry-run=server --server-side", Some("Tenant/early"), "is not declared"),
    ] {
        if let Some(tenant) = before {
            kubectl.enforce(&object(tenant, "{}")).await;
        }
        let (_, warnings) = kubectl.attempt(&format!("apply {how} -f -"), &early).await.unwrap();
        assert!(warnings.contains(warning), "{warnings}");
    }
    kubectl.apply(&object("AttributeSchema/early/s", "{attributes: [{of: subject, name: badge, type: Bool}]}")).await;
    kubectl.reason("tpol p -n early", "InForce").await;
}

#[tokio::test]
#[ignore = "needs a real kubelet: run tests/run"]
async fn pod_injection_is_the_same_twice_and_refuses_the_host_network() {
    let cluster = Cluster::take().await;
    let admit =
        async |pod: &Json| cluster.kubectl.attempt("create --dry-run=server -o json -f -", &pod.to_string()).await;
    let mut plain = pod("campus/twice", &["idle"], json!({}), json!({"readinessProbe": {"tcpSocket": {"port": 80}}}));
    let once: Json = serde_json::from_str(&admit(&plain).await.unwrap().0).unwrap();
    assert_eq!(once["spec"]["initContainers"][1]["restartPolicy"], "Always");
    let twice: Json = serde_json::from_str(
        &admit(&partywall_tests::merged(plain.clone(), json!({"spec": once["spec"]}))).await.unwrap().0,
    )
    .unwrap();
    assert_eq!(twice["spec"], once["spec"]);

    plain["spec"]["hostNetwork"] = true.into();
    assert!(admit(&plain).await.unwrap_err().contains("hostNetwork cannot be protected"));
}

#[tokio::test]
#[ignore = "needs a real kubelet: run tests/run"]
async fn pod_without_a_sidecar_is_named_in_its_services_status() {
    let cluster = Cluster::take().await;
    let unprotected = async || cluster.kubectl.get("psvc campus -n campus").await["status"]["unprotectedPods"].take();
    let mut bare = pod(
        "campus/bare",
        &["idle"],
        json!({"labels": {"app": "campus", "partywall.dev/inject": "disabled"}}),
        json!({}),
    );
    // Never ready, so that the Service sends it nothing.
    bare["spec"]["readinessGates"] = json!([{"conditionType": "example.com/never"}]);
    cluster.kubectl.apply(&bare.to_string()).await;
    eventually("the pod is named", async || unprotected().await == json!({"count": 1, "names": ["bare"]})).await;
    cluster.kubectl.run("delete pod bare -n campus").await;
    eventually("the pod is no longer named", async || unprotected().await.is_null()).await;
}

#[tokio::test]
#[ignore = "needs a real kubelet: run tests/run"]
async fn pod_webhook_warns_a_new_tenant_of_the_grants_that_name_it() {
    let cluster = Cluster::take().await;
    let grant = object("IsolationException/college-y/earlier", "{grantees: [newcomer], actions: [none]}");
    cluster.kubectl.enforce(&grant).await;
    let (_, warned) =
        cluster.kubectl.attempt("apply --dry-run=server -f -", &object("Tenant/newcomer", "{}")).await.unwrap();
    assert!(warned.contains("IsolationException/college-y/earlier named this Tenant before it existed"), "{warned}");
    cluster.kubectl.attempt("delete -f -", &grant).await.unwrap();
}
