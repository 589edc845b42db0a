//! Fields that several kinds have.

use std::time::Duration;

use partywall_catalog::Remote;
use partywall_egress::Reach;
use url::Url;

use crate::resources::{Span, Webhook};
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

/// `namespace` is that of its Secret.
pub(super) fn remote(
    written: &Webhook,
    namespace: &str,
    reach: Option<&Reach>,
    path: &FieldPath,
) -> Translated<Remote> {
    let Some(url) = http_url(&written.url) else {
        return refuse(
            path.field("url"),
            format!("`{}` cannot be called", &*written.url),
            "give an HTTPS URL without credentials",
        );
    };
    if let Some(Err(cause)) = reach.map(|reach| reach.check(&url)) {
        return Err(Problem::pending(path.field("url"), cause.to_string())
            .remedy("the provider must list it there")
            .into());
    }
    ca_bundle(written.ca_bundle.as_deref(), path.field("caBundle"))?;
    let token = written.token_secret.as_deref().map(|secret| (namespace.into(), secret.into()));
    Ok(Remote { url, ca_bundle: written.ca_bundle.clone(), reach: reach.cloned(), token })
}
