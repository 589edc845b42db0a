//! Why a request is decided as it is.

use std::fmt;

use partywall_engine::authzen::Evaluation;
use partywall_engine::{Cell, Policy, Request, Rule, Source, Step};
use serde::Serialize;

use crate::outline::printable;
use crate::overview::{admits, lists};
use crate::{Outline, Project};

/// Whom an explanation is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Reader {
    Provider,
    /// Learns of the provider's rules only what they yield together.
    Tenant,
}

#[derive(Serialize)]
pub struct Explanation {
    pub decision: bool,
    pub summary: String,
    pub rule: Option<String>,
    /// `None` if the request is refused before the tree is read.
    pub path: Option<Outline>,
}

impl fmt::Display for Explanation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}", printable(&self.summary))?;
        self.path.iter().try_for_each(|path| write!(out, "\n{path}"))
    }
}

struct Explaining<'a> {
    project: &'a Project,
    request: Request<'a>,
    reader: Reader,
    decider: Source<'a>,
}

impl Project {
    pub fn explain(&self, evaluation: &Evaluation, reader: Reader) -> Explanation {
        let (request, decision) = (evaluation.request(), self.tree.decide(evaluation.request()));
        let root = match decision.root {
            Ok(root) => root,
            Err(cause) => {
                return Explanation { decision: false, summary: format!("denied: {cause}"), rule: None, path: None };
            }
        };
        let is_hidden = reader == Reader::Tenant
            && root.author.is_none()
            && !matches!(root.source, Source::Nothing | Source::Isolation);
        let explaining = Explaining {
            project: self,
            request,
            reader,
            decider: if is_hidden { Source::Provider } else { root.source },
        };
        let rule = Some(explaining.decider.to_string()).filter(|rule| !rule.is_empty());
        let mut summary = match (&rule, root.error().filter(|_| !is_hidden)) {
            (None, _) => "denied: no rule permits it".into(),
            (Some(rule), Some(error)) => format!("denied: {rule} cannot be decided, since {error}"),
            (Some(_), None) if root.source == Source::Isolation => {
                "denied by isolation: no exception lets this visitor in".into()
            }
            (Some(rule), None) => format!("{} by {rule}", if decision.allows() { "allowed" } else { "denied" }),
        };
        summary.extend(root.message.map(|message| format!(": {message}")));
        let overturned = decision.dry_run.filter(|outcome| (outcome.verdict.name() == "Permit") != decision.allows());
        summary
            .extend(overturned.map(|outcome| format!(" (with dry-run policies enforced: {})", outcome.verdict.name())));
        let children = self.tree.explain(request).iter().map(|step| explaining.step(step, false)).collect();
        let path = Outline { verdict: Some(root.verdict.name()), children, ..Outline::new("root", "DenyOverrides") };
        Explanation { decision: decision.allows(), summary, rule, path: Some(path) }
    }
}

impl Explaining<'_> {
    fn step(&self, step: &Step<'_>, is_exception: bool) -> Outline {
        let (name, policy, rule) = match step.source {
            Source::Rule { policy, rule } => (rule.into(), policy, rule),
            Source::Policy(id) => (id.into(), id, ""),
            whole if is_exception => (format!("exceptions of {whole}"), "", ""),
            whole => (whole.to_string(), "", ""),
        };
        let is_hidden = self.reader == Reader::Tenant && step.source == Source::Provider;
        let written = self.policies(policy).flat_map(|policy| &policy.rules).find(|written| written.name == rule);
        let note = step
            .combining
            .map(|combining| format!("{combining:?}"))
            .or(written.map(|rule| format!("{:?}", rule.effect)));
        let values = step.values.iter().map(|(name, cell)| format!("  {name} {}", described(cell)));
        let window = self
            .policies(policy)
            .flat_map(|policy| [("from", policy.window.not_before), ("until", policy.window.expires_at)]);
        let window = window.filter_map(|(word, time)| Some(format!("in force {word} {}", time?)));
        let details = window
            .chain(self.project.condition(policy, rule))
            .chain(values)
            .chain(step.error.iter().map(|error| format!("error: {error}")));
        let children =
            step.children.iter().map(|child| self.step(child, is_exception || step.source == Source::Isolation));
        Outline {
            verdict: Some(step.verdict.name()),
            decides: step.source == self.decider && (!is_hidden || step.verdict.name() != "NotApplicable"),
            details: details.collect(),
            children: if is_hidden {
                Vec::new()
            } else {
                children.chain(self.for_other_roles(step).into_iter().filter(|_| !is_exception)).collect()
            },
            ..Outline::new(name, note.unwrap_or_default())
        }
    }

    fn policies<'s>(&'s self, id: &'s str) -> impl Iterator<Item = &'s Policy> {
        let tenants = [&self.request.subject.tenant, &self.request.resource.tenant]
            .map(|name| self.project.tenant(name.as_str()?));
        let own = tenants.into_iter().flatten().flat_map(|tenant| tenant.policies.iter().chain(&tenant.exceptions));
        self.project
            .provider()
            .policies
            .iter()
            .chain(&self.project.provider().exceptions)
            .chain(own)
            .filter(move |policy| policy.id == id)
            .take(1)
    }

    /// A party's rules that would match but for the subject's roles: the commonest reason why none permits.
    fn for_other_roles(&self, step: &Step<'_>) -> Vec<Outline> {
        let Request { subject, action, resource, .. } = self.request;
        let tenant = subject.tenant.as_str().and_then(|name| self.project.tenant(name));
        let (policies, inheritance) = match (step.source, tenant) {
            (Source::Provider, _) => (&self.project.provider().policies, None),
            (Source::Tenant(name), Some(tenant)) => (&tenant.policies, Some(name)),
            _ => return Vec::new(),
        };
        let Some(held) = self.project.tree.roles(&subject.roles, inheritance) else { return Vec::new() };
        let covers =
            |resources, actions| admits(resources, resource.kind.as_str()) && admits(actions, action.name.as_str());
        let applies = |Policy { target, dry_run, .. }: &&Policy| {
            let plan = tenant.and_then(|tenant| tenant.plan.as_deref());
            !dry_run && admits(&target.tenants, subject.tenant.as_str()) && admits(&target.plans, plan)
        };
        let is_missed =
            |rule: &Rule| rule.roles.as_ref().is_some_and(|roles| held.iter().all(|role| !roles.contains(role)));
        let rules =
            policies.iter().filter(applies).flat_map(|policy| policy.rules.iter().map(move |rule| (policy, rule)));
        let missed = rules.filter(|(policy, rule)| {
            covers(&policy.target.resources, &policy.target.actions)
                && covers(&rule.resources, &rule.actions)
                && is_missed(rule)
        });
        let outline = |(policy, rule): (&Policy, &Rule)| Outline {
            verdict: Some("NotApplicable"),
            details: Vec::from_iter(
                lists(&[("it is for the roles", &rule.roles)])
                    .map(|roles| format!("{roles}; the subject has [{}]", held.join(", "))),
            ),
            ..Outline::new(Source::Rule { policy: &policy.id, rule: &rule.name }, format!("{:?}", rule.effect))
        };
        missed.take(20).map(outline).collect()
    }
}

fn described(cell: &Cell) -> String {
    match cell {
        Cell::Present(value) => format!("= {}", value.to_json()),
        Cell::Absent => "is absent".into(),
        Cell::Invalid => "has no value of its type".into(),
        Cell::Unfetched => "was not fetched".into(),
        Cell::Unavailable => "is unavailable".into(),
        Cell::Unverified => "is unverified".into(),
    }
}
