//! What several commands' options have in common.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use tokio::net::TcpListener;

/// Reads `90s` or `1h30m`.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    partywall_engine::Duration::parse(text)
        .and_then(partywall_engine::Duration::to_std)
        .ok_or("write it as 500ms, 30s, 5m or 1h30m")
}

/// `:PORT` stands for every address: of both families, or of IPv4 if the kernel has no IPv6.
pub async fn listen(address: &str) -> anyhow::Result<TcpListener> {
    let bound = match address.strip_prefix(':').and_then(|port| port.parse().ok()) {
        Some(port) => {
            TcpListener::bind(
                [SocketAddr::from((Ipv6Addr::UNSPECIFIED, port)), (Ipv4Addr::UNSPECIFIED, port).into()].as_slice(),
            )
            .await
        }
        None => TcpListener::bind(address).await,
    };
    match bound {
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

/// The folder that `--data-dir` names, or the user's own.
pub fn data_dir(given: Option<PathBuf>) -> anyhow::Result<PathBuf> {
    given
        .or_else(|| dirs::data_local_dir().map(|data| data.join("partywall")))
        .context("there is no home folder: give --data-dir")
}

/// A socket's address, for the log.
pub fn shown(socket: Option<&TcpListener>) -> Option<impl tracing::Value> {
    socket?.local_addr().ok().map(tracing::field::display)
}

/// In a pod, its name.
pub fn host_name() -> String {
    std::env::var("HOSTNAME").unwrap_or_else(|_| "partywall".into())
}

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
pub enum Output {
    #[default]
    Text,
    Json,
}

pub fn assignment(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(name, value)| (name.into(), value.into())).ok_or("write it as NAME=VALUE")
}

impl Output {
    pub fn print(self, value: &(impl serde::Serialize + std::fmt::Display)) -> anyhow::Result<()> {
        let text = if self == Self::Json { serde_json::to_string_pretty(value)? + "\n" } else { value.to_string() };
        Ok(std::io::Write::write_all(&mut std::io::stdout(), text.as_bytes())?)
    }
}
