//! The credentials that objects name.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use k8s_openapi::api::core::v1::Secret;
use quick_cache::sync::Cache;

/// After this long a Secret is read again, and one that could not be read after a sixth of it.
const FRESH: Duration = Duration::from_secs(30);
const DEADLINE: Duration = Duration::from_secs(3);

/// Where Secrets are.
pub enum Vault {
    Cluster(kube::Client),
    /// As files `NAMESPACE/NAME/KEY` below it.
    Folder(PathBuf),
    Nowhere,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Unreadable {
    pub message: String,
    pub remedy: String,
    /// The Secret may be as it was.
    is_outage: bool,
}

fn unreadable(message: String, remedy: impl Into<String>) -> Unreadable {
    Unreadable { message, remedy: remedy.into(), is_outage: false }
}

type Read = Result<Arc<BTreeMap<String, Vec<u8>>>, Unreadable>;
type Slot = Arc<tokio::sync::Mutex<Option<(Read, Instant)>>>;

pub(crate) struct Secrets {
    vault: Vault,
    known: Cache<String, Slot>,
}

impl Secrets {
    pub fn new(vault: Vault) -> Self {
        Self { vault, known: Cache::new(32_768) }
    }

    /// One key's text, without the line end that files tend to have.
    pub async fn get(&self, namespace: &str, name: &str, key: &str) -> Result<String, Unreadable> {
        let slot =
            self.known.get_or_insert_with(&format!("{namespace}/{name}"), || Ok::<_, Unreadable>(Slot::default()))?;
        let mut slot = slot.lock().await;
        let is_fresh = |(read, time): &(Read, Instant)| {
            matches!(self.vault, Vault::Cluster(_)) && time.elapsed() < if read.is_ok() { FRESH } else { FRESH / 6 }
        };
        let data = match slot.clone() {
            Some(known) if is_fresh(&known) => known.0,
            known => {
                let read = match (self.read(namespace, name).await, known) {
                    (Err(failure), Some((Ok(data), _))) if failure.is_outage => Ok(data),
                    (read, _) => read,
                };
                slot.insert((read, Instant::now())).0.clone()
            }
        }?;
        let text = data
            .get(key)
            .and_then(|bytes| std::str::from_utf8(bytes).ok())
            .map(|text| text.trim_end_matches(['\r', '\n']));
        let lacking = || unreadable(format!("the Secret `{name}` has no text under the key `{key}`"), "add it");
        text.filter(|text| !text.is_empty()).map(str::to_owned).ok_or_else(lacking)
    }

    async fn read(&self, namespace: &str, name: &str) -> Read {
        match &self.vault {
            Vault::Cluster(client) => from_cluster(client, namespace, name).await,
            Vault::Folder(folder) => {
                let folder = folder.join(namespace).join(name);
                let missing =
                    |cause| unreadable(format!("{}: {cause}", folder.display()), "give it a file for each key");
                let files = std::fs::read_dir(&folder).map_err(missing)?.flatten();
                let data = files
                    .filter_map(|file| Some((file.file_name().into_string().ok()?, std::fs::read(file.path()).ok()?)));
                Ok(Arc::new(data.collect()))
            }
            Vault::Nowhere => Err(unreadable(
                "the PIP has nowhere to read Secrets from".into(),
                "give it a cluster, or --secrets-dir",
            )),
        }
    }
}

async fn from_cluster(client: &kube::Client, namespace: &str, name: &str) -> Read {
    let api = kube::Api::<Secret>::namespaced(client.clone(), namespace);
    match tokio::time::timeout(DEADLINE, api.get_opt(name)).await {
        // Whoever may name a Secret here need not be allowed to act as that account.
        Ok(Ok(Some(secret))) if secret.type_.as_deref() == Some("kubernetes.io/service-account-token") => {
            Err(unreadable(format!("the Secret `{name}` is a service account's token"), "name an Opaque one"))
        }
        Ok(Ok(Some(secret))) => {
            Ok(Arc::new(secret.data.into_iter().flatten().map(|(key, bytes)| (key, bytes.0)).collect()))
        }
        Ok(Ok(None)) => Err(unreadable(format!("there is no Secret `{name}`"), "create it in this namespace")),
        Ok(Err(kube::Error::Api(status))) if status.code == 403 => Err(unreadable(
            format!("the PIP may not read the Secret `{name}`"),
            "bind the ClusterRole partywall-secret-reader to the PIP's service account, partywall-pip, in this namespace",
        )),
        _ => Err(Unreadable { is_outage: true, ..unreadable("the API server cannot be asked for Secrets".into(), "") }),
    }
}
