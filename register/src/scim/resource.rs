//! What is stored of a resource that a client sends, and what is shown of it.

use serde_json::{Value as Json, json};

use super::schema::{Attribute, Type};
use super::{Error, Kind, Object, Path, error};

/// The bytes of a resource, without a group's members.
const SIZE_LIMIT: usize = 256 << 10;

/// The resource with the schema's spelling and types, and without what is empty or not the client's to set. No password
/// is ever kept.
pub fn accept(sent: &Json, kind: Kind) -> Result<Object, Error> {
    if !sent.is_object() {
        return error("invalidSyntax", format!("a {kind} must be a JSON object"));
    }
    let mut resource = if let Json::Object(members) = one(sent, kind.root())? { members } else { Object::new() };
    let name = resource.get(kind.name_attribute()).and_then(Json::as_str);
    if !name.is_some_and(|name| !name.trim().is_empty() && name.len() <= 1024) {
        return error("invalidValue", format!("`{}` is required, and has at most 1,024 bytes", kind.name_attribute()));
    }
    // An extension that is not known here is kept as it is, for a Directory's `fields` to read.
    let is_foreign = |name: &str| name.starts_with("urn:") && kind.root().part(name).is_none();
    resource.extend(
        sent.as_object()
            .into_iter()
            .flatten()
            .filter(|(name, value)| is_foreign(name) && value.is_object())
            .map(|(name, value)| (name.clone(), value.clone())),
    );
    let size: usize =
        resource.iter().filter(|(name, _)| *name != "members").map(|(_, value)| value.to_string().len()).sum();
    if size > SIZE_LIMIT {
        return error("invalidValue", format!("a {kind} has at most {} KiB", SIZE_LIMIT >> 10));
    }
    Ok(resource)
}

/// `null` for what is empty.
pub(super) fn value(sent: &Json, attribute: &Attribute) -> Result<Json, Error> {
    let items = sent.as_array().map_or(std::slice::from_ref(sent), Vec::as_slice);
    match items {
        _ if attribute.is_list => {
            let mut items = items.iter().map(|item| one(item, attribute)).collect::<Result<Vec<_>, _>>()?;
            items.retain(|item| !item.is_null());
            Ok(if items.is_empty() { Json::Null } else { items.into() })
        }
        [] => Ok(Json::Null),
        [only] => one(only, attribute),
        _ => error("invalidValue", format!("`{}` takes one value", attribute.name)),
    }
}

pub(super) fn one(sent: &Json, attribute: &Attribute) -> Result<Json, Error> {
    match (attribute.kind, sent) {
        (_, Json::Null) => Ok(Json::Null),
        (_, Json::String(text)) if text.contains('\0') => {
            error("invalidValue", format!("`{}` holds a NUL", attribute.name))
        }
        (Type::Complex, Json::Object(members)) => {
            let known = members
                .iter()
                .filter_map(|(name, sent)| Some((attribute.part(name).filter(|part| !part.is_read_only)?, sent)));
            let mut parts = known
                .map(|(part, sent)| Ok((part.name.to_owned(), value(sent, part)?)))
                .collect::<Result<Object, Error>>()?;
            parts.retain(|_, value| !value.is_null());
            Ok(if parts.is_empty() { Json::Null } else { parts.into() })
        }
        // Entra ID sends a manager as a bare id, and Booleans as "True" and "False".
        (Type::Complex, Json::String(text)) if attribute.part("value").is_some() => {
            Ok(if text.is_empty() { Json::Null } else { json!({"value": text}) })
        }
        (Type::Boolean, Json::String(text)) if let Ok(truth) = text.to_lowercase().parse::<bool>() => Ok(truth.into()),
        (Type::Boolean, Json::Bool(_))
        | (Type::String | Type::Reference | Type::Binary | Type::DateTime, Json::String(_)) => Ok(sent.clone()),
        (Type::String, Json::Number(number)) => Ok(number.to_string().into()),
        (kind, _) => error("invalidValue", format!("`{}` must be of the type {kind}", attribute.name)),
    }
}

/// The `attributes` or `excludedAttributes` of a request.
#[derive(Default)]
pub struct Projection {
    included: Option<Vec<Vec<String>>>,
    excluded: Vec<Vec<String>>,
}

impl Projection {
    /// Each is a list with commas between.
    pub fn parse(included: Option<&str>, excluded: Option<&str>, kind: Kind) -> Result<Self, Error> {
        let paths = |list: &str| {
            list.split(',')
                .map(str::trim)
                .filter(|name| !name.is_empty())
                .map(|name| Ok(Path::parse(name, kind)?.names))
                .collect::<Result<Vec<_>, Error>>()
        };
        Ok(Self {
            included: included.map(paths).transpose()?.filter(|paths| !paths.is_empty()),
            excluded: paths(excluded.unwrap_or_default())?,
        })
    }

    pub fn shows(&self, attribute: &str) -> bool {
        let is_about = |path: &Vec<String>| path.first().is_some_and(|first| first.eq_ignore_ascii_case(attribute));
        self.included.as_ref().is_none_or(|paths| paths.iter().any(is_about))
            && !self.excluded.iter().any(|path| path.len() == 1 && is_about(path))
    }

    pub fn apply(&self, resource: &mut Json) {
        let always = ["id", "schemas"].map(|name| vec![name.to_owned()]);
        if let Some(paths) = &self.included {
            prune(resource, &paths.iter().chain(&always).map(Vec::as_slice).collect::<Vec<_>>(), true);
        }
        prune(
            resource,
            &self.excluded.iter().filter(|path| !always.contains(path)).map(Vec::as_slice).collect::<Vec<_>>(),
            false,
        );
    }
}

/// Keeps only what the paths name, or only the rest.
fn prune(json: &mut Json, paths: &[&[String]], keeps: bool) {
    match json {
        Json::Array(items) => items.iter_mut().for_each(|item| prune(item, paths, keeps)),
        Json::Object(members) => members.retain(|name, value| {
            let below: Vec<_> = paths
                .iter()
                .filter_map(|path| path.split_first())
                .filter(|(first, _)| first.eq_ignore_ascii_case(name))
                .map(|(_, rest)| rest)
                .collect();
            if below.is_empty() || below.iter().any(|rest| rest.is_empty()) {
                return below.is_empty() != keeps;
            }
            prune(value, &below, keeps);
            true
        }),
        _ => {}
    }
}
