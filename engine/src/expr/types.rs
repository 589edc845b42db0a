//! The types of expressions.

use std::fmt;

use crate::AttributeType;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Type {
    Bool,
    Int,
    Double,
    String,
    Timestamp,
    Duration,
    Ip,
    Cidr,
    Zone,
    Pattern,
    List(Box<Type>),
    /// The items of `[]`. No value has it, so it may stand for any type.
    Nothing,
}

impl Type {
    pub fn list(item: Self) -> Self {
        Self::List(Box::new(item))
    }

    /// The one type that values of both have, if there is one.
    pub fn join(&self, other: &Self) -> Option<Self> {
        match (self, other) {
            (Self::Nothing, other) | (other, Self::Nothing) => Some(other.clone()),
            (Self::List(a), Self::List(b)) => a.join(b).map(Self::list),
            (a, b) => (a == b).then(|| a.clone()),
        }
    }

    pub fn is_number(&self) -> bool {
        matches!(self, Self::Int | Self::Double)
    }

    /// Whether `==` can be true of the two. Numbers compare by value, whatever their types.
    pub fn compares_with(&self, other: &Self) -> bool {
        self.join(other).is_some() || (self.is_number() && other.is_number())
    }
}

impl From<AttributeType> for Type {
    fn from(kind: AttributeType) -> Self {
        match kind {
            AttributeType::String => Self::String,
            AttributeType::Int => Self::Int,
            AttributeType::Double => Self::Double,
            AttributeType::Bool => Self::Bool,
            AttributeType::Timestamp => Self::Timestamp,
            AttributeType::Duration => Self::Duration,
            AttributeType::StringList => Self::list(Self::String),
            AttributeType::IntList => Self::list(Self::Int),
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::List(item) if **item == Self::Nothing => out.write_str("an empty list"),
            Self::List(item) => write!(out, "{item}List"),
            Self::Ip => out.write_str("IP"),
            Self::Cidr => out.write_str("CIDR"),
            other => write!(out, "{other:?}"),
        }
    }
}
