//! The tree's verdict as a formula over tests of unknown attributes.
//!
//! The formulas have no negation: a test asks that a term be true, or that it be false, and a term that errs meets
//! neither. So an error can only ever narrow what a formula admits, as it can only narrow what the tree allows.

use std::sync::Arc;

use serde_json::{Value as Json, json};

use crate::expr::{Form, Function, Term};
use crate::{Combining, Effect, Value};

/// Lists up to this long are merged into their parents, and rid of repeats.
const SHORT: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub enum Logic {
    All(Arc<[Logic]>),
    Any(Arc<[Logic]>),
    /// The term has this truth.
    Test(Arc<Term>, bool),
}

impl From<bool> for Logic {
    fn from(truth: bool) -> Self {
        if truth { Self::All([].into()) } else { Self::Any([].into()) }
    }
}

impl Logic {
    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(true, parts)
    }

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(false, parts)
    }

    fn join(is_all: bool, parts: impl IntoIterator<Item = Self>) -> Self {
        let mut kept = Vec::new();
        for part in parts {
            let merged = match &part {
                _ if part.is(!is_all) => return part,
                Self::All(inner) if is_all && inner.len() <= SHORT => inner,
                Self::Any(inner) if !is_all && inner.len() <= SHORT => inner,
                _ => std::slice::from_ref(&part),
            };
            for item in merged {
                if kept.len() > SHORT || !kept.contains(item) {
                    kept.push(item.clone());
                }
            }
        }
        match <[Self; 1]>::try_from(kept) {
            Ok([only]) => only,
            Err(kept) if is_all => Self::All(kept.into()),
            Err(kept) => Self::Any(kept.into()),
        }
    }

    /// Whether it is plainly this.
    pub fn is(&self, truth: bool) -> bool {
        matches!((self, truth), (Self::All(parts), true) | (Self::Any(parts), false) if parts.is_empty())
    }

    /// That `term` has the truth `wanted`.
    pub fn of(term: &Term, wanted: bool) -> Self {
        let Term::Apply(form, arguments) = term else {
            return match term {
                Term::Value(_) | Term::Error => (*term == Term::truth(wanted)).into(),
                _ => Self::Test(term.clone().into(), wanted),
            };
        };
        match (form, arguments.as_slice()) {
            (Form::And | Form::Or, _) => {
                Self::join((*form == Form::And) == wanted, arguments.iter().map(|operand| Self::of(operand, wanted)))
            }
            (Form::Choose, [test, yes, no]) => Self::any(
                [(true, yes), (false, no)]
                    .map(|(taken, branch)| Self::all([Self::of(test, taken), Self::of(branch, wanted)])),
            ),
            (Form::Call(Function::Not), [operand]) => Self::of(operand, !wanted),
            (Form::Call(Function::NotEqual), _) => Self::of(&Term::call(Function::Equal, arguments.clone()), !wanted),
            (
                Form::Call(Function::Equal),
                [other, Term::Value(Value::Bool(truth))] | [Term::Value(Value::Bool(truth)), other],
            ) => Self::of(other, *truth == wanted),
            _ => Self::Test(term.clone().into(), wanted),
        }
    }

    /// That it is true, and that it is false.
    pub fn either(term: &Term) -> [Self; 2] {
        [true, false].map(|wanted| Self::of(term, wanted))
    }

    /// A term that is true just where this holds.
    pub fn term(&self) -> Term {
        match self {
            Self::All(parts) | Self::Any(parts) if parts.is_empty() => Term::truth(self.is(true)),
            Self::All(parts) => Term::Apply(Form::And, parts.iter().map(Self::term).collect()),
            Self::Any(parts) => Term::Apply(Form::Or, parts.iter().map(Self::term).collect()),
            Self::Test(term, true) => Term::clone(term),
            Self::Test(term, false) => Term::call(Function::Not, [Term::clone(term)]),
        }
    }

    pub fn test_count(&self) -> usize {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().map(Self::test_count).sum(),
            Self::Test(..) => 1,
        }
    }

    pub fn to_json(&self) -> Json {
        json(&self.term())
    }
}

