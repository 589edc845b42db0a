//! An application that shows what reached it.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use futures::StreamExt;
use http::{HeaderMap, Request, Response};
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use serde_json::{Map, Value as Json, json};
use tokio::sync::broadcast;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::Role;

use crate::http::Body;

/// A path that ends in `/events` streams the events that are sent, until an empty one; one that ends in `/slow`
/// answers with the next. A WebSocket and a gRPC call are echoed. All else is described in JSON.
#[derive(Clone)]
pub struct Application {
    pub address: SocketAddr,
    pub events: broadcast::Sender<String>,
    requests: Arc<AtomicUsize>,
}

impl Application {
    pub async fn start() -> Self {
        Self::on(crate::listener().await.0)
    }

    pub fn on(listener: tokio::net::TcpListener) -> Self {
        let application = Self {
            address: listener.local_addr().unwrap(),
            events: broadcast::channel(16).0,
            requests: Arc::default(),
        };
        let serving = application.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let application = serving.clone();
                tokio::spawn(async move {
                    let mut http = auto::Builder::new(TokioExecutor::new());
                    http.http2().max_header_list_size(1 << 20);
                    let service = hyper::service::service_fn(|request| application.clone().answer(request));
                    let _ = http.serve_connection_with_upgrades(TokioIo::new(stream), service).await;
                });
            }
        });
        application
    }

    pub fn requests(&self) -> usize {
        self.requests.load(Ordering::SeqCst)
    }

    async fn answer(self, mut request: Request<Incoming>) -> Result<Response<Body>, Infallible> {
        let mut events = self.events.subscribe();
        self.requests.fetch_add(1, Ordering::SeqCst);
        let whole = |text: String| Full::from(text).boxed();
        let response = Response::builder();
        let response = match request.uri().path().rsplit('/').next() {
            Some("slow") => response.body(whole(events.recv().await.unwrap())),
            Some("events") => {
                let stream = futures::stream::unfold(events, async |mut events| {
                    let event = events.recv().await.ok().filter(|event| !event.is_empty())?;
                    Some((Ok(Frame::data(Bytes::from(format!("data: {event}\n\n")))), events))
                });
                response.header("content-type", "text/event-stream").body(BodyExt::boxed(StreamBody::new(stream)))
            }
            _ if let Some(key) = request.headers().get("sec-websocket-key").cloned() => {
                let upgrade = hyper::upgrade::on(&mut request);
                tokio::spawn(async {
                    let (to, from) =
                        WebSocketStream::from_raw_socket(TokioIo::new(upgrade.await.unwrap()), Role::Server, None)
                            .await
                            .split();
                    let _ = from.forward(to).await;
                });
                let mut response = response.status(101).header("connection", "Upgrade").header("upgrade", "websocket");
                response.headers_mut().unwrap().extend(
                    request
                        .headers()
                        .get("sec-websocket-protocol")
                        .map(|chosen| (http::header::SEC_WEBSOCKET_PROTOCOL, chosen.clone())),
                );
                response.header("sec-websocket-accept", derive_accept_key(key.as_bytes())).body(Body::default())
            }
            _ if request.headers().get("content-type").is_some_and(|kind| kind == "application/grpc") => {
                let mut trailers = HeaderMap::new();
                trailers.insert("grpc-status", 0.into());
                trailers.insert("details-bin", "x".repeat(20 << 10).parse().unwrap());
                let response =
                    response.header("content-type", "application/grpc").header("seen", describe(&request).to_string());
                let messages =
                    request.into_body().into_data_stream().filter_map(async |data| data.ok().map(Frame::data));
                let frames = messages.chain(futures::stream::iter([Frame::trailers(trailers)])).map(Ok);
                response.body(BodyExt::boxed(StreamBody::new(frames)))
            }
            _ => {
                let mut seen = describe(&request);
                let body = request.into_body().collect().await.unwrap_or_default();
                seen["trailers"] = headers(&body.trailers().cloned().unwrap_or_default());
                seen["body"] = String::from_utf8_lossy(&body.to_bytes()).into();
                response.body(whole(seen.to_string()))
            }
        };
        Ok(response.unwrap())
    }
}

/// Repeated headers are joined with `|`.
fn headers(headers: &HeaderMap) -> Json {
    let joined = |name| {
        headers
            .get_all(name)
            .iter()
            .map(|value| String::from_utf8_lossy(value.as_bytes()))
            .collect::<Vec<_>>()
            .join("|")
    };
    headers.keys().map(|name| (name.to_string(), joined(name).into())).collect::<Map<_, _>>().into()
}

fn describe(request: &Request<Incoming>) -> Json {
    json!({
        "method": request.method().as_str(),
        "target": request.uri().to_string(),
        "version": format!("{:?}", request.version()),
        "headers": headers(request.headers()),
    })
}
