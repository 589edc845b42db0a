//! Settles what Tenants claim: namespaces, hosts and issuers.
//!
//! What two Tenants claim, neither gets. To let the older one win would make the tree depend on when its objects were
//! applied, and so differ between clusters.

use std::collections::BTreeMap;

use imbl::OrdSet;
use partywall_crds::translate::{Claims, Standing};
use partywall_crds::{FieldPath, Object, Problem, Spec};
use partywall_engine::Text;

#[derive(Default)]
pub(super) struct Registry {
    standings: BTreeMap<Text, Standing>,
    /// Each namespace that a Tenant claims, with its owner if it has one.
    namespaces: BTreeMap<Text, Option<Text>>,
}

/// Who claims what.
struct Claimants<'a, K>(BTreeMap<K, Vec<&'a Object>>);

impl<'a, K: Ord> Claimants<'a, K> {
    fn new(claims: impl Iterator<Item = (K, &'a Object)>) -> Self {
        let mut claimants = BTreeMap::<K, Vec<_>>::new();
        claims.for_each(|(claim, object)| claimants.entry(claim).or_default().push(object));
        Self(claimants)
    }

    fn rival(&self, claim: &K, object: &Object) -> Option<&'a Object> {
        self.0.get(claim)?.iter().copied().find(|other| other.key != object.key)
    }
}

impl Registry {
    /// `provider` are the objects in the provider's namespace.
    pub fn new<'a>(
        tenants: impl Iterator<Item = &'a Object>,
        provider: impl Iterator<Item = &'a Object>,
        provider_namespace: &str,
        protected: &OrdSet<Text>,
    ) -> Self {
        let tenants: Vec<_> = tenants.map(|object| (object, Claims::of(object))).collect();
        let namespaces = Claimants::new(tenants.iter().map(|(object, claims)| (&claims.namespace, *object)));
        let hosts =
            Claimants::new(tenants.iter().flat_map(|(object, claims)| claims.hosts.iter().map(|host| (host, *object))));
        let providers_pairs = provider.flat_map(|object| {
            let spec = if let Spec::IdentityProvider(spec) = &object.spec { Some(spec) } else { None };
            spec.into_iter()
                .flat_map(move |spec| spec.audiences.iter().map(move |audience| ((&spec.issuer, audience), object)))
        });
        let tenants_pairs = tenants
            .iter()
            .flat_map(|(object, claims)| claims.issuers.iter().map(|pair| ((&pair.url, &pair.audience), *object)));
        let pairs = Claimants::new(providers_pairs.chain(tenants_pairs));

        let mut registry = Self::default();
        for (object, claims) in &tenants {
            let mut problems = Vec::new();
            let mut contested = |field, index, rival: Option<&Object>| {
                let problem = |rival: &Object| {
                    Problem::pending(
                        FieldPath::spec(field).item(index),
                        format!("{} names this too, so it is not this tenant's", rival.key),
                    )
                };
                problems.extend(rival.map(|rival| problem(rival).remedy("remove it from one of them")));
                rival.is_some()
            };
            let mut granted = Claims { namespace: claims.namespace.clone(), ..Claims::default() };
            for (index, host) in claims.hosts.iter().enumerate() {
                granted.hosts.extend((!contested("hosts", index, hosts.rival(&host, object))).then(|| host.clone()));
            }
            for (index, pair) in claims.issuers.iter().enumerate() {
                let rival = pairs.rival(&(&pair.url, &pair.audience), object);
                granted.issuers.extend((!contested("issuers", index, rival)).then(|| pair.clone()));
            }

            let namespace = &claims.namespace;
            let denied = |cause: &str| format!("the tenant is denied: the namespace `{namespace}` {cause}");
            let path = FieldPath::spec("namespace");
            let homeless = match namespaces.rival(&namespace, object) {
                _ if namespace == provider_namespace => Some(Problem::error(path, denied("is the provider's"))),
                _ if protected.contains(namespace) => Some(Problem::pending(path, denied("is labelled for workloads"))),
                Some(rival) => Some(Problem::pending(path, denied(&format!("is claimed by {} too", rival.key)))),
                None => None,
            };
            let granted = Some(granted).filter(|_| homeless.is_none() && object.is_readable());
            problems
                .extend(homeless.map(|problem| problem.remedy("give it a namespace of its own in `spec.namespace`")));
            registry.namespaces.insert(namespace.clone(), granted.is_some().then(|| object.key.name.clone()));
            registry.standings.insert(object.key.name.clone(), Standing { granted, problems });
        }
        registry
    }

    pub fn standing(&self, tenant: &str) -> Option<&Standing> {
        self.standings.get(tenant)
    }

    pub fn owner_of(&self, namespace: &str) -> Option<&Text> {
        self.namespaces.get(namespace)?.as_ref()
    }

    pub fn is_claimed(&self, namespace: &str) -> bool {
        self.namespaces.contains_key(namespace)
    }

    pub fn tenants_changed_since<'a>(&'a self, old: &'a Self) -> impl Iterator<Item = Text> {
        differences(&self.standings, &old.standings)
    }

    pub fn namespaces_changed_since<'a>(&'a self, old: &'a Self) -> impl Iterator<Item = Text> {
        differences(&self.namespaces, &old.namespaces)
    }
}

fn differences<'a, V: PartialEq>(new: &'a BTreeMap<Text, V>, old: &'a BTreeMap<Text, V>) -> impl Iterator<Item = Text> {
    let changed = new.iter().filter(|(key, value)| old.get(*key) != Some(value)).map(|(key, _)| key);
    changed.chain(old.keys().filter(|key| !new.contains_key(*key))).cloned()
}
