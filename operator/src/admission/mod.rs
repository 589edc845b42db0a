//! The admission webhooks: one refuses objects that can never be right, and one adds the sidecar to pods.

mod inject;
mod probes;
mod template;
mod validate;

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::StatusCode;
use axum::routing::post;
use axum::{Json, Router};
use kube::core::DynamicObject;
use kube::core::admission::{AdmissionRequest, AdmissionResponse, AdmissionReview};
use partywall_wire::proto::SurveyResponse;
use serde_json::Value;
use tokio::sync::{Semaphore, watch};

pub(crate) use self::template::SIDECAR;
pub use self::template::Template;
use crate::compile::Compiler;

/// Twice what etcd stores at most, for the old object and the new.
const BODY_LIMIT: usize = 7 << 20;

struct Webhooks {
    compiler: watch::Receiver<Option<Compiler>>,
    template: Template,
    survey: watch::Receiver<Arc<SurveyResponse>>,
    /// A review compiles a whole party, so only a few run at once.
    reviews: Semaphore,
}

type Review = AdmissionReview<DynamicObject>;

pub(crate) fn routes(
    compiler: watch::Receiver<Option<Compiler>>,
    survey: watch::Receiver<Arc<SurveyResponse>>,
    template: Template,
) -> Router {
    Router::new()
        .route("/validate", post(validate))
        .route("/inject", post(inject))
        .layer(DefaultBodyLimit::max(BODY_LIMIT))
        .with_state(Arc::new(Webhooks { compiler, template, survey, reviews: Semaphore::new(2) }))
}

impl Webhooks {
    /// The request, its objects exactly as they came, and the compiler. An error here makes the API server refuse.
    fn open(&self, mut review: Value) -> Result<(AdmissionRequest<DynamicObject>, [Value; 2], Compiler), StatusCode> {
        let objects = ["/request/object", "/request/oldObject"]
            .map(|path| review.pointer_mut(path).map(Value::take).unwrap_or_default());
        let request = serde_json::from_value::<Review>(review)
            .ok()
            .and_then(|review| review.try_into().ok())
            .ok_or(StatusCode::BAD_REQUEST)?;
        Ok((request, objects, self.compiler.borrow().clone().ok_or(StatusCode::SERVICE_UNAVAILABLE)?))
    }
}

async fn validate(
    State(webhooks): State<Arc<Webhooks>>,
    Json(review): Json<Value>,
) -> Result<Json<Review>, StatusCode> {
    let (request, [object, old], compiler) = webhooks.open(review)?;
    let mut response = AdmissionResponse::from(&request);
    let kind = request.kind.kind.parse().map_err(|_| StatusCode::BAD_REQUEST)?;
    let name = object.pointer("/metadata/name").and_then(Value::as_str).unwrap_or_default();
    let key = partywall_crds::ObjectKey::new(kind, &request.namespace.unwrap_or_default(), name);
    let _turn = webhooks.reviews.acquire().await;
    let survey = webhooks.survey.borrow().clone();
    let judged = tokio::task::spawn_blocking(move || validate::judge(&compiler, &survey, key, &object, &old)).await;
    match judged.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)? {
        Ok(warnings) => response.warnings = Some(warnings),
        Err(errors) => response = response.deny(errors),
    }
    Ok(Json(response.into_review()))
}

async fn inject(State(webhooks): State<Arc<Webhooks>>, Json(review): Json<Value>) -> Result<Json<Review>, StatusCode> {
    let (request, [pod, _], compiler) = webhooks.open(review)?;
    let response = AdmissionResponse::from(&request);
    let namespace = request.namespace.unwrap_or_default();
    let workloads: Vec<_> = compiler.compiled().workloads_in(&namespace).map(|(_, workload)| workload).collect();
    let response = match inject::inject(&pod, &webhooks.template, &workloads, &request.uid) {
        Ok(injected) => {
            response.with_patch(json_patch::diff(&pod, &injected)).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?
        }
        Err(refusal) => response.deny(refusal),
    };
    Ok(Json(response.into_review()))
}
