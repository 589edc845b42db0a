//! Where the author's tools take their objects from: files, or a cluster.

use std::path::PathBuf;

use anyhow::Context;
use kube::config::KubeConfigOptions;
use partywall_authoring::Project;
use partywall_crds::DEFAULT_PROVIDER_NAMESPACE;
use partywall_engine::Timestamp;
use partywall_operator::compile::Settings;

use crate::inputs::Inputs;
use crate::report;

#[derive(clap::Args)]
pub struct Origin {
    /// Manifests: files, folders, or - for standard input [default: the objects in the current cluster]
    #[arg(short = 'f', long = "filename", value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    #[command(flatten)]
    pub cluster: Cluster,
}

#[derive(clap::Args)]
pub struct Cluster {
    /// The kubeconfig's context for the cluster [default: the current one]
    #[arg(long, value_name = "NAME")]
    context: Option<String>,
    /// The namespace whose objects are the provider's
    #[arg(long, value_name = "NAME", default_value = DEFAULT_PROVIDER_NAMESPACE)]
    pub provider_namespace: String,
}

impl Origin {
    pub async fn project(&self) -> anyhow::Result<Project> {
        self.cluster.or_files(&self.paths).await
    }
}

impl Cluster {
    pub fn settings(&self) -> Settings {
        Settings { provider_namespace: self.provider_namespace.as_str().into(), ..Settings::default() }
    }

    /// The objects in `paths`, or with none the cluster's. A broken rule is treated as the cluster treats it.
    pub async fn or_files(&self, paths: &[PathBuf]) -> anyhow::Result<Project> {
        if paths.is_empty() {
            let listed = partywall_operator::list_all(&self.client().await?)
                .await
                .context("cannot read the cluster's objects; that needs the role partywall-auditor")?;
            return Ok(Project::new(self.settings(), listed.into_iter().map(|listed| listed.object)));
        }
        let manifests = Inputs::new(paths.to_vec(), &self.provider_namespace).read()?;
        let project = Project::new(self.settings(), manifests.objects.iter().map(|manifest| manifest.object.clone()));
        report::print(&report::diagnostics(&manifests, &project.judgements), manifests.is_complete());
        anyhow::ensure!(manifests.is_complete(), "the manifests cannot all be read, and what is missing may be a Deny");
        Ok(project)
    }

    async fn client(&self) -> anyhow::Result<kube::Client> {
        let config = match &self.context {
            Some(context) => {
                kube::Config::from_kubeconfig(&KubeConfigOptions {
                    context: Some(context.clone()),
                    ..Default::default()
                })
                .await?
            }
            None => kube::Config::infer().await.map_err(|_| {
                crate::Usage("there is no current cluster: give manifests with -f, or set KUBECONFIG".into())
            })?,
        };
        Ok(config.try_into()?)
    }
}

/// In whole seconds, which read better in an example.
pub fn now() -> anyhow::Result<Timestamp> {
    partywall_checkpoint::now()
        .and_then(|now| Timestamp::from_unix(now.unix_seconds(), 0))
        .context("the clock is out of range")
}
