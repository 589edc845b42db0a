//! The registers, and how far each directory's sync has come.

use std::collections::{BTreeMap, BTreeSet};

use partywall_register::Identity;
use serde::{Deserialize, Serialize};
use sqlx::AnyConnection;

use super::sql::{among, execute, from_json, insert, select, to_json};
use super::{Store, StoreError, with};

/// The fields that records can be joined on.
const JOIN_KEYS: [&str; 4] = ["subject", "email", "employeeNumber", "externalId"];

/// The kind of key that a directory's records have.
pub(crate) fn key_kind(directory: &str) -> String {
    format!("/{directory}")
}

/// A field's value as a key.
pub(crate) fn folded(value: &str) -> String {
    crate::usage::account_name(&value.to_lowercase())
}

fn keys(identity: &Identity) -> BTreeSet<(String, String)> {
    let fields = identity.records.values().map(|record| &record.fields).chain([&identity.view.fields]);
    let joins = fields.flat_map(|fields| {
        JOIN_KEYS.into_iter().filter_map(|name| Some((name.to_owned(), folded(fields.get(name)?.as_str()?))))
    });
    joins.chain(identity.records.iter().map(|(directory, record)| (key_kind(directory), record.key.clone()))).collect()
}

pub(crate) async fn by_ids(
    on: &mut AnyConnection,
    tenant: &str,
    ids: impl IntoIterator<Item = &String>,
) -> Result<Vec<Identity>, StoreError> {
    let (sql, ids) =
        ("SELECT record FROM identities WHERE tenant = $1 AND id IN ({})", ids.into_iter().map(Into::into).collect());
    among::<(String,)>(on, sql, with![tenant], ids).await?.iter().map(|(record,)| from_json(record)).collect()
}

/// Those that have or had one of these keys.
pub(crate) async fn by_keys(
    on: &mut AnyConnection,
    tenant: &str,
    kind: &str,
    values: Vec<String>,
) -> Result<Vec<Identity>, StoreError> {
    let sql = "SELECT id FROM identity_keys WHERE tenant = $1 AND kind = $2 AND value IN ({})";
    let ids = among::<(String,)>(on, sql, with![tenant, kind], values.into_iter().map(Into::into).collect()).await?;
    by_ids(on, tenant, &ids.into_iter().map(|(id,)| id).collect::<BTreeSet<_>>()).await
}

/// Some of the keys that a directory has ever had, each with its identity, in order from `after` on.
pub(crate) async fn keys_of(
    on: &mut AnyConnection,
    tenant: &str,
    directory: &str,
    after: &(String, String),
) -> Result<Vec<(String, String)>, StoreError> {
    let sql = "SELECT value, id FROM identity_keys WHERE tenant = $1 AND kind = $2 AND (value, id) > ($3, $4) ORDER BY value, id LIMIT 1000";
    select(on, sql, with![tenant, key_kind(directory), &after.0, &after.1]).await
}

pub(crate) async fn count_active(on: &mut AnyConnection, tenant: &str) -> Result<i64, StoreError> {
    let count: Option<(i64,)> =
        select(on, "SELECT COUNT(*) FROM identities WHERE tenant = $1 AND state = 'Active'", with![tenant])
            .await?
            .pop();
    Ok(count.unwrap_or_default().0)
}

/// Each is what was stored, and what is to be.
pub(crate) async fn put(
    on: &mut AnyConnection,
    tenant: &str,
    changes: &[(&Identity, &Identity)],
) -> Result<(), StoreError> {
    let sql = "INSERT INTO identities (tenant, id, subject, state, awaits_approval, record) VALUES {} ON CONFLICT (tenant, id) \
        DO UPDATE SET subject = excluded.subject, state = excluded.state, awaits_approval = excluded.awaits_approval, record = excluded.record";
    let row = |(_, new): &(_, &Identity)| {
        with![
            tenant,
            &new.id,
            new.view.subject(),
            new.view.state.to_string(),
            i64::from(new.view.awaits_approval),
            to_json(new)
        ]
    };
    insert(on, sql, changes.iter().map(row).collect()).await?;
    let added = changes.iter().flat_map(|(old, new)| {
        (&keys(new) - &keys(old)).into_iter().map(|(kind, value)| with![tenant, kind, value, &new.id])
    });
    insert(on, "INSERT INTO identity_keys (tenant, kind, value, id) VALUES {} ON CONFLICT DO NOTHING", added.collect())
        .await
}

#[derive(Default)]
pub(crate) struct Listing {
    /// A subject and an id.
    pub after: (String, String),
    pub state: Option<String>,
    pub only_awaiting: bool,
    pub limit: i64,
}

/// Times are in milliseconds since 1970.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SyncState {
    /// Where the next incremental sync begins, and the server and settings for which that holds.
    pub cursor: String,
    pub basis: String,
    pub tried: i64,
    pub tried_in_full: i64,
    pub reconciled: i64,
    /// Why the last try failed, and why the last one in full was stopped.
    pub error: Option<String>,
    pub stopped: Option<String>,
    /// The first entry that could not be taken.
    pub skipped: Option<String>,
}

pub(crate) async fn put_sync(
    on: &mut AnyConnection,
    tenant: &str,
    directory: &str,
    state: &SyncState,
) -> Result<(), StoreError> {
    let sql = "INSERT INTO syncs (tenant, directory, state) VALUES ($1, $2, $3) ON CONFLICT (tenant, directory) DO UPDATE SET state = excluded.state";
    execute(on, sql, with![tenant, directory, to_json(state)]).await.map(drop)
}

impl Store {
    /// In the order of their subjects' bytes.
    pub async fn identities(
        &self,
        tenant: &str,
        Listing { after, state, only_awaiting, limit }: &Listing,
    ) -> Result<Vec<Identity>, StoreError> {
        let sql = "SELECT record FROM identities WHERE tenant = $1 AND (subject, id) > ($2, $3) AND ($4 = '' OR state = $4) AND awaits_approval >= $5 \
            AND subject >= '' ORDER BY subject, id LIMIT $6";
        let parameters =
            with![tenant, &after.0, &after.1, state.clone().unwrap_or_default(), i64::from(*only_awaiting), *limit];
        self.work(tenant, select::<(String,)>(&self.readers, sql, parameters))
            .await?
            .iter()
            .map(|(record,)| from_json(record))
            .collect()
    }

    /// By tenant and directory.
    pub async fn syncs(&self) -> Result<BTreeMap<(String, String), SyncState>, StoreError> {
        let rows: Vec<(String, String, String)> =
            self.work("", select(&self.readers, "SELECT tenant, directory, state FROM syncs", Vec::new())).await?;
        rows.into_iter().map(|(tenant, directory, state)| Ok(((tenant, directory), from_json(&state)?))).collect()
    }

    pub async fn sync_of(&self, tenant: &str, directory: &str) -> Result<SyncState, StoreError> {
        let sql = "SELECT state FROM syncs WHERE tenant = $1 AND directory = $2";
        let row = self.work(tenant, select::<(String,)>(&self.readers, sql, with![tenant, directory])).await?.pop();
        row.map_or(Ok(SyncState::default()), |(state,)| from_json(&state))
    }
}
