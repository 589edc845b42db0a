//! Who gains and who loses access between two sets of objects.

mod others;
mod report;

use std::collections::{BTreeMap, BTreeSet};

use partywall_engine::expr::{Function, Term, Unknown};
use partywall_engine::{Builtin, Cell, Logic, Source, Text, Timestamp, Value};
use partywall_intake::PartKey;
use serde::Serialize;
use serde_json::{Value as Json, json};

use crate::overview::admits;
use crate::proof::{Answer, Scene, Solver, Stage, Values};
use crate::request::{self, with_values};
use crate::{Project, Reader};

/// The solutions that are tried for one pair of tenants, in each direction.
const ROUND_LIMIT: usize = 48;
const PAIR_LIMIT: usize = 100_000;
const CHANGE_LIMIT: usize = 2000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    Gain,
    Loss,
}

/// One request that is decided otherwise, which stands for others like it.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Change {
    pub direction: Direction,
    pub is_cross_tenant: bool,
    /// Each a subject's tenant and a resource's. The example is of the first.
    pub tenants: Vec<[String; 2]>,
    /// Such as "a teacher may now read grade".
    pub summary: String,
    /// The deciding rules.
    pub before: String,
    pub after: String,
    pub example: Json,
    /// In a replay, how many logged decisions it stands for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count: Option<usize>,
}

/// Something that could be neither shown nor ruled out.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Doubt {
    pub may_widen: bool,
    pub what: String,
}

#[derive(Debug, Default, Serialize)]
pub struct Diff {
    /// Those across tenants first, and gains before losses.
    pub changes: Vec<Change>,
    pub unsettled: BTreeSet<Doubt>,
    /// Whether there are more kinds of change than are listed.
    pub more: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replay: Option<Replay>,
}

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Replay {
    pub decisions: usize,
    /// Those that lack their values, or that the old objects decide otherwise than was logged.
    pub not_reproduced: usize,
    pub changes: Vec<Change>,
}

impl Diff {
    /// False only where that is proved.
    pub fn may_widen(&self) -> bool {
        let changes = self.changes.iter().chain(self.replay.iter().flat_map(|replay| &replay.changes));
        changes.into_iter().any(|change| change.direction == Direction::Gain)
            || self.unsettled.iter().any(|doubt| doubt.may_widen)
    }

    pub fn is_proved_unchanged(&self) -> bool {
        self.changes.is_empty()
            && self.unsettled.is_empty()
            && self.replay.iter().all(|replay| replay.changes.is_empty())
    }

    fn doubt(&mut self, may_widen: bool, what: String) {
        self.unsettled.insert(Doubt { may_widen, what });
    }
}

pub struct Comparison<'a> {
    pub old: &'a Project,
    pub new: &'a Project,
    pub reader: Reader,
    /// Examples are of this time if they can be. Proofs are of every time.
    pub now: Timestamp,
}

