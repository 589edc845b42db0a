//! PATCH. What it leaves is to be [accepted](super::accept) like any resource that is sent.

use std::collections::HashSet;

use serde_json::Value as Json;

use super::filter::Operator;
use super::resource::{one, value};
use super::schema::{Attribute, Type};
use super::{Error, Filter, Kind, Object, Path, error, member};

const OPERATION_LIMIT: usize = 10_000;

#[derive(Clone, Copy, PartialEq, strum::EnumString)]
#[strum(ascii_case_insensitive)]
enum Verb {
    Add,
    Replace,
    Remove,
}

pub struct Patch {
    kind: Kind,
    operations: Vec<(Verb, Path, Json)>,
}

impl Patch {
    pub fn parse(sent: &Json, kind: Kind) -> Result<Self, Error> {
        let written = sent
            .as_object()
            .and_then(|sent| member(sent, "Operations")?.as_array())
            .filter(|all| all.len() <= OPERATION_LIMIT);
        let Some(written) = written else {
            return error("invalidSyntax", format!("`Operations` must be a list of up to {OPERATION_LIMIT}"));
        };
        let mut operations = Vec::new();
        for operation in written {
            let get = |name| member(operation.as_object()?, name).filter(|value| !value.is_null());
            let Some(verb) = get("op").and_then(|verb| verb.as_str()?.parse().ok()) else {
                return error("invalidSyntax", "`op` must be add, replace or remove");
            };
            match (get("path").filter(|path| *path != ""), get("value")) {
                (Some(Json::String(path)), value) => {
                    let path = Path::parse(path, kind)?;
                    if path.attribute(Some(kind.root())).is_some_and(|attribute| attribute.is_read_only) {
                        return error("mutability", "that attribute is read-only");
                    }
                    operations.push((verb, path, value.cloned().unwrap_or_default()));
                }
                (Some(_), _) => return error("invalidPath", "`path` must be a string"),
                (None, _) if verb == Verb::Remove => return error("noTarget", "a removal needs a `path`"),
                // Its keys may be paths, and Okta's hold the `id`.
                (None, Some(Json::Object(members))) => {
                    for (name, value) in members {
                        let is_extension = name.starts_with("urn:")
                            && value.is_object()
                            && Path::parse(name, kind)?.attribute(Some(kind.root())).is_none();
                        let path = if is_extension {
                            Path { names: vec![name.clone()], filter: None, part: None }
                        } else {
                            Path::parse(name, kind)?
                        };
                        operations.push((verb, path, value.clone()));
                    }
                }
                (None, _) => return error("invalidValue", "without a `path`, `value` must be an object"),
            }
        }
        Ok(Self { kind, operations })
    }

    /// The members of a group that it may change, unless that may be any.
    pub fn members(&self) -> Option<Vec<String>> {
        let mut named = Vec::new();
        for (verb, path, sent) in self.operations.iter().filter(|(_, path, _)| path.begins_with("members")) {
            if let Some(filter) = path.filter.as_ref().filter(|_| *verb == Verb::Remove) {
                named.push(filter.requires("value")?.to_owned());
            } else if path.is("members") && *verb != Verb::Replace && !sent.is_null() {
                let items = value(sent, self.kind.root().part("members")?).ok()?;
                named.extend(
                    items
                        .as_array()
                        .into_iter()
                        .flatten()
                        .filter_map(|item| Some(item.get("value")?.as_str()?.to_owned())),
                );
            } else {
                return None;
            }
        }
        Some(named)
    }

    pub fn apply(&self, resource: &mut Object) -> Result<(), Error> {
        for (verb, path, sent) in &self.operations {
            let is_foreign = path
                .names
                .first()
                .is_some_and(|first| first.starts_with("urn:") && self.kind.root().part(first).is_none());
            if !is_foreign && !path.is("password") && path.attribute(Some(self.kind.root())).is_none() {
                return error(
                    "invalidPath",
                    format!(
                        "a {} has no attribute `{}`",
                        self.kind,
                        path.names.iter().chain(&path.part).cloned().collect::<Vec<_>>().join(".")
                    ),
                );
            }
            descend(resource, Some(self.kind.root()), &path.names, &Change { verb: *verb, path, sent })?;
        }
        Ok(())
    }
}

struct Change<'a> {
    verb: Verb,
    path: &'a Path,
    sent: &'a Json,
}

