//! Shows identities.

use axum::Json;
use partywall_catalog::{Operation, Way};
use partywall_register::{Identity, State};
use partywall_serving::Failure;
use partywall_wire::rfc3339;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Call, page_size};
use crate::register::find;
use crate::store::identities::Listing;
use crate::store::now_millis;

pub(super) fn brief(identity: &Identity) -> Value {
    let view = &identity.view;
    let is_expired = view.state == State::Active && !view.is_active(now_millis());
    json!({
        "id": identity.id, "subject": view.subject(), "state": if is_expired { "Expired".into() } else { view.state.to_string() },
        "awaitsApproval": view.awaits_approval, "assurance": view.assurance(), "fields": view.fields,
        "directories": identity.records.iter().filter(|(_, record)| !record.gone).map(|(name, _)| name).collect::<Vec<_>>(),
        "created": rfc3339(identity.created), "modified": rfc3339(identity.modified),
    })
}

pub(super) fn unknown(who: &str) -> Failure {
    Failure::not_found(format!("nobody in the register has the subject or id `{who}`"))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Query {
    /// The `next` of the page before, or a subject to begin at.
    after: Option<String>,
    limit: Option<i64>,
    state: Option<State>,
    #[serde(default)]
    awaits_approval: bool,
}

pub(super) async fn list(call: Call<String, Query>) -> Result<Json<Value>, Failure> {
    let (_turn, query) = (call.enter_to_read(Operation::ReadIdentities, &call.path)?, &call.query);
    let after = query.after.clone().unwrap_or_default().replace('\0', "");
    let (subject, id) =
        after.rsplit_once(' ').filter(|(_, id)| uuid::Uuid::try_parse(id).is_ok()).unwrap_or((&after, ""));
    let listing = Listing {
        after: (subject.into(), id.into()),
        state: query.state.map(|state| state.to_string()),
        only_awaiting: query.awaits_approval,
        limit: page_size(query.limit)?,
    };
    let found = call.pip.store.identities(&call.path, &listing).await?;
    let next = found
        .last()
        .filter(|_| found.len() as i64 == listing.limit)
        .map(|last| format!("{} {}", last.view.subject(), last.id));
    Ok(Json(json!({"items": found.iter().map(brief).collect::<Value>(), "next": next})))
}

pub(super) async fn one(call: Call<(String, String)>) -> Result<Json<Value>, Failure> {
    let ((tenant, who), store) = (&call.path, &call.pip.store);
    let _turn = call.enter_to_read(Operation::ReadIdentities, tenant)?;
    let identity = store
        .work(tenant, async { find(&mut *store.read().await?, tenant, who).await })
        .await?
        .ok_or_else(|| unknown(who))?;

    let mut deliveries = Vec::new();
    for directory in call.caller.held.gate.catalog().directories(tenant) {
        let state = match store.undelivered(tenant, &format!("Directory/{}", directory.name), &identity.id).await? {
            Some((0, _)) => json!({"directory": directory.name, "state": "Waiting"}),
            Some((attempts, error)) => {
                json!({"directory": directory.name, "state": "Failing", "attempts": attempts, "error": error})
            }
            None if !matches!(directory.way, Way::Downstream { .. }) => continue,
            // Those who were there before the Directory get their letters from its first reconciliation.
            None if store.sync_of(tenant, &directory.name).await?.reconciled == 0 => {
                json!({"directory": directory.name, "state": "Unreconciled"})
            }
            None => json!({"directory": directory.name, "state": "InStep"}),
        };
        deliveries.push(state);
    }
    let more = [
        ("edits", json!(identity.own)),
        ("records", json!(identity.records)),
        ("confirmations", json!(identity.confirmations)),
        ("deliveries", deliveries.into()),
    ];
    let mut shown = brief(&identity);
    shown
        .as_object_mut()
        .into_iter()
        .zip([more])
        .for_each(|(members, more)| members.extend(more.map(|(name, value)| (name.to_owned(), value))));
    Ok(Json(shown))
}
