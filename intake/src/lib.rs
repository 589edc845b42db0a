//! Turns an HTTP request and its bearer token into a decision request.
//!
//! A [`Gate`] is one consistent view of what the operator compiled: the tree, the token issuers and the routes.

mod cors;
mod gate;
mod head;
mod parts;
mod question;
mod refusal;
mod route;
mod token;

pub use cors::Cors;
pub use gate::{Gate, Intake};
pub use head::{Head, plain_host};
pub use parts::{Change, Part, PartKey, ProviderPart, TenantPart};
pub use question::Question;
pub use refusal::{BadRequest, BadToken, Refusal};
pub use route::{
    Access, Mapping, PathPattern, PatternError, Protocol, Route, Router, Service, TenantSource, ValueSource,
};
pub use token::{Caller, ClaimPaths, IdTokens, Issuer, KeySet, KeySource, KeyTiming, Verifier, header_value};
