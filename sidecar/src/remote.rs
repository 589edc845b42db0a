//! Has the PDP rule on a request.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderName, HeaderValue, StatusCode};
use partywall_checkpoint::{Case, Checkpoint, Occasion, Outcome, Passage, Permit, Rebuff, now_millis};
use partywall_engine::Timestamp;
use partywall_intake::{Caller, Refusal};
use partywall_wire::proto::rulings_client::RulingsClient;
use partywall_wire::proto::{Header, RulingRequest};
use partywall_wire::{Link, Replicas};

/// Above the longest that the PDP takes, which is two fetches and an issuer's keys.
const DEADLINE: Duration = Duration::from_secs(35);
/// After how many milliseconds a stream is decided again if the PDP held another tree.
const CATCH_UP: u64 = 500;

/// The PDP logs the decision, under the same id.
pub(crate) async fn rule(
    pdp: &Arc<Replicas>,
    checkpoint: &Checkpoint,
    case: Case<'_>,
    admit: impl FnOnce(&str) -> Result<(), Refusal>,
) -> Result<Passage, Rebuff> {
    let (Case { head, presented, held, router, id, occasion }, mut route) = (case, None);
    if let Some(passage) = checkpoint.screen(case, &mut route)? {
        return Ok(passage);
    }
    let (mut tenure, is_review) = (checkpoint.tenure(held.sequence, now_millis()), occasion != Occasion::Sidecar);
    let request = RulingRequest {
        is_review,
        is_audited: occasion == Occasion::Review { is_audited: true },
        service: router.service().id.to_string(),
        method: head.method.to_string(),
        target: head.uri.to_string(),
        headers: head.headers.iter().chain(presented.into_iter().flatten()).map(Header::from).collect(),
        peer: head.peer.map(|peer| peer.to_string()).unwrap_or_default(),
        id: id.as_str().into(),
    };
    let attempt = |link: Link| {
        let request = link.request(request.clone());
        async move { RulingsClient::new(link.channel).rule(request).await }
    };
    let down = || checkpoint.refuse(head, Some((held, router)), id, occasion, Refusal::PdpDown);
    let ruling = pdp.call(DEADLINE, attempt).await.map_err(|_| down())?;
    let headers: Vec<(HeaderName, HeaderValue)> =
        ruling.headers.into_iter().map(Header::parse).collect::<Option<_>>().ok_or_else(down)?;
    let count = || (!is_review).then(|| checkpoint.count(ruling.outcome.parse().unwrap_or(Outcome::Denied)));
    if ruling.allowed {
        admit(&ruling.tenant)
            .map_err(|refusal| checkpoint.refuse(head, Some((held, router)), id, occasion, refusal))?;
        let lifetime = if ruling.digest == held.digest.as_ref() {
            ruling.review_millis
        } else {
            ruling.review_millis.min(CATCH_UP)
        };
        (tenure.until, tenure.is_audited) = (tenure.began.saturating_add_unsigned(lifetime), ruling.is_audited);
        tenure.topics = ruling.topics.iter().copied().map(Into::into).collect();
        let caller = Timestamp::from_millis(tenure.until)
            .map(|end| Caller::known_as(&ruling.subject, &ruling.tenant, &ruling.roles, end));
        let mut permit = Permit {
            headers: headers.into(),
            tenure,
            caller: Some(caller.ok_or_else(down)?.into()),
            tab: None,
            ticket: ruling.ticket.parse().ok().filter(|_| !ruling.ticket.is_empty()),
        };
        if let Some(route) = route.filter(|_| !is_review) {
            checkpoint.spend(case, route, &mut permit).await?;
        }
        count();
        return Ok(Passage::Forward(permit));
    }
    count();
    let status = u16::try_from(ruling.status).ok().and_then(|status| StatusCode::from_u16(status).ok());
    Err(Rebuff {
        status: status.unwrap_or(StatusCode::FORBIDDEN),
        detail: ruling.detail,
        headers,
        challenge: serde_json::from_str(&ruling.challenge).ok(),
    })
}
