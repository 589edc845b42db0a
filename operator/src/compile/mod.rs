//! The one compiler, for the operator, the webhook and the command line. It is a pure function of the objects, and
//! works out again only the units that a change touches.

mod compiled;
mod registry;
mod unit;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use ipnet::IpNet;
use partywall_crds::translate::{Claims, ConditionCache};
use partywall_crds::{DEFAULT_PROVIDER_NAMESPACE, Kind, Object, ObjectKey, Problem, Severity, Spec};
use partywall_engine::{Schema, Text};
use partywall_intake::Issuer;

pub use self::compiled::{Compiled, Piece};
use self::registry::Registry;
use self::unit::Unit;

#[derive(Clone, Debug)]
pub struct Settings {
    pub provider_namespace: Text,
    /// In a cluster, workloads live in labelled namespaces. Offline they live in any that no tenant owns.
    pub offline: bool,
    /// The cluster's networks, which tenants' URLs may not reach even if they are public ones.
    pub cluster_networks: Vec<IpNet>,
    /// The issuer of `partywall dev`'s own tokens.
    pub local_issuer: Option<Issuer>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            provider_namespace: DEFAULT_PROVIDER_NAMESPACE.into(),
            offline: true,
            cluster_networks: Vec::new(),
            local_issuer: None,
        }
    }
}

/// An object that was compiled, and all that is wrong with it, the worst first.
#[derive(Clone, Debug, PartialEq)]
pub struct Judgement {
    pub key: ObjectKey,
    pub readable: bool,
    pub problems: Vec<Problem>,
}

/// A clone is cheap, and shares all that neither copy changes.
#[derive(Clone)]
pub struct Compiler {
    settings: Arc<Settings>,
    objects: OrdMap<ObjectKey, Arc<Object>>,
    /// The namespaces that are labelled for workloads.
    protected: OrdSet<Text>,
    registry: Arc<Registry>,
    /// The provider's.
    schema: Arc<Schema>,
    caches: OrdMap<Unit, Arc<ConditionCache>>,
    compiled: Compiled,
    stale_registry: bool,
    stale: OrdSet<Unit>,
}

