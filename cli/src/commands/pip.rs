//! `partywall pip`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use partywall_pip::{Database, Settings, Vault};
use partywall_wire::proto::Need;

use crate::Usage;
use crate::service::Service;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    pub service: Service,
    /// Keep the store in SQLite in this folder, for one replica
    #[arg(long, value_name = "DIR", required_unless_present = "database_url", conflicts_with = "database_url")]
    data_dir: Option<PathBuf>,
    /// Keep the store in PostgreSQL: postgres://USER:PASSWORD@HOST/DATABASE?sslmode=verify-full
    #[arg(long, value_name = "URL", env = "PARTYWALL_DATABASE_URL", hide_env_values = true)]
    database_url: Option<String>,
    /// Read Secrets from files NAMESPACE/NAME/KEY in this folder, in place of the cluster
    #[arg(long, value_name = "DIR")]
    secrets_dir: Option<PathBuf>,
}

pub fn sqlite_in(folder: &std::path::Path) -> anyhow::Result<Database> {
    std::fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    Ok(Database::Sqlite(folder.join("partywall.db")))
}

pub async fn run(Arguments { service, data_dir, database_url, secrets_dir }: Arguments) -> anyhow::Result<ExitCode> {
    let stop = partywall_health::termination()?;
    service.following.trace_as("partywall-pip")?;
    let is_postgres = |url: &str| url.starts_with("postgres://") || url.starts_with("postgresql://");
    let database = match (data_dir, database_url.as_deref().map(str::trim)) {
        (Some(folder), _) => sqlite_in(&folder)?,
        (None, Some(url)) if is_postgres(url) => Database::Postgres(url.into()),
        _ => return Err(Usage("--database-url must begin with postgres://".into()).into()),
    };
    let policy = service.following.start(Need::Everything, Vec::new(), Default::default())?;
    let serving = service.settings().await?;
    let cluster = serving.secured.as_ref().and_then(|secured| secured.cluster.clone()).map(Vault::Cluster);
    let vault = secrets_dir.map(Vault::Folder).or(cluster).unwrap_or(Vault::Nowhere);
    partywall_pip::Service::new(Settings { serving, database, vault }, policy).await?.run(stop).await?;
    Ok(ExitCode::SUCCESS)
}
