//! The indexed tree, and the one function that decides.

mod alternatives;
mod attributes;
mod combine;
mod duties;
mod explain;
mod filter;
mod index;
mod scope;
mod sides;
mod tenants;

use std::sync::Arc;

pub use self::alternatives::Alternative;
use self::combine::{Combiner, Finding, Origin};
pub use self::duties::{Audit, Duties};
pub use self::explain::Step;
pub use self::filter::{Filter, FilterError};
use self::scope::{Mode, Scope};
pub use self::tenants::TenantNode;
use self::tenants::Tenants;
use crate::expr::{Facts, Forms};
use crate::roles::Held;
use crate::{Cell, Combining, Decision, Outcome, Provider, Request, Schema, Source, Tenant, Text, Unplaced, Verdict};

/// Every party's policies, indexed. A clone shares all nodes, so one tenant is replaced without touching the rest.
#[derive(Clone, Default)]
pub struct Tree {
    provider: Arc<ProviderNode>,
    tenants: Tenants,
    forms: Forms,
}

#[derive(Default)]
struct ProviderNode {
    schema: Schema,
    policies: Scope,
    exceptions: Option<Box<Scope>>,
}

impl Tree {
    pub fn new(provider: Provider, tenants: impl IntoIterator<Item = Tenant>) -> Self {
        let mut tree = Self::default();
        tree.set_provider(provider);
        tenants.into_iter().for_each(|tenant| tree.set_tenant(tenant));
        tree
    }

    /// If the schema's attributes change, tenants compiled against the old ones must be replaced as well.
    pub fn set_provider(&mut self, provider: Provider) {
        self.provider = Arc::new(ProviderNode {
            schema: provider.schema,
            policies: Scope::new(provider.policies, &self.forms),
            exceptions: Scope::unless_empty(provider.exceptions, &self.forms),
        });
    }

    pub fn set_tenant(&mut self, tenant: Tenant) {
        self.tenants.insert(TenantNode::new(tenant, &self.forms));
    }

    pub fn remove_tenant(&mut self, name: &str) {
        self.tenants.remove(name);
    }

    /// The provider's schema.
    pub fn schema(&self) -> &Schema {
        &self.provider.schema
    }

    pub fn tenant(&self, name: &str) -> Option<&TenantNode> {
        self.tenants.get(name)
    }

    /// In no order.
    pub fn tenants(&self) -> impl Iterator<Item = &TenantNode> {
        self.tenants.iter()
    }

    /// These roles and all that they inherit: by the provider's schema, and by `tenant`'s too if one is given. `None`
    /// if that is unknown.
    pub fn roles(&self, supplied: &Cell, tenant: Option<&str>) -> Option<Vec<Text>> {
        let own = tenant.and_then(|name| self.tenant(name)).map(|tenant| &tenant.schema().roles);
        let inheritances: Vec<_> = [&self.provider.schema.roles].into_iter().chain(own).collect();
        Some(Held::resolve(supplied, &inheritances).ok()?.view().all.iter().map(Text::new).collect())
    }

    pub fn tenant_count(&self) -> usize {
        self.tenants.iter().len()
    }

    pub fn rule_count(&self) -> usize {
        let count = |policies: &Scope, exceptions: &Option<Box<Scope>>| {
            policies.rule_count() + exceptions.as_ref().map_or(0, |scope| scope.rule_count())
        };
        count(&self.provider.policies, &self.provider.exceptions)
            + self.tenants.iter().map(|tenant| count(&tenant.policies, &tenant.exceptions)).sum::<usize>()
    }

