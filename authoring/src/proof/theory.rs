//! What holds between the tests of one attribute.

use std::collections::BTreeMap;

use batsat::Lit;
use partywall_engine::expr::{Form, Function, Term, Unknown};
use partywall_engine::{AttributeType, Cell, Duration, Timestamp, Value};

use super::Solver;

/// Every request that reaches the tree has values for these. The next three have defaults.
const ALWAYS: [&str; 7] =
    ["action.name", "resource.type", "subject.id", "subject.type", "request.time", "target.plan", "resource.tenant"];
const NEVER_ABSENT: [&str; 3] = ["subject.roles", "subject.groups", "subject.assurance"];
/// Past this many pairs of a test and a value, an attribute's tests are taken as unrelated.
const PAIR_LIMIT: usize = 4_000_000;

/// An attribute that is neither present nor absent has a value of the wrong type, or could not be fetched.
pub(super) struct Domain {
    pub unknown: Unknown,
    pub is_present: Lit,
    pub is_absent: Lit,
    /// One value for each way in which its comparisons with constants can come out.
    pub values: Vec<(Value, Lit)>,
}

/// The roles under any inheritance go with the roles that are supplied.
pub(super) fn plain_name(unknown: &Unknown) -> &str {
    unknown.name.split('#').next().unwrap_or_default()
}

pub(super) fn key(unknown: &Unknown) -> String {
    format!("{} {}", plain_name(unknown), unknown.kind)
}

/// The attribute and the constants of a test that tells only so many kinds of value apart.
fn comparison(term: &Term) -> Option<(&Unknown, &[Value])> {
    use Function::*;
    let (function, unknown, constants) = match term {
        Term::Read(unknown) => return Some((unknown, &[])),
        Term::Apply(Form::Call(function), arguments) => match (function, arguments.as_slice()) {
            (In, [Term::Read(unknown), Term::Value(Value::List(items))]) => (Equal, unknown, &**items),
            (
                Equal | Less | LessOrEqual | Greater | GreaterOrEqual,
                [Term::Read(unknown), Term::Value(constant)] | [Term::Value(constant), Term::Read(unknown)],
            ) => (*function, unknown, std::slice::from_ref(constant)),
            _ => return None,
        },
        _ => return None,
    };
    let is_exact = |constant: &Value| match (unknown.kind, constant) {
        (AttributeType::String, _) => function == Equal,
        (AttributeType::Int, _) => matches!(constant, Value::Int(_)),
        (_, Value::Double(number)) => number.is_finite(),
        (kind, _) => kind.item().is_none(),
    };
    constants.iter().all(is_exact).then_some((unknown, constants))
}

/// The constant, and the values next to it on either side.
pub(super) fn around(kind: AttributeType, constant: &Value) -> Vec<Value> {
    match (kind, constant) {
        (AttributeType::Double, Value::Int(number)) => around(kind, &Value::Double(*number as f64)),
        (AttributeType::Int, Value::Double(number)) => around(kind, &Value::Int(*number as i64)),
        (AttributeType::Double, Value::Double(number)) => [*number, number.next_up(), number.next_down()]
            .into_iter()
            .filter(|near| near.is_finite())
            .map(Value::Double)
            .collect(),
        (AttributeType::Int, Value::Int(number)) => {
            [0, 1, -1].map(|step| Value::Int(number.saturating_add(step))).into()
        }
        (AttributeType::Duration, Value::Duration(Duration(nanos))) => {
            [0, 1, -1].map(|step| Value::Duration(Duration(nanos.saturating_add(step)))).into()
        }
        (AttributeType::Timestamp, Value::Timestamp(time)) => [0, 1_000_000_000, -1_000_000_000, 1, -1]
            .into_iter()
            .filter_map(|step| time.checked_add(Duration(step)))
            .map(Value::Timestamp)
            .collect(),
        (AttributeType::String, Value::String(_)) => vec![constant.clone()],
        _ => Vec::new(),
    }
}

/// A value of the type that no policy is likely to name.
pub(super) fn ordinary(unknown: &Unknown, now: Timestamp) -> Value {
    match unknown.kind {
        AttributeType::String => Value::string(match unknown.name.as_str() {
            "subject.type" => "user".into(),
            "request.ip" => "192.0.2.1".into(),
            name => format!("some-{}", name.replace("subject.id", "one").rsplit('.').next().unwrap_or_default())
                .replace("some-name", "some-action"),
        }),
        AttributeType::Int => Value::Int(1),
        AttributeType::Double => Value::Double(1.0),
        AttributeType::Bool => Value::Bool(false),
        AttributeType::Timestamp => Value::Timestamp(now),
        AttributeType::Duration => Value::Duration(Duration(0)),
        AttributeType::StringList | AttributeType::IntList => Value::List([].into()),
    }
}

fn representatives(unknown: &Unknown, constants: &[&Value], now: Timestamp) -> Vec<Value> {
    let mut values = match (unknown.name.as_str(), ordinary(unknown, now)) {
        ("subject.assurance", _) => return (1..=4).map(Value::Int).collect(),
        (_, Value::Bool(_)) => return [false, true].map(Value::Bool).into(),
        (_, mut other) => {
            while let (true, Value::String(text)) = (constants.contains(&&other), &other) {
                other = Value::String(text.clone() + "-2");
            }
            vec![other]
        }
    };
    let mut seen = std::collections::HashSet::new();
    values.extend(
        constants
            .iter()
            .flat_map(|constant| around(unknown.kind, constant))
            .filter(|value| seen.insert(value.to_string())),
    );
    values
}

