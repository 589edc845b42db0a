//! Conditions: CEL, parsed by the `cel` crate, checked against the schemas, and lowered to a flat list of nodes with
//! attributes resolved to slots.

mod condition;
mod error;
mod eval;
mod facts;
mod function;
mod library;
mod lower;
mod names;
mod parse;
mod pattern;
mod term;
mod types;

pub(crate) use self::condition::Forms;
pub use self::condition::{Condition, Loop, Malformed, Op};
pub use self::error::{Error, ErrorKind};
pub(crate) use self::facts::{Facts, Fuel, Party};
pub use self::function::Function;
pub use self::names::Vocabulary;
pub use self::pattern::Pattern;
pub use self::term::{Form, Known, Term, Unknown};
use self::types::Type;
use crate::roles::Held;
use crate::{Fault, Request, Value};

/// The length of a condition, in bytes.
pub const LENGTH_LIMIT: usize = 4096;
/// How deep a condition's operators and brackets may nest.
pub const DEPTH_LIMIT: usize = 32;
/// How deep `all`, `exists` and their kin may nest.
pub const LOOP_DEPTH_LIMIT: usize = 3;
/// The steps that one condition may take. A step is one operator, list item or 32 bytes of text.
pub const CONDITION_COST_LIMIT: usize = 25_000;
/// The steps that one party's policies, or its exceptions, may take in one decision.
pub const PARTY_COST_LIMIT: usize = 100_000;

/// Compiles a rule's `when`.
pub fn compile(source: &str, vocabulary: Vocabulary<'_>) -> Result<Condition, Error> {
    match lower::lower(source, vocabulary)? {
        (condition, Type::Bool) => Ok(condition),
        (_, other) => Err(Error::new(
            ErrorKind::Type,
            0..source.len(),
            format!("a condition must be a Bool, but this is {other}"),
        )
        .remedy("compare it with something")),
    }
}

/// Compiles an expression of any type, and evaluates it for a request whose tenants have no attributes.
pub fn evaluate(source: &str, vocabulary: Vocabulary<'_>, request: Request<'_>) -> Result<Result<Value, Fault>, Error> {
    let (expression, _) = lower::lower(source, vocabulary)?;
    let held = Held::resolve(&request.subject.roles, &[&vocabulary.provider.roles]);
    let roles = Held::view_of(&held);
    let party = Party::default();
    let facts = Facts { request, tenant: &party, owner: &party, roles, own_subject: true, own_resource: true };
    Ok(expression.value(&facts))
}
