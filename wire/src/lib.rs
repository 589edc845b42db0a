//! The protocols between Partywall's parts, and their clients: one that follows the operator's stream, and one that
//! spreads calls over the replicas of a service.

mod audit;
mod codec;
mod digest;
mod endpoint;
mod follower;
pub mod pod;
mod position;
mod readings;
mod replicas;
mod topic;

pub use audit::{chained, rfc3339};
pub use codec::{Undecodable, Wire, decode, encode};
pub use digest::Digest;
pub use endpoint::{Credentials, Endpoint, EndpointError};
pub use follower::{Follower, Held, Policy};
pub use position::Position;
pub use readings::register_policy;
pub use replicas::{Link, Replicas};
pub use topic::Topic;

/// The version of the protocol that this release speaks.
pub const PROTOCOL: u32 = 1;

/// The size of one message. A part travels whole, so this is well above what one party may write.
pub const MESSAGE_LIMIT: usize = 512 << 20;

/// How often an operator with nothing to send says so.
pub const HEARTBEAT: std::time::Duration = std::time::Duration::from_secs(2);

/// The longest that a follower waits before it tries to connect again.
pub const RECONNECT_LIMIT: std::time::Duration = std::time::Duration::from_secs(2);

#[allow(clippy::allow_attributes_without_reason, clippy::large_enum_variant, reason = "generated")]
pub mod proto {
    tonic::include_proto!("partywall.v1");
}

impl From<(&http::HeaderName, &http::HeaderValue)> for proto::Header {
    fn from((name, value): (&http::HeaderName, &http::HeaderValue)) -> Self {
        Self { name: name.to_string(), value: value.as_bytes().to_vec().into() }
    }
}

impl proto::Header {
    pub fn parse(self) -> Option<(http::HeaderName, http::HeaderValue)> {
        Some((self.name.parse().ok()?, http::HeaderValue::from_maybe_shared(self.value).ok()?))
    }
}

impl proto::IdentifyRequest {
    /// For a subject whose token is not at hand. The ids of a tenant's own issuers begin with `TENANT:NAME:`.
    pub fn by_id(tenant: &str, id: &str) -> Self {
        let claim = id.strip_prefix(tenant).and_then(|rest| Some(rest.strip_prefix(':')?.split_once(':')?.1));
        Self {
            tenant: tenant.into(),
            subject: id.into(),
            claim: claim.unwrap_or(id).into(),
            is_tenants_issuer: claim.is_some(),
        }
    }

    pub fn of(caller: &partywall_intake::Caller) -> Self {
        let (id, (prefix, is_tenants_issuer)) = (caller.subject.id.as_str().unwrap_or_default(), caller.prefix);
        let tenant = caller.subject.tenant.as_str().unwrap_or_default();
        Self {
            tenant: tenant.into(),
            subject: id.into(),
            claim: id.get(prefix..).unwrap_or(id).into(),
            is_tenants_issuer,
        }
    }
}
