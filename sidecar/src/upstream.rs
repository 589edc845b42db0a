//! Connections to the application.
//!
//! Each caller's connection has its own. That is as the application would see it without a sidecar, and a request
//! that confuses the application's parser cannot then be answered to another caller.

use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use http::header::{CONTENT_LENGTH, COOKIE, HOST, TRANSFER_ENCODING};
use http::uri::{Authority, PathAndQuery, Scheme};
use http::{HeaderValue, Request, Response, Uri, Version, request};
use http_body::Body;
use hyper::body::Incoming;
use hyper::client::conn::{TrySendError, http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use partywall_checkpoint::headers::HEAD_LIMIT;
use tokio::net::TcpStream;

use crate::body::{Error, Guarded};
use crate::flow::Original;
use crate::socket::Forgiving;

const CONNECT_DEADLINE: Duration = Duration::from_secs(5);
/// An application may close an idle connection just as a request is sent on it. A request that cannot be repeated
/// goes only on a connection that was in use this recently, which is less than any application's idle time.
const FRESH: Duration = Duration::from_millis(500);

/// Where the application listens.
#[derive(Clone, Debug)]
pub struct Upstream {
    authority: Authority,
    /// Whether a ProtectedService must list its port even if it is the only one.
    pub(crate) port_selects_service: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("write it as http://HOST:PORT, without TLS or a path")]
pub struct UpstreamError;

impl FromStr for Upstream {
    type Err = UpstreamError;

    fn from_str(url: &str) -> Result<Self, UpstreamError> {
        let uri: Uri = url.parse().map_err(|_| UpstreamError)?;
        let plain = uri.scheme().is_none_or(|scheme| *scheme == Scheme::HTTP)
            && ["", "/"].contains(&uri.path())
            && uri.query().is_none();
        let authority =
            uri.authority().filter(|authority| plain && !authority.as_str().contains('@')).ok_or(UpstreamError)?;
        Ok(Self { authority: authority.clone(), port_selects_service: false })
    }
}

impl fmt::Display for Upstream {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "http://{}", self.authority)
    }
}

impl Upstream {
    pub(crate) fn in_pod(address: SocketAddr) -> Option<Self> {
        let plain = SocketAddr::new(address.ip().to_canonical(), address.port());
        Some(Self { authority: plain.to_string().parse().ok()?, port_selects_service: true })
    }

    pub fn port(&self) -> u16 {
        self.authority.port_u16().unwrap_or(80)
    }

    async fn connect(&self) -> Result<TokioIo<Forgiving>, Error> {
        Ok(TokioIo::new(Forgiving(self.open().await?)))
    }

    pub(crate) async fn open(&self) -> Result<TcpStream, Error> {
        let connecting = TcpStream::connect((self.authority.host().trim_matches(['[', ']']), self.port()));
        let stream = tokio::time::timeout(CONNECT_DEADLINE, connecting).await??;
        stream.set_nodelay(true)?;
        Ok(stream)
    }
}

pub(crate) struct Pool {
    upstream: Upstream,
    /// Each with the time of its last response's head. Some are still busy with that response's body.
    http1: Mutex<Vec<(http1::SendRequest<Guarded>, Instant)>>,
    http2: tokio::sync::Mutex<Option<http2::SendRequest<Guarded>>>,
}

impl Pool {
    pub fn new(upstream: Upstream) -> Self {
        Self { upstream, http1: Mutex::default(), http2: Default::default() }
    }

    pub fn upstream(&self) -> &Upstream {
        &self.upstream
    }

    pub async fn send(
        &self,
        mut head: request::Parts,
        body: Guarded,
        http2: bool,
        original: &Original,
    ) -> Result<Response<Incoming>, Error> {
        if http2 {
            self.address_http2(&mut head)?;
            // Boxed, as are new connections, to keep the future of the usual request small.
            Box::pin(self.send_http2(Request::from_parts(head, body))).await
        } else {
            self.address_http1(&mut head, &body)?;
            self.send_http1(Request::from_parts(head, body), original).await
        }
    }

