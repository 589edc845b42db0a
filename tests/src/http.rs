//! HTTP clients that send exactly what a test writes.

use std::net::SocketAddr;

use bytes::Bytes;
use http::{HeaderMap, Request};
use http_body_util::BodyExt;
use http_body_util::combinators::BoxBody;
use hyper::client::conn::http2;
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::Value as Json;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::in_time;

#[derive(Debug, Default)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
    pub trailers: HeaderMap,
}

impl Answer {
    pub fn json(&self) -> Json {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn assert_refused(&self, status: u16, because: &str) {
        assert_eq!((self.status, self.header("content-type")), (status, "application/problem+json"), "{self:?}");
        assert!(self.json()["detail"].as_str().unwrap().contains(because), "{self:?}");
    }
}

/// One HTTP/1 connection.
pub struct Raw(pub BufReader<TcpStream>);

impl Raw {
    pub async fn connect(address: SocketAddr) -> Self {
        Self(BufReader::new(TcpStream::connect(address).await.unwrap()))
    }

    pub async fn write(&mut self, text: impl AsRef<[u8]>) {
        self.0.write_all(text.as_ref()).await.unwrap();
    }

    /// Sends `METHOD TARGET` with these header lines, and a `Host` unless they have one.
    pub async fn ask(&mut self, request: &str, headers: &[&str]) -> Answer {
        self.write(head(request, headers)).await;
        if request.starts_with("HEAD") { self.head().await } else { self.answer().await }
    }

    pub async fn line(&mut self) -> String {
        let mut line = String::new();
        in_time(self.0.read_line(&mut line)).await.unwrap();
        line.trim_end().to_owned()
    }

    pub async fn head(&mut self) -> Answer {
        let status =
            self.line().await.split(' ').nth(1).unwrap_or_else(|| panic!("the connection closed")).parse().unwrap();
        let mut headers = HeaderMap::new();
        while let Some((name, value)) = self.line().await.split_once(": ") {
            headers.append(name.parse::<http::HeaderName>().unwrap(), value.parse().unwrap());
        }
        Answer { status, headers, ..Answer::default() }
    }

    async fn exactly(&mut self, length: usize) -> String {
        let mut bytes = vec![0; length];
        in_time(self.0.read_exact(&mut bytes)).await.unwrap();
        String::from_utf8(bytes).unwrap()
    }

    /// The next chunk of a chunked body; empty at its end.
    pub async fn chunk(&mut self) -> String {
        let length = usize::from_str_radix(&self.line().await, 16).unwrap();
        let chunk = self.exactly(length).await;
        self.line().await;
        chunk
    }

    pub async fn answer(&mut self) -> Answer {
        let mut answer = self.head().await;
        if answer.header("transfer-encoding") == "chunked" {
            while let Some(chunk) = Some(self.chunk().await).filter(|chunk| !chunk.is_empty()) {
                answer.body += &chunk;
            }
        } else {
            answer.body = self.exactly(answer.header("content-length").parse().unwrap_or(0)).await;
        }
        answer
    }
}

pub fn head(request: &str, headers: &[&str]) -> String {
    let host = headers.iter().all(|line| !line.starts_with("Host:")).then_some("Host: test");
    host.iter().chain(headers).fold(format!("{request} HTTP/1.1\r\n"), |head, line| head + line + "\r\n") + "\r\n"
}

/// One request on a connection of its own.
pub async fn ask(address: SocketAddr, request: &str, headers: &[&str]) -> Answer {
    Raw::connect(address).await.ask(request, headers).await
}

pub fn bearer(token: &str) -> String {
    format!("Authorization: Bearer {token}")
}

/// The value of one series at `/metrics`.
pub async fn metric(admin: SocketAddr, series: &str) -> Option<f64> {
    let text = ask(admin, "GET /metrics", &[]).await.body;
    text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}

/// The digest of the tree that a sidecar or an operator reports.
pub async fn digest(admin: SocketAddr) -> Option<String> {
    Some(ask(admin, "GET /metrics", &[]).await.body.split_once("digest=\"")?.1.split('"').next()?.to_owned())
}

pub type Body = BoxBody<Bytes, std::convert::Infallible>;

pub async fn connect_http2(address: SocketAddr) -> http2::SendRequest<Body> {
    let stream = TokioIo::new(TcpStream::connect(address).await.unwrap());
    let (sender, connection) =
        http2::Builder::new(TokioExecutor::new()).max_header_list_size(1 << 20).handshake(stream).await.unwrap();
    tokio::spawn(connection);
    sender
}

pub async fn ask_http2(address: SocketAddr, request: Request<Body>) -> Answer {
    let (head, body) = in_time(connect_http2(address).await.send_request(request)).await.unwrap().into_parts();
    let body = in_time(body.collect()).await.unwrap();
    let trailers = body.trailers().cloned().unwrap_or_default();
    Answer {
        status: head.status.as_u16(),
        headers: head.headers,
        trailers,
        body: String::from_utf8(body.to_bytes().into()).unwrap(),
    }
}

/// A client of a JSON API.
#[derive(Clone)]
pub struct Api {
    pub base: String,
    pub client: reqwest::Client,
    pub token: Option<String>,
}

impl Api {
    pub fn builder() -> reqwest::ClientBuilder {
        reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(std::time::Duration::from_secs(60))
    }

    pub fn at(address: SocketAddr) -> Self {
        Self { base: format!("http://{address}"), client: Self::builder().build().unwrap(), token: None }
    }

    /// Over TLS, trusting `ca` alone. `identity` is a certificate and its key. All are PEM.
    pub fn secured(address: SocketAddr, ca: &str, identity: Option<&str>) -> Self {
        let mut builder = Self::builder().tls_certs_only(reqwest::Certificate::from_pem_bundle(ca.as_bytes()).unwrap());
        if let Some(identity) = identity {
            builder = builder.identity(reqwest::Identity::from_pem(identity.as_bytes()).unwrap());
        }
        Self { base: format!("https://{address}"), client: builder.build().unwrap(), token: None }
    }

    pub fn with_token(&self, token: &str) -> Self {
        Self { token: Some(token.trim().into()), ..self.clone() }
    }

    /// `line` is `METHOD TARGET`.
    pub fn request(&self, line: &str) -> reqwest::RequestBuilder {
        let (method, target) = line.split_once(' ').unwrap();
        let request = self.client.request(method.parse().unwrap(), format!("{}{target}", self.base));
        self.token.iter().fold(request, |request, token| request.bearer_auth(token))
    }

    /// The status is 0 if there was no answer.
    pub async fn finish(request: reqwest::RequestBuilder) -> Answer {
        let answered = async {
            let response = request.send().await?;
            let (status, headers) = (response.status().as_u16(), response.headers().clone());
            Ok::<_, reqwest::Error>(Answer { status, headers, body: response.text().await?, ..Answer::default() })
        };
        answered.await.unwrap_or_else(|cause| Answer { body: format!("{cause:?}"), ..Answer::default() })
    }

    pub async fn ask(&self, line: &str) -> Answer {
        Self::finish(self.request(line)).await
    }

    pub async fn send(&self, line: &str, body: &Json) -> Answer {
        Self::finish(self.request(line).json(body)).await
    }

    /// The JSON of an answer that must be a success. `null` sends no body.
    pub async fn ok(&self, line: &str, body: Json) -> Json {
        let answer = if body.is_null() { self.ask(line).await } else { self.send(line, &body).await };
        assert!((200..300).contains(&answer.status), "{line}: {answer:?}");
        if answer.body.is_empty() { Json::Null } else { answer.json() }
    }
}
