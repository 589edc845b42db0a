//! Values, and the types that an attribute can be declared with.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use serde_json::Value as Json;

use crate::expr::Pattern;
use crate::{Document, Duration, Shape, Text, Timestamp, Zone};

/// What an attribute holds or an expression yields.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Bool(bool),
    Int(i64),
    Double(f64),
    String(Text),
    Timestamp(Timestamp),
    Duration(Duration),
    List(Arc<[Value]>),
    Ip(IpAddr),
    Cidr(IpNet),
    /// The argument of `getHours` and its kin.
    Zone(Zone),
    /// The argument of `matches`.
    Pattern(Pattern),
}

impl Value {
    pub fn string(text: impl Into<Text>) -> Self {
        Self::String(text.into())
    }

    pub fn strings<S: Into<Text>>(items: impl IntoIterator<Item = S>) -> Self {
        Self::List(items.into_iter().map(Self::string).collect())
    }

    /// Roughly its bytes in memory.
    pub fn size(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::String(text) => text.len(),
                Self::List(items) => items.iter().map(Self::size).sum(),
                _ => 0,
            }
    }

    /// As [`AttributeType::read_json`] reads it.
    pub fn to_json(&self) -> Json {
        match self {
            Self::Bool(value) => (*value).into(),
            Self::Int(value) => (*value).into(),
            Self::Double(value) => (*value).into(),
            Self::List(items) => items.iter().map(Self::to_json).collect(),
            other => other.to_string().into(),
        }
    }

    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::String(text) => Some(text),
            _ => None,
        }
    }
}

/// As CEL's `string()` spells it.
impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(value) => value.fmt(out),
            Self::Int(value) => value.fmt(out),
            Self::Double(value) => value.fmt(out),
            Self::String(value) => value.fmt(out),
            Self::Timestamp(value) => value.fmt(out),
            Self::Duration(value) => value.fmt(out),
            Self::Ip(value) => value.fmt(out),
            Self::Cidr(value) => value.fmt(out),
            Self::Zone(zone) => zone.name().fmt(out),
            Self::Pattern(pattern) => pattern.source().fmt(out),
            Self::List(items) => write!(out, "[{}]", items.iter().map(Self::to_string).collect::<Vec<_>>().join(", ")),
        }
    }
}

/// The type of an attribute.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, strum::Display, strum::EnumString)]
pub enum AttributeType {
    String,
    Int,
    Double,
    Bool,
    Timestamp,
    Duration,
    StringList,
    IntList,
}

impl AttributeType {
    /// The type of a list's items.
    pub fn item(self) -> Option<Self> {
        match self {
            Self::StringList => Some(Self::String),
            Self::IntList => Some(Self::Int),
            _ => None,
        }
    }

    /// The value of this type that `json` holds. JSON has one kind of number, so `2` and `2.0` serve as either.
    pub fn read_json(self, json: &impl Document) -> Option<Value> {
        match (self, json.shape()) {
            (Self::String | Self::Timestamp | Self::Duration, Shape::Text(text)) => self.read_text(text),
            (Self::Bool, Shape::Bool(truth)) => Some(Value::Bool(truth)),
            (Self::Double, Shape::Number(number)) => number.as_f64().map(Value::Double),
            (Self::Int, Shape::Number(number)) => {
                // Past 2^53 a double may be the rounding of another integer.
                let exact = |number: &f64| number.fract() == 0.0 && number.abs() < 9_007_199_254_740_992.0;
                number.as_i64().or_else(|| number.as_f64().filter(exact).map(|number| number as i64)).map(Value::Int)
            }
            (_, Shape::List(items)) => {
                let item = self.item()?;
                items.iter().map(|json| item.read_json(json)).collect::<Option<_>>().map(Value::List)
            }
            _ => None,
        }
    }

    /// The value of this type that a path segment, query parameter or header spells. No text spells a list.
    pub fn read_text(self, text: &str) -> Option<Value> {
        match self {
            Self::String => Some(Value::string(text)),
            Self::Int => text.parse().ok().map(Value::Int),
            Self::Double => text.parse().ok().filter(|number: &f64| number.is_finite()).map(Value::Double),
            Self::Bool => text.parse().ok().map(Value::Bool),
            Self::Timestamp => Timestamp::parse(text).map(Value::Timestamp),
            Self::Duration => Duration::parse(text).map(Value::Duration),
            Self::StringList | Self::IntList => None,
        }
    }
}
