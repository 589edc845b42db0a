//! Reads people from LDAP and Active Directory, and writes chosen fields back. Errors are sentences for the
//! Directory's author.

use std::collections::{BTreeMap, HashSet};
use std::time::{Duration, Instant};

use ldap3::adapters::{Adapter, EntriesOnly, PagedResults};
use ldap3::{Ldap as Server, LdapConnAsync, LdapConnSettings, Mod, Scope, SearchEntry, StdStream};
use partywall_catalog::{Directory, Ldap, Way};
use partywall_engine::Timestamp;
use partywall_register::{Identity, Record};
use partywall_wire::Digest;
use serde_json::{Value as Json, json};

use super::sync::Harvest;
use crate::Pip;
use crate::store::identities::SyncState;
use crate::store::outbox::Letter;
use crate::store::to_json;

const DEADLINE: Duration = Duration::from_secs(20);
const PAGE: i32 = 500;
/// What one sync may read.
const SIZE_LIMIT: usize = 256 << 20;
const TIME_LIMIT: Duration = Duration::from_secs(15 * 60);
/// Active Directory counts tenths of microseconds from 1601; this is 1970 in milliseconds from then.
const WINDOWS_EPOCH: i64 = 11_644_473_600_000;

/// For each field, its attribute.
fn attributes<'a>(directory: &'a Directory, settings: &Ldap) -> BTreeMap<&'a str, &'a str> {
    let shared = [
        ("displayName", "displayName"),
        ("givenName", "givenName"),
        ("familyName", "sn"),
        ("email", "mail"),
        ("title", "title"),
        ("phone", "telephoneNumber"),
    ];
    let own = match settings.is_active_directory {
        true => [("userName", "userPrincipalName"), ("employeeNumber", "employeeID"), ("department", "department")],
        false => [("userName", "uid"), ("employeeNumber", "employeeNumber"), ("department", "departmentNumber")],
    };
    shared
        .into_iter()
        .chain(own)
        .chain(directory.fields.iter().map(|(field, attribute)| (field.as_str(), attribute.as_str())))
        .collect()
}

pub(crate) async fn connect(pip: &Pip, directory: &Directory, settings: &Ldap) -> Result<Server, String> {
    let password = pip
        .secrets
        .get(&directory.object.0, &settings.password_secret, "password")
        .await
        .map_err(|cause| cause.message)?;
    let connecting = async {
        let stream = partywall_egress::connect(&settings.url, settings.reach.as_ref()).await?.into_std()?;
        let secured = LdapConnSettings::new()
            .set_config(partywall_egress::tls(settings.ca_bundle.as_deref())?.into())
            .set_starttls(true);
        let (connection, mut server) =
            LdapConnAsync::from_url_with_settings(secured.set_std_stream(StdStream::Tcp(stream)), &settings.url)
                .await?;
        tokio::spawn(connection.drive());
        server.simple_bind(&settings.bind_dn, &password).await?.success()?;
        Ok::<_, Box<dyn std::error::Error + Send + Sync>>(server)
    };
    let connected = tokio::time::timeout(DEADLINE, connecting).await.unwrap_or_else(|elapsed| Err(elapsed.into()));
    connected.map_err(|cause| format!("cannot sign in to {}: {cause}", settings.url))
}

fn values<'e>(entry: &'e SearchEntry, attribute: &str) -> &'e [String] {
    entry.attrs.iter().find(|(name, _)| name.eq_ignore_ascii_case(attribute)).map_or(&[], |(_, values)| values)
}

/// `cn=Staff,ou=groups,...` is `Staff`. What is no DN stays as it is.
fn first_name(dn: &str) -> String {
    let Some((_, rest)) = dn.split_once('=') else { return dn.into() };
    let (mut bytes, mut rest) = (Vec::new(), rest.as_bytes());
    while let [first, after @ ..] = rest
        && *first != b','
    {
        let hex = after.get(..2).and_then(|digits| u8::from_str_radix(std::str::from_utf8(digits).ok()?, 16).ok());
        let (byte, length) = match (first, hex, after.first()) {
            (b'\\', Some(byte), _) => (byte, 2),
            (b'\\', _, Some(escaped)) => (*escaped, 1),
            _ => (*first, 0),
        };
        bytes.push(byte);
        rest = after.get(length..).unwrap_or_default();
    }
    String::from_utf8_lossy(&bytes).into()
}

