//! What reading attributes needs of JSON, so that a request can be read without copying its text.

use serde_json::{Number, Value as Json};
use serde_json_borrow::Value as Borrowed;

/// A JSON value, owned or borrowed.
pub trait Document: Sized {
    fn shape(&self) -> Shape<'_, Self>;

    /// An object's member, unless it is null. Of several with one name, the last counts.
    fn member(&self, name: &str) -> Option<&Self>;

    fn to_json(&self) -> Json;

    fn text(&self) -> Option<&str> {
        if let Shape::Text(text) = self.shape() { Some(text) } else { None }
    }
}

pub enum Shape<'a, D> {
    Null,
    Bool(bool),
    Number(Number),
    Text(&'a str),
    List(&'a [D]),
    Object,
}

impl Document for Json {
    #[inline]
    fn shape(&self) -> Shape<'_, Self> {
        match self {
            Self::Null => Shape::Null,
            Self::Bool(truth) => Shape::Bool(*truth),
            Self::Number(number) => Shape::Number(number.clone()),
            Self::String(text) => Shape::Text(text),
            Self::Array(items) => Shape::List(items),
            Self::Object(_) => Shape::Object,
        }
    }

    fn member(&self, name: &str) -> Option<&Self> {
        self.get(name).filter(|member| !member.is_null())
    }

    fn to_json(&self) -> Json {
        self.clone()
    }
}

/// Its members are searched one by one, so it is for short texts.
impl Document for Borrowed<'_> {
    #[inline]
    fn shape(&self) -> Shape<'_, Self> {
        match self {
            Self::Null => Shape::Null,
            Self::Bool(truth) => Shape::Bool(*truth),
            Self::Number(number) => Shape::Number((*number).into()),
            Self::Str(text) => Shape::Text(text),
            Self::Array(items) => Shape::List(items),
            Self::Object(_) => Shape::Object,
        }
    }

    #[inline]
    fn member(&self, name: &str) -> Option<&Self> {
        let (_, member) = self.as_object()?.iter().filter(|(key, _)| *key == name).last()?;
        Some(member).filter(|member| !member.is_null())
    }

    fn to_json(&self) -> Json {
        self.into()
    }
}
