//! Policies and exceptions.

use std::collections::BTreeSet;

use partywall_engine::expr::{Condition, Vocabulary};
use partywall_engine::{self as engine, Names, Policy, Rule, Slot, Target, Text, Timestamp, Window};

use super::conditions::Conditions;
use super::obligations::obligations;
use super::{Author, ConditionCache, Report};
use crate::resources::{
    Combining, Effect, Grantee, IsolationExceptionSpec, List, Mode, Name, ObligationsSpec, PolicyRule, Time,
};
use crate::{FieldPath, Kind, Object, Problem, Spec};

/// The rules and exceptions of one party.
pub const RULE_LIMIT: usize = 100_000;
/// The bytes of one party's policies and exceptions, as JSON.
const SIZE_LIMIT: usize = 32 << 20;

/// One party's policies and exceptions, in tree order.
#[derive(Default)]
pub struct Policies {
    pub policies: Vec<Policy>,
    pub exceptions: Vec<Policy>,
}

/// Translates the policies and exceptions among one party's `objects`.
pub fn policies(
    objects: &[&Object],
    vocabulary: Vocabulary<'_>,
    author: Author,
    cache: &mut ConditionCache,
    report: &mut Report,
) -> Policies {
    let kinds = [Kind::IsolationException, Kind::ProviderPolicy, Kind::TenantPolicy];
    let mut objects: Vec<_> = objects.iter().copied().filter(|object| kinds.contains(&object.key.kind)).collect();
    objects
        .sort_by_cached_key(|object| (object.key.kind != Kind::IsolationException, priority(object), &object.key.name));

    let by_provider = vocabulary.tenant.is_none();
    let mut conditions = Conditions::new(vocabulary, cache);
    let mut translated = Policies::default();
    let (mut rules, mut size) = (0, 0);
    for object in objects {
        rules += rules_of(object).len().max(1);
        size += object.size;
        let mut translation = Translation { object, author, conditions: &mut conditions, report };
        let policy = if rules > RULE_LIMIT || size > SIZE_LIMIT {
            let message = format!(
                "with the objects before it, this exceeds the limit of {RULE_LIMIT} rules and {} MiB",
                SIZE_LIMIT >> 20
            );
            translation.report(
                Problem::pending(FieldPath::root("spec"), message).remedy("remove or merge some rules").at_key(),
            );
            None
        } else {
            translation.policy(by_provider)
        };
        let policy = policy.unwrap_or_else(|| Policy { unreadable: true, ..Policy::default() });
        let policy = Policy { id: object.key.to_string().into(), dry_run: is_dry_run(object), ..policy };
        match object.key.kind {
            Kind::IsolationException => translated.exceptions.push(policy),
            _ => translated.policies.push(policy),
        }
    }
    translated
}

/// An unreadable policy whose priority is unknown goes first: mended, it might be there.
fn priority(object: &Object) -> i32 {
    match &object.spec {
        Spec::TenantPolicy(spec) => spec.priority.unwrap_or(0),
        Spec::Unreadable(_) if object.key.kind == Kind::TenantPolicy => object.salvaged("priority").unwrap_or(i32::MIN),
        _ => 0,
    }
}

fn is_dry_run(object: &Object) -> bool {
    let mode = if let Spec::TenantPolicy(spec) = &object.spec { spec.mode } else { object.salvaged("mode") };
    object.key.kind == Kind::TenantPolicy && mode == Some(Mode::DryRun)
}

fn rules_of(object: &Object) -> &[PolicyRule] {
    match &object.spec {
        Spec::ProviderPolicy(spec) => &spec.rules,
        Spec::TenantPolicy(spec) => &spec.rules,
        _ => &[],
    }
}

pub(super) fn combining(written: Option<Combining>) -> engine::Combining {
    match written {
        None | Some(Combining::DenyOverrides) => engine::Combining::DenyOverrides,
        Some(Combining::PermitOverrides) => engine::Combining::PermitOverrides,
        Some(Combining::DenyUnlessPermit) => engine::Combining::DenyUnlessPermit,
        Some(Combining::FirstApplicable) => engine::Combining::FirstApplicable,
    }
}

pub(super) fn tenants(list: &List<Grantee, 1024>) -> Names {
    Some(list.texts::<BTreeSet<Text>>()).filter(|names| !names.contains("*"))
}

struct Translation<'a, 'c> {
    object: &'a Object,
    author: Author,
    conditions: &'a mut Conditions<'c>,
    report: &'a mut Report,
}

impl Translation<'_, '_> {
    fn report(&mut self, problem: Problem) {
        self.report.add(self.object, problem);
    }

    /// `None` if the object cannot stand as a policy at all.
    fn policy(&mut self, by_provider: bool) -> Option<Policy> {
        let (target, written) = match &self.object.spec {
            Spec::IsolationException(spec) => return self.exception(spec, by_provider),
            Spec::ProviderPolicy(spec) => {
                let target = spec.target.as_ref().map(|target| Target {
                    tenants: List::names(&target.tenants),
                    plans: List::names(&target.plans),
                    owners: None,
                    resources: List::names(&target.resources),
                    actions: List::names(&target.actions),
                });
                (target, spec.combining)
            }
            Spec::TenantPolicy(spec) => {
                let target = spec.target.as_ref().map(|target| Target {
                    resources: List::names(&target.resources),
                    actions: List::names(&target.actions),
                    ..Target::default()
                });
                (target, spec.combining)
            }
            _ => return None,
        };
        Some(Policy {
            target: target.unwrap_or_default(),
            combining: combining(written),
            rules: self.rules(),
            ..Policy::default()
        })
    }

