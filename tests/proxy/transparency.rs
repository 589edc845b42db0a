//! What is allowed passes as if there were no sidecar.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures::{SinkExt, StreamExt};
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::Frame;
use partywall_tests::http::{Raw, ask, ask_http2, connect_http2, head};
use partywall_tests::stack::{Options, Stack, service, tenants};
use partywall_tests::{in_time, listener};
use serde_json::json;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;

#[tokio::test]
async fn a_request_arrives_unchanged_with_our_headers_and_only_ours() {
    let stack = Stack::usual(Default::default()).await;
    let forged = [
        "Partywall-Subject: root",
        "Partywall_Subject: x",
        "partywall.resource-tenant: b",
        "Connection: Partywall-Subject, X-Hop",
        "X-Hop: 1",
    ];
    let authorization = stack.authorization();
    let mut caller = Raw::connect(stack.address).await;
    let framing =
        ["Transfer-Encoding: chunked", "Trailer: Sum, Partywall-Subject", "X-Kept: 1", "X-Kept: 2", &authorization];
    caller
        .write(
            head("PUT /t/a/1?q", &[&forged[..], &framing].concat())
                + "2\r\nhi\r\n0\r\nSum: 9\r\nPartywall-Subject: root\r\n\r\n",
        )
        .await;
    let seen = caller.answer().await.json();
    let headers = json!({
        "host": "test",
        "authorization": authorization.split_once(": ").unwrap().1,
        "transfer-encoding": "chunked",
        "trailer": "Sum, Partywall-Subject",
        "x-kept": "1|2",
        "partywall-subject": "u1",
        "partywall-subject-tenant": "a",
        "partywall-resource-tenant": "a",
        "partywall-decision-id": stack.log.lines(1).await[0]["id"],
    });
    assert_eq!(
        seen,
        json!({"method": "PUT", "target": "/t/a/1?q", "version": "HTTP/1.1", "headers": headers, "body": "hi", "trailers": {"sum": "9"}})
    );
    assert_eq!(ask(stack.address, "GET /public", &forged).await.json()["headers"], json!({"host": "test"}));
}

#[tokio::test]
async fn a_preflight_needs_no_token_and_refusals_carry_cors_headers() {
    let mut stack = Stack::empty(Default::default()).await;
    stack
        .apply_with_issuer(
            &(tenants() + &service("", "cors: {allowOrigins: ['https://*.app.test'], allowCredentials: true}")),
        )
        .await;
    let asking = [
        "Origin: https://a.app.test",
        "Access-Control-Request-Method: PUT",
        "Access-Control-Request-Headers: authorization",
    ];
    let preflight = ask(stack.address, "OPTIONS /t/a/1", &asking).await;
    let allowed = ["origin", "methods", "headers", "credentials"]
        .map(|what| preflight.header(&format!("access-control-allow-{what}")));
    assert_eq!((preflight.status, allowed), (204, ["https://a.app.test", "PUT", "authorization", "true"]));
    assert_eq!(stack.application.requests(), 0);
    let origin = &asking[..1];
    for (answer, status) in [
        (ask(stack.address, "GET /t/a/1", origin).await, 401),
        (stack.ask("GET /t/b/1", origin).await, 403),
        (stack.ask("GET /t/a/1", origin).await, 200),
    ] {
        assert_eq!(
            (answer.status, answer.header("access-control-allow-origin"), answer.header("vary")),
            (status, "https://a.app.test", "Origin")
        );
    }
    for stranger in ["Origin: https://evilapp.test", "Origin: https://evil.test/.app.test", "Origin: http://a.app.test"]
    {
        assert_eq!(
            ask(stack.address, "OPTIONS /t/a/1", &[stranger, asking[1]]).await.header("access-control-allow-origin"),
            ""
        );
    }
}

