//! The guard against the test's own loopback servers.

#![cfg(test)]

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use axum::Router;
use axum::response::Redirect;
use axum::routing::get;
use partywall_egress::{Client, Error, Reach};

async fn serve(router: Router) -> SocketAddr {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async { axum::serve(listener, router).await });
    address
}

async fn counting_server() -> (SocketAddr, Arc<AtomicUsize>) {
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = calls.clone();
    (serve(Router::new().fallback(async move || counter.fetch_add(1, Ordering::SeqCst).to_string())).await, calls)
}

async fn fetch(listed: Option<&[String]>, url: &str) -> Result<serde_json::Value, Error> {
    let reach =
        listed.map(|listed| Reach { listed: listed.iter().map(|e| e.parse().unwrap()).collect(), cluster: vec![] });
    Client::new(reach.as_ref(), None)?.get_json(url.parse().unwrap(), 1000, Duration::from_secs(10)).await
}

#[tokio::test]
async fn a_tenant_reaches_loopback_under_no_spelling_or_name() {
    let (server, calls) = counting_server().await;
    for host in ["127.0.0.1", "127.1", "2130706433", "0x7f.0.0.1", "[::ffff:127.0.0.1]", "localhost"] {
        let refusal = fetch(Some(&[]), &format!("https://{host}:{}/", server.port())).await;
        assert!(matches!(refusal, Err(Error::Private(_))), "{host}: {refusal:?}");
    }
    let plain = fetch(Some(&[]), &format!("http://localhost:{}/", server.port())).await;
    assert!(matches!(plain, Err(Error::Unencrypted(_))), "{plain:?}");
    assert_eq!(calls.load(Ordering::SeqCst), 0);
}

#[tokio::test]
async fn the_provider_and_what_it_lists_are_reached() {
    let (server, _) = counting_server().await;
    let url = format!("http://{server}/");
    assert_eq!(fetch(None, &url).await.unwrap(), 0);
    assert_eq!(fetch(Some(&[server.to_string()]), &url).await.unwrap(), 1);
    assert_eq!(fetch(Some(&["127.0.0.0/8".into()]), &url).await.unwrap(), 2);
}

#[tokio::test]
async fn a_listed_server_cannot_redirect_to_an_unlisted_one() {
    let (inner, calls) = counting_server().await;
    let outer = serve(Router::new().fallback(async move || Redirect::temporary(&format!("http://{inner}/")))).await;
    let url = format!("http://{outer}/");
    assert!(matches!(fetch(Some(&[outer.to_string()]), &url).await, Err(Error::Private(_))));
    assert_eq!(calls.load(Ordering::SeqCst), 0);
    assert_eq!(fetch(Some(&[outer.to_string(), inner.to_string()]), &url).await.unwrap(), 0);
}

#[tokio::test]
async fn long_answers_and_redirect_loops_are_cut_off() {
    let routes =
        Router::new().route("/long", get(async || "1".repeat(1001))).fallback(async || Redirect::temporary("/"));
    let server = serve(routes).await;
    assert!(matches!(fetch(None, &format!("http://{server}/long")).await, Err(Error::TooLong(1000))));
    assert!(matches!(fetch(None, &format!("http://{server}/")).await, Err(Error::Redirect(_))));
}
