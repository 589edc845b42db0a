//! Cross-origin resource sharing, so that a browser can send a token and read a refusal.

use http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS,
    ACCESS_CONTROL_REQUEST_METHOD, ORIGIN, VARY,
};
use http::{HeaderMap, HeaderValue, Method};
use partywall_engine::Text;

use crate::Head;

/// What a page needs to read in order to act on a refusal.
const EXPOSED: &str =
    "Partywall-Decision-Id, Partywall-Ticket, WWW-Authenticate, Retry-After, grpc-status, grpc-message";

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Cors {
    /// Each is `*`, an origin, or an origin whose host begins with `*.`.
    pub origins: Vec<Text>,
    /// Empty: whatever the browser asks for.
    pub methods: Vec<Text>,
    /// Empty: whatever the browser asks for.
    pub headers: Vec<Text>,
    pub exposed_headers: Vec<Text>,
    pub credentials: bool,
    pub max_age_seconds: u32,
}

impl Cors {
    /// The request's origin, if it is an allowed one.
    pub fn origin(&self, request: &HeaderMap) -> Option<HeaderValue> {
        let value = request.get(ORIGIN)?;
        let origin = value.to_str().ok()?;
        let labels = |labels: &str| {
            !labels.is_empty() && labels.bytes().all(|b| b.is_ascii_alphanumeric() || b"-.".contains(&b))
        };
        let matches = |allowed: &Text| match allowed.split_once('*') {
            Some(("", "")) => true,
            Some((scheme, domain)) => {
                origin.strip_prefix(scheme).and_then(|rest| rest.strip_suffix(domain)).is_some_and(labels)
            }
            None => allowed == origin,
        };
        self.origins.iter().any(matches).then(|| value.clone())
    }

    /// The headers that answer a preflight request, if this is one.
    pub(crate) fn preflight(&self, head: &Head<'_>) -> Option<HeaderMap> {
        let asked = |name| head.headers.get(name).cloned();
        if head.method != Method::OPTIONS || !head.headers.contains_key(ORIGIN) {
            return None;
        }
        let method = asked(ACCESS_CONTROL_REQUEST_METHOD)?;
        let mut answer = HeaderMap::new();
        answer.insert(
            VARY,
            HeaderValue::from_static("Origin, Access-Control-Request-Method, Access-Control-Request-Headers"),
        );
        if let Some(origin) = self.origin(head.headers) {
            self.allow(origin, &mut answer);
            answer.insert(ACCESS_CONTROL_ALLOW_METHODS, list(self.methods.iter()).unwrap_or(method));
            let headers = if self.headers.is_empty() {
                asked(ACCESS_CONTROL_REQUEST_HEADERS)
            } else {
                list(self.headers.iter().chain(&[Text::const_new("Authorization")]))
            };
            answer.extend(headers.map(|headers| (ACCESS_CONTROL_ALLOW_HEADERS, headers)));
            answer.insert(ACCESS_CONTROL_MAX_AGE, self.max_age_seconds.into());
        }
        Some(answer)
    }

    /// Adds CORS headers to a response, unless the application has set its own.
    pub fn decorate(&self, origin: Option<HeaderValue>, response: &mut HeaderMap) {
        if response.contains_key(ACCESS_CONTROL_ALLOW_ORIGIN) {
            return;
        }
        response.append(VARY, HeaderValue::from_static("Origin"));
        if let Some(origin) = origin {
            self.allow(origin, response);
            let exposed = list(self.exposed_headers.iter().chain(&[Text::const_new(EXPOSED)]));
            response.extend(exposed.map(|exposed| (ACCESS_CONTROL_EXPOSE_HEADERS, exposed)));
        }
    }

    fn allow(&self, origin: HeaderValue, response: &mut HeaderMap) {
        response.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        if self.credentials {
            response.insert(ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true"));
        }
    }
}

fn list<'a>(items: impl Iterator<Item = &'a Text>) -> Option<HeaderValue> {
    let joined = items.map(Text::as_str).collect::<Vec<_>>().join(", ");
    HeaderValue::try_from(joined).ok().filter(|value| !value.is_empty())
}
