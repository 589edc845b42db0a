//! OpenID AuthZEN 1.0: its routes, one evaluation, a batch, and discovery.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Path, Request, State};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use futures::StreamExt;
use http::header::HOST;
use http::uri::Authority;
use http::{HeaderName, StatusCode};
use partywall_catalog::Operation;
use partywall_checkpoint::{Presentation, Verdict};
use partywall_engine::authzen::{Evaluation, Malformed, Reading, Response as Answer};
use partywall_engine::{Document, Source, Timestamp};
use partywall_intake::Refusal;
use partywall_serving::{Caller, Failure, parse_json, read_bytes};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::search::Sought;
use crate::{CALL_LIMIT, Pdp};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const BATCH_LIMIT: usize = 1000;
/// The items of one batch that may wait for the PIP at once.
const CONCURRENT_ITEMS: usize = 32;
/// One evaluation of up to this many bytes is read without copying its text.
const SHORT: usize = 8 << 10;

#[derive(Clone, Copy, PartialEq)]
enum Endpoint {
    One,
    Batch,
    Search(Sought),
    Filter,
}

/// Each with its path below `/access/v1/`, and its key in the discovery document.
const ENDPOINTS: [(Endpoint, &str, &str); 6] = [
    (Endpoint::One, "evaluation", "access_evaluation_endpoint"),
    (Endpoint::Batch, "evaluations", "access_evaluations_endpoint"),
    (Endpoint::Search(Sought::Subject), "search/subject", "search_subject_endpoint"),
    (Endpoint::Search(Sought::Resource), "search/resource", "search_resource_endpoint"),
    (Endpoint::Search(Sought::Action), "search/action", "search_action_endpoint"),
    (Endpoint::Filter, "filter", "partywall_filter_endpoint"),
];

pub(crate) fn routes(pdp: Arc<Pdp>) -> Router {
    let mut routes = Router::new();
    for prefix in ["", "/tenants/{tenant}"] {
        routes = routes.route(&format!("/.well-known/authzen-configuration{prefix}"), get(discovery));
        for (endpoint, path, _) in ENDPOINTS {
            routes = routes.route(
                &format!("{prefix}/access/v1/{path}"),
                post(move |pdp, tenant, request| answer(pdp, tenant, request, endpoint)),
            );
        }
    }
    routes.with_state(pdp)
}

/// It needs no credentials, and says the same whether or not a tenant exists.
async fn discovery(State(pdp): State<Arc<Pdp>>, request: Request) -> Response {
    let named = request.headers().get(HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let Some(authority) = request.uri().authority().cloned().or(named) else {
        return (StatusCode::BAD_REQUEST, "the request names no host").into_response();
    };
    let path = request.uri().path().trim_start_matches("/.well-known/authzen-configuration");
    let base = format!("{}://{authority}{path}", if pdp.door.is_secured() { "https" } else { "http" });
    let endpoints = ENDPOINTS.map(|(_, path, key)| (key, format!("{base}/access/v1/{path}")));
    let metadata: Json = [("policy_decision_point", base)].into_iter().chain(endpoints).collect();
    (request.headers().get(REQUEST_ID).map(|id| [(REQUEST_ID, id.clone())]), axum::Json(metadata)).into_response()
}

async fn answer(
    State(pdp): State<Arc<Pdp>>,
    tenant: Option<Path<String>>,
    request: Request,
    endpoint: Endpoint,
) -> Response {
    let (head, body) = request.into_parts();
    let answered = async {
        let caller = pdp.door.caller(&head.headers, &head.extensions).await?;
        caller.require_somewhere(Operation::Evaluate)?;
        let (bytes, tenant) = (read_bytes(body, CALL_LIMIT).await?, tenant.as_ref().map(|tenant| tenant.as_str()));
        if endpoint == Endpoint::One && bytes.len() <= SHORT {
            let request: serde_json_borrow::Value<'_> = parse_json(&head.headers, &bytes)?;
            request.as_object().ok_or_else(|| Failure::bad(Malformed::NotAnObject))?;
            let call = Call { pdp: &pdp, caller, tenant, defaults: &Json::Null };
            return call.one(|name| request.member(name)).await.map(reply);
        }
        let request: Json = parse_json(&head.headers, &bytes)?;
        request.as_object().ok_or_else(|| Failure::bad(Malformed::NotAnObject))?;
        Box::pin(Call { pdp: &pdp, caller, tenant, defaults: &request }.answer(endpoint)).await
    };
    let id = head.headers.get(REQUEST_ID).map(|id| [(REQUEST_ID, id.clone())]);
    match answered.await {
        Ok(response) => (id, response).into_response(),
        Err(failure) => (failure.status, id, failure.headers(), failure.detail).into_response(),
    }
}

fn reply(body: impl Serialize) -> Response {
    axum::Json(body).into_response()
}

pub(crate) struct Call<'a> {
    pub pdp: &'a Pdp,
    pub caller: Caller,
    /// Of a subject or resource that names none.
    pub tenant: Option<&'a str>,
    /// The members of the request, which those of a batch's item replace.
    pub defaults: &'a Json,
}