/// The attributes without whose values it errs, and whether with them it cannot.
fn needs(term: &Term) -> (Vec<&Unknown>, bool) {
    use Function::*;
    match term {
        Term::Read(unknown) => (vec![unknown], true),
        Term::Value(value) => (Vec::new(), !matches!(value, Value::Double(number) if number.is_nan())),
        Term::Apply(Form::Loop(..), arguments) => {
            (arguments.first().map(|list| needs(list).0).unwrap_or_default(), false)
        }
        Term::Apply(form @ (Form::List | Form::Call(_)), arguments) => {
            let is_total = matches!(
                form,
                Form::List
                    | Form::Call(
                        Equal
                            | Less
                            | LessOrEqual
                            | Greater
                            | GreaterOrEqual
                            | In
                            | Size
                            | StartsWith
                            | EndsWith
                            | Contains
                            | Matches
                            | GetHours
                            | GetMinutes
                            | GetDayOfWeek
                    )
            );
            arguments
                .iter()
                .map(needs)
                .fold((Vec::new(), is_total), |(all, is_total), (more, also)| ([all, more].concat(), is_total && also))
        }
        _ => (Vec::new(), false),
    }
}

impl Solver {
    /// Ties the tests together. It is called once, after the last has come.
    pub fn learn_the_theory(&mut self, now: Timestamp) {
        let atoms: Vec<_> = self.atoms.iter().map(|atom| (atom.term.clone(), atom.is_true, atom.is_false)).collect();
        let mut comparisons = BTreeMap::<_, Vec<_>>::new();
        for (term, is_true, is_false) in &atoms {
            for unknown in term.unknowns() {
                self.states(unknown);
            }
            if let Term::Has(unknown) = &**term {
                for (state, outcome) in self.states(unknown).into_iter().zip([is_true, is_false]) {
                    self.require([!state, *outcome]);
                    self.require([state, !*outcome]);
                }
                continue;
            }
            let (needed, is_total) = needs(term);
            let present: Vec<_> = needed.into_iter().map(|unknown| self.states(unknown)[0]).collect();
            for is_present in &present {
                [is_true, is_false].into_iter().for_each(|outcome| self.require([!*outcome, *is_present]));
            }
            if is_total {
                self.require(present.into_iter().map(|is_present| !is_present).chain([*is_true, *is_false]));
            }
            comparison(term).into_iter().for_each(|(unknown, constants)| {
                comparisons.entry(key(unknown)).or_default().push((unknown, constants, &**term, *is_true))
            });
        }
        comparisons.into_values().for_each(|tests| self.enumerate(&tests, now));
    }

    /// That it is present, and that it is absent.
    fn states(&mut self, unknown: &Unknown) -> [Lit; 2] {
        if let Some(domain) = self.domains.get(&key(unknown)) {
            return [domain.is_present, domain.is_absent];
        }
        let (is_present, is_absent, name) = (self.fresh(), self.fresh(), plain_name(unknown));
        self.require([!is_present, !is_absent]);
        if ALWAYS.contains(&name) || NEVER_ABSENT.contains(&name) {
            self.require([if ALWAYS.contains(&name) { is_present } else { !is_absent }]);
        }
        self.domains.insert(
            key(unknown),
            Domain {
                unknown: Unknown { name: name.into(), kind: unknown.kind },
                is_present,
                is_absent,
                values: Vec::new(),
            },
        );
        [is_present, is_absent]
    }

    /// An attribute that is present has just one of its representative values, which settles each comparison.
    fn enumerate(&mut self, tests: &[(&Unknown, &[Value], &Term, Lit)], now: Timestamp) {
        let Some((unknown, ..)) = tests.first() else { return };
        let values =
            representatives(unknown, &tests.iter().flat_map(|(_, constants, ..)| *constants).collect::<Vec<_>>(), now);
        if values.len() * tests.len() > PAIR_LIMIT {
            return;
        }
        let values: Vec<_> = values.into_iter().map(|value| (value, self.fresh())).collect();
        let mut none_so_far = self.all([]);
        for (_, is_it) in &values {
            self.require([none_so_far, !*is_it]);
            none_so_far = self.all([none_so_far, !*is_it]);
        }
        let [is_present, _] = self.states(unknown);
        self.require([is_present, none_so_far]);
        self.require([!is_present, !none_so_far]);
        for (.., term, is_true) in tests {
            let meets = |value: &Value| term.reduced(&|_| Some(Cell::Present(value.clone()))) == Ok(Term::truth(true));
            let meeting: Vec<_> = values.iter().filter(|(value, _)| meets(value)).map(|(_, is_it)| *is_it).collect();
            meeting.iter().for_each(|is_it| self.require([!*is_it, *is_true]));
            self.require(meeting.into_iter().chain([!*is_true]));
        }
        self.domains
            .get_mut(&key(unknown))
            .into_iter()
            .zip([values])
            .for_each(|(domain, values)| domain.values = values);
    }

    /// That each attribute has a value, which makes an example read well.
    pub fn wishes(&self) -> Vec<Lit> {
        self.domains.values().map(|domain| domain.is_present).collect()
    }
}
