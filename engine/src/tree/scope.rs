//! One party's policies, or its exceptions: the rules in tree order, and the index that leads to them.

use std::sync::Arc;

use super::TenantNode;
use super::combine::{Combiner, Finding, Origin};
use super::index::{Candidates, Index, IndexBuilder};
use crate::expr::{Condition, Facts, Forms, Fuel, Op, PARTY_COST_LIMIT};
use crate::{
    Builtin, Cell, Combining, Effect, Fault, Obligations, Policy, Slot, Source, Text, Timestamp, Value, Verdict, Window,
};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Enforced,
    WithDryRun,
}

#[derive(Default)]
pub(super) struct Scope {
    /// Each policy's rules in turn, so that ascending numbers are tree order.
    rules: Box<[RuleNode]>,
    enforced: Index,
    /// Apart, so that dry-run rules use up nothing of a real decision's cost.
    dry_run: Option<Box<Index>>,
    pub obliges: bool,
    pub is_timed: bool,
}

pub(super) struct PolicyNode {
    pub id: Text,
    pub combining: Combining,
    pub window: Option<Window>,
}

pub(super) struct RuleNode {
    pub policy: Arc<PolicyNode>,
    /// `None` stands for the rules of an unreadable policy.
    pub effect: Option<Effect>,
    tests_roles: bool,
    pub condition: Option<Condition>,
    /// Empty where the node speaks for its whole policy.
    name: Text,
    extras: Option<Box<Extras>>,
}

/// What few rules have.
struct Extras {
    message: Option<Text>,
    obligations: Option<Arc<Obligations>>,
    disclosed: Vec<Slot>,
}

impl Scope {
    pub fn new(policies: Vec<Policy>, forms: &Forms) -> Self {
        let size = policies.iter().map(|policy| policy.rules.len() + 1).sum();
        let (mut enforced, mut dry_run) = (IndexBuilder::new(size), IndexBuilder::new(size));
        let mut rules = Vec::new();
        for policy in policies {
            let index = if policy.dry_run { &mut dry_run } else { &mut enforced };
            let target = index.target(&policy.target);
            let decides_without_rules = policy.decides_without_rules();
            let window = Some(policy.window).filter(|window| *window != Window::default());
            let node = Arc::new(PolicyNode { id: policy.id, combining: policy.combining, window });
            for rule in policy.rules {
                index.add(rules.len(), &target, Some(&rule));
                rules.push(RuleNode {
                    policy: node.clone(),
                    effect: Some(rule.effect),
                    tests_roles: rule.roles.is_some(),
                    condition: rule.condition.map(|condition| forms.share(condition)),
                    name: rule.name,
                    extras: (rule.message.is_some() || rule.obligations.is_some() || !rule.disclosed.is_empty()).then(
                        || {
                            Box::new(Extras {
                                message: rule.message,
                                obligations: rule.obligations,
                                disclosed: rule.disclosed,
                            })
                        },
                    ),
                });
            }
            // A last rule that matches the whole target makes the index lead to such a policy.
            if decides_without_rules {
                index.add(rules.len(), &target, None);
                rules.push(RuleNode {
                    policy: node,
                    effect: (!policy.unreadable).then_some(Effect::Deny),
                    tests_roles: false,
                    condition: None,
                    name: Text::default(),
                    extras: None,
                });
            }
        }
        let dry_run = Some(dry_run.finish()).filter(|index| !index.is_empty()).map(Box::new);
        let obliges = rules.iter().any(|rule| rule.obligations().is_some());
        let is_timed = rules.iter().any(RuleNode::is_timed);
        Self { rules: rules.into(), enforced: enforced.finish(), dry_run, obliges, is_timed }
    }

    pub fn unless_empty(policies: Vec<Policy>, forms: &Forms) -> Option<Box<Self>> {
        (!policies.is_empty()).then(|| Box::new(Self::new(policies, forms)))
    }

    pub fn rule_count(&self) -> usize {
        self.rules.len()
    }

    /// The actions that its rules list, and the strings in conditions that read the action's name.
    pub fn actions(&self) -> impl Iterator<Item = Text> {
        let conditions = self.rules.iter().flat_map(|rule| &rule.condition);
        let reading =
            conditions.filter(|condition| condition.slots().any(|slot| slot == Slot::Builtin(Builtin::ActionName)));
        let constants = reading.flat_map(Condition::nodes).flat_map(|(op, _)| match op {
            Op::Constant(Value::List(items)) => items.to_vec(),
            Op::Constant(value) => vec![value],
            _ => Vec::new(),
        });
        self.enforced.actions().cloned().chain(constants.filter_map(|value| value.as_str().map(Text::new)))
    }

    pub fn has_dry_run_for(&self, facts: &Facts<'_>) -> bool {
        self.dry_run.as_ref().is_some_and(|index| {
            let mut found = Candidates::new();
            index.find(facts, &Fuel::new(PARTY_COST_LIMIT), &mut found).is_err() || !found.is_empty()
        })
    }

