//! Policies as formulas, with the whole request unknown but perhaps its tenants.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use partywall_engine::expr::{Form, Function, Known, Term, Unknown};
use partywall_engine::{
    AttributeType, Builtin, Category, Cell, Combining, Fault, Logic, Names, Policy, Prospect, Provider, Rule, Slot,
    Tenant, Text, Value,
};

use crate::overview::admits;

/// For each role, those that inherit it directly.
type Heirs = BTreeMap<Text, BTreeSet<Text>>;

/// What the scenes of one question share. The roles under its Nth inheritance are the unknown `subject.roles#N`.
#[derive(Default)]
pub(crate) struct Stage(RefCell<Vec<Heirs>>);

/// One party's view of a request. A tenant that is `None` is unknown.
#[derive(Clone, Copy)]
pub(crate) struct Scene<'a> {
    pub stage: &'a Stage,
    pub provider: &'a Provider,
    pub tenant: Option<&'a Tenant>,
    pub owner: Option<&'a Tenant>,
    /// `None` for the provider.
    pub author: Option<&'a Tenant>,
    pub is_exception: bool,
}

fn unknown(builtin: Builtin) -> Unknown {
    Unknown { name: builtin.name().into(), kind: builtin.kind() }
}

fn listed(known: Known, names: &Names) -> Term {
    match (known, names) {
        (Known::No(unknown), Some(names)) => {
            Term::call(Function::In, [Term::Read(unknown), Term::Value(Value::strings(names.iter().cloned()))])
        }
        (Known::Yes(cell), _) => Term::truth(admits(names, cell.as_str())),
        (_, None) => Term::truth(true),
    }
}

impl<'a> Scene<'a> {
    pub fn new(stage: &'a Stage, provider: &'a Provider) -> Self {
        Self { stage, provider, tenant: None, owner: None, author: None, is_exception: false }
    }

    /// Where a subject of `tenant` may reach a resource of `owner`'s.
    pub fn allows(self, tenant: &'a Tenant, owner: &'a Tenant) -> Result<Logic, Fault> {
        let scene = Self { tenant: Some(tenant), owner: Some(owner), ..self };
        let mut children = Vec::new();
        if tenant.name != owner.name {
            let exceptions = [(None, &self.provider.exceptions), (Some(owner), &owner.exceptions)];
            let exceptions = exceptions.map(|(author, exceptions)| {
                Self { author, is_exception: true, ..scene }.party(Combining::PermitOverrides, exceptions)
            });
            children.push(Prospect::isolation(&exceptions.into_iter().collect::<Result<Vec<_>, _>>()?));
        }
        if tenant.suspended || owner.suspended || children.iter().any(|isolation| isolation.spares.is(false)) {
            return Ok(false.into());
        }
        children.push(scene.party(Combining::DenyOverrides, &self.provider.policies)?);
        children.push(Self { author: Some(tenant), ..scene }.party(tenant.combining, &tenant.policies)?);
        Ok(Prospect::combine(Combining::DenyOverrides, &children).permits())
    }

    fn party(&self, combining: Combining, policies: &[Policy]) -> Result<Prospect, Fault> {
        let policies = policies.iter().filter(|policy| !policy.dry_run).map(|policy| {
            let target = self.target(policy);
            let rules = policy
                .rules
                .iter()
                .filter(|_| !target[0].is(false))
                .map(|rule| Ok(Prospect::rule(Some(rule.effect), self.rule(policy, rule)?)));
            Ok(Self::policy(policy, &rules.collect::<Result<Vec<_>, _>>()?).within(target))
        });
        Ok(Prospect::combine(combining, &policies.collect::<Result<Vec<_>, _>>()?))
    }

    pub fn policy(policy: &Policy, rules: &[Prospect]) -> Prospect {
        if policy.unreadable {
            Prospect::rule(None, [false, false].map(Logic::from))
        } else {
            Prospect::combine(policy.combining, rules)
        }
    }

    /// Where it matches, and where it does not.
    pub fn target(&self, Policy { target, .. }: &Policy) -> [Logic; 2] {
        let of = |builtin| self.know(Slot::Builtin(builtin));
        // A tenant without a plan misses every list of plans, and does not err.
        let plan = if self.tenant.is_some() {
            of(Builtin::TenantPlan)
        } else {
            Known::No(Unknown { name: "target.plan".into(), kind: AttributeType::String })
        };
        let lists = [
            listed(of(Builtin::SubjectTenant), &target.tenants),
            listed(plan, &target.plans),
            listed(of(Builtin::ResourceTenant), &target.owners),
            listed(of(Builtin::ResourceType), &target.resources),
            listed(of(Builtin::ActionName), &target.actions),
        ];
        Logic::either(&Term::Apply(Form::And, lists.into()))
    }

