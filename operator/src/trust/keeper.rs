//! Keeps the certificate current, and its authorities where their users find them. Every replica does the same, from
//! one Secret, so none waits for a leader.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use k8s_openapi::ByteString;
use k8s_openapi::api::admissionregistration::v1::{MutatingWebhookConfiguration, ValidatingWebhookConfiguration};
use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::api::{ApiResource, DynamicObject, ListParams, Patch, PatchParams, PostParams};
use kube::{Api, ResourceExt};
use partywall_serving::Certificate;
use partywall_wire::Digest;
use serde_json::json;
use tokio::sync::watch;

use super::authority::{self, Authority};
use super::{BUNDLE_CONFIG_MAP, BUNDLE_KEY};
use crate::FIELD_MANAGER;
use crate::compile::Compiler;

const AUTHORITIES_KEY: &str = "authorities.json";
/// The annotation that says what an issued Secret was made from.
const ORIGIN: &str = "partywall.dev/origin";
const DEADLINE: Duration = Duration::from_secs(20);

type Error = Box<dyn std::error::Error + Send + Sync>;

pub struct TlsSettings {
    /// In the provider's namespace. It must exist, and may be empty.
    pub secret: String,
    /// The Secret is someone else's, such as cert-manager's, and has `tls.crt`, `tls.key` and `ca.crt`.
    pub external: bool,
    /// The names that the operator is reached by.
    pub names: Vec<String>,
    /// Of each of the operator's own authorities.
    pub lifetime: Duration,
    /// The webhook configurations whose `caBundle` to keep.
    pub validating_webhook: Option<String>,
    pub mutating_webhook: Option<String>,
    pub issued: Vec<Issued>,
}

/// A certificate that the operator's authorities issue to another part, in a Secret of the provider's namespace.
#[derive(Clone, Debug)]
pub struct Issued {
    pub secret: String,
    pub names: Vec<String>,
}

pub(crate) struct Keeper {
    pub client: kube::Client,
    pub namespace: String,
    pub settings: TlsSettings,
    pub certificate: Arc<Certificate>,
    pub compiler: watch::Receiver<Option<Compiler>>,
}

