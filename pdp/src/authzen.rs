//! OpenID AuthZEN 1.0: its routes, one evaluation, a batch, and discovery.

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
use partywall_engine::authzen::{self, Evaluation, Malformed, Reading};
use partywall_engine::{Source, Timestamp};
use partywall_intake::Refusal;
use partywall_serving::{Caller, Failure, read_json};
use serde::Deserialize;
use serde_json::{Map, Value as Json, json};

use crate::search::Sought;
use crate::{CALL_LIMIT, Pdp};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const BATCH_LIMIT: usize = 1000;
/// The items of one batch that may wait for the PIP at once.
const CONCURRENT_ITEMS: usize = 32;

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
        let Json::Object(request) = read_json(&head.headers, body, CALL_LIMIT).await? else {
            return Err(Failure::bad(Malformed::NotAnObject));
        };
        let call =
            Call { pdp: &pdp, caller, tenant: tenant.as_ref().map(|tenant| tenant.as_str()), defaults: &request };
        match (endpoint, request.get("evaluations")) {
            (Endpoint::Search(sought), _) => Box::pin(call.search(sought)).await,
            (Endpoint::Filter, _) => Box::pin(call.filter()).await,
            (Endpoint::Batch, Some(Json::Array(items))) if !items.is_empty() => Box::pin(call.batch(items)).await,
            (Endpoint::One, _) | (_, None | Some(Json::Null | Json::Array(_))) => call.one(&Map::new()).await,
            _ => Err(Failure::bad("`evaluations` must be an array")),
        }
    };
    let id = head.headers.get(REQUEST_ID).map(|id| [(REQUEST_ID, id.clone())]);
    match answered.await {
        Ok(json) => (id, axum::Json(json)).into_response(),
        Err(failure) => (failure.status, id, failure.headers(), failure.detail).into_response(),
    }
}

pub(crate) struct Call<'a> {
    pub pdp: &'a Pdp,
    pub caller: Caller,
    /// Of a subject or resource that names none.
    pub tenant: Option<&'a str>,
    /// The members of the request, which those of a batch's item replace.
    pub defaults: &'a Map<String, Json>,
}

impl Call<'_> {
    fn member<'j>(&'j self, item: &'j Map<String, Json>, name: &str) -> Option<&'j Json> {
        item.get(name).filter(|member| !member.is_null()).or(self.defaults.get(name))
    }

    /// Reads a request that the caller may make.
    pub fn read(&self, item: &Map<String, Json>, tenant: Option<&str>) -> Result<(Evaluation, Timestamp), Failure> {
        let now = partywall_checkpoint::now().ok_or_else(|| Failure::unavailable("the clock is out of range"))?;
        let reading = Reading { tenant, ..Reading::at(now) };
        let evaluation =
            Evaluation::from_members(self.caller.held.gate.tree(), |name| self.member(item, name), reading)
                .map_err(Failure::bad)?;
        [&evaluation.subject.tenant, &evaluation.resource.tenant]
            .into_iter()
            .try_for_each(|tenant| self.caller.require(Operation::Evaluate, tenant.as_str()))?;
        Ok((evaluation, now))
    }

    /// The request's entity `name`, with this id whatever it had.
    pub fn with_id(&self, name: &str, id: &str) -> Map<String, Json> {
        let mut entity = self.defaults.get(name).cloned().unwrap_or_default();
        entity.as_object_mut().map(|members| members.insert("id".into(), id.into()));
        Map::from_iter([(name.into(), entity)])
    }

    async fn one(&self, item: &Map<String, Json>) -> Result<Json, Failure> {
        let (Self { pdp, caller, .. }, (mut evaluation, now)) = (self, self.read(item, self.tenant)?);
        let _turn = pdp.door.admit(caller, evaluation.subject.tenant.as_str().unwrap_or_default())?;
        let presented = self
            .member(item, "context")
            .and_then(|context| context.get("negotiation"))
            .map(Presentation::deserialize)
            .transpose();
        let presented =
            presented.map_err(|cause| Failure::bad(format!("`context.negotiation` cannot be read: {cause}")))?;
        Ok(
            match pdp
                .checkpoint
                .evaluate(&caller.held, &mut evaluation, presented.as_ref(), Some(&caller.name), now)
                .await
            {
                Ok(verdict) => self.response(verdict),
                Err(refusal) => refused(json!({"decision": false, "context": {}}), refusal),
            },
        )
    }

    /// A tenant's client is told nothing of the provider's rules but their messages.
    fn response(&self, Verdict { mut decision, duties, refusal, ticket }: Verdict<'_>) -> Json {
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
        let mut response = authzen::response(&decision);
        duties.inspect(|duties| authzen::oblige(&mut response, duties));
        ticket.into_iter().for_each(|ticket| add(&mut response, "ticket", ticket.into()));
        refusal.into_iter().fold(response, refused)
    }

    async fn item(&self, item: &Json) -> Json {
        // A long batch must not keep the thread from other callers.
        tokio::task::coop::consume_budget().await;
        let answered = match item {
            Json::Object(item) => self.one(item).await,
            _ => Err(Failure::bad("an evaluation must be a JSON object")),
        };
        let error = |failure: Failure| json!({"status": failure.status.as_u16(), "message": failure.detail});
        answered.unwrap_or_else(|failure| json!({"decision": false, "context": {"error": error(failure)}}))
    }

    async fn batch(&self, items: &[Json]) -> Result<Json, Failure> {
        if items.len() > BATCH_LIMIT {
            return Err(Failure::bad(format!("a batch may have {BATCH_LIMIT} evaluations")));
        }
        let stops_at = self.stopping_decision()?;
        // One that stops goes in order, so that nothing is fetched or logged for items that are never answered.
        let at_once = if stops_at.is_some() { 1 } else { CONCURRENT_ITEMS };
        let pending: Vec<_> = items.iter().map(|item| self.item(item)).collect();
        let (mut answers, mut evaluations) = (futures::stream::iter(pending).buffered(at_once), Vec::new());
        while let Some(answer) = answers.next().await {
            let stops = answer.get("decision").and_then(Json::as_bool) == stops_at;
            evaluations.push(answer);
            if stops {
                break;
            }
        }
        Ok(Json::Object(Map::from_iter([("evaluations".into(), evaluations.into())])))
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

/// Adds to a response's context.
fn add(response: &mut Json, name: &str, value: Json) {
    response.get_mut("context").and_then(Json::as_object_mut).map(|context| context.insert(name.into(), value));
}

fn refused(mut response: Json, refusal: Refusal) -> Json {
    response.get_mut("decision").into_iter().for_each(|decision| *decision = false.into());
    match refusal {
        Refusal::Challenge(challenge) => add(&mut response, "negotiation", *challenge),
        Refusal::Barred(_) => add(&mut response, "reason", refusal.to_string().into()),
        _ => add(&mut response, "error", json!({"status": refusal.status().as_u16(), "message": refusal.to_string()})),
    }
    response
}
