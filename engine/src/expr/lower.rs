//! Checks a syntax tree's types, and lowers it. What is constant is worked out here, once.

use std::ops::Range;

use cel::IdedExpr;
use cel::common::ast::{CallExpr, Expr, LiteralValue, SourceInfo, operators};
use strum::VariantNames;

use super::{
    CONDITION_COST_LIMIT, Condition, DEPTH_LIMIT, Error, ErrorKind, Fuel, Function, LOOP_DEPTH_LIMIT, Loop, Op,
    Pattern, Type, Vocabulary, library, parse,
};
use crate::{Slot, Value, did_you_mean};

pub(super) fn lower(source: &str, vocabulary: Vocabulary<'_>) -> Result<(Condition, Type), Error> {
    parse::with_syntax(source, |syntax, positions| {
        let term = Lowering { vocabulary, positions, variables: Vec::new(), depth: 0 }.term(syntax)?;
        Ok((Condition::pack(term.nodes), term.kind))
    })
}

/// A lowered expression.
struct Term {
    nodes: Vec<(Op, u16)>,
    kind: Type,
}

impl Term {
    fn new(op: Op, arguments: impl IntoIterator<Item = Term>, kind: Type) -> Self {
        let rest: Vec<_> = arguments.into_iter().flat_map(|argument| argument.nodes).collect();
        // The length limit keeps sizes far below `u16::MAX`.
        let size = rest.len() as u16 + 1;
        Self { nodes: [(op, size)].into_iter().chain(rest).collect(), kind }
    }

    fn constant(value: Value, kind: Type) -> Self {
        Self::new(Op::Constant(value), [], kind)
    }

    fn value(&self) -> Option<&Value> {
        match self.nodes.as_slice() {
            [(Op::Constant(value), _)] => Some(value),
            _ => None,
        }
    }
}

struct Lowering<'a> {
    vocabulary: Vocabulary<'a>,
    positions: &'a SourceInfo,
    /// The items of the enclosing loops, outermost first.
    variables: Vec<(&'a str, Type)>,
    depth: usize,
}

impl<'a> Lowering<'a> {
    /// Where a node stands: a name whole, a call at its function's name or operator.
    fn span(&self, syntax: &IdedExpr) -> Range<usize> {
        let token = |syntax: &IdedExpr| self.positions.offset_for(syntax.id).unwrap_or_default();
        let (start, last) = token(syntax);
        let (start, end) = (start as usize, last as usize + 1);
        match &syntax.expr {
            Expr::Select(select) => token(root(syntax)).0 as usize..end + select.field.len(),
            Expr::Call(call) if call.func_name.starts_with(char::is_alphabetic) => {
                start.saturating_sub(call.func_name.len())..start
            }
            _ => start..end,
        }
    }

    fn error(&self, kind: ErrorKind, at: &IdedExpr, message: impl Into<String>) -> Error {
        Error::new(kind, self.span(at), message)
    }

    fn term(&mut self, syntax: &'a IdedExpr) -> Result<Term, Error> {
        if self.depth == DEPTH_LIMIT {
            return Err(Error::too_deep(self.span(syntax)));
        }
        self.depth += 1;
        let term = self.nested_term(syntax);
        self.depth -= 1;
        term
    }

