//! Identities, and the records that they are made of. It does no I/O and reads no clock.

mod confirmation;
mod fields;
pub mod hr;
mod identity;
pub mod scim;

pub use self::confirmation::{Confirmation, Document, assurance_of};
pub use self::fields::{Fields, normalized};
pub use self::identity::{Identity, Record, State, View};
