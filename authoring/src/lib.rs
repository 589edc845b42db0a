//! The policy author's tools, for the command line and the console alike. It does no I/O and reads no clock.

pub mod cases;
pub mod diff;
mod explain;
mod lint;
mod outline;
mod overview;
mod project;
mod proof;
pub mod request;
pub mod xacml;

pub use self::explain::{Explanation, Reader};
pub use self::outline::Outline;
pub use self::project::Project;
