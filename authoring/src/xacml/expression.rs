//! XACML's expressions and targets in CEL, which errs just where they are Indeterminate.

use roxmltree::Node;

use super::attributes::{Attributes, DataType};
use super::{Carried, DEPTH_LIMIT, NAMESPACE_2, elements, name, refuse, required, unsupported};

/// Some CEL, which needs no brackets as an operand.
#[derive(Clone)]
pub(super) struct Cel {
    pub text: String,
    pub can_err: bool,
}

impl Cel {
    fn new(text: String, parts: &[Self]) -> Self {
        Self { text, can_err: parts.iter().any(|part| part.can_err) }
    }

    pub fn truth(truth: bool) -> Self {
        Self::new(truth.to_string(), &[])
    }

    pub fn is_true(&self) -> bool {
        self.text == "true"
    }

    /// CEL's `&&` or `||`, in which one decisive operand outweighs any error.
    pub fn chain(is_and: bool, parts: impl IntoIterator<Item = Self>) -> Self {
        let parts: Vec<_> = parts.into_iter().filter(|part| part.text != is_and.to_string()).collect();
        match parts.as_slice() {
            [] => Self::truth(is_and),
            [only] => only.clone(),
            _ => Self::new(
                format!(
                    "({})",
                    parts.iter().map(|part| part.text.as_str()).collect::<Vec<_>>().join(if is_and {
                        " && "
                    } else {
                        " || "
                    })
                ),
                &parts,
            ),
        }
    }

    /// The same from left to right: an error in `self` stands, whatever `next` is.
    pub fn then(self, is_and: bool, next: Self) -> Self {
        match (self.can_err && next.text != is_and.to_string(), is_and) {
            (false, _) => Self::chain(is_and, [self, next]),
            (true, true) => Self::new(format!("({} ? {} : false)", self.text, next.text), &[self]),
            (true, false) => Self::new(format!("({} ? true : {})", self.text, next.text), &[self]),
        }
    }
}

#[derive(Clone)]
struct Typed {
    cel: Cel,
    kind: DataType,
    shape: Shape,
}

#[derive(Clone, PartialEq)]
enum Shape {
    One,
    /// A list of values. If it always has just one, or is an attribute as it stands, CEL for that too.
    Bag {
        only: Option<String>,
        attribute: Option<String>,
    },
}

pub(super) struct Expressions<'a, 'n, 'x> {
    pub attributes: &'a mut Attributes,
    /// Where variables are defined.
    pub policy: Node<'n, 'x>,
    pub depth: usize,
}

fn one(text: String, kind: DataType, parts: &[Typed]) -> Typed {
    Typed { cel: Cel { text, can_err: parts.iter().any(|part| part.cel.can_err) }, kind, shape: Shape::One }
}

