//! Evaluates lowered conditions. Attributes and constants are borrowed, so only a new string or list allocates.

use std::borrow::Cow;

use super::condition::{Arguments, Node};
use super::{CONDITION_COST_LIMIT, Condition, Facts, Fuel, Function, Loop, Op, library};
use crate::{Builtin, Cell, Fault, Slot, Value};

const ROLES: Slot = Slot::Builtin(Builtin::Roles);

/// What nodes that lowering would not have produced evaluate to.
const ILL_FORMED: Fault = Fault::NotCompiled;

impl Condition {
    /// Evaluates it on a share of the party's fuel.
    pub(crate) fn holds(&self, facts: &Facts<'_>, party: &Fuel) -> Result<bool, Fault> {
        let share = party.left().min(CONDITION_COST_LIMIT);
        let fuel = Fuel::new(share);
        let truth = Frame { facts, constants: &self.constants, fuel: &fuel, item: None }.truth(&self.nodes);
        party.spend(share - fuel.left())?;
        truth
    }

    /// Whether it could have this truth, if those of `free` that are unfetched had values to suit. Each test in it is
    /// taken by itself, so tests that contradict each other are not noticed.
    pub(crate) fn could_be(&self, wanted: bool, free: &[Slot], facts: &Facts<'_>, fuel: &Fuel) -> bool {
        Frame { facts, constants: &self.constants, fuel, item: None }.could_be(&self.nodes, wanted, free)
    }

    pub(super) fn value(&self, facts: &Facts<'_>) -> Result<Value, Fault> {
        let fuel = Fuel::new(CONDITION_COST_LIMIT);
        Frame { facts, constants: &self.constants, fuel: &fuel, item: None }.value(&self.nodes).map(Cow::into_owned)
    }
}

#[derive(Clone, Copy)]
struct Frame<'a> {
    facts: &'a Facts<'a>,
    constants: &'a [Value],
    fuel: &'a Fuel,
    /// The item of the innermost loop, and the frame around that loop.
    item: Option<(&'a Value, &'a Frame<'a>)>,
}

impl<'a> Frame<'a> {
    fn truth(&self, nodes: &'a [Node]) -> Result<bool, Fault> {
        let (node, rest) = nodes.split_first().ok_or(ILL_FORMED)?;
        self.fuel.spend(1)?;
        match node.op {
            Op::And => first_that_is(false, Arguments(rest).map(|operand| self.truth(operand))),
            Op::Or => first_that_is(true, Arguments(rest).map(|operand| self.truth(operand))),
            Op::Call(Function::Not) => self.truth(rest).map(|truth| !truth),
            Op::Has(ROLES) => self.facts.roles.map(|_| true),
            Op::Has(slot) => match self.facts.cell(slot) {
                Cell::Absent => Ok(false),
                cell => cell.read(slot).map(|_| true),
            },
            Op::Call(function) if library::is_relation(function) => {
                let mut arguments = Arguments(rest);
                let left = arguments.next().ok_or(ILL_FORMED)?;
                if let (Some(left), Some(right)) = (self.at_hand(left), self.at_hand(arguments.0)) {
                    self.fuel.spend(2)?;
                    return library::relate(function, left, right, self.fuel);
                }
                let left = self.value(left)?;
                match (function, arguments.0, left.as_str()) {
                    (Function::In, [Node { op: Op::Read(ROLES), .. }], Some(role)) => {
                        self.fuel.spend_on_text(role.len())?;
                        Ok(self.facts.roles?.contains(role))
                    }
                    (_, right, _) => library::relate(function, &left, &*self.value(right)?, self.fuel),
                }
            }
            _ => match *self.value(nodes)? {
                Value::Bool(truth) => Ok(truth),
                _ => Err(ILL_FORMED),
            },
        }
    }

    fn could_be(&self, nodes: &'a [Node], wanted: bool, free: &[Slot]) -> bool {
        let Some((node, rest)) = nodes.split_first() else { return false };
        let is_free = |slot: &Slot| free.contains(slot) && *self.facts.cell(*slot) == Cell::Unfetched;
        match node.op {
            Op::And | Op::Or if (node.op == Op::And) == wanted => {
                Arguments(rest).all(|operand| self.could_be(operand, wanted, free))
            }
            Op::And | Op::Or => Arguments(rest).any(|operand| self.could_be(operand, wanted, free)),
            Op::Call(Function::Not) => self.could_be(rest, !wanted, free),
            Op::Has(slot) if is_free(&slot) => wanted,
            _ => {
                let is_readable = |node: &Node| {
                    if let Op::Read(slot) = node.op {
                        is_free(&slot) || matches!(self.facts.cell(slot), Cell::Present(_))
                    } else {
                        true
                    }
                };
                self.truth(nodes).map_or_else(
                    |fault| matches!(fault, Fault::Unfetched(slot) if is_free(&slot)) && nodes.iter().all(is_readable),
                    |truth| truth == wanted,
                )
            }
        }
    }