#[tokio::test]
async fn grpc_streams_both_ways_with_its_trailers_and_is_refused_in_its_own_terms() {
    let stack = Stack::usual(Default::default()).await;
    let call = |tenant: &str| {
        http::Request::post(format!("http://test/t/{tenant}/Echo"))
            .header("content-type", "application/grpc")
            .header("te", "trailers")
    };
    let authorization = format!("Bearer {}", stack.key.token(json!({})));
    let (mut messages, outgoing) = futures::channel::mpsc::channel(1);
    let request =
        call("a").header("authorization", &authorization).body(BodyExt::boxed(StreamBody::new(outgoing))).unwrap();
    let (response, mut incoming) =
        in_time(connect_http2(stack.address).await.send_request(request)).await.unwrap().into_parts();
    let seen: serde_json::Value = serde_json::from_slice(response.headers["seen"].as_bytes()).unwrap();
    assert_eq!([&seen["version"], &seen["headers"]["te"]], ["HTTP/2.0", "trailers"]);
    for message in ["one", "two"] {
        messages.send(Ok(Frame::data(Bytes::from(message)))).await.unwrap();
        assert_eq!(in_time(incoming.frame()).await.unwrap().unwrap().into_data().unwrap(), message);
    }
    drop(messages);
    let trailers = in_time(incoming.collect()).await.unwrap().trailers().cloned().unwrap();
    assert_eq!((&trailers["grpc-status"], trailers["details-bin"].len()), (&0.into(), 20 << 10));

    for (request, code) in [(call("a"), "16"), (call("b").header("authorization", &authorization), "7")] {
        let answer = ask_http2(stack.address, request.body(Full::from("x").boxed()).unwrap()).await;
        assert_eq!(
            (answer.status, answer.header("content-type"), answer.header("grpc-status")),
            (200, "application/grpc", code)
        );
    }
    let without_policy = Stack::empty(Default::default()).await;
    assert_eq!(
        ask_http2(without_policy.address, call("a").body(Default::default()).unwrap()).await.header("grpc-status"),
        "14"
    );
}

#[tokio::test]
async fn expect_continue_is_answered_only_once_the_request_is_allowed() {
    let stack = Stack::usual(Default::default()).await;
    let expecting = ["Expect: 100-continue", "Content-Length: 2"];
    ask(stack.address, "PUT /t/a/1", &expecting).await.assert_refused(401, "no bearer token");
    let mut caller = Raw::connect(stack.address).await;
    assert_eq!(caller.ask("PUT /t/a/1", &[expecting[0], expecting[1], &stack.authorization()]).await.status, 100);
    caller.write("hi").await;
    assert_eq!(caller.answer().await.json()["body"], "hi");
}

#[tokio::test]
async fn a_websocket_opens_with_its_subprotocol_and_no_other_upgrade_does() {
    let stack = Stack::usual(Default::default()).await;
    let mut request = format!("ws://{}/t/a/socket", stack.address).into_client_request().unwrap();
    request.headers_mut().insert("connection", "keep-alive, Upgrade".parse().unwrap());
    request.headers_mut().insert("sec-websocket-protocol", "chat".parse().unwrap());
    assert!(tokio_tungstenite::connect_async(request.clone()).await.unwrap_err().to_string().contains("401"));
    request.headers_mut().insert("authorization", format!("Bearer {}", stack.key.token(json!({}))).parse().unwrap());
    let (mut socket, response) = tokio_tungstenite::connect_async(request).await.unwrap();
    assert_eq!(response.headers()["sec-websocket-protocol"], "chat");
    for message in [Message::text("hello"), Message::binary(vec![7; 100_000])] {
        socket.send(message.clone()).await.unwrap();
        assert_eq!(in_time(socket.next()).await.unwrap().unwrap(), message);
    }

    let seen = ask(
        stack.address,
        "GET /public",
        &["Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AA"],
    )
    .await
    .json();
    assert_eq!(seen["headers"], json!({"host": "test"}));
    // The application switches protocols for anyone with a key, though nobody asked it to.
    ask(stack.address, "GET /public", &["Sec-WebSocket-Key: AA"]).await.assert_refused(502, "did not answer");
}

/// Moves the clock that the sidecar's timers run on.
async fn skip(time: Duration) {
    tokio::time::pause();
    tokio::time::advance(time).await;
    tokio::time::resume();
}

