//! Turns a solution into values that a request can have, by a seeded local search.

use std::collections::BTreeMap;

use batsat::Lit;
use partywall_engine::expr::{Form, Function, Term, Unknown};
use partywall_engine::{AttributeType, Cell, Duration, Text, Timestamp, Value};

use super::Solver;
use super::solver::Reason;
use super::theory::{around, key, ordinary, plain_name};

const STEPS: usize = 2000;
const HOUR: i64 = 3_600_000_000_000;

/// By the names that conditions read them by.
pub(crate) type Values = BTreeMap<Text, Cell>;

/// A term that must have a truth, or must not.
struct Demand<'a> {
    term: &'a Term,
    reason: Reason,
}

impl Demand<'_> {
    fn is_met(&self, values: &Values) -> bool {
        let outcome = self.term.reduced(&|unknown| Some(values.get(plain_name(unknown)).cloned().unwrap_or_default()));
        (outcome == Ok(Term::truth(self.reason.wanted))) == self.reason.holds
    }
}

impl Solver {
    /// Values for the attributes in `reasons`, which meet as many of those as could be.
    pub fn witness(&self, reasons: &[Reason], now: Timestamp) -> Values {
        let demands: Vec<_> = reasons
            .iter()
            .filter_map(|reason| Some(Demand { term: &self.atoms.get(reason.atom)?.term, reason: *reason }))
            .collect();
        let mut values = Values::new();
        for domain in demands
            .iter()
            .flat_map(|demand| demand.term.unknowns())
            .filter_map(|unknown| self.domains.get(&key(unknown)))
        {
            let chosen = domain.values.iter().find(|(_, is_it)| self.holds(*is_it)).map(|(value, _)| value.clone());
            values.entry(domain.unknown.name.clone()).or_insert_with(|| match self.holds(domain.is_present) {
                true => Cell::Present(chosen.unwrap_or_else(|| ordinary(&domain.unknown, now))),
                false if self.holds(domain.is_absent) => Cell::Absent,
                false => Cell::Invalid,
            });
        }
        let mut random = fastrand::Rng::with_seed(0);
        for _ in 0..STEPS {
            let unmet: Vec<_> = demands.iter().filter(|demand| !demand.is_met(&values)).collect();
            let Some(demand) = random.choice(&unmet) else { break };
            let Some(unknown) = random.choice(demand.term.unknowns().collect::<Vec<_>>()) else { break };
            let name = Text::new(plain_name(unknown));
            let guess = guess(unknown, demand.term, &values, now, &mut random);
            let old = values.insert(name.clone(), guess).unwrap_or_default();
            let after = demands.iter().filter(|demand| !demand.is_met(&values)).count();
            // A step that changes nothing is seldom taken, so that the example stays plain.
            if after > unmet.len() || (after == unmet.len() && demand.is_met(&values) == (random.u8(..4) == 0)) {
                values.insert(name, old);
            }
        }
        values
    }

    /// A clause that rules out the last solution's kind: the tests in `reasons` that are true in it, and its action and
    /// type if those are among them. With `exactly`, only its very reasons are ruled out.
    pub fn another(&self, reasons: &[Reason], exactly: bool) -> Vec<Lit> {
        let mut clause = Vec::new();
        for (reason, atom) in reasons.iter().filter_map(|reason| Some((reason, self.atoms.get(reason.atom)?))) {
            let literal = if reason.wanted { atom.is_true } else { atom.is_false };
            if exactly {
                clause.push(if reason.holds { !literal } else { literal });
            } else if self.holds(atom.is_true) {
                let named = atom
                    .term
                    .unknowns()
                    .filter(|unknown| ["action.name", "resource.type"].contains(&unknown.name.as_str()));
                let values =
                    named.filter_map(|unknown| self.domains.get(&key(unknown))).flat_map(|domain| &domain.values);
                clause.extend(
                    values
                        .map(|(_, is_it)| *is_it)
                        .filter(|is_it| self.holds(*is_it))
                        .chain([atom.is_true])
                        .map(|literal| !literal),
                );
            }
        }
        clause
    }
}

/// A value that may well change what `term` yields.
fn guess(unknown: &Unknown, term: &Term, values: &Values, now: Timestamp, random: &mut fastrand::Rng) -> Cell {
    let current = |unknown: &Unknown| {
        if let Some(Cell::Present(value)) = values.get(plain_name(unknown)) { Some(value.clone()) } else { None }
    };
    let near = term.parts().into_iter().filter_map(Term::value).cloned().chain(term.unknowns().filter_map(current));
    let near: Vec<_> =
        near.flat_map(|value| if let Value::List(items) = &value { items.to_vec() } else { vec![value] }).collect();
    let is_membership = matches!(term, Term::Apply(Form::Call(Function::In), _));
    let mut item = |kind| match (kind, random.choice(&near), random.u8(..8)) {
        (AttributeType::Bool, ..) => Value::Bool(random.bool()),
        (AttributeType::Int, ..) if unknown.name == "subject.assurance" => Value::Int(random.i64(1..=4)),
        (AttributeType::Timestamp, found, 0..=5) => {
            let start = if let Some(Value::Timestamp(time)) = found { *time } else { now };
            let step = HOUR * random.i64(-200..200) * if random.u8(..4) == 0 { 60 } else { 1 };
            Value::Timestamp(start.checked_add(Duration(step)).unwrap_or(now))
        }
        (AttributeType::String, Some(Value::Cidr(network)), _) => Value::string(network.addr().to_string()),
        (AttributeType::String, Some(Value::Pattern(pattern)), _) => {
            Value::string(pattern.source().replace(|letter| "^$()[]*+?\\".contains(letter), ""))
        }
        (AttributeType::String, Some(Value::Int(length @ 0..1000)), _) => {
            Value::string("x".repeat(*length as usize + random.usize(..2)))
        }
        (AttributeType::String, Some(Value::String(text)), 0..=2) if !is_membership => {
            let other = current(unknown)
                .filter(|_| random.bool())
                .map_or("x".into(), |value| format!("{:.40}", value.to_string()));
            Value::string(if random.bool() { format!("{text}{other}") } else { format!("{other}{text}") })
        }
        (AttributeType::String, None, _) | (AttributeType::String, _, 7) => {
            Value::string(format!("other-{}", random.u8(..9)))
        }
        (AttributeType::Int, None, _) | (AttributeType::Int, _, 0..=2) => {
            Value::Int(random.i64(-2..1000) / random.i64(1..100))
        }
        (kind, found, _) => found
            .and_then(|value| random.choice(around(kind, value)))
            .unwrap_or_else(|| ordinary(&Unknown { kind, ..unknown.clone() }, now)),
    };
    Cell::Present(match (unknown.kind.item().map(&mut item), current(unknown)) {
        (Some(item), Some(Value::List(items))) if items.contains(&item) => {
            Value::List(items.iter().filter(|other| **other != item).cloned().collect())
        }
        (Some(item), Some(Value::List(items))) => Value::List(items.iter().cloned().chain([item]).collect()),
        (Some(item), _) => Value::List([item].into()),
        (None, _) => item(unknown.kind),
    })
}
