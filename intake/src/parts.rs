//! The pieces in which compiled policy travels. Each is replaced whole.

use std::collections::BTreeSet;

use partywall_catalog::Entry;
use partywall_engine::{Provider, Tenant, Text};

use crate::{Issuer, Service};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ProviderPart {
    pub tree: Provider,
    pub issuers: Vec<Issuer>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct TenantPart {
    pub tree: Tenant,
    pub hosts: Vec<Text>,
    pub issuers: Vec<Issuer>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Part {
    Provider(ProviderPart),
    Tenant(TenantPart),
    Service(Service),
    Entry(Entry),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum PartKey {
    Provider,
    Tenant(Text),
    Service(Text),
    Entry(Text),
}

#[derive(Clone, Debug, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "nearly every change is a `Put`")]
pub enum Change {
    Put(Part),
    Remove(PartKey),
}

impl Part {
    /// The same, less the rules that cannot apply to resources of these types.
    pub fn narrowed(&self, types: &BTreeSet<Text>) -> Self {
        match self {
            Self::Provider(part) => {
                Self::Provider(ProviderPart { tree: part.tree.narrowed(types), issuers: part.issuers.clone() })
            }
            Self::Tenant(part) => Self::Tenant(TenantPart {
                tree: part.tree.narrowed(types),
                hosts: part.hosts.clone(),
                issuers: part.issuers.clone(),
            }),
            Self::Service(_) | Self::Entry(_) => self.clone(),
        }
    }
}
