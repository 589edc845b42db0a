//! Partial evaluation: what is left of a condition when only some of its attributes are known.

use std::fmt;

use super::condition::{Arguments, Node};
use super::{CONDITION_COST_LIMIT, Condition, Fuel, Function, Loop, Op, library};
use crate::{AttributeType, Cell, Fault, Schema, Slot, Text, Value};

/// An attribute whose value is left open.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Unknown {
    pub name: Text,
    pub kind: AttributeType,
}

impl Unknown {
    /// `custom` is the schema of the tenant whose rule reads the slot.
    pub fn of(slot: Slot, provider: &Schema, custom: Option<&Schema>) -> Self {
        let declared = || slot.attribute(provider, custom).map_or(AttributeType::String, |attribute| attribute.kind);
        Self {
            name: slot.name(provider, custom).into(),
            kind: if let Slot::Builtin(builtin) = slot { builtin.kind() } else { declared() },
        }
    }
}

pub enum Known {
    Yes(Cell),
    No(Unknown),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Term {
    Value(Value),
    /// It errs, whatever the unknowns are.
    Error,
    Read(Unknown),
    Has(Unknown),
    /// The item of the loop of this depth, which counts from the outermost.
    Item(u8),
    Apply(Form, Vec<Term>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    And,
    Or,
    Choose,
    List,
    /// With its depth.
    Loop(Loop, u8),
    Call(Function),
}

impl Condition {
    /// What is left of it. The only error is [`Fault::TooCostly`].
    pub fn residue(&self, know: &dyn Fn(Slot) -> Known) -> Result<Term, Fault> {
        self.term(&self.nodes, 0, know).reduced(&|_| None)
    }

    fn term(&self, nodes: &[Node], depth: u8, know: &dyn Fn(Slot) -> Known) -> Term {
        let Some((node, rest)) = nodes.split_first() else { return Term::Error };
        let form = match node.op {
            Op::Constant(at) => return self.constants.get(usize::from(at)).cloned().map_or(Term::Error, Term::Value),
            Op::Read(slot) => return Term::read(know(slot)),
            Op::Has(slot) => return Term::has(know(slot)),
            Op::Variable(distance) => {
                return depth.checked_sub(distance.saturating_add(1)).map_or(Term::Error, Term::Item);
            }
            Op::Fail => return Term::Error,
            Op::And => Form::And,
            Op::Or => Form::Or,
            Op::Choose => Form::Choose,
            Op::List => Form::List,
            Op::Loop(kind) => Form::Loop(kind, depth),
            Op::Call(function) => Form::Call(function),
        };
        let is_body = |position| position == 1 && matches!(form, Form::Loop(..));
        Term::Apply(
            form,
            Arguments(rest)
                .enumerate()
                .map(|(position, nodes)| self.term(nodes, depth + u8::from(is_body(position)), know))
                .collect(),
        )
    }
}

impl Term {
    pub fn read(known: Known) -> Self {
        match known {
            Known::Yes(Cell::Present(value)) => Self::Value(value),
            Known::Yes(_) => Self::Error,
            Known::No(unknown) => Self::Read(unknown),
        }
    }

    fn has(known: Known) -> Self {
        match known {
            Known::Yes(cell @ (Cell::Present(_) | Cell::Absent)) => Self::truth(cell != Cell::Absent),
            Known::Yes(_) => Self::Error,
            Known::No(unknown) => Self::Has(unknown),
        }
    }

    pub fn truth(truth: bool) -> Self {
        Self::Value(Value::Bool(truth))
    }

    pub fn call(function: Function, arguments: impl Into<Vec<Self>>) -> Self {
        Self::Apply(Form::Call(function), arguments.into())
    }

    pub fn value(&self) -> Option<&Value> {
        if let Self::Value(value) = self { Some(value) } else { None }
    }

    /// Itself, and all the terms in it.
    pub fn parts(&self) -> Vec<&Self> {
        let arguments = if let Self::Apply(_, arguments) = self { arguments.as_slice() } else { &[] };
        [self].into_iter().chain(arguments.iter().flat_map(Self::parts)).collect()
    }

    /// Perhaps repeated.
    pub fn unknowns(&self) -> impl Iterator<Item = &Unknown> {
        self.parts()
            .into_iter()
            .filter_map(|part| if let Self::Read(unknown) | Self::Has(unknown) = part { Some(unknown) } else { None })
    }

    /// What is left of it once `learn` has given some of its unknowns.
    pub fn reduced(&self, learn: &dyn Fn(&Unknown) -> Option<Cell>) -> Result<Self, Fault> {
        Reduction { learn, fuel: Fuel::new(CONDITION_COST_LIMIT), items: Vec::new() }.term(self)
    }
}

struct Reduction<'a> {
    learn: &'a dyn Fn(&Unknown) -> Option<Cell>,
    fuel: Fuel,
    /// Of the loops that are being written out, by their depths.
    items: Vec<(u8, Value)>,
}

impl Reduction<'_> {
    fn term(&mut self, term: &Term) -> Result<Term, Fault> {
        self.fuel.spend(1)?;
        let known = |unknown: &Unknown| (self.learn)(unknown).map_or_else(|| Known::No(unknown.clone()), Known::Yes);
        match term {
            Term::Value(_) | Term::Error => Ok(term.clone()),
            Term::Read(unknown) => Ok(Term::read(known(unknown))),
            Term::Has(unknown) => Ok(Term::has(known(unknown))),
            Term::Item(depth) => Ok(self
                .items
                .iter()
                .rfind(|(bound, _)| bound == depth)
                .map_or(term.clone(), |(_, item)| Term::Value(item.clone()))),
            Term::Apply(form, arguments) => self.apply(*form, arguments),
        }
    }

