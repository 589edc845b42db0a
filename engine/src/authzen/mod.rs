//! Decision requests and responses in the JSON of OpenID AuthZEN 1.0.

mod request;
mod response;

pub use self::request::{Evaluation, Malformed, Reading};
pub use self::response::{Grounds, Response};
