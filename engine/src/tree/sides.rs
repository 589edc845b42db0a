//! The scopes that bear on a request, each with the request as its author sees it. All but the decision itself, which
//! does no more than it must, go through this.

use super::scope::Scope;
use super::{TenantNode, Tree};
use crate::expr::Facts;
use crate::roles::Held;
use crate::{Combining, Request, Unplaced};

pub(super) struct Side<'t, 'f> {
    pub scope: &'t Scope,
    pub facts: Facts<'f>,
    pub combining: Combining,
    /// `None` for the provider.
    pub author: Option<&'t TenantNode>,
    /// Whether it lies below the isolation node.
    pub is_exception: bool,
}

impl Tree {
    /// Calls `visit` with the sides in tree order.
    pub(super) fn sides<'t, R>(
        &'t self,
        request: Request<'_>,
        visit: impl FnOnce(&[Side<'t, '_>]) -> R,
    ) -> Result<R, Unplaced> {
        let (tenant, owner) = self.place(request)?;
        let (provider, at_home) = (&*self.provider, std::ptr::eq(tenant, owner));
        let roles = Held::resolve(&request.subject.roles, &[&provider.schema.roles]);
        let own_roles = Held::resolve(&request.subject.roles, &[&provider.schema.roles, &tenant.schema().roles]);
        let facts = Facts::of_provider(request, tenant.party(), owner.party(), Held::view_of(&roles));
        let tenants_view =
            Facts { roles: Held::view_of(&own_roles), own_subject: true, own_resource: at_home, ..facts };

        let exceptions = [
            (&provider.exceptions, facts, None),
            (&owner.exceptions, Facts { own_resource: true, ..facts }, Some(owner)),
        ];
        let exceptions = exceptions.into_iter().filter(|_| !at_home).filter_map(|(scope, facts, author)| {
            Some(Side {
                scope: scope.as_deref()?,
                facts,
                combining: Combining::PermitOverrides,
                author,
                is_exception: true,
            })
        });
        let policies = [
            Side {
                scope: &provider.policies,
                facts,
                combining: Combining::DenyOverrides,
                author: None,
                is_exception: false,
            },
            Side {
                scope: &tenant.policies,
                facts: tenants_view,
                combining: tenant.combining,
                author: Some(tenant),
                is_exception: false,
            },
        ];
        Ok(visit(&exceptions.chain(policies).collect::<Vec<_>>()))
    }
}
