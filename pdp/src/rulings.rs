//! Rules on requests for sidecars that hold no policies.

use http::{HeaderMap, Method, Uri};
use partywall_checkpoint::{Case, DecisionId, Occasion, Outcome, Passage, Permit, Rebuff};
use partywall_engine::{Cell, Value};
use partywall_intake::{Head, Refusal};
use partywall_serving::{Caller, Failure};
use partywall_wire::proto::rulings_server::Rulings;
use partywall_wire::proto::{Header, Ruling, RulingRequest};
use tonic::{Request, Response, Status};

use crate::Pdp;

impl Pdp {
    /// Rules on a request to the service `service`.
    pub(crate) async fn rule_on(
        &self,
        caller: &Caller,
        service: &str,
        head: Head<'_>,
        id: DecisionId,
        occasion: Occasion,
    ) -> Result<Passage, Refusal> {
        let Some(router) = caller.held.gate.service(service) else {
            return Err(self.checkpoint.refuse(head, None, id, occasion, Refusal::NoPolicy));
        };
        let admit = |tenant: &str| self.door.admit(caller, tenant).map_err(|_| Refusal::Overloaded);
        self.checkpoint
            .rule(Case { head, presented: Some(head.headers), held: &caller.held, router, id, occasion }, admit)
            .await
    }
}

#[tonic::async_trait]
impl Rulings for Pdp {
    async fn rule(&self, request: Request<RulingRequest>) -> Result<Response<Ruling>, Status> {
        let (caller, request) = self.door.open(request).await?;
        if !caller.is_sidecar_of(request.service.split('/').next().unwrap_or_default()) {
            return Err(Failure::forbidden(format!("{} is no sidecar of {}", caller.name, request.service)).into());
        }
        let unreadable = || Status::invalid_argument("the request's head cannot be read");
        let (method, uri) =
            request.method.parse::<Method>().ok().zip(request.target.parse::<Uri>().ok()).ok_or_else(unreadable)?;
        let headers: HeaderMap =
            request.headers.into_iter().map(Header::parse).collect::<Option<_>>().ok_or_else(unreadable)?;
        let head = Head { method: &method, uri: &uri, headers: &headers, peer: request.peer.parse().ok() };
        let id = DecisionId::parse(&request.id).ok_or_else(unreadable)?;
        let occasion =
            if request.is_review { Occasion::Review { is_audited: request.is_audited } } else { Occasion::Relayed };
        let refusal = match self.rule_on(&caller, &request.service, head, id, occasion).await {
            Ok(Passage::Forward(permit)) => {
                return Ok(Response::new(Ruling { digest: caller.held.digest.to_bytes(), ..allowed(&permit) }));
            }
            // The sidecar answers those itself, so one of the two holds an older service.
            Ok(Passage::Preflight(_)) => Refusal::NoPolicy,
            // So that it tries another replica.
            Err(Refusal::Overloaded) => return Err(Status::unavailable(Refusal::Overloaded.to_string())),
            Err(refusal) => refusal,
        };
        let outcome = <&str>::from(Outcome::of(&refusal)).into();
        let Rebuff { status, detail, headers, challenge } = refusal.into();
        let headers = headers.iter().map(|(name, value)| (name, value).into()).collect();
        Ok(Response::new(Ruling {
            allowed: false,
            headers,
            status: status.as_u16().into(),
            detail,
            outcome,
            challenge: challenge.map(|json| json.to_string()).unwrap_or_default(),
            ..Ruling::default()
        }))
    }
}

fn allowed(Permit { headers, tenure, caller, ticket, .. }: &Permit) -> Ruling {
    let subject = caller.as_ref().map(|caller| caller.subject.clone()).unwrap_or_default();
    Ruling {
        allowed: true,
        headers: headers.iter().map(|(name, value)| (name, value).into()).collect(),
        outcome: <&str>::from(Outcome::Allowed).into(),
        subject: subject.id.as_str().unwrap_or_default().into(),
        tenant: subject.tenant.as_str().unwrap_or_default().into(),
        roles: if let Cell::Present(Value::List(roles)) = &subject.roles {
            roles.iter().map(Value::to_string).collect()
        } else {
            Vec::new()
        },
        review_millis: (tenure.until - tenure.began).max(0).unsigned_abs(),
        topics: tenure.topics.iter().copied().map(Into::into).collect(),
        ticket: ticket.as_ref().and_then(|ticket| ticket.to_str().ok()).unwrap_or_default().into(),
        is_audited: tenure.is_audited,
        ..Ruling::default()
    }
}
