//! Accepts connections, and speaks HTTP/1 or HTTP/2 on each.

use std::sync::Arc;
use std::time::Duration;

use futures::future::Either;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use partywall_checkpoint::headers::HEAD_LIMIT;
use partywall_intake::Router;
use tokio::net::TcpStream;

use crate::activity::Activity;
use crate::proxy::Connection;
use crate::socket::Lingering;
use crate::upstream::Pool;
use crate::{Destination, Listener, Sidecar, Upstream, pod};

const LEAVING_GRACE: Duration = Duration::from_secs(1);
/// The time for a GOAWAY to leave.
const FAREWELL: Duration = Duration::from_millis(100);

pub(crate) async fn accept(sidecar: Arc<Sidecar>, listener: Listener) {
    let mut http = auto::Builder::new(TokioExecutor::new());
    http.http1().header_read_timeout(None).max_buf_size(2 * HEAD_LIMIT);
    // Twice the limit, so that a head just over it still gets an answer that says why.
    http.http2().timer(TokioTimer::new()).max_header_list_size(2 * HEAD_LIMIT as u32).max_concurrent_streams(1024);
    let http = Arc::new(http);
    while let Some(accepted) = sidecar.stop.run_until_cancelled(listener.socket.accept()).await {
        match accepted {
            Ok((stream, peer)) => {
                let _ = stream.set_nodelay(true);
                let upstream = match &listener.destination {
                    Destination::Fixed(upstream) => Some(upstream.clone()),
                    Destination::Original => pod::original_destination(&stream).and_then(Upstream::in_pod),
                };
                match upstream.map(|upstream| (treatment(&sidecar, &upstream), upstream)) {
                    Some((Port::Protected, upstream)) => {
                        let Some(place) = sidecar.stop.run_until_cancelled(sidecar.room.place()).await else { return };
                        let connection = Connection {
                            sidecar: sidecar.clone(),
                            peer: peer.ip(),
                            pool: Pool::new(upstream),
                            activity: Activity::new().into(),
                            _place: place,
                        };
                        sidecar.tasks.spawn(serve(connection.into(), http.clone(), stream));
                    }
                    Some((Port::Exempt, upstream)) => {
                        drop(sidecar.tasks.spawn(pass_through(sidecar.clone(), upstream, stream)))
                    }
                    Some((Port::Closed, _)) | None => {
                        sidecar.metrics.closed_ports.inc();
                        let _ = stream.set_zero_linger();
                    }
                }
            }
            Err(cause) => {
                tracing::warn!(%cause, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

#[derive(PartialEq)]
enum Port {
    Protected,
    Exempt,
    Closed,
}

/// A port that one service protects is protected, whatever another says. With no policy every port answers 503.
fn treatment(sidecar: &Sidecar, upstream: &Upstream) -> Port {
    let Some(held) = sidecar.in_force().filter(|_| upstream.port_selects_service) else { return Port::Protected };
    let (services, port) = (|| held.gate.services().map(Router::service), upstream.port());
    if services().any(|service| service.ports.contains(&port) || (service.broken && service.ports.is_empty())) {
        Port::Protected
    } else if services().any(|service| service.exempt_ports.contains(&port)) {
        Port::Exempt
    } else {
        Port::Closed
    }
}

/// Relays bytes for as long as the port is exempt.
async fn pass_through(sidecar: Arc<Sidecar>, upstream: Upstream, mut caller: TcpStream) {
    let mut changes = sidecar.policy.changes();
    let Ok(mut application) = upstream.open().await else { return };
    tokio::select! {
        _ = tokio::io::copy_bidirectional(&mut caller, &mut application) => {}
        () = async { while treatment(&sidecar, &upstream) == Port::Exempt && changes.changed().await.is_ok() {} } => {}
    }
}

async fn serve(connection: Arc<Connection>, http: Arc<auto::Builder<TokioExecutor>>, stream: TcpStream) {
    let (sidecar, stream) = (&connection.sidecar, Lingering::new(stream, connection.activity.clone()));
    let service = service_fn({
        let connection = connection.clone();
        move |request| connection.clone().answer(request)
    });
    let mut serving = std::pin::pin!(http.serve_connection_with_upgrades(TokioIo::new(stream), service));
    // Beside this task and the service, whatever holds the connection is a request that is under way.
    let overstay = sidecar.room.overstay(&connection.activity, || Arc::strong_count(&connection) > 2);
    sidecar.metrics.connections.inc();
    // A busy HTTP/1 caller learns of the leaving from its next answer, which unlike a close cannot cross a request.
    let time_to_close = async {
        sidecar.leaving.cancelled().await;
        sidecar.stop.run_until_cancelled(tokio::time::sleep(LEAVING_GRACE)).await;
    };
    // These are polled only when one of them is woken, and not with each request.
    let mut interruptions: FuturesUnordered<_> =
        [Either::Left(time_to_close.map(|()| false)), Either::Right(overstay.map(|()| true))].into_iter().collect();
    let ended = loop {
        tokio::select! {
            biased;
            ended = &mut serving => break ended,
            Some(has_overstayed) = interruptions.next() => {
                serving.as_mut().graceful_shutdown();
                if has_overstayed {
                    sidecar.metrics.overstayed.inc();
                    break tokio::time::timeout(FAREWELL, serving).await.unwrap_or(Ok(()));
                }
            }
        }
    };
    sidecar.metrics.connections.dec();
    if let Err(cause) = ended {
        tracing::debug!(peer = %connection.peer, %cause, "a connection ended");
    }
}
