//! Replicas are killed and PostgreSQL crashes, under writes and decisions.

use std::cell::{Cell, RefCell};

use partywall_tests::eventually;
use partywall_tests::process::Process;
use serde_json::{Value as Json, json};

use crate::assignments::manifests;
use crate::installation::{Installation, Store, outcome, partywall, request};

#[tokio::test]
#[ignore = "needs PostgreSQL: run tests/run"]
async fn no_acknowledged_write_is_lost_and_no_ban_is_missed() {
    let mut installation = Installation::start(Store::postgres().await, &manifests()).await;
    installation.add_pip("").await;
    let (pdp, pips) = (installation.pdp("").await, [0, 1].map(|n| installation.pips[n].api.clone()));
    let (banned, done, unavailable) = (RefCell::new(Vec::new()), Cell::new(false), Cell::new(0));

    let ban = async |replica: usize| {
        for n in (replica..20_000).step_by(2).take_while(|_| !done.get()) {
            match pips[replica]
                .send(&format!("PUT /tenants/a/subjects/u{n}/attributes"), &json!({"banned": true}))
                .await
                .status
            {
                200 => banned.borrow_mut().push(format!("u{n}")),
                0 | 503 => tokio::time::sleep(std::time::Duration::from_millis(20)).await,
                other => panic!("status {other}"),
            }
        }
    };
    let try_to_enter = async {
        while !done.get() {
            let Some(latest) = banned.borrow().last().cloned() else {
                tokio::task::yield_now().await;
                continue;
            };
            match outcome(&pdp.api, request(&format!("a/{latest}"), "enter", "a/1")).await.as_str() {
                "subject.banned is unavailable" => unavailable.set(unavailable.get() + 1),
                other => assert_eq!(other, "denied"),
            }
        }
    };
    let faults = async {
        let progress = async || {
            let before = banned.borrow().len();
            eventually("more writes are acknowledged", async || banned.borrow().len() > before + 30).await;
        };
        for replica in [0, 1] {
            progress().await;
            installation.pips[replica].kill().await;
            progress().await;
            assert_eq!(
                outcome(&pdp.api, request("a/other", "enter", "a/1")).await,
                "allowed",
                "the other replica answers"
            );
            installation.pips[replica].resume().await;
        }
        for _ in 0..2 {
            let before = unavailable.get();
            installation.postgres().crash().await;
            eventually("decisions fail closed", async || unavailable.get() > before).await;
            installation.postgres().resume().await;
            progress().await;
        }
        done.set(true);
    };
    tokio::join!(ban(0), ban(1), try_to_enter, faults);

    let stored = installation.postgres().sql("SELECT id FROM attributes").await.unwrap();
    let lost: Vec<_> = banned.take().into_iter().filter(|id| !stored.lines().any(|line| line == id)).collect();
    assert_eq!(lost, [""; 0]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run tests/run"]
async fn replicas_that_start_before_the_store_wait_for_it_and_a_later_releases_store_is_refused() {
    let mut installation = Installation::bare(Store::postgres().await, &manifests()).await;
    installation.postgres().crash().await;
    let command = format!(
        "pip --operator http://{} --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 {}",
        installation.operator.address(),
        installation.pip_flags()
    );
    let early = [(); 3].map(|()| Process::start(&mut partywall(&command)));
    for replica in &early {
        replica.said("cannot reach the store yet", 1).await;
        assert!(
            partywall_tests::http::ask(replica.address("admin=").await, "GET /readyz", &[])
                .await
                .body
                .contains("the store")
        );
    }
    installation.postgres().resume().await;
    for replica in &early {
        let api = partywall_tests::http::Api::at(replica.address("api=").await);
        eventually("it has opened the store", async || api.ask("GET /leftovers").await.status == 200).await;
        assert_eq!(api.ok("GET /tenants/a/subjects", Json::Null).await["items"], json!([]));
    }

    let later = "INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time) VALUES (999, 'later', true, '', 0)";
    installation.postgres().sql(later).await.unwrap();
    let mut older = Process::start(&mut partywall(&command));
    assert_eq!(older.exit().await.code(), Some(1));
    assert!(older.stderr().contains("a later release has migrated it to version 999"));
}
