//! nginx, Envoy, OPA and Cerbos, each with the workload's rules in its own terms.

use std::net::SocketAddr;

use partywall_tests::api_server::tool;
use partywall_tests::issuer::Key;
use partywall_tests::process::Process;
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use crate::cluster::{CORES, Server, address, pinned, until};
use crate::workload::{Rule, rules};

const TYPES: &str = "type.googleapis.com/envoy.extensions";

/// Where their settings are written.
pub struct Peers(TempDir);

impl Peers {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn write(&self, name: &str, text: impl ToString) {
        let path = self.0.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text.to_string()).unwrap();
    }

    async fn start(&self, cores: &str, program: &std::ffi::OsStr, arguments: &str, address: SocketAddr) -> Server {
        let mut process = Process::start(pinned(cores, program, arguments).current_dir(&self.0).env("GOMAXPROCS", "1"));
        until(async || {
            assert!(!process.has_ended(), "{}", process.stdout());
            tokio::net::TcpStream::connect(address).await.is_ok()
        })
        .await;
        Server { address, process }
    }

    /// A bare proxy with no log; or, with no upstream, the application.
    pub async fn nginx(&self, upstream: Option<SocketAddr>) -> Server {
        let (listen, pool) = (
            address(),
            upstream.map(|upstream| {
                format!("upstream app {{ server {upstream}; keepalive 64; keepalive_requests 100000000; }}")
            }),
        );
        let action = if upstream.is_some() {
            "proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection '';"
        } else {
            "return 200 ok;"
        };
        let folders =
            ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|name| format!("{name}_temp_path .;")).concat();
        let http = format!(
            "access_log off; keepalive_requests 100000000; {folders} {} server {{ listen {listen}; location / {{ {action} }} }}",
            pool.unwrap_or_default()
        );
        self.write("nginx.conf", format!("daemon off; master_process off; pid nginx.pid; error_log stderr; events {{ worker_connections 1024; }} http {{ {http} }}"));
        self.start(
            CORES[usize::from(upstream.is_none())],
            "/usr/sbin/nginx".as_ref(),
            "-e stderr -p . -c nginx.conf",
            listen,
        )
        .await
    }

    /// With its token cache and an access log. It asks `opa`, or else holds the rules of `t0` alone.
    pub async fn envoy(&self, key: &Key, upstream: SocketAddr, opa: Option<SocketAddr>) -> Server {
        let socket =
            |address: SocketAddr| json!({"socket_address": {"address": address.ip(), "port_value": address.port()}});
        let cluster = |(name, address): (&str, SocketAddr)| json!({"name": name, "load_assignment": {"cluster_name": name, "endpoints": [{"lb_endpoints": [{"endpoint": {"address": socket(address)}}]}]}});
        let filter = |name: &str, kind: &str, settings: Json| json!({"name": format!("envoy.filters.http.{name}"), "typed_config": partywall_tests::merged(json!({"@type": format!("{TYPES}.filters.http.{name}.v3.{kind}")}), settings)});
        let provider = json!({"issuer": "https://login.test", "audiences": ["app"], "local_jwks": {"inline_string": key.inline()["inline"]}, "forward": true, "payload_in_metadata": "claims", "jwt_cache_config": {"jwt_cache_size": 10_000}});
        let filters = [
            filter(
                "jwt_authn",
                "JwtAuthentication",
                json!({"providers": {"login": provider}, "rules": [{"match": {"prefix": "/"}, "requires": {"provider_name": "login"}}]}),
            ),
            match opa {
                Some(_) => filter("lua", "Lua", json!({"default_source_code": {"inline_string": ASK_OPA}})),
                None => filter(
                    "rbac",
                    "RBAC",
                    json!({"rules": {"action": "ALLOW", "policies": rules(0).map(|rule| (rule.department.clone(), for_rbac(&rule))).collect::<Json>()}}),
                ),
            },
            filter("router", "Router", json!({"dynamic_stats": false})),
        ];
        let manager = json!({
            "@type": format!("{TYPES}.filters.network.http_connection_manager.v3.HttpConnectionManager"), "stat_prefix": "app", "generate_request_id": false,
            "access_log": [{"name": "log", "typed_config": {"@type": format!("{TYPES}.access_loggers.stream.v3.StdoutAccessLog")}}],
            "route_config": {"virtual_hosts": [{"name": "app", "domains": ["*"], "routes": [{"match": {"prefix": "/"}, "route": {"cluster": "app"}}]}]},
            "http_filters": filters,
        });
        let (listen, clusters) = (
            address(),
            [("app", upstream)].into_iter().chain(opa.map(|opa| ("opa", opa))).map(cluster).collect::<Json>(),
        );
        let listener = json!({"address": socket(listen), "filter_chains": [{"filters": [{"name": "http", "typed_config": manager}]}]});
        self.write("envoy.json", json!({"static_resources": {"listeners": [listener], "clusters": clusters}, "stats_config": {"stats_matcher": {"reject_all": true}}}));
        self.start(
            CORES[0],
            tool("envoy").get_program(),
            "--config-path envoy.json --concurrency 1 --disable-hot-restart --log-level error",
            listen,
        )
        .await
    }

    /// A package for each tenant, in the form that OPA indexes. It logs nothing.
    pub async fn opa(&self, tenants: usize) -> Server {
        for tenant in 0..tenants {
            let rule = |Rule { kind, action, role, department, .. }| {
                format!(
                    "allow if {{\ninput.owner == \"t{tenant}\"\ninput.type == \"{kind}\"\ninput.action == \"{action}\"\ninput.department == \"{department}\"\n\"{role}\" in input.roles\ninput.assurance >= 2\n}}\n"
                )
            };
            self.write(
                &format!("rego/t{tenant}.rego"),
                format!(
                    "package tenants.t{tenant}\ndefault allow := false\n{}",
                    rules(tenant).map(rule).collect::<String>()
                ),
            );
        }
        let listen = address();
        self.start(
            CORES[0],
            tool("opa").get_program(),
            &format!("run --server --skip-version-check --log-level error --addr {listen} --bundle rego"),
            listen,
        )
        .await
    }

    /// A version of each type's policy for each tenant. It logs nothing.
    pub async fn cerbos(&self, tenants: usize) -> Server {
        for tenant in 0..tenants {
            for same_type in rules(tenant).collect::<Vec<_>>().chunk_by(|a, b| a.kind == b.kind) {
                let rule = |Rule { action, role, department, .. }: &Rule| {
                    let condition = format!(
                        "R.attr.tenant == P.attr.tenant && P.attr.department == '{department}' && P.attr.assurance >= 2"
                    );
                    json!({"actions": [action], "effect": "EFFECT_ALLOW", "roles": [role], "condition": {"match": {"expr": condition}}})
                };
                let policy = json!({"version": format!("t{tenant}"), "resource": same_type[0].kind, "rules": same_type.iter().map(rule).collect::<Json>()});
                self.write(
                    &format!("cerbos/t{tenant}-{}.json", same_type[0].kind),
                    json!({"apiVersion": "api.cerbos.dev/v1", "resourcePolicy": policy}),
                );
            }
        }
        let listen = address();
        let server = json!({"httpListenAddr": listen, "grpcListenAddr": address(), "metricsEnabled": false, "apiExplorerEnabled": false});
        self.write("cerbos.yaml", json!({"server": server, "storage": {"driver": "disk", "disk": {"directory": "cerbos"}}, "telemetry": {"disabled": true}}));
        self.start(CORES[0], tool("cerbos").get_program(), "server --config cerbos.yaml --log-level error", listen)
            .await
    }
}