impl Expressions<'_, '_, '_> {
    pub fn condition(&mut self, node: Node<'_, '_>) -> Carried<Cel> {
        match elements(node).map(|child| self.expression(child)).collect::<Carried<Vec<_>>>()?.as_slice() {
            [Typed { cel, kind: DataType::Boolean, shape: Shape::One }] => Ok(cel.clone()),
            _ => refuse(node, "a Condition must hold one Boolean expression"),
        }
    }

    pub fn target(&mut self, node: Node<'_, '_>) -> Carried<Cel> {
        let sections = elements(node).map(|section| self.matches(section, 0)).collect::<Carried<Vec<_>>>()?;
        // In 2.0 a section that is Indeterminate outweighs one that does not match.
        if node.tag_name().namespace() == Some(NAMESPACE_2)
            && sections.len() > 1
            && sections.iter().any(|section| section.can_err)
        {
            return Ok(Cel::new(
                format!(
                    "[{}].all(m, m)",
                    sections.iter().map(|section| section.text.as_str()).collect::<Vec<_>>().join(", ")
                ),
                &sections,
            ));
        }
        Ok(Cel::chain(true, sections))
    }

    /// Any of a section's alternatives, all of an alternative's matches, or a match.
    fn matches(&mut self, node: Node<'_, '_>, level: usize) -> Carried<Cel> {
        let category = name(node).trim_end_matches(["s", "", "Match"].get(level).copied().unwrap_or_default());
        let is_known = ["Subject", "Resource", "Action", "Environment"].contains(&category)
            || ["AnyOf", "AllOf", "Match"].get(level) == Some(&name(node));
        match elements(node).collect::<Vec<_>>().as_slice() {
            parts if !is_known || parts.is_empty() => {
                refuse(node, format!("<{}> does not belong here, or is empty", name(node)))
            }
            parts if level < 2 => Ok(Cel::chain(
                level == 1,
                parts.iter().map(|part| self.matches(*part, level + 1)).collect::<Carried<Vec<_>>>()?,
            )),
            [value, bag] => Ok(across(
                node,
                required(node, "MatchId")?,
                "exists",
                &[self.expression(*value)?, self.expression(*bag)?],
            )?
            .cel),
            _ => refuse(node, "a Match must hold a value and a designator"),
        }
    }

    fn expression(&mut self, node: Node<'_, '_>) -> Carried<Typed> {
        self.depth += 1;
        let typed = if self.depth > DEPTH_LIMIT {
            refuse(node, "the variables are circular, or nest too deep")
        } else {
            self.nested(node)
        }?;
        self.depth -= 1;
        if typed.cel.text.len() > 2 * partywall_engine::expr::LENGTH_LIMIT {
            refuse(node, "the expression is longer than a condition may be")
        } else {
            Ok(typed)
        }
    }

    fn nested(&mut self, node: Node<'_, '_>) -> Carried<Typed> {
        match name(node) {
            "AttributeValue" => {
                let kind = DataType::of(node)?;
                let value = kind.read(node)?;
                let bare = value.as_str().filter(|_| matches!(kind, DataType::Double | DataType::Boolean));
                Ok(one(bare.map_or_else(|| kind.convert(&value.to_string()), Into::into), kind, &[]))
            }
            "VariableReference" => {
                let (id, policy) = (required(node, "VariableId")?, self.policy);
                let definition = elements(policy)
                    .find(|child| name(*child) == "VariableDefinition" && child.attribute("VariableId") == Some(id));
                definition.and_then(|definition| elements(definition).next()).map_or_else(
                    || refuse(node, format!("the variable `{id}` is not defined")),
                    |body| self.expression(body),
                )
            }
            "Apply" => {
                let (id, function) =
                    (required(node, "FunctionId")?, elements(node).next().filter(|first| name(*first) == "Function"));
                let arguments = elements(node)
                    .skip(function.iter().count())
                    .map(|child| self.expression(child))
                    .collect::<Carried<Vec<_>>>()?;
                match (short(id), function) {
                    (quantifier @ ("any-of" | "all-of" | "any-of-any"), Some(function)) => across(
                        node,
                        required(function, "FunctionId")?,
                        if quantifier == "all-of" { "all" } else { "exists" },
                        &arguments,
                    ),
                    (_, Some(_)) => unsupported(node, format!("the function {id}")),
                    (_, None) => apply(node, id, &arguments),
                }
            }
            tag if tag.ends_with("AttributeDesignator") => self.designator(node),
            tag => unsupported(node, format!("<{tag}>")),
        }
    }

    fn designator(&mut self, node: Node<'_, '_>) -> Carried<Typed> {
        let (bag, must_be_present) = (
            self.attributes.bag(node)?,
            node.attribute("MustBePresent").is_some_and(|value| ["true", "1"].contains(&value.trim())),
        );
        let (name, kind) = (&bag.name, bag.kind);
        if bag.is_single() {
            return Ok(Typed {
                shape: Shape::Bag { only: Some(name.clone()), attribute: None },
                ..one(format!("[{name}]"), kind, &[])
            });
        }
        // Reading what is absent errs, and so does the first item of what is empty.
        let list = if must_be_present {
            format!("(size({name}) > 0 ? {name} : [{name}[0]])")
        } else {
            format!("(has({name}) ? {name} : [])")
        };
        let is_plain = kind.convert("v") == "v";
        let text = if is_plain { list } else { format!("{list}.map(v, {})", kind.convert("v")) };
        Ok(Typed {
            cel: Cel { text, can_err: must_be_present },
            kind,
            shape: Shape::Bag { only: None, attribute: is_plain.then(|| name.clone()) },
        })
    }
}

