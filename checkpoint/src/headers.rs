//! The headers that are Partywall's own.

use http::HeaderName;

pub const SUBJECT: HeaderName = HeaderName::from_static("partywall-subject");
pub const SUBJECT_TENANT: HeaderName = HeaderName::from_static("partywall-subject-tenant");
pub const RESOURCE_TENANT: HeaderName = HeaderName::from_static("partywall-resource-tenant");
pub const DECISION_ID: HeaderName = HeaderName::from_static("partywall-decision-id");

/// What a caller presents in a negotiation. The last is also what it earns.
pub const CREDENTIAL: HeaderName = HeaderName::from_static("partywall-credential");
pub const CLAIM: HeaderName = HeaderName::from_static("partywall-claim");
pub const TICKET: HeaderName = HeaderName::from_static("partywall-ticket");
/// The challenge, for a gRPC caller, who gets no body.
pub const NEGOTIATION: HeaderName = HeaderName::from_static("partywall-negotiation");

/// The bytes of a request's headers.
pub const HEAD_LIMIT: usize = 64 << 10;

/// Under any spelling that CGI would map to the same variable.
#[inline]
pub fn is_ours(name: &HeaderName) -> bool {
    name.as_str().strip_prefix("partywall").is_some_and(|rest| rest.starts_with(|c: char| !c.is_ascii_alphanumeric()))
}
