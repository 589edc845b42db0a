//! A tenant in the tree, and the set of them.
//!
//! Among many tenants a decision's time is that of waiting for memory. So what each decision reads lies close together,
//! and the rest lies apart.

use std::hash::BuildHasher;
use std::sync::Arc;

use hashbrown::HashTable;

use super::scope::Scope;
use crate::expr::{Forms, Party};
use crate::{Cell, Combining, Schema, Tenant, Text};

/// A tenant in the tree.
pub struct TenantNode {
    pub(super) name: Text,
    pub(super) suspended: bool,
    /// Whether its schema bears on which roles a subject holds.
    pub(super) adds_roles: bool,
    pub(super) combining: Combining,
    pub(super) policies: Scope,
    pub(super) exceptions: Option<Box<Scope>>,
    seldom_read: Box<(Party, Schema)>,
}

impl TenantNode {
    pub(super) fn new(tenant: Tenant, forms: &Forms) -> Self {
        let party = Party { plan: tenant.plan.map_or(Cell::Absent, Cell::string), attributes: tenant.attributes };
        Self {
            name: tenant.name,
            suspended: tenant.suspended,
            adds_roles: !tenant.schema.roles.adds_nothing(),
            combining: tenant.combining,
            policies: Scope::new(tenant.policies, forms),
            exceptions: Scope::unless_empty(tenant.exceptions, forms),
            seldom_read: Box::new((party, tenant.schema)),
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn plan(&self) -> Option<&str> {
        self.party().plan.as_str()
    }

    pub fn is_suspended(&self) -> bool {
        self.suspended
    }

    pub fn schema(&self) -> &Schema {
        &self.seldom_read.1
    }

    pub(super) fn party(&self) -> &Party {
        &self.seldom_read.0
    }
}

/// By the names in the nodes, which keeps the table small enough for the processor's cache.
#[derive(Clone, Default)]
pub(super) struct Tenants {
    table: HashTable<Arc<TenantNode>>,
    hasher: foldhash::fast::RandomState,
}

impl Tenants {
    #[inline]
    pub fn get(&self, name: &str) -> Option<&TenantNode> {
        self.table.find(self.hasher.hash_one(name), |node| node.name == name).map(|node| &**node)
    }

    pub fn insert(&mut self, new: TenantNode) {
        let hash = |node: &TenantNode| self.hasher.hash_one(node.name());
        self.table.entry(hash(&new), |node| node.name == new.name, |node| hash(node)).insert(new.into());
    }

    pub fn remove(&mut self, name: &str) {
        if let Ok(entry) = self.table.find_entry(self.hasher.hash_one(name), |node| node.name == name) {
            entry.remove();
        }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &TenantNode> {
        self.table.iter().map(|node| &**node)
    }
}
