//! The three layers of attributes, and the slots that conditions read them from.

use crate::{AttributeType, Duration, Formula, Inheritance, Text};

/// An attribute that every installation has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, strum::EnumString, strum::IntoStaticStr, strum::VariantArray)]
pub enum Builtin {
    #[strum(serialize = "subject.id")]
    SubjectId,
    #[strum(serialize = "subject.type")]
    SubjectType,
    #[strum(serialize = "subject.tenant")]
    SubjectTenant,
    #[strum(serialize = "subject.roles")]
    Roles,
    #[strum(serialize = "subject.groups")]
    Groups,
    #[strum(serialize = "subject.assurance")]
    Assurance,
    #[strum(serialize = "resource.id")]
    ResourceId,
    #[strum(serialize = "resource.type")]
    ResourceType,
    #[strum(serialize = "resource.tenant")]
    ResourceTenant,
    #[strum(serialize = "action.name")]
    ActionName,
    #[strum(serialize = "tenant.name")]
    TenantName,
    #[strum(serialize = "tenant.plan")]
    TenantPlan,
    #[strum(serialize = "owner.name")]
    OwnerName,
    #[strum(serialize = "owner.plan")]
    OwnerPlan,
    #[strum(serialize = "request.time")]
    Time,
    #[strum(serialize = "request.method")]
    Method,
    #[strum(serialize = "request.path")]
    Path,
    #[strum(serialize = "request.host")]
    Host,
    #[strum(serialize = "request.ip")]
    Ip,
}

impl Builtin {
    pub fn name(self) -> &'static str {
        self.into()
    }

    pub fn kind(self) -> AttributeType {
        match self {
            Self::Roles | Self::Groups => AttributeType::StringList,
            Self::Assurance => AttributeType::Int,
            Self::Time => AttributeType::Timestamp,
            _ => AttributeType::String,
        }
    }
}

/// What stands before a declared attribute's name in a condition.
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
#[strum(serialize_all = "lowercase")]
pub enum Category {
    Subject,
    Resource,
    Action,
    Context,
    /// The subject's tenant.
    Tenant,
    /// The resource's tenant. It has the attributes that are declared for [`Category::Tenant`].
    Owner,
    /// How much of each meter the subject and its tenant have used. Its names are `METER.FIGURE`.
    Usage,
    /// What the subject has presented in a negotiation.
    Credential,
    /// The same, as the resource's tenant declares it.
    #[strum(serialize = "credential.custom")]
    CredentialCustom,
    #[strum(serialize = "subject.custom")]
    SubjectCustom,
    #[strum(serialize = "resource.custom")]
    ResourceCustom,
}

impl Category {
    /// The category of a name such as `subject.custom.probation`, and the rest of it.
    pub fn split(name: &str) -> Option<(Self, &str)> {
        let (category, field) = if name.starts_with("usage.") { name.split_once('.') } else { name.rsplit_once('.') }?;
        Some((category.parse().ok()?, field))
    }

    /// Whether a tenant declares these attributes, rather than the provider.
    pub fn is_custom(self) -> bool {
        matches!(self, Self::SubjectCustom | Self::ResourceCustom | Self::CredentialCustom)
    }

    pub fn is_credential(self) -> bool {
        matches!(self, Self::Credential | Self::CredentialCustom)
    }
}

/// Where a condition finds an attribute's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Slot {
    Builtin(Builtin),
    /// A position in [`Schema::attributes`] of the category.
    Declared(Category, u16),
    /// The same, for an attribute that is never taken from a caller. Its value is in [`Fetched`](crate::Fetched).
    Fetched(Category, u16),
}

impl Slot {
    /// Its declaration. `custom` is the schema of the tenant whose rule reads it.
    pub fn attribute<'s>(self, provider: &'s Schema, custom: Option<&'s Schema>) -> Option<&'s Attribute> {
        let (Self::Declared(category, position) | Self::Fetched(category, position)) = self else { return None };
        if category.is_custom() { custom? } else { provider }.attributes(category).get(usize::from(position))
    }

