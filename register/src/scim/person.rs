//! Between a SCIM User and a person's fields.

use partywall_catalog::Directory;
use serde_json::{Value as Json, json};

use super::patch::is_primary;
use super::{ENTERPRISE, Error, Kind, Object, Patch, Path};
use crate::Fields;

/// Each field's path. One that begins with `:` is in the enterprise extension.
pub const ATTRIBUTES: [(&str, &str); 16] = [
    ("userName", "userName"),
    ("externalId", "externalId"),
    ("active", "active"),
    ("displayName", "displayName"),
    ("givenName", "name.givenName"),
    ("familyName", "name.familyName"),
    ("email", "emails"),
    ("phone", "phoneNumbers"),
    ("title", "title"),
    ("roles", "roles"),
    ("employeeNumber", ":employeeNumber"),
    ("department", ":department"),
    ("organization", ":organization"),
    ("division", ":division"),
    ("costCenter", ":costCenter"),
    ("manager", ":manager"),
];

fn paths(directory: &Directory) -> impl Iterator<Item = (&str, String)> {
    let usual = ATTRIBUTES.into_iter().filter(|(field, _)| !directory.fields.contains_key(*field));
    let all = usual.chain(directory.fields.iter().map(|(field, path)| (field.as_str(), path.as_str())));
    all.map(|(field, path)| (field, if path.starts_with(':') { format!("{ENTERPRISE}{path}") } else { path.into() }))
}

/// Entra ID may put a whole role, as JSON, in its `value`.
fn role(value: &Json) -> Json {
    let inner = value.as_str().and_then(|text| serde_json::from_str::<Object>(text).ok());
    inner.and_then(|inner| inner.get("value").or(inner.get("displayName")).cloned()).unwrap_or(value.clone())
}

/// What a User says. Of several addresses the primary one counts, or else the first.
pub fn fields(user: &Json, directory: &Directory) -> Fields {
    let read = |(field, path): (&str, String)| {
        let mut values = Path::parse(&path, Kind::User).ok()?.values(user, Some(Kind::User.root()));
        values.sort_by_key(|value| !is_primary(value));
        let mut values = values
            .into_iter()
            .filter_map(|value| if value.is_object() { value.get("value") } else { Some(value) })
            .peekable();
        let first = (*values.peek()?).clone();
        Some((field.to_owned(), if ["roles", "groups"].contains(&field) { values.map(role).collect() } else { first }))
    };
    paths(directory).filter_map(read).collect()
}

/// `user` with these fields set. One that is `null` is removed.
pub fn user_with(mut user: Object, fields: &Fields, directory: &Directory) -> Result<Json, Error> {
    let operation = |(field, path): (&str, String)| {
        let value = match (path.as_str(), fields.get(field)?) {
            (_, Json::Null) => return Some(json!({"op": "remove", "path": path})),
            ("emails" | "phoneNumbers", value) => json!([{"value": value, "type": "work", "primary": true}]),
            (_, value) => value.clone(),
        };
        Some(json!({"op": "replace", "path": path, "value": value}))
    };
    Patch::parse(&json!({"Operations": paths(directory).filter_map(operation).collect::<Json>()}), Kind::User)?
        .apply(&mut user)?;
    user.retain(|_, value| !value.is_null() && *value != json!({}) && *value != json!([]));
    let schemas =
        [Kind::User.urn()].into_iter().chain(user.keys().filter(|name| name.starts_with("urn:")).cloned()).collect();
    user.insert("schemas".into(), schemas);
    Ok(user.into())
}