    fn nested_term(&mut self, syntax: &'a IdedExpr) -> Result<Term, Error> {
        let unsupported = |what: &str| self.error(ErrorKind::Unsupported, syntax, format!("{what} not supported"));
        match &syntax.expr {
            Expr::Literal(literal) => match literal {
                LiteralValue::Boolean(value) => Ok(Term::constant(Value::Bool(**value), Type::Bool)),
                LiteralValue::Int(value) => Ok(Term::constant(Value::Int(**value), Type::Int)),
                LiteralValue::Double(value) => Ok(Term::constant(Value::Double(**value), Type::Double)),
                LiteralValue::String(value) => Ok(Term::constant(Value::string(value.inner()), Type::String)),
                LiteralValue::UInt(_) => Err(unsupported("unsigned integers are").remedy("leave out the `u`")),
                LiteralValue::Bytes(_) => Err(unsupported("bytes are").remedy("use a string")),
                LiteralValue::Null => Err(unsupported("`null` is").remedy("test for an attribute with `has(...)`")),
            },
            Expr::Ident(name) if let Some(variable) = self.variable(name) => Ok(variable),
            Expr::Ident(_) | Expr::Select(_) => {
                let (slot, kind) = self.attribute(syntax)?;
                Ok(Term::new(Op::Read(slot), [], kind))
            }
            Expr::List(list) => self.list(&list.elements),
            Expr::Call(call) => self.call(syntax, call),
            Expr::Map(_) => Err(unsupported("maps are").remedy("use a list, or `?:`")),
            Expr::Struct(_) => Err(unsupported("messages are")),
            Expr::Comprehension(_) | Expr::Unspecified => Err(unsupported("this expression is")),
        }
    }

    fn variable(&self, name: &str) -> Option<Term> {
        let (distance, (_, kind)) = self.variables.iter().rev().enumerate().find(|(_, (known, _))| *known == name)?;
        Some(Term::new(Op::Variable(distance as u8), [], kind.clone()))
    }

    fn attribute(&mut self, syntax: &'a IdedExpr) -> Result<(Slot, Type), Error> {
        let root = root(syntax);
        let mut name = match &root.expr {
            Expr::Ident(name) if self.variable(name).is_none() => vec![name.as_str()],
            _ => {
                let kind = self.term(root)?.kind;
                return Err(self.error(ErrorKind::Type, syntax, format!("{kind} has no fields")));
            }
        };
        let mut next = syntax;
        while let Expr::Select(select) = &next.expr {
            name.insert(1, &select.field);
            next = &select.operand;
        }
        let (slot, kind) = self.vocabulary.resolve(&name.join("."), self.span(syntax))?;
        Ok((slot, kind.into()))
    }

    fn boolean(&mut self, syntax: &'a IdedExpr) -> Result<Term, Error> {
        let term = self.term(syntax)?;
        match term.kind.join(&Type::Bool) {
            Some(_) => Ok(term),
            None => {
                Err(self.error(ErrorKind::Type, syntax, format!("a Bool is needed here, but this is {}", term.kind)))
            }
        }
    }

    fn list(&mut self, elements: &'a [IdedExpr]) -> Result<Term, Error> {
        let mut kind = Type::Nothing;
        let mut items = Vec::new();
        for element in elements {
            let item = self.term(element)?;
            kind = kind.join(&item.kind).ok_or_else(|| {
                let message = format!("lists that mix {kind} and {} are not supported", item.kind);
                self.error(ErrorKind::Unsupported, element, message)
            })?;
            items.push(item);
        }
        Ok(match items.iter().map(|item| item.value().cloned()).collect() {
            Some(values) => Term::constant(Value::List(values), Type::list(kind)),
            None => Term::new(Op::List, items, Type::list(kind)),
        })
    }

    fn call(&mut self, syntax: &'a IdedExpr, call: &'a CallExpr) -> Result<Term, Error> {
        let name = call.func_name.as_str();
        match (name, &call.target, call.args.as_slice()) {
            (operators::LOGICAL_AND, ..) => self.chain(Op::And, call),
            (operators::LOGICAL_OR, ..) => self.chain(Op::Or, call),
            (operators::CONDITIONAL, _, [test, yes, no]) => {
                let (test, yes, no) = (self.boolean(test)?, self.term(yes)?, self.term(no)?);
                let kind = yes.kind.join(&no.kind).ok_or_else(|| {
                    let message = format!("the branches of `?:` are {} and {}, not of one type", yes.kind, no.kind);
                    self.error(ErrorKind::Type, syntax, message)
                })?;
                Ok(Term::new(Op::Choose, [test, yes, no], kind))
            }
            (operators::HAS, None, [attribute @ IdedExpr { expr: Expr::Select(_), .. }]) => {
                Ok(Term::new(Op::Has(self.attribute(attribute)?.0), [], Type::Bool))
            }
            (operators::HAS, ..) => Err(self
                .error(ErrorKind::Type, syntax, "`has` takes one attribute")
                .remedy("write, say, `has(resource.course)`")),
            (_, Some(list), arguments) if let Ok(kind) = name.parse() => self.each(syntax, kind, list, arguments),
            _ => self.function(syntax, call),
        }
    }