fn short(function: &str) -> &str {
    function
        .strip_prefix("urn:oasis:names:tc:xacml:")
        .and_then(|rest| rest.split_once(":function:"))
        .map_or("", |(_, name)| name)
}

/// A Boolean function for some or all items of the bags among its arguments.
fn across(node: Node<'_, '_>, function: &str, quantifier: &str, arguments: &[Typed]) -> Carried<Typed> {
    let (mut loops, mut items) = (Vec::new(), Vec::new());
    for argument in arguments {
        let variable = format!("v{}", node.ancestors().count() * 10 + loops.len());
        items.push(match &argument.shape {
            Shape::One if argument.cel.can_err => {
                return unsupported(
                    node,
                    format!("{function} across a bag, with an argument that can be Indeterminate,"),
                );
            }
            Shape::One => argument.clone(),
            Shape::Bag { only: Some(only), .. } => one(only.clone(), argument.kind, &[]),
            Shape::Bag { .. }
                if argument.cel.can_err && arguments.iter().filter(|other| other.shape != Shape::One).count() > 1 =>
            {
                return unsupported(node, format!("{function} across two bags, with MustBePresent,"));
            }
            Shape::Bag { .. } => {
                loops.push((argument, variable.clone()));
                one(variable, argument.kind, &[])
            }
        });
    }
    let body = apply(node, function, &items).and_then(|body| {
        if body.kind == DataType::Boolean { Ok(body) } else { refuse(node, format!("{function} is not Boolean")) }
    })?;
    let text = match (loops.as_slice(), arguments) {
        ([_], [Typed { cel: value, shape: Shape::One, .. }, bag])
            if quantifier == "exists" && short(function).ends_with(&format!("{}-equal", bag.kind)) =>
        {
            membership(value, bag)
        }
        _ => loops.iter().fold(body.cel.text.clone(), |body, (bag, variable)| {
            format!("{}.{quantifier}({variable}, {body})", bag.cel.text)
        }),
    };
    Ok(one(text, DataType::Boolean, &[arguments, &[body]].concat()))
}

fn membership(value: &Cel, bag: &Typed) -> String {
    match &bag.shape {
        Shape::Bag { attribute: Some(name), .. } if !bag.cel.can_err && !value.can_err => {
            format!("(has({name}) && {} in {name})", value.text)
        }
        _ => format!("({} in {})", value.text, bag.cel.text),
    }
}

