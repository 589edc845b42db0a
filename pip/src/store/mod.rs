//! The one store that all replicas share: SQLite or PostgreSQL, spoken to in the same SQL.

mod attributes;
pub(crate) mod audit;
mod changes;
pub(crate) mod identities;
mod jobs;
pub(crate) mod ledgers;
mod migrations;
pub(crate) mod outbox;
pub(crate) mod scim;
mod sql;

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use partywall_serving::Failure;
use partywall_wire::Topic;
use percent_encoding::NON_ALPHANUMERIC;
use sqlx::any::AnyPoolOptions;
use sqlx::{Any, AnyConnection, AnyPool, Executor, Transaction};
use tokio::sync::{Notify, Semaphore};

pub(crate) use self::attributes::{Assigned, Assignments, Entity};
pub(crate) use self::sql::{Parameter, from_json, to_json, with};

const DEADLINE: Duration = Duration::from_secs(5);
const CONNECTIONS: u32 = 16;
/// The connections that one tenant's work may take at once.
const SHARE: usize = 4;

/// Where the store is.
#[derive(Clone)]
pub enum Database {
    Sqlite(PathBuf),
    /// A `postgres://` URL.
    Postgres(String),
}

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error(transparent)]
    Sql(#[from] sqlx::Error),
    #[error("it did not answer in time")]
    Silent,
    #[error("it has not been opened yet")]
    Unopened,
    #[error("a later release has migrated it to version {0}; run that release, or restore a backup")]
    TooNew(i64),
    #[error(transparent)]
    Migration(sqlx::migrate::MigrateError),
}

/// The cause is for the log alone.
impl From<StoreError> for Failure {
    fn from(cause: StoreError) -> Self {
        tracing::warn!(%cause, "cannot use the store");
        Self::unavailable("the store is unavailable; a change may or may not have been made, and is safe to repeat")
    }
}

pub(crate) struct Store {
    readers: AnyPool,
    /// For SQLite one connection, since it takes one writer at a time.
    writers: AnyPool,
    is_sqlite: bool,
    is_open: AtomicBool,
    shares: Vec<Semaphore>,
    hasher: RandomState,
    /// This replica has committed a change that watchers are told of.
    pub changed: Notify,
}

pub(crate) fn now_millis() -> i64 {
    SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).map_or(0, |elapsed| elapsed.as_millis() as i64)
}

impl Store {
    /// Nothing is connected before [`Store::open`].
    pub fn new(database: &Database) -> Result<Self, StoreError> {
        sqlx::any::install_default_drivers();
        let pool = |url: &str, size, setup: &'static str| {
            AnyPoolOptions::new()
                .max_connections(size)
                .acquire_timeout(Duration::from_secs(2))
                .after_connect(move |connection, _| Box::pin(async move { connection.execute(setup).await.map(drop) }))
                .connect_lazy(url)
        };
        let (readers, writers) = match database {
            Database::Sqlite(path) => {
                let path = percent_encoding::percent_encode(path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
                let url = format!("sqlite:{path}?mode=rwc");
                // The container has no folder for temporary files.
                let setup = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA temp_store = MEMORY";
                (pool(&url, CONNECTIONS / 2, setup)?, pool(&url, 1, setup)?)
            }
            Database::Postgres(url) => {
                // A replica that hangs must not keep its locks from the others. And a plan that was made for an empty
                // table must not outlast an import that fills it.
                let shared = pool(
                    url,
                    CONNECTIONS,
                    "SET idle_in_transaction_session_timeout = '10s'; SET enable_seqscan = off; SET jit = off; SET client_min_messages = warning",
                )?;
                (shared.clone(), shared)
            }
        };
        Ok(Self {
            readers,
            writers,
            is_sqlite: matches!(database, Database::Sqlite(_)),
            is_open: AtomicBool::new(false),
            shares: (0..256).map(|_| Semaphore::new(SHARE)).collect(),
            hasher: RandomState::new(),
            changed: Notify::new(),
        })
    }

    /// Brings the tables up to date. Several replicas may do so at once.
    pub async fn open(&self) -> Result<(), StoreError> {
        // A connection of its own, so that a failure cannot leave the migrator's lock in the pool.
        let mut connection = self.writers.acquire().await?.detach();
        migrations::migrator(self.is_sqlite).run_direct(None, &mut connection, false).await.map_err(
            |error| match error {
                sqlx::migrate::MigrateError::VersionMissing(version) => StoreError::TooNew(version),
                other => StoreError::Migration(other),
            },
        )?;
        self.is_open.store(true, Ordering::Relaxed);
        Ok(())
    }

    pub fn is_open(&self) -> bool {
        self.is_open.load(Ordering::Relaxed)
    }

    /// Does some of a tenant's work, within its share of the connections and a deadline.
    pub async fn work<T>(
        &self,
        tenant: &str,
        work: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        self.attend(tenant, DEADLINE, work).await
    }

    /// The same, with another deadline or kind of error.
    pub async fn attend<T, E: From<StoreError>>(
        &self,
        tenant: &str,
        deadline: Duration,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let share = self.shares.get(self.hasher.hash_one(tenant) as usize % self.shares.len());
        let share = share.filter(|_| self.is_open()).ok_or(StoreError::Unopened)?;
        let in_turn = async {
            let _turn = share.acquire().await;
            work.await
        };
        tokio::time::timeout(deadline, in_turn).await.map_err(|_| StoreError::Silent)?
    }

    /// Begins a transaction in which no other changes this tenant's rows.
    pub async fn write(&self, tenant: &str) -> Result<Transaction<'static, Any>, StoreError> {
        let mut transaction = self.writers.begin().await?;
        lock(&mut transaction, tenant).await?;
        Ok(transaction)
    }

    /// A connection that sees what is committed.
    pub async fn read(&self) -> Result<sqlx::pool::PoolConnection<Any>, StoreError> {
        Ok(self.readers.acquire().await?)
    }

    /// A secret of this name, which is made when it is first asked for.
    pub async fn signing_key(&self, name: &str) -> Result<String, StoreError> {
        let sql = "INSERT INTO signing_keys (name, secret) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET secret = signing_keys.secret RETURNING secret";
        let fresh = [(); 3].map(|()| uuid::Uuid::new_v4().simple().to_string()).concat();
        let row: Option<(String,)> = self.work("", sql::select(&self.writers, sql, with![name, fresh])).await?.pop();
        Ok(row.ok_or(sqlx::Error::RowNotFound)?.0)
    }

    /// Each tenant that has data, and when the first was stored.
    pub async fn tenants(&self) -> Result<BTreeMap<String, i64>, StoreError> {
        let query = sqlx::query_as::<_, (String, i64)>("SELECT name, since FROM tenants");
        self.work("", async { Ok(query.fetch_all(&self.readers).await?.into_iter().collect()) }).await
    }

    /// Deletes all of a tenant's data, and says whether it had any. It has no deadline, as there may be much.
    pub async fn purge(&self, tenant: &str) -> Result<bool, StoreError> {
        let mut transaction = self.writers.begin().await?;
        let deleted = sql::execute(&mut *transaction, "DELETE FROM tenants WHERE name = $1", with![tenant]).await?;
        self.commit(transaction, &[Topic::tenant(tenant), Topic::usage(tenant)]).await?;
        Ok(deleted > 0)
    }
}

async fn lock(connection: &mut AnyConnection, tenant: &str) -> Result<(), StoreError> {
    let lock =
        "INSERT INTO tenants (name, since) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET since = tenants.since";
    sqlx::query(lock).bind(tenant).bind(now_millis()).execute(connection).await?;
    Ok(())
}
