//! Attribute paths, such as `name.givenName` and `emails[type eq "work"].value`.

use serde_json::Value as Json;

use super::filter::Parser;
use super::schema::Attribute;
use super::{Error, Filter, Kind, error, member};

#[derive(Clone, Debug, PartialEq)]
pub struct Path {
    /// An extension's URN is the first of them.
    pub(super) names: Vec<String>,
    /// Which items of the list there, and which part of each.
    pub(super) filter: Option<Box<Filter>>,
    pub(super) part: Option<String>,
}

impl Path {
    pub fn parse(text: &str, kind: Kind) -> Result<Self, Error> {
        let mut parser = Parser::new(text, kind)?;
        let path = parser.path(0).and_then(|path| parser.end().map(|()| path));
        path.map_err(|cause| Error { kind: "invalidPath", ..cause })
    }

    /// The names in `written`, which has no brackets.
    pub(super) fn names(written: &str, kind: Kind) -> Result<Vec<String>, Error> {
        let (urn, dotted) = match written.rsplit_once(':') {
            _ if written.contains(':') && kind.root().part(written).is_some() => return Ok(vec![written.into()]),
            Some((urn, dotted)) => (Some(urn).filter(|urn| !urn.eq_ignore_ascii_case(&kind.urn())), dotted),
            None => (None, written),
        };
        let is_name =
            |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "$-_".contains(c));
        if !dotted.split('.').all(is_name) || dotted.split('.').count() > 2 {
            return error("invalidFilter", format!("`{written}` is not an attribute"));
        }
        Ok(urn.into_iter().chain(dotted.split('.')).map(Into::into).collect())
    }

    /// Whether it is that attribute of the core schema, with no filter.
    pub fn is(&self, name: &str) -> bool {
        matches!(self.names.as_slice(), [only] if only.eq_ignore_ascii_case(name)) && self.filter.is_none()
    }

    pub fn begins_with(&self, name: &str) -> bool {
        self.names.first().is_some_and(|first| first.eq_ignore_ascii_case(name))
    }

    /// What the schema says of the values, below `parent`.
    pub(super) fn attribute<'s>(&self, parent: Option<&'s Attribute>) -> Option<&'s Attribute> {
        self.names.iter().chain(&self.part).try_fold(parent?, |attribute, name| attribute.part(name))
    }

    /// Every value that it leads to, with lists taken apart.
    pub(super) fn values<'j>(&self, from: &'j Json, parent: Option<&Attribute>) -> Vec<&'j Json> {
        let step = |values: Vec<&'j Json>, name: &String| {
            let found = values
                .into_iter()
                .filter_map(|value| member(value.as_object()?, name))
                .filter(|value| !value.is_null());
            found.flat_map(|value| value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)).collect()
        };
        let mut values = self.names.iter().fold(vec![from], step);
        if let Some(filter) = &self.filter {
            let list =
                parent.and_then(|parent| self.names.iter().try_fold(parent, |attribute, name| attribute.part(name)));
            values.retain(|item| filter.holds(item, list));
        }
        self.part.iter().fold(values, step)
    }
}
