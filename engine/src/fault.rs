//! Why a rule or a policy could not be decided.

use crate::{Schema, Slot};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Absent(Slot),
    WrongType(Slot),
    Unfetched(Slot),
    Unavailable(Slot),
    Unverified(Slot),
    Overflow,
    DivisionByZero,
    NoSuchIndex,
    Conversion,
    TooCostly,
    /// The rule's condition did not compile.
    NotCompiled,
    /// The object that should hold the policy could not be read.
    Unreadable,
    /// A schema that role tests depend on is unreadable, or has a cycle.
    Inheritance,
}

impl Fault {
    /// Whether a value that exists somewhere else would mend it.
    pub(crate) fn is_open(self) -> bool {
        matches!(self, Self::Unfetched(_) | Self::Unavailable(_))
    }

    /// A sentence for the policy's author. `custom` is the schema of the tenant that wrote the rule.
    pub(crate) fn describe(self, provider: &Schema, custom: Option<&Schema>) -> String {
        let name = |slot: Slot| slot.name(provider, custom);
        match self {
            Self::Absent(slot) => format!("{} is absent", name(slot)),
            Self::WrongType(slot) => format!("{} has a value of the wrong type", name(slot)),
            Self::Unfetched(slot) => format!("{} was not fetched", name(slot)),
            Self::Unavailable(slot) => format!("{} is unavailable", name(slot)),
            Self::Unverified(slot) => format!("{} is unverified", name(slot)),
            Self::Overflow => "a result is out of range".into(),
            Self::DivisionByZero => "division by zero".into(),
            Self::NoSuchIndex => "a list has no item at that index".into(),
            Self::Conversion => "a value cannot be converted".into(),
            Self::TooCostly => "the limit on a decision's cost is reached".into(),
            Self::NotCompiled => "the condition does not compile".into(),
            Self::Unreadable => "the object cannot be read".into(),
            Self::Inheritance => "role inheritance is unknown: a schema is unreadable or has a cycle".into(),
        }
    }
}
