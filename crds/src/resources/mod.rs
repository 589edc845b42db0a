//! The resources as users write them. The comments on their fields are what `kubectl explain` shows.

#![expect(clippy::duplicated_attributes, reason = "two printer columns may have one type")]

mod client;
mod directory;
mod exception;
pub(crate) mod formats;
mod identity;
mod policy;
mod quantity;
mod schema;
mod service;
mod source;
mod status;
mod tenant;
mod usage;

pub use self::client::*;
pub use self::directory::*;
pub use self::exception::*;
pub use self::formats::{Claim, Grantee, Hostname, Identifier, Label, List, Method, Name, ObjectName, Span, Time};
pub use self::identity::*;
pub use self::policy::*;
pub use self::quantity::{Quantity, QuantityError};
pub use self::schema::*;
pub use self::service::*;
pub use self::source::*;
pub use self::status::*;
pub use self::tenant::*;
pub use self::usage::*;
