//! One request, by someone who is signed in and may enter where it leads.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, RawPathParams, Request};
use axum::response::{IntoResponse, Redirect, Response};
use http::header::{HOST, ORIGIN};
use http::request::Parts;
use http::{Method, StatusCode};
use partywall_crds::{Kind, Object, Spec};
use partywall_wire::Digest;

use crate::layout::Problem;
use crate::sessions::{Person, cookie};
use crate::{Backend, Console};

const FORM_LIMIT: usize = 2 << 20;
pub(crate) const FORM_TOKEN: &str = "form-token";

pub(crate) struct Visit {
    pub console: Arc<Console>,
    pub person: Arc<Person>,
    /// The Tenant whose pages these are.
    pub tenant: Option<Object>,
    /// That tenant's namespace, or else the provider's.
    pub namespace: String,
    /// `/provider`, `/tenants/NAME`, or nothing.
    pub base: String,
    pub path: String,
    /// Of the query, or for a `POST` of the form.
    fields: BTreeMap<String, String>,
}

/// The namespace that a Tenant owns. `None` if that cannot be read.
pub(crate) fn namespace_of(tenant: &Object) -> Option<String> {
    match &tenant.spec {
        Spec::Tenant(spec) => Some(spec.namespace.as_deref().unwrap_or(&tenant.key.name).to_owned()),
        _ => tenant.salvaged("namespace"),
    }
}

fn person(console: &Console, head: &Parts) -> Result<Option<Arc<Person>>, Problem> {
    let header = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
    let host = header(HOST).or(head.uri.authority().map(|authority| authority.as_str())).unwrap_or_default();
    let (origin, person) = match &console.settings.sign_in {
        Some(sign_in) => (
            sign_in.origin(),
            cookie(&head.headers, &sign_in.cookie_name("session")).and_then(|cookie| console.sessions.find(cookie)),
        ),
        // Any other name may be that of a site which has pointed it at loopback.
        None if partywall_intake::plain_host(host.as_bytes()).is_ok_and(|name| {
            name == "localhost" || name.trim_matches(['[', ']']).parse::<std::net::IpAddr>().is_ok()
        }) =>
        {
            (format!("http://{host}"), console.sessions.local())
        }
        None => return Err(Problem::new(StatusCode::FORBIDDEN, "open it as localhost, or by its address")),
    };
    if head.method == Method::POST && header(ORIGIN).is_some_and(|sent| sent != origin) {
        return Err(Problem::new(StatusCode::FORBIDDEN, "this form is of another site"));
    }
    Ok(person)
}

impl FromRequest<Arc<Console>> for Visit {
    type Rejection = Response;

    async fn from_request(request: Request, console: &Arc<Console>) -> Result<Self, Response> {
        let (head, body) = request.into_parts();
        match person(console, &head) {
            Ok(Some(person)) => Self::new(console.clone(), person, head, body).await,
            Ok(None) if head.method == Method::GET => return Err(Redirect::to("/sign-in").into_response()),
            Ok(None) => Err(Problem::new(
                StatusCode::UNAUTHORIZED,
                "your session has ended, so nothing was changed; copy your text and sign in again",
            )),
            Err(problem) => Err(problem),
        }
        .map_err(IntoResponse::into_response)
    }
}

