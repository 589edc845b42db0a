//! Provisions people to a SCIM server. There a person's `externalId` is their UUID, and each letter holds their whole
//! state, so one that is delivered twice changes nothing.

use std::collections::BTreeMap;

use http::{Method, StatusCode};
use partywall_catalog::{Directory, Way};
use partywall_register::scim::{self, Object};
use partywall_register::{Fields, Identity, State, normalized};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value as Json, json};

use super::Session;
use crate::Pip;
use crate::remote::Connection;
use crate::store::identities::Listing;
use crate::store::outbox::Letter;
use crate::store::{StoreError, now_millis};

const MEDIA_TYPE: &str = "application/scim+json";
const USER_LIMIT: usize = 1_000_000;

/// What the server should say of the person. `None` if they were never let in.
fn wanted(directory: &Directory, identity: &Identity) -> Option<Fields> {
    let (Way::Downstream { attributes, .. }, view) = (&directory.way, &identity.view) else { return None };
    let chosen = attributes.iter().map(|field| {
        (
            field.to_string(),
            view.fields.get(field.as_str()).filter(|value| **value != json!([])).cloned().unwrap_or_default(),
        )
    });
    let always = [
        ("userName", view.text("userName").unwrap_or(view.subject()).into()),
        ("externalId", identity.id.as_str().into()),
        ("active", view.is_active(now_millis()).into()),
    ];
    (view.state != State::Pending && !identity.id.is_empty())
        .then(|| chosen.chain(always.map(|(field, value): (&str, Json)| (field.into(), value))).collect())
}

fn letter_with(directory: &Directory, identity: &Identity, fields: &Fields) -> Letter {
    Letter { target: format!("Directory/{}", directory.name), thread: identity.id.clone(), payload: json!(fields) }
}

pub(super) fn letter(directory: &Directory, old: &Identity, new: &Identity) -> Option<Letter> {
    wanted(directory, new)
        .filter(|fields| wanted(directory, old).as_ref() != Some(fields))
        .map(|fields| letter_with(directory, new, &fields))
}

fn resources(list: Json) -> Result<Vec<Object>, String> {
    let Json::Object(mut list) = list else { return Err("the answer is no SCIM list".into()) };
    let resources =
        list.remove("Resources").filter(|all| !all.is_null()).or(list.get("totalResults").map(|_| json!([])));
    serde_json::from_value(resources.unwrap_or_default()).map_err(|_| "the answer is no SCIM list".into())
}

async fn find(connection: &Connection, attribute: &str, value: &Json) -> Result<Option<Object>, String> {
    let filter = utf8_percent_encode(&format!("{attribute} eq {value}"), NON_ALPHANUMERIC).to_string();
    let reply = connection.call(Method::GET, &format!("/Users?filter={filter}"), None).await?;
    // Some servers cannot filter by `externalId`, and some ignore what they cannot filter by.
    if attribute == "externalId" && [StatusCode::BAD_REQUEST, StatusCode::NOT_IMPLEMENTED].contains(&reply.status) {
        return Ok(None);
    }
    let is_it = |user: &Object| {
        scim::member(user, attribute).and_then(Json::as_str).map(str::to_lowercase)
            == value.as_str().map(str::to_lowercase)
    };
    Ok(resources(reply.success()?)?.into_iter().find(is_it))
}

pub(crate) async fn deliver(connection: &Connection, directory: &Directory, letter: &Json) -> Result<(), String> {
    let fields: Fields = serde_json::from_value(letter.clone()).map_err(|cause| cause.to_string())?;
    let (field, is_active) =
        (|name| letter.get(name).unwrap_or(&Json::Null), letter.get("active") == Some(&true.into()));
    let found = match find(connection, "externalId", field("externalId")).await? {
        Some(user) => Some(user),
        // The name of someone who has left may be another's by now.
        None => find(connection, "userName", field("userName"))
            .await?
            .filter(|user| is_active || scim::member(user, "externalId").is_none_or(Json::is_null)),
    };
    let (method, path) = match found
        .as_ref()
        .map(|user| scim::member(user, "id").and_then(Json::as_str).filter(|id| !["", ".", ".."].contains(id)))
    {
        None if !is_active => return Ok(()),
        None => (Method::POST, "/Users".to_owned()),
        Some(id) => (
            Method::PUT,
            format!("/Users/{}", utf8_percent_encode(id.ok_or("the server's User has no id")?, NON_ALPHANUMERIC)),
        ),
    };
    let user = scim::user_with(found.unwrap_or_default(), &fields, directory).map_err(|cause| cause.detail)?;
    connection.call(method, &path, Some((MEDIA_TYPE, &user))).await?.success().map(drop)
}

/// The server's users, by `externalId` or else by `userName`.
pub(super) async fn survey(pip: &Pip, directory: &Directory) -> Result<BTreeMap<String, Fields>, String> {
    let (Way::Downstream { remote, .. }, mut found, mut read) = (&directory.way, BTreeMap::new(), 0) else {
        return Ok(BTreeMap::new());
    };
    let connection = Connection::open(remote, &pip.secrets).await?;
    while read < USER_LIMIT {
        let (page, before) = (
            resources(
                connection
                    .call(Method::GET, &format!("/Users?startIndex={}&count=200", read + 1), None)
                    .await?
                    .success()?,
            )?,
            found.len(),
        );
        read += page.len();
        for user in page {
            let mut fields = scim::fields(&user.into(), directory);
            fields
                .iter_mut()
                .for_each(|(name, value)| *value = normalized(name, value).ok().flatten().unwrap_or_default());
            found.extend(
                ["externalId", "userName"]
                    .iter()
                    .find_map(|name| Some(fields.get(*name)?.as_str()?.to_owned()))
                    .map(|key| (key, fields)),
            );
        }
        if found.len() == before {
            return Ok(found);
        }
    }
    Err(format!("the server has over {USER_LIMIT} users"))
}

/// Posts a letter for each person of whom the server says something else. Users that the register does not know are
/// only reported.
pub(super) async fn mend(
    pip: &Pip,
    session: &mut Session<'_>,
    directory: &Directory,
    mut found: BTreeMap<String, Fields>,
) -> Result<(), StoreError> {
    let mut listing = Listing { limit: 1000, ..Listing::default() };
    session.report.read = found.len();
    loop {
        let identities = pip.store.identities(session.tenant, &listing).await?;
        let Some(last) = identities.last() else { break };
        listing.after = (last.view.subject().into(), last.id.clone());
        for (identity, fields) in
            identities.iter().filter_map(|identity| Some((identity, wanted(directory, identity)?)))
        {
            let there = found.remove(&identity.id).or_else(|| found.remove(fields.get("userName")?.as_str()?));
            let differs = |(name, value): &(&String, &Json)| {
                there.as_ref().is_none_or(|there| there.get(*name).unwrap_or(&Json::Null) != *value)
            };
            let changed: Vec<_> = fields.iter().filter(differs).map(|(name, _)| name.clone()).collect();
            if !changed.is_empty() && (there.is_some() || identity.view.is_active(now_millis())) {
                session.report.note(
                    if there.is_some() { "Correct" } else { "Create" },
                    identity.view.subject(),
                    &changed,
                );
                session.letters.push(letter_with(directory, identity, &fields));
            }
        }
    }
    found.iter().for_each(|(key, fields)| {
        session.report.note("Unknown", fields.get("userName").and_then(Json::as_str).unwrap_or(key), &[])
    });
    Ok(())
}
