//! Filters, such as `userName eq "ann" and not (title pr)`.

use std::cmp::Ordering;

use partywall_engine::Timestamp;
use serde_json::Value as Json;

use super::schema::{Attribute, Type};
use super::{Error, Kind, Path, error, member};

const LENGTH_LIMIT: usize = 8192;
const DEPTH_LIMIT: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub enum Filter {
    All(Vec<Filter>),
    Any(Vec<Filter>),
    Not(Box<Filter>),
    Present(Path),
    Compare(Path, Operator, Json),
}

#[derive(Clone, Copy, Debug, PartialEq, strum::EnumString)]
#[strum(ascii_case_insensitive)]
pub enum Operator {
    Eq,
    Ne,
    Co,
    Sw,
    Ew,
    Gt,
    Ge,
    Lt,
    Le,
}

impl Filter {
    pub fn parse(text: &str, kind: Kind) -> Result<Self, Error> {
        let mut parser = Parser::new(text, kind)?;
        let filter = parser.any(0)?;
        parser.end().map(|()| filter)
    }

    pub fn matches(&self, resource: &Json, kind: Kind) -> bool {
        self.holds(resource, Some(kind.root()))
    }

    /// The string that `attribute` must equal for it to match, if there is one.
    pub fn requires(&self, attribute: &str) -> Option<&str> {
        match self {
            Self::Compare(path, Operator::Eq, Json::String(value)) if path.is(attribute) => Some(value),
            Self::All(terms) => terms.iter().find_map(|term| term.requires(attribute)),
            _ => None,
        }
    }

    pub fn reads(&self, attribute: &str) -> bool {
        match self {
            Self::All(terms) | Self::Any(terms) => terms.iter().any(|term| term.reads(attribute)),
            Self::Not(inner) => inner.reads(attribute),
            Self::Present(path) | Self::Compare(path, ..) => path.begins_with(attribute),
        }
    }

    pub(super) fn holds(&self, json: &Json, parent: Option<&Attribute>) -> bool {
        match self {
            Self::All(terms) => terms.iter().all(|term| term.holds(json, parent)),
            Self::Any(terms) => terms.iter().any(|term| term.holds(json, parent)),
            Self::Not(inner) => !inner.holds(json, parent),
            Self::Present(path) => path.values(json, parent).iter().any(|value| *value != ""),
            Self::Compare(path, operator, wanted) => {
                let (values, attribute) = (path.values(json, parent), path.attribute(parent));
                // A complex attribute is compared by its `value`.
                let mut values = values
                    .into_iter()
                    .filter_map(|value| value.as_object().map_or(Some(value), |parts| member(parts, "value")));
                match (operator, wanted) {
                    (Operator::Eq, Json::Null) => values.next().is_none(),
                    (Operator::Ne, Json::Null) => values.next().is_some(),
                    (Operator::Ne, _) => !values.any(|value| compare(value, Operator::Eq, wanted, attribute)),
                    _ => values.any(|value| compare(value, *operator, wanted, attribute)),
                }
            }
        }
    }
}

fn compare(value: &Json, operator: Operator, wanted: &Json, attribute: Option<&Attribute>) -> bool {
    let fold = |text: &str| {
        if attribute.is_some_and(|attribute| attribute.is_case_exact) { text.to_owned() } else { text.to_lowercase() }
    };
    let order = match (value, wanted) {
        (Json::String(value), Json::String(wanted)) => match operator {
            Operator::Co => return fold(value).contains(&fold(wanted)),
            Operator::Sw => return fold(value).starts_with(&fold(wanted)),
            Operator::Ew => return fold(value).ends_with(&fold(wanted)),
            _ if attribute.is_some_and(|attribute| attribute.kind == Type::DateTime) => {
                Timestamp::parse(value).zip(Timestamp::parse(wanted)).map(|(a, b)| a.cmp(&b))
            }
            _ => Some(fold(value).cmp(&fold(wanted))),
        },
        // Entra ID writes `primary eq "True"`.
        (Json::Bool(value), _) => (wanted == value
            || wanted.as_str().is_some_and(|text| text.eq_ignore_ascii_case(&value.to_string())))
        .then_some(Ordering::Equal),
        _ => value.as_f64().zip(wanted.as_f64()).and_then(|(a, b)| a.partial_cmp(&b)),
    };
    order.is_some_and(|order| match operator {
        Operator::Eq => order.is_eq(),
        Operator::Gt => order.is_gt(),
        Operator::Ge => order.is_ge(),
        Operator::Lt => order.is_lt(),
        Operator::Le => order.is_le(),
        _ => false,
    })
}