    fn apply(&mut self, form: Form, arguments: &[Term]) -> Result<Term, Fault> {
        match (form, arguments) {
            (Form::And | Form::Or, _) => chain(form, arguments.iter().map(|operand| self.term(operand))),
            (Form::Choose, [test, yes, no]) => match self.term(test)? {
                Term::Value(Value::Bool(truth)) => self.term(if truth { yes } else { no }),
                Term::Error => Ok(Term::Error),
                test => Ok(Term::Apply(form, vec![test, self.term(yes)?, self.term(no)?])),
            },
            (Form::Loop(kind, depth), [list, body]) => self.each(kind, depth, list, body),
            _ => {
                let arguments = arguments.iter().map(|argument| self.term(argument)).collect::<Result<Vec<_>, _>>()?;
                match (form, arguments.iter().map(Term::value).collect::<Option<Vec<_>>>().as_deref()) {
                    _ if arguments.contains(&Term::Error) => Ok(Term::Error),
                    (Form::List, Some(items)) => Ok(Term::Value(Value::List(items.iter().copied().cloned().collect()))),
                    (Form::Call(function), Some([first, rest @ ..])) => {
                        match library::apply(function, first, rest.first().copied(), &self.fuel) {
                            Err(Fault::TooCostly) => Err(Fault::TooCostly),
                            result => Ok(result.map_or(Term::Error, Term::Value)),
                        }
                    }
                    _ => Ok(Term::Apply(form, arguments)),
                }
            }
        }
    }

    fn each(&mut self, kind: Loop, depth: u8, list: &Term, body: &Term) -> Result<Term, Fault> {
        let items = match self.term(list)? {
            Term::Value(Value::List(items)) => items,
            Term::Error => return Ok(Term::Error),
            list => return Ok(Term::Apply(Form::Loop(kind, depth), vec![list, self.term(body)?])),
        };
        let bodies = items.iter().map(|item| {
            self.items.push((depth, item.clone()));
            let reduced = self.term(body);
            self.items.pop();
            reduced
        });
        let bodies: Vec<_> = match kind {
            Loop::All => return chain(Form::And, bodies),
            Loop::Exists => return chain(Form::Or, bodies),
            _ => bodies.collect::<Result<_, _>>()?,
        };
        let kept =
            || items.iter().zip(&bodies).filter(|(_, test)| **test == Term::truth(true)).map(|(item, _)| item.clone());
        Ok(match (kind, bodies.iter().map(|body| body.value().cloned()).collect::<Option<_>>()) {
            _ if bodies.contains(&Term::Error) => Term::Error,
            (_, None) => Term::Apply(Form::Loop(kind, depth), vec![Term::Value(Value::List(items)), self.term(body)?]),
            (Loop::Map, Some(values)) => Term::Value(Value::List(values)),
            (Loop::Filter, _) => Term::Value(Value::List(kept().collect())),
            _ => Term::truth(kept().count() == 1),
        })
    }
}