impl Visit {
    async fn new(
        console: Arc<Console>,
        person: Arc<Person>,
        mut head: Parts,
        body: axum::body::Body,
    ) -> Result<Self, Problem> {
        let sent = match head.method {
            Method::POST => partywall_serving::read_bytes(body, FORM_LIMIT)
                .await
                .map_err(|failure| Problem::new(failure.status, failure.detail))?
                .to_vec(),
            _ => head.uri.query().unwrap_or_default().into(),
        };
        let (path, namespace) = (head.uri.path().to_owned(), console.settings.provider_namespace.clone());
        let mut visit = Self {
            console,
            person,
            tenant: None,
            namespace,
            base: String::new(),
            path,
            fields: form_urlencoded::parse(&sent).into_owned().collect(),
        };
        if head.method == Method::POST
            && Digest::of([visit.field(FORM_TOKEN)]) != Digest::of([&visit.person.form_token])
        {
            return Err(Problem::new(StatusCode::FORBIDDEN, "this form is of another session; open the page again"));
        }
        let parameters = RawPathParams::from_request_parts(&mut head, &()).await.map_err(|_| Problem::not_found())?;
        if let Some((_, name)) = parameters.iter().next() {
            // A tenant that is someone else's looks like one that does not exist.
            let tenant = visit.backend().list(Kind::Tenant, None, Some(name)).await?.pop().map(|listed| listed.object);
            visit.namespace = tenant.as_ref().and_then(namespace_of).unwrap_or_default();
            let may_enter =
                visit.may_enter(Some(visit.namespace.as_str()).filter(|namespace| !namespace.is_empty())).await?;
            (visit.tenant, visit.base) = (
                Some(tenant.filter(|_| may_enter && !visit.namespace.is_empty()).ok_or_else(Problem::not_found)?),
                format!("/tenants/{name}"),
            );
        } else if visit.path.starts_with("/provider") {
            visit.base = visit.is_provider().await?.then_some("/provider".into()).ok_or_else(Problem::not_found)?;
        }
        Ok(visit)
    }

    pub fn backend(&self) -> &Backend {
        &self.console.settings.backend
    }

    /// Empty if it was not sent.
    pub fn field(&self, name: &str) -> &str {
        self.fields.get(name).map_or("", String::as_str)
    }

    /// Those whose names begin with `prefix`, without that.
    pub fn fields<'v>(&'v self, prefix: &'v str) -> impl Iterator<Item = (&'v str, &'v str)> {
        self.fields.iter().filter_map(move |(name, value)| Some((name.strip_prefix(prefix)?, value.trim())))
    }

    pub async fn may(&self, verb: &str, resource: &str, namespace: Option<&str>) -> Result<bool, Problem> {
        self.backend().may(&self.person, verb, resource, namespace, None).await
    }

    pub async fn require(
        &self,
        verb: &str,
        resource: &str,
        namespace: Option<&str>,
        name: Option<&str>,
    ) -> Result<(), Problem> {
        match self.backend().may(&self.person, verb, resource, namespace, name).await? {
            true => Ok(()),
            false => Err(Problem::new(
                StatusCode::FORBIDDEN,
                format!("Kubernetes does not let {} {verb} {resource} here", self.person.name),
            )),
        }
    }

    async fn may_list(&self, kinds: &[Kind], namespace: Option<&str>) -> Result<bool, Problem> {
        Ok(futures::future::try_join_all(kinds.iter().map(|kind| self.may("list", kind.plural(), namespace)))
            .await?
            .into_iter()
            .all(|may| may))
    }

    /// Whether they may read all that an explanation shows of the tenant that has this namespace.
    pub async fn may_enter(&self, namespace: Option<&str>) -> Result<bool, Problem> {
        self.may_list(&[Kind::TenantPolicy, Kind::IsolationException, Kind::AttributeSchema], namespace).await
    }

    /// Whether they may read all that one shows of anybody.
    pub async fn is_provider(&self) -> Result<bool, Problem> {
        Ok(self.may_list(&[Kind::Tenant, Kind::ProviderPolicy], None).await? && self.may_enter(None).await?)
    }

    /// The namespace that objects of a kind have here.
    pub fn namespace_for(&self, kind: Kind) -> Option<&str> {
        kind.is_namespaced().then_some(&self.namespace)
    }

    /// A page of the same tenant's, or of the provider's.
    pub fn link(&self, page: &str, query: &[(&str, &str)]) -> String {
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(query.iter().filter(|(_, value)| !value.is_empty()))
            .finish();
        format!("{}/{page}{}{query}", self.base, if query.is_empty() { "" } else { "?" })
    }
}
