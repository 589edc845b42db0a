//! A difference in words, for a terminal and for a pull request.

use std::fmt::{self, Write};

use serde_json::Value as Json;

use super::{Change, Diff, Direction};
use crate::outline::printable;

const TENANTS_SHOWN: usize = 5;

pub(super) fn whose([tenant, owner]: [&str; 2]) -> String {
    if tenant == owner { format!("within {tenant}") } else { format!("from {tenant} to {owner}") }
}

pub(super) fn summary(request: &Json, direction: Direction) -> String {
    let roles: Vec<_> = request
        .pointer("/subject/properties/roles")
        .and_then(Json::as_array)
        .into_iter()
        .flatten()
        .filter_map(Json::as_str)
        .collect();
    let who = if roles.is_empty() { "a user with no role".into() } else { format!("the role {}", roles.join(" + ")) };
    let named = |pointer, otherwise| {
        request
            .pointer(pointer)
            .and_then(Json::as_str)
            .filter(|name| !name.starts_with("some-") && *name != "anything")
            .unwrap_or(otherwise)
    };
    format!(
        "{who} may {} {} {}",
        if direction == Direction::Gain { "now" } else { "no longer" },
        named("/action/name", "act on"),
        named("/resource/type", "resources")
    )
}

impl Change {
    /// Such as "from b to a".
    pub fn place(&self) -> String {
        let shown: Vec<_> =
            self.tenants.iter().take(TENANTS_SHOWN).map(|[tenant, owner]| whose([tenant, owner])).collect();
        shown.join(", ")
            + &if self.tenants.len() > shown.len() {
                format!(" and {} more", self.tenants.len() - shown.len())
            } else {
                String::new()
            }
    }

    fn heading(&self) -> String {
        format!(
            "{}: {}{}",
            self.place(),
            self.summary,
            self.count.map(|count| format!(" ({count} logged)")).unwrap_or_default()
        )
    }
}

impl Diff {
    pub fn verdict(&self) -> String {
        let count = |direction| self.changes.iter().filter(|change| change.direction == direction).count();
        match (count(Direction::Gain), count(Direction::Loss), self.may_widen()) {
            _ if self.is_proved_unchanged() => "no change: it is proved that every request is decided as before".into(),
            (_, 0, false) => "it is proved that nobody gains access; the rest is not settled".into(),
            (_, losses, false) => format!("it is proved that nobody gains access; losses: {losses}"),
            (0, losses, true) => format!("it is not settled whether anyone gains access; losses: {losses}"),
            (gains, losses, true) => format!("access widens; gains: {gains}, losses: {losses}"),
        }
    }

    /// Each heading with its changes, those across tenants first.
    pub fn sections(&self) -> Vec<(&'static str, Vec<&Change>)> {
        let of = |is_cross_tenant, direction| {
            self.changes
                .iter()
                .filter(|change| (change.is_cross_tenant, change.direction) == (is_cross_tenant, direction))
                .collect()
        };
        let sections: [(_, Vec<_>); 5] = [
            ("Gains across tenants", of(true, Direction::Gain)),
            ("Losses across tenants", of(true, Direction::Loss)),
            ("Gains within a tenant", of(false, Direction::Gain)),
            ("Losses within a tenant", of(false, Direction::Loss)),
            ("Logged decisions that would change", self.replay.iter().flat_map(|replay| &replay.changes).collect()),
        ];
        sections.into_iter().filter(|(_, changes)| !changes.is_empty()).collect()
    }

    pub fn remarks(&self) -> Vec<String> {
        let replay = self.replay.iter().map(|replay| {
            let changed: usize = replay.changes.iter().filter_map(|change| change.count).sum();
            format!(
                "replayed {} decisions: {changed} would change, and the old objects do not reproduce {}",
                replay.decisions, replay.not_reproduced
            )
        });
        let doubts = self.unsettled.iter().map(|doubt| format!("not settled: {}", doubt.what));
        doubts.chain(self.more.then(|| "there are more kinds of change than are listed".into())).chain(replay).collect()
    }

    pub fn markdown(&self) -> String {
        // A code span takes nothing in it for markup, a mention or a link.
        let code = |text: &str| format!("`{}`", printable(text).replace('`', "'"));
        let mut out = format!("## Access diff\n\n**{}**\n", self.verdict());
        for (heading, changes) in self.sections() {
            let _ = write!(out, "\n### {heading}\n\n");
            for change in changes {
                let _ = writeln!(
                    out,
                    "- {}\n  - before: {}\n  - after: {}",
                    code(&change.heading()),
                    code(&change.before),
                    code(&change.after)
                );
                let _ = writeln!(out, "  - example: `{}`", change.example.to_string().replace('`', "\\u0060"));
            }
        }
        self.remarks().iter().fold(out, |out, remark| out + "\n> " + &code(remark) + "\n")
    }
}

impl fmt::Display for Diff {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (heading, changes) in self.sections() {
            writeln!(out, "{heading}")?;
            for change in changes {
                writeln!(
                    out,
                    "{} {}",
                    if change.direction == Direction::Gain { '+' } else { '-' },
                    printable(&change.heading())
                )?;
                writeln!(
                    out,
                    "    before:  {}\n    after:   {}\n    example: {}",
                    printable(&change.before),
                    printable(&change.after),
                    change.example
                )?;
            }
            writeln!(out)?;
        }
        self.remarks().iter().try_for_each(|remark| writeln!(out, "{}", printable(remark)))?;
        writeln!(out, "{}", self.verdict())
    }
}
