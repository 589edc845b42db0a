//! SCIM 2.0's resources, filters and patches (RFC 7643 and 7644), with the habits of Entra ID and Okta.

mod filter;
mod patch;
mod path;
mod person;
mod resource;
mod schema;

pub use self::filter::Filter;
pub use self::patch::Patch;
pub use self::path::Path;
pub use self::person::{ATTRIBUTES, fields, user_with};
pub use self::resource::{Projection, accept};
pub use self::schema::{ENTERPRISE, Kind, schemas};

pub type Object = serde_json::Map<String, serde_json::Value>;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{detail}")]
pub struct Error {
    /// Its `scimType`.
    pub kind: &'static str,
    pub detail: String,
}

fn error<T>(kind: &'static str, detail: impl Into<String>) -> Result<T, Error> {
    Err(Error { kind, detail: detail.into() })
}

/// SCIM's names are the same in any letter case.
pub fn member<'a>(object: &'a Object, name: &str) -> Option<&'a serde_json::Value> {
    object.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value)
}
