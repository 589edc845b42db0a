//! Accepts connections, and speaks HTTP/1 or HTTP/2 on each.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use tokio::net::TcpStream;

use crate::headers::HEAD_LIMIT;
use crate::proxy::Connection;
use crate::socket::Lingering;
use crate::upstream::Pool;
use crate::{Listener, Sidecar, Upstream};

/// How long an HTTP/1 connection may wait for its next request. It is above the idle time of the usual load
/// balancers, so that they are the ones to close.
const IDLE_LIMIT: Duration = Duration::from_secs(620);

pub(crate) async fn accept(sidecar: Arc<Sidecar>, listener: Listener) {
    let mut http = auto::Builder::new(TokioExecutor::new());
    http.http1().timer(TokioTimer::new()).header_read_timeout(IDLE_LIMIT).max_buf_size(2 * HEAD_LIMIT);
    // Twice the limit, so that a head just over it still gets an answer that says why.
    http.http2().timer(TokioTimer::new()).max_header_list_size(2 * HEAD_LIMIT as u32).max_concurrent_streams(1024);
    let http = Arc::new(http);
    while let Some(accepted) = sidecar.stop.run_until_cancelled(listener.socket.accept()).await {
        match accepted {
            Ok((stream, peer)) => {
                drop(sidecar.tasks.spawn(serve(sidecar.clone(), http.clone(), listener.upstream.clone(), stream, peer)))
            }
            Err(cause) => {
                tracing::warn!(%cause, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn serve(
    sidecar: Arc<Sidecar>,
    http: Arc<auto::Builder<TokioExecutor>>,
    upstream: Upstream,
    stream: TcpStream,
    peer: SocketAddr,
) {
    let _ = stream.set_nodelay(true);
    let connection = Arc::new(Connection { sidecar: sidecar.clone(), peer: peer.ip(), pool: Pool::new(upstream) });
    let service = service_fn(move |request| connection.clone().handle(request));
    let mut serving =
        std::pin::pin!(http.serve_connection_with_upgrades(TokioIo::new(Lingering::new(stream)), service));
    sidecar.metrics.connections.inc();
    let ended = tokio::select! {
        biased;
        ended = &mut serving => ended,
        () = sidecar.stop.cancelled() => {
            serving.as_mut().graceful_shutdown();
            serving.await
        }
    };
    sidecar.metrics.connections.dec();
    if let Err(cause) = ended {
        tracing::debug!(%peer, %cause, "a connection ended");
    }
}
