//! Carries out a decision's obligations.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderName, HeaderValue};
use partywall_engine::{Audit, Duties, Request};
use partywall_intake::Refusal;
use partywall_wire::proto::RecordRequest;
use partywall_wire::proto::information_client::InformationClient;
use partywall_wire::{Link, Replicas};

use crate::log::Entry;

const DEADLINE: Duration = Duration::from_secs(6);
/// The bytes of any one value that a caller chooses.
const VALUE_LIMIT: usize = 1024;

pub(crate) fn headers<'a>(
    duties: &'a Duties<'_>,
) -> impl Iterator<Item = Result<(HeaderName, HeaderValue), Refusal>> + 'a {
    duties.headers.iter().map(|(name, value)| {
        name.parse().ok().zip(value.parse().ok()).ok_or(Refusal::Unfulfilled("a header cannot be set"))
    })
}

/// Writes each record to its author's log, or the provider's to that of the resource's tenant.
pub(crate) async fn audit(
    pip: Option<&Arc<Replicas>>,
    audits: &[Audit<'_>],
    entry: Entry<'_>,
    request: Request<'_>,
    allowed: bool,
) -> Result<(), Refusal> {
    const DOWN: Refusal = Refusal::Unfulfilled("the audit log cannot be written");
    let (subject_tenant, owner) =
        (request.subject.tenant.as_str().unwrap_or_default(), request.resource.tenant.as_str().unwrap_or_default());
    // A tenant's come first, as they may be over their limit.
    for Audit { author, source } in
        audits.iter().filter(|audit| audit.author.is_some()).chain(audits.iter().filter(|audit| audit.author.is_none()))
    {
        let rule = author.map_or("provider".into(), |_| source.to_string());
        let details = [
            ("decision", Some(if allowed { "allowed" } else { "denied" })),
            ("rule", Some(&rule)),
            ("service", entry.router.map(|router| router.service().id.as_str())),
            ("requestedAction", request.action.name.as_str()),
            ("resourceType", request.resource.kind.as_str()),
            ("resourceId", request.resource.id.as_str()),
            ("owner", Some(owner)),
        ];
        let clipped = |(name, value): (&str, Option<&str>)| {
            value.map(|value| (name.to_owned(), value.split_at(value.floor_char_boundary(VALUE_LIMIT)).0.to_owned()))
        };
        let record = RecordRequest {
            tenant: author.unwrap_or(owner).into(),
            decision_id: entry.id.as_str().into(),
            by_tenant: author.is_some(),
            subject: request.subject.id.as_str().unwrap_or_default().into(),
            subject_tenant: subject_tenant.into(),
            details: details.into_iter().filter_map(clipped).collect(),
        };
        let attempt = |link: Link| {
            let request = link.request(record.clone());
            async move { InformationClient::new(link.channel).record(request).await }
        };
        let is_over = pip.ok_or(DOWN)?.call(DEADLINE, attempt).await.map_err(|_| DOWN)?.over_the_limit;
        if is_over && allowed {
            return Err(Refusal::TooOften {
                what: "the rate of audited requests",
                retry_after: (60 - crate::now_millis() / 1000 % 60) as u32,
            });
        }
    }
    Ok(())
}