/// `&&` or `||`, which one decisive operand settles whatever errors the others have.
fn chain(form: Form, operands: impl Iterator<Item = Result<Term, Fault>>) -> Result<Term, Fault> {
    let (decisive, mut open) = (form == Form::Or, Vec::new());
    for operand in operands {
        match operand? {
            Term::Value(Value::Bool(truth)) if truth == decisive => return Ok(Term::truth(decisive)),
            Term::Value(_) => {}
            Term::Error if open.contains(&Term::Error) => {}
            operand => open.push(operand),
        }
    }
    Ok(if open.len() > 1 { Term::Apply(form, open) } else { open.pop().unwrap_or(Term::truth(!decisive)) })
}

impl Form {
    /// As an author writes it.
    pub fn spelling(self) -> String {
        match self {
            Self::And => "&&".into(),
            Self::Or => "||".into(),
            Self::Choose => "?:".into(),
            Self::List => "list".into(),
            Self::Loop(kind, _) => <&str>::from(kind).into(),
            Self::Call(function) => function.spelling(),
        }
    }
}

/// In CEL, with `error` for [`Term::Error`]. Terms that read alike are alike.
impl fmt::Display for Term {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (form, arguments) = match self {
            Self::Value(value) => return out.write_str(&literal(value)),
            Self::Error => return out.write_str("error"),
            Self::Read(unknown) => return out.write_str(&unknown.name),
            Self::Has(unknown) => return write!(out, "has({})", unknown.name),
            Self::Item(depth) => return write!(out, "item{depth}"),
            Self::Apply(form, arguments) => (*form, arguments),
        };
        let (name, is_infix) = (form.spelling(), |form: &Form| {
            matches!(form, Form::And | Form::Or | Form::Choose)
                || matches!(form, Form::Call(function) if function.name().contains('_') || *function == Function::In)
        });
        let operand = |term: &Self| {
            if matches!(term, Self::Apply(form, _) if is_infix(form)) { format!("({term})") } else { term.to_string() }
        };
        let joined = |terms: &[Self], between: &str| terms.iter().map(operand).collect::<Vec<_>>().join(between);
        match (form, arguments.as_slice()) {
            (Form::Choose, [test, yes, no]) => write!(out, "{} ? {} : {}", operand(test), operand(yes), operand(no)),
            (Form::List, items) => write!(out, "[{}]", joined(items, ", ")),
            (Form::Loop(_, depth), [list, body]) => write!(out, "{}.{name}(item{depth}, {body})", operand(list)),
            (Form::Call(Function::Index), [list, index]) => write!(out, "{}[{index}]", operand(list)),
            (Form::Call(Function::Zone), [zone]) => zone.fmt(out),
            (_, [only]) if is_infix(&form) => write!(out, "{name}{}", operand(only)),
            (_, operands) if is_infix(&form) => out.write_str(&joined(operands, &format!(" {name} "))),
            (Form::Call(function), [target, rest @ ..]) if function.is_written_as(true) => {
                write!(out, "{}.{name}({})", operand(target), joined(rest, ", "))
            }
            (_, arguments) => write!(out, "{name}({})", joined(arguments, ", ")),
        }
    }
}

fn literal(value: &Value) -> String {
    let function = match value {
        Value::List(items) => return format!("[{}]", items.iter().map(literal).collect::<Vec<_>>().join(", ")),
        Value::Double(number) => return format!("{number:?}"),
        Value::Timestamp(_) => "timestamp",
        Value::Duration(_) => "duration",
        Value::Ip(_) => "ip",
        Value::Cidr(_) => "cidr",
        _ => return value.to_json().to_string(),
    };
    format!("{function}(\"{value}\")")
}
