//! Partywall's decision engine: typed attributes, conditions, and the tree that joins the provider's and the
//! tenants' policies. It is synchronous, does no I/O and reads no clock.
//!
//! A [`Provider`] and each [`Tenant`] are the portable halves of a tree. [`Tree`] indexes them and decides a
//! [`Request`].

pub mod authzen;
mod decision;
pub mod expr;
mod fault;
mod formula;
mod json;
mod logic;
mod policy;
mod request;
mod roles;
mod schema;
pub mod sql;
mod suggest;
mod time;
mod tree;
mod value;

pub use compact_str::CompactString as Text;

pub use decision::{Decision, Outcome, Source, Unplaced, Verdict};
pub use fault::Fault;
pub use formula::{Formula, FormulaError};
pub use json::{Document, Shape};
pub use logic::{Logic, Prospect};
pub use policy::{Combining, Effect, Names, Obligations, Policy, Provider, Rule, Target, Tenant, Window};
pub use request::{Action, Cell, Context, Fetched, Record, Request, Resource, Subject};
pub use roles::Inheritance;
pub use schema::{Attribute, Builtin, Category, Proof, Schema, Slot, Supply, Writer};
pub use suggest::did_you_mean;
pub use time::{Duration, Timestamp, Zone};
pub use tree::{Alternative, Audit, Duties, Filter, FilterError, Step, TenantNode, Tree};
pub use value::{AttributeType, Value};