fn record(entry: &SearchEntry, directory: &Directory, settings: &Ldap) -> Result<Record, String> {
    let first = |attribute: &str| values(entry, attribute).first();
    let mut fields: BTreeMap<String, Json> = BTreeMap::new();
    for (field, attribute) in attributes(directory, settings) {
        let all = values(entry, attribute);
        fields.insert(
            field.into(),
            match all {
                _ if ["roles", "groups"].contains(&field) => all.iter().map(|value| first_name(value)).collect(),
                [_, _, ..] if field.starts_with("custom.") => all.into(),
                _ => all.first().cloned().into(),
            },
        );
    }
    let key = if settings.is_active_directory {
        let flags = first("userAccountControl")
            .and_then(|flags| flags.parse::<u32>().ok())
            .ok_or("its userAccountControl cannot be read")?;
        fields.extend((flags & 2 != 0).then(|| ("active".into(), false.into())));
        let end =
            first("accountExpires").and_then(|end| end.parse::<i64>().ok()).filter(|end| ![0, i64::MAX].contains(end));
        fields.extend(
            end.and_then(|end| Timestamp::from_millis(end / 10_000 - WINDOWS_EPOCH))
                .map(|end| ("expiresAt".into(), end.to_string().into())),
        );
        // A value that happens to be UTF-8 comes as text.
        let guid = entry
            .bin_attrs
            .get("objectGUID")
            .and_then(|all| all.first())
            .map(Vec::as_slice)
            .or(first("objectGUID").map(String::as_bytes));
        guid.unwrap_or_default().iter().map(|byte| format!("{byte:02x}")).collect()
    } else {
        // The one time that stands for a lock by an administrator, and not by failed sign-ins.
        let is_locked = first("pwdAccountLockedTime").is_some_and(|time| time == "000001010000Z")
            || first("nsAccountLock").is_some_and(|lock| lock.eq_ignore_ascii_case("true"));
        fields.extend(is_locked.then(|| ("active".into(), false.into())));
        first("entryUUID").cloned().unwrap_or_default()
    };
    Ok(Record { dn: entry.dn.clone(), ..Record::of(directory, &key, fields)? })
}

/// `20270301100000Z`, that much earlier.
fn earlier(time: &str, by: Duration) -> Option<String> {
    let part = |from, to| time.get(from..to);
    let time = Timestamp::parse(&format!(
        "{}-{}-{}T{}:{}:{}Z",
        part(0, 4)?,
        part(4, 6)?,
        part(6, 8)?,
        part(8, 10)?,
        part(10, 12)?,
        part(12, 14)?
    ))?;
    Some(Timestamp::from_unix(time.unix_seconds() - by.as_secs() as i64, 0)?.to_string().replace(['-', ':', 'T'], ""))
}

/// Reads every entry, or with `is_partial` and a cursor that still holds only those that have changed since.
pub(crate) async fn harvest(
    pip: &Pip,
    directory: &Directory,
    settings: &Ldap,
    state: &mut SyncState,
    is_partial: bool,
) -> Result<Harvest, String> {
    let (mut server, began) = (connect(pip, directory, settings).await?, Instant::now());
    let failed = |cause: ldap3::LdapError| format!("the search of {} failed: {cause}", settings.base);

    // Update numbers are each domain controller's own.
    let (mut basis, mut highest) = (to_json(directory), None);
    if settings.is_active_directory {
        let root = server
            .with_timeout(DEADLINE)
            .search("", Scope::Base, "(objectClass=*)", ["dsServiceName", "highestCommittedUSN"])
            .await;
        for entry in root.and_then(|root| root.success()).map_err(failed)?.0.into_iter().map(SearchEntry::construct) {
            basis.extend(values(&entry, "dsServiceName").first().cloned());
            highest = values(&entry, "highestCommittedUSN").first().cloned();
        }
    }
    let basis = Digest::of([basis]).to_string();
    let mut harvest =
        Harvest { is_whole: !is_partial || state.basis != basis || state.cursor.is_empty(), ..Harvest::default() };
    let (stamp, own) = match settings.is_active_directory {
        true => ("uSNChanged", ["objectGUID", "userAccountControl", "accountExpires"]),
        false => ("modifyTimestamp", ["entryUUID", "pwdAccountLockedTime", "nsAccountLock"]),
    };
    let filter = if harvest.is_whole {
        settings.filter.clone()
    } else {
        format!("(&{}({stamp}>={}))", settings.filter, ldap3::ldap_escape(&state.cursor))
    };
    let wanted: Vec<String> =
        attributes(directory, settings).into_values().chain(own).chain([stamp]).map(Into::into).collect();

    let adapters: Vec<Box<dyn Adapter<_, _>>> = vec![Box::new(EntriesOnly::new()), Box::new(PagedResults::new(PAGE))];
    let mut entries = server
        .with_timeout(DEADLINE)
        .streaming_search_with(adapters, &settings.base, Scope::Subtree, &filter, wanted)
        .await
        .map_err(failed)?;
    let (mut newest, mut size, mut keys) = (String::new(), 0, HashSet::new());
    while let Some(entry) = entries.next().await.map_err(failed)? {
        // It panics on what a server should not send.
        let entry = std::panic::catch_unwind(|| SearchEntry::construct(entry))
            .map_err(|_| "the server sent an entry that cannot be read")?;
        size += 512 + entry.attrs.values().flatten().map(String::len).sum::<usize>();
        if size > SIZE_LIMIT || began.elapsed() > TIME_LIMIT {
            return Err(format!("the search gives over {} MiB, or takes over {TIME_LIMIT:?}", SIZE_LIMIT >> 20));
        }
        newest = values(&entry, stamp).iter().cloned().fold(newest, String::max);
        match record(&entry, directory, settings) {
            Ok(record) => harvest.records.extend(keys.insert(record.key.clone()).then_some((entry.dn, record))),
            Err(cause) => harvest.skipped.push(format!("{}: {cause}", entry.dn)),
        }
    }
    // A search that was cut short must not pass for the whole directory.
    entries.finish().await.success().map_err(failed)?;
    let _ = server.unbind().await;

    // An entry may have changed after it was read, and before the newest did.
    let cursor =
        if settings.is_active_directory { highest } else { earlier(&newest, began.elapsed() + Duration::from_secs(2)) };
    state.cursor = cursor.unwrap_or(if harvest.is_whole { String::new() } else { state.cursor.clone() });
    state.basis = basis;
    Ok(harvest)
}