impl Comparison<'_> {
    pub fn diff(&self) -> Diff {
        let (mut diff, stage) = (Diff::default(), Stage::default());
        others::compare(self.old, self.new, &mut diff);
        // Most tenants of a large installation fare alike.
        let mut solved = Vec::<([Logic; 2], Findings)>::new();
        for (count, pair) in self.pairs().enumerate() {
            if count == PAIR_LIMIT || diff.changes.len() > CHANGE_LIMIT {
                diff.doubt(true, format!("the pairs of tenants after the first {count} were not compared"));
                break;
            }
            let allows = |project: &Project| match pair.map(|name| project.tenant(name)) {
                [Some(tenant), Some(owner)] => Scene::new(&stage, project.provider()).allows(tenant, owner),
                _ => Ok(false.into()),
            };
            let (Ok(old), Ok(new)) = (allows(self.old), allows(self.new)) else {
                diff.doubt(true, format!("{}: a condition costs too much to work out", report::whose(pair)));
                continue;
            };
            let logics = [old, new];
            if logics[0] != logics[1] {
                let findings = solved
                    .iter()
                    .rev()
                    .take(8)
                    .find(|(known, _)| *known == logics)
                    .map(|(_, findings)| findings.clone());
                let findings = findings.unwrap_or_else(|| self.solve(pair, &logics));
                self.note(pair, &findings, &mut diff);
                solved.drain(..solved.len().saturating_sub(8));
                solved.push((logics, findings));
            }
        }
        diff.changes.sort_by_key(|change| (!change.is_cross_tenant, change.direction));
        diff
    }

    /// Each subject's tenant and resource's tenant between which anything may have changed.
    fn pairs(&self) -> impl Iterator<Item = [&str; 2]> {
        let differs = |key: PartKey| self.old.compiled.parts.get(&key) != self.new.compiled.parts.get(&key);
        let names: BTreeSet<&str> =
            self.old.tenants().chain(self.new.tenants()).map(|tenant| tenant.name.as_str()).collect();
        let is_everyone = differs(PartKey::Provider);
        let changed: BTreeSet<&str> =
            names.iter().copied().filter(|name| is_everyone || differs(PartKey::Tenant(Text::new(name)))).collect();
        names.clone().into_iter().flat_map(move |owner| {
            let own = [self.old, self.new]
                .into_iter()
                .filter_map(|project| project.tenant(owner))
                .flat_map(|tenant| &tenant.exceptions);
            let providers = [self.old, self.new].into_iter().flat_map(|project| &project.provider().exceptions);
            let (mut visitors, among) =
                (BTreeSet::from([owner]), if changed.contains(owner) { &names } else { &changed });
            for exception in own.chain(providers.filter(|exception| admits(&exception.target.owners, Some(owner)))) {
                visitors.extend(
                    exception
                        .target
                        .tenants
                        .as_ref()
                        .map_or_else(|| among.clone(), |listed| listed.iter().map(Text::as_str).collect()),
                );
            }
            visitors
                .into_iter()
                .filter(|visitor| among.contains(visitor))
                .map(|visitor| [visitor, owner])
                .collect::<Vec<_>>()
        })
    }

    fn solve(&self, pair: [&str; 2], logics: &[Logic; 2]) -> Findings {
        let time = Term::Read(Unknown { name: Builtin::Time.name().into(), kind: Builtin::Time.kind() });
        let [is_now, is_to_come] = [Function::Equal, Function::GreaterOrEqual].map(|function| {
            Logic::of(&Term::call(function, [time.clone(), Term::Value(Value::Timestamp(self.now))]), true)
        });
        let mut findings = Findings::default();
        for direction in [Direction::Gain, Direction::Loss] {
            let mut solver = Solver::new();
            let [old, new, is_now, is_to_come] =
                [&logics[0], &logics[1], &is_now, &is_to_come].map(|logic| solver.literal(logic));
            solver.learn_the_theory(self.now);
            let (goal, wishes) = (
                if direction == Direction::Gain { [new, !old] } else { [old, !new] },
                [solver.wishes(), vec![is_to_come, is_now]].concat(),
            );
            let (mut is_shown, mut is_ruled_out) = (false, false);
            for round in 0..=ROUND_LIMIT {
                match solver.solve_wishing(&goal, wishes.clone()) {
                    Answer::Possible if round < ROUND_LIMIT => {}
                    answer => {
                        is_ruled_out = round == 0 && answer == Answer::Impossible;
                        findings.more |= is_shown && answer != Answer::Impossible;
                        break;
                    }
                }
                let mut reasons = Vec::new();
                logics.iter().for_each(|logic| solver.reasons(logic, &mut reasons));
                let values = solver.witness(&reasons, self.now);
                let is_real = self.change(&example(pair, &values)).is_some_and(|change| change.direction == direction);
                is_shown |= is_real;
                findings.examples.extend(is_real.then_some(values));
                let clause = solver.another(&reasons, !is_real);
                solver.require(clause);
            }
            findings.open.extend((!is_shown && !is_ruled_out).then_some(direction));
        }
        findings
    }

    fn note(&self, pair: [&str; 2], findings: &Findings, diff: &mut Diff) {
        let mut open = findings.open.clone();
        diff.more |= findings.more;
        for values in &findings.examples {
            match self.change(&example(pair, values)) {
                Some(change) => merge(&mut diff.changes, change),
                None => open.push(Direction::Gain),
            }
        }
        for direction in open {
            let verb = if direction == Direction::Gain { "gains" } else { "loses" };
            diff.doubt(direction == Direction::Gain, format!("{}: whether anyone {verb} access; the conditions differ in a way that is neither proved nor shown to matter", report::whose(pair)));
        }
    }

    /// `None` unless one tree allows the request and the other does not.
    fn change(&self, request: &Json) -> Option<Change> {
        let [(was, before), (is, after)] = [self.decide(self.old, request)?, self.decide(self.new, request)?];
        let text = |pointer| request.pointer(pointer).and_then(Json::as_str).unwrap_or_default().to_owned();
        let (direction, pair) = (
            if is { Direction::Gain } else { Direction::Loss },
            ["/subject/properties/tenant", "/resource/properties/tenant"].map(text),
        );
        let summary = report::summary(request, direction);
        (was != is).then(|| Change {
            direction,
            is_cross_tenant: pair[0] != pair[1],
            tenants: vec![pair],
            summary,
            before,
            after,
            example: request.clone(),
            count: None,
        })
    }

    fn decide(&self, project: &Project, request: &Json) -> Option<(bool, String)> {
        let decision = project.tree.decide(request::read(&project.tree, request, self.now).ok()?.request());
        let cause = match decision.root {
            Err(unplaced) => unplaced.to_string(),
            Ok(root) if root.source == Source::Nothing => "no rule".into(),
            Ok(root) if self.reader == Reader::Tenant && root.author.is_none() && root.source != Source::Isolation => {
                Source::Provider.to_string()
            }
            Ok(root) => {
                root.source.to_string() + &root.error().map(|error| format!(", as {error}")).unwrap_or_default()
            }
        };
        Some((decision.allows(), cause))
    }

    /// Decides a line of the log again, by both trees. A line that is of no decision is passed over.
    pub fn replay(&self, line: &Json, replay: &mut Replay) {
        let Some(logged) = request::logged(line) else { return };
        let is_reproduced = logged.is_whole
            && self.decide(self.old, &logged.request).is_some_and(|(was, _)| was == logged.was_permitted);
        (replay.decisions, replay.not_reproduced) =
            (replay.decisions + 1, replay.not_reproduced + usize::from(!is_reproduced));
        if let Some(change) = self.change(&logged.request) {
            merge(&mut replay.changes, Change { count: Some(1), ..change });
        }
    }
}

