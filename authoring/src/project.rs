//! Some objects, compiled.

use std::collections::BTreeMap;

use partywall_crds::{Object, Spec};
use partywall_engine::{Policy, Provider, Tenant, Tree};
use partywall_intake::{Part, PartKey};
use partywall_operator::compile::{Compiled, Compiler, Judgement, Settings};

pub struct Project {
    pub compiled: Compiled,
    pub judgements: Vec<Judgement>,
    pub tree: Tree,
    /// By the ids that policies have.
    objects: BTreeMap<String, Object>,
    nobody: Provider,
}

impl Project {
    pub fn new(settings: Settings, objects: impl IntoIterator<Item = Object>) -> Self {
        let objects: BTreeMap<_, _> = objects.into_iter().map(|object| (object.key.to_string(), object)).collect();
        let mut compiler = Compiler::new(settings);
        compiler.replace_all(objects.values().cloned());
        let (judgements, compiled) = (compiler.compile(), compiler.compiled().clone());
        Self { tree: compiled.tree(), compiled, judgements, objects, nobody: Provider::default() }
    }

    pub fn object_count(&self) -> usize {
        self.objects.len()
    }

    pub(crate) fn provider(&self) -> &Provider {
        match self.compiled.parts.get(&PartKey::Provider).map(|piece| &piece.part) {
            Some(Part::Provider(part)) => &part.tree,
            _ => &self.nobody,
        }
    }

    pub(crate) fn tenant(&self, name: &str) -> Option<&Tenant> {
        if let Part::Tenant(part) = &self.compiled.parts.get(&PartKey::Tenant(name.into()))?.part {
            Some(&part.tree)
        } else {
            None
        }
    }

    /// In the order of their names.
    pub(crate) fn tenants(&self) -> impl Iterator<Item = &Tenant> {
        self.compiled
            .parts
            .values()
            .filter_map(|piece| if let Part::Tenant(part) = &piece.part { Some(&part.tree) } else { None })
    }

    /// Every party's policies and exceptions.
    pub(crate) fn policies(&self) -> impl Iterator<Item = &Policy> {
        let (provider, own) =
            (self.provider(), self.tenants().flat_map(|tenant| tenant.policies.iter().chain(&tenant.exceptions)));
        provider.policies.iter().chain(&provider.exceptions).chain(own)
    }

    pub(crate) fn object(&self, id: &str) -> Option<&Object> {
        self.objects.get(id)
    }

    /// A rule's condition as it was written, on one line. An exception's rule has no name.
    pub(crate) fn when(&self, policy: &str, rule: &str) -> Option<String> {
        let rules = match &self.object(policy)?.spec {
            Spec::ProviderPolicy(spec) => &spec.rules,
            Spec::TenantPolicy(spec) => &spec.rules,
            Spec::IsolationException(spec) => return spec.when.as_deref().map(on_one_line),
            _ => return None,
        };
        rules.iter().find(|written| *written.name == *rule)?.when.as_deref().map(on_one_line)
    }
}

fn on_one_line(text: &str) -> String {
    text.lines().map(str::trim).collect::<Vec<_>>().join(" ")
}
