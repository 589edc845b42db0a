//! A filter as a `WHERE` clause. NULL stands for an absent attribute, and SQL's rules for it are CEL's for an error.

use std::collections::BTreeMap;

use serde_json::Value as Json;

use crate::expr::{Form, Function, Loop, Term};
use crate::{Logic, Value};

/// Below what either database takes, with room for the query's own.
const PARAMETER_LIMIT: usize = 30_000;

#[derive(Clone, Copy, Debug, PartialEq, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Dialect {
    /// A list is an array.
    #[strum(serialize = "postgresql", serialize = "postgres")]
    PostgreSql,
    /// A list is a JSON array, and a timestamp is RFC 3339 text.
    Sqlite,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("`{0}` has no exact equivalent in SQL")]
    Untranslatable(String),
    #[error(
        "`{0}` is no column name: write it as NAME or TABLE.NAME, in letters, digits and `_`, and `value` only with its table"
    )]
    Column(String),
    #[error("it needs over {PARAMETER_LIMIT} parameters")]
    TooLarge,
}

pub struct Sql<'a> {
    dialect: Dialect,
    /// By attribute. Otherwise `resource.course` is in `course`, and `resource.custom.room` in `custom_room`.
    columns: &'a BTreeMap<String, String>,
    /// How many parameters the query has before these.
    offset: usize,
    pub parameters: Vec<Json>,
}

impl<'a> Sql<'a> {
    pub fn new(dialect: Dialect, columns: &'a BTreeMap<String, String>, offset: usize) -> Self {
        Self { dialect, columns, offset, parameters: Vec::new() }
    }

    /// A clause that is true just where `logic` holds. Elsewhere it is false or NULL.
    pub fn clause(&mut self, logic: &Logic) -> Result<String, Error> {
        let (parts, between) = match logic {
            Logic::All(parts) | Logic::Any(parts) if parts.is_empty() => {
                return Ok(if logic.is(true) { "TRUE" } else { "FALSE" }.into());
            }
            Logic::All(parts) => (parts, " AND "),
            Logic::Any(parts) => (parts, " OR "),
            Logic::Test(term, wanted) => return self.test(term, *wanted),
        };
        Ok(format!("({})", parts.iter().map(|part| self.clause(part)).collect::<Result<Vec<_>, _>>()?.join(between)))
    }

    fn test(&mut self, term: &Term, wanted: bool) -> Result<String, Error> {
        let (form, arguments) =
            if let Term::Apply(form, arguments) = term { (Some(*form), arguments.as_slice()) } else { (None, &[][..]) };
        let test = match (term, form, arguments) {
            (Term::Has(unknown), ..) => {
                return Ok(format!("{} IS {}NULL", self.column(&unknown.name)?, if wanted { "NOT " } else { "" }));
            }
            (Term::Read(_), ..) => self.value(term)?,
            (_, Some(Form::Loop(kind @ (Loop::All | Loop::Exists), depth)), [list @ Term::Read(_), body]) => {
                let (list, body) = (self.value(list)?, self.clause(&Logic::of(body, wanted))?);
                let items = self.items(&list, &format!("item{depth}"));
                return Ok(match (kind == Loop::Exists) == wanted {
                    true => format!("EXISTS (SELECT 1 FROM {items} WHERE {body})"),
                    false => format!(
                        "({list} IS NOT NULL AND NOT EXISTS (SELECT 1 FROM {items} WHERE ({body}) IS NOT TRUE))"
                    ),
                });
            }
            (_, Some(Form::Call(Function::In)), [item, list]) => self.membership(item, list)?,
            (_, Some(Form::Call(function)), [left, right]) => {
                self.relation(function, left, right)?.ok_or_else(|| untranslatable(term))?
            }
            _ => return Err(untranslatable(term)),
        };
        Ok(if wanted { test } else { format!("NOT ({test})") })
    }

    fn membership(&mut self, item: &Term, list: &Term) -> Result<String, Error> {
        let item = self.value(item)?;
        Ok(match list {
            // In SQL, even NULL is not in an empty list.
            Term::Value(Value::List(items)) if items.is_empty() => format!("{item} <> {item}"),
            Term::Value(Value::List(items)) => {
                format!(
                    "{item} IN ({})",
                    items
                        .iter()
                        .map(|item| self.value(&Term::Value(item.clone())))
                        .collect::<Result<Vec<_>, _>>()?
                        .join(", ")
                )
            }
            _ => {
                let list = self.value(list)?;
                format!(
                    "CASE WHEN {item} IS NOT NULL AND {list} IS NOT NULL THEN {item} IN (SELECT listed.value FROM {}) END",
                    self.items(&list, "listed")
                )
            }
        })
    }