fn for_rbac(rule: &Rule) -> Json {
    let (exact, claim) = (
        |text: &str| json!({"string_match": {"exact": text}}),
        |name: &str, value: Json| json!({"metadata": {"filter": "envoy.filters.http.jwt_authn", "path": [{"key": "claims"}, {"key": name}], "value": value}}),
    );
    let request = [
        json!({"url_path": {"path": {"prefix": format!("/tenants/t0/{}/", rule.kind)}}}),
        json!({"header": {"name": ":method", "string_match": {"exact": rule.method}}}),
    ];
    let user = [
        claim("tenant", exact("t0")),
        claim("department", exact(&rule.department)),
        claim("roles", json!({"list_match": {"one_of": exact(&rule.role)}})),
        claim("acr", exact("2")),
    ];
    json!({"permissions": [{"and_rules": {"rules": request}}], "principals": [{"and_ids": {"ids": user}}]})
}

/// In place of OPA's Envoy plugin. It sends OPA only what the rules read.
const ASK_OPA: &str = r#"
function envoy_on_request(handle)
  local claims = handle:streamInfo():dynamicMetadata():get("envoy.filters.http.jwt_authn").claims
  local owner, kind = string.match(handle:headers():get(":path"), "^/tenants/([^/]+)/([^/]+)/")
  local action = handle:headers():get(":method") == "GET" and "read" or "delete"
  local input = string.format('{"input":{"owner":"%s","type":"%s","action":"%s","department":"%s","roles":["%s"],"assurance":%s}}',
    owner, kind, action, claims.department, table.concat(claims.roles, '","'), claims.acr)
  local head = {[":method"] = "POST", [":path"] = "/v1/data/tenants/" .. claims.tenant .. "/allow", [":authority"] = "opa"}
  local _, answer = handle:httpCall("opa", head, input, 5000)
  if not string.find(answer or "", '"result":true', 1, true) then handle:respond({[":status"] = "403"}, "") end
end"#;
