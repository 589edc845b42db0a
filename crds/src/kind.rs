//! The kinds of resource, and the names of objects.

use std::fmt;

use partywall_engine::Text;
use strum::VariantArray;

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    strum::Display,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
pub enum Kind {
    Tenant,
    ProviderPolicy,
    AttributeSchema,
    TenantPolicy,
    IsolationException,
    IdentityProvider,
    ProtectedService,
    AttributeSource,
    ApiClient,
    Meter,
    UsageQuota,
    Directory,
    IdentityRegister,
}

impl Kind {
    pub const ALL: &[Self] = Self::VARIANTS;

    pub fn name(self) -> &'static str {
        self.into()
    }

    pub fn is_namespaced(self) -> bool {
        !matches!(self, Self::Tenant | Self::ProviderPolicy | Self::ApiClient | Self::Meter)
    }

    pub fn plural(self) -> &'static str {
        &crate::definition(self).spec.names.plural
    }
}

/// Sorts by namespace first, so that one party's objects lie together.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectKey {
    /// Empty for a kind of cluster scope.
    pub namespace: Text,
    pub kind: Kind,
    pub name: Text,
}

impl ObjectKey {
    pub fn new(kind: Kind, namespace: &str, name: &str) -> Self {
        Self {
            namespace: if kind.is_namespaced() { namespace.into() } else { Text::default() },
            kind,
            name: name.into(),
        }
    }

    /// `NAMESPACE/NAME`
    pub fn namespaced_name(&self) -> Text {
        format!("{}/{}", self.namespace, self.name).into()
    }
}

/// `TenantPolicy/college-x/grading`, or `Tenant/college-x`.
impl fmt::Display for ObjectKey {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.namespace.as_str() {
            "" => write!(out, "{}/{}", self.kind, self.name),
            namespace => write!(out, "{}/{namespace}/{}", self.kind, self.name),
        }
    }
}
