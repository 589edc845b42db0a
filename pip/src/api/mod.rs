//! The PIP's HTTP API, for the provider's application and for tenants.

mod attributes;
mod audit;
mod directories;
mod identities;
mod operations;
mod spreadsheet;
mod tenants;
mod usage;

use std::sync::Arc;

use axum::Router;
use axum::extract::{FromRequestParts, Path, Query};
use axum::routing::{delete, get, post};
use http::request::Parts;
use partywall_catalog::Operation;
use partywall_engine::{TenantNode, Timestamp};
use partywall_serving::{Caller, Failure, Turn};
use serde::de::DeserializeOwned;

use crate::Pip;

pub(crate) fn routes(pip: Arc<Pip>) -> Router {
    let one = || get(attributes::read).put(attributes::write).patch(attributes::write).delete(attributes::write);
    Router::new()
        .route("/tenants/{tenant}", get(tenants::by_name))
        .route("/hosts/{host}", get(tenants::by_host))
        .route("/leftovers", get(tenants::leftovers))
        .route("/tenants/{tenant}/data", delete(tenants::purge))
        .route("/tenants/{tenant}/subjects", get(attributes::list))
        .route("/tenants/{tenant}/subjects/{id}/attributes", one())
        .route("/tenants/{tenant}/resources/{type}", get(attributes::list))
        .route("/tenants/{tenant}/resources/{type}/{id}/attributes", one())
        .route("/usage", get(usage::of_all).post(usage::report))
        .route("/tenants/{tenant}/usage", get(usage::of_tenant))
        .route("/tenants/{tenant}/audit", get(audit::search))
        .route("/tenants/{tenant}/identities", get(identities::list).post(operations::provision))
        .route("/tenants/{tenant}/identities/{who}", get(identities::one).patch(operations::update))
        .route("/tenants/{tenant}/identities/{who}/{verb}", post(operations::act))
        .route("/tenants/{tenant}/sign-on", post(operations::sign_on))
        .route("/tenants/{tenant}/directories", get(directories::list))
        .route("/tenants/{tenant}/directories/{name}/{verb}", post(directories::synchronize))
        .fallback(async || Failure::not_found("there is no such route"))
        .with_state(pip)
}

/// An authenticated call, with the variables of its path and its query.
struct Call<P, Q = Nothing> {
    pip: Arc<Pip>,
    caller: Caller,
    path: P,
    query: Q,
}

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Nothing {}

impl<P: DeserializeOwned + Send, Q: DeserializeOwned> FromRequestParts<Arc<Pip>> for Call<P, Q> {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, pip: &Arc<Pip>) -> Result<Self, Failure> {
        let caller = pip.door.caller(&parts.headers, &parts.extensions).await?;
        let Path(path) = Path::from_request_parts(parts, pip).await.map_err(|cause| Failure::bad(cause.body_text()))?;
        let Query(query) = Query::try_from_uri(&parts.uri).map_err(|cause| Failure::bad(cause.body_text()))?;
        Ok(Self { pip: pip.clone(), caller, path, query })
    }
}

impl<P, Q> Call<P, Q> {
    /// Requires the right to do that for the tenant, and a share of the replica.
    fn admit(&self, operation: Operation, tenant: &str) -> Result<Turn<'_>, Failure> {
        self.caller.require(operation, Some(tenant))?;
        self.pip.door.admit(&self.caller, tenant)
    }

    /// The same, for a tenant that must exist.
    fn enter(&self, operation: Operation, tenant: &str) -> Result<(&TenantNode, Turn<'_>), Failure> {
        let turn = self.admit(operation, tenant)?;
        let node = self
            .caller
            .held
            .gate
            .tree()
            .tenant(tenant)
            .ok_or_else(|| Failure::not_found(format!("there is no Tenant `{tenant}`")))?;
        if node.is_suspended() && !self.caller.may(operation, None) {
            return Err(Failure::forbidden("the tenant is suspended"));
        }
        Ok((node, turn))
    }

    /// The same, for a tenant that must have a register: a revocation in any other would have no effect.
    fn enter_register(&self, operation: Operation, tenant: &str) -> Result<Turn<'_>, Failure> {
        let (_, turn) = self.enter(operation, tenant)?;
        let lack = || {
            Failure::new(
                http::StatusCode::CONFLICT,
                "the tenant has no register: give it an IdentityRegister or a Directory",
            )
        };
        self.caller.held.gate.catalog().enrolment(tenant).map(|_| turn).ok_or_else(lack)
    }

    /// The same, but the provider also reaches what a deleted tenant has left.
    fn enter_to_read(&self, operation: Operation, tenant: &str) -> Result<Turn<'_>, Failure> {
        if self.caller.may(operation, None) {
            self.admit(operation, tenant)
        } else {
            self.enter(operation, tenant).map(|(_, turn)| turn)
        }
    }
}

/// The milliseconds since 1970 of a time that a caller has written.
fn millis(field: &str, written: Option<&str>) -> Result<Option<i64>, Failure> {
    let read = |text: &str| {
        // A query turns the `+` of an offset into a space.
        let time = Timestamp::parse(&text.replace(' ', "+")).or_else(|| Timestamp::parse(&format!("{text}T00:00:00Z")));
        time.map(Timestamp::unix_millis).ok_or_else(|| {
            Failure::bad(format!("`{field}` must be a date or an RFC 3339 time, such as 2030-06-30T12:00:00Z"))
        })
    };
    written.map(read).transpose()
}

const PAGE_LIMIT: i64 = 1000;

fn page_size(limit: Option<i64>) -> Result<i64, Failure> {
    Some(limit.unwrap_or(100))
        .filter(|limit| (1..=PAGE_LIMIT).contains(limit))
        .ok_or_else(|| Failure::bad(format!("`limit` is from 1 to {PAGE_LIMIT}")))
}
