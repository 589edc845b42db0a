//! A decision request, with its attributes in slots.

use std::sync::LazyLock;

use serde_json::Value as Json;

use crate::{Attribute, AttributeType, Document, Fault, Shape, Slot, Text, Value};

/// One attribute of one request.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Cell {
    /// Reading it is an error; `has()` is false.
    #[default]
    Absent,
    /// A value was supplied, but of the wrong type. Both reading it and `has()` are errors.
    Invalid,
    Present(Value),
    /// It has not been asked for yet. Like the two below, it is an error both to read and to test.
    Unfetched,
    /// Whoever would know is down.
    Unavailable,
    /// Authorities that must agree do not.
    Unverified,
}

impl Cell {
    pub fn string(text: impl Into<Text>) -> Self {
        Self::Present(Value::string(text))
    }

    pub fn from_json(kind: AttributeType, json: Option<&impl Document>) -> Self {
        json.filter(|json| !matches!(json.shape(), Shape::Null))
            .map_or(Self::Absent, |json| Self::supplied(kind.read_json(json)))
    }

    pub fn from_text(kind: AttributeType, text: Option<&str>) -> Self {
        text.map_or(Self::Absent, |text| Self::supplied(kind.read_text(text)))
    }

    /// From a person's field, which directories give as text whatever its type, and as one item in place of a list.
    pub fn from_field(kind: AttributeType, json: &Json) -> Self {
        let read = |kind: AttributeType, json: &Json| {
            kind.read_json(json).or_else(|| kind.read_text(&json.as_str().map_or(json.to_string(), str::to_lowercase)))
        };
        let items = json.as_array().map_or(std::slice::from_ref(json), Vec::as_slice);
        Self::supplied(match kind.item() {
            Some(item) => items.iter().map(|json| read(item, json)).collect::<Option<_>>().map(Value::List),
            None => read(kind, json).filter(|_| !json.is_array()),
        })
    }

    fn supplied(value: Option<Value>) -> Self {
        value.map_or(Self::Invalid, Self::Present)
    }

    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Present(value) => value.as_str(),
            _ => None,
        }
    }

    /// Its value, or the fault of reading it from `slot`.
    #[inline]
    pub(crate) fn read(&self, slot: Slot) -> Result<&Value, Fault> {
        match self {
            Self::Present(value) => Ok(value),
            Self::Absent => Err(Fault::Absent(slot)),
            Self::Invalid => Err(Fault::WrongType(slot)),
            Self::Unfetched => Err(Fault::Unfetched(slot)),
            Self::Unavailable => Err(Fault::Unavailable(slot)),
            Self::Unverified => Err(Fault::Unverified(slot)),
        }
    }

    /// This cell, or `default` if it is absent.
    pub fn or(self, default: Self) -> Self {
        if self == Self::Absent { default } else { self }
    }
}

/// The declared attributes of one category, by slot. A record belongs to the schema that it was filled from.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Record(pub Box<[Cell]>);

impl Record {
    pub fn fill(attributes: &[Attribute], cell: impl FnMut(&Attribute) -> Cell) -> Self {
        Self(attributes.iter().map(cell).collect())
    }

    /// Takes the declared attributes from a JSON object, and ignores its other members.
    pub(crate) fn from_json(attributes: &[Attribute], object: Option<&impl Document>) -> Self {
        Self::fill(attributes, |attribute| match object {
            None => Cell::Absent,
            Some(object) if matches!(object.shape(), Shape::Object) => {
                Cell::from_json(attribute.kind, object.member(&attribute.name))
            }
            Some(_) => Cell::Invalid,
        })
    }

    pub(crate) fn get(&self, slot: u16) -> &Cell {
        self.0.get(usize::from(slot)).unwrap_or(&Cell::Absent)
    }
}

/// What was fetched for one request.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Fetched {
    cells: Vec<(Slot, Cell)>,
    /// An unfetched credential stands for whatever value suits a rule that discloses it.
    pub(crate) is_hopeful: bool,
}

impl Fetched {
    pub fn set(&mut self, slot: Slot, cell: Cell) {
        self.cells.retain(|(other, _)| *other != slot);
        self.cells.push((slot, cell));
    }

    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    pub fn get(&self, slot: Slot) -> &Cell {
        self.cells.iter().find(|(other, _)| *other == slot).map_or(&Cell::Unfetched, |(_, cell)| cell)
    }
}

/// Who asks.
#[derive(Clone, Debug, PartialEq)]
pub struct Subject {
    pub id: Cell,
    pub kind: Cell,
    pub tenant: Cell,
    /// As supplied, without the inherited ones.
    pub roles: Cell,
    pub groups: Cell,
    pub assurance: Cell,
    pub attributes: Record,
    /// By the schema of the subject's own tenant.
    pub custom: Record,
}

impl Default for Subject {
    fn default() -> Self {
        static NONE: LazyLock<Cell> = LazyLock::new(|| Cell::Present(Value::List([].into())));
        Self {
            id: Cell::Absent,
            kind: Cell::Absent,
            tenant: Cell::Absent,
            roles: NONE.clone(),
            groups: NONE.clone(),
            assurance: Cell::Present(Value::Int(1)),
            attributes: Record::default(),
            custom: Record::default(),
        }
    }
}

/// What is asked for.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Resource {
    pub id: Cell,
    pub kind: Cell,
    pub tenant: Cell,
    pub attributes: Record,
    /// By the schema of the resource's own tenant.
    pub custom: Record,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Action {
    pub name: Cell,
    pub attributes: Record,
}

/// The circumstances: `request.*` and `context.*`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Context {
    pub time: Cell,
    pub method: Cell,
    pub path: Cell,
    pub host: Cell,
    pub ip: Cell,
    pub attributes: Record,
    /// For each [`Slot::Fetched`], and for each cell of the resource's that is [`Cell::Unfetched`].
    pub fetched: Fetched,
}

/// A question for the tree whose schemas filled its records. It borrows its parts, so that a subject can be kept
/// with its token and an action with its route.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub subject: &'a Subject,
    pub action: &'a Action,
    pub resource: &'a Resource,
    pub context: &'a Context,
}
