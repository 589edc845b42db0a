//! The way of one request: decide, then forward or refuse.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use http::header::CONNECTION;
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode, Version, request};
use http_body_util::{Either, Full};
use hyper::body::Incoming;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use partywall_checkpoint::{DecisionId, Passage, Rebuff};
use partywall_intake::{Gate, Head, Protocol, Refusal, Router};
use partywall_wire::Held;

use crate::upstream::Pool;
use crate::{Sidecar, headers, remote};

type Reply = Response<Either<Incoming, Full<Bytes>>>;

fn whole(response: Response<Bytes>) -> Reply {
    response.map(|body| Either::Right(Full::new(body)))
}

/// One connection from a caller.
pub(crate) struct Connection {
    pub sidecar: Arc<Sidecar>,
    pub peer: IpAddr,
    pub pool: Pool,
}

enum Plan {
    Forward { protocol: Protocol, websocket: bool },
    Preflight(HeaderMap),
}

impl Connection {
    pub async fn handle(self: Arc<Self>, request: Request<Incoming>) -> Result<Reply, Infallible> {
        let (mut head, body) = request.into_parts();
        let (id, version) = (DecisionId::random(), head.version);
        let grpc = headers::grpc_content_type(&head.headers).cloned();
        // The tree is let go before the request is forwarded, so that a long stream keeps no old one alive.
        let (plan, cors) = {
            let held = self.sidecar.in_force();
            let router = held.as_ref().and_then(|held| self.router(&held.gate));
            let cors =
                router.and_then(|router| router.service().cors.clone()).map(|cors| (cors.origin(&head.headers), cors));
            (self.plan(&mut head, held.as_deref().zip(router), id).await, cors)
        };
        let mut reply = match plan {
            Ok(Plan::Preflight(headers)) => {
                let mut reply = whole(Response::default());
                *reply.status_mut() = StatusCode::NO_CONTENT;
                *reply.headers_mut() = headers;
                return Ok(reply);
            }
            Ok(Plan::Forward { protocol, websocket }) => {
                self.forward(head, body, protocol, websocket).await.unwrap_or_else(|cause| {
                    self.sidecar.metrics.upstream_errors.inc();
                    tracing::debug!(id = id.as_str(), %cause, "the application did not answer");
                    whole(Rebuff::new(StatusCode::BAD_GATEWAY, "the application did not answer").response(id, grpc))
                })
            }
            Err(rebuff) => whole(rebuff.response(id, grpc)),
        };
        if let Some((origin, cors)) = cors {
            cors.decorate(origin, reply.headers_mut());
        }
        if version < Version::HTTP_2 && self.sidecar.is_leaving.load(Ordering::Relaxed) {
            reply.headers_mut().entry(CONNECTION).or_insert(HeaderValue::from_static("close"));
        }
        Ok(reply)
    }

    /// The one service that this connection is for. If two claim its port, neither's routes can be trusted.
    fn router<'g>(&self, gate: &'g Gate) -> Option<&'g Router> {
        let upstream = self.pool.upstream();
        let any_port = !upstream.port_selects_service && gate.services().len() == 1;
        let mut routers =
            gate.services().filter(|router| any_port || router.service().ports.contains(&upstream.port()));
        routers.next().filter(|_| routers.next().is_none())
    }

    /// Decides, and logs and counts the decision. An allowed request gains our headers.
    async fn plan(
        &self,
        request: &mut request::Parts,
        policy: Option<(&Held, &Router)>,
        id: DecisionId,
    ) -> Result<Plan, Rebuff> {
        let Sidecar { checkpoint, pdp, .. } = &*self.sidecar;
        let cleaned = headers::clean(request).and_then(|websocket| Ok((websocket, policy.ok_or(Refusal::NoPolicy)?)));
        let head =
            Head { method: &request.method, uri: &request.uri, headers: &request.headers, peer: Some(self.peer) };
        let (websocket, policy) = cleaned.map_err(|refusal| checkpoint.refuse(head, policy, id, refusal))?;
        let passage = match pdp {
            None => checkpoint.rule(head, policy, id, |_| Ok(())).await?,
            Some(pdp) => Box::pin(remote::rule(pdp, checkpoint, head, policy, id)).await?,
        };
        match passage {
            Passage::Preflight(headers) => Ok(Plan::Preflight(headers)),
            Passage::Forward(ours) => {
                ours.into_iter().for_each(|(name, value)| drop(request.headers.insert(name, value)));
                Ok(Plan::Forward { protocol: policy.1.service().protocol, websocket })
            }
        }
    }

    async fn forward(
        &self,
        mut request: request::Parts,
        body: Incoming,
        protocol: Protocol,
        websocket: bool,
    ) -> Result<Reply, Box<dyn std::error::Error + Send + Sync>> {
        let caller = request.extensions.remove::<OnUpgrade>().filter(|_| websocket);
        let http2 = match protocol {
            _ if websocket => false,
            Protocol::Auto => headers::grpc_content_type(&request.headers)
                .is_some_and(|kind| !kind.as_bytes().starts_with(b"application/grpc-web")),
            Protocol::Http1 => false,
            Protocol::Http2 => true,
        };
        if websocket {
            headers::set_websocket(&mut request.headers);
        }
        let mut response = self.pool.send(request, body, http2).await?;
        let accepted = headers::is_websocket(response.headers());
        headers::remove_hop_by_hop(response.headers_mut());
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            let caller = caller.filter(|_| accepted).ok_or("it switched to a protocol that was not asked for")?;
            headers::set_websocket(response.headers_mut());
            self.sidecar.tasks.spawn(tunnel(caller, hyper::upgrade::on(&mut response)));
        }
        *response.version_mut() = Version::default();
        Ok(response.map(Either::Left))
    }
}

async fn tunnel(caller: OnUpgrade, application: OnUpgrade) {
    let Ok((caller, application)) = tokio::try_join!(caller, application) else { return };
    let (mut from_caller, mut to_caller) = tokio::io::split(TokioIo::new(caller));
    let (mut from_application, mut to_application) = tokio::io::split(TokioIo::new(application));
    let up = async {
        let _ = tokio::io::copy(&mut from_caller, &mut to_application).await;
        let _ = tokio::io::AsyncWriteExt::shutdown(&mut to_application).await;
        // The application may still have a last word.
        tokio::time::sleep(std::time::Duration::from_secs(5)).await;
    };
    tokio::select! {
        () = up => {}
        _ = tokio::io::copy(&mut from_application, &mut to_caller) => {}
    }
    let _ = tokio::io::AsyncWriteExt::shutdown(&mut to_caller).await;
}
