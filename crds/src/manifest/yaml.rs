//! YAML documents as trees that remember their places, within limits on depth and on what aliases add.

use std::sync::Arc;

use foldhash::HashMap;
use partywall_engine::Text;
use saphyr_parser::{Event, Marker, Parser, ScalarStyle, Tag};

use super::{Diagnostic, Source};
use crate::problem::line_and_column;

const DEPTH_LIMIT: usize = 64;
/// What the aliases of one file may stand for, in bytes.
const EXPANSION_LIMIT: usize = 16 << 20;
/// What a node counts for beside its text.
const NODE_WEIGHT: usize = 32;

/// The line counts from 1, and the column from 0 in characters.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    pub line: u32,
    pub column: u32,
}

impl Mark {
    const START: Self = Self { line: 1, column: 0 };

    /// Where `marker` is, in a text that begins here.
    fn plus(self, marker: Marker) -> Self {
        let column = marker.col() as u32 + if marker.line() == 1 { self.column } else { 0 };
        Self { line: self.line + (marker.line() as u32).saturating_sub(1), column }
    }

    fn after(self, text: &str) -> Self {
        let (line, column) = line_and_column(text, text.len());
        self.plus(Marker::new(0, line, column - 1))
    }
}

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub start: Mark,
    /// For a collection, the same as `start`.
    pub end: Mark,
    pub content: Content,
}

#[derive(Clone, Debug)]
pub(super) enum Content {
    /// Without quotes, so its type follows from how it looks.
    Plain(Text),
    Quoted(Text),
    /// With a tag that is not one of YAML's own: usually a condition that begins with `!`.
    Tagged,
    Sequence(Arc<[Node]>),
    /// Keys and values in turn.
    Mapping(Arc<[Node]>),
}

impl Node {
    pub fn text(&self) -> Option<&str> {
        match &self.content {
            Content::Plain(text) | Content::Quoted(text) => Some(text),
            _ => None,
        }
    }

    pub fn is_merge_key(&self) -> bool {
        matches!(&self.content, Content::Plain(text) if text == "<<")
    }

    /// A mapping's keys and values as written.
    pub fn entries(&self) -> impl DoubleEndedIterator<Item = (&Node, &Node)> {
        let nodes = if let Content::Mapping(nodes) = &self.content { &**nodes } else { &[] };
        nodes.as_chunks().0.iter().map(|[key, value]| (key, value))
    }

    /// The mappings that the value of `<<` stands for.
    pub fn merged(&self) -> &[Node] {
        if let Content::Sequence(nodes) = &self.content { nodes } else { std::slice::from_ref(self) }
    }

    /// The last entry of this name, or else one that is merged in.
    pub fn entry(&self, name: &str) -> Option<(&Node, &Node)> {
        self.entries().rfind(|(key, _)| key.text() == Some(name)).or_else(|| {
            let merged = self.entries().filter(|(key, _)| key.is_merge_key()).flat_map(|(_, value)| value.merged());
            merged.into_iter().find_map(|mapping| mapping.entry(name))
        })
    }

    pub fn get(&self, name: &str) -> Option<&Node> {
        self.entry(name).map(|(_, value)| value)
    }
}

/// A finished node, with its size and depth once its aliases are written out.
#[derive(Clone)]
struct Measured {
    node: Node,
    weight: usize,
    depth: usize,
}

/// A collection whose end has not come yet.
struct Open {
    start: Mark,
    anchor: usize,
    children: Vec<Node>,
    weight: usize,
    depth: usize,
}

pub(super) fn parse(source: &Arc<Source>) -> Result<Vec<Node>, Box<Diagnostic>> {
    let Some(values) = json_values(&source.text) else { return parse_piece(source, &source.text, Mark::START) };
    let (mut documents, mut start) = (Vec::new(), Mark::START);
    for value in values {
        documents.extend(parse_piece(source, &without_surrogates(value), start)?);
        start = start.after(value);
    }
    Ok(documents)
}

/// JSON is YAML, but for two things: several values may follow one another, as `jq` writes them.
fn json_values(text: &str) -> Option<Vec<&str>> {
    let mut stream = serde_json::Deserializer::from_str(text).into_iter::<serde::de::IgnoredAny>();
    let (mut values, mut start) = (Vec::new(), 0);
    while stream.next().transpose().ok()?.is_some() {
        values.push(text.get(start..stream.byte_offset())?);
        start = stream.byte_offset();
    }
    Some(values)
}

