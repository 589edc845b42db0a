//! Streams of each protocol, held open through a sidecar before the [`Application`](crate::application::Application).

use std::net::SocketAddr;

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::{SinkExt, StreamExt};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;

use crate::http::{Raw, bearer, connect_http2, head};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Protocol {
    WebSocket,
    Events,
    Grpc,
}

impl Protocol {
    pub const ALL: [Self; 3] = [Self::WebSocket, Self::Events, Self::Grpc];

    /// How a stream ends that has lost its right.
    pub fn denial(self) -> &'static str {
        match self {
            Self::WebSocket => "close 1008",
            Self::Events => "reset",
            Self::Grpc => "status 7",
        }
    }

    /// Opens a stream. What it returns waits for its end, and says how that came. The error is a refusal's status.
    pub async fn open(self, address: SocketAddr, path: &str, token: &str) -> Result<BoxFuture<'static, String>, u16> {
        match self {
            Self::WebSocket => websocket(address, path, token).await,
            Self::Events => events(address, path, token).await,
            Self::Grpc => grpc(address, path, token).await,
        }
    }
}

async fn websocket(address: SocketAddr, path: &str, token: &str) -> Result<BoxFuture<'static, String>, u16> {
    let mut request = format!("ws://{address}{path}").into_client_request().unwrap();
    request.headers_mut().insert("authorization", format!("Bearer {token}").parse().unwrap());
    let config = Some(WebSocketConfig::default().read_buffer_size(1024));
    let mut socket =
        match tokio_tungstenite::client_async_with_config(request, TcpStream::connect(address).await.unwrap(), config)
            .await
        {
            Ok((socket, _)) => socket,
            Err(tokio_tungstenite::tungstenite::Error::Http(response)) => return Err(response.status().as_u16()),
            Err(other) => panic!("{other}"),
        };
    socket.send(Message::text("hello")).await.unwrap();
    Ok(Box::pin(async move {
        loop {
            match socket.next().await {
                Some(Ok(Message::Close(Some(frame)))) => return format!("close {}", frame.code),
                Some(Ok(_)) => {}
                other => return format!("{other:?}"),
            }
        }
    }))
}

/// By HTTP/1.0, in which only a reset tells a cut from the end.
async fn events(address: SocketAddr, path: &str, token: &str) -> Result<BoxFuture<'static, String>, u16> {
    let mut raw = Raw::connect(address).await;
    raw.write(head(&format!("GET {path}/events"), &[&bearer(token)]).replace("HTTP/1.1", "HTTP/1.0")).await;
    match raw.head().await.status {
        200 => {
            Ok(Box::pin(async move { raw.0.read_to_end(&mut Vec::new()).await.map_or("reset", |_| "whole").into() }))
        }
        status => Err(status),
    }
}

async fn grpc(address: SocketAddr, path: &str, token: &str) -> Result<BoxFuture<'static, String>, u16> {
    let messages =
        futures::stream::iter([Ok(Frame::data(Bytes::from_static(&[0; 5])))]).chain(futures::stream::pending());
    let request = http::Request::post(format!("http://test{path}"))
        .header("content-type", "application/grpc")
        .header("authorization", format!("Bearer {token}"));
    let response = connect_http2(address)
        .await
        .send_request(request.body(BodyExt::boxed(StreamBody::new(messages))).unwrap())
        .await
        .unwrap();
    let status = |headers: &http::HeaderMap| {
        headers.get("grpc-status").map(|status| status.to_str().unwrap().parse::<u16>().unwrap())
    };
    if let Some(status) = status(response.headers()) {
        return Err(status);
    }
    let mut body = response.into_body();
    Ok(Box::pin(async move {
        while let Some(Ok(frame)) = body.frame().await {
            if let Some(status) = frame.trailers_ref().and_then(status) {
                return format!("status {status}");
            }
        }
        "no status".into()
    }))
}
