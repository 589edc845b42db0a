//! Resolves tenants, and purges what they leave.

use axum::Json;
use http::StatusCode;
use partywall_catalog::Operation;
use partywall_intake::plain_host;
use partywall_serving::{Caller, Failure};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Call, Nothing};

fn describe(caller: &Caller, name: &str) -> Option<Json<Value>> {
    let gate = &caller.held.gate;
    let tenant = gate.tree().tenant(name)?;
    Some(Json(
        json!({"name": name, "plan": tenant.plan(), "suspended": tenant.is_suspended(), "hosts": gate.hosts_of(name)}),
    ))
}

pub(super) async fn by_name(call: Call<String>) -> Result<Json<Value>, Failure> {
    let _turn = call.admit(Operation::ResolveTenants, &call.path)?;
    describe(&call.caller, &call.path).ok_or_else(|| Failure::not_found(format!("there is no Tenant `{}`", call.path)))
}

/// To a tenant's client, another tenant's host is nobody's.
pub(super) async fn by_host(call: Call<String>) -> Result<Json<Value>, Failure> {
    call.caller.require_somewhere(Operation::ResolveTenants)?;
    let host = plain_host(call.path.as_bytes()).map_err(Failure::bad)?;
    let name = call
        .caller
        .held
        .gate
        .tenant_of_host(&host)
        .filter(|name| call.caller.may(Operation::ResolveTenants, Some(name)));
    let _turn = call.pip.door.admit(&call.caller, name.unwrap_or_default())?;
    name.and_then(|name| describe(&call.caller, name))
        .ok_or_else(|| Failure::not_found("no Tenant that you may resolve has this host"))
}

pub(super) async fn leftovers(call: Call<Nothing>) -> Result<Json<Value>, Failure> {
    call.caller.require(Operation::Purge, None)?;
    let mut stored = call.pip.store.tenants().await?;
    stored.retain(|name, _| call.caller.held.gate.tree().tenant(name).is_none());
    Ok(Json(json!({"tenants": stored.into_keys().collect::<Vec<_>>()})))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Purging {
    #[serde(default)]
    force: bool,
}

pub(super) async fn purge(call: Call<String, Purging>) -> Result<StatusCode, Failure> {
    let tenant = &call.path;
    let _turn = call.admit(Operation::Purge, tenant)?;
    if !call.query.force && call.caller.held.gate.tree().tenant(tenant).is_some() {
        return Err(Failure::new(
            StatusCode::CONFLICT,
            "a Tenant of this name exists: delete it first, or add ?force=true",
        ));
    }
    if !tenant.contains('\0') && call.pip.store.purge(tenant).await? {
        tracing::info!(tenant, client = %call.caller.name, "purged");
    }
    Ok(StatusCode::NO_CONTENT)
}
