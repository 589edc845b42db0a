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
use partywall_checkpoint::headers::TICKET;
use partywall_checkpoint::{Case, DecisionId, Direction, Occasion, Passage, Permit, Rebuff};
use partywall_intake::{Gate, Head, Protocol, Refusal, Router};
use partywall_wire::Held;

use crate::activity::Activity;
use crate::body::{Error, Guarded};
use crate::flow::{Flow, Original};
use crate::upstream::Pool;
use crate::{Sidecar, headers, remote, websocket};

type Reply = Response<Either<Guarded, Full<Bytes>>>;

fn whole(response: Response<Bytes>) -> Reply {
    response.map(|body| Either::Right(Full::new(body)))
}

/// One connection from a caller.
pub(crate) struct Connection {
    pub sidecar: Arc<Sidecar>,
    pub peer: IpAddr,
    pub pool: Pool,
    pub activity: Arc<Activity>,
    pub _place: tokio::sync::OwnedSemaphorePermit,
}

#[expect(clippy::large_enum_variant, reason = "a box would cost every request an allocation")]
enum Plan {
    Forward { permit: Permit, protocol: Protocol, websocket: bool },
    Preflight(HeaderMap),
}

impl Connection {
    pub fn answer(self: Arc<Self>, mut request: Request<Incoming>) -> impl Future<Output = Result<Reply, Infallible>> {
        self.activity.advance();
        match partywall_traces::Span::begin(&mut request) {
            Some(span) => futures::future::Either::Left(Box::pin(span.around(self.handle(request)))),
            None => futures::future::Either::Right(self.handle(request)),
        }
    }

    async fn handle(self: Arc<Self>, request: Request<Incoming>) -> Result<Reply, Infallible> {
        let (mut head, body) = request.into_parts();
        let (id, version, mut presented) = (DecisionId::random(), head.version, None);
        let grpc = headers::grpc_content_type(&head.headers).cloned();
        // The tree is let go before the request is forwarded, so that a long stream keeps no old one alive.
        let (plan, cors) = {
            let held = self.sidecar.in_force();
            let router = held.as_ref().and_then(|held| self.router(&held.gate));
            let cors =
                router.and_then(|router| router.service().cors.clone()).map(|cors| (cors.origin(&head.headers), cors));
            (self.plan(&mut head, &mut presented, held.as_deref().zip(router), id).await, cors)
        };
        let mut reply = match plan {
            Ok(Plan::Preflight(headers)) => {
                let mut reply = whole(Response::default());
                *reply.status_mut() = StatusCode::NO_CONTENT;
                *reply.headers_mut() = headers;
                return Ok(reply);
            }
            Ok(Plan::Forward { permit, protocol, websocket }) => {
                if websocket {
                    headers::set_websocket(&mut head.headers);
                }
                let flow = Flow::new(
                    self.clone(),
                    Original::of(&head, presented),
                    id,
                    permit.caller.as_deref(),
                    permit.tenure,
                    permit.tab,
                );
                let forwarded = self.forward(head, body, &flow, protocol, websocket).await;
                match (flow.cause(), forwarded) {
                    (Some(cause), _) => whole(cause.clone().response(id, grpc)),
                    (None, Ok(mut reply)) => {
                        permit.ticket.map(|ticket| reply.headers_mut().insert(TICKET, ticket));
                        reply
                    }
                    (None, Err(cause)) => {
                        self.sidecar.metrics.upstream_errors.inc();
                        tracing::debug!(id = id.as_str(), %cause, "the application did not answer");
                        whole(Rebuff::new(StatusCode::BAD_GATEWAY, "the application did not answer").response(id, grpc))
                    }
                }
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
    pub fn router<'g>(&self, gate: &'g Gate) -> Option<&'g Router> {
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
        presented: &mut Option<Box<HeaderMap>>,
        policy: Option<(&Held, &Router)>,
        id: DecisionId,
    ) -> Result<Plan, Rebuff> {
        let cleaned =
            headers::clean(request, presented).and_then(|websocket| Ok((websocket, policy.ok_or(Refusal::NoPolicy)?)));
        let head =
            Head { method: &request.method, uri: &request.uri, headers: &request.headers, peer: Some(self.peer) };
        let (websocket, policy) =
            cleaned.map_err(|refusal| self.sidecar.checkpoint.refuse(head, policy, id, Occasion::Sidecar, refusal))?;
        match self.rule(head, presented.as_deref(), policy, id, Occasion::Sidecar).await? {
            Passage::Preflight(headers) => Ok(Plan::Preflight(headers)),
            Passage::Forward(mut permit) => {
                permit.headers.drain(..).for_each(|(name, value)| drop(request.headers.insert(name, value)));
                Ok(Plan::Forward { permit, protocol: policy.1.service().protocol, websocket })
            }
        }
    }

    #[inline]
    pub async fn rule(
        &self,
        head: Head<'_>,
        presented: Option<&HeaderMap>,
        (held, router): (&Held, &Router),
        id: DecisionId,
        occasion: Occasion,
    ) -> Result<Passage, Rebuff> {
        let (Sidecar { checkpoint, pdp, room, .. }, case) =
            (&*self.sidecar, Case { head, presented, held, router, id, occasion });
        let admit = |tenant: &str| if occasion == Occasion::Sidecar { room.admit(tenant) } else { Ok(()) };
        match pdp {
            None => Ok(checkpoint.rule(case, admit).await?),
            Some(pdp) => Box::pin(remote::rule(pdp, checkpoint, case, admit)).await,
        }
    }

    async fn forward(
        &self,
        mut request: request::Parts,
        body: Incoming,
        flow: &Arc<Flow>,
        protocol: Protocol,
        websocket: bool,
    ) -> Result<Reply, Error> {
        let caller = request.extensions.remove::<OnUpgrade>().filter(|_| websocket);
        let http2 = match protocol {
            _ if websocket => false,
            Protocol::Auto => headers::is_grpc(&request.headers),
            Protocol::Http1 => false,
            Protocol::Http2 => true,
        };
        let sending = self.pool.send(request, Guarded::new(body, flow, Direction::Request), http2, &flow.original);
        // A gRPC stream may be open for long before its answer begins.
        let mut response = match http2 && headers::is_grpc(&flow.original.headers) {
            true => {
                Box::pin(async {
                    tokio::select! { sent = sending => sent, () = flow.ended() => Err("it was ended".into()) }
                })
                .await
            }
            false => sending.await,
        }?;
        flow.confirm().await;
        let accepted = headers::is_websocket(response.headers());
        headers::remove_hop_by_hop(response.headers_mut());
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            let caller = caller.filter(|_| accepted).ok_or("it switched to a protocol that was not asked for")?;
            headers::set_websocket(response.headers_mut());
            self.sidecar.tasks.spawn(websocket::tunnel(caller, hyper::upgrade::on(&mut response), flow.clone()));
        }
        *response.version_mut() = Version::default();
        Ok(response.map(|body| Either::Left(Guarded::new(body, flow, Direction::Response))))
    }
}
