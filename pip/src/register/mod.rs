//! Keeps the tenants' registers.

mod absorb;
pub(crate) mod downstream;
pub(crate) mod ldap;
mod lookup;
mod session;
pub(crate) mod sync;

pub(crate) use self::lookup::find;
pub(crate) use self::session::{Change, Report, Session};
