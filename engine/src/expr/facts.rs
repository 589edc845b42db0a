//! What a condition can see, and what it may spend.

use crate::roles::Roles;
use crate::{Builtin, Category, Cell, Fault, Record, Request, Slot};

/// What the provider says of a tenant.
#[derive(Default)]
pub(crate) struct Party {
    pub plan: Cell,
    pub attributes: Record,
}

/// A request as the author of some rules sees it.
#[derive(Clone, Copy)]
pub(crate) struct Facts<'a> {
    pub request: Request<'a>,
    pub tenant: &'a Party,
    pub owner: &'a Party,
    /// With the inheritance that holds in this author's rules.
    pub roles: Result<Roles<'a>, Fault>,
    /// Whether the subject is the author's own. Otherwise its `custom` values are absent.
    pub own_subject: bool,
    pub own_resource: bool,
}

impl<'a> Facts<'a> {
    #[inline]
    pub fn of_provider(
        request: Request<'a>,
        tenant: &'a Party,
        owner: &'a Party,
        roles: Result<Roles<'a>, Fault>,
    ) -> Self {
        Self { request, tenant, owner, roles, own_subject: false, own_resource: false }
    }

    /// As a condition reads it: the roles with those that they inherit.
    pub fn seen(&self, slot: Slot) -> Cell {
        match slot {
            Slot::Builtin(Builtin::Roles) => self
                .roles
                .map_or(Cell::Invalid, |roles| Cell::Present(crate::Value::strings(roles.all.iter().copied()))),
            _ => self.cell(slot).clone(),
        }
    }

    #[inline]
    pub fn cell(&self, slot: Slot) -> &'a Cell {
        let Request { subject, action, resource, context } = self.request;
        match slot {
            Slot::Builtin(builtin) => match builtin {
                Builtin::SubjectId => &subject.id,
                Builtin::SubjectType => &subject.kind,
                Builtin::SubjectTenant | Builtin::TenantName => &subject.tenant,
                Builtin::Roles => &subject.roles,
                Builtin::Groups => &subject.groups,
                Builtin::Assurance => &subject.assurance,
                Builtin::ResourceId => &resource.id,
                Builtin::ResourceType => &resource.kind,
                Builtin::ResourceTenant | Builtin::OwnerName => &resource.tenant,
                Builtin::ActionName => &action.name,
                Builtin::TenantPlan => &self.tenant.plan,
                Builtin::OwnerPlan => &self.owner.plan,
                Builtin::Time => &context.time,
                Builtin::Method => &context.method,
                Builtin::Path => &context.path,
                Builtin::Host => &context.host,
                Builtin::Ip => &context.ip,
            },
            Slot::Fetched(Category::SubjectCustom, _) if !self.own_subject => &Cell::Absent,
            Slot::Fetched(Category::ResourceCustom | Category::CredentialCustom, _) if !self.own_resource => {
                &Cell::Absent
            }
            // A host does not learn what its visitors have used.
            Slot::Fetched(Category::Usage, _) if self.own_resource && !self.own_subject => &Cell::Absent,
            Slot::Fetched(..) => context.fetched.get(slot),
            Slot::Declared(category, position) => match category {
                Category::Subject => subject.attributes.get(position),
                Category::Resource => match resource.attributes.get(position) {
                    Cell::Unfetched => context.fetched.get(slot),
                    cell => cell,
                },
                Category::Action => action.attributes.get(position),
                Category::Context => context.attributes.get(position),
                Category::Tenant => self.tenant.attributes.get(position),
                Category::Owner => self.owner.attributes.get(position),
                Category::SubjectCustom if self.own_subject => subject.custom.get(position),
                Category::ResourceCustom if self.own_resource => resource.custom.get(position),
                Category::SubjectCustom
                | Category::ResourceCustom
                | Category::Usage
                | Category::Credential
                | Category::CredentialCustom => &Cell::Absent,
            },
        }
    }
}

/// The steps that are left. Once a request for more has failed there are none, so no operator absorbs that error.
pub(crate) struct Fuel(std::cell::Cell<usize>);

impl Fuel {
    pub fn new(steps: usize) -> Self {
        Self(steps.into())
    }

    pub fn left(&self) -> usize {
        self.0.get()
    }

    #[inline]
    pub fn spend(&self, steps: usize) -> Result<(), Fault> {
        let left = self.0.get().checked_sub(steps);
        self.0.set(left.unwrap_or(0));
        left.map(drop).ok_or(Fault::TooCostly)
    }

    #[inline]
    pub fn spend_on_text(&self, bytes: usize) -> Result<(), Fault> {
        self.spend(bytes / 32)
    }
}