    /// `a && b && c` becomes one node, so that its length does not count as depth.
    fn chain(&mut self, op: Op, call: &'a CallExpr) -> Result<Term, Error> {
        let mut pending: Vec<_> = call.args.iter().rev().collect();
        let mut operands = Vec::new();
        while let Some(next) = pending.pop() {
            match &next.expr {
                Expr::Call(inner) if inner.func_name == call.func_name => pending.extend(inner.args.iter().rev()),
                _ => operands.push(self.boolean(next)?),
            }
        }
        Ok(Term::new(op, operands, Type::Bool))
    }

    fn each(
        &mut self,
        at: &IdedExpr,
        kind: Loop,
        list: &'a IdedExpr,
        arguments: &'a [IdedExpr],
    ) -> Result<Term, Error> {
        let name: &str = kind.into();
        let mut list = self.term(list)?;
        let Type::List(item) = list.kind.clone() else {
            return Err(self.error(ErrorKind::Type, at, format!("`{name}` needs a list, but this is {}", list.kind)));
        };
        let (variable, filter, body) = match (kind, arguments) {
            (_, [IdedExpr { expr: Expr::Ident(variable), .. }, body]) => (variable, None, body),
            (Loop::Map, [IdedExpr { expr: Expr::Ident(variable), .. }, filter, body]) => (variable, Some(filter), body),
            _ => {
                let error = self.error(ErrorKind::Type, at, format!("`{name}` takes a variable and an expression"));
                return Err(error.remedy(format!("write, say, `subject.groups.{name}(g, g == \"staff\")`")));
            }
        };
        if self.variables.len() == LOOP_DEPTH_LIMIT {
            return Err(self.error(ErrorKind::Limit, at, format!("loops nest deeper than {LOOP_DEPTH_LIMIT} levels")));
        }
        self.variables.push((variable, (*item).clone()));
        if let Some(filter) = filter {
            list = Term::new(Op::Loop(Loop::Filter), [list, self.boolean(filter)?], Type::List(item.clone()));
        }
        let body = if kind == Loop::Map { self.term(body)? } else { self.boolean(body)? };
        self.variables.pop();
        let result = match kind {
            Loop::All | Loop::Exists | Loop::ExistsOne => Type::Bool,
            Loop::Filter => Type::List(item),
            Loop::Map => Type::list(body.kind.clone()),
        };
        Ok(Term::new(Op::Loop(kind), [list, body], result))
    }

    fn function(&mut self, syntax: &IdedExpr, call: &'a CallExpr) -> Result<Term, Error> {
        let name = call.func_name.as_str();
        let Ok(function) = name.parse::<Function>() else {
            let known =
                Function::VARIANTS.iter().chain(Loop::VARIANTS).filter(|name| name.starts_with(char::is_alphabetic));
            let remedy = did_you_mean(name, known)
                .unwrap_or_else(|| "the manual's page on conditions lists those that are".into());
            return Err(self
                .error(ErrorKind::Unsupported, syntax, format!("the function `{name}` is not supported"))
                .remedy(remedy));
        };
        if !function.is_written_as(call.target.is_some()) {
            let form = if call.target.is_some() { format!("{name}(value)") } else { format!("value.{name}(...)") };
            let error = self.error(ErrorKind::Type, syntax, format!("`{name}` is not called that way"));
            return Err(error.remedy(format!("write `{form}`")));
        }
        let mut arguments = Vec::new();
        for (position, argument) in call.target.as_deref().into_iter().chain(&call.args).enumerate() {
            let term = self.term(argument)?;
            arguments.push(match position {
                1 if function == Function::Matches => self.pattern(argument, &term)?,
                1 if function.reads_clock() && term.kind == Type::String => {
                    self.apply(argument, Function::Zone, vec![term])?
                }
                _ => term,
            });
        }
        self.apply(syntax, function, arguments)
    }