fn descend(
    object: &mut Object,
    parent: Option<&Attribute>,
    names: &[String],
    change: &Change<'_>,
) -> Result<(), Error> {
    let Some((name, rest)) = names.split_first() else { return Ok(()) };
    let attribute = parent.and_then(|parent| parent.part(name));
    let slot = object.entry(attribute.map_or(name.as_str(), |attribute| attribute.name)).or_insert(Json::Null);
    match (attribute.filter(|attribute| attribute.is_list && attribute.kind == Type::Complex), rest) {
        (Some(list), _) => {
            let mut items = if let Json::Array(items) = slot.take() { items } else { Vec::new() };
            change_list(&mut items, list, rest.first().or(change.path.part.as_ref()), change)?;
            *slot = items.into();
        }
        (None, []) if change.path.filter.is_some() => return error("invalidPath", format!("`{name}` is no list")),
        (None, []) if change.verb == Verb::Remove => *slot = Json::Null,
        (None, []) => merge(
            slot,
            attribute.map_or(Ok(change.sent.clone()), |attribute| value(change.sent, attribute))?,
            change.sent,
        ),
        (None, _) => {
            let mut parts = if let Json::Object(parts) = slot.take() { parts } else { Object::new() };
            descend(&mut parts, attribute, rest, change)?;
            parts.retain(|_, value| !value.is_null());
            *slot = parts.into();
        }
    }
    Ok(())
}

/// The parts of a complex value that are not sent stay. A bare id in place of a manager is another manager.
fn merge(slot: &mut Json, new: Json, sent: &Json) {
    match (slot, new, sent) {
        (Json::Object(old), new @ (Json::Object(_) | Json::Null), Json::Object(sent)) => {
            old.retain(|name, _| member(sent, name).is_none());
            old.extend(new.as_object().cloned().unwrap_or_default());
        }
        (slot, new, _) => *slot = new,
    }
}

fn change_list(
    items: &mut Vec<Json>,
    list: &Attribute,
    part: Option<&String>,
    Change { verb, path, sent }: &Change<'_>,
) -> Result<(), Error> {
    let is_chosen = |item: &Json| path.filter.as_ref().is_none_or(|filter| filter.holds(item, Some(list)));
    let was_primary: Vec<_> = items.iter().filter(|item| is_primary(item)).cloned().collect();
    match (part.and_then(|part| list.part(part)), &path.filter) {
        (None, None) => {
            let given = if let Json::Array(given) = value(sent, list)? { given } else { Vec::new() };
            let identity = |item: &Json| {
                item.get("value")
                    .filter(|_| *verb == Verb::Remove || list.name == "members")
                    .unwrap_or(item)
                    .to_string()
            };
            let named: HashSet<_> = given.iter().map(identity).collect();
            // Entra ID lists the members to remove as the value, where the RFC would remove them all.
            let keeps_others = *verb == Verb::Add || (*verb == Verb::Remove && !sent.is_null());
            items.retain(|item| keeps_others && !named.contains(&identity(item)));
            items.extend(given.into_iter().filter(|_| *verb != Verb::Remove));
        }
        (None, Some(_)) if *verb == Verb::Remove => items.retain(|item| !is_chosen(item)),
        (part, filter) => {
            // Entra ID sets `emails[type eq "work"].value` whether or not there is such an address.
            if *verb != Verb::Remove && !items.iter().any(is_chosen) {
                let Some(seed) = filter.as_deref().map_or(Some(Object::new()), seed) else {
                    return error("noTarget", "no item matches the filter");
                };
                items.push(Some(one(&seed.into(), list)?).filter(Json::is_object).unwrap_or(Object::new().into()));
            }
            for item in items.iter_mut().filter(|item| is_chosen(item)) {
                match (part, item) {
                    (Some(part), Json::Object(parts)) => {
                        drop(parts.insert(
                            part.name.into(),
                            if *verb == Verb::Remove { Json::Null } else { value(sent, part)? },
                        ))
                    }
                    (_, item) => {
                        merge(item, one(sent.as_array().and_then(|sent| sent.first()).unwrap_or(sent), list)?, sent)
                    }
                }
            }
        }
    }
    if items.iter().filter(|item| is_primary(item)).count() > 1 {
        for parts in items.iter_mut().filter(|item| was_primary.contains(item)).filter_map(Json::as_object_mut) {
            parts.insert("primary".into(), false.into());
        }
    }
    Ok(())
}

pub(super) fn is_primary(item: &Json) -> bool {
    item.get("primary") == Some(&Json::Bool(true))
}

/// An item that the filter would match.
fn seed(filter: &Filter) -> Option<Object> {
    match filter {
        Filter::Compare(path, Operator::Eq, value) => {
            Some(Object::from_iter([(path.names.first()?.clone(), value.clone())]))
        }
        Filter::All(terms) => Some(terms.iter().map(seed).collect::<Option<Vec<_>>>()?.into_iter().flatten().collect()),
        _ => None,
    }
}
