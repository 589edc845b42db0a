//! The arithmetic of shares and borrowing, for one meter and one tenant. It reads no clock.

use std::sync::Arc;

use partywall_engine::{Cell, Text, Tree};
use serde::{Deserialize, Serialize};

use crate::{Catalog, Meter, Quota};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Terms {
    pub meter: Arc<Meter>,
    pub tenant: Text,
    /// 0 with no contract.
    pub limit: i64,
    pub reserve: i64,
    /// The tenant's own.
    pub quotas: Vec<Arc<Quota>>,
}

/// Where a user stands against their share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Standing {
    Within,
    Borrowing,
    /// Borrowing has ended, and the next evaluation has not come.
    Over,
    Exception,
}

/// Where a tenant stands against its contract.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::Display)]
pub enum Pressure {
    #[default]
    Normal,
    Borrowing,
    NearlyUsedUp,
    UsedUp,
}

impl Terms {
    /// `None` if there is no such meter or tenant.
    pub fn of(catalog: &Catalog, tree: &Tree, meter: &str, tenant: &str) -> Option<Self> {
        let (meter, node, own) = (catalog.meter(meter)?, tree.tenant(tenant)?, catalog.contracts(tenant));
        let plan = node.plan().and_then(|plan| meter.plans.get(plan)).copied().unwrap_or_default();
        let agreed = own.and_then(|own| own.overrides.get(&meter.name)).copied().unwrap_or_default();
        let quotas: Vec<_> =
            own.iter().flat_map(|own| &own.quotas).filter(|quota| quota.is_for(&meter.name)).cloned().collect();

        // A tenant may set its reserve below the contract's, but not below that of a quota of the provider's.
        let written = meter.quotas.iter().chain(&quotas).filter_map(|quota| quota.reserve).max();
        let limit = agreed.limit.or(plan.limit).unwrap_or(0);
        let reserve = written.or(agreed.reserve).or(plan.reserve).unwrap_or(0).min(limit);
        Some(Self { meter: meter.clone(), tenant: tenant.into(), limit, reserve, quotas })
    }

    fn all_quotas(&self) -> impl Iterator<Item = &Quota> {
        self.meter.quotas.iter().chain(&self.quotas).map(|quota| &**quota)
    }

    /// The least that any quota gives the user. With none, the limit alone applies.
    pub fn share(&self, tree: &Tree, subject: &str, roles: &Cell) -> i64 {
        let share = |quota: &Quota, inheritance| quota.share(subject, tree.roles(roles, inheritance).as_deref());
        let providers = self.meter.quotas.iter().filter_map(|quota| share(quota, None));
        providers
            .chain(self.quotas.iter().filter_map(|quota| share(quota, Some(&self.tenant))))
            .fold(self.limit, i64::min)
    }

    /// No user's share is lower.
    pub fn least_share(&self) -> i64 {
        let shares =
            self.all_quotas().flat_map(|quota| quota.users.values().chain(quota.roles.values()).chain(&quota.default));
        shares.copied().fold(self.limit, i64::min)
    }

    pub fn allows_borrowing(&self) -> bool {
        self.all_quotas().all(|quota| quota.borrowing)
    }

    /// Whether the tenant's sum has reached the reserve.
    pub fn is_tight(&self, sum: i64) -> bool {
        sum >= self.limit - self.reserve
    }

    /// How much more a user may take who has `own` of the tenant's `sum`.
    pub fn room(&self, share: i64, own: i64, sum: i64) -> i64 {
        let lent = if self.allows_borrowing() { self.limit - self.reserve - sum } else { 0 };
        (share - own).max(lent).min(self.limit - sum).max(0)
    }

    /// `over_for` is for how many milliseconds the user has been over their share with no right to borrow.
    pub fn standing(&self, share: i64, own: i64, sum: i64, over_for: i64) -> Standing {
        match own <= share {
            true => Standing::Within,
            _ if self.allows_borrowing() && !self.is_tight(sum) => Standing::Borrowing,
            _ if over_for < self.meter.evaluation.as_millis() as i64 => Standing::Over,
            _ => Standing::Exception,
        }
    }

    pub fn pressure(&self, sum: i64, has_borrowers: bool) -> Pressure {
        match sum {
            0 => Pressure::Normal,
            _ if sum >= self.limit => Pressure::UsedUp,
            _ if self.is_tight(sum) => Pressure::NearlyUsedUp,
            _ if has_borrowers => Pressure::Borrowing,
            _ => Pressure::Normal,
        }
    }
}
