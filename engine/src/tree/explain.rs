//! The path through the tree for one request. Deciding stops at the first rule that settles a node; this shows all
//! the rules whose lists match.

use super::combine::{Combiner, Finding, Origin};
use super::scope::{Mode, RuleNode};
use super::sides::Side;
use super::{TenantNode, Tree};
use crate::expr::{Fuel, PARTY_COST_LIMIT};
use crate::{Cell, Combining, Request, Source, Text, Verdict};

/// A node, and what it yields.
#[derive(Clone, Debug)]
pub struct Step<'t> {
    pub source: Source<'t>,
    /// `None` for a rule.
    pub combining: Option<Combining>,
    pub verdict: Verdict,
    pub error: Option<String>,
    /// The attributes in its condition, as its author sees them.
    pub values: Vec<(Text, Cell)>,
    pub children: Vec<Step<'t>>,
}

impl<'t> Step<'t> {
    fn node(source: Source<'t>, combining: Combining, verdict: Verdict, children: Vec<Self>) -> Self {
        Self { source, combining: Some(combining), verdict, error: None, values: Vec::new(), children }
    }
}

impl Tree {
    /// The root's children. There are none if the request is refused before the tree is read.
    pub fn explain<'t>(&'t self, request: Request<'_>) -> Vec<Step<'t>> {
        let explain = |sides: &[Side<'t, '_>]| {
            let (mut isolation, mut exceptions, mut steps) =
                (Combiner::new(Combining::PermitOverrides), Vec::new(), Vec::new());
            let mut is_settled = isolation.add(Finding::new(Verdict::Deny, Origin::Isolation));
            for side in sides {
                let (finding, step) = self.side(side);
                is_settled = is_settled || (side.is_exception && isolation.add(finding));
                if side.is_exception { &mut exceptions } else { &mut steps }.push(step);
            }
            let isolation =
                Step::node(Source::Isolation, Combining::PermitOverrides, isolation.finding().verdict, exceptions);
            (request.subject.tenant != request.resource.tenant).then_some(isolation).into_iter().chain(steps).collect()
        };
        self.sides(request, explain).unwrap_or_default()
    }

    fn side<'t>(&'t self, side: &Side<'t, '_>) -> (Finding<'t>, Step<'t>) {
        let (finding, fuel) =
            (side.scope.decide(&side.facts, side.combining, Mode::Enforced, side.author), Fuel::new(PARTY_COST_LIMIT));
        let policy = |rules: Vec<&'t RuleNode>| {
            let policy = &rules.first().copied()?.policy;
            let (mut combiner, mut is_settled, mut steps) = (Combiner::new(policy.combining), false, Vec::new());
            for rule in rules {
                let finding = rule.decide(&side.facts, &fuel);
                is_settled = is_settled || combiner.add(finding);
                steps.push(self.rule(rule, finding, side));
            }
            // An exception, or an unreadable policy, is its one rule.
            Some(match steps.pop_if(|last| matches!(last.source, Source::Policy(_))) {
                Some(whole) if side.is_exception || whole.error.is_some() => whole,
                _ => Step::node(Source::Policy(&policy.id), policy.combining, combiner.finding().verdict, steps),
            })
        };
        let policies =
            side.scope.matching(&side.facts, &fuel).unwrap_or_default().into_iter().filter_map(policy).collect();
        let step = Step::node(
            side.author.map_or(Source::Provider, |tenant| Source::Tenant(tenant.name())),
            side.combining,
            finding.verdict,
            policies,
        );
        let error = finding
            .fault
            .filter(|_| matches!(finding.origin, Origin::Scope))
            .map(|fault| fault.describe(self.schema(), None));
        (finding, Step { error, ..step })
    }

    fn rule<'t>(&self, rule: &'t RuleNode, finding: Finding<'_>, side: &Side<'t, '_>) -> Step<'t> {
        let mut values = Vec::new();
        for slot in rule.condition.iter().flat_map(|condition| condition.slots()) {
            let schema = side.author.map(TenantNode::schema);
            let value = (slot.name(self.schema(), schema).into(), side.facts.seen(slot));
            values.extend((!values.contains(&value)).then_some(value));
        }
        let error = finding.fault.map(|fault| fault.describe(self.schema(), side.author.map(TenantNode::schema)));
        Step { source: rule.source(), combining: None, verdict: finding.verdict, error, values, children: Vec::new() }
    }
}
