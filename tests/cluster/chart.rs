//! What the chart renders, and what its roles allow.

use partywall_tests::api_server::{ApiServer, Kubectl, run, tool};
use partywall_tests::{checkout, object};

use crate::installation::Installation;

pub async fn render(arguments: &str) -> Result<String, String> {
    let mut helm = tool("helm");
    helm.current_dir(checkout("")).args(
        format!("template partywall charts/partywall --namespace partywall-system {arguments}").split_whitespace(),
    );
    run(helm, "").await.map(|(rendered, _)| rendered)
}

/// Applies some of the chart's templates, each named without its folder and ending.
pub async fn apply_templates(kubectl: &Kubectl, names: &[&str]) {
    let only: String = names.iter().map(|name| format!(" --show-only templates/{name}.yaml")).collect();
    kubectl
        .apply(
            &render(&format!(
                "{only} --set console.enabled=true,console.url=u,console.oidc.issuer=i,console.oidc.clientId=c"
            ))
            .await
            .unwrap(),
        )
        .await;
}

const EVERYTHING: &str = "--set monitoring.serviceMonitor=true,monitoring.alerts=true,monitoring.dashboard=true,monitoring.labels.team=a \
    --set networkPolicy.enabled=true,networkPolicy.apiServerNetworks={192.0.2.0/24},sidecar.maxPolicyAge=10m,image.pullSecrets={pull} \
    --set operator.nodeSelector.pool=a,operator.clusterNetworks={192.0.2.0/24},operator.podAnnotations.a=b \
    --set pdp.scaling.mode=HorizontalPodAutoscaler,pip.postgresql.secretName=db,pip.extraArgs={--threads=2},sidecar.decisions=remote \
    --set console.enabled=true,console.url=https://console.example,console.oidc.issuer=https://login.example,console.oidc.clientId=c,console.oidc.clientSecretName=s,console.oidc.caConfigMap=ca";

#[tokio::test]
#[ignore = "needs Helm and a real API server: run tests/run"]
async fn it_renders_the_same_bytes_twice_with_no_key_material_and_every_option_is_accepted() {
    let rendered = render(EVERYTHING).await.unwrap();
    assert_eq!(rendered, render(EVERYTHING).await.unwrap());
    assert!(!rendered.contains("-----BEGIN") && !rendered.contains("LS0tLS1CRUdJTi"));
    assert!(!render("--show-only templates/webhooks.yaml").await.unwrap().contains("caBundle:"));
    for template in checkout("charts/partywall/templates").read_dir().unwrap() {
        let text = std::fs::read_to_string(template.unwrap().path()).unwrap();
        assert!(["lookup", "randAlpha", "genCA", "uuidv4"].iter().all(|function| !text.contains(function)));
    }

    let server = ApiServer::bare().await;
    server.kubectl.run("create namespace partywall-system").await;
    let (monitoring, built_in): (Vec<_>, Vec<_>) =
        rendered.split("\n---\n").partition(|document| document.contains("apiVersion: monitoring.coreos.com"));
    assert_eq!(monitoring.len(), 3);
    server
        .kubectl
        .attempt("apply --server-side --dry-run=server --validate=strict -f -", &built_in.join("\n---\n"))
        .await
        .unwrap();

    let managed = render("--set tls.certManager.enabled=true,tls.certManager.issuerRef.name=ca").await.unwrap();
    assert!(
        managed.contains("kind: Certificate\n")
            && managed.contains("--tls-external")
            && !managed.contains("kind: Secret\n")
    );
    for (wrong, said) in [
        ("operator.replica=3", "replica"),
        ("sidecar.interception=none", "loopback"),
        ("pdp.scaling.min=11", "above its max"),
        ("pdp.enabled=false,sidecar.decisions=remote", "needs pdp.enabled"),
        ("tls.certManager.enabled=true", "issuerRef.name is required"),
    ] {
        assert!(render(&format!("--set {wrong}")).await.unwrap_err().contains(said), "{wrong}");
    }
}

#[tokio::test]
#[ignore = "needs a real API server: run tests/run"]
async fn its_alerts_and_dashboard_use_only_series_that_exist() {
    let installed = Installation::start().await;
    let (mut served, store) = (String::new(), tempfile::tempdir().unwrap());
    let services = ["pdp".into(), format!("pip --data-dir {}", store.path().display())].map(|part: String| {
        let command =
            format!("{part} --operator http://{} --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0", installed.stream);
        partywall_tests::process::Process::start(&mut crate::installation::partywall(&command))
    });
    for admin in [
        installed.operator().admin,
        installed.sidecar.admin,
        services[0].address("admin=").await,
        services[1].address("admin=").await,
    ] {
        served += &partywall_tests::http::ask(admin, "GET /metrics", &[]).await.body;
    }
    for file in ["alerts.yaml", "dashboard.json"] {
        let text = std::fs::read_to_string(checkout("charts/partywall/files").join(file)).unwrap();
        let series: Vec<_> = text
            .split(|c: char| !c.is_ascii_lowercase() && c != '_')
            .filter(|word| word.starts_with("partywall_"))
            .collect();
        assert!(series.len() > 5);
        for name in series {
            assert!(served.lines().any(|line| line.split([' ', '{']).next() == Some(name)), "{file} uses {name}");
        }
    }
}

