//! What the tree answers.

use std::fmt;

use crate::{Effect, Fault, Schema, Timestamp};

/// What a node yields, with XACML 3.0's extended Indeterminate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Permit,
    Deny,
    NotApplicable,
    /// It could have been Deny, but not Permit.
    IndeterminateD,
    /// It could have been Permit, but not Deny.
    IndeterminateP,
    IndeterminateDP,
}

impl Verdict {
    pub(crate) fn of(effect: Effect) -> Self {
        match effect {
            Effect::Permit => Self::Permit,
            Effect::Deny => Self::Deny,
        }
    }

    pub(crate) fn failed(effect: Effect) -> Self {
        match effect {
            Effect::Permit => Self::IndeterminateP,
            Effect::Deny => Self::IndeterminateD,
        }
    }

    /// As callers see it: the three Indeterminates are one.
    pub fn name(self) -> &'static str {
        match self {
            Self::Permit => "Permit",
            Self::Deny => "Deny",
            Self::NotApplicable => "NotApplicable",
            Self::IndeterminateD | Self::IndeterminateP | Self::IndeterminateDP => "Indeterminate",
        }
    }
}

/// The node that a verdict came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source<'t> {
    /// No rule applied.
    Nothing,
    /// The built-in Deny between tenants.
    Isolation,
    /// The provider's policies or exceptions as a whole.
    Provider,
    /// A tenant's policies or exceptions as a whole.
    Tenant(&'t str),
    /// A policy as a whole, or an exception.
    Policy(&'t str),
    Rule {
        policy: &'t str,
        rule: &'t str,
    },
}

impl fmt::Display for Source<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Nothing => Ok(()),
            Self::Isolation => out.write_str("isolation"),
            Self::Provider => out.write_str("provider"),
            Self::Tenant(name) => write!(out, "Tenant/{name}"),
            Self::Policy(id) => out.write_str(id),
            Self::Rule { policy, rule } => write!(out, "{policy}#{rule}"),
        }
    }
}

/// A verdict and its cause.
#[derive(Clone, Copy, Debug)]
pub struct Outcome<'t> {
    pub verdict: Verdict,
    pub source: Source<'t>,
    /// The tenant that wrote the source, if a tenant did.
    pub author: Option<&'t str>,
    pub fault: Option<Fault>,
    /// What the deciding Deny has to tell the caller. It is withheld from a caller whom isolation keeps out, who
    /// could otherwise tell a tenant that exists from one that does not.
    pub message: Option<&'t str>,
    /// It is no Permit, and an attribute that is unfetched or unavailable could change it. No value could undo a Permit.
    pub open: bool,
    /// When the deciding exception expires.
    pub until: Option<Timestamp>,
    /// The provider's schema and that of the tenant whose rule erred, which give the fault's slot a name.
    pub(crate) schemas: (&'t Schema, Option<&'t Schema>),
}

impl Outcome<'_> {
    /// Why the deciding rule or policy erred, if it did.
    pub fn error(&self) -> Option<String> {
        let (provider, custom) = self.schemas;
        Some(self.fault?.describe(provider, custom))
    }
}

/// Why a request was refused before the tree was read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unplaced {
    #[error("the subject's tenant is missing or unknown")]
    UnknownTenant,
    #[error("the subject's tenant is suspended")]
    SuspendedTenant,
    #[error("the resource's tenant is missing or unknown")]
    UnknownOwner,
    #[error("the resource's tenant is unavailable")]
    UnavailableOwner,
    #[error("the resource's tenant is suspended")]
    SuspendedOwner,
}

/// The answer to a request.
#[derive(Clone, Copy, Debug)]
pub struct Decision<'t> {
    /// What the root yields.
    pub root: Result<Outcome<'t>, Unplaced>,
    /// What the root would yield with the tenant's dry-run policies enforced, if the target of one matches.
    pub dry_run: Option<Outcome<'t>>,
    /// Some rule of the parties has obligations, so [`Tree::duties`](crate::Tree::duties) is worth asking.
    pub may_oblige: bool,
    /// Some rule of theirs depends on the time.
    pub is_timed: bool,
}

impl Decision<'_> {
    /// Whether [`Tree::wanted`](crate::Tree::wanted) is worth asking.
    pub fn is_open(&self) -> bool {
        self.lacks_a_value() || self.dry_run.is_some_and(|outcome| outcome.open)
    }

    /// Whether it refuses, and might not with a value that is unfetched or unavailable.
    pub fn lacks_a_value(&self) -> bool {
        self.root.as_ref().map_or_else(|unplaced| *unplaced == Unplaced::UnavailableOwner, |root| root.open)
    }

    pub fn allows(&self) -> bool {
        self.root.as_ref().is_ok_and(|root| root.verdict == Verdict::Permit)
    }
}
