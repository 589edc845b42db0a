//! Has the PDP rule on a request.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderName, HeaderValue, StatusCode};
use partywall_checkpoint::{Checkpoint, DecisionId, Outcome, Passage, Rebuff};
use partywall_intake::{Head, Refusal, Router};
use partywall_wire::proto::rulings_client::RulingsClient;
use partywall_wire::proto::{Header, RulingRequest};
use partywall_wire::{Held, Link, Replicas};

/// Above the longest that the PDP takes, which is two fetches and an issuer's keys.
const DEADLINE: Duration = Duration::from_secs(35);

/// The PDP logs the decision, under the same id.
pub(crate) async fn rule(
    pdp: &Arc<Replicas>,
    checkpoint: &Checkpoint,
    head: Head<'_>,
    policy: (&Held, &Router),
    id: DecisionId,
) -> Result<Passage, Rebuff> {
    if let Some(passage) = checkpoint.screen(head, policy, id)? {
        return Ok(passage);
    }
    let request = RulingRequest {
        service: policy.1.service().id.to_string(),
        method: head.method.to_string(),
        target: head.uri.to_string(),
        headers: head.headers.iter().map(Header::from).collect(),
        peer: head.peer.map(|peer| peer.to_string()).unwrap_or_default(),
        id: id.as_str().into(),
    };
    let attempt = |link: Link| {
        let request = link.request(request.clone());
        async move { RulingsClient::new(link.channel).rule(request).await }
    };
    let down = || checkpoint.refuse(head, Some(policy), id, Refusal::PdpDown);
    let ruling = pdp.call(DEADLINE, attempt).await.map_err(|_| down())?;
    let headers: Vec<(HeaderName, HeaderValue)> =
        ruling.headers.into_iter().map(Header::parse).collect::<Option<_>>().ok_or_else(down)?;
    checkpoint.count(ruling.outcome.parse().unwrap_or(Outcome::Denied));
    if ruling.allowed {
        return Ok(Passage::Forward(headers.into()));
    }
    let status = u16::try_from(ruling.status).ok().and_then(|status| StatusCode::from_u16(status).ok());
    Err(Rebuff { status: status.unwrap_or(StatusCode::FORBIDDEN), detail: ruling.detail, headers })
}