/// What is found for one pair of tenants.
#[derive(Clone, Default)]
struct Findings {
    examples: Vec<Values>,
    open: Vec<Direction>,
    more: bool,
}

fn example([tenant, owner]: [&str; 2], values: &Values) -> Json {
    let written = values.iter().filter_map(|(name, cell)| match cell {
        Cell::Absent => None,
        Cell::Present(value) => Some((name.as_str(), value.to_json())),
        _ => Some((name.as_str(), json!({}))),
    });
    with_values(
        BTreeMap::from([("subject.tenant", tenant.into()), ("resource.tenant", owner.into())])
            .into_iter()
            .chain(written),
    )
}

fn merge(changes: &mut Vec<Change>, change: Change) {
    fn kind(change: &Change) -> (Direction, bool, [&String; 3]) {
        (change.direction, change.is_cross_tenant, [&change.summary, &change.before, &change.after])
    }
    match changes.iter().position(|known| kind(known) == kind(&change)).and_then(|known| changes.get_mut(known)) {
        Some(known) => {
            known.count = known.count.map(|count| count + 1);
            known.tenants.extend(
                change
                    .tenants
                    .into_iter()
                    .filter(|pair| !known.tenants.iter().rev().take(64).any(|listed| listed == pair))
                    .collect::<Vec<_>>(),
            );
        }
        None => changes.push(change),
    }
}
