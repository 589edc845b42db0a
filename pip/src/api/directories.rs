//! Shows a tenant's directories, and syncs, reconciles or imports on demand.

use std::convert::Infallible;

use axum::Json;
use axum::body::Body;
use axum::response::{IntoResponse, Response};
use futures::StreamExt;
use http::HeaderMap;
use http::header::{ACCEPT, CONTENT_TYPE};
use partywall_catalog::Operation;
use partywall_serving::{Failure, read_bytes};
use partywall_wire::rfc3339;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Call;
use crate::register::sync::{Order, field};

const FILE_LIMIT: usize = 64 << 20;
const LINES: &str = "application/x-ndjson";

pub(super) async fn list(call: Call<String>) -> Result<Json<Value>, Failure> {
    let (_turn, mut items) = (call.enter(Operation::ReadIdentities, &call.path)?, Vec::new());
    for directory in call.caller.held.gate.catalog().directories(&call.path) {
        let state = call.pip.store.sync_of(&call.path, &directory.name).await?;
        items.push(json!({
            "name": directory.name, "way": field(directory), "reconciled": (state.reconciled > 0).then(|| rfc3339(state.reconciled)),
            "problem": state.error.or(state.stopped).or(state.skipped),
        }));
    }
    Ok(Json(json!({"items": items})))
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields, default)]
pub(super) struct Query {
    dry_run: bool,
    partial: bool,
    allow_losses: usize,
}

/// The work goes on if the caller hangs up. With `Accept: application/x-ndjson` the answer is lines that tell of its
/// progress, the last of which has the `report` or the `error`.
pub(super) async fn synchronize(
    call: Call<(String, String, String), Query>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Failure> {
    let ((tenant, name, verb), Query { dry_run, partial, allow_losses }) = (&call.path, &call.query);
    let _turn = call.enter_register(Operation::WriteIdentities, tenant)?;
    let (pip, gate) = (call.pip.clone(), call.caller.held.gate.clone());
    let directory = gate.catalog().directories(tenant).find(|directory| directory.name == name).cloned();
    let directory =
        directory.ok_or_else(|| Failure::not_found(format!("no Directory `{name}` is in force for this tenant")))?;
    // No form on another site can send these types.
    let media_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default();
    if !["text/csv", "application/octet-stream", "application/json"].iter().any(|known| media_type.starts_with(known)) {
        return Err(Failure::bad("the Content-Type must be text/csv for a file, and otherwise application/json"));
    }
    let (file, is_partial) = match verb.as_str() {
        "import" => (Some(read_bytes(body, FILE_LIMIT).await?), *partial),
        "sync" | "reconcile" => (None, verb == "sync"),
        _ => return Err(Failure::not_found("there is no such route")),
    };
    let (progress, steps) = tokio::sync::watch::channel((0, 0));
    let order = Order {
        actor: call.caller.actor().into(),
        file,
        is_partial,
        is_dry_run: *dry_run,
        allowed_losses: *allow_losses,
        is_scheduled: false,
        progress: Some(progress),
    };
    let work = tokio::spawn(async move { pip.synchronize(&gate, &directory, &order).await });
    let outcome = async { work.await.unwrap_or_else(|cause| Err(Failure::unavailable(cause))) };
    if headers.get(ACCEPT).is_none_or(|accepted| accepted != LINES) {
        return Ok(Json(outcome.await?).into_response());
    }
    let steps = futures::stream::unfold(steps, async |mut steps| {
        steps.changed().await.ok()?;
        let (done, total) = *steps.borrow_and_update();
        Some((json!({"done": done, "total": total}), steps))
    });
    let last = async {
        outcome.await.map_or_else(
            |failure| json!({"error": {"status": failure.status.as_u16(), "detail": failure.detail}}),
            |report| json!({"report": report}),
        )
    };
    let lines = steps.chain(futures::stream::once(last)).map(|line| Ok::<_, Infallible>(format!("{line}\n")));
    Ok(([(CONTENT_TYPE, LINES)], Body::from_stream(lines)).into_response())
}
