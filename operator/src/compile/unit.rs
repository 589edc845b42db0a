//! The units that are compiled on their own: the provider, each tenant, and each other namespace.

use std::sync::Arc;

use partywall_catalog::Party;
use partywall_crds::translate::{self, ConditionCache, Report};
use partywall_crds::{FieldPath, Kind, Object, ObjectKey, PROTECT_LABEL, Problem, Spec};
use partywall_engine::expr::Vocabulary;
use partywall_engine::{Provider, Text};
use partywall_intake::{Part, PartKey, ProviderPart};

use super::{Compiler, Judgement};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Unit {
    Provider,
    Tenant(Text),
    /// One that is neither the provider's nor a tenant's.
    Namespace(Text),
}

impl Compiler {
    pub(super) fn unit_of(&self, key: &ObjectKey) -> Unit {
        match key.kind {
            Kind::Tenant => Unit::Tenant(key.name.clone()),
            kind if !kind.is_namespaced() => Unit::Provider,
            _ => self.unit_of_namespace(&key.namespace),
        }
    }

    fn unit_of_namespace(&self, namespace: &Text) -> Unit {
        match self.registry.owner_of(namespace) {
            _ if *namespace == self.settings.provider_namespace => Unit::Provider,
            Some(tenant) => Unit::Tenant(tenant.clone()),
            None => Unit::Namespace(namespace.clone()),
        }
    }

    pub(super) fn compile_unit(&mut self, unit: &Unit) -> Vec<Judgement> {
        let mut cache = self.caches.remove(unit).map(Arc::unwrap_or_clone).unwrap_or_default();
        let mut report = Report::default();
        // Objects are read from a snapshot while the output is written.
        let input = self.clone();
        let objects = input.objects_of(unit);
        let (placed, misplaced): (Vec<_>, Vec<_>) =
            objects.iter().copied().partition(|object| input.belongs(object.key.kind, unit));
        misplaced.iter().for_each(|object| report.add(object, input.misplaced(&object.key, unit)));
        match unit {
            Unit::Provider => self.compile_provider(&placed, &mut cache, &mut report),
            Unit::Tenant(name) => self.compile_tenant(name, &placed, &mut cache, &mut report),
            Unit::Namespace(namespace) => self.compile_workloads(namespace, &placed, &mut report),
        }
        if !cache.is_empty() {
            self.caches.insert(unit.clone(), Arc::new(cache));
        }
        let judge = |object: &Object| {
            let mut problems = object.problems.clone();
            problems.extend(report.0.remove(&object.key).unwrap_or_default());
            problems.sort_by_key(|problem| problem.severity);
            Judgement { key: object.key.clone(), readable: object.is_readable(), problems }
        };
        objects.into_iter().map(judge).collect()
    }

    fn objects_of<'a>(&'a self, unit: &'a Unit) -> Vec<&'a Object> {
        match unit {
            Unit::Provider => {
                let first = ObjectKey::new(Kind::ProviderPolicy, "", "");
                let unscoped = self
                    .objects
                    .range(first..)
                    .map(|(_, object)| &**object)
                    .take_while(|object| object.key.namespace.is_empty());
                unscoped.chain(self.objects_in(&self.settings.provider_namespace)).collect()
            }
            Unit::Tenant(name) => {
                let tenant = self.objects.get(&ObjectKey::new(Kind::Tenant, "", name)).map(|object| &**object);
                let granted = self.registry.standing(name).and_then(|standing| standing.granted.as_ref());
                tenant
                    .into_iter()
                    .chain(granted.into_iter().flat_map(|claims| self.objects_in(&claims.namespace)))
                    .collect()
            }
            Unit::Namespace(namespace) if self.unit_of_namespace(namespace) == *unit => {
                self.objects_in(namespace).collect()
            }
            Unit::Namespace(_) => Vec::new(),
        }
    }

    fn belongs(&self, kind: Kind, unit: &Unit) -> bool {
        match (kind, unit) {
            (Kind::ProtectedService | Kind::AttributeSource, Unit::Namespace(namespace)) => {
                self.is_protected(namespace) || (self.settings.offline && !self.registry.is_claimed(namespace))
            }
            (Kind::ProtectedService, _)
            | (_, Unit::Namespace(_))
            | (Kind::TenantPolicy | Kind::IdentityRegister, Unit::Provider) => false,
            _ => true,
        }
    }

