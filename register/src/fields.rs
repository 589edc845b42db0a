//! What is known of a person, by name.

use std::collections::BTreeMap;

use partywall_catalog::Directory;
use partywall_engine::Timestamp;
use serde_json::Value as Json;

use crate::Record;

pub type Fields = BTreeMap<String, Json>;

const VALUE_LIMIT: usize = 16 << 10;
/// That of a list, such as a person's groups.
const LIST_LIMIT: usize = 256 << 10;
const KEY_LIMIT: usize = 1024;

/// A field's value as it is kept, from JSON or from a directory's text. `None` if it says nothing. The error is a
/// phrase that follows the field's name.
pub fn normalized(name: &str, json: &Json) -> Result<Option<Json>, &'static str> {
    let (text, written) = (json.as_str().map(str::trim), json.to_string());
    if written.len() > if json.is_array() { LIST_LIMIT } else { VALUE_LIMIT }
        || written.contains("\\u0000")
        || json.is_object()
    {
        return Err("is too long, holds a NUL, or is an object");
    }
    Ok(Some(match (name, json) {
        (_, Json::Null) => return Ok(None),
        ("roles" | "groups", _) => names(json).ok_or("must be a list of names")?,
        _ if text == Some("") => return Ok(None),
        ("assurance", _) => {
            let level = json.as_f64().or_else(|| text?.replace(',', ".").parse().ok());
            (level.filter(|level| [1.0, 2.0, 3.0, 4.0].contains(level)).ok_or("must be 1, 2, 3 or 4")? as u8).into()
        }
        ("active", Json::Bool(_)) => json.clone(),
        ("active", _) => match text.unwrap_or(&written).to_lowercase().as_str() {
            "true" | "yes" | "y" | "1" | "active" | "a" => true.into(),
            "false" | "no" | "n" | "0" | "inactive" | "i" | "terminated" | "t" => false.into(),
            _ => return Err("must be true or false, yes or no, or active or inactive"),
        },
        ("expiresAt", _) => {
            let time =
                text.and_then(|text| Timestamp::parse(text).or_else(|| Timestamp::parse(&format!("{text}T00:00:00Z"))));
            time.ok_or("must be a date as YYYY-MM-DD, or an RFC 3339 time")?.to_string().into()
        }
        ("subject" | "userName" | "email" | "employeeNumber" | "externalId", _) => {
            let key = text.or(json.is_u64().then_some(&written)).filter(|key| key.len() <= KEY_LIMIT);
            key.ok_or("must be a string of at most 1,024 bytes")?.into()
        }
        _ => text.map_or_else(|| json.clone(), Json::from),
    }))
}

/// Sorted, and each once. In text they are separated by `,` or `;`.
fn names(json: &Json) -> Option<Json> {
    let mut names: Vec<_> = match json {
        Json::String(text) => text.split([',', ';']).map(str::trim).collect(),
        _ => json.as_array()?.iter().map(Json::as_str).collect::<Option<_>>()?,
    };
    names.retain(|name| !name.is_empty());
    names.sort_unstable();
    names.dedup();
    Some(names.into())
}

impl Record {
    /// A directory's record from what it has given. The error names the field.
    pub fn of(
        directory: &Directory,
        key: &str,
        given: impl IntoIterator<Item = (String, Json)>,
    ) -> Result<Self, String> {
        let mut fields = Fields::new();
        for (name, json) in given {
            let value = normalized(&name, &json).map_err(|cause| format!("`{name}` {cause}"))?;
            fields.extend(value.map(|value| (name, value)));
        }
        let claim =
            fields.get(directory.subject.as_str()).and_then(Json::as_str).filter(|claim| claim.len() <= KEY_LIMIT);
        let subject = claim.map(|claim| format!("{}{claim}", directory.prefix));
        // A file need not have user names: its people may be joined to another directory's, or go by their keys.
        let is_optional =
            directory.subject == "userName" && matches!(directory.way, partywall_catalog::Way::File { .. });
        if subject.is_none() && !is_optional {
            return Err(format!("`{}`, which is the subject, has no value", directory.subject));
        }
        if key.is_empty() || key.len() > KEY_LIMIT || key.contains('\0') {
            return Err("its key is empty, too long, or holds a NUL".into());
        }
        let fallback = subject.is_none().then(|| format!("{}{key}", directory.prefix));
        fields.extend(subject.map(|subject| ("subject".into(), subject.into())));
        directory.assurance.map(|level| fields.entry("assurance".into()).or_insert(level.into()));
        Ok(Self { key: key.into(), fields, fallback, ..Self::default() })
    }
}