    /// Combines the policies. If that costs more than one party may, their verdict is unknown.
    pub fn decide<'t>(
        &'t self,
        facts: &Facts<'_>,
        combining: Combining,
        mode: Mode,
        author: Option<&'t TenantNode>,
    ) -> Finding<'t> {
        let finding = self
            .combine(facts, combining, mode)
            .unwrap_or_else(|fault| Finding::erred(Verdict::IndeterminateDP, Origin::Scope, fault));
        Finding { author, ..finding }
    }

    /// Adds the unfetched attributes of each matching rule that lacks a verdict for want of one.
    pub fn want(&self, facts: &Facts<'_>, wanted: &mut Vec<Slot>) {
        for index in [&self.enforced].into_iter().chain(self.dry_run.as_deref()) {
            let (fuel, mut found) = (Fuel::new(PARTY_COST_LIMIT), Candidates::new());
            let _ = index.find(facts, &fuel, &mut found);
            let rules = found.iter().filter_map(|number| self.rules.get(*number as usize));
            let open = rules.filter(|rule| rule.applies(facts, &fuel).is_err_and(Fault::is_open));
            for slot in open.flat_map(|rule| rule.condition.iter().flat_map(Condition::slots)) {
                if *facts.cell(slot) == Cell::Unfetched && !wanted.contains(&slot) {
                    wanted.push(slot);
                }
            }
        }
    }

    /// The enforced rules whose lists match, in tree order and by policy.
    pub fn matching(&self, facts: &Facts<'_>, fuel: &Fuel) -> Result<Vec<Vec<&RuleNode>>, Fault> {
        let mut found = Candidates::new();
        self.enforced.find(facts, fuel, &mut found)?;
        found.sort_unstable();
        found.dedup();
        let rules: Vec<_> = found.iter().filter_map(|number| self.rules.get(*number as usize)).collect();
        Ok(rules.chunk_by(|a, b| Arc::ptr_eq(&a.policy, &b.policy)).map(<[_]>::to_vec).collect())
    }

    fn combine(&self, facts: &Facts<'_>, combining: Combining, mode: Mode) -> Result<Finding<'_>, Fault> {
        let fuel = Fuel::new(PARTY_COST_LIMIT);
        let mut found = Candidates::new();
        self.enforced.find(facts, &fuel, &mut found)?;
        if let (Mode::WithDryRun, Some(index)) = (mode, &self.dry_run) {
            index.find(facts, &fuel, &mut found)?;
        }
        if found.len() > 1 {
            found.sort_unstable();
            found.dedup();
        }

        let mut policies = Combiner::new(combining);
        let mut candidates = found.iter().filter_map(|number| self.rules.get(*number as usize)).peekable();
        while let Some(policy) = candidates.peek().map(|rule| &rule.policy) {
            let mut rules = Combiner::new(policy.combining);
            let mut settled = false;
            while let Some(rule) = candidates.next_if(|rule| Arc::ptr_eq(&rule.policy, policy)) {
                settled = settled || rules.add(rule.decide(facts, &fuel));
                fuel.spend(1)?;
            }
            if policies.add(rules.finding()) {
                return Ok(policies.finding());
            }
        }
        if combining == Combining::DenyUnlessPermit {
            policies.add(Finding::new(Verdict::Deny, Origin::Scope));
        }
        Ok(policies.finding())
    }
}

impl RuleNode {
    pub fn decide(&self, facts: &Facts<'_>, fuel: &Fuel) -> Finding<'_> {
        let origin = Origin::Rule(self);
        let Some(effect) = self.effect else {
            return Finding::erred(Verdict::IndeterminateDP, origin, Fault::Unreadable);
        };
        match self.applies(facts, fuel) {
            Ok(true) => Finding::new(Verdict::of(effect), origin),
            Ok(false) => Finding::NOT_APPLICABLE,
            Err(Fault::Unfetched(_))
                if facts.request.context.fetched.is_hopeful && self.could_favour(effect, facts, fuel) =>
            {
                if effect == Effect::Permit { Finding::new(Verdict::Permit, origin) } else { Finding::NOT_APPLICABLE }
            }
            Err(fault) => Finding::erred(Verdict::failed(effect), origin, fault),
        }
    }

    fn applies(&self, facts: &Facts<'_>, fuel: &Fuel) -> Result<bool, Fault> {
        Ok(self.is_reached(facts)?
            && self.condition.as_ref().map_or(Ok(true), |condition| condition.holds(facts, fuel))?)
    }

    /// Whether it is down to its condition. The index has matched the target already, but for roles that are unknown.
    #[inline]
    pub fn is_reached(&self, facts: &Facts<'_>) -> Result<bool, Fault> {
        if let Some(window) = &self.policy.window {
            let Cell::Present(Value::Timestamp(time)) = facts.request.context.time else {
                return Err(Fault::Absent(Slot::Builtin(Builtin::Time)));
            };
            if !window.contains(time) {
                return Ok(false);
            }
        }
        if let (true, Err(fault)) = (self.tests_roles, facts.roles) {
            return Err(fault);
        }
        Ok(true)
    }

    pub fn source(&self) -> Source<'_> {
        match self.name.as_str() {
            "" => Source::Policy(&self.policy.id),
            rule => Source::Rule { policy: &self.policy.id, rule },
        }
    }

    pub fn message(&self) -> Option<&str> {
        self.extras.as_ref()?.message.as_deref()
    }

    pub fn obligations(&self) -> Option<&Obligations> {
        self.extras.as_ref()?.obligations.as_deref()
    }

    pub fn disclosed(&self) -> &[Slot] {
        self.extras.as_ref().map_or(&[], |extras| &extras.disclosed)
    }

    /// Whether some values of the credentials that it discloses would make it permit, or keep it from denying.
    #[cold]
    fn could_favour(&self, effect: Effect, facts: &Facts<'_>, fuel: &Fuel) -> bool {
        self.condition
            .as_ref()
            .is_some_and(|condition| condition.could_be(effect == Effect::Permit, self.disclosed(), facts, fuel))
    }

    pub fn expiry(&self) -> Option<Timestamp> {
        self.policy.window?.expires_at
    }

    fn is_timed(&self) -> bool {
        self.condition.iter().flat_map(Condition::slots).any(|slot| slot == Slot::Builtin(Builtin::Time))
    }
}