    pub fn decide(&self, request: Request<'_>) -> Decision<'_> {
        match self.place(request) {
            Ok((tenant, owner)) => self.walk(request, tenant, owner),
            Err(unplaced) => Decision { root: Err(unplaced), dry_run: None, may_oblige: false, is_timed: false },
        }
    }

    /// The subject's tenant and the resource's.
    fn place(&self, request: Request<'_>) -> Result<(&TenantNode, &TenantNode), Unplaced> {
        let tenant = request.subject.tenant.as_str().and_then(|name| self.tenant(name));
        let tenant = tenant.ok_or(Unplaced::UnknownTenant)?;
        if tenant.suspended {
            return Err(Unplaced::SuspendedTenant);
        }
        let owner = match request.resource.tenant.as_str() {
            Some(name) if name == tenant.name => tenant,
            None if matches!(request.resource.tenant, Cell::Unfetched | Cell::Unavailable) => {
                return Err(Unplaced::UnavailableOwner);
            }
            name => name.and_then(|name| self.tenant(name)).ok_or(Unplaced::UnknownOwner)?,
        };
        if owner.suspended {
            return Err(Unplaced::SuspendedOwner);
        }
        Ok((tenant, owner))
    }

    fn walk<'t>(&'t self, request: Request<'_>, tenant: &'t TenantNode, owner: &'t TenantNode) -> Decision<'t> {
        let provider = &*self.provider;
        let at_home = std::ptr::eq(tenant, owner);
        let roles = Held::resolve(&request.subject.roles, &[&provider.schema.roles]);
        let facts = Facts::of_provider(request, tenant.party(), owner.party(), Held::view_of(&roles));

        let isolation = if at_home { Finding::NOT_APPLICABLE } else { self.isolation(&facts, owner) };
        let admitted = at_home || isolation.verdict == Verdict::Permit;
        let mut root = Combiner::new(Combining::DenyOverrides);
        let settled = root.add(isolation)
            || root.add(provider.policies.decide(&facts, Combining::DenyOverrides, Mode::Enforced, None));
        let (mut may_oblige, mut is_timed) = (
            provider.policies.obliges | tenant.policies.obliges,
            provider.policies.is_timed | tenant.policies.is_timed,
        );
        if !at_home {
            for scope in provider.exceptions.iter().chain(&owner.exceptions) {
                (may_oblige, is_timed) = (may_oblige | scope.obliges, is_timed | scope.is_timed);
            }
        }
        if settled {
            return Decision { root: Ok(self.outcome(root.finding(), admitted)), dry_run: None, may_oblige, is_timed };
        }

        let own_roles;
        let mut facts = Facts { own_subject: true, own_resource: at_home, ..facts };
        if tenant.adds_roles {
            own_roles = Held::resolve(&request.subject.roles, &[&provider.schema.roles, &tenant.schema().roles]);
            facts.roles = Held::view_of(&own_roles);
        }
        let with_tenant = |mode| {
            let mut root = root;
            root.add(tenant.policies.decide(&facts, tenant.combining, mode, Some(tenant)));
            self.outcome(root.finding(), admitted)
        };
        Decision {
            root: Ok(with_tenant(Mode::Enforced)),
            dry_run: tenant.policies.has_dry_run_for(&facts).then(|| with_tenant(Mode::WithDryRun)),
            may_oblige,
            is_timed,
        }
    }

    fn isolation<'t>(&'t self, facts: &Facts<'_>, owner: &'t TenantNode) -> Finding<'t> {
        let mut node = Combiner::new(Combining::PermitOverrides);
        node.add(Finding::new(Verdict::Deny, Origin::Isolation));
        let owners_view = Facts { own_resource: true, ..*facts };
        for (exceptions, facts, author) in
            [(&self.provider.exceptions, facts, None), (&owner.exceptions, &owners_view, Some(owner))]
        {
            if let Some(exceptions) = exceptions
                && node.add(exceptions.decide(facts, Combining::PermitOverrides, Mode::Enforced, author))
            {
                break;
            }
        }
        node.finding()
    }

    fn outcome<'t>(&'t self, finding: Finding<'t>, admitted: bool) -> Outcome<'t> {
        let (source, message) = match finding.origin {
            Origin::Nothing => (Source::Nothing, None),
            Origin::Isolation => (Source::Isolation, None),
            Origin::Scope => (finding.author.map_or(Source::Provider, |tenant| Source::Tenant(&tenant.name)), None),
            Origin::Rule(rule) => (rule.source(), rule.message()),
        };
        Outcome {
            verdict: finding.verdict,
            source,
            author: finding.author.map(|tenant| tenant.name.as_str()),
            fault: finding.fault,
            message: message.filter(|_| admitted && finding.verdict == Verdict::Deny && finding.fault.is_none()),
            open: finding.open && finding.verdict != Verdict::Permit,
            until: if let Origin::Rule(rule) = finding.origin { rule.expiry() } else { None },
            schemas: (&self.provider.schema, finding.author.map(TenantNode::schema)),
        }
    }
}