    fn rules(&mut self) -> Vec<Rule> {
        let rules = rules_of(self.object);
        let mut names = BTreeSet::new();
        let translate = |(index, rule): (usize, &PolicyRule)| {
            let path = |field| FieldPath::spec("rules").item(index).field(field);
            if !names.insert(Text::new(&*rule.name)) {
                let problem = Problem::error(path("name"), format!("an earlier rule is named `{}` too", &*rule.name));
                self.report(problem.remedy("rename one, so that the log can tell them apart"));
            }
            let translated = Rule {
                name: Text::new(&*rule.name),
                effect: if rule.effect == Effect::Permit { engine::Effect::Permit } else { engine::Effect::Deny },
                resources: List::names(&rule.resources),
                actions: List::names(&rule.actions),
                roles: List::names(&rule.roles),
                condition: self.condition(&rule.when, || path("when")),
                message: rule.message.as_deref().filter(|message| !message.is_empty()).map(Text::new),
                obligations: None,
                disclosed: self.disclosed(&rule.disclose, || path("disclose")),
            };
            self.obliged(translated, &rule.obligations, || path("obligations"))
        };
        rules.iter().enumerate().map(translate).collect()
    }

    fn disclosed(&mut self, written: &Option<List<Name, 8>>, path: impl Fn() -> FieldPath) -> Vec<Slot> {
        let slot = |(index, name): (usize, &Name)| match self.conditions.vocabulary.attribute(name) {
            Ok((slot @ Slot::Fetched(category, _), _)) if category.is_credential() => Some(slot),
            other => {
                let remedy = other
                    .err()
                    .and_then(|error| error.remedy)
                    .unwrap_or_else(|| "write, say, `credential.nationalId`".into());
                self.report(
                    Problem::pending(path().item(index), format!("`{}` is no declared credential", &**name))
                        .remedy(remedy),
                );
                None
            }
        };
        super::numbered(written).filter_map(slot).collect()
    }

    fn obliged(&mut self, rule: Rule, written: &Option<ObligationsSpec>, path: impl FnOnce() -> FieldPath) -> Rule {
        let Some(written) = written else { return rule };
        match obligations(written, rule.effect == engine::Effect::Permit, self.author, &path()) {
            Ok((obligations, warning)) => {
                warning.into_iter().for_each(|warning| self.report(warning));
                Rule { obligations: Some(obligations.into()), ..rule }
            }
            Err(problem) => {
                self.report(*problem);
                Rule { condition: Some(Condition::failing()), ..rule }
            }
        }
    }

    fn condition(&mut self, when: &Option<String>, path: impl FnOnce() -> FieldPath) -> Option<Condition> {
        let compiled = self.conditions.compile(when.as_ref()?, path);
        Some(compiled.map_err(|problem| self.report(*problem)).unwrap_or_else(|()| Condition::failing()))
    }

    fn exception(&mut self, spec: &IsolationExceptionSpec, by_provider: bool) -> Option<Policy> {
        let condition = self.condition(&spec.when, || FieldPath::spec("when"));
        let window = window(spec).map_err(|problem| self.report(*problem)).ok()?;
        if spec.owners.is_some() != by_provider {
            self.report(if by_provider {
                Problem::error(FieldPath::root("spec"), "the provider's exceptions need `owners`")
                    .remedy("list the tenants whose resources it opens, or \"*\" for every tenant")
                    .at_key()
            } else {
                Problem::error(FieldPath::spec("owners"), "a tenant's exception opens only its own resources")
                    .remedy("remove `owners`")
                    .at_key()
            });
            return None;
        }
        let target = Target {
            tenants: tenants(&spec.grantees),
            plans: None,
            owners: spec.owners.as_ref().and_then(tenants),
            resources: List::names(&spec.resources),
            actions: List::names(&spec.actions),
        };
        let rule = Rule {
            condition,
            disclosed: self.disclosed(&spec.disclose, || FieldPath::spec("disclose")),
            ..Rule::new("", engine::Effect::Permit)
        };
        let rule = self.obliged(rule, &spec.obligations, || FieldPath::spec("obligations"));
        Some(Policy { target, window, rules: vec![rule], ..Policy::default() })
    }
}

fn window(spec: &IsolationExceptionSpec) -> Result<Window, Box<Problem>> {
    let time = |field, time: &Option<Time>| {
        let no_such_time = |time: &str| {
            Problem::error(FieldPath::spec(field), format!("there is no such time as `{time}`"))
                .remedy("check the day and the month")
        };
        time.as_deref().map(|time| Timestamp::parse(time).ok_or_else(|| Box::new(no_such_time(time)))).transpose()
    };
    match (time("notBefore", &spec.not_before)?, time("expiresAt", &spec.expires_at)?) {
        (Some(start), Some(end)) if end <= start => {
            Err(Problem::error(FieldPath::spec("expiresAt"), "it expires before it begins")
                .remedy("make it later than `notBefore`")
                .into())
        }
        (not_before, expires_at) => Ok(Window { not_before, expires_at }),
    }
}
