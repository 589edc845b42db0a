//! The objects that a check, a diff or an explanation is made from. For a tenant's administrator they hold nothing of
//! any other tenant's, so no answer can tell of one.

use std::time::SystemTime;

use partywall_authoring::{Project, Reader};
use partywall_crds::{Kind, Object, ObjectKey, Spec};
use partywall_engine::Timestamp;
use partywall_operator::compile::Settings;

use crate::layout::Problem;
use crate::visit::Visit;

/// Stands for whoever an exception for "*" lets in.
const ANYONE: &str = "any-other-tenant";

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Extent {
    /// What one party's objects are compiled against.
    Own,
    /// What bears on the tenant's own users; for the provider, everything.
    Members,
    /// What the tenant's exceptions let visitors do; for the provider, everything.
    Visitors,
}

#[derive(Clone)]
pub(crate) struct World {
    pub reader: Reader,
    pub now: Timestamp,
    objects: Vec<Object>,
    /// Whether the tenants that are named are stood in for by ones with no plan and no rules.
    has_stand_ins: bool,
    settings: Settings,
}

impl Visit {
    pub async fn world(&self, extent: Extent) -> Result<World, Problem> {
        let (reader, provider) = (
            if self.is_provider().await? { Reader::Provider } else { Reader::Tenant },
            self.console.settings.provider_namespace.as_str(),
        );
        let (is_whole, has_stand_ins) = (
            reader == Reader::Provider && extent != Extent::Own,
            reader == Reader::Tenant && extent == Extent::Visitors,
        );
        let places = Kind::ALL.iter().flat_map(|&kind| {
            let namespaces = match kind {
                _ if is_whole => vec![None],
                Kind::Tenant => Vec::from_iter(self.tenant.is_none().then_some(None)),
                Kind::ProviderPolicy | Kind::TenantPolicy if has_stand_ins => Vec::new(),
                Kind::IsolationException if self.tenant.is_some() => vec![Some(self.namespace.as_str())],
                _ if kind.is_namespaced() => [provider]
                    .into_iter()
                    .chain(self.tenant.as_ref().map(|_| self.namespace.as_str()))
                    .map(Some)
                    .collect(),
                _ => vec![None],
            };
            namespaces.into_iter().map(move |namespace| (kind, namespace))
        });
        let lists: Vec<_> = places.map(|(kind, namespace)| self.backend().list(kind, namespace, None)).collect();
        let objects = futures::future::try_join_all(lists)
            .await?
            .into_iter()
            .flatten()
            .map(|listed| listed.object)
            .chain(self.tenant.clone())
            .collect();
        let now = Timestamp::from_system(SystemTime::now())
            .and_then(|now| Timestamp::from_unix(now.unix_seconds(), 0))
            .ok_or_else(|| Problem::down("the clock is out of range"))?;
        Ok(World {
            reader,
            now,
            objects,
            has_stand_ins,
            settings: Settings { provider_namespace: provider.into(), ..Settings::default() },
        })
    }

    /// Works on a thread of its own, and only so many at once.
    pub async fn analyse<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T, Problem> {
        let console = self.console.clone();
        // In a task, so that the turn is held to the end even if the browser hangs up.
        let done = tokio::spawn(async move {
            let _turn = console.analyses.acquire().await;
            tokio::task::spawn_blocking(work).await
        });
        done.await.and_then(|done| done).map_err(Problem::down)
    }
}

impl World {
    /// Adds a stand-in for a tenant, unless it has the real one.
    pub fn admit(&mut self, tenant: &str) {
        let key = ObjectKey::new(Kind::Tenant, "", if tenant == "*" { ANYONE } else { tenant });
        if self.has_stand_ins && self.objects.iter().all(|object| object.key != key) {
            let spec = serde_json::json!({"spec": {"namespace": format!("stand-in-{}", self.objects.len())}});
            self.objects.push(Object::read(key, &spec, Vec::new()));
        }
    }

    /// The same for each that an exception names.
    pub fn admit_grantees(&mut self, object: &Object) {
        if let Spec::IsolationException(spec) = &object.spec {
            spec.grantees.iter().for_each(|grantee| self.admit(grantee));
        }
    }

    pub fn project(&self) -> Project {
        Project::new(self.settings.clone(), self.objects.iter().cloned())
    }

    /// With the object `key` replaced, or removed.
    pub fn changed(&self, key: &ObjectKey, object: Option<&Object>) -> Project {
        Project::new(
            self.settings.clone(),
            self.objects.iter().filter(|other| other.key != *key).chain(object).cloned(),
        )
    }
}
