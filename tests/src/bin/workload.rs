//! What the pod tests run in pods: an application with many ports, and a client.
//!
//! `workload serve HOST`, `workload ask ADDRESS REQUEST HEADER...`, `workload udp ADDRESS`,
//! `workload load ADDRESS REQUEST HEADER MILLISECONDS`, `workload stop` and `workload idle`.

#![expect(clippy::unwrap_used, clippy::panic, reason = "it is part of the tests")]

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use axum::http::{HeaderMap, StatusCode};
use axum::routing::get;
use partywall_tests::http::head;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::signal::unix::{SignalKind, signal};

/// `stop` makes this file, and `load` then ends.
const STOP: &str = "/dev/shm/stop";

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let mut terminate = signal(SignalKind::terminate()).unwrap();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>().as_slice() {
        ["serve", host] => {
            serve(host).await;
            println!("serving");
            terminate.recv().await;
        }
        ["idle"] => drop(terminate.recv().await),
        ["ask", address, request, headers @ ..] => {
            println!("{}", ask(address, request, headers).await.unwrap_or("closed".into()))
        }
        ["udp", address] => println!("{}", udp(address.parse().unwrap()).await.unwrap_or("closed")),
        ["load", address, request, header, pause] => {
            load(address, request, header, Duration::from_millis(pause.parse().unwrap())).await
        }
        ["stop"] => std::fs::write(STOP, "").unwrap(),
        other => panic!("unknown arguments {other:?}"),
    }
}

/// 8080 is the campus application, 9000 gRPC health, 9100 and 9200 plain HTTP, 9300 the same on loopback alone, and
/// UDP 9400 and 9500 echo.
async fn serve(host: &str) {
    let for_probes = async |headers: HeaderMap| {
        if headers.get("host").is_some_and(|host| host == "probe.test") {
            StatusCode::OK
        } else {
            StatusCode::NOT_FOUND
        }
    };
    let hook = async || println!("the hook was called");
    let plain = || axum::Router::new().fallback("plain");
    let grpc = tonic::service::Routes::new(tonic_health::server::health_reporter().1).into_axum_router();
    let application = campus::application().route("/alive", get(for_probes)).route("/hook", get(hook));
    for (host, port, routes) in [
        (host, 8080, application),
        (host, 9000, grpc),
        (host, 9100, plain()),
        (host, 9200, plain()),
        ("127.0.0.1", 9300, plain()),
    ] {
        tokio::spawn(axum::serve(TcpListener::bind(format!("{host}:{port}")).await.unwrap(), routes).into_future());
    }
    for port in [9400, 9500] {
        let socket = UdpSocket::bind(format!("{host}:{port}")).await.unwrap();
        tokio::spawn(async move {
            while let Ok((_, from)) = socket.recv_from(&mut [0; 16]).await {
                let _ = socket.send_to(b"x", from).await;
            }
        });
    }
}

/// The answer's status.
async fn ask(address: &str, request: &str, headers: &[&str]) -> Option<String> {
    let exchange = async {
        let mut stream = TcpStream::connect(address).await.ok()?;
        stream.write_all(head(request, headers).as_bytes()).await.ok()?;
        let mut start = [0; 12];
        stream.read_exact(&mut start).await.ok()?;
        String::from_utf8_lossy(&start).split(' ').nth(1).map(str::to_owned)
    };
    tokio::time::timeout(Duration::from_secs(15), exchange).await.unwrap_or(Some("silent".into()))
}

async fn udp(address: SocketAddr) -> Option<&'static str> {
    let socket = UdpSocket::bind(if address.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" }).await.ok()?;
    socket.send_to(b"x", address).await.ok()?;
    tokio::time::timeout(Duration::from_secs(2), socket.recv(&mut [0; 16])).await.ok()?.ok().map(|_| "open")
}

/// Asks on kept connections and on new ones in turn, until it is stopped. Prints each failure, then the total.
async fn load(address: &str, request: &str, header: &str, pause: Duration) {
    let (method, path) = request.split_once(' ').unwrap();
    let (name, value) = header.split_once(": ").unwrap();
    let client = |kept| {
        reqwest::Client::builder()
            .no_proxy()
            .timeout(Duration::from_secs(20))
            .pool_max_idle_per_host(kept)
            .build()
            .unwrap()
    };
    let (start, clients, mut total) = (Instant::now(), [client(1), client(0)], 0);
    while start.elapsed() < Duration::from_secs(300) && std::fs::remove_file(STOP).is_err() {
        for client in &clients {
            let request =
                client.request(method.parse().unwrap(), format!("http://{address}{path}")).header(name, value);
            if let Err(failure) = async { request.send().await?.error_for_status()?.bytes().await }.await {
                println!("failed: {failure:?}");
            }
            total += 1;
        }
        tokio::time::sleep(pause).await;
    }
    println!("{total}");
}