    fn misplaced(&self, key: &ObjectKey, unit: &Unit) -> Problem {
        let namespace = &key.namespace;
        let (label, value) = PROTECT_LABEL;
        let provider = &self.settings.provider_namespace;
        let (cause, remedy) = match (key.kind, unit) {
            (Kind::ProtectedService, Unit::Namespace(_)) if !self.registry.is_claimed(namespace) => {
                ("is not labelled for workloads", format!("run `kubectl label namespace {namespace} {label}={value}`"))
            }
            (Kind::ProtectedService, Unit::Provider) => ("is the provider's", "move it to its pods' namespace".into()),
            (Kind::ProtectedService, _) => ("is a tenant's", "move it to its pods' namespace".into()),
            (Kind::IdentityRegister, Unit::Provider) => ("is the provider's", "move it to a tenant's namespace".into()),
            (_, Unit::Provider) => {
                ("is the provider's", "write a ProviderPolicy, or move it to a tenant's namespace".into())
            }
            _ if self.registry.is_claimed(namespace) => {
                ("is claimed by a Tenant that is not in force", "the provider must mend that Tenant".into())
            }
            (Kind::AttributeSource, _) => (
                "is neither a Tenant's nor labelled for workloads",
                format!("create that Tenant, label the namespace {label}={value}, or move it to `{provider}`"),
            ),
            (Kind::TenantPolicy, _) => ("belongs to no Tenant", "the provider must create that Tenant".into()),
            _ => (
                "belongs to no Tenant",
                format!("the provider must create that Tenant, or put its own objects in `{provider}`"),
            ),
        };
        let problem = if *unit == Unit::Provider { Problem::error } else { Problem::pending };
        problem(
            FieldPath::root("metadata").field("namespace"),
            format!("it has no effect: the namespace `{namespace}` {cause}"),
        )
        .remedy(remedy)
    }

    fn compile_provider(&mut self, objects: &[&Object], cache: &mut ConditionCache, report: &mut Report) {
        let meters = translate::meters(objects, &self.settings.provider_namespace, report);
        let schema = translate::schema(objects, None, &meters, report);
        let vocabulary = Vocabulary { provider: &schema, tenant: None };
        let translated = translate::policies(objects, vocabulary, translate::Author::PROVIDER, cache, report);
        let mut entries = translate::sources(objects, &Party::Provider, vocabulary, None, report);
        entries.extend(translate::clients(objects, report));
        entries.extend(translate::registers(objects, None, report));
        entries.extend(translate::meter_entries(meters, objects, &schema, report));
        self.compiled.set_entries(&Party::Provider, entries);
        let mut issuers = translate::provider_issuers(objects, report);
        issuers.extend(self.settings.local_issuer.clone());
        objects.iter().for_each(|object| self.warn_of_unknown_tenants(object, report));
        if schema != *self.schema {
            self.schema = Arc::new(schema.clone());
            let dependants: Vec<_> =
                self.objects.keys().map(|key| self.unit_of(key)).filter(|unit| *unit != Unit::Provider).collect();
            self.stale.extend(dependants);
        }
        let tree = Provider { schema, policies: translated.policies, exceptions: translated.exceptions };
        self.compiled.set(PartKey::Provider, Some(Part::Provider(ProviderPart { tree, issuers })));
    }

    fn compile_tenant(&mut self, name: &Text, objects: &[&Object], cache: &mut ConditionCache, report: &mut Report) {
        let translated =
            objects.split_first().zip(self.registry.standing(name)).map(|((tenant, objects), standing)| {
                translate::tenant(
                    tenant,
                    standing,
                    objects,
                    &self.schema,
                    &self.settings.cluster_networks,
                    cache,
                    report,
                )
            });
        let (part, entries) = translated.unzip();
        if part.is_none() || objects.len() == 1 {
            *cache = ConditionCache::default();
        }
        self.compiled.set(PartKey::Tenant(name.clone()), part.map(Part::Tenant));
        self.compiled.set_entries(&Party::Tenant(name.clone()), entries.unwrap_or_default());
    }

    fn compile_workloads(&mut self, namespace: &Text, objects: &[&Object], report: &mut Report) {
        let party = Party::Namespace(namespace.clone());
        let sources =
            translate::sources(objects, &party, Vocabulary { provider: &self.schema, tenant: None }, None, report);
        let services = objects.iter().filter(|object| object.key.kind == Kind::ProtectedService);
        let services =
            services.map(|object| translate::service(object, &self.schema, objects, &sources, report)).collect();
        self.compiled.set_services(namespace, services);
        self.compiled.set_entries(&party, sources);
    }

    /// Only for the provider's objects: a tenant's status must not tell it which other tenants exist.
    fn warn_of_unknown_tenants(&self, object: &Object, report: &mut Report) {
        let mut check = |path: FieldPath, names: Vec<&str>| {
            for (index, name) in
                names.into_iter().enumerate().filter(|(_, name)| *name != "*" && self.registry.standing(name).is_none())
            {
                report.add(
                    object,
                    Problem::warning(path.item(index), format!("there is no Tenant `{name}`"))
                        .remedy("create it, or correct the name"),
                );
            }
        };
        match &object.spec {
            Spec::ProviderPolicy(spec) => {
                let tenants = spec.target.iter().flat_map(|target| &target.tenants).flat_map(|list| list.iter());
                check(FieldPath::spec("target").field("tenants"), tenants.map(|name| &**name).collect());
            }
            Spec::ApiClient(spec) => {
                check(FieldPath::spec("tenants"), spec.tenants.iter().map(|name| &**name).collect())
            }
            Spec::IsolationException(spec) => {
                check(FieldPath::spec("grantees"), spec.grantees.iter().map(|name| &**name).collect());
                check(
                    FieldPath::spec("owners"),
                    spec.owners.iter().flat_map(|list| list.iter()).map(|name| &**name).collect(),
                );
            }
            _ => {}
        }
    }
}