impl Call<'_> {
    async fn answer(self, endpoint: Endpoint) -> Result<Response, Failure> {
        match (endpoint, self.defaults.member("evaluations")) {
            (Endpoint::Search(sought), _) => self.search(sought).await.map(reply),
            (Endpoint::Filter, _) => self.filter().await.map(reply),
            (Endpoint::Batch, Some(Json::Array(items))) if !items.is_empty() => {
                self.batch(items).await.map(|answers| reply(BTreeMap::from([("evaluations", answers)])))
            }
            (Endpoint::One, _) | (_, None | Some(Json::Array(_))) => {
                self.one(|name| self.defaults.member(name)).await.map(reply)
            }
            _ => Err(Failure::bad("`evaluations` must be an array")),
        }
    }

    /// The members of `item`, or else of the request.
    pub fn members<'j>(&'j self, item: &'j Json) -> impl Fn(&str) -> Option<&'j Json> {
        |name| item.member(name).or_else(|| self.defaults.member(name))
    }

    /// Reads a request that the caller may make.
    pub fn read<'j, D: Document + 'j>(
        &self,
        member: impl Fn(&str) -> Option<&'j D>,
        tenant: Option<&str>,
    ) -> Result<(Evaluation, Timestamp), Failure> {
        let now = partywall_checkpoint::now().ok_or_else(|| Failure::unavailable("the clock is out of range"))?;
        let reading = Reading { tenant, ..Reading::at(now) };
        let evaluation =
            Evaluation::from_members(self.caller.held.gate.tree(), member, reading).map_err(Failure::bad)?;
        [&evaluation.subject.tenant, &evaluation.resource.tenant]
            .into_iter()
            .try_for_each(|tenant| self.caller.require(Operation::Evaluate, tenant.as_str()))?;
        Ok((evaluation, now))
    }

    /// The request's entity `name`, with this id whatever it had.
    pub fn with_id(&self, name: &str, id: &str) -> Json {
        let mut entity = self.defaults.get(name).cloned().unwrap_or_default();
        entity.as_object_mut().map(|members| members.insert("id".into(), id.into()));
        Json::from_iter([(name, entity)])
    }

    async fn one<'j, D: Document + 'j>(&self, member: impl Fn(&str) -> Option<&'j D>) -> Result<Answer<'_>, Failure> {
        let (Self { pdp, caller, .. }, (mut evaluation, now)) = (self, self.read(&member, self.tenant)?);
        let _turn = pdp.door.admit(caller, evaluation.subject.tenant.as_str().unwrap_or_default())?;
        let presented = member("context").and_then(|context| context.member("negotiation"));
        let presented = presented.map(|presented| Presentation::deserialize(presented.to_json())).transpose();
        let presented =
            presented.map_err(|cause| Failure::bad(format!("`context.negotiation` cannot be read: {cause}")))?;
        Ok(
            match pdp
                .checkpoint
                .evaluate(&caller.held, &mut evaluation, presented.as_ref(), Some(&caller.name), now)
                .await
            {
                Ok(verdict) => self.response(verdict),
                Err(refusal) => refused(Answer::default(), refusal),
            },
        )
    }

    /// A tenant's client is told nothing of the provider's rules but their messages.
    fn response<'t>(&self, Verdict { mut decision, duties, refusal, ticket }: Verdict<'t>) -> Answer<'t> {
        for outcome in decision.root.iter_mut().chain(&mut decision.dry_run) {
            if outcome.author.is_none() && !self.caller.may(Operation::Evaluate, None) {
                outcome.fault = None;
                outcome.source = if matches!(outcome.source, Source::Nothing | Source::Isolation) {
                    outcome.source
                } else {
                    Source::Provider
                };
            }
        }
        let mut response = Answer::new(&decision, duties.as_deref());
        response.context.ticket = ticket;
        refusal.into_iter().fold(response, refused)
    }

    async fn item(&self, item: &Json) -> Answer<'_> {
        // A long batch must not keep the thread from other callers.
        tokio::task::coop::consume_budget().await;
        let answered = match item {
            Json::Object(_) => self.one(self.members(item)).await,
            _ => Err(Failure::bad("an evaluation must be a JSON object")),
        };
        answered.unwrap_or_else(|failure| Answer::error(error(failure.status, &failure.detail)))
    }

    async fn batch(&self, items: &[Json]) -> Result<Vec<Answer<'_>>, Failure> {
        if items.len() > BATCH_LIMIT {
            return Err(Failure::bad(format!("a batch may have {BATCH_LIMIT} evaluations")));
        }
        let stops_at = self.stopping_decision()?;
        // One that stops goes in order, so that nothing is fetched or logged for items that are never answered.
        let at_once = if stops_at.is_some() { 1 } else { CONCURRENT_ITEMS };
        let pending: Vec<_> = items.iter().map(|item| self.item(item)).collect();
        let (mut answers, mut evaluations) = (futures::stream::iter(pending).buffered(at_once), Vec::new());
        while let Some(answer) = answers.next().await {
            let stops = Some(answer.decision) == stops_at;
            evaluations.push(answer);
            if stops {
                break;
            }
        }
        Ok(evaluations)
    }

    fn stopping_decision(&self) -> Result<Option<bool>, Failure> {
        let semantic = match self.defaults.get("options") {
            None | Some(Json::Null) => None,
            Some(Json::Object(options)) => options.get("evaluations_semantic").filter(|semantic| !semantic.is_null()),
            Some(_) => return Err(Failure::bad("`options` must be an object")),
        };
        match semantic.map(Json::as_str) {
            None | Some(Some("execute_all")) => Ok(None),
            Some(Some("deny_on_first_deny")) => Ok(Some(false)),
            Some(Some("permit_on_first_permit")) => Ok(Some(true)),
            _ => Err(Failure::bad(
                "`options.evaluations_semantic` must be execute_all, deny_on_first_deny or permit_on_first_permit",
            )),
        }
    }
}

fn error(status: StatusCode, message: &str) -> Json {
    json!({"status": status.as_u16(), "message": message})
}

fn refused(Answer { mut context, .. }: Answer<'_>, refusal: Refusal) -> Answer<'_> {
    match refusal {
        Refusal::Challenge(challenge) => context.negotiation = Some(challenge),
        Refusal::Barred(_) => context.reason = Some(refusal.to_string()),
        _ => context.error = Some(error(refusal.status(), &refusal.to_string()).into()),
    }
    Answer { decision: false, context }
}