    /// Where it applies, and where it is not applicable, within its policy's target.
    pub fn rule(&self, policy: &Policy, rule: &Rule) -> Result<[Logic; 2], Fault> {
        let time = |function, bound| {
            Term::call(function, [Term::Read(unknown(Builtin::Time)), Term::Value(Value::Timestamp(bound))])
        };
        let window = [
            policy.window.not_before.map(|start| time(Function::GreaterOrEqual, start)),
            policy.window.expires_at.map(|end| time(Function::Less, end)),
        ];
        let lists = [
            listed(Known::No(unknown(Builtin::ResourceType)), &rule.resources),
            listed(Known::No(unknown(Builtin::ActionName)), &rule.actions),
        ];
        let mut condition = rule
            .condition
            .as_ref()
            .map_or(Ok(Term::truth(true)), |condition| condition.residue(&|slot| self.know(slot)))?;
        if let Some(roles) = &rule.roles {
            let has = |role: &Text| match self.roles() {
                Known::No(held) => {
                    Term::call(Function::In, [Term::Value(Value::string(role.clone())), Term::Read(held)])
                }
                Known::Yes(_) => Term::Error,
            };
            condition = Term::Apply(
                Form::Choose,
                vec![Term::Apply(Form::Or, roles.iter().map(has).collect()), condition, Term::truth(false)],
            );
        }
        Ok(Logic::either(&Term::Apply(
            Form::And,
            window.into_iter().flatten().chain(lists).chain([self.inherited(condition)]).collect(),
        )))
    }

    fn know(&self, slot: Slot) -> Known {
        let is_authors = |tenant: Option<&Tenant>| {
            tenant.is_none_or(|tenant| self.author.is_some_and(|author| author.name == tenant.name))
        };
        let text = |text: Option<&Text>| text.map_or(Cell::Absent, |text| Cell::string(text.clone()));
        let value = |tenant: &Tenant, position: u16| {
            tenant.attributes.0.get(usize::from(position)).cloned().unwrap_or_default()
        };
        let known = match slot {
            Slot::Builtin(Builtin::Roles) => return self.roles(),
            Slot::Builtin(Builtin::TenantName) => return self.know(Slot::Builtin(Builtin::SubjectTenant)),
            Slot::Builtin(Builtin::OwnerName) => return self.know(Slot::Builtin(Builtin::ResourceTenant)),
            Slot::Builtin(Builtin::SubjectTenant) => self.tenant.map(|tenant| text(Some(&tenant.name))),
            Slot::Builtin(Builtin::ResourceTenant) => self.owner.map(|owner| text(Some(&owner.name))),
            Slot::Builtin(Builtin::TenantPlan) => self.tenant.map(|tenant| text(tenant.plan.as_ref())),
            Slot::Builtin(Builtin::OwnerPlan) => self.owner.map(|owner| text(owner.plan.as_ref())),
            Slot::Builtin(_) => None,
            Slot::Declared(category, position) | Slot::Fetched(category, position) => match category {
                Category::Tenant => self.tenant.map(|tenant| value(tenant, position)),
                Category::Owner => self.owner.map(|owner| value(owner, position)),
                Category::SubjectCustom | Category::Usage if self.is_exception && self.author.is_some() => {
                    Some(Cell::Absent)
                }
                Category::ResourceCustom | Category::CredentialCustom if !is_authors(self.owner) => Some(Cell::Absent),
                _ => None,
            },
        };
        known.map_or_else(
            || Known::No(Unknown::of(slot, &self.provider.schema, self.author.map(|author| &author.schema))),
            Known::Yes,
        )
    }

    fn roles(&self) -> Known {
        let own = self.author.filter(|_| !self.is_exception).map(|author| &author.schema.roles);
        let mut heirs = Heirs::new();
        for inheritance in [&self.provider.schema.roles].into_iter().chain(own) {
            if inheritance.is_broken() {
                return Known::Yes(Cell::Invalid);
            }
            for (heir, inherited) in inheritance.links() {
                inherited.iter().for_each(|role| heirs.entry(role.clone()).or_default().extend([heir.into()]));
            }
        }
        let (mut known, supplied) = (self.stage.0.borrow_mut(), unknown(Builtin::Roles));
        if heirs.is_empty() {
            return Known::No(supplied);
        }
        let number = known.iter().position(|other| *other == heirs).unwrap_or(known.len());
        if number == known.len() {
            known.push(heirs);
        }
        Known::No(Unknown { name: format!("{}#{number}", supplied.name).into(), ..supplied })
    }

    /// Turns each test for a role into tests for the supplied roles that bring it.
    fn inherited(&self, term: Term) -> Term {
        let Term::Apply(form, arguments) = term else { return term };
        if let (Form::Call(Function::In), [Term::Value(Value::String(role)), Term::Read(held)]) =
            (form, arguments.as_slice())
            && let Some(heirs) = held
                .name
                .split_once('#')
                .and_then(|(_, number)| self.stage.0.borrow().get(number.parse::<usize>().ok()?).cloned())
        {
            let (mut roles, mut next) = (vec![role], 0);
            while let Some(role) = roles.get(next) {
                roles.extend(
                    heirs.get(*role).into_iter().flatten().filter(|heir| !roles.contains(heir)).collect::<Vec<_>>(),
                );
                next += 1;
            }
            let has = |role: &Text| {
                Term::call(
                    Function::In,
                    [Term::Value(Value::string(role.clone())), Term::Read(unknown(Builtin::Roles))],
                )
            };
            return Term::Apply(Form::Or, roles.into_iter().map(has).collect());
        }
        Term::Apply(form, arguments.into_iter().map(|argument| self.inherited(argument)).collect())
    }
}