    /// The value of a constant, or of an attribute that is present. Most operands are one of these.
    #[inline(always)]
    fn at_hand(&self, nodes: &[Node]) -> Option<&'a Value> {
        match nodes {
            [Node { op: Op::Constant(at), .. }] => self.constants.get(usize::from(*at)),
            [Node { op: Op::Read(slot), .. }] if *slot != ROLES => self.facts.cell(*slot).read(*slot).ok(),
            _ => None,
        }
    }

    fn value(&self, nodes: &'a [Node]) -> Result<Cow<'a, Value>, Fault> {
        self.fuel.spend(1)?;
        self.at_hand(nodes).map_or_else(|| self.compute(nodes), |value| Ok(Cow::Borrowed(value)))
    }

    fn compute(&self, nodes: &'a [Node]) -> Result<Cow<'a, Value>, Fault> {
        let (node, rest) = nodes.split_first().ok_or(ILL_FORMED)?;
        let mut arguments = Arguments(rest);
        let mut next = || arguments.next().ok_or(ILL_FORMED);
        Ok(Cow::Owned(match node.op {
            Op::Variable(distance) => {
                let mut items = std::iter::successors(self.item, |(_, outer)| outer.item);
                return items.nth(distance.into()).map(|(item, _)| Cow::Borrowed(item)).ok_or(ILL_FORMED);
            }
            Op::Choose => {
                let (test, yes, no) = (next()?, next()?, next()?);
                return self.value(if self.truth(test)? { yes } else { no });
            }
            Op::Read(ROLES) => {
                let roles = self.facts.roles?.all;
                self.fuel.spend(roles.iter().map(|role| 1 + role.len() / 32).sum())?;
                Value::strings(roles.iter().copied())
            }
            Op::Read(slot) => return self.facts.cell(slot).read(slot).map(Cow::Borrowed),
            Op::And | Op::Or | Op::Has(_) => Value::Bool(self.truth(nodes)?),
            Op::List => Value::List(Arguments(rest).map(|item| self.owned(item)).collect::<Result<_, _>>()?),
            Op::Loop(kind) => self.each(kind, &*self.value(next()?)?, next()?)?,
            Op::Call(function) => {
                let first = self.value(next()?)?;
                let second = next().ok().map(|second| self.value(second)).transpose()?;
                library::apply(function, &first, second.as_deref(), self.fuel)?
            }
            Op::Constant(_) | Op::Fail => return Err(Fault::NotCompiled),
        }))
    }

    fn owned(&self, nodes: &'a [Node]) -> Result<Value, Fault> {
        match self.value(nodes)? {
            Cow::Borrowed(value) => library::copy(value, self.fuel),
            Cow::Owned(value) => Ok(value),
        }
    }

    fn each(&self, kind: Loop, list: &Value, body: &[Node]) -> Result<Value, Fault> {
        let Value::List(items) = list else { return Err(ILL_FORMED) };
        let with = |item| Frame { item: Some((item, self)), ..*self };
        let mut tests = items.iter().map(|item| with(item).truth(body));
        Ok(match kind {
            Loop::All => Value::Bool(first_that_is(false, tests)?),
            Loop::Exists => Value::Bool(first_that_is(true, tests)?),
            Loop::ExistsOne => Value::Bool(tests.try_fold(0, |count, test| Ok(count + usize::from(test?)))? == 1),
            Loop::Map => Value::List(items.iter().map(|item| with(item).owned(body)).collect::<Result<_, _>>()?),
            Loop::Filter => {
                let mut kept = Vec::new();
                for (item, test) in items.iter().zip(tests) {
                    if test? {
                        kept.push(library::copy(item, self.fuel)?);
                    }
                }
                Value::List(kept.into())
            }
        })
    }
}

/// CEL's `&&` and `||`: one `decisive` operand settles the result, whatever errors the others have. Of
/// several errors an open one is kept, since its operand may yet be decisive.
#[inline]
fn first_that_is(decisive: bool, operands: impl Iterator<Item = Result<bool, Fault>>) -> Result<bool, Fault> {
    let mut result = Ok(!decisive);
    for operand in operands {
        match operand {
            Ok(truth) if truth == decisive => return Ok(decisive),
            Ok(_) => {}
            Err(Fault::TooCostly) => return operand,
            Err(fault) if fault.is_open() && !result.is_err_and(Fault::is_open) => result = operand,
            Err(_) => result = result.and(operand),
        }
    }
    result
}
