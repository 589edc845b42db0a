//! How the operator and its callers know each other: certificates one way, and service account tokens the other.

mod authority;
mod keeper;
mod pods;

pub(crate) use self::keeper::Keeper;
pub use self::keeper::{Issued, TlsSettings};
pub(crate) use self::pods::ByPod;

/// The ConfigMap in the provider's namespace and each labelled one, from which callers learn the operator's authorities.
pub(crate) const BUNDLE_CONFIG_MAP: &str = "partywall-ca";
pub(crate) const BUNDLE_KEY: &str = "ca.crt";
