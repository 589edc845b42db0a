//! Fields that several kinds have.

use std::time::Duration;

use url::Url;

use crate::resources::Span;
use crate::{FieldPath, Problem};

pub(super) type Translated<T> = Result<T, Box<Problem>>;

pub(super) const DAY: Duration = Duration::from_secs(24 * 3600);

pub(super) fn refuse<T>(path: FieldPath, message: impl Into<String>, remedy: impl Into<String>) -> Translated<T> {
    Err(Problem::error(path, message).remedy(remedy).into())
}

pub(super) fn span(written: &Option<Span>, limit: Duration, path: FieldPath) -> Translated<Option<Duration>> {
    let Some(text) = written else { return Ok(None) };
    match partywall_engine::Duration::parse(text).and_then(partywall_engine::Duration::to_std) {
        Some(span) if span <= limit => Ok(Some(span)),
        _ => refuse(path, format!("`{}` is too long", &**text), format!("the limit is {limit:?}")),
    }
}

pub(super) fn ca_bundle(pem: Option<&str>, path: FieldPath) -> Translated<()> {
    match pem.map(partywall_egress::certificates) {
        Some(Err(error)) => refuse(path, error.to_string(), "paste the PEM itself, not its base64"),
        _ => Ok(()),
    }
}

/// An HTTP or HTTPS URL without credentials.
pub(super) fn http_url(text: &str) -> Option<Url> {
    let usable =
        |url: &Url| ["http", "https"].contains(&url.scheme()) && url.username().is_empty() && url.password().is_none();
    text.parse().ok().filter(usable)
}
