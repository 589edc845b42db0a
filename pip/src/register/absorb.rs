//! Takes a directory's records into the register, and joins those that are one person's.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use partywall_catalog::{Directory, Way};
use partywall_register::{Identity, Record, State};
use serde_json::json;

use super::{Change, Session};
use crate::store::StoreError;
use crate::store::identities::{by_ids, by_keys, folded, key_kind, keys_of};

/// A record's key, and why it was not taken.
pub(crate) type Conflict = (String, String);

fn key_of(record: &Record, field: &str) -> Option<String> {
    record
        .fields
        .get(field)
        .and_then(|value| value.as_str())
        .or(record.fallback.as_deref().filter(|_| field == "subject"))
        .map(Into::into)
}

/// By their present values of `field`. Only a subject is told apart by letter case.
fn index(identities: Vec<Identity>, field: &str) -> BTreeMap<String, Vec<Identity>> {
    let mut index = BTreeMap::<_, Vec<_>>::new();
    for identity in identities {
        let of_records =
            identity.records.values().filter(|_| field != "subject").filter_map(|record| key_of(record, field));
        let values: BTreeSet<_> = of_records
            .chain(identity.view.text(field).map(Into::into))
            .map(|value| comparable(field, &value))
            .collect();
        values.into_iter().for_each(|value| index.entry(value).or_default().push(identity.clone()));
    }
    index
}

fn comparable(field: &str, value: &str) -> String {
    if field == "subject" { value.into() } else { folded(value) }
}

impl Session<'_> {
    /// Takes a few hundred records. Those in conflict are left out.
    pub async fn absorb(&mut self, directory: &Directory, records: Vec<Record>) -> Result<Vec<Conflict>, StoreError> {
        let (name, keys) = (directory.name.as_str(), records.iter().map(|record| record.key.clone()).collect());
        let known = by_keys(&mut self.transaction, self.tenant, &key_kind(name), keys).await?;
        let mut known: BTreeMap<_, _> = known
            .into_iter()
            .filter_map(|identity| Some((identity.records.get(name)?.key.clone(), identity)))
            .collect();

        let mut joins = Vec::new();
        for field in BTreeSet::from([
            (0, "subject".to_owned()),
            (u8::from(self.rules.join_on != "subject"), self.rules.join_on.to_string()),
        ])
        .into_iter()
        .map(|(_, field)| field)
        {
            let values = records
                .iter()
                .filter(|record| !known.contains_key(&record.key))
                .filter_map(|record| key_of(record, &field))
                .map(|value| folded(&value))
                .collect();
            joins.push((index(by_keys(&mut self.transaction, self.tenant, &field, values).await?, &field), field));
        }

        let (mut changes, mut conflicts, mut claimed) =
            (Vec::new(), Vec::new(), known.values().map(|identity| identity.id.clone()).collect::<HashSet<_>>());
        self.report.read += records.len();
        for mut record in records {
            let mut found = known.remove(&record.key);
            let is_free = |identity: &&Identity| {
                !claimed.contains(&identity.id) && identity.records.get(name).is_none_or(|own| own.gone)
            };
            let candidates = |(index, field): &(BTreeMap<String, Vec<Identity>>, String)| {
                let mut free: Vec<_> =
                    index.get(&comparable(field, &key_of(&record, field)?))?.iter().filter(is_free).cloned().collect();
                free.sort_by_key(|identity| identity.view.state != State::Deprovisioned);
                (!free.is_empty()).then(|| (free, field.clone()))
            };
            if let Some((mut free, field)) = joins.iter().filter(|_| found.is_none()).find_map(candidates) {
                found = free.pop();
                if free.iter().any(|other| other.view.state != State::Deprovisioned) {
                    conflicts.push((
                        record.key,
                        format!("several people have its `{field}`, so it cannot be joined to one"),
                    ));
                    continue;
                }
                claimed.extend(found.iter().map(|identity| identity.id.clone()));
            }

            // SCIM has no empty lists. A directory that has once given roles has taken them away if it gives none.
            let old = found
                .as_ref()
                .and_then(|identity| identity.records.get(name))
                .filter(|_| matches!(directory.way, Way::Scim { .. }));
            for list in
                ["roles", "groups"].into_iter().filter(|list| old.is_some_and(|old| old.fields.contains_key(*list)))
            {
                record.fields.entry(list.into()).or_insert(json!([]));
            }
            let mut change = Change::of(found);
            change.new.take(name, record);
            change.details.insert("directory".into(), name.into());
            changes.push(change);
        }
        let clash = |Change { new, .. }| {
            Some((
                new.records.get(name)?.key.clone(),
                format!("another person has the subject `{}`", new.view.subject()),
            ))
        };
        conflicts.extend(self.save(changes).await?.into_iter().filter_map(clash));
        Ok(conflicts)
    }

    /// Notes that the directory no longer has the records whose keys `is_gone`, among these identities'.
    pub async fn forget(
        &mut self,
        directory: &Directory,
        identities: Vec<Identity>,
        is_gone: impl Fn(&str) -> bool,
    ) -> Result<(), StoreError> {
        let forget = |identity: Identity| {
            let mut change = Change::of(Some(identity));
            change
                .new
                .records
                .get_mut(directory.name.as_str())
                .filter(|record| !record.gone && is_gone(&record.key))?
                .gone = true;
            change.details.insert("directory".into(), directory.name.as_str().into());
            Some(change)
        };
        let changes = identities.into_iter().filter_map(forget).collect();
        self.save(changes).await.map(drop)
    }

    /// Notes that the directory has these keys and no others.
    pub async fn keep_only(&mut self, directory: &Directory, present: &HashSet<&str>) -> Result<(), StoreError> {
        let mut after = Default::default();
        loop {
            let keys = keys_of(&mut self.transaction, self.tenant, &directory.name, &after).await?;
            let Some(last) = keys.last().cloned() else { return Ok(()) };
            let ids: BTreeSet<_> =
                keys.into_iter().filter(|(key, _)| !present.contains(key.as_str())).map(|(_, id)| id).collect();
            let identities = by_ids(&mut self.transaction, self.tenant, &ids).await?;
            self.forget(directory, identities, |key| !present.contains(key)).await?;
            after = last;
        }
    }
}
