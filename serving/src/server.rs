//! Serves HTTP/1.1, HTTP/2 and gRPC on one socket.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use http::header::CONNECTION;
use http::{HeaderValue, Request, Version};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use hyper_util::service::TowerToHyperService;
use partywall_traces::Span;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::peer::Peer;

const HANDSHAKE_DEADLINE: Duration = Duration::from_secs(10);
/// For a head, and for a connection without a call. It is above the idle time of the usual clients, so that they are
/// the ones to close.
const PATIENCE: Duration = Duration::from_secs(120);
/// A busy HTTP/1 client learns of the stop from its next answer, which unlike a close cannot cross a request.
const GRACE: Duration = Duration::from_millis(500);

pub struct Server {
    pub listener: TcpListener,
    pub tls: Option<TlsAcceptor>,
    /// After about this long a client is asked to connect again, and so may find a new replica.
    pub connection_age: Option<Duration>,
}

impl Server {
    /// Once `stop` is cancelled, open requests finish and their connections close.
    pub async fn serve(self, routes: axum::Router, stop: CancellationToken) {
        let connections = TaskTracker::new();
        while let Some(accepted) = stop.run_until_cancelled(self.listener.accept()).await {
            let Ok((stream, _)) = accepted else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let _ = stream.set_nodelay(true);
            let end = self.connection_age.map(|age| Instant::now() + age.mul_f64(0.5 + fastrand::f64()));
            let (tls, connection) =
                (self.tls.clone(), Connection { routes: routes.clone(), end, patience: PATIENCE, stop: stop.clone() });
            connections.spawn(async move {
                let Some(tls) = tls else { return connection.serve(stream, None).await };
                if let Ok(Ok(stream)) = tokio::time::timeout(HANDSHAKE_DEADLINE, tls.accept(stream)).await {
                    let peer = stream.get_ref().1.peer_certificates().and_then(Peer::new).map(Arc::new);
                    connection.serve(stream, peer).await;
                }
            });
        }
        drop(self.listener);
        connections.close();
        connections.wait().await;
    }
}

struct Connection {
    routes: axum::Router,
    end: Option<Instant>,
    patience: Duration,
    stop: CancellationToken,
}

/// Says whether a call has begun since the last look. Each call holds a clone until its answer is over.
#[derive(Clone, Default)]
struct Calls(Arc<AtomicBool>);

impl Calls {
    fn begin(&self) -> Self {
        self.0.store(true, Ordering::Relaxed);
        self.clone()
    }

    /// Ends once there has been none for this long, or a quarter more.
    async fn lull(&self, length: Duration) {
        let mut quarters = 0;
        while quarters < 4 {
            let was_busy = Arc::strong_count(&self.0) > 1;
            tokio::time::sleep(length / 4).await;
            quarters = if self.0.swap(false, Ordering::Relaxed) || was_busy { 0 } else { quarters + 1 };
        }
    }
}

impl Connection {
    async fn serve(self, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, peer: Option<Arc<Peer>>) {
        let (routes, stop, go_away) =
            (TowerToHyperService::new(self.routes), self.stop.child_token(), CancellationToken::new());
        let calls = Calls::default();
        let service = service_fn(|mut request: Request<Incoming>| {
            let call = calls.begin();
            peer.clone().map(|peer| request.extensions_mut().insert(peer));
            let is_last = self.end.is_some_and(|end| Instant::now() > end) || stop.is_cancelled();
            let closes = is_last && request.version() < Version::HTTP_2;
            if is_last && !closes {
                go_away.cancel();
            }
            let (span, response) = (Span::begin(&mut request), routes.call(request));
            async move {
                let Ok(mut response) = match span {
                    Some(span) => Box::pin(span.around(response)).await,
                    None => response.await,
                };
                closes.then(|| response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close")));
                // The body keeps the call, and unlike with `map_frame` its length too.
                Ok::<_, Infallible>(response.map(|body| {
                    body.map_err(move |error| {
                        let _ = &call;
                        error
                    })
                }))
            }
        });
        let mut http = auto::Builder::new(TokioExecutor::new());
        http.http1().timer(TokioTimer::new()).header_read_timeout(self.patience);
        http.http2().timer(TokioTimer::new()).keep_alive_interval(Duration::from_secs(30)).max_concurrent_streams(4096);
        let mut connection = std::pin::pin!(http.serve_connection(TokioIo::new(stream), service));
        let grace = stop.cancelled().then(|()| tokio::time::sleep(GRACE));
        // These are polled only when one of them is woken, and not with each request.
        let mut ends = FuturesUnordered::from_iter([
            go_away.cancelled().boxed(),
            grace.boxed(),
            calls.lull(self.patience).boxed(),
        ]);
        tokio::select! {
            biased;
            _ = connection.as_mut() => return,
            _ = ends.next() => {}
        }
        connection.as_mut().graceful_shutdown();
        // An HTTP/2 client need not heed that.
        tokio::select! {
            _ = connection => {}
            () = calls.lull(self.patience) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::stream;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    const BRIEF: Duration = Duration::from_millis(200);

    /// All that a client gets who sends this and no more. The one route takes several times the patience to answer.
    async fn answer_to(sent: &[u8]) -> String {
        let late = || stream::once(tokio::time::sleep(5 * BRIEF).map(|()| Ok::<_, Infallible>("the end")));
        let routes = axum::Router::new().fallback(async move || axum::body::Body::from_stream(late()));
        let ((mut client, server), mut answer) = (tokio::io::duplex(4096), Vec::new());
        tokio::spawn(
            Connection { routes, end: None, patience: BRIEF, stop: CancellationToken::new() }.serve(server, None),
        );
        client.write_all(sent).await.unwrap();
        tokio::time::timeout(Duration::from_secs(20), client.read_to_end(&mut answer))
            .await
            .expect("it is closed")
            .unwrap();
        String::from_utf8_lossy(&answer).into()
    }

    #[tokio::test]
    async fn a_connection_without_a_call_is_closed_in_any_protocol_but_none_under_one() {
        let http2 = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";
        // A frame of headers that ends its stream: GET, http, and the path `/`.
        let call = [&http2[..], b"\0\0\x03\x01\x05\0\0\0\x01\x82\x86\x84"].concat();
        let sent: [&[u8]; 6] = [b"", b"PRI", b"GET / HTTP/1.1\r\nX: ", http2, b"GET / HTTP/1.1\r\n\r\n", &call];
        let answers = futures::future::join_all(sent.map(answer_to)).await;
        assert_eq!(
            Vec::from_iter(answers.iter().map(|answer| answer.contains("the end"))),
            [false, false, false, false, true, true]
        );
    }
}
