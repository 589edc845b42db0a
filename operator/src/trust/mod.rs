//! How the operator and its callers know each other: certificates one way, and service account tokens the other.

mod authority;
mod keeper;
mod pods;
mod tls;

pub(crate) use self::keeper::Keeper;
pub use self::keeper::TlsSettings;
pub(crate) use self::pods::ByPod;
pub(crate) use self::tls::{Certificate, serve};

/// The ConfigMap in each labelled namespace from which sidecars learn the operator's authorities.
pub(crate) const BUNDLE_CONFIG_MAP: &str = "partywall-ca";
pub(crate) const BUNDLE_KEY: &str = "ca.crt";