/// And the other: JSON escapes an emoji as two halves, which YAML does not join.
fn without_surrogates(json: &str) -> String {
    let mut out = String::with_capacity(json.len());
    let mut rest = json;
    while let Some((before, escape)) = rest.find('\\').map(|at| rest.split_at(at)) {
        let pair = escape.get(..12).filter(|pair| pair.to_ascii_lowercase().starts_with("\\ud"));
        let joined = pair.and_then(|pair| serde_json::from_str::<char>(&format!("\"{pair}\"")).ok());
        let (written, after) = escape.split_at(if joined.is_some() { 12 } else { 2 });
        out.push_str(before);
        match joined {
            Some(character) => out.push(character),
            None => out.push_str(written),
        }
        rest = after;
    }
    out + rest
}

fn parse_piece(source: &Arc<Source>, text: &str, origin: Mark) -> Result<Vec<Node>, Box<Diagnostic>> {
    let error =
        |at: Mark, message: String, remedy: &str| source.error(source.offset(at)..source.offset(at), message, remedy);
    let too_deep = |at| error(at, format!("the document nests deeper than {DEPTH_LIMIT} levels"), "flatten it");
    let mut documents = Vec::new();
    let mut open = Vec::<Open>::new();
    let mut anchors = HashMap::<usize, Measured>::default();
    let mut expansion = 0;
    for event in Parser::new_from_str(text) {
        let (event, span) = event.map_err(|cause| {
            let remedy = "check the indentation, and put quotes around text that has `: ` or begins with punctuation";
            error(origin.plus(*cause.marker()), format!("this is not valid YAML or JSON: {}", cause.info()), remedy)
        })?;
        let (start, end) = (origin.plus(span.start), origin.plus(span.end));
        let (anchor, finished) = match event {
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                open.push(Open { start, anchor, children: Vec::new(), weight: NODE_WEIGHT, depth: 0 });
                if open.len() > DEPTH_LIMIT {
                    return Err(too_deep(start));
                }
                continue;
            }
            Event::SequenceEnd | Event::MappingEnd => {
                let Some(Open { start, anchor, children, weight, depth }) = open.pop() else { continue };
                let content = if event == Event::MappingEnd { Content::Mapping } else { Content::Sequence };
                (
                    anchor,
                    Measured {
                        node: Node { start, end: start, content: content(children.into()) },
                        weight,
                        depth: depth + 1,
                    },
                )
            }
            Event::Scalar(text, style, anchor, tag) => {
                let node = Node { start, end, content: scalar(&text, style, tag.as_deref()) };
                (anchor, Measured { node, weight: NODE_WEIGHT + text.len(), depth: 0 })
            }
            Event::Alias(anchor) => {
                let target = anchors
                    .get(&anchor)
                    .ok_or_else(|| error(start, "an alias stands inside its own anchor".into(), "write it out"))?;
                expansion += target.weight;
                if expansion > EXPANSION_LIMIT {
                    let message = format!("the file's aliases expand to more than {} MiB", EXPANSION_LIMIT >> 20);
                    return Err(error(start, message, "use fewer, or split the file"));
                }
                if open.len() + target.depth > DEPTH_LIMIT {
                    return Err(too_deep(start));
                }
                (0, target.clone())
            }
            _ => continue,
        };
        if anchor != 0 {
            anchors.insert(anchor, finished.clone());
        }
        match open.last_mut() {
            Some(parent) => {
                parent.weight += finished.weight;
                parent.depth = parent.depth.max(finished.depth);
                parent.children.push(finished.node);
            }
            None => documents.push(finished.node),
        }
    }
    Ok(documents)
}

fn scalar(text: &str, style: ScalarStyle, tag: Option<&Tag>) -> Content {
    match tag {
        Some(tag) if !tag.is_yaml_core_schema() => Content::Tagged,
        Some(tag) if tag.suffix == "str" => Content::Quoted(text.into()),
        None if style != ScalarStyle::Plain => Content::Quoted(text.into()),
        _ => Content::Plain(text.into()),
    }
}
