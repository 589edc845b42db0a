//! Slow senders, idle connections and floods of unseen tokens meet their limits, and another tenant stays served.

use std::time::Duration;

use futures::future::join_all;
use partywall_tests::http::{Raw, ask, bearer};
use partywall_tests::issuer::Key;
use partywall_tests::streams::Protocol;
use partywall_tests::{eventually, in_time};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::installation::{Installation, Part, Store, actions, anything_at_home};

async fn start(flags: &str) -> (Installation, Part, [String; 2]) {
    let installation = Installation::bare(Store::Sqlite, &(anything_at_home() + &actions(&[("x", "")]))).await;
    let (sidecar, tokens) = (
        installation.sidecar_with(flags).await,
        ["a", "b"].map(|tenant| installation.key.token(json!({"tenant": tenant}))),
    );
    (installation, sidecar, tokens)
}

/// Sends a byte now and then if there is one, until the sidecar hangs up.
async fn closes(Raw(mut stream): Raw, drip: &[u8]) {
    let dripping = async {
        while tokio::time::timeout(Duration::from_millis(100), stream.read_to_end(&mut Vec::new())).await.is_err()
            && stream.write_all(drip).await.is_ok()
        {}
    };
    in_time(dripping).await;
}

#[tokio::test]
async fn a_slow_head_is_cut_off_and_neither_an_open_stream_nor_an_idle_connection_is_taken_for_one() {
    let (_installation, sidecar, [token, _]) = start("--head-timeout 1s").await;
    let [silent, mut slow, mut later, mut idle] =
        join_all([(); 4].map(|()| Raw::connect(sidecar.address))).await.try_into().ok().unwrap();
    let streams = join_all(
        Protocol::ALL.map(async |protocol| protocol.open(sidecar.address, "/t/a/1", &token).await.map(tokio::spawn)),
    )
    .await;
    for connection in [&mut later, &mut idle] {
        assert_eq!(connection.ask("GET /public", &[]).await.status, 200);
    }
    for connection in [&mut slow, &mut later] {
        connection.write("GET /public HTTP/1.1\r\nX: ").await;
    }
    join_all([closes(silent, b""), closes(slow, b"x"), closes(later, b"x")]).await;
    assert_eq!(idle.ask("GET /public", &[]).await.status, 200);
    assert!(streams.iter().all(|stream| !stream.as_ref().unwrap().is_finished()));
}

#[tokio::test]
async fn an_idle_connection_is_closed_in_either_protocol() {
    let (_installation, sidecar, _) = start("--idle-timeout 1s").await;
    let (mut old, mut new) = (Raw::connect(sidecar.address).await, Raw::connect(sidecar.address).await);
    old.ask("GET /public", &[]).await;
    new.write(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0").await;
    join_all([closes(old, b""), closes(new, b"\0\0\x08\x06\0\0\0\0\0ping-pin")]).await;
    assert_eq!(sidecar.metric("partywall_connections_overstayed_total").await, 2.0);
}

#[tokio::test]
async fn at_the_limit_idle_connections_give_way_and_one_tenants_slow_uploads_get_half() {
    let (installation, sidecar, [greedy, other]) = start("--max-connections 20").await;
    let mut uploads = Vec::new();
    for _ in 0..10 {
        let mut upload = Raw::connect(sidecar.address).await;
        upload
            .write(partywall_tests::http::head("POST /t/a/1", &[&bearer(&greedy), "Content-Length: 9"]) + "slow")
            .await;
        uploads.push(upload);
    }
    eventually("they are under way", async || installation.application.requests() == 10).await;
    let _idle = join_all((0..40).map(|_| Raw::connect(sidecar.address))).await;
    assert_eq!(ask(sidecar.address, "GET /t/b/1", &[&bearer(&other)]).await.status, 200);
    assert!(sidecar.metric("partywall_connections").await <= 20.0);
    assert_eq!(ask(sidecar.address, "GET /t/a/1", &[&bearer(&greedy)]).await.status, 503);
    uploads[0].write("-done").await;
    assert_eq!(uploads[0].answer().await.json()["body"], "slow-done");
    eventually("there is room again", async || {
        ask(sidecar.address, "GET /t/a/1", &[&bearer(&greedy)]).await.status == 200
    })
    .await;
}

#[tokio::test]
async fn a_known_token_overtakes_a_flood_of_unseen_ones() {
    let (installation, sidecar, [_, known]) = start("").await;
    let (mut connection, forger) = (Raw::connect(sidecar.address).await, Key::new("ES256", "k"));
    assert_eq!(connection.ask("GET /t/b/1", &[&bearer(&known)]).await.status, 200);
    let mut flood = join_all((0..400).map(|_| Raw::connect(sidecar.address))).await;
    eventually("all are accepted", async || sidecar.metric("partywall_connections").await == 401.0).await;
    // While it is stopped, all of them queue before the one.
    sidecar.process.signal(rustix::process::Signal::STOP);
    for (n, connection) in flood.iter_mut().enumerate() {
        let token = [&installation.key, &forger][n % 2].token(json!({"sub": n}));
        connection.write(partywall_tests::http::head("GET /t/a/1", &[&bearer(&token)])).await;
    }
    connection.write(partywall_tests::http::head("GET /t/b/1", &[&bearer(&known)])).await;
    sidecar.process.signal(rustix::process::Signal::CONT);
    assert_eq!(connection.answer().await.status, 200);
    for (n, connection) in flood.iter_mut().enumerate() {
        assert_eq!(connection.answer().await.status, [200, 401][n % 2]);
    }
    let place = sidecar.log(402).await.iter().rposition(|line| line["tenant"] == "b").unwrap();
    assert!(place < 100, "it was decided after {place} others");
}
