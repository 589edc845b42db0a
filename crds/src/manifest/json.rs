//! From a YAML tree to the JSON that `kubectl` would send for it, noting where that is not what the author wrote.

use serde_json::{Map, Value as Json};

use super::yaml::{Content, Node};
use crate::problem::Step;
use crate::validate::type_at;
use crate::{FieldPath, Kind, Problem};

pub(super) struct Conversion {
    kind: Kind,
    path: FieldPath,
    /// With one of these, the object's meaning is unknown.
    pub flaws: Vec<Problem>,
    /// The meaning is plain, but a cluster would refuse the object.
    pub slips: Vec<Problem>,
}

impl Conversion {
    pub fn new(kind: Kind) -> Self {
        Self { kind, path: FieldPath::default(), flaws: Vec::new(), slips: Vec::new() }
    }

    pub fn value(&mut self, node: &Node) -> Json {
        match &node.content {
            Content::Quoted(text) => text.as_str().into(),
            Content::Plain(text) => self.plain(text),
            Content::Tagged => {
                let problem = Problem::error(self.path.clone(), "YAML reads a `!` at the start as a tag, and drops it");
                self.flaws.push(problem.remedy("put the whole value in quotes").at_key());
                Json::Null
            }
            Content::Sequence(items) => {
                items.iter().enumerate().map(|(index, item)| self.under(Step::Item(index), item)).collect()
            }
            Content::Mapping(_) => self.mapping(node).into(),
        }
    }

    fn under(&mut self, step: Step, node: &Node) -> Json {
        self.path.0.push(step);
        let value = self.value(node);
        self.path.0.pop();
        value
    }

    fn mapping(&mut self, node: &Node) -> Map<String, Json> {
        let mut written = Map::new();
        let mut merged = Map::new();
        for (key, value) in node.entries() {
            if key.is_merge_key() {
                self.merge(value, &written, &mut merged);
                continue;
            }
            let Some(name) = key.text() else {
                self.flaws.push(
                    Problem::error(self.path.clone(), "a key here is not a string")
                        .remedy("if this is a template, render it first"),
                );
                continue;
            };
            if written.insert(name.to_owned(), self.under(Step::Field(name.into()), value)).is_some() {
                let first =
                    node.entries().find(|(key, _)| key.text() == Some(name)).map_or(0, |(key, _)| key.start.line);
                let problem =
                    Problem::error(self.path.field(name), format!("duplicate key `{name}`: it is on line {first} too"));
                self.flaws.push(problem.remedy("keep one, or join the two").at_key());
            }
        }
        for (name, value) in merged {
            written.entry(name).or_insert(value);
        }
        written
    }

    fn merge(&mut self, sources: &Node, written: &Map<String, Json>, merged: &mut Map<String, Json>) {
        let path = self.path.field("<<");
        let refuse = |message: String, remedy| Problem::error(path.clone(), message).remedy(remedy).at_key();
        if !merged.is_empty() {
            self.flaws.push(refuse("duplicate key `<<`".into(), "write `<<: [*first, *second]`"));
        }
        for source in sources.merged() {
            let Json::Object(members) = self.value(source) else {
                self.flaws.push(refuse("only maps can be merged".into(), "name the anchor of a map"));
                continue;
            };
            for (name, value) in members {
                if written.get(&name).is_some_and(|own| *own != value) {
                    let message =
                        format!("kubectl lets this `<<` override the `{name}` above it, and other tools do not");
                    self.flaws.push(refuse(message, "put `<<` first"));
                }
                merged.entry(name).or_insert(value);
            }
        }
    }

    /// By YAML 1.1, which `kubectl` follows.
    fn plain(&mut self, text: &str) -> Json {
        let truth = match text {
            "" | "~" | "null" | "Null" | "NULL" => return Json::Null,
            "true" | "True" | "TRUE" => return true.into(),
            "false" | "False" | "FALSE" => return false.into(),
            "y" | "Y" | "yes" | "Yes" | "YES" | "on" | "On" | "ON" => true,
            "n" | "N" | "no" | "No" | "NO" | "off" | "Off" | "OFF" => false,
            _ => return number(text).unwrap_or_else(|| text.into()),
        };
        if type_at(self.kind, &self.path) != Some("string")
            && self.path.0.first() != FieldPath::root("metadata").0.first()
        {
            return truth.into();
        }
        let problem = Problem::error(self.path.clone(), format!("kubectl reads `{text}` as the Boolean {truth}"));
        self.slips.push(problem.remedy(format!("write \"{text}\" in quotes")));
        text.into()
    }
}

fn number(text: &str) -> Option<Json> {
    if !text.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c)) {
        return None;
    }
    let text = text.replace('_', "");
    let (sign, digits) =
        text.strip_prefix('-').map_or((1, text.strip_prefix('+').unwrap_or(&text)), |digits| (-1, digits));
    let prefixed = [("0x", 16), ("0X", 16), ("0b", 2), ("0o", 8), ("0", 8), ("", 10)];
    let integer = prefixed.into_iter().find_map(|(prefix, radix)| {
        let digits = digits.strip_prefix(prefix).filter(|digits| !digits.starts_with(['+', '-']))?;
        i64::try_from(sign * i128::from_str_radix(digits, radix).ok()?).ok()
    });
    integer.map(Json::from).or_else(|| {
        let float = text.parse::<f64>().ok().filter(|float| float.is_finite())?;
        // JSON from kubectl writes `1.0` as `1`.
        Some(if float.fract() == 0.0 && float.abs() < 1e15 { (float as i64).into() } else { float.into() })
    })
}