#[tokio::test]
#[ignore = "needs Helm and a real API server: run tests/run"]
async fn a_tenant_admin_reaches_its_own_objects_alone_and_an_auditor_writes_nothing() {
    let installed = Installation::applied().await;
    let kubectl = &installed.kubectl;
    apply_templates(kubectl, &["roles", "operator-rbac"]).await;
    kubectl.run("create rolebinding x -n college-x --clusterrole partywall-tenant-admin --user x-admin").await;
    for role in ["auditor", "provider-admin"] {
        kubectl.run(&format!("create clusterrolebinding {role} --clusterrole partywall-{role} --user {role}")).await;
    }
    let may = async |user: &str, arguments: &str, input: &str| match kubectl
        .attempt(&format!("{arguments} --as {user}"), input)
        .await
    {
        Ok(_) => true,
        Err(refusal) if refusal.contains("orbidden") => false,
        Err(other) => panic!("{other}"),
    };

    let (rules, issuer) = ("{rules: [{name: r, effect: Permit}]}", "{issuer: 'https://i.test', audiences: [a]}");
    let service = "{selector: {}, ports: [80], routes: [{path: /, public: true}]}";
    let client = "{serviceAccount: {namespace: college-x, name: default}, tenants: ['*'], allow: [Purge]}";
    let mut objects = vec![
        ("Tenant".to_owned(), "{}", false),
        ("ProviderPolicy".into(), rules, false),
        ("ApiClient".into(), client, false),
    ];
    for namespace in ["college-x", "college-y", "partywall-system"] {
        let kinds = [
            ("TenantPolicy", rules),
            ("IsolationException", "{grantees: ['*']}"),
            ("AttributeSchema", "{}"),
            ("IdentityProvider", issuer),
            ("AttributeSource", "{url: 'https://s.test', methods: [{path: /, provides: {}}]}"),
        ];
        objects.extend(kinds.map(|(kind, spec)| (format!("{kind}/{namespace}"), spec, namespace == "college-x")));
    }
    objects.extend(["college-x", "campus"].map(|namespace| (format!("ProtectedService/{namespace}"), service, false)));
    for (place, spec, own) in &objects {
        let (list, manifest) = (format!("get {}", place.replace('/', " -n ")), object(&format!("{place}/new"), spec));
        assert_eq!(
            (may("x-admin", &list, "").await, may("x-admin", "create -f -", &manifest).await),
            (*own, *own),
            "{place}"
        );
    }
    for forbidden in [
        "get tpol --all-namespaces",
        "delete tpol grading -n college-y",
        r#"patch tenant college-x --type merge -p {"spec":{"plan":"internal"}}"#,
        r#"patch tpol grading -n college-x --subresource status --type merge -p {"status":{}}"#,
        "label namespace college-x partywall.dev/protect=enabled",
    ] {
        assert!(!may("x-admin", forbidden, "").await, "{forbidden}");
    }
    assert!(
        may("auditor", "get partywall --all-namespaces", "").await
            && !may("auditor", "delete tenant college-w", "").await
    );
    assert!(
        may("provider-admin", "delete tenant college-w", "").await
            && !may("provider-admin", "get secrets -n partywall-system", "").await
    );

    let operator = "system:serviceaccount:partywall-system:partywall-operator";
    for forbidden in [
        "get secrets -n partywall-system",
        "create configmap other -n campus",
        "delete tenant college-x",
        "get configmaps -n campus",
    ] {
        assert!(!may(operator, forbidden, "").await, "{forbidden}");
    }
}

#[tokio::test]
#[ignore = "needs Helm: run tests/run"]
async fn the_count_of_replicas_has_one_owner_and_sqlite_has_one_replica() {
    let owners = async |values: &str, part: &str| {
        let rendered = render(&format!("--set pip.postgresql.secretName=db,{values}")).await.unwrap();
        let name = format!("\n  name: partywall-{part}\n");
        let object = |kind: &str| {
            rendered
                .split("\n---\n")
                .find(|object| object.contains(&format!("\nkind: {kind}\n")) && object.contains(&name))
        };
        let fixed = object("Deployment")
            .unwrap()
            .split_once("\n  replicas: ")
            .map(|(_, rest)| rest.lines().next().unwrap().to_owned());
        (
            fixed,
            rendered.contains(&format!(r#"\"deployment\":\"partywall-{part}\""#)),
            object("HorizontalPodAutoscaler").is_some(),
        )
    };
    for part in ["pdp", "pip"] {
        assert_eq!(owners(&format!("{part}.scaling.mode=Operator"), part).await, (None, true, false));
        assert_eq!(owners(&format!("{part}.scaling.mode=HorizontalPodAutoscaler"), part).await, (None, false, true));
        assert_eq!(
            owners(&format!("{part}.scaling.mode=Fixed,{part}.scaling.min=3"), part).await,
            (Some("3".into()), false, false)
        );
    }
    assert_eq!(owners("pip.postgresql.secretName=", "pip").await, (Some("1".into()), false, false));
}