/// What must be written back so that the person's entry says what the register does.
pub(super) fn letter(directory: &Directory, old: &Identity, new: &Identity) -> Option<Letter> {
    let Way::Ldap(settings) = &directory.way else { return None };
    let record = new.records.get(directory.name.as_str()).filter(|record| !record.gone)?;
    let is_news = |field: &str| {
        old.view.fields.get(field) != new.view.fields.get(field)
            || old
                .records
                .get(directory.name.as_str())
                .is_none_or(|old| old.fields.get(field) != record.fields.get(field))
    };
    let differing = attributes(directory, settings)
        .into_iter()
        .filter(|(field, _)| settings.write_back.contains(*field) && is_news(field))
        .filter_map(|(field, attribute)| {
            Some((
                attribute.to_owned(),
                new.view.fields.get(field).filter(|value| record.fields.get(field) != Some(value))?.clone(),
            ))
        });
    let values = Some(differing.collect::<serde_json::Map<_, _>>()).filter(|values| !values.is_empty())?;
    Some(Letter {
        target: format!("Directory/{}", directory.name),
        thread: new.id.clone(),
        payload: json!({"dn": record.dn, "values": values}),
    })
}

pub(crate) async fn write_back(server: &mut Server, letter: &Json) -> Result<(), String> {
    let text = |value: &Json| value.as_str().map_or(value.to_string(), Into::into);
    let replacement = |(attribute, value): (&String, &Json)| {
        Mod::Replace(
            attribute.clone(),
            value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().map(text).collect(),
        )
    };
    let changes = letter.get("values").and_then(Json::as_object).into_iter().flatten().map(replacement).collect();
    match server.with_timeout(DEADLINE).modify(&letter.get("dn").map(text).unwrap_or_default(), changes).await {
        // The entry has gone.
        Ok(result) if result.rc == 32 => Ok(()),
        outcome => outcome.and_then(|result| result.success()).map(drop).map_err(|cause| cause.to_string()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_of_active_directory_has_its_guid_its_state_its_expiry_and_its_groups() {
        let settings = json!({
            "url": "ldaps://dc.test:636", "bind_dn": "", "password_secret": "", "base": "", "filter": "", "is_active_directory": true,
            "interval": Duration::ZERO, "write_back": [],
        });
        let directory = json!({
            "tenant": "a", "name": "d", "object": ["a", "d"], "way": {"Ldap": settings}, "fields": {"groups": "memberOf"},
            "subject": "userName", "prefix": "", "reconcile_every": Duration::ZERO,
        });
        let attributes = [
            ("userPrincipalName", "ann@corp.test"),
            ("userAccountControl", "514"),
            ("accountExpires", "134432352000000000"),
            ("memberOf", r"CN=Staff\, K\C3\B6ln,OU=Groups"),
        ];
        let entry = SearchEntry {
            dn: "CN=Ann".into(),
            attrs: attributes.map(|(name, value)| (name.into(), vec![value.into()])).into(),
            bin_attrs: [("objectGUID".into(), vec![vec![0xff, 1]])].into(),
        };
        let record =
            record(&entry, &serde_json::from_value(directory).unwrap(), &serde_json::from_value(settings).unwrap())
                .unwrap();
        let expected = json!({"active": false, "expiresAt": "2027-01-01T00:00:00Z", "groups": ["Staff, Köln"], "subject": "ann@corp.test", "userName": "ann@corp.test"});
        assert_eq!((record.key.as_str(), json!(record.fields)), ("ff01", expected));
    }
}
