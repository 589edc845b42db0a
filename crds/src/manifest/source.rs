//! A file's text, and places in it.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::yaml::{Content, Mark, Node};
use crate::problem::{Step, line_and_column};
use crate::{Anchor, FieldPath, Severity};

/// The bytes of one file.
pub const FILE_LIMIT: usize = 32 << 20;

#[derive(Debug)]
pub struct Source {
    pub name: String,
    /// Decoded, with `\n` between lines.
    pub text: String,
    /// Where each line begins.
    lines: Vec<usize>,
}

/// A problem at its place in a file.
#[derive(Clone, Debug)]
pub struct Diagnostic {
    pub severity: Severity,
    pub source: Arc<Source>,
    /// Bytes of the source's text.
    pub span: Range<usize>,
    /// The object and its field.
    pub subject: Option<String>,
    pub message: String,
    pub remedy: Option<String>,
}

impl Diagnostic {
    /// `FILE:LINE:COLUMN`
    pub fn place(&self) -> String {
        let line = self.source.lines.partition_point(|start| *start <= self.span.start);
        let start = self.source.offset(Mark { line: line as u32, column: 0 });
        let (_, column) = line_and_column(self.source.text.get(start..).unwrap_or_default(), self.span.start - start);
        format!("{}:{line}:{column}", self.source.name)
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}: {}", self.place(), self.message)?;
        self.remedy.iter().try_for_each(|remedy| write!(out, "; {remedy}"))
    }
}

impl Source {
    fn new(name: &str, text: String) -> Arc<Self> {
        let lines = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        Arc::new(Self { name: name.to_owned(), text, lines })
    }

    /// Reads UTF-8, or UTF-16 as Windows writes it.
    pub(super) fn decode(name: &str, bytes: &[u8]) -> Result<Arc<Self>, Box<Diagnostic>> {
        if bytes.len() > FILE_LIMIT {
            let message = format!("the file is larger than the limit of {} MiB", FILE_LIMIT >> 20);
            return Err(Self::new(name, String::new()).error(0..0, message, "split it in several"));
        }
        let encoding = match (Encoding::for_bom(bytes), bytes) {
            (Some((encoding, _)), _) => encoding,
            (None, [0, _, ..]) => UTF_16BE,
            (None, [_, 0, ..]) => UTF_16LE,
            (None, _) => UTF_8,
        };
        let (text, malformed) = encoding.decode_with_bom_removal(bytes);
        // Files that were joined with `cat` have a byte-order mark at each seam.
        let source = Self::new(name, text.replace("\r\n", "\n").replace('\r', "\n").replace("\n\u{feff}", "\n"));
        if let Some(at) = source.text.find(char::REPLACEMENT_CHARACTER).filter(|_| malformed) {
            return Err(source.error(at..at, format!("the file is not valid {}", encoding.name()), "save it as UTF-8"));
        }
        // The YAML parser would take a NUL for the end of the file.
        match source.text.find(|c: char| c.is_ascii_control() && !"\t\n".contains(c)) {
            Some(at) => {
                Err(source.error(at..at, "there is a control character here", "remove it, and save the file as UTF-8"))
            }
            None => Ok(source),
        }
    }

    pub(super) fn error(
        self: &Arc<Self>,
        span: Range<usize>,
        message: impl Into<String>,
        remedy: impl Into<String>,
    ) -> Box<Diagnostic> {
        let (message, remedy) = (message.into(), Some(remedy.into()));
        Box::new(Diagnostic { severity: Severity::Error, source: self.clone(), span, subject: None, message, remedy })
    }

    pub(super) fn offset(&self, mark: Mark) -> usize {
        let start = self.lines.get((mark.line as usize).saturating_sub(1)).copied().unwrap_or(self.text.len());
        let mut rest = self.text.get(start..).unwrap_or_default().char_indices();
        rest.nth(mark.column as usize).map_or(self.text.len(), |(at, _)| start + at)
    }

    pub(super) fn span(&self, node: &Node) -> Range<usize> {
        let start = self.offset(node.start);
        let text = self.text.get(start..self.offset(node.end)).unwrap_or_default();
        start..start + text.trim_end().len()
    }

    /// The place of `path` under `root`, or of as much of it as is there.
    pub(super) fn locate(&self, root: &Node, path: &FieldPath, anchor: &Anchor) -> Range<usize> {
        let (mut key, mut value) = (root, root);
        for step in &path.0 {
            let next = match (step, &value.content) {
                (Step::Field(name), _) => value.entry(name),
                (Step::Item(index), Content::Sequence(items)) => items.get(*index).map(|item| (item, item)),
                _ => None,
            };
            let Some(next) = next else { return self.span(key) };
            (key, value) = next;
        }
        match (anchor, value.text()) {
            (Anchor::Key, _) | (_, None) => self.span(key),
            (Anchor::Value, _) => self.span(value),
            (Anchor::Within { bytes, .. }, Some(text)) => self.within(self.span(value), text, bytes),
        }
    }

    /// Quotes, escapes and folding move a string's bytes about, so its piece is looked for again in the file.
    fn within(&self, span: Range<usize>, text: &str, bytes: &Range<usize>) -> Range<usize> {
        let find = || {
            let piece = text.get(bytes.clone())?;
            if piece.is_empty() {
                return (bytes.start > 0).then_some(span.end..span.end);
            }
            let earlier = text.get(..bytes.start)?.matches(piece).count();
            let (at, _) = self.text.get(span.clone())?.match_indices(piece).nth(earlier)?;
            Some(span.start + at..span.start + at + piece.len())
        };
        find().unwrap_or(span)
    }
}
