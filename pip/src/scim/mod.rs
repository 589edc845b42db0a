//! A SCIM 2.0 server for each tenant that has such a Directory.

mod discovery;
mod reading;
mod writing;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{Path, Query, Request, State};
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use http::header::{AUTHORIZATION, CONTENT_TYPE, HOST, LOCATION};
use http::request::Parts;
use http::{Method, StatusCode};
use partywall_catalog::{Directory, Way};
use partywall_intake::Gate;
use partywall_register::scim::{self, Kind, Projection};
use partywall_serving::{Failure, read_json};
use partywall_wire::Digest;
use serde_json::{Value as Json, json};

use self::writing::Edit;
pub(crate) use self::writing::harvest;
use crate::Pip;
use crate::store::StoreError;

const BODY_LIMIT: usize = 16 << 20;
/// A change to a large group changes each of its members.
const DEADLINE: Duration = Duration::from_secs(120);

/// With its `scimType`, if it has one.
struct Fault(Failure, Option<&'static str>);

impl From<Failure> for Fault {
    fn from(failure: Failure) -> Self {
        let kind = (failure.status == StatusCode::BAD_REQUEST).then_some("invalidSyntax");
        Self(failure, kind)
    }
}

impl From<StoreError> for Fault {
    fn from(cause: StoreError) -> Self {
        Self(cause.into(), None)
    }
}

impl From<scim::Error> for Fault {
    fn from(scim::Error { kind, detail }: scim::Error) -> Self {
        Self(
            Failure::new(if kind == "uniqueness" { StatusCode::CONFLICT } else { StatusCode::BAD_REQUEST }, detail),
            Some(kind),
        )
    }
}

fn respond(status: StatusCode, json: &Json) -> Response {
    let location = json.pointer("/meta/location").and_then(Json::as_str).filter(|_| status == StatusCode::CREATED);
    (
        status,
        [(CONTENT_TYPE, "application/scim+json")],
        location.map(|location| [(LOCATION, location.to_owned())]),
        json.to_string(),
    )
        .into_response()
}

impl IntoResponse for Fault {
    fn into_response(self) -> Response {
        let Self(failure, kind) = self;
        let mut body = json!({"schemas": ["urn:ietf:params:scim:api:messages:2.0:Error"], "status": failure.status.as_str(), "detail": failure.detail});
        kind.zip(body.as_object_mut()).map(|(kind, members)| members.insert("scimType".into(), kind.into()));
        (failure.headers(), respond(failure.status, &body)).into_response()
    }
}

/// One call, by a client that has proved itself.
struct Call<'a> {
    pip: &'a Pip,
    gate: &'a Gate,
    directory: &'a Directory,
    /// The server's URL, as the client knows it.
    base: String,
    /// With names in lower case.
    query: BTreeMap<String, String>,
}

pub(crate) fn routes(pip: Arc<Pip>) -> Router {
    Router::new().route("/tenants/{tenant}/scim/v2/{*rest}", any(answer)).with_state(pip)
}

impl Pip {
    /// The answer is the same whether or not the tenant exists.
    async fn scim_directory<'g>(&self, gate: &'g Gate, tenant: &str, head: &Parts) -> Result<&'g Directory, Failure> {
        let sent = head
            .headers
            .get(AUTHORIZATION)
            .and_then(|value| value.to_str().ok()?.split_once(' '))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let (sent, mut first) = (sent.map(|(_, token)| Digest::of([token.trim()])), None);
        for directory in gate.catalog().directories(tenant) {
            let Way::Scim { token_secret } = &directory.way else { continue };
            // Digests, so that the time of the comparison tells nothing of the token.
            if sent.is_some()
                && self
                    .secrets
                    .get(&directory.object.0, token_secret, "token")
                    .await
                    .ok()
                    .map(|token| Digest::of([token]))
                    == sent
            {
                return Ok(directory);
            }
            first.get_or_insert(&**directory);
        }
        match self.door.is_secured() {
            true => {
                Err(Failure::new(StatusCode::UNAUTHORIZED, "the bearer token is that of no Directory of this tenant"))
            }
            false => {
                first.ok_or_else(|| Failure::not_found(format!("the tenant `{tenant}` has no Directory with `scim`")))
            }
        }
    }
}

