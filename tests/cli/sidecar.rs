//! `partywall sidecar` as a process of its own: how it ends, and what it holds in memory.

use std::net::SocketAddr;

use http_body_util::BodyExt;
use partywall::local::LocalOperator;
use partywall_tests::application::Application;
use partywall_tests::http::{Raw, ask, connect_http2, head, metric};
use partywall_tests::process::Process;
use partywall_tests::stack::{service, tenants};
use partywall_tests::{eventually, in_time, listener, object, read};

use crate::partywall;

const PROGRAM: &str = "PARTYWALL_SIDECAR_PROGRAM";

struct Sidecar {
    operator: LocalOperator,
    process: Process,
    address: SocketAddr,
    admin: SocketAddr,
}

fn objects() -> String {
    tenants() + &service("{path: '/open/{*rest}', public: true}", "")
}

async fn sidecar(upstream: SocketAddr, flags: &str) -> Sidecar {
    let mut operator = LocalOperator::start(Default::default()).await.unwrap();
    operator.publish(&read(&objects()));
    let command = format!(
        "sidecar --operator http://{} --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 --upstream {upstream} {flags}",
        operator.address()
    );
    let process = Process::start(partywall(&command).env(PROGRAM, env!("CARGO_BIN_EXE_partywall-sidecar-under-test")));
    operator.enforced().await.unwrap();
    Sidecar { operator, address: process.address("proxy=").await, admin: process.address("admin=").await, process }
}

#[tokio::test]
async fn on_sigterm_open_requests_finish_http2_is_told_to_go_away_and_the_exit_is_0() {
    let application = Application::start().await;
    let Sidecar { mut process, address, admin, operator: _operator } = sidecar(application.address, "").await;
    let mut slow = Raw::connect(address).await;
    slow.write(head("GET /open/slow", &[])).await;
    let mut http2 = connect_http2(address).await;
    let request = || http::Request::get("http://test/open/events").body(Default::default()).unwrap();
    let stream = http2.send_request(request()).await.unwrap().into_body();
    eventually("both requests have arrived", async || application.requests() == 2).await;

    process.terminate();
    eventually("it is draining", async || ask(admin, "GET /readyz", &[]).await.body.contains("draining")).await;
    eventually("HTTP/2 takes no new stream", async || http2.send_request(request()).await.is_err()).await;
    assert!(tokio::net::TcpStream::connect(address).await.is_err() && !process.has_ended());
    for event in ["last", ""] {
        application.events.send(event.into()).unwrap();
    }
    assert_eq!(slow.answer().await.body, "last");
    assert_eq!(in_time(stream.collect()).await.unwrap().to_bytes(), "data: last\n\n");
    assert!(process.exit().await.success());
    assert!(!process.stderr().contains("the time to drain is up"));
}

#[tokio::test]
async fn a_stream_that_never_ends_is_cut_at_the_deadline() {
    let application = Application::start().await;
    let Sidecar { mut process, address, operator: _operator, .. } = sidecar(application.address, "--drain 500ms").await;
    let mut stream = Raw::connect(address).await;
    stream.write(head("GET /open/events", &[])).await;
    assert_eq!(stream.head().await.status, 200);
    process.terminate();
    assert!(process.exit().await.success());
    assert_eq!(stream.line().await, "", "the body must not look complete");
}

#[tokio::test]
async fn an_answer_before_a_20_mb_upload_is_read_reaches_the_caller_and_memory_stays_flat() {
    let (application, upstream) = listener().await;
    tokio::spawn(async move {
        while let Ok((stream, _)) = application.accept().await {
            let mut connection = Raw(tokio::io::BufReader::new(stream));
            while !connection.line().await.is_empty() {}
            connection.write("HTTP/1.1 413 Content Too Large\r\nContent-Length: 9\r\n\r\ntoo large").await;
        }
    });
    let sidecar = sidecar(upstream, "").await;
    assert_eq!(ask(sidecar.address, "GET /open/x", &[]).await.status, 413);
    let before = sidecar.process.memory("VmHWM");
    let upload = vec![b'x'; 20_000_000];
    for (path, status) in [("/open/x", 413); 5].into_iter().chain([("/t/a/1", 401)]) {
        // As simple clients do, this one sends all before it reads.
        let mut caller = Raw::connect(sidecar.address).await;
        caller.write(head(&format!("PUT {path}"), &["Content-Length: 20000000"])).await;
        caller.write(&upload).await;
        assert_eq!(caller.answer().await.status, status);
    }
    let growth = sidecar.process.memory("VmHWM") - before;
    assert!(growth < 5000, "the peak grew by {growth} KiB");
}

#[tokio::test]
async fn policies_for_other_resource_types_and_1000_reloads_leave_its_memory_as_it_was() {
    let Sidecar { mut operator, process, admin, .. } = sidecar(Application::start().await.address, "").await;
    let policy = |name: &str, kind: &str, n| {
        object(
            &format!("TenantPolicy/a/{name}"),
            format!("{{rules: [{{name: r, effect: Deny, resources: [{kind}], when: 'subject.id == \"{n}\"'}}]}}"),
        )
    };
    let mut reload = async |text: String| {
        operator.publish(&read(&(objects() + &text)));
        operator.enforced().await.unwrap();
        (metric(admin, "partywall_tree_rules").await, process.memory("RssAnon"))
    };
    let mut before = (None, 0);
    for n in 0..20 {
        before = reload(policy("own", "thing", n)).await;
    }
    let foreign: String = (0..5000).map(|n| policy(&format!("p{n}"), &format!("type-{n}"), n)).collect();
    let mut after = vec![reload(policy("own", "thing", 0) + &foreign).await];
    for n in 0..1000 {
        after.push(reload(policy("own", "thing", n)).await);
    }
    for (rules, memory) in after {
        assert!(rules == before.0 && memory < before.1 + 500, "{before:?} became {:?}", (rules, memory));
    }
}

#[test]
fn a_program_that_is_named_and_missing_is_an_error() {
    let mut command = partywall("sidecar --operator http://127.0.0.1:1 --listen 127.0.0.1:0 --upstream 127.0.0.1:9");
    let finished = crate::finish(command.env(PROGRAM, "./absent"), "");
    assert!(
        finished.status == 2 && finished.stderr.contains("cannot run ./absent, which PARTYWALL_SIDECAR"),
        "{finished:?}"
    );
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn every_service_raises_its_limit_on_open_files() {
    let operator = LocalOperator::start(Default::default()).await.unwrap();
    for command in ["pdp", "sidecar --upstream 127.0.0.1:1"] {
        let script = format!(
            "ulimit -Sn 50 && exec \"$0\" {command} --operator http://{} --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0",
            operator.address()
        );
        let process = Process::start(
            std::process::Command::new("sh")
                .args(["-c", &script])
                .arg(partywall("").get_program())
                .env("KUBECONFIG", "/dev/null"),
        );
        let admin = process.address("admin=").await;
        let _held = futures::future::join_all((0..100).map(|_| Raw::connect(admin))).await;
        assert_eq!(in_time(ask(admin, "GET /healthz", &[])).await.status, 200);
    }
}