    fn pattern(&self, at: &IdedExpr, term: &Term) -> Result<Term, Error> {
        let Some(source) = term.value().and_then(Value::as_str) else {
            return Err(self.error(
                ErrorKind::Unsupported,
                at,
                "a pattern that is not a literal string is not supported",
            ));
        };
        let pattern = Pattern::new(source)
            .map_err(|cause| self.error(ErrorKind::Literal, at, format!("this pattern cannot be used: {cause}")))?;
        Ok(Term::constant(Value::Pattern(pattern), Type::Pattern))
    }

    fn apply(&self, at: &IdedExpr, function: Function, arguments: Vec<Term>) -> Result<Term, Error> {
        let kinds: Vec<_> = arguments.iter().map(|argument| argument.kind.clone()).collect();
        let kind = function.result(&kinds).ok_or_else(|| mismatch(function, &kinds, self.span(at)))?;
        let constants: Option<Vec<_>> = arguments.iter().map(Term::value).collect();
        if let Some([first, rest @ ..]) = constants.as_deref() {
            match library::apply(function, first, rest.first().copied(), &Fuel::new(CONDITION_COST_LIMIT)) {
                Ok(value) => return Ok(Term::constant(value, kind)),
                Err(_) if let Some(expected) = literal_form(function) => {
                    let error = self.error(ErrorKind::Literal, at, format!("`{first}` is not a valid {kind}"));
                    return Err(error.remedy(format!("write, say, \"{expected}\"")));
                }
                // Such as `1 / 0`: an error that `||` may yet absorb.
                Err(_) => {}
            }
        }
        Ok(Term::new(Op::Call(function), arguments, kind))
    }
}

/// What a chain of field selections starts from.
fn root(mut syntax: &IdedExpr) -> &IdedExpr {
    while let Expr::Select(select) = &syntax.expr {
        syntax = &select.operand;
    }
    syntax
}

/// An example of what a function that reads a literal expects.
fn literal_form(function: Function) -> Option<&'static str> {
    match function {
        Function::Timestamp => Some("2030-06-30T00:00:00Z"),
        Function::Duration => Some("1h30m"),
        Function::Zone => Some("Europe/Berlin"),
        Function::Ip => Some("192.0.2.1"),
        Function::Cidr => Some("192.0.2.0/24"),
        _ => None,
    }
}

fn mismatch(function: Function, kinds: &[Type], span: Range<usize>) -> Error {
    let given = match kinds {
        [] => "nothing".to_owned(),
        _ => kinds.iter().map(Type::to_string).collect::<Vec<_>>().join(" and "),
    };
    let error = Error::new(ErrorKind::Type, span, format!("`{}` cannot take {given}", function.spelling()));
    match (function, kinds) {
        (Function::Equal | Function::Contains, [Type::List(_), _]) => error.remedy("write `item in list`"),
        (Function::In, [Type::String, Type::String]) => error.remedy("write `text.contains(part)`"),
        (_, [Type::Timestamp, Type::String] | [Type::String, Type::Timestamp]) => {
            error.remedy("convert the string with `timestamp(...)`")
        }
        (_, [_, _]) => error.remedy("convert one of them, with `int(...)`, `double(...)` or `string(...)`"),
        _ => error,
    }
}
