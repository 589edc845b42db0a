//! Each tenant's audit log. A record's hash covers the one before it, so none can be changed or taken out unseen by
//! whoever knows a later hash.

use partywall_wire::{chained, rfc3339};
use serde_json::{Map, Value as Json};
use sqlx::AnyConnection;

use super::sql::{insert, select};
use super::{Store, StoreError, now_millis, with};

pub(crate) struct Event {
    pub actor: String,
    pub action: &'static str,
    /// Empty if it is about no subject of the tenant's.
    pub subject: String,
    /// Further members of the record.
    pub details: Map<String, Json>,
}

#[derive(Default)]
pub(crate) struct Search {
    pub subject: Option<String>,
    /// From `since`, and before `until`.
    pub since: Option<i64>,
    pub until: Option<i64>,
    /// A record's number.
    pub after: i64,
    pub limit: i64,
}

/// The tenant must be locked.
pub(crate) async fn append(
    on: &mut AnyConnection,
    tenant: &str,
    events: Vec<Event>,
    decision: &str,
) -> Result<(), StoreError> {
    let sql = "SELECT sequence, hash FROM audit WHERE tenant = $1 ORDER BY sequence DESC LIMIT 1";
    let ((mut sequence, mut hash), now): ((i64, String), _) =
        (select(&mut *on, sql, with![tenant]).await?.pop().unwrap_or_default(), now_millis());
    let row = |Event { actor, action, subject, details }| {
        sequence += 1;
        let known: [(&str, Json); 5] = [
            ("sequence", sequence.into()),
            ("time", rfc3339(now).into()),
            ("tenant", tenant.into()),
            ("actor", actor.into()),
            ("action", action.into()),
        ];
        let about = (!subject.is_empty()).then(|| ("subject", subject.as_str().into()));
        let record = known
            .into_iter()
            .chain(about)
            .map(|(name, value)| (name.to_owned(), value))
            .chain(details)
            .collect::<Json>()
            .to_string();
        hash = chained(&hash, &record);
        with![tenant, sequence, now, subject.replace('\0', ""), decision, record, &hash]
    };
    insert(
        on,
        "INSERT INTO audit (tenant, sequence, time, subject, decision, record, hash) VALUES {}",
        events.into_iter().map(row).collect(),
    )
    .await
}

impl Store {
    /// Each record's number, text and hash.
    pub async fn audit(&self, tenant: &str, search: &Search) -> Result<Vec<(i64, String, String)>, StoreError> {
        let mut parameters =
            with![tenant, search.after, search.since.unwrap_or(0), search.until.unwrap_or(i64::MAX), search.limit];
        parameters.extend(search.subject.as_ref().map(|subject| subject.replace('\0', "").into()));
        let sql = match search.subject {
            None => {
                "SELECT sequence, record, hash FROM audit WHERE tenant = $1 AND sequence > $2 AND time >= $3 AND time < $4 ORDER BY sequence LIMIT $5"
            }
            Some(_) => {
                "SELECT sequence, record, hash FROM audit WHERE tenant = $1 AND sequence > $2 AND time >= $3 AND time < $4 AND subject = $6 ORDER BY sequence LIMIT $5"
            }
        };
        self.work(tenant, select(&self.readers, sql, parameters)).await
    }

    /// Records a decision once. `limit` bounds those that have one in this minute; past it, this returns false.
    pub async fn record_decision(
        &self,
        tenant: &str,
        id: &str,
        limit: Option<i64>,
        event: Event,
    ) -> Result<bool, StoreError> {
        let key = format!("{id} {}", if limit.is_some() { "tenant" } else { "provider" });
        self.work(tenant, async {
            let mut transaction = self.write(tenant).await?;
            let sql = "SELECT sequence FROM audit WHERE tenant = $1 AND decision = $2 AND decision <> ''";
            if !select::<(i64,)>(&mut *transaction, sql, with![tenant, &key]).await?.is_empty() {
                return Ok(true);
            }
            if let Some(limit) = limit {
                let (sql, now) = (
                    "SELECT COUNT(*) FROM audit WHERE tenant = $1 AND time >= $2 AND decision LIKE '% tenant'",
                    now_millis(),
                );
                let count: Option<(i64,)> =
                    select(&mut *transaction, sql, with![tenant, now - now % 60_000]).await?.pop();
                if count.is_none_or(|(count,)| count >= limit) {
                    return Ok(false);
                }
            }
            append(&mut transaction, tenant, vec![event], &key).await?;
            transaction.commit().await?;
            Ok(true)
        })
        .await
    }
}
