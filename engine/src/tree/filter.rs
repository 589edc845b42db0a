//! Decides with the resource unknown, and returns the condition that remains.

use std::cell::RefCell;

use super::Tree;
use super::scope::RuleNode;
use super::sides::Side;
use crate::expr::{Fuel, Function, Known, PARTY_COST_LIMIT, Term, Unknown};
use crate::{AttributeType, Builtin, Category, Cell, Combining, Logic, Prospect, Request, Resource, Slot, Value};

/// It keeps a filter within what databases parse.
const TEST_LIMIT: usize = 900;

/// Which resources of one type a subject may act on.
#[derive(Debug)]
pub struct Filter {
    pub logic: Logic,
    /// The subject's attributes that it needs and that are unfetched or unavailable. Without them it is too narrow.
    pub lacking: Vec<Slot>,
    /// Whether a rule that may permit has obligations, which only single decisions bring.
    pub may_oblige: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum FilterError {
    #[error("the filter would have over {TEST_LIMIT} tests: name the resource's tenant, or ask for single decisions")]
    TooLarge,
    #[error("the limit on a decision's cost is reached")]
    TooCostly,
}

struct Filtering<'a> {
    tree: &'a Tree,
    lacking: RefCell<Vec<Slot>>,
    may_oblige: bool,
}

impl Tree {
    /// Of the request's resource only the type counts, and the tenant if it has one.
    pub fn filter(&self, request: Request<'_>) -> Result<Filter, FilterError> {
        let named = request.resource.tenant.as_str();
        let may_share = |tenant: &&super::TenantNode| {
            self.provider.exceptions.is_some()
                || tenant.exceptions.is_some()
                || request.subject.tenant.as_str() == Some(tenant.name())
        };
        let mut owners: Vec<_> = named
            .map_or_else(|| self.tenants().filter(may_share).map(|tenant| tenant.name()).collect(), |name| vec![name]);
        owners.sort_unstable();
        let (mut filtering, mut groups) = (
            Filtering { tree: self, lacking: RefCell::default(), may_oblige: false },
            Vec::<(Logic, Vec<&str>)>::new(),
        );
        for owner in owners {
            let resource =
                Resource { kind: request.resource.kind.clone(), tenant: Cell::string(owner), ..Resource::default() };
            let is_visit = resource.tenant != request.subject.tenant;
            let logic = self
                .sides(Request { resource: &resource, ..request }, |sides| filtering.root(sides, is_visit))
                .unwrap_or(Ok(false.into()))?;
            match groups.iter().position(|(known, _)| *known == logic).and_then(|known| groups.get_mut(known)) {
                Some((_, owners)) => owners.push(owner),
                None => groups.push((logic, vec![owner])),
            }
            if groups.len() > TEST_LIMIT {
                return Err(FilterError::TooLarge);
            }
        }
        let owned = |(logic, owners): (Logic, Vec<&str>)| {
            let tenant =
                Term::Read(Unknown { name: Builtin::ResourceTenant.name().into(), kind: AttributeType::String });
            let test = match owners.as_slice() {
                [only] => Term::call(Function::Equal, [tenant, Term::Value(Value::string(*only))]),
                _ => Term::call(Function::In, [tenant, Term::Value(Value::strings(owners))]),
            };
            Logic::all([Logic::of(&test, true), logic])
        };
        let logic = Some(Logic::any(groups.into_iter().map(owned)))
            .filter(|logic| logic.test_count() <= TEST_LIMIT)
            .ok_or(FilterError::TooLarge)?;
        Ok(Filter { logic, lacking: filtering.lacking.into_inner(), may_oblige: filtering.may_oblige })
    }
}

impl Filtering<'_> {
    fn root(&mut self, sides: &[Side<'_, '_>], is_visit: bool) -> Result<Logic, FilterError> {
        let mut prospects = |are_exceptions: bool| {
            sides
                .iter()
                .filter(|side| side.is_exception == are_exceptions)
                .map(|side| self.side(side))
                .collect::<Result<Vec<_>, _>>()
        };
        let mut children =
            Vec::from_iter(is_visit.then(|| prospects(true)).transpose()?.as_deref().map(Prospect::isolation));
        if !children.iter().any(|isolation| isolation.spares.is(false)) {
            children.extend(prospects(false)?);
        }
        Ok(Prospect::combine(Combining::DenyOverrides, &children).permits())
    }

    fn side(&mut self, side: &Side<'_, '_>) -> Result<Prospect, FilterError> {
        let mut policies = Vec::new();
        for rules in
            side.scope.matching(&side.facts, &Fuel::new(PARTY_COST_LIMIT)).map_err(|_| FilterError::TooCostly)?
        {
            let combining = rules.first().map(|rule| rule.policy.combining).unwrap_or_default();
            policies.push(Prospect::combine(
                combining,
                &rules.into_iter().map(|rule| self.rule(rule, side)).collect::<Result<Vec<_>, _>>()?,
            ));
        }
        Ok(Prospect::combine(side.combining, &policies))
    }

    fn rule(&mut self, rule: &RuleNode, side: &Side<'_, '_>) -> Result<Prospect, FilterError> {
        let term = match (&rule.condition, rule.is_reached(&side.facts)) {
            (_, Err(_)) => Term::Error,
            (Some(condition), Ok(true)) => {
                condition.residue(&|slot| self.know(slot, side)).map_err(|_| FilterError::TooCostly)?
            }
            (_, Ok(is_reached)) => Term::truth(is_reached),
        };
        let prospect = Prospect::rule(rule.effect, Logic::either(&term));
        self.may_oblige |= rule.obligations().is_some() && !prospect.permits().is(false);
        Ok(prospect)
    }

    fn know(&self, slot: Slot, Side { facts, author, .. }: &Side<'_, '_>) -> Known {
        let is_open = match slot {
            Slot::Builtin(builtin) => builtin == Builtin::ResourceId,
            Slot::Declared(category, _) | Slot::Fetched(category, _) if category.is_credential() => {
                return Known::Yes(Cell::Absent);
            }
            Slot::Declared(category, _) | Slot::Fetched(category, _) => {
                category == Category::Resource || (category == Category::ResourceCustom && facts.own_resource)
            }
        };
        if is_open {
            return Known::No(Unknown::of(slot, self.tree.schema(), author.map(|tenant| tenant.schema())));
        }
        let (cell, mut lacking) = (facts.seen(slot), self.lacking.borrow_mut());
        if matches!(cell, Cell::Unfetched | Cell::Unavailable) && !lacking.contains(&slot) {
            lacking.push(slot);
        }
        Known::Yes(cell)
    }
}
