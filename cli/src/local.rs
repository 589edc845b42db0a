//! The operator's own compiler and stream in this process, fed from files in place of an API server.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::Context;
use partywall_crds::manifest::{Manifest, Manifests};
use partywall_intake::{KeyTiming, Verifier};
use partywall_operator::compile::{Compiled, Compiler, Judgement, Settings};
use partywall_operator::distribute::{self, Hub, Trusting};
use partywall_wire::proto::Need;
use partywall_wire::{Endpoint, Follower, Policy, Position};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::transport::server::TcpIncoming;

const ENFORCEMENT_DEADLINE: Duration = Duration::from_secs(60);

/// Dropping it ends the stream, but not its followers.
pub struct LocalOperator {
    compiler: Compiler,
    hub: Arc<Hub>,
    address: SocketAddr,
    position: Position,
    objects: watch::Sender<Arc<Vec<Manifest>>>,
    _running: DropGuard,
}

impl LocalOperator {
    pub async fn start(settings: Settings) -> anyhow::Result<Self> {
        Self::on(TcpListener::bind("127.0.0.1:0").await?, settings)
    }

    pub fn on(listener: TcpListener, settings: Settings) -> anyhow::Result<Self> {
        let (hub, stop, address) = (Arc::new(Hub::default()), CancellationToken::new(), listener.local_addr()?);
        let routes = distribute::service(hub.clone(), Box::new(Trusting), stop.clone());
        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
        tokio::spawn(
            tonic::transport::Server::builder()
                .add_routes(routes)
                .serve_with_incoming_shutdown(incoming, stop.clone().cancelled_owned()),
        );
        Ok(Self {
            compiler: Compiler::new(settings),
            hub,
            address,
            position: Position::default(),
            objects: Default::default(),
            _running: stop.drop_guard(),
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn compiled(&self) -> &Compiled {
        self.compiler.compiled()
    }

    /// What was last published.
    pub fn objects(&self) -> watch::Receiver<Arc<Vec<Manifest>>> {
        self.objects.subscribe()
    }

    /// Makes these the only objects, and judges those that this affects.
    pub fn publish(&mut self, manifests: &Manifests) -> Vec<Judgement> {
        self.compiler.replace_all(manifests.objects.iter().map(|manifest| manifest.object.clone()));
        let judgements = self.compiler.compile();
        self.objects.send_replace(manifests.objects.clone().into());
        let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        self.position.advance("files", now.as_micros() as u64);
        self.hub.publish(self.compiler.compiled(), self.position.clone(), self.position.clone());
        judgements
    }

    /// Starts a follower of these services, or with none named of all.
    pub fn follower(&self, services: Vec<String>, timing: KeyTiming) -> anyhow::Result<Arc<Policy>> {
        self.follow(Need::Services, services, timing)
    }

    pub fn follow(&self, need: Need, services: Vec<String>, timing: KeyTiming) -> anyhow::Result<Arc<Policy>> {
        Ok(Follower::new(on_loopback(self.address)?, "local".into(), services, Verifier::new(timing))
            .needing(need)
            .start())
    }

    /// Waits until a follower is connected, and all have the last publication in force.
    pub async fn enforced(&self) -> anyhow::Result<()> {
        let sequence = self.hub.latest().map(|latest| latest.sequence);
        let mut progress = self.hub.progress();
        let wait = async {
            while self.hub.follower_count() == 0 || self.hub.enforced().map(|enforced| enforced.sequence) < sequence {
                progress.changed().await?;
            }
            Ok(())
        };
        tokio::time::timeout(ENFORCEMENT_DEADLINE, wait).await.context("the sidecar did not take the policy")?
    }
}

pub fn on_loopback(address: SocketAddr) -> anyhow::Result<Endpoint> {
    Ok(Endpoint::new(format!("http://{address}").parse()?, None)?)
}
