//! AuthZEN's searches. Each candidate gets a decision of its own, so a result always evaluates to true.

use std::collections::BTreeSet;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use futures::StreamExt;
use partywall_engine::authzen::Evaluation;
use partywall_intake::{Refusal, Route};
use partywall_serving::Failure;
use partywall_wire::Digest;
use partywall_wire::proto::ListRequest;
use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::authzen::Call;

/// The candidates that one page looks at.
const SCAN_LIMIT: usize = 1000;
const CONCURRENT: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sought {
    Subject,
    Resource,
    Action,
}

#[derive(Default, Deserialize)]
struct Page {
    token: Option<String>,
    limit: Option<usize>,
}

impl Call<'_> {
    pub async fn search(&self, sought: Sought) -> Result<Json, Failure> {
        let page = Option::<Page>::deserialize(self.defaults.get("page").unwrap_or(&Json::Null));
        let Page { token, limit } =
            page.map_err(|cause| Failure::bad(format!("`page` cannot be read: {cause}")))?.unwrap_or_default();
        let (query, (after, earlier_limit)) = (self.query_digest(sought), self.resume(sought, token.as_deref())?);
        let limit = limit.filter(|limit| *limit > 0).unwrap_or(earlier_limit).min(SCAN_LIMIT);
        // What is sought is of the other entity's tenant, unless it names one.
        let named = ["subject", "resource"]
            .into_iter()
            .find_map(|name| self.defaults.get(name)?.pointer("/properties/tenant")?.as_str());
        let tenant = self.tenant.or(named);
        let (pattern, _) = self.read(self.members(&self.candidate(sought, "")), tenant)?;
        let _turn = self.pdp.door.admit(&self.caller, pattern.subject.tenant.as_str().unwrap_or_default())?;
        let candidates = self.candidates(sought, &pattern, after).await?;
        let pending: Vec<_> = candidates.iter().map(|id| self.allows(sought, id, tenant)).collect();
        let (mut decisions, mut results, mut seen) = (
            futures::stream::iter(pending).buffered(CONCURRENT).zip(futures::stream::iter(&candidates)),
            Vec::new(),
            0,
        );
        while results.len() < limit
            && let Some((is_allowed, id)) = decisions.next().await
        {
            seen += 1;
            results.extend(is_allowed?.then(|| match sought {
                Sought::Subject => json!({"type": pattern.subject.kind.as_str(), "id": id}),
                Sought::Resource => json!({"type": pattern.resource.kind.as_str(), "id": id}),
                Sought::Action => json!({"name": id}),
            }));
        }
        let last = candidates.get(seen.max(1) - 1).filter(|_| seen < candidates.len() || seen == SCAN_LIMIT);
        let next = last.map(|last| URL_SAFE_NO_PAD.encode(json!([query, last, limit]).to_string())).unwrap_or_default();
        Ok(json!({"page": {"next_token": next, "count": results.len()}, "results": results}))
    }

    fn query_digest(&self, sought: Sought) -> String {
        let members = ["subject", "action", "resource", "context"].map(|name| self.defaults.get(name));
        let mut query = json!([format!("{sought:?}"), self.tenant, members]);
        query.sort_all_objects();
        format!("{:.16}", Digest::of([query.to_string()]))
    }

    /// The last candidate of the page before, and its limit.
    fn resume(&self, sought: Sought, token: Option<&str>) -> Result<(String, usize), Failure> {
        let Some(token) = token.filter(|token| !token.is_empty()) else { return Ok((String::new(), SCAN_LIMIT)) };
        let read = URL_SAFE_NO_PAD
            .decode(token)
            .ok()
            .and_then(|json| serde_json::from_slice::<(String, String, usize)>(&json).ok());
        let (_, after, limit) = read
            .filter(|(query, ..)| *query == self.query_digest(sought))
            .ok_or_else(|| Failure::bad("`page.token` is not of this query"))?;
        Ok((after, limit.max(1)))
    }

    fn candidate(&self, sought: Sought, id: &str) -> Json {
        match sought {
            Sought::Subject => self.with_id("subject", id),
            Sought::Resource => self.with_id("resource", id),
            Sought::Action => json!({"action": {"name": id}}),
        }
    }

    async fn candidates(&self, sought: Sought, pattern: &Evaluation, after: String) -> Result<Vec<String>, Failure> {
        let (gate, Evaluation { subject, resource, .. }) = (&self.caller.held.gate, pattern);
        let (tenant, resource_type) = match sought {
            // The PIP's subjects are those that sidecars see, and those are users.
            Sought::Subject if subject.kind.as_str() != Some("user") => return Ok(Vec::new()),
            Sought::Subject => (&subject.tenant, None),
            Sought::Resource => (&resource.tenant, resource.kind.as_str().map(Into::into)),
            Sought::Action => {
                let mappings = gate.services().flat_map(|router| &router.service().routes).filter_map(Route::mapping);
                let routed = mappings
                    .filter(|mapping| resource.kind.as_str() == Some(&mapping.resource_type))
                    .map(|mapping| mapping.action.clone());
                let names: BTreeSet<String> =
                    routed.chain(gate.tree().actions(pattern.request())).map(Into::into).collect();
                return Ok(names.into_iter().filter(|name| *name > after).take(SCAN_LIMIT).collect());
            }
        };
        let request = ListRequest {
            tenant: tenant.as_str().unwrap_or_default().into(),
            resource_type,
            after,
            limit: SCAN_LIMIT as u32,
        };
        self.pdp.checkpoint.list(request).await.ok_or_else(|| Failure::unavailable("the PIP does not answer"))
    }

    /// A candidate that cannot be decided fails the page, which would otherwise look whole.
    async fn allows(&self, sought: Sought, id: &str, tenant: Option<&str>) -> Result<bool, Failure> {
        tokio::task::coop::consume_budget().await;
        let (mut evaluation, now) = self.read(self.members(&self.candidate(sought, id)), tenant)?;
        let verdict = self.pdp.checkpoint.evaluate(&self.caller.held, &mut evaluation, None, None, now).await;
        match verdict.and_then(|verdict| verdict.refusal.map_or(Ok(verdict.decision.allows()), Err)) {
            Err(Refusal::Barred(_)) => Ok(false),
            other => other.map_err(Failure::unavailable),
        }
    }
}