#[tokio::test]
async fn each_event_arrives_at_once_however_long_the_pause() {
    let stack = Stack::usual(Default::default()).await;
    let mut caller = Raw::connect(stack.address).await;
    caller.write(head("GET /t/a/events", &[&stack.authorization()])).await;
    assert_eq!(caller.head().await.header("content-type"), "text/event-stream");
    for event in ["first", "second"] {
        stack.application.events.send(event.into()).unwrap();
        assert_eq!(caller.chunk().await, format!("data: {event}\n\n"));
        skip(Duration::from_secs(24 * 3600)).await;
    }
}

#[tokio::test]
async fn a_connection_serves_requests_a_minute_apart_and_http_10_needs_no_host() {
    let stack = Stack::usual(Default::default()).await;
    let mut caller = Raw::connect(stack.address).await;
    for _ in 0..2 {
        assert_eq!(caller.ask("GET /public", &[]).await.status, 200);
        skip(Duration::from_secs(61)).await;
        tokio::task::yield_now().await;
    }
    caller.write(format!("GET /t/a/1 HTTP/1.0\r\n{}\r\n\r\n", stack.authorization())).await;
    assert_eq!(caller.answer().await.json()["headers"]["host"], stack.application.address.to_string());
}

#[tokio::test]
async fn http2_reaches_the_application_in_its_protocol_with_cookies_joined_for_http1() {
    let mut stack = Stack::usual(Default::default()).await;
    for (protocol, version, cookie) in [("Auto", "HTTP/1.1", "a=1; b=2"), ("HTTP2", "HTTP/2.0", "a=1|b=2")] {
        stack.apply(&service("", &format!("protocol: {protocol}"))).await;
        let request = http::Request::post("http://test/public").header("cookie", "a=1").header("cookie", "b=2");
        let seen = ask_http2(stack.address, request.body(Full::from("hi").boxed()).unwrap()).await.json();
        assert_eq!([&seen["version"], &seen["headers"]["cookie"], &seen["body"]], [version, cookie, "hi"]);
    }
}

/// An application that answers once on each connection, and closes it just as the next request arrives: what an idle
/// timeout does at its worst. It counts the requests that it drops.
async fn closing_application() -> (SocketAddr, Arc<AtomicUsize>) {
    let ((listener, address), dropped) = (listener().await, Arc::new(AtomicUsize::new(0)));
    let counter = dropped.clone();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let (mut connection, dropped) = (Raw(BufReader::new(stream)), counter.clone());
            tokio::spawn(async move {
                while !connection.line().await.is_empty() {}
                connection.write("HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n").await;
                if connection.0.fill_buf().await.is_ok_and(|next| !next.is_empty()) {
                    dropped.fetch_add(1, Ordering::SeqCst);
                }
            });
        }
    });
    (address, dropped)
}

#[tokio::test]
async fn an_application_that_closes_idle_connections_causes_no_502_and_no_repeated_post() {
    let (upstream, dropped) = closing_application().await;
    let stack = Stack::usual(Options { upstream: Some(upstream), ..Options::default() }).await;
    let mut caller = Raw::connect(stack.address).await;
    for _ in 0..5 {
        assert_eq!(caller.ask("GET /public", &[]).await.status, 200);
    }
    assert!(dropped.swap(0, Ordering::SeqCst) > 0, "no connection was reused");
    for _ in 0..2 {
        // The application's idle time, on the real clock, is what this test is about.
        tokio::time::sleep(Duration::from_secs(2)).await;
        assert_eq!(caller.ask("POST /public", &["Content-Length: 0"]).await.status, 200);
    }
    assert_eq!(dropped.load(Ordering::SeqCst), 0);

    // A POST that did reach a closing connection may have been acted on, so it is not sent again.
    let mut statuses = Vec::new();
    for _ in 0..6 {
        statuses.push(caller.ask("POST /public", &["Content-Length: 0"]).await.status);
    }
    assert_eq!(statuses.iter().filter(|status| **status == 502).count(), dropped.load(Ordering::SeqCst));
    assert!(statuses.contains(&502), "{statuses:?}");
}
