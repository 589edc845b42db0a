//! The obligations that come with a decision.
//!
//! They are those of every rule that agrees with the decision, in a policy that does too, and that `FirstApplicable`
//! does not pass over. Deciding stops at the first rule that settles a node; this does not, so the order of the others
//! is of no account.

use super::combine::Combiner;
use super::scope::RuleNode;
use super::sides::Side;
use super::{TenantNode, Tree};
use crate::expr::{Fuel, PARTY_COST_LIMIT};
use crate::{Combining, Decision, Duration, Effect, Fault, Request, Source, Verdict};

#[derive(Debug, Default)]
pub struct Duties<'t> {
    /// Of two rules that set one header, the earlier in the tree has its way.
    pub headers: Vec<(&'t str, &'t str)>,
    /// At most one for each party.
    pub audits: Vec<Audit<'t>>,
    pub recheck: Option<Duration>,
    /// A value that is unfetched or unavailable could add to them.
    pub open: bool,
    /// They could not be worked out within the limit on cost.
    pub unknown: bool,
}

/// A record that a party wants written.
#[derive(Clone, Copy, Debug)]
pub struct Audit<'t> {
    /// `None` for the provider.
    pub author: Option<&'t str>,
    pub source: Source<'t>,
}

impl Tree {
    pub fn duties(&self, request: Request<'_>, decision: &Decision<'_>) -> Duties<'_> {
        let (mut duties, effect) = (Duties::default(), if decision.allows() { Effect::Permit } else { Effect::Deny });
        if decision.may_oblige {
            let _ = self.sides(request, |sides| {
                for side in sides.iter().filter(|side| side.scope.obliges) {
                    duties.unknown |= duties.gather(side, effect).is_err();
                }
            });
        }
        duties
    }
}

impl<'t> Duties<'t> {
    pub fn is_empty(&self) -> bool {
        self.headers.is_empty() && self.audits.is_empty() && self.recheck.is_none()
    }

    fn gather(&mut self, side: &Side<'t, '_>, effect: Effect) -> Result<(), Fault> {
        let fuel = Fuel::new(PARTY_COST_LIMIT);
        let opposite = if effect == Effect::Permit { Verdict::Deny } else { Verdict::Permit };
        for rules in side.scope.matching(&side.facts, &fuel)? {
            let combining = rules.first().map(|rule| rule.policy.combining).unwrap_or_default();
            let (mut policy, mut settled, mut obliging) = (Combiner::new(combining), false, Vec::new());
            for rule in rules {
                if settled && (combining == Combining::FirstApplicable || rule.obligations().is_none()) {
                    continue;
                }
                let finding = rule.decide(&side.facts, &fuel);
                fuel.spend(1)?;
                settled = settled || policy.add(finding);
                obliging.extend(
                    (rule.effect == Some(effect) && finding.verdict != Verdict::NotApplicable)
                        .then_some((rule, finding)),
                );
            }
            let verdict = policy.finding().verdict;
            for (rule, finding) in
                obliging.into_iter().filter(|(rule, _)| verdict != opposite && rule.obligations().is_some())
            {
                self.open |= finding.open;
                self.add(rule, side.author, finding.fault.is_none());
            }
            if side.combining == Combining::FirstApplicable && verdict != Verdict::NotApplicable {
                break;
            }
        }
        Ok(())
    }

    /// A rule that errs is still audited and rechecked. Its headers, which might grant something, are not set.
    fn add(&mut self, rule: &'t RuleNode, author: Option<&'t TenantNode>, is_certain: bool) {
        let (Some(obligations), author) = (rule.obligations(), author.map(TenantNode::name)) else { return };
        for (name, value) in obligations.headers.iter().filter(|_| is_certain) {
            if self.headers.iter().all(|(known, _)| known != name) {
                self.headers.push((name, value));
            }
        }
        if obligations.audit && self.audits.iter().all(|audit| audit.author != author) {
            self.audits.push(Audit { author, source: rule.source() });
        }
        self.recheck = self.recheck.into_iter().chain(obligations.recheck).min();
    }
}