async fn answer(
    State(pip): State<Arc<Pip>>,
    Path((tenant, rest)): Path<(String, String)>,
    request: Request,
) -> Result<Response, Fault> {
    let (held, (head, body)) = (pip.door.held()?, request.into_parts());
    let directory = pip.scim_directory(&held.gate, &tenant, &head).await?;
    if held.gate.tree().tenant(&tenant).is_none_or(|tenant| tenant.is_suspended()) {
        return Err(Failure::forbidden("the tenant is suspended, or does not exist").into());
    }
    let _turn = pip.door.admit_under(&held, &tenant)?;
    let Query(query) =
        Query::<Vec<(String, String)>>::try_from_uri(&head.uri).map_err(|cause| Failure::bad(cause.body_text()))?;
    let host = head
        .uri
        .authority()
        .map(|authority| authority.as_str())
        .or_else(|| head.headers.get(HOST)?.to_str().ok())
        .unwrap_or_default();
    let base = format!("{}://{host}/tenants/{tenant}/scim/v2", if pip.door.is_secured() { "https" } else { "http" });
    let query = query.into_iter().map(|(name, value)| (name.to_lowercase(), value)).collect();
    let has_body = [Method::POST, Method::PUT, Method::PATCH].contains(&head.method);
    let sent = if has_body { read_json(&head.headers, body, BODY_LIMIT).await } else { Ok(Json::Null) };

    let call = Call { pip: &pip, gate: &held.gate, directory, base, query };
    let (collection, id) = rest
        .trim_end_matches('/')
        .split_once('/')
        .map_or((rest.trim_end_matches('/'), None), |(collection, id)| (collection, Some(id)));
    pip.store.attend(&tenant, DEADLINE, call.dispatch(&head.method, collection, id, sent)).await
}

impl Call<'_> {
    async fn dispatch(
        mut self,
        method: &Method,
        collection: &str,
        id: Option<&str>,
        sent: Result<Json, Failure>,
    ) -> Result<Response, Fault> {
        let not_allowed =
            || Fault::from(Failure::new(StatusCode::METHOD_NOT_ALLOWED, format!("{method} is not supported here")));
        let kind = match (collection.to_lowercase().as_str(), method) {
            ("users", _) => Kind::User,
            ("groups", _) => Kind::Group,
            (".search", &Method::POST) => {
                return Ok(respond(StatusCode::OK, &self.searching(sent?).list(&[Kind::User, Kind::Group]).await?));
            }
            ("bulk" | "me", _) => {
                return Err(Failure::new(StatusCode::NOT_IMPLEMENTED, format!("/{collection} is not supported")).into());
            }
            (other, _) => {
                let found = discovery::document(&self.base, other, id)
                    .ok_or_else(|| Failure::not_found("there is no such endpoint or resource"))?;
                return if method == Method::GET { Ok(respond(StatusCode::OK, &found)) } else { Err(not_allowed()) };
            }
        };
        let (status, id) = match (method, id) {
            (&Method::POST, Some(".search")) => {
                self = self.searching(sent?);
                return Ok(respond(StatusCode::OK, &self.list(&[kind]).await?));
            }
            (&Method::GET, None) => return Ok(respond(StatusCode::OK, &self.list(&[kind]).await?)),
            (&Method::GET, Some(id)) => (StatusCode::OK, id.to_owned()),
            (&Method::POST, None) => (StatusCode::CREATED, self.write(kind, None, Edit::Replace(sent?)).await?),
            (&Method::PUT, Some(id)) => (StatusCode::OK, self.write(kind, Some(id), Edit::Replace(sent?)).await?),
            (&Method::PATCH, Some(id)) => {
                let id = self.write(kind, Some(id), Edit::Patch(scim::Patch::parse(&sent?, kind)?)).await?;
                (
                    if kind == Kind::Group && !self.query.contains_key("attributes") {
                        StatusCode::NO_CONTENT
                    } else {
                        StatusCode::OK
                    },
                    id,
                )
            }
            (&Method::DELETE, Some(id)) => (StatusCode::NO_CONTENT, self.write(kind, Some(id), Edit::Delete).await?),
            _ => return Err(not_allowed()),
        };
        Ok(if status == StatusCode::NO_CONTENT {
            status.into_response()
        } else {
            respond(status, &self.one(kind, id).await?)
        })
    }

    /// A search's body says what a query would.
    fn searching(mut self, sent: Json) -> Self {
        let text = |value: &Json| value.as_str().map_or(value.to_string(), Into::into);
        let given = sent.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
        self.query.extend(given.map(|(name, value)| {
            (
                name.to_lowercase(),
                value.as_array().map_or(text(value), |items| items.iter().map(text).collect::<Vec<_>>().join(",")),
            )
        }));
        self
    }

    fn projection(&self, kind: Kind) -> Result<Projection, scim::Error> {
        Projection::parse(
            self.query.get("attributes").map(String::as_str),
            self.query.get("excludedattributes").map(String::as_str),
            kind,
        )
    }
}

fn missing(kind: Kind) -> Fault {
    Failure::not_found(format!("there is no such {kind}")).into()
}

fn list_response(resources: Vec<Json>, total: usize, start: usize) -> Json {
    json!({
        "schemas": ["urn:ietf:params:scim:api:messages:2.0:ListResponse"],
        "totalResults": total, "startIndex": start, "itemsPerPage": resources.len(), "Resources": resources,
    })
}
