//! A rule's obligations. A rule with an error in them errs wherever its lists match.

use std::time::Duration;

use partywall_engine::{self as engine, Obligations};

use super::fields::{self, DAY, Translated, refuse};
use crate::resources::{ObligationsSpec, TenantSpec};
use crate::{FieldPath, Problem};

const VALUE_LIMIT: usize = 512;
const TENANT_PREFIX: &str = "partywall-custom-";
/// Headers that say who asks, or that frame a message.
const RESERVED: &str = "partywall-subject partywall-subject-tenant partywall-resource-tenant partywall-decision-id authorization \
    host connection content-length keep-alive proxy-authorization proxy-connection te trailer transfer-encoding upgrade expect";

/// Who writes a rule.
#[derive(Clone, Copy)]
pub struct Author {
    is_tenant: bool,
    least_recheck: Duration,
}

impl Author {
    pub const PROVIDER: Self = Self { is_tenant: false, least_recheck: Duration::from_millis(100) };

    pub(super) fn tenant(spec: &TenantSpec) -> Self {
        let written = spec
            .obligations
            .as_ref()
            .and_then(|bounds| engine::Duration::parse(bounds.min_recheck.as_deref()?)?.to_std());
        Self {
            is_tenant: true,
            least_recheck: written.unwrap_or(Duration::from_secs(5)).clamp(Self::PROVIDER.least_recheck, DAY),
        }
    }
}

/// With a warning, perhaps.
pub(super) fn obligations(
    written: &ObligationsSpec,
    permits: bool,
    author: Author,
    path: &FieldPath,
) -> Translated<(Obligations, Option<Problem>)> {
    if !permits && (written.set_headers.is_some() || written.recheck.is_some()) {
        return refuse(
            path.clone(),
            "a request that is denied gets no headers and no second look",
            "keep only `audit`",
        );
    }
    let mut headers = Vec::new();
    for (name, value) in written.set_headers.iter().flatten() {
        let (path, lower) = (path.field("setHeaders").field(name), name.to_lowercase());
        let is_plain = lower.len() <= 128
            && !lower.is_empty()
            && lower.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        if author.is_tenant && lower.strip_prefix(TENANT_PREFIX).is_none_or(str::is_empty) {
            return refuse(
                path,
                format!("a tenant's rule may not set `{name}`"),
                "begin its name with `Partywall-Custom-`",
            );
        }
        if !is_plain
            || RESERVED.split_whitespace().any(|reserved| reserved == lower)
            || headers.iter().any(|(known, _)| *known == lower)
        {
            return refuse(path, format!("`{name}` cannot be set"), "choose another name, of letters, digits and `-`");
        }
        if value.len() > VALUE_LIMIT || !value.bytes().all(|byte| byte.is_ascii_graphic() || byte == b' ') {
            return refuse(
                path,
                "this cannot stand in a header",
                format!("use up to {VALUE_LIMIT} printable ASCII characters"),
            );
        }
        headers.push((lower.into(), value.trim().into()));
    }
    headers.sort();

    let (asked, least) = (fields::span(&written.recheck, DAY, path.field("recheck"))?, author.least_recheck);
    let warning = asked.filter(|asked| *asked < least).map(|_| {
        Problem::warning(path.field("recheck"), format!("it is raised to {least:?}, the least that is allowed"))
            .remedy("write that or more")
    });
    let recheck = asked.map(|asked| engine::Duration(asked.max(least).as_nanos() as i64));
    Ok((Obligations { headers, audit: written.audit.unwrap_or(false), recheck }, warning))
}
