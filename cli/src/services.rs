//! The PIP and the PDP in this process, beside a [`LocalOperator`].

use std::path::{Path, PathBuf};
use std::sync::Arc;

use partywall_pip::Vault;
use partywall_serving::Settings;
use partywall_wire::proto::Need;
use partywall_wire::{Policy, Replicas};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::commands::pip::sqlite_in;
use crate::local::{LocalOperator, on_loopback};

pub struct LocalServices {
    pub pip: Arc<Replicas>,
    policy: Arc<Policy>,
    stop: CancellationToken,
    tasks: TaskTracker,
}

impl LocalServices {
    /// Starts the PIP, once the operator has published. Its store is in `data_dir`.
    pub async fn start(
        operator: &LocalOperator,
        listener: TcpListener,
        data_dir: &Path,
        secrets: PathBuf,
    ) -> anyhow::Result<Self> {
        let policy = operator.follow(Need::Everything, Vec::new(), Default::default())?;
        let pip = Replicas::new(vec![on_loopback(listener.local_addr()?)?]);
        let (database, vault) = (sqlite_in(data_dir)?, Vault::Folder(secrets));
        let settings = partywall_pip::Settings { serving: Settings::on(listener), database, vault };
        let service = partywall_pip::Service::new(settings, policy.clone()).await?;
        policy.changes().wait_for(|count| *count > 0).await?;
        let services = Self { pip, policy, stop: CancellationToken::new(), tasks: TaskTracker::new() };
        services.spawn("the PIP", service.run(services.stop.clone()));
        Ok(services)
    }

    /// It writes its decisions to `log`, or else to standard output.
    pub fn start_pdp(&self, listener: TcpListener, log: Option<Box<dyn std::io::Write + Send>>) {
        let checkpoint = partywall_checkpoint::Settings { pip: Some(self.pip.clone()), log, omits_values: false };
        let settings = partywall_pdp::Settings { serving: Settings::on(listener), checkpoint };
        self.spawn("the PDP", partywall_pdp::run(settings, self.policy.clone(), self.stop.clone()));
    }

    fn spawn<E: std::fmt::Display>(
        &self,
        name: &'static str,
        service: impl Future<Output = Result<(), E>> + Send + 'static,
    ) {
        self.tasks
            .spawn(async move { service.await.unwrap_or_else(|cause| eprintln!("error: {name} stopped: {cause}")) });
    }

    pub async fn stop(self) {
        self.stop.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }
}
