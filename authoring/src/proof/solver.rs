//! Formulas as clauses.

use std::cell::Cell as Counter;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use batsat::{Callbacks, Lit, SolverInterface, lbool};
use partywall_engine::Logic;
use partywall_engine::expr::Term;

use super::theory::Domain;

/// The steps of search that one question may take. It is no time, so that every machine answers alike.
const BUDGET: u32 = 2_000_000;

#[derive(Default)]
struct Budget(Counter<u32>);

impl Callbacks for Budget {
    fn stop(&self) -> bool {
        self.0.replace(self.0.get().saturating_add(1)) > BUDGET
    }
}

/// A term that is tested. It errs where neither of its literals holds.
pub(super) struct Atom {
    pub term: Arc<Term>,
    pub is_true: Lit,
    pub is_false: Lit,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Answer {
    Possible,
    Impossible,
    TooHard,
}

pub(crate) struct Solver {
    sat: batsat::Solver<Budget>,
    pub(super) atoms: Vec<Atom>,
    /// By an atom's text and its unknowns' types.
    numbers: HashMap<String, usize>,
    /// Equal parts of two formulas become one literal.
    gates: HashMap<Vec<Lit>, Lit>,
    /// By its address. The formula is kept, so that no other gets that.
    encoded: HashMap<(usize, bool), (Logic, Lit)>,
    pub(super) domains: BTreeMap<String, Domain>,
}

/// That a test holds, or that it does not.
#[derive(Clone, Copy)]
pub(crate) struct Reason {
    pub(super) atom: usize,
    pub(super) wanted: bool,
    pub(super) holds: bool,
}

impl Solver {
    pub fn new() -> Self {
        let sat = batsat::Solver::new(Default::default(), Budget::default());
        Self {
            sat,
            atoms: Vec::new(),
            numbers: HashMap::new(),
            gates: HashMap::new(),
            encoded: HashMap::new(),
            domains: BTreeMap::new(),
        }
    }

    pub(super) fn fresh(&mut self) -> Lit {
        Lit::new(self.sat.new_var_default(), true)
    }

    /// One of these holds from now on.
    pub fn require(&mut self, clause: impl IntoIterator<Item = Lit>) {
        self.sat.add_clause_reuse(&mut clause.into_iter().collect());
    }

    pub fn all(&mut self, parts: impl IntoIterator<Item = Lit>) -> Lit {
        let mut parts: Vec<_> = parts.into_iter().collect();
        parts.sort_unstable();
        parts.dedup();
        if let Some(gate) = self.gates.get(&parts).or(parts.first().filter(|_| parts.len() == 1)) {
            return *gate;
        }
        let gate = self.fresh();
        parts.iter().for_each(|part| self.require([!gate, *part]));
        self.require(parts.iter().map(|part| !*part).chain([gate]));
        self.gates.insert(parts, gate);
        gate
    }

    fn number(&mut self, term: &Arc<Term>) -> usize {
        let key = format!("{term}{:?}", term.unknowns().map(|unknown| unknown.kind).collect::<Vec<_>>());
        let number = *self.numbers.entry(key).or_insert(self.atoms.len());
        if number == self.atoms.len() {
            let atom = Atom { term: term.clone(), is_true: self.fresh(), is_false: self.fresh() };
            self.require([!atom.is_true, !atom.is_false]);
            self.atoms.push(atom);
        }
        number
    }

    /// The literal that holds where `logic` does. Every test must have come by before [`Solver::learn_the_theory`].
    pub fn literal(&mut self, logic: &Logic) -> Lit {
        let key = match logic {
            Logic::All(parts) | Logic::Any(parts) => (parts.as_ptr() as usize, matches!(logic, Logic::All(_))),
            Logic::Test(term, wanted) => (Arc::as_ptr(term) as usize, *wanted),
        };
        if let Some((_, literal)) =
            self.encoded.get(&key).filter(|(known, _)| std::mem::discriminant(known) == std::mem::discriminant(logic))
        {
            return *literal;
        }
        let literal = match logic {
            Logic::All(parts) => {
                let parts: Vec<_> = parts.iter().map(|part| self.literal(part)).collect();
                self.all(parts)
            }
            Logic::Any(parts) => {
                let parts: Vec<_> = parts.iter().map(|part| !self.literal(part)).collect();
                !self.all(parts)
            }
            Logic::Test(term, wanted) => {
                let (number, never) = (self.number(term), !self.all([]));
                self.atoms.get(number).map_or(never, |atom| if *wanted { atom.is_true } else { atom.is_false })
            }
        };
        self.encoded.insert(key, (logic.clone(), literal));
        literal
    }

    pub fn solve(&mut self, assumptions: &[Lit]) -> Answer {
        self.sat.cb_mut().0.set(0);
        match self.sat.solve_limited(assumptions) {
            answer if answer == lbool::TRUE => Answer::Possible,
            answer if answer == lbool::FALSE => Answer::Impossible,
            _ => Answer::TooHard,
        }
    }

    /// The same, with as many of `wishes` as can be had. Those that stand in the way are given up from the last.
    pub fn solve_wishing(&mut self, assumptions: &[Lit], mut wishes: Vec<Lit>) -> Answer {
        loop {
            let answer = self.solve(&[assumptions, &wishes].concat());
            let obstacle = wishes.iter().rposition(|wish| self.sat.unsat_core_contains_var(wish.var()));
            match obstacle.filter(|_| answer == Answer::Impossible) {
                Some(obstacle) => wishes.remove(obstacle),
                None => return answer,
            };
        }
    }

    /// In the last solution.
    pub(super) fn holds(&self, literal: Lit) -> bool {
        self.sat.value_lit(literal) == lbool::TRUE
    }

    /// Adds tests that are enough to make `logic` what it is in the last solution.
    pub fn reasons(&mut self, logic: &Logic, into: &mut Vec<Reason>) {
        let literal = self.literal(logic);
        let holds = self.holds(literal);
        match logic {
            Logic::Test(term, wanted) => into.push(Reason { atom: self.number(term), wanted: *wanted, holds }),
            Logic::All(parts) | Logic::Any(parts) => {
                for part in parts.iter() {
                    let literal = self.literal(part);
                    if self.holds(literal) == holds {
                        self.reasons(part, into);
                        if matches!(logic, Logic::All(_)) != holds {
                            break;
                        }
                    }
                }
            }
        }
    }
}
