//! A tree to be shown.

use std::fmt;

use serde::Serialize;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Outline {
    pub name: String,
    /// Its algorithm, or its effect.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub note: String,
    /// What it yields for a request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verdict: Option<&'static str>,
    /// Whether it is the node that settled that request.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub decides: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub details: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub children: Vec<Outline>,
}

impl Outline {
    pub(crate) fn new(name: impl ToString, note: impl ToString) -> Self {
        Self { name: name.to_string(), note: note.to_string(), ..Self::default() }
    }

    fn draw(&self, out: &mut fmt::Formatter<'_>, first: &str, indent: &str) -> fmt::Result {
        let note = if self.note.is_empty() { String::new() } else { format!(" ({})", self.note) };
        let verdict = self.verdict.map(|verdict| format!(": {verdict}")).unwrap_or_default();
        writeln!(
            out,
            "{first}{}{note}{verdict}{}",
            printable(&self.name),
            if self.decides { "   <- decides" } else { "" }
        )?;
        for detail in &self.details {
            writeln!(out, "{indent}{}{}", if self.children.is_empty() { "  " } else { "│ " }, printable(detail))?;
        }
        self.children.iter().enumerate().try_for_each(|(position, child)| {
            let (first, rest) =
                if position + 1 == self.children.len() { ("└── ", "    ") } else { ("├── ", "│   ") };
            child.draw(out, &format!("{indent}{first}"), &format!("{indent}{rest}"))
        })
    }
}

/// With no control character, which could steer a terminal.
pub(crate) fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

impl fmt::Display for Outline {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.draw(out, "", "")
    }
}
