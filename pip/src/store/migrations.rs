//! The versions of the store's tables. A migration never changes once it is released: the store keeps its checksum.

use sqlx::SqlSafeStr;
use sqlx::migrate::{Migration, MigrationType, Migrator};

/// In PostgreSQL's SQL, kept to what SQLite reads too but for the name of the bytewise collation.
const MIGRATIONS: &[(&str, &str)] = &[
    ("attributes", include_str!("../../migrations/0001-attributes.sql")),
    ("usage", include_str!("../../migrations/0002-usage.sql")),
    ("identities", include_str!("../../migrations/0003-identities.sql")),
];

/// A store that a later release has migrated further is refused.
pub(super) fn migrator(sqlite: bool) -> Migrator {
    let migration = |((description, sql), version): (&(&'static str, &str), i64)| {
        let sql = sql.replace("\r\n", "\n");
        let sql = if sqlite { sql.replace("COLLATE \"C\"", "COLLATE BINARY") } else { sql };
        Migration::new(
            version,
            (*description).into(),
            MigrationType::Simple,
            sqlx::AssertSqlSafe(sql).into_sql_str(),
            false,
        )
    };
    Migrator::with_migrations(MIGRATIONS.iter().zip(1..).map(migration).collect())
}