fn json(term: &Term) -> Json {
    match term {
        Term::Value(value @ (Value::Timestamp(_) | Value::Duration(_))) => {
            json!({"op": if matches!(value, Value::Timestamp(_)) { "timestamp" } else { "duration" }, "args": [{"value": value.to_json()}]})
        }
        Term::Value(value) => json!({"value": value.to_json()}),
        Term::Error => json!({"op": "error", "args": []}),
        Term::Read(unknown) => json!({"attribute": unknown.name.as_str()}),
        Term::Has(unknown) => json!({"op": "has", "args": [{"attribute": unknown.name.as_str()}]}),
        Term::Item(depth) => json!({"item": depth}),
        Term::Apply(form @ Form::Loop(_, depth), arguments) => {
            json!({"op": form.spelling(), "item": depth, "args": arguments.iter().map(json).collect::<Json>()})
        }
        Term::Apply(form, arguments) => {
            json!({"op": form.spelling(), "args": arguments.iter().map(json).collect::<Json>()})
        }
    }
}

/// All that the root needs to know of a node.
#[derive(Clone, Debug, PartialEq)]
pub struct Prospect {
    /// It is Permit, given that it `spares`.
    grants: Logic,
    /// It is Permit, NotApplicable or Indeterminate{P}: it neither denies nor might.
    pub spares: Logic,
    /// It is NotApplicable.
    pub passes: Logic,
}

impl Prospect {
    /// A rule, from where it applies and where it does not. With no effect it is an unreadable policy.
    pub fn rule(effect: Option<Effect>, [applies, passes]: [Logic; 2]) -> Self {
        match effect {
            Some(Effect::Permit) => Self { grants: applies, spares: true.into(), passes },
            Some(Effect::Deny) => Self { grants: false.into(), spares: passes.clone(), passes },
            None => Self { grants: false.into(), spares: false.into(), passes: false.into() },
        }
    }

    pub fn permits(&self) -> Logic {
        Logic::all([self.spares.clone(), self.grants.clone()])
    }

    /// The same behind a target, from where that matches and where it does not.
    pub fn within(self, [matches, misses]: [Logic; 2]) -> Self {
        Self {
            grants: Logic::all([matches, self.grants]),
            spares: Logic::any([misses.clone(), self.spares]),
            passes: Logic::any([misses, self.passes]),
        }
    }

    /// The isolation node, above these exceptions.
    pub fn isolation(exceptions: &[Self]) -> Self {
        Self::combine(Combining::DenyUnlessPermit, exceptions)
    }

    pub fn combine(algorithm: Combining, children: &[Self]) -> Self {
        let all = |part: fn(&Self) -> &Logic| Logic::all(children.iter().map(part).cloned());
        let permitting = || Logic::any(children.iter().map(Self::permits));
        let passes = if algorithm == Combining::DenyUnlessPermit { false.into() } else { all(|child| &child.passes) };
        let (permits, otherwise) = match algorithm {
            Combining::DenyOverrides => {
                return Self {
                    grants: Logic::any(children.iter().map(|child| child.grants.clone())),
                    spares: all(|child| &child.spares),
                    passes,
                };
            }
            Combining::PermitOverrides => (permitting(), all(|child| &child.spares)),
            Combining::DenyUnlessPermit => (permitting(), false.into()),
            Combining::FirstApplicable => (first_permits(children), passes.clone()),
        };
        Self {
            grants: if otherwise.is(false) { true.into() } else { permits.clone() },
            spares: Logic::any([permits, otherwise]),
            passes,
        }
    }
}

/// By halves, so that the formula stays shallow.
fn first_permits(children: &[Prospect]) -> Logic {
    match children {
        [] => false.into(),
        [only] => only.permits(),
        _ => {
            let (early, late) = children.split_at(children.len() / 2);
            Logic::any([
                first_permits(early),
                Logic::all(early.iter().map(|child| child.passes.clone()).chain([first_permits(late)])),
            ])
        }
    }
}
