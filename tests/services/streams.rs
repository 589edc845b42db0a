//! Streams are decided again while they last.

use futures::StreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use partywall_engine::Timestamp;
use partywall_tests::http::{Raw, bearer, head};
use partywall_tests::streams::Protocol;
use partywall_tests::{eventually, in_time, now, object};
use serde_json::{Value as Json, json};

use crate::installation::{Installation, Part, Store, actions, anything_at_home, rules};

fn objects(more: &str) -> String {
    anything_at_home() + &object("Tenant/c", "{}") + &actions(&[("watch", ""), ("later", "")]) + more
}

fn exception(name: &str, spec: &str) -> String {
    object(&format!("IsolationException/a/{name}"), spec)
}

fn in_seconds(seconds: u64) -> Timestamp {
    Timestamp::from_unix((now() + seconds) as i64, 0).unwrap()
}

/// One of each protocol to a thing of `a`'s.
async fn open_all(
    installation: &Installation,
    sidecar: &Part,
    path: &str,
    claims: Json,
) -> Vec<BoxFuture<'static, String>> {
    let token = installation.key.token(claims);
    futures::stream::iter(Protocol::ALL)
        .then(async |protocol| protocol.open(sidecar.address, path, &token).await.unwrap())
        .collect()
        .await
}

async fn endings(streams: Vec<BoxFuture<'static, String>>) -> Vec<String> {
    in_time(futures::future::join_all(streams)).await
}

const DENIED: [&str; 3] = ["close 1008", "reset", "status 7"];

#[tokio::test]
async fn deleting_an_exception_ends_exactly_the_streams_that_relied_on_it_among_a_thousand_of_each_protocol() {
    partywall_health::allow_many_files().unwrap();
    let (for_b, for_c) = (exception("b", "{grantees: [b]}"), exception("c", "{grantees: [c]}"));
    let mut installation = Installation::start(Store::Sqlite, &objects(&(for_b + &for_c))).await;
    let sidecar = installation.sidecar().await;
    let tokens = ["a", "b", "c", "b"].map(|tenant| (tenant, installation.key.token(json!({"tenant": tenant}))));
    let wanted = Protocol::ALL
        .into_iter()
        .flat_map(|protocol| tokens.iter().cycle().take(1000).map(move |token| (protocol, token)));
    let open = futures::stream::iter(wanted).map(async |(protocol, (tenant, token))| {
        let stream = protocol.open(sidecar.address, "/watch/a/1", token).await.unwrap();
        (*tenant, protocol, stream)
    });
    let mut streams: FuturesUnordered<_> = open
        .buffer_unordered(32)
        .map(async |(tenant, protocol, stream)| (tenant, protocol, stream.await))
        .collect()
        .await;

    installation
        .apply(&objects(&(exception("b", "{grantees: [b], reason: changed}") + &for_c + &rules(&["Deny later"]))))
        .await;
    installation.apply(&objects(&for_c)).await;
    for _ in 0..1500 {
        let (tenant, protocol, ending) = in_time(streams.next()).await.unwrap();
        assert_eq!((tenant, ending.as_str()), ("b", protocol.denial()));
    }
    let ended: Vec<_> = sidecar.log(4500).await.into_iter().filter(|line| line["ended"] == true).collect();
    assert!(ended.len() == 1500 && ended.iter().all(|line| line["tenant"] == "b" && line["rule"] == "isolation"));

    // The others were still open, as they now end too.
    installation.apply(&objects(&rules(&["Deny watch"]))).await;
    let rest: Vec<_> = in_time(streams.collect()).await;
    assert!(rest.iter().all(|(_, protocol, ending)| ending == protocol.denial()));
    assert_eq!(
        sidecar.log(6000).await.iter().skip(4500).filter(|line| line["ended"] == true && line["tenant"] != "b").count(),
        1500
    );
}

#[tokio::test]
async fn a_stream_ends_when_its_token_its_exception_or_its_time_does() {
    let mut installation = Installation::start(Store::Sqlite, &objects("")).await;
    let sidecar = installation.sidecar().await;
    let end = in_seconds(6);
    installation
        .apply(&objects(
            &(exception("b", &format!("{{grantees: [b], expiresAt: '{end}'}}"))
                + &rules(&[&format!("Deny later request.time >= timestamp('{end}')")])),
        ))
        .await;
    let by_token = open_all(&installation, &sidecar, "/watch/a/1", json!({"exp": end.unix_seconds()})).await;
    let by_exception = open_all(&installation, &sidecar, "/watch/a/1", json!({"tenant": "b"})).await;
    let by_time = open_all(&installation, &sidecar, "/later/a/1", json!({})).await;
    assert_eq!(endings(by_token).await, ["close 1008", "reset", "status 16"]);
    assert_eq!(
        (endings(by_exception).await, endings(by_time).await),
        (DENIED.map(String::from).into(), DENIED.map(String::from).into())
    );
    assert!(
        sidecar
            .log(18)
            .await
            .iter()
            .skip(9)
            .all(|line| Timestamp::parse(line["time"].as_str().unwrap()).unwrap() >= end)
    );
}

