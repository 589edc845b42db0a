//! Compiled policies, in the portable form that travels from the operator to whoever decides.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::expr::Condition;
use crate::{Duration, Record, Schema, Slot, Text, Timestamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    Permit,
    Deny,
}

/// How the verdicts of a node's children become its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Combining {
    #[default]
    DenyOverrides,
    PermitOverrides,
    DenyUnlessPermit,
    FirstApplicable,
}

/// The names that a value must be one of. `None` matches everything, and an empty set nothing.
pub type Names = Option<BTreeSet<Text>>;

/// The requests that a policy applies to.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Target {
    /// The subject's tenant.
    pub tenants: Names,
    /// The plan of the subject's tenant.
    pub plans: Names,
    /// The resource's tenant.
    pub owners: Names,
    pub resources: Names,
    pub actions: Names,
}

/// In force while `not_before <= time < expires_at`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Window {
    pub not_before: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
}

impl Window {
    pub fn contains(&self, time: Timestamp) -> bool {
        self.not_before.is_none_or(|start| start <= time) && self.expires_at.is_none_or(|end| time < end)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    /// Empty for the one rule of an exception.
    pub name: Text,
    pub effect: Effect,
    pub resources: Names,
    pub actions: Names,
    pub roles: Names,
    pub condition: Option<Condition>,
    /// For the caller whom this rule refuses.
    pub message: Option<Text>,
    pub obligations: Option<Arc<Obligations>>,
    /// The credentials that a caller may be told it lacks.
    pub disclosed: Vec<Slot>,
}

impl Rule {
    /// One that applies to every request.
    pub fn new(name: impl Into<Text>, effect: Effect) -> Self {
        Self {
            name: name.into(),
            effect,
            resources: None,
            actions: None,
            roles: None,
            condition: None,
            message: None,
            obligations: None,
            disclosed: Vec::new(),
        }
    }
}

/// What the enforcement point must do when a rule has its way.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Obligations {
    /// For the application, with names in lower case.
    pub headers: Vec<(Text, Text)>,
    pub audit: bool,
    /// How often a stream is decided again.
    pub recheck: Option<Duration>,
}

/// A ProviderPolicy, a TenantPolicy, or an IsolationException as a policy of one Permit.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Policy {
    /// The object that it was written as: `TenantPolicy/college-x/grading`.
    pub id: Text,
    pub target: Target,
    pub window: Window,
    pub combining: Combining,
    pub rules: Vec<Rule>,
    pub dry_run: bool,
    /// It stands for an object that could not be read, and is Indeterminate wherever it applies.
    pub unreadable: bool,
}

impl Policy {
    /// Whether it has a verdict where its target matches and none of its rules does.
    pub(crate) fn decides_without_rules(&self) -> bool {
        self.unreadable || self.combining == Combining::DenyUnlessPermit
    }

    fn narrowed(&self, types: &BTreeSet<Text>) -> Option<Self> {
        let covers = |names: &Names| names.as_ref().is_none_or(|names| !names.is_disjoint(types));
        if !covers(&self.target.resources) {
            return None;
        }
        let rules: Vec<_> = self.rules.iter().filter(|rule| covers(&rule.resources)).cloned().collect();
        (self.decides_without_rules() || !rules.is_empty()).then(|| Self {
            id: self.id.clone(),
            target: self.target.clone(),
            rules,
            ..*self
        })
    }
}

fn narrowed(policies: &[Policy], types: &BTreeSet<Text>) -> Vec<Policy> {
    policies.iter().filter_map(|policy| policy.narrowed(types)).collect()
}

/// The provider's share of the tree.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Provider {
    pub schema: Schema,
    pub policies: Vec<Policy>,
    pub exceptions: Vec<Policy>,
}

impl Provider {
    /// The same, less what cannot apply to resources of these types.
    pub fn narrowed(&self, types: &BTreeSet<Text>) -> Self {
        Self {
            schema: self.schema.clone(),
            policies: narrowed(&self.policies, types),
            exceptions: narrowed(&self.exceptions, types),
        }
    }
}

/// One tenant's share of the tree. Its slots are those of one provider's schema.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tenant {
    pub name: Text,
    pub plan: Option<Text>,
    pub suspended: bool,
    /// Its values of the provider's `tenant` attributes.
    pub attributes: Record,
    pub schema: Schema,
    pub combining: Combining,
    /// In the order in which they combine.
    pub policies: Vec<Policy>,
    pub exceptions: Vec<Policy>,
}

impl Tenant {
    /// The same, less what cannot apply to resources of these types.
    pub fn narrowed(&self, types: &BTreeSet<Text>) -> Self {
        Self {
            name: self.name.clone(),
            plan: self.plan.clone(),
            attributes: self.attributes.clone(),
            schema: self.schema.clone(),
            policies: narrowed(&self.policies, types),
            exceptions: narrowed(&self.exceptions, types),
            ..*self
        }
    }
}