impl Compiler {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings: Arc::new(settings),
            objects: OrdMap::new(),
            protected: OrdSet::new(),
            registry: Arc::default(),
            schema: Arc::default(),
            caches: OrdMap::new(),
            compiled: Compiled::default(),
            stale_registry: false,
            stale: OrdSet::unit(Unit::Provider),
        }
    }

    /// The tree as of the last [`Compiler::compile`].
    pub fn compiled(&self) -> &Compiled {
        &self.compiled
    }

    pub fn put(&mut self, object: Object) {
        let object = Arc::new(object);
        let old = self.objects.insert(object.key.clone(), object.clone());
        if old.as_ref() != Some(&object) {
            let claims = |object: &Object| (object.is_readable(), Claims::of(object));
            let same_claims = object.key.kind == Kind::Tenant && old.is_some_and(|old| claims(&old) == claims(&object));
            self.touch(&object.key, !same_claims);
        }
    }

    pub fn remove(&mut self, key: &ObjectKey) {
        if self.objects.remove(key).is_some() {
            self.touch(key, true);
        }
    }

    /// Puts these objects, and removes all others.
    pub fn replace_all(&mut self, objects: impl IntoIterator<Item = Object>) {
        let mut gone: BTreeSet<_> = self.objects.keys().cloned().collect();
        for object in objects {
            gone.remove(&object.key);
            self.put(object);
        }
        gone.iter().for_each(|key| self.remove(key));
    }

    pub fn set_protected(&mut self, namespace: &str, protected: bool) {
        let was = if protected { self.protected.insert(namespace.into()) } else { self.protected.remove(namespace) };
        if was.is_some() != protected {
            self.stale.insert(Unit::Namespace(namespace.into()));
            self.stale_registry = true;
        }
    }

    pub fn protected(&self) -> impl Iterator<Item = &str> {
        self.protected.iter().map(Text::as_str)
    }

    pub fn is_protected(&self, namespace: &str) -> bool {
        self.protected.contains(namespace)
    }

    /// For each tenant, the exceptions and clients that name it.
    pub fn grants(&self) -> BTreeMap<&str, Vec<&ObjectKey>> {
        let mut grants = BTreeMap::<_, Vec<_>>::new();
        for object in self.objects.values() {
            let named = match &object.spec {
                Spec::IsolationException(spec) => [Some(&spec.grantees), spec.owners.as_ref()],
                Spec::ApiClient(spec) => [Some(&spec.tenants), None],
                _ => continue,
            };
            let names: BTreeSet<&str> =
                named.into_iter().flatten().flat_map(|list| list.iter()).map(|name| &**name).collect();
            names.into_iter().for_each(|name| grants.entry(name).or_default().push(&object.key));
        }
        grants
    }

    fn touch(&mut self, key: &ObjectKey, may_move_claims: bool) {
        let unit = self.unit_of(key);
        self.stale_registry |= may_move_claims
            && (key.kind == Kind::Tenant || (key.kind == Kind::IdentityProvider && unit == Unit::Provider));
        self.stale.insert(unit);
    }

    /// Brings the tree up to date, and judges the objects of each unit that was compiled again.
    pub fn compile(&mut self) -> Vec<Judgement> {
        self.refresh_registry();
        let mut judgements = Vec::new();
        // The provider's unit sorts first, and makes all others stale if its schema changes.
        while let Some(unit) = self.stale.remove_min() {
            judgements.extend(self.compile_unit(&unit));
        }
        self.compiled.seal();
        judgements
    }

    /// What would be wrong with `object` if it were put. If its namespace is nobody's yet, that includes the errors
    /// that would show once it is.
    pub fn review(&self, object: Object) -> Vec<Problem> {
        let (mut trial, key) = (self.clone(), object.key.clone());
        trial.put(object);
        let mut problems = trial.problems_of(&key);
        if matches!(trial.unit_of(&key), Unit::Namespace(_)) {
            if matches!(key.kind, Kind::ProtectedService | Kind::AttributeSource) {
                trial.set_protected(&key.namespace, true);
            } else {
                let owner = serde_json::json!({"spec": {"namespace": key.namespace.as_str()}});
                trial.put(Object::read(ObjectKey::new(Kind::Tenant, "", "(to come)"), &owner, Vec::new()));
            }
            let later = trial.problems_of(&key).into_iter().filter(|problem| problem.severity == Severity::Error);
            problems.extend(later.filter(|problem| !problems.contains(problem)).collect::<Vec<_>>());
        }
        problems
    }

    fn problems_of(&mut self, key: &ObjectKey) -> Vec<Problem> {
        self.refresh_registry();
        let judgements = self.compile_unit(&self.unit_of(key));
        judgements
            .into_iter()
            .find(|judgement| judgement.key == *key)
            .map(|judgement| judgement.problems)
            .unwrap_or_default()
    }

    fn refresh_registry(&mut self) {
        if !std::mem::take(&mut self.stale_registry) {
            return;
        }
        let tenants = self.objects_in("").filter(|object| object.key.kind == Kind::Tenant);
        let provider = self.objects_in(&self.settings.provider_namespace);
        let new = Registry::new(tenants, provider, &self.settings.provider_namespace, &self.protected);
        self.stale.extend(new.tenants_changed_since(&self.registry).map(Unit::Tenant));
        self.stale.extend(new.namespaces_changed_since(&self.registry).map(Unit::Namespace));
        // The provider is warned of tenants that it names and that do not exist.
        self.stale.insert(Unit::Provider);
        self.registry = Arc::new(new);
    }

    /// The empty namespace holds the objects of cluster scope.
    fn objects_in<'a>(&'a self, namespace: &'a str) -> impl Iterator<Item = &'a Object> {
        let first = ObjectKey { namespace: namespace.into(), kind: Kind::Tenant, name: Text::default() };
        self.objects
            .range(first..)
            .map(|(_, object)| &**object)
            .take_while(move |object| object.key.namespace == namespace)
    }
}
