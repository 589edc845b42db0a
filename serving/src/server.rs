//! Serves HTTP/1.1, HTTP/2 and gRPC on one socket.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use http::header::CONNECTION;
use http::{HeaderValue, Request, Version};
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
            let (tls, connection) = (self.tls.clone(), Connection { routes: routes.clone(), end, stop: stop.clone() });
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
    stop: CancellationToken,
}

impl Connection {
    async fn serve(self, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, peer: Option<Arc<Peer>>) {
        let (routes, stop, go_away) =
            (TowerToHyperService::new(self.routes), self.stop.child_token(), CancellationToken::new());
        let service = service_fn(|mut request: Request<Incoming>| {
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
                Ok::<_, Infallible>(response)
            }
        });
        let mut http = auto::Builder::new(TokioExecutor::new());
        http.http1().timer(TokioTimer::new()).header_read_timeout(Duration::from_secs(120));
        http.http2().timer(TokioTimer::new()).keep_alive_interval(Duration::from_secs(30)).max_concurrent_streams(4096);
        let mut connection = std::pin::pin!(http.serve_connection(TokioIo::new(stream), service));
        let grace = stop.cancelled().then(|()| tokio::time::sleep(GRACE));
        // These are polled only when one of them is woken, and not with each request.
        let mut ends = FuturesUnordered::from_iter([go_away.cancelled().left_future(), grace.right_future()]);
        tokio::select! {
            biased;
            _ = connection.as_mut() => return,
            _ = ends.next() => {}
        }
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}