pub(super) struct Parser<'a> {
    rest: &'a str,
    kind: Kind,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str, kind: Kind) -> Result<Self, Error> {
        if text.len() > LENGTH_LIMIT {
            error("invalidFilter", format!("it is longer than {LENGTH_LIMIT} bytes"))
        } else {
            Ok(Self { rest: text.trim_start(), kind })
        }
    }

    fn needs<T>(&self, what: &str) -> Result<T, Error> {
        error(
            "invalidFilter",
            if self.rest.is_empty() {
                format!("{what} is needed at the end")
            } else {
                format!("{what} is needed at `{:.40}`", self.rest)
            },
        )
    }

    pub fn end(&self) -> Result<(), Error> {
        if self.rest.is_empty() { Ok(()) } else { self.needs("`and`, `or` or the end") }
    }

    fn word(&self) -> &'a str {
        self.rest.split(|c: char| c.is_whitespace() || "()[]\"".contains(c)).next().unwrap_or_default()
    }

    fn skip(&mut self, bytes: usize) {
        self.rest = self.rest.get(bytes..).unwrap_or_default().trim_start();
    }

    fn takes(&mut self, token: &str) -> bool {
        let is_next = if token.starts_with(char::is_alphabetic) {
            self.word().eq_ignore_ascii_case(token)
        } else {
            self.rest.starts_with(token)
        };
        self.skip(if is_next { token.len() } else { 0 });
        is_next
    }

    fn chain(
        &mut self,
        operator: &str,
        join: fn(Vec<Filter>) -> Filter,
        term: impl Fn(&mut Self) -> Result<Filter, Error>,
    ) -> Result<Filter, Error> {
        let (first, mut others) = (term(self)?, Vec::new());
        while self.takes(operator) {
            others.push(term(self)?);
        }
        Ok(if others.is_empty() { first } else { join([first].into_iter().chain(others).collect()) })
    }

    fn any(&mut self, depth: usize) -> Result<Filter, Error> {
        if depth > DEPTH_LIMIT {
            return error("invalidFilter", format!("it nests deeper than {DEPTH_LIMIT} levels"));
        }
        self.chain("or", Filter::Any, |parser| parser.chain("and", Filter::All, |parser| parser.one(depth)))
    }

    fn enclosed(&mut self, depth: usize, closing: &str) -> Result<Filter, Error> {
        let inner = self.any(depth + 1)?;
        if self.takes(closing) { Ok(inner) } else { self.needs(&format!("`{closing}`")) }
    }

    fn one(&mut self, depth: usize) -> Result<Filter, Error> {
        if self.takes("not") {
            return if self.takes("(") {
                Ok(Filter::Not(self.enclosed(depth, ")")?.into()))
            } else {
                self.needs("`(`")
            };
        }
        if self.takes("(") {
            return self.enclosed(depth, ")");
        }
        let path = self.path(depth)?;
        if (path.filter.is_some() && path.part.is_none()) || self.takes("pr") {
            return Ok(Filter::Present(path));
        }
        let Ok(operator) = self.word().parse() else { return self.needs("an operator, such as `eq`,") };
        self.skip(2);
        Ok(Filter::Compare(path, operator, self.value()?))
    }

    fn value(&mut self) -> Result<Json, Error> {
        let text = if self.rest.starts_with('"') { self.rest.to_owned() } else { self.word().to_ascii_lowercase() };
        let mut values = serde_json::Deserializer::from_str(&text).into_iter::<Json>();
        let Some(Ok(value)) = values.next().filter(|_| !text.starts_with('{')) else {
            return self.needs("a value, such as a string in double quotes,");
        };
        self.skip(values.byte_offset());
        Ok(value)
    }

    pub fn path(&mut self, depth: usize) -> Result<Path, Error> {
        let word = self.word();
        let mut path = Path {
            names: if word.is_empty() { self.needs("an attribute") } else { Path::names(word, self.kind) }?,
            filter: None,
            part: None,
        };
        self.skip(word.len());
        if self.takes("[") {
            path.filter = Some(self.enclosed(depth, "]")?.into());
            if self.takes(".") {
                path.part = Path::names(self.word(), self.kind)?.pop();
                self.skip(self.word().len());
            }
        }
        Ok(path)
    }
}
