//! Ledgers, and the accounts and leases in them.

use std::collections::BTreeMap;

use partywall_catalog::{Period, Pressure};
use serde::{Deserialize, Serialize};
use sqlx::{Any, Transaction};

use super::sql::{among, execute, from_json, insert, select, to_json};
use super::{Parameter, Store, StoreError, now_millis, with};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LedgerKey {
    pub tenant: String,
    pub meter: String,
    pub period: i64,
}

impl LedgerKey {
    fn and(&self, more: Vec<Parameter>) -> Vec<Parameter> {
        with![&self.tenant, &self.meter, self.period].into_iter().chain(more).collect()
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Ledger {
    pub used: i64,
    pub held: i64,
    pub notes: Notes,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Notes {
    /// When the sum reached the reserve.
    pub tight_since: i64,
    /// When leases were last wanted back.
    pub recalled: i64,
    /// The terms and the sum that it was last evaluated by, and when it must be again.
    pub terms: String,
    pub evaluated: i64,
    pub due: Option<i64>,
    pub pressure: Pressure,
    pub borrowers: i64,
    pub in_exception: i64,
    /// The first few of those.
    pub names: Vec<String>,
    /// What the webhook was last told, and when.
    pub told: (Pressure, i64),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Account {
    pub used: i64,
    pub held: i64,
    pub roles: Vec<String>,
    pub over_since: i64,
    /// The time of the newest report.
    pub reported: i64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Lease {
    pub held: i64,
    pub streams: i64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Holder {
    pub sequence: i64,
    /// The last call's, in JSON.
    pub grants: String,
    pub held: i64,
}

pub(crate) type Accounts = BTreeMap<String, Account>;
pub(crate) type Leases = BTreeMap<String, Lease>;

fn accounts(rows: Vec<(String, i64, i64, String, i64, i64)>) -> Result<Accounts, StoreError> {
    let account = |(subject, used, held, roles, over_since, reported): (_, _, _, String, _, _)| {
        Ok((subject, Account { used, held, roles: from_json(&roles)?, over_since, reported }))
    };
    rows.into_iter().map(account).collect()
}

fn leases(rows: Vec<(String, i64, i64)>) -> Leases {
    rows.into_iter().map(|(subject, held, streams)| (subject, Lease { held, streams })).collect()
}

fn ledger((used, held, notes): (i64, i64, String)) -> Result<Ledger, StoreError> {
    Ok(Ledger { used, held, notes: from_json(&notes)? })
}

/// One ledger, locked.
pub(crate) struct Book {
    pub transaction: Transaction<'static, Any>,
    pub key: LedgerKey,
    pub ledger: Ledger,
}

impl Store {
    /// It does not lock the tenant, so that no long import holds up a lease.
    pub async fn open_book(&self, key: LedgerKey, ends: i64) -> Result<Book, StoreError> {
        let mut transaction = self.writers.begin().await?;
        let sql =
            "UPDATE ledgers SET ends = $4 WHERE tenant = $1 AND meter = $2 AND period = $3 RETURNING used, held, notes";
        let mut row = select(&mut *transaction, sql, key.and(with![ends])).await?.pop();
        if row.is_none() {
            let sql = "INSERT INTO tenants (name, since) SELECT $1, $2 WHERE NOT EXISTS (SELECT 1 FROM tenants WHERE name = $1) ON CONFLICT DO NOTHING";
            execute(&mut *transaction, sql, with![&key.tenant, now_millis()]).await?;
            let sql = "INSERT INTO ledgers (tenant, meter, period, ends, used, held, notes) VALUES ($1, $2, $3, $4, 0, 0, '{}') \
                ON CONFLICT (tenant, meter, period) DO UPDATE SET ends = excluded.ends RETURNING used, held, notes";
            row = select(&mut *transaction, sql, key.and(with![ends])).await?.pop();
        }
        Ok(Book { transaction, key, ledger: ledger(row.ok_or(sqlx::Error::RowNotFound)?)? })
    }

    /// Writes the ledger, and commits. With `announce`, holders are told to give back what they have and ask again.
    pub async fn close_book(
        &self,
        Book { mut transaction, key, ledger }: Book,
        announce: bool,
    ) -> Result<(), StoreError> {
        let sql =
            "UPDATE ledgers SET used = $4, held = $5, notes = $6 WHERE tenant = $1 AND meter = $2 AND period = $3";
        execute(&mut *transaction, sql, key.and(with![ledger.used, ledger.held, to_json(&ledger.notes)])).await?;
        self.commit(transaction, announce.then(|| partywall_wire::Topic::usage(&key.tenant)).as_slice()).await
    }

    /// Those whose periods hold `time`: of one tenant, or of all.
    pub async fn ledgers(&self, tenant: Option<&str>, time: i64) -> Result<BTreeMap<LedgerKey, Ledger>, StoreError> {
        let (sql, parameters) = match tenant {
            None => (
                "SELECT tenant, meter, period, used, held, notes FROM ledgers WHERE ends > $1 AND period <= $1",
                with![time],
            ),
            Some(tenant) => (
                "SELECT tenant, meter, period, used, held, notes FROM ledgers WHERE ends > $1 AND period <= $1 AND tenant = $2",
                with![time, tenant],
            ),
        };
        let rows = self.work(tenant.unwrap_or_default(), select(&self.readers, sql, parameters)).await?;
        rows.into_iter()
            .map(|(tenant, meter, period, used, held, notes)| {
                Ok((LedgerKey { tenant, meter, period }, ledger((used, held, notes))?))
            })
            .collect()
    }

    /// Up to `limit` of a ledger's accounts, from the subject `first` on.
    pub async fn accounts(&self, key: &LedgerKey, first: &str, limit: i64) -> Result<Accounts, StoreError> {
        let sql = "SELECT subject, used, held, roles, over_since, reported FROM accounts \
            WHERE tenant = $1 AND meter = $2 AND period = $3 AND subject >= $4 ORDER BY subject LIMIT $5";
        accounts(self.work(&key.tenant, select(&self.readers, sql, key.and(with![first, limit]))).await?)
    }

    /// The holders of streams that have not been heard since then.
    pub async fn silent_holders(&self, since: i64) -> Result<Vec<(LedgerKey, String)>, StoreError> {
        let (sql, period) =
            ("SELECT tenant, meter, holder FROM holders WHERE period = $1 AND seen < $2", Period::STREAMS.start);
        let rows = self.work("", select(&self.readers, sql, with![period, since])).await?;
        Ok(rows.into_iter().map(|(tenant, meter, holder)| (LedgerKey { tenant, meter, period }, holder)).collect())
    }

    /// Drops the ledgers of long ago, and holders that have long had nothing.
    pub async fn prune_ledgers(&self, periods_kept: i64, idle_since: i64) -> Result<(), StoreError> {
        execute(
            &self.writers,
            "DELETE FROM ledgers WHERE period > 0 AND ends < $1 AND ($1 - ends) / $2 > ends - period",
            with![now_millis(), periods_kept],
        )
        .await?;
        execute(&self.writers, "DELETE FROM holders WHERE held = 0 AND seen < $1 AND period >= 0", with![idle_since])
            .await
            .map(drop)
    }
}

impl Book {
    pub async fn accounts(&mut self, subjects: Vec<Parameter>) -> Result<Accounts, StoreError> {
        let sql = "SELECT subject, used, held, roles, over_since, reported FROM accounts WHERE tenant = $1 AND meter = $2 AND period = $3 AND subject IN ({})";
        accounts(among(&mut self.transaction, sql, self.key.and(Vec::new()), subjects).await?)
    }

    /// Those that have more than `amount`, or were over their shares.
    pub async fn accounts_above(&mut self, amount: i64) -> Result<Accounts, StoreError> {
        let sql = "SELECT subject, used, held, roles, over_since, reported FROM accounts \
            WHERE tenant = $1 AND meter = $2 AND period = $3 AND (used > $4 OR over_since > 0)";
        accounts(select(&mut *self.transaction, sql, self.key.and(with![amount])).await?)
    }

    /// Writes those that differ from `old`.
    pub async fn put_accounts(&mut self, new: &Accounts, old: &Accounts) -> Result<(), StoreError> {
        let sql = "INSERT INTO accounts (tenant, meter, period, subject, used, held, roles, over_since, reported) VALUES {} \
            ON CONFLICT (tenant, meter, period, subject) DO UPDATE SET used = excluded.used, held = excluded.held, \
            roles = excluded.roles, over_since = excluded.over_since, reported = excluded.reported";
        let changed = new.iter().filter(|(subject, new)| old.get(*subject) != Some(new));
        let rows = changed.map(|(subject, new)| {
            self.key.and(with![subject, new.used, new.held, to_json(&new.roles), new.over_since, new.reported])
        });
        let rows = rows.collect();
        insert(&mut self.transaction, sql, rows).await
    }

    /// This holder, and what the others hold that were heard since `live`.
    pub async fn holder(&mut self, name: &str, live: i64) -> Result<(Option<Holder>, i64), StoreError> {
        let sql = "SELECT holder, sequence, CASE WHEN holder = $4 THEN grants ELSE '' END, held FROM holders \
            WHERE tenant = $1 AND meter = $2 AND period = $3 AND (holder = $4 OR seen > $5)";
        let mut rows: Vec<(String, i64, String, i64)> =
            select(&mut *self.transaction, sql, self.key.and(with![name, live])).await?;
        let own = rows.extract_if(.., |row| row.0 == name).next().map(|(_, sequence, grants, held)| Holder {
            sequence,
            grants,
            held,
        });
        Ok((own, rows.iter().map(|row| row.3).sum()))
    }

    pub async fn leases(&mut self, holder: &str, subjects: Vec<Parameter>) -> Result<Leases, StoreError> {
        let sql = "SELECT subject, held, streams FROM leases WHERE tenant = $1 AND meter = $2 AND period = $3 AND holder = $4 AND subject IN ({})";
        Ok(leases(among(&mut self.transaction, sql, self.key.and(with![holder]), subjects).await?))
    }

    /// Writes the holder, and those of its leases that differ from `old`.
    pub async fn put_leases(
        &mut self,
        name: &str,
        holder: Holder,
        new: &Leases,
        old: &Leases,
    ) -> Result<(), StoreError> {
        let sql = "INSERT INTO holders (tenant, meter, period, holder, sequence, grants, held, seen) VALUES ($1, $2, $3, $4, $5, $6, $7, $8) \
            ON CONFLICT (tenant, meter, period, holder) DO UPDATE SET sequence = excluded.sequence, grants = excluded.grants, held = excluded.held, seen = excluded.seen";
        execute(
            &mut *self.transaction,
            sql,
            self.key.and(with![name, holder.sequence, holder.grants, holder.held, now_millis()]),
        )
        .await?;

        let changed = new.iter().filter(|(subject, new)| old.get(*subject).copied().unwrap_or_default() != **new);
        let (gone, kept): (Vec<_>, Vec<_>) = changed.partition(|(_, lease)| **lease == Lease::default());
        let sql = "INSERT INTO leases (tenant, meter, period, holder, subject, held, streams) VALUES {} \
            ON CONFLICT (tenant, meter, period, holder, subject) DO UPDATE SET held = excluded.held, streams = excluded.streams";
        let rows = kept
            .into_iter()
            .map(|(subject, lease)| self.key.and(with![name, subject, lease.held, lease.streams]))
            .collect();
        insert(&mut self.transaction, sql, rows).await?;
        let sql = "DELETE FROM leases WHERE tenant = $1 AND meter = $2 AND period = $3 AND holder = $4 AND subject IN ({}) RETURNING held";
        let gone = gone.into_iter().map(|(subject, _)| subject.into()).collect();
        among::<(i64,)>(&mut self.transaction, sql, self.key.and(with![name]), gone).await.map(drop)
    }

    /// Forgets a holder that has not been heard since then, and returns its leases.
    pub async fn evict(&mut self, holder: &str, since: i64) -> Result<Leases, StoreError> {
        let sql = "SELECT subject, held, streams FROM leases WHERE tenant = $1 AND meter = $2 AND period = $3 AND holder = $4";
        let found = leases(select(&mut *self.transaction, sql, self.key.and(with![holder])).await?);
        let sql = "DELETE FROM holders WHERE tenant = $1 AND meter = $2 AND period = $3 AND holder = $4 AND seen < $5";
        let evicted = execute(&mut *self.transaction, sql, self.key.and(with![holder, since])).await?;
        Ok(if evicted > 0 { found } else { Leases::new() })
    }
}
