//! The protocol by which the operator streams compiled policy, and the client that follows it.

mod codec;
mod digest;
mod endpoint;
mod follower;
pub mod pod;
mod position;

pub use codec::{Undecodable, decode, encode};
pub use digest::Digest;
pub use endpoint::{Credentials, Endpoint, EndpointError};
pub use follower::{Follower, Held, Policy};
pub use position::Position;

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
    tonic::include_proto!("partywall.distribution.v1");
}
