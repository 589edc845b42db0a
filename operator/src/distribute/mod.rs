//! Streams the compiled tree to followers: to each what it needs, as a snapshot and then deltas.

mod hub;
mod server;
mod view;

pub use self::hub::{Hub, Publication};
pub use self::server::{Admission, Admit, Trusting, service};
pub use self::view::Selection;