    fn relation(&mut self, function: Function, left: &Term, right: &Term) -> Result<Option<String>, Error> {
        let is_list = |term: &Term| matches!(term, Term::Read(unknown) if unknown.kind.item().is_some());
        use Function::*;
        if is_list(left)
            || is_list(right)
            || !matches!(
                function,
                Equal | Less | LessOrEqual | Greater | GreaterOrEqual | StartsWith | EndsWith | Contains
            )
        {
            return Ok(None);
        }
        let is_text = [left, right].iter().any(|term| {
            matches!(
                term,
                Term::Value(Value::String(_))
                    | Term::Read(crate::expr::Unknown { kind: crate::AttributeType::String, .. })
            )
        });
        let (left, right, is_sqlite) = (self.value(left)?, self.value(right)?, self.dialect == Dialect::Sqlite);
        let find = if is_sqlite { "instr" } else { "strpos" };
        Ok(Some(match function {
            Equal => format!("{left} = {right}"),
            Less | LessOrEqual | Greater | GreaterOrEqual => {
                format!(
                    "{left} {} {right}{}",
                    Form::Call(function).spelling(),
                    if is_text && !is_sqlite { " COLLATE \"C\"" } else { "" }
                )
            }
            StartsWith => format!("substr({left}, 1, length({right})) = {right}"),
            EndsWith => format!(
                "substr({left}, {}(length({left}) - length({right}), 0) + 1) = {right}",
                if is_sqlite { "max" } else { "greatest" }
            ),
            _ => format!("{find}({left}, {right}) > 0"),
        }))
    }

    fn items(&self, list: &str, name: &str) -> String {
        match self.dialect {
            Dialect::PostgreSql => format!("unnest({list}) AS {name}(value)"),
            // Through a subquery, or a column named as one of json_each's own would be taken for that.
            Dialect::Sqlite => format!(
                "(SELECT each.value AS value FROM (SELECT {list} AS list) AS whole, json_each(whole.list) AS each) AS {name}"
            ),
        }
    }

    fn value(&mut self, term: &Term) -> Result<String, Error> {
        let is_sqlite = self.dialect == Dialect::Sqlite;
        let (sql, is_time) = match term {
            Term::Read(unknown) if unknown.kind != crate::AttributeType::Duration => {
                (self.column(&unknown.name)?, unknown.kind == crate::AttributeType::Timestamp)
            }
            Term::Item(depth) => (format!("item{depth}.value"), false),
            Term::Value(value) => {
                (self.parameter(value).ok_or_else(|| untranslatable(term))?, matches!(value, Value::Timestamp(_)))
            }
            Term::Apply(Form::Call(Function::Size), arguments)
                if let [whole @ Term::Read(unknown)] = arguments.as_slice() =>
            {
                let function = if unknown.kind.item().is_none() {
                    "length"
                } else if is_sqlite {
                    "json_array_length"
                } else {
                    "cardinality"
                };
                (format!("{function}({})", self.value(whole)?), false)
            }
            _ => return Err(untranslatable(term)),
        };
        match self.parameters.len() {
            count if count > PARAMETER_LIMIT => Err(Error::TooLarge),
            _ => Ok(if is_time && is_sqlite { format!("unixepoch({sql}, 'subsec')") } else { sql }),
        }
    }

    fn parameter(&mut self, value: &Value) -> Option<String> {
        let cast = match value {
            Value::Bool(_) => "boolean",
            Value::Int(_) => "bigint",
            Value::Double(number) if number.is_finite() => "float8",
            Value::String(_) => "text",
            Value::Timestamp(_) => "text::timestamptz",
            _ => return None,
        };
        self.parameters.push(value.to_json());
        let number = self.offset + self.parameters.len();
        Some(if self.dialect == Dialect::Sqlite { format!("?{number}") } else { format!("${number}::{cast}") })
    }

    /// SQLite takes an unknown name in double quotes for a string, which is never NULL. It does not do so with backticks.
    fn column(&self, attribute: &str) -> Result<String, Error> {
        let name = self
            .columns
            .get(attribute)
            .cloned()
            .unwrap_or_else(|| attribute.replacen("resource.", "", 1).replace('.', "_"));
        let quote = if self.dialect == Dialect::Sqlite { '`' } else { '"' };
        let quoted = |part: &str| {
            (!part.is_empty() && part.chars().all(|letter| letter.is_alphanumeric() || letter == '_'))
                .then(|| format!("{quote}{part}{quote}"))
        };
        // Inside a loop, a bare `value` would be its item.
        let parts =
            name.split('.').map(quoted).collect::<Option<Vec<_>>>().filter(|_| !name.eq_ignore_ascii_case("value"));
        parts.map(|parts| parts.join(".")).ok_or(Error::Column(name))
    }
}

fn untranslatable(term: &Term) -> Error {
    Error::Untranslatable(format!("{:.200}", term.to_string()))
}