    fn address_http1(&self, head: &mut request::Parts, body: &Guarded) -> Result<(), Error> {
        if !head.headers.contains_key(HOST) {
            let authority = head.uri.authority().unwrap_or(&self.upstream.authority);
            head.headers.insert(HOST, authority.as_str().try_into()?);
        }
        if head.uri.authority().is_some() {
            head.uri = target(&head.uri).into();
        }
        if head.version == Version::HTTP_2 && head.headers.get_all(COOKIE).iter().nth(1).is_some() {
            let crumbs: Vec<_> = head.headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes).collect();
            head.headers.insert(COOKIE, crumbs.join(&b"; "[..]).try_into()?);
        }
        if !body.is_end_stream() && !head.headers.contains_key(CONTENT_LENGTH) {
            head.headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        head.version = Version::HTTP_11;
        Ok(())
    }

    fn address_http2(&self, head: &mut request::Parts) -> Result<(), Error> {
        let host = head.headers.remove(HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
        let authority = head.uri.authority().cloned().or(host).unwrap_or_else(|| self.upstream.authority.clone());
        let scheme = head.uri.scheme().cloned().unwrap_or(Scheme::HTTP);
        head.uri = Uri::builder().scheme(scheme).authority(authority).path_and_query(target(&head.uri)).build()?;
        head.version = Version::HTTP_2;
        Ok(())
    }

    async fn send_http1(
        &self,
        mut request: Request<Guarded>,
        original: &Original,
    ) -> Result<Response<Incoming>, Error> {
        let repeatable = request.method().is_safe() && request.body().is_end_stream();
        if let Some(mut sender) = self.idle(repeatable) {
            match sender.try_send_request(request).await {
                Ok(response) => return Ok(self.keep(sender, response)),
                Err(failure) => {
                    request = unsent(failure).or_else(|cause| {
                        if !repeatable || cause.is_parse() {
                            return Err(Error::from(cause));
                        }
                        let (mut head, body) = Request::new(Guarded::empty()).into_parts();
                        (head.method, head.uri, head.version, head.headers) =
                            (original.method.clone(), original.uri.clone(), original.version, original.headers.clone());
                        self.address_http1(&mut head, &body).map(|()| Request::from_parts(head, body))
                    })?;
                }
            }
        }
        Box::pin(async {
            let mut builder = http1::Builder::new();
            let (mut sender, connection) =
                builder.max_buf_size(2 * HEAD_LIMIT).handshake(self.upstream.connect().await?).await?;
            tokio::spawn(connection.with_upgrades());
            let response = sender.send_request(request).await?;
            Ok(self.keep(sender, response))
        })
        .await
    }

    fn idle(&self, repeatable: bool) -> Option<http1::SendRequest<Guarded>> {
        let mut senders = self.http1.lock().unwrap_or_else(PoisonError::into_inner);
        senders.retain(|(sender, used)| {
            !sender.is_closed() && (repeatable || !sender.is_ready() || used.elapsed() < FRESH)
        });
        let ready = senders.iter().rposition(|(sender, _)| sender.is_ready())?;
        Some(senders.remove(ready).0)
    }

    fn keep(&self, sender: http1::SendRequest<Guarded>, response: Response<Incoming>) -> Response<Incoming> {
        self.http1.lock().unwrap_or_else(PoisonError::into_inner).push((sender, Instant::now()));
        response
    }

    async fn send_http2(&self, request: Request<Guarded>) -> Result<Response<Incoming>, Error> {
        match self.multiplexed().await?.try_send_request(request).await {
            Ok(response) => Ok(response),
            Err(failure) => {
                let request = unsent(failure)?;
                Ok(self.multiplexed().await?.send_request(request).await?)
            }
        }
    }

    async fn multiplexed(&self) -> Result<http2::SendRequest<Guarded>, Error> {
        let mut slot = self.http2.lock().await;
        if let Some(sender) = slot.as_ref().filter(|sender| !sender.is_closed()) {
            return Ok(sender.clone());
        }
        let mut builder = http2::Builder::new(TokioExecutor::new());
        let (sender, connection) =
            builder.max_header_list_size(2 * HEAD_LIMIT as u32).handshake(self.upstream.connect().await?).await?;
        tokio::spawn(connection);
        Ok(slot.insert(sender).clone())
    }
}

/// The path and the query, byte for byte.
fn target(uri: &Uri) -> PathAndQuery {
    uri.path_and_query().cloned().unwrap_or(PathAndQuery::from_static("/"))
}

/// The request, if nothing of it was sent.
fn unsent(mut failure: TrySendError<Request<Guarded>>) -> Result<Request<Guarded>, hyper::Error> {
    failure.take_message().ok_or_else(|| failure.into_error())
}