    /// What that rule reads it as.
    pub fn name(self, provider: &Schema, custom: Option<&Schema>) -> String {
        match self {
            Self::Builtin(builtin) => builtin.name().to_owned(),
            Self::Declared(category, _) | Self::Fetched(category, _) => {
                format!("{category}.{}", self.attribute(provider, custom).map_or("?", |attribute| &attribute.name))
            }
        }
    }
}

/// A declared attribute.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Attribute {
    pub category: Category,
    pub name: Text,
    pub kind: AttributeType,
    /// The path to its value in a token's claims; empty if no token supplies it.
    pub claim: Vec<Text>,
    pub supply: Supply,
    /// How long a fetched value may be used.
    pub cache_for: Duration,
}

impl Attribute {
    /// One that comes with the request.
    pub fn new(category: Category, name: impl Into<Text>, kind: AttributeType) -> Self {
        Self { category, name: name.into(), kind, claim: Vec::new(), supply: Supply::Request, cache_for: Duration(0) }
    }

    pub fn proof(&self) -> Option<&Proof> {
        if let Supply::Presented(proof) = &self.supply { Some(proof) } else { None }
    }

    /// `subject.custom.probation`
    pub fn full_name(&self) -> Text {
        compact_str::format_compact!("{}.{}", self.category, self.name)
    }

    /// Where conditions find it, if it has this position in `category`.
    pub fn slot(&self, category: Category, position: u16) -> Slot {
        if self.supply == Supply::Request {
            Slot::Declared(category, position)
        } else {
            Slot::Fetched(category, position)
        }
    }
}

/// Where a declared attribute's values come from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Supply {
    /// A token's claim, a route, or a decision request's properties.
    Request,
    /// The PIP's store.
    Assigned(Writer),
    /// The AttributeSources of whoever declares it.
    Inquiry(Formula),
    /// The PIP's ledgers.
    Usage,
    /// The subject itself, once that is verified.
    Presented(Box<Proof>),
}

/// How a credential is verified, and when it may be asked for.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Proof {
    /// The IdentityProviders, as `NAMESPACE/NAME`, that may sign it.
    pub issuers: Vec<Text>,
    /// The AttributeSources that must confirm a value which is only claimed.
    pub inquiry: Option<Formula>,
    /// The same party's credentials that must be verified before this one is named.
    pub after: Vec<Text>,
    pub description: Text,
}

/// Who may assign an attribute's values. The provider always may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, strum::Display, strum::EnumString)]
pub enum Writer {
    Provider,
    Tenant,
}

/// All that one party declares: the provider for everyone, or a tenant for itself.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Schema {
    /// Sorted by category, then by name, so that slots do not depend on the order of declaration.
    attributes: Vec<Attribute>,
    pub roles: Inheritance,
}

impl Schema {
    pub fn new(mut attributes: Vec<Attribute>, roles: Inheritance) -> Self {
        attributes.sort_by(|a, b| (a.category, &a.name).cmp(&(b.category, &b.name)));
        Self { attributes, roles }
    }

    pub fn all(&self) -> &[Attribute] {
        &self.attributes
    }

    /// The attributes of a category, in the order of their slots.
    pub fn attributes(&self, category: Category) -> &[Attribute] {
        let category = if category == Category::Owner { Category::Tenant } else { category };
        let start = self.attributes.partition_point(|attribute| attribute.category < category);
        let end = self.attributes.partition_point(|attribute| attribute.category <= category);
        self.attributes.get(start..end).unwrap_or_default()
    }

    /// An attribute's position in its category, and its declaration.
    pub fn find(&self, category: Category, name: &str) -> Option<(u16, &Attribute)> {
        let attributes = self.attributes(category);
        let position = attributes.binary_search_by(|attribute| attribute.name.as_str().cmp(name)).ok()?;
        Some((position.try_into().ok()?, attributes.get(position)?))
    }
}
