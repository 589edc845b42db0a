//! What several commands' options have in common.

use std::time::Duration;

use anyhow::Context;
use tokio::net::TcpListener;

/// Reads `90s` or `1h30m`.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    partywall_engine::Duration::parse(text)
        .and_then(partywall_engine::Duration::to_std)
        .ok_or("write it as 500ms, 30s, 5m or 1h30m")
}

pub async fn listen(address: &str) -> anyhow::Result<TcpListener> {
    match TcpListener::bind(address).await {
        Err(error) if error.kind() == std::io::ErrorKind::InvalidInput => {
            Err(crate::Usage(format!("cannot listen on `{address}`: write it as HOST:PORT")).into())
        }
        bound => bound.with_context(|| format!("cannot listen on {address}")),
    }
}

pub async fn listen_if_given(address: Option<&str>) -> anyhow::Result<Option<TcpListener>> {
    match address {
        Some(address) => listen(address).await.map(Some),
        None => Ok(None),
    }
}

/// In a pod, its name.
pub fn host_name() -> String {
    std::env::var("HOSTNAME").unwrap_or_else(|_| "partywall".into())
}
