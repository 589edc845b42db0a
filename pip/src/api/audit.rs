//! Searches a tenant's audit log.

use axum::Json;
use partywall_catalog::Operation;
use partywall_serving::Failure;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Call, millis, page_size};
use crate::store::audit::Search;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Query {
    subject: Option<String>,
    since: Option<String>,
    until: Option<String>,
    after: Option<i64>,
    limit: Option<i64>,
}

#[derive(Serialize)]
pub(super) struct Page {
    items: Vec<Item>,
    next: Option<i64>,
}

#[derive(Serialize)]
struct Item {
    hash: String,
    /// Byte for byte as it was hashed.
    record: Box<RawValue>,
}

pub(super) async fn search(call: Call<String, Query>) -> Result<Json<Page>, Failure> {
    let (_turn, query) = (call.enter_to_read(Operation::ReadAudit, &call.path)?, &call.query);
    let search = Search {
        subject: query.subject.clone(),
        since: millis("since", query.since.as_deref())?,
        until: millis("until", query.until.as_deref())?,
        after: query.after.unwrap_or(0),
        limit: page_size(query.limit)?,
    };
    let found = call.pip.store.audit(&call.path, &search).await?;
    let next = found.last().filter(|_| found.len() as i64 == search.limit).map(|(sequence, ..)| *sequence);
    // What is no JSON has been tampered with. It is passed on as a string, whose hash will not fit.
    let item = |(_, text, hash): (i64, String, String)| {
        Some(Item {
            hash,
            record: RawValue::from_string(text.clone()).or_else(|_| serde_json::value::to_raw_value(&text)).ok()?,
        })
    };
    Ok(Json(Page { items: found.into_iter().filter_map(item).collect(), next }))
}