impl Keeper {
    pub async fn run(mut self) -> &'static str {
        let interval = (self.settings.lifetime / 32).min(Duration::from_secs(10));
        let namespaces = |compiler: &Option<Compiler>| {
            compiler.iter().flat_map(Compiler::protected).map(str::to_owned).collect::<Vec<_>>()
        };
        let (mut served, mut last_cause) = (String::new(), String::new());
        loop {
            let labelled = namespaces(&self.compiler.borrow());
            let pause = match tokio::time::timeout(DEADLINE, self.keep(&mut served, &labelled))
                .await
                .unwrap_or_else(|elapsed| Err(elapsed.into()))
            {
                Ok(()) => interval,
                Err(cause) => {
                    if std::mem::replace(&mut last_cause, cause.to_string()) != last_cause {
                        tracing::warn!(%cause, "cannot keep the certificates");
                    }
                    interval.min(Duration::from_secs(1))
                }
            };
            let _ = tokio::time::timeout(pause, self.compiler.wait_for(|compiler| namespaces(compiler) != labelled))
                .await
                .map(drop);
        }
    }

    /// `served` says what the certificate in use was made from.
    async fn keep(&self, served: &mut String, namespaces: &[String]) -> Result<(), Error> {
        let secrets = Api::<Secret>::namespaced(self.client.clone(), &self.namespace);
        let mut secret = secrets.get(&self.settings.secret).await?;
        let (bundle, origin, (chain, key)) = if self.settings.external {
            let field =
                |name| text(&secret, name).ok_or_else(|| format!("the Secret {} has no {name}", self.settings.secret));
            (field(BUNDLE_KEY)?, field("tls.crt")?, (field("tls.crt")?, field("tls.key")?))
        } else {
            let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH)?.as_secs();
            let stored: Vec<Authority> =
                text(&secret, AUTHORITIES_KEY).as_deref().map(serde_json::from_str).transpose()?.unwrap_or_default();
            let authorities = authority::renewed(stored.clone(), now, self.settings.lifetime)?;
            if authorities != stored {
                // If another replica was first, its resource version makes this fail, and the next round takes its.
                secret
                    .data
                    .get_or_insert_default()
                    .insert(AUTHORITIES_KEY.into(), ByteString(serde_json::to_vec(&authorities)?));
                secrets
                    .replace(
                        &self.settings.secret,
                        &PostParams { field_manager: Some(FIELD_MANAGER.into()), dry_run: false },
                        &secret,
                    )
                    .await?;
            }
            let signer = authority::signer(&authorities, now).ok_or("there is no authority")?;
            let bundle: String = authorities.iter().map(|authority| authority.certificate.as_str()).collect();
            for issued in &self.settings.issued {
                self.issue(issued, signer, &bundle, &secret).await?;
            }
            (bundle, signer.certificate.clone(), signer.issue(&self.settings.names)?)
        };

        self.publish_to_webhook(
            ApiResource::erase::<ValidatingWebhookConfiguration>(&()),
            &self.settings.validating_webhook,
            &bundle,
        )
        .await?;
        self.publish_to_webhook(
            ApiResource::erase::<MutatingWebhookConfiguration>(&()),
            &self.settings.mutating_webhook,
            &bundle,
        )
        .await?;
        if *served != origin {
            self.certificate.set(&chain, &key)?;
            *served = origin;
            tracing::info!("serving a new certificate");
        }
        self.publish_to_namespaces(&[namespaces, std::slice::from_ref(&self.namespace)].concat(), &bundle).await
    }

    /// The Secret is not the chart's, so that pods wait for it to exist. It goes with the authorities that `owner` holds.
    async fn issue(&self, issued: &Issued, signer: &Authority, bundle: &str, owner: &Secret) -> Result<(), Error> {
        let secrets = Api::<Secret>::namespaced(self.client.clone(), &self.namespace);
        let origin = Digest::of([&signer.certificate, bundle, &issued.names.join(",")]).to_string();
        if secrets
            .get_metadata_opt(&issued.secret)
            .await?
            .is_some_and(|stored| stored.annotations().get(ORIGIN) == Some(&origin))
        {
            return Ok(());
        }
        let (chain, key) = signer.issue(&issued.names)?;
        let data = BTreeMap::from(
            [("tls.crt", chain), ("tls.key", key), (BUNDLE_KEY, bundle.into())]
                .map(|(name, pem)| (name, ByteString(pem.into()))),
        );
        let owner = json!({"apiVersion": "v1", "kind": "Secret", "name": owner.name_any(), "uid": owner.uid()});
        let metadata = json!({"name": issued.secret, "annotations": {ORIGIN: origin}, "ownerReferences": [owner]});
        let applied = json!({"apiVersion": "v1", "kind": "Secret", "type": "kubernetes.io/tls", "metadata": metadata, "data": data});
        secrets.patch(&issued.secret, &PatchParams::apply(FIELD_MANAGER).force(), &Patch::Apply(applied)).await?;
        Ok(())
    }

    /// Applies that one field, which the chart leaves out, so that it has one owner.
    async fn publish_to_webhook(
        &self,
        resource: ApiResource,
        name: &Option<String>,
        bundle: &str,
    ) -> Result<(), Error> {
        let Some(name) = name else { return Ok(()) };
        let api = Api::<DynamicObject>::all_with(self.client.clone(), &resource);
        let (stored, bundle) = (api.get(name).await?, json!(ByteString(bundle.into())));
        let webhooks =
            stored.data.get("webhooks").and_then(|webhooks| webhooks.as_array()).map_or(&[][..], Vec::as_slice);
        if webhooks.iter().any(|webhook| webhook.pointer("/clientConfig/caBundle") != Some(&bundle)) {
            let webhooks: Vec<_> = webhooks
                .iter()
                .map(|webhook| json!({"name": webhook.get("name"), "clientConfig": {"caBundle": bundle}}))
                .collect();
            let applied = json!({"apiVersion": resource.api_version, "kind": resource.kind, "metadata": {"name": name}, "webhooks": webhooks});
            api.patch(name, &PatchParams::apply(FIELD_MANAGER).force(), &Patch::Apply(applied)).await?;
        }
        Ok(())
    }

    async fn publish_to_namespaces(&self, namespaces: &[String], bundle: &str) -> Result<(), Error> {
        let ours = ListParams::default().fields(&format!("metadata.name={BUNDLE_CONFIG_MAP}"));
        let stored = Api::<ConfigMap>::all(self.client.clone()).list(&ours).await?;
        let stored: BTreeMap<_, _> =
            stored.iter().filter_map(|map| Some((map.namespace()?, map.data.as_ref()?.get(BUNDLE_KEY)?))).collect();
        let applied = Patch::Apply(
            json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": BUNDLE_CONFIG_MAP}, "data": {BUNDLE_KEY: bundle}}),
        );
        let mut outcome = Ok(());
        // A namespace that is being deleted refuses, and must not hold up the others.
        for namespace in
            namespaces.iter().filter(|namespace| stored.get(*namespace).is_none_or(|stored| *stored != bundle))
        {
            let api = Api::<ConfigMap>::namespaced(self.client.clone(), namespace);
            outcome = api
                .patch(BUNDLE_CONFIG_MAP, &PatchParams::apply(FIELD_MANAGER).force(), &applied)
                .await
                .map(drop)
                .and(outcome);
        }
        Ok(outcome?)
    }
}

fn text(secret: &Secret, key: &str) -> Option<String> {
    String::from_utf8(secret.data.as_ref()?.get(key)?.0.clone()).ok().filter(|text| !text.is_empty())
}