fn apply(node: Node<'_, '_>, id: &str, arguments: &[Typed]) -> Carried<Typed> {
    use DataType::{AnyUri, Boolean, Double, Integer, String as Text};
    let (prefix, operation) = short(id).split_once('-').unwrap_or(("boolean", short(id)));
    let Ok(kind) = prefix.parse::<DataType>() else { return unsupported(node, format!("the function {id}")) };
    let (texts, bags): (Vec<_>, Vec<_>) =
        arguments.iter().map(|argument| (argument.cel.text.as_str(), argument.shape != Shape::One)).unzip();
    let is_textual = ["starts-with", "ends-with", "contains", "regexp-match"].contains(&operation);
    if arguments
        .iter()
        .enumerate()
        .any(|(position, argument)| argument.kind != if is_textual && position == 0 { Text } else { kind })
    {
        return refuse(node, format!("{id} is not supported, or is given an argument of another type"));
    }
    let (has_no_bag, done) = (!bags.contains(&true), |text, kind| Ok(one(text, kind, arguments)));
    let fallible = |text, kind| Ok(Typed { cel: Cel { text, can_err: true }, kind, shape: Shape::One });
    let sign = |signs: &[(&str, &'static str)]| {
        signs.iter().find(|(known, _)| *known == operation && has_no_bag).map(|(_, sign)| *sign)
    };
    let comparison = sign(&[
        ("equal", "=="),
        ("greater-than", ">"),
        ("greater-than-or-equal", ">="),
        ("less-than", "<"),
        ("less-than-or-equal", "<="),
    ]);
    let arithmetic =
        sign(&[("add", " + "), ("subtract", " - "), ("multiply", " * "), ("divide", " / "), ("mod", " % ")]);
    match (operation, texts.as_slice(), bags.as_slice()) {
        (_, [left, right], _) if let Some(sign) = comparison => done(format!("({left} {sign} {right})"), Boolean),
        // In CEL, a double that is divided by zero does not err.
        (_, [_, _, ..], _)
            if let Some(sign) =
                arithmetic.filter(|sign| kind == Integer || (kind == Double && !sign.contains(['/', '%']))) =>
        {
            fallible(format!("({})", texts.join(sign)), kind)
        }
        ("and" | "or", ..) if has_no_bag => {
            let cel = arguments
                .iter()
                .rev()
                .fold(Cel::truth(operation == "and"), |rest, first| first.cel.clone().then(operation == "and", rest));
            done(cel.text, Boolean)
        }
        ("not", [operand], [false]) => done(format!("(!{operand})"), Boolean),
        ("one-and-only", [bag], [true]) => match arguments.first().map(|bag| &bag.shape) {
            Some(Shape::Bag { only: Some(only), .. }) => done(only.clone(), kind),
            Some(Shape::Bag { attribute: Some(bag), .. }) => {
                fallible(format!("{bag}[size({bag}) == 1 ? 0 : -1]"), kind)
            }
            _ => fallible(format!("{bag}[size({bag}) == 1 ? 0 : -1]"), kind),
        },
        ("bag", ..) if has_no_bag => Ok(Typed {
            shape: Shape::Bag { only: None, attribute: None },
            ..one(format!("[{}]", texts.join(", ")), kind, arguments)
        }),
        ("bag-size", [bag], [true]) => done(format!("size({bag})"), Integer),
        ("is-in", _, [false, true]) if let [value, bag] = arguments => done(membership(&value.cel, bag), Boolean),
        ("at-least-one-member-of" | "subset", [some, all], [true, true]) => {
            // Both are read first, so that either's error stands.
            let quantifier = if operation == "subset" { "all" } else { "exists" };
            done(format!("[[{some}, {all}]].all(bags, bags[0].{quantifier}(item, item in bags[1]))"), Boolean)
        }
        ("starts-with" | "ends-with" | "contains", [part, whole], [false, false]) if matches!(kind, Text | AnyUri) => {
            done(format!("{whole}.{}({part})", operation.replace("-with", "With")), Boolean)
        }
        ("regexp-match", [pattern, text], [false, false]) if let Some(pattern) = portable(pattern) => {
            done(format!("{text}.matches({pattern})"), Boolean)
        }
        ("regexp-match", ..) => {
            unsupported(node, "a pattern that is no literal, or that has an escaped letter or digit or a nested class,")
        }
        _ => unsupported(node, format!("the function {id}, with these arguments,")),
    }
}

/// A literal pattern of XML Schema's as one of RE2's, if it keeps to what means the same in both.
fn portable(literal: &str) -> Option<String> {
    let pattern: String = serde_json::from_str(literal)
        .ok()
        .filter(|pattern: &String| ["&&", "--", "~~", "(?"].iter().all(|special| !pattern.contains(special)))?;
    let (mut out, mut letters, mut in_class) = (String::new(), pattern.chars(), false);
    while let Some(letter) = letters.next() {
        match letter {
            '\\' => out.extend(['\\', letters.next().filter(|escaped| "\\|.-^?*+{}()[]$nrt".contains(*escaped))?]),
            '[' if in_class => return None,
            '.' if !in_class => out += "[^\\n\\r]",
            _ => {
                in_class = letter == '[' || (in_class && letter != ']');
                out.push(letter);
            }
        }
    }
    serde_json::to_string(&out).ok()
}