#[tokio::test]
async fn an_assigned_attribute_ends_its_subjects_streams_alone_in_local_and_remote_sidecars() {
    let banned = object(
        "AttributeSchema/~/s",
        "{attributes: [{of: subject, name: banned, type: Bool, assignedBy: Provider, cacheFor: 1h}]}",
    );
    let mut installation =
        Installation::start(Store::Sqlite, &objects(&(banned.clone() + &rules(&["Deny watch has(subject.banned)"]))))
            .await;
    let pdp = installation.pdp("").await;
    let (sidecars, mut others) =
        ([installation.sidecar().await, installation.remote_sidecar(&[&pdp]).await], Vec::new());
    for (sidecar, subject) in sidecars.iter().zip(["u", "v"]) {
        let streams = open_all(&installation, sidecar, "/watch/a/1", json!({"sub": subject})).await;
        others.push(open_all(&installation, sidecar, "/watch/a/1", json!({"sub": "w"})).await);
        installation.pip().ok(&format!("PUT /tenants/a/subjects/{subject}/attributes"), json!({"banned": true})).await;
        assert_eq!(endings(streams).await, DENIED);
        assert_eq!(sidecar.metric("partywall_streams_ended_total").await, 3.0);
    }
    installation.apply(&objects(&(banned + &rules(&["Deny watch"])))).await;
    for streams in others {
        assert_eq!(endings(streams).await, DENIED);
    }
}

#[tokio::test]
async fn an_upload_is_cut_and_a_late_answer_withheld() {
    let mut installation = Installation::start(Store::Sqlite, &objects("")).await;
    let (sidecar, token) = (installation.sidecar().await, bearer(&installation.key.token(json!({}))));
    let (mut upload, mut poll) = (Raw::connect(sidecar.address).await, Raw::connect(sidecar.address).await);
    poll.write(head("GET /watch/a/slow", &[&token])).await;
    eventually("the first has arrived", async || installation.application.requests() == 1).await;
    upload.write(head("PUT /watch/a/1", &[&token, "Content-Length: 10"]) + "12345").await;
    eventually("both have", async || installation.application.requests() == 2).await;

    installation.apply(&objects(&rules(&["Deny watch"]))).await;
    upload.answer().await.assert_refused(403, "access is denied");
    installation.application.events.send("a secret".into()).unwrap();
    poll.answer().await.assert_refused(403, "access is denied");
}

#[tokio::test]
async fn open_streams_are_a_level_and_those_past_a_lowered_limit_end() {
    let limited = |limit: u32| {
        anything_at_home()
            + &object("Meter/open", format!("{{type: Level, measure: Streams, plans: {{pro: {{limit: {limit}}}}}}}"))
            + &actions(&[("watch", "spends: {open: 1}")])
    };
    let mut installation = Installation::start(Store::Sqlite, &limited(4)).await;
    let (sidecars, token) =
        ([installation.sidecar().await, installation.sidecar().await], installation.key.token(json!({})));
    let open = async |sidecar: usize| Protocol::WebSocket.open(sidecars[sidecar].address, "/watch/a/1", &token).await;
    let mut streams: FuturesUnordered<_> =
        futures::stream::iter([0, 1, 0]).then(async |sidecar| open(sidecar).await.unwrap()).collect().await;
    let last = open(1).await.unwrap();
    assert_eq!((open(0).await.err(), open(1).await.err()), (Some(429), Some(429)));
    drop(last);
    eventually("its place is free for the other sidecar", async || {
        open(0).await.map(|stream| streams.push(stream)).is_ok()
    })
    .await;

    installation.apply(&limited(1)).await;
    assert_eq!(in_time(streams.by_ref().take(3).collect::<Vec<_>>()).await, ["close 1008"; 3]);
    let used = async || installation.pip().ok("GET /usage", Json::Null).await["totals"][0]["used"].clone();
    eventually("one is left", async || used().await == 1).await;
    drop(streams);
    eventually("none is", async || used().await == 0).await;
    assert_eq!(
        sidecars[0].metric("partywall_streams_ended_total").await
            + sidecars[1].metric("partywall_streams_ended_total").await,
        3.0
    );
}

#[tokio::test]
async fn a_stream_ends_when_the_level_that_it_adds_to_is_full() {
    let objects = anything_at_home()
        + &object("Meter/m", "{type: Level, plans: {pro: {limit: 10}}}")
        + &actions(&[("watch", "spends: {m: 1}")]);
    let installation = Installation::start(Store::Sqlite, &objects).await;
    let sidecar = installation.sidecar().await;
    let streams = open_all(&installation, &sidecar, "/watch/a/1", json!({})).await;
    installation
        .pip()
        .ok("POST /usage", json!({"reports": [{"tenant": "a", "meter": "m", "subject": "other", "level": 10}]}))
        .await;
    assert_eq!(endings(streams).await, ["close 1008", "reset", "status 8"]);
}
