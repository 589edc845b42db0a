//! Tells each object's author what became of it.

mod ledger;
mod notices;
mod plan;
mod pods;
mod writer;

pub(crate) use self::ledger::Ledger;
pub(crate) use self::notices::{INHERIT, inheritance, watch_notices};
pub(crate) use self::pods::watch_pods;
pub(crate) use self::writer::Writer;
