//! AuthZEN requests, from attributes by name and from lines of the decision log.

use partywall_engine::authzen::{Evaluation, Malformed, Reading};
use partywall_engine::{Timestamp, Tree};
use serde_json::{Map, Value as Json, json};

/// Reads a request as an author means it: it may set the time, and its properties stand in for fetched attributes.
pub fn read(tree: &Tree, request: &Json, now: Timestamp) -> Result<Evaluation, Malformed> {
    Evaluation::read(tree, request, Reading { sets_time: true, assumes: true, ..Reading::at(now) })
}

/// The request whose attributes, named as conditions read them, have these values. What AuthZEN requires is filled in.
pub fn with_values<N: AsRef<str>>(values: impl IntoIterator<Item = (N, Json)>) -> Json {
    let mut request = json!({"subject": {"type": "user", "id": "someone"}, "action": {"name": "anything"}, "resource": {"type": "anything", "id": "something"}});
    for (name, value) in values {
        let path = match name.as_ref().split('.').collect::<Vec<_>>().as_slice() {
            path @ (["subject" | "resource", "type" | "id"] | ["action", "name"]) => path.to_vec(),
            [entity @ ("subject" | "resource" | "action"), rest @ ..] => [&[*entity, "properties"], rest].concat(),
            ["request" | "context", rest @ ..] => [&["context"], rest].concat(),
            path => [&["context"], path].concat(),
        };
        let place = path
            .into_iter()
            .try_fold(&mut request, |json, name| Some(json.as_object_mut()?.entry(name).or_insert(Map::new().into())));
        place.into_iter().zip([value]).for_each(|(place, value)| *place = value);
    }
    request
}

/// A decision as it was logged.
pub struct Logged {
    pub request: Json,
    pub was_permitted: bool,
    /// Whether the line has the attributes' values.
    pub is_whole: bool,
}

/// `None` if the line is of no decision, as that of a request without a token is not.
pub fn logged(line: &Json) -> Option<Logged> {
    let names = [
        ("subject", "subject.id"),
        ("tenant", "subject.tenant"),
        ("action", "action.name"),
        ("resourceType", "resource.type"),
        ("resourceId", "resource.id"),
        ("owner", "resource.tenant"),
        ("time", "request.time"),
        ("method", "request.method"),
        ("path", "request.path"),
    ];
    line.get("resourceType")?;
    let values = line.get("values").and_then(Json::as_object);
    let plain = names.into_iter().filter_map(|(member, name)| {
        let value = line.get(member)?.as_str()?;
        Some((
            name,
            match (member, value) {
                ("method", "HEAD") => "GET".into(),
                ("path", _) => percent_encoding::percent_decode_str(value).decode_utf8_lossy().into(),
                _ => value.into(),
            },
        ))
    });
    let request =
        with_values(plain.chain(values.into_iter().flatten().map(|(name, value)| (name.as_str(), value.clone()))));
    Some(Logged {
        request,
        was_permitted: line.get("effect").is_some_and(|effect| effect == "Permit"),
        is_whole: values.is_some(),
    })
}
