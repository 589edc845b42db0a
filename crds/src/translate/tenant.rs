//! Tenants: what each claims, and its part of the tree.

use ipnet::IpNet;
use partywall_catalog::{Entry, Party};
use partywall_egress::{Endpoint, Reach};
use partywall_engine::expr::Vocabulary;
use partywall_engine::{Category, Cell, Record, Schema, Tenant, Text, did_you_mean};
use partywall_intake::TenantPart;

use super::{Author, ConditionCache, Report, numbered, policies, policy, schema, sources, tenant_issuers, usage};
use crate::resources::{Hostname, Label, TenantIssuer, TenantSpec};
use crate::{FieldPath, Object, Problem, Spec};

/// What a Tenant says is its alone. An unreadable one still claims all that it can be seen to, so that a mistake in it
/// hands nothing to a rival.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Claims {
    pub namespace: Text,
    /// In lower case.
    pub hosts: Vec<Text>,
    pub issuers: Vec<TenantIssuer>,
}

impl Claims {
    pub fn of(object: &Object) -> Self {
        let (namespace, hosts, issuers): (Option<Label>, Option<Vec<Hostname>>, _) = match &object.spec {
            Spec::Tenant(spec) => {
                let TenantSpec { namespace, hosts, issuers, .. } = spec.clone();
                (namespace, hosts.map(|list| list.0), issuers.map(|list| list.0))
            }
            _ => (object.salvaged("namespace"), object.salvaged("hosts"), object.salvaged("issuers")),
        };
        Self {
            namespace: namespace.map_or_else(|| object.key.name.clone(), |namespace| namespace.0.into()),
            hosts: hosts.into_iter().flatten().map(|host| host.to_lowercase().into()).collect(),
            issuers: issuers.unwrap_or_default(),
        }
    }
}

/// What is left of a Tenant's claims once those of all others are known.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Standing {
    /// `None`: it is unreadable or has no namespace of its own, and is denied as if suspended.
    pub granted: Option<Claims>,
    pub problems: Vec<Problem>,
}

/// One tenant's part, and its entries of the catalog. `objects` are those in its namespace, and `cluster` the networks that are closed to its URLs.
pub fn tenant(
    object: &Object,
    standing: &Standing,
    objects: &[&Object],
    provider: &Schema,
    cluster: &[IpNet],
    cache: &mut ConditionCache,
    report: &mut Report,
) -> (TenantPart, Vec<Entry>) {
    let name = object.key.name.clone();
    standing.problems.iter().for_each(|problem| report.add(object, problem.clone()));
    let (Spec::Tenant(spec), Some(granted)) = (&object.spec, &standing.granted) else {
        let tree = Tenant { name, suspended: true, ..Tenant::default() };
        return (TenantPart { tree, ..TenantPart::default() }, Vec::new());
    };
    let own = schema(objects, Some(provider), &[], report);
    let vocabulary = Vocabulary { provider, tenant: Some(&own) };
    let translated = policies(objects, vocabulary, Author::tenant(spec), cache, report);
    let reach = Reach { listed: endpoints(object, spec, report), cluster: cluster.to_vec() };
    let mut entries = sources(objects, &Party::Tenant(name.clone()), vocabulary, Some(&reach), report);
    entries.extend(usage::contracts(object, spec, objects, provider, report));
    entries.extend(super::registers(objects, Some((&name, &reach)), report));
    let part = TenantPart {
        hosts: granted.hosts.clone(),
        issuers: tenant_issuers(objects, &name, &granted.issuers, &reach, report),
        tree: Tenant {
            name,
            plan: spec.plan.as_deref().map(Text::new),
            suspended: spec.suspended.unwrap_or(false),
            attributes: attributes(object, spec, provider, report),
            schema: own,
            combining: policy::combining(spec.combining),
            policies: translated.policies,
            exceptions: translated.exceptions,
        },
    };
    (part, entries)
}

/// An issuer that the provider has listed by its address needs no second listing. One listed by name does, since the
/// tenant may control what the name resolves to.
fn endpoints(object: &Object, spec: &TenantSpec, report: &mut Report) -> Vec<Endpoint> {
    let by_address = numbered(&spec.issuers)
        .filter_map(|(_, issuer)| Endpoint::of(&issuer.url.parse().ok()?))
        .filter(|endpoint| !matches!(endpoint, Endpoint::Server(url::Host::Domain(_), _)));
    let listed = numbered(&spec.private_endpoints).filter_map(|(index, text)| {
        let refuse = |cause: &str| {
            Problem::error(FieldPath::spec("privateEndpoints").item(index), cause)
                .remedy("write, say, `keys.corp:443` or `10.1.0.0/16`")
        };
        text.parse().map_err(|cause| report.add(object, refuse(cause))).ok()
    });
    by_address.chain(listed).collect()
}

fn attributes(object: &Object, spec: &TenantSpec, provider: &Schema, report: &mut Report) -> Record {
    let declared = provider.attributes(Category::Tenant);
    for (name, json) in spec.attributes.iter().flatten() {
        let path = FieldPath::spec("attributes").field(name);
        match provider.find(Category::Tenant, name) {
            None => {
                let remedy = did_you_mean(name, declared.iter().map(|attribute| &attribute.name));
                let remedy =
                    remedy.unwrap_or_else(|| "declare it with `of: tenant` in the provider's namespace".into());
                report.add(
                    object,
                    Problem::pending(path, format!("`tenant.{name}` is not declared")).remedy(remedy).at_key(),
                );
            }
            Some((_, attribute)) if Cell::from_json(attribute.kind, Some(json)) == Cell::Invalid => {
                let problem = Problem::pending(
                    path,
                    format!("`tenant.{name}` is declared as {}, which this is not", attribute.kind),
                );
                report.add(
                    object,
                    problem.remedy("change the value; a string that looks like a number or a Boolean needs quotes"),
                );
            }
            Some(_) => {}
        }
    }
    let value = |name: &str| spec.attributes.as_ref()?.get(name);
    Record::fill(declared, |attribute| Cell::from_json(attribute.kind, value(&attribute.name)))
}
