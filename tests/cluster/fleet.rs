//! Two installations, each with its own API server and operator, share one PostgreSQL.

use partywall_tests::http::{Api, ask};
use partywall_tests::postgres::Postgres;
use partywall_tests::process::Process;
use partywall_tests::{eventually, object};
use serde_json::json;

use crate::installation::{Installation, Sidecar, partywall};

struct Site {
    installation: Installation,
    pip: Api,
    _process: Process,
}

impl Site {
    async fn start(postgres: &Postgres) -> Self {
        let mut installation = Installation::start().await;
        let (kubectl, stream) = (installation.kubectl.clone(), installation.stream);
        let command = format!(
            "pip --operator http://{stream} --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 --max-queueing 1m --database-url {}",
            postgres.url()
        );
        let process = Process::start(partywall(&command).env("KUBECONFIG", &kubectl.kubeconfig));
        let (pip, admin) = (Api::at(process.address("api=").await), process.address("admin=").await);
        eventually("the PIP is ready", async || ask(admin, "GET /readyz", &[]).await.status == 200).await;
        installation.sidecar = Sidecar::with(&format!("--operator http://{stream} --pip {}", pip.base)).await;
        kubectl.run(r#"patch meter prints --type merge -p {"spec":{"period":"Year","plans":{"pro":{"limit":100,"reserve":0}}}}"#).await;
        kubectl.run("delete usagequota --all --all-namespaces").await;
        kubectl.enforce(&object("IdentityRegister/college-x/register", "{}")).await;
        kubectl.reason("meter prints", "InForce").await;
        installation.in_step().await;
        Self { installation, pip, _process: process }
    }

    async fn prints(&self, attempts: usize) -> usize {
        let (teacher, mut passed) = (self.installation.teacher_of("college-x"), 0);
        for _ in 0..attempts {
            let status = ask(
                self.installation.sidecar.address,
                "POST /tenants/college-x/courses/algebra/materials/notes/print",
                &[&teacher],
            )
            .await
            .status;
            assert!([200, 429].contains(&status), "{status}");
            passed += usize::from(status == 200);
        }
        passed
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and real API servers: run tests/run"]
async fn a_contract_holds_across_both_and_a_revocation_in_one_holds_in_the_other() {
    let postgres = Postgres::start().await;
    let (east, west) = (Site::start(&postgres).await, Site::start(&postgres).await);
    let passed = tokio::join!(east.prints(90), west.prints(90));
    assert!((99..=100).contains(&(passed.0 + passed.1)) && passed.0.min(passed.1) > 0, "{passed:?}");
    assert_eq!(west.installation.notes("college-x").await, 200);
    east.pip.ok("POST /tenants/college-x/identities/u1/revoke", json!({})).await;
    for site in [&west, &east] {
        eventually("the teacher is refused", async || site.installation.notes("college-x").await == 403).await;
    }
}
