//! The attribute service. Its replicas hold only caches, and share one store.

mod api;
mod courier;
mod feed;
mod inquiry;
mod register;
mod remote;
mod rpc;
mod scim;
mod secrets;
mod store;
mod survey;
mod usage;

use std::sync::Arc;
use std::time::Duration;

use partywall_serving::Door;
use partywall_wire::Policy;
use partywall_wire::proto::information_server::InformationServer;
use prometheus_client::registry::Registry;
use tokio_util::sync::CancellationToken;

use self::feed::Feed;
use self::inquiry::Authorities;
use self::secrets::Secrets;
pub use self::secrets::Vault;
use self::store::Store;
pub use self::store::{Database, StoreError};

pub struct Settings {
    pub serving: partywall_serving::Settings,
    pub database: Database,
    pub vault: Vault,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("cannot open the store")]
    Store(#[from] StoreError),
}

/// A PIP that is about to serve.
pub struct Service {
    pip: Arc<Pip>,
    registry: Registry,
    serving: partywall_serving::Settings,
}

struct Pip {
    door: Arc<Door>,
    store: Store,
    secrets: Arc<Secrets>,
    authorities: Arc<Authorities>,
    feed: Feed,
}

impl Service {
    /// Fails if the store can never be opened. One that is only out of reach is opened later.
    pub async fn new(settings: Settings, policy: Arc<Policy>) -> Result<Self, Error> {
        let mut registry = Registry::with_prefix("partywall_pip");
        partywall_wire::register_policy(&mut registry, policy.clone());
        let (secrets, store) = (Arc::new(Secrets::new(settings.vault)), Store::new(&settings.database)?);
        match (store.open().await, settings.database) {
            (Err(StoreError::Sql(cause)), Database::Postgres(_)) => {
                tracing::warn!(%cause, "cannot reach the store yet")
            }
            (opened, _) => opened?,
        }
        let authorities = Authorities::new(secrets.clone(), &mut registry);
        let pip = Arc::new(Pip {
            door: Door::new(&settings.serving, policy)?,
            store,
            secrets,
            authorities,
            feed: Feed::new(),
        });
        Ok(Self { pip, registry, serving: settings.serving })
    }

    /// Serves until `stop` is cancelled, then drains. Once it is ready it stays so while the store is down, since
    /// inquiry does not need that.
    pub async fn run(self, stop: CancellationToken) -> Result<(), Error> {
        let Self { pip, registry, serving } = self;
        let information = InformationServer::from_arc(pip.clone()).max_decoding_message_size(2 << 20);
        let routes = api::routes(pip.clone())
            .merge(scim::routes(pip.clone()))
            .route_service("/partywall.v1.Information/{method}", information);
        let opening = pip.clone();
        let unmet = move || (!opening.store.is_open()).then_some("the store has not been reached yet");
        let (watches, stopping) = (pip.feed.stop.clone(), stop.clone());
        tokio::spawn(async move { (stopping.cancelled().await, watches.cancel()) });
        tokio::select! {
            served = pip.door.clone().serve(serving, routes, registry, unmet, stop) => Ok(served?),
            failure = pip.work() => Err(failure.into()),
        }
    }
}

impl Pip {
    /// What it does unasked, for as long as it can.
    async fn work(self: &Arc<Self>) -> StoreError {
        while !self.store.is_open() {
            tokio::time::sleep(Duration::from_secs(1)).await;
            if let Err(cause @ StoreError::TooNew(_)) = self.store.open().await {
                return cause;
            }
        }
        tokio::join!(self.feed.run(&self.store), self.keep_ledgers(), self.deliver(), self.keep_in_step());
        std::future::pending().await
    }
}
