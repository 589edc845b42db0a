//! What one line of the decision log says. It holds no token and no credential.

use std::cell::RefCell;

use partywall_engine::{
    Builtin, Category, Cell, Decision, Outcome, Record, Request, Slot, Source, Subject, Timestamp, Tree, Value, Verdict,
};
use partywall_intake::{Head, Refusal, Route, Router};
use partywall_wire::Held;

use crate::DecisionId;
use crate::answer::hex_digit;

/// The bytes of any one value that a caller chooses.
const VALUE_LIMIT: usize = 512;
/// Roughly the bytes of all of a request's values.
const VALUES_LIMIT: usize = 8 << 10;

/// What is known of every request.
#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    pub id: DecisionId,
    pub time: Option<Timestamp>,
    pub head: Option<Head<'a>>,
    /// Who asked, if it was not the subject.
    pub client: Option<&'a str>,
    pub held: Option<&'a Held>,
    pub router: Option<&'a Router>,
    pub route: Option<&'a Route>,
    /// It is about a stream that was allowed before.
    pub is_review: bool,
}

impl Entry<'_> {
    pub fn new(id: DecisionId) -> Self {
        Self { id, time: None, head: None, client: None, held: None, router: None, route: None, is_review: false }
    }

    fn begin<'l>(&self, out: &'l mut Vec<u8>, allowed: bool) -> Line<'l> {
        let mut line = Line::open(out, allowed);
        self.time.inspect(|time| line.time(*time));
        line.text("id", self.id.as_str());
        if self.is_review {
            line.raw("ended", "true");
        }
        self.router.inspect(|router| line.text("service", &router.service().id));
        self.client.inspect(|client| line.text("client", client));
        self.held.inspect(|held| line.hex("tree", held.digest.as_ref().iter().take(6)));
        if let Some(head) = self.head {
            line.untrusted("method", head.method.as_str());
            line.untrusted("path", head.uri.path());
        }
        self.route.inspect(|route| line.text("route", route.path.as_str()));
        line
    }

    pub(super) fn write_refusal(&self, out: &mut Vec<u8>, subject: Option<&Subject>, refusal: &Refusal) {
        let mut line = self.begin(out, false);
        if let Some(subject) = subject {
            line.cell("subject", &subject.id);
            line.cell("tenant", &subject.tenant);
        }
        line.raw("status", refusal.status().as_str());
        line.text(
            "reason",
            &if *refusal == Refusal::NoRoute { "no route matches".into() } else { refusal.to_string() },
        );
        out.extend_from_slice(b"}\n");
    }

    pub(super) fn write_decision(
        &self,
        out: &mut Vec<u8>,
        request: Request<'_>,
        decision: &Decision<'_>,
        refusal: Option<&Refusal>,
        has_values: bool,
    ) {
        let mut line = self.begin(out, decision.allows() && refusal.is_none());
        let subject = request.subject;
        line.cell("subject", &subject.id);
        line.cell("tenant", &subject.tenant);
        line.cell("action", &request.action.name);
        line.cell("resourceType", &request.resource.kind);
        line.cell("resourceId", &request.resource.id);
        line.cell("owner", &request.resource.tenant);
        if let Some(refusal) = refusal {
            self.head.inspect(|_| line.raw("status", refusal.status().as_str()));
            if decision.root.is_ok_and(|root| root.fault.is_none()) && !matches!(refusal, Refusal::Denied(_)) {
                line.text("reason", &refusal.to_string());
            }
        }
        match &decision.root {
            Ok(root) => line.outcome(root),
            Err(unplaced) => line.text("reason", &unplaced.to_string()),
        }
        if let Some(held) = self.held.filter(|_| has_values) {
            line.values(held.gate.tree(), request, self.head.is_some());
        }
        if let Some(dry_run) = &decision.dry_run {
            line.raw("dryRun", "");
            Line::open(out, dry_run.verdict == Verdict::Permit).outcome(dry_run);
            out.push(b'}');
        }
        out.extend_from_slice(b"}\n");
    }
}

/// A JSON object that is being written. Writing to a `Vec` cannot fail.
struct Line<'a>(&'a mut Vec<u8>);

impl<'a> Line<'a> {
    fn open(out: &'a mut Vec<u8>, allowed: bool) -> Self {
        out.extend_from_slice(if allowed { b"{\"decision\":true" } else { b"{\"decision\":false" });
        Self(out)
    }

    #[inline]
    fn raw(&mut self, name: &str, json: &str) {
        [",\"", name, "\":", json].iter().for_each(|piece| self.0.extend_from_slice(piece.as_bytes()));
    }

    /// The calendar is read once in each second.
    fn time(&mut self, time: Timestamp) {
        thread_local!(static SECOND: RefCell<(i64, String)> = const { RefCell::new((i64::MIN, String::new())) });
        self.raw("time", "\"");
        SECOND.with_borrow_mut(|(second, text)| {
            if std::mem::replace(second, time.unix_seconds()) != *second {
                *text = Timestamp::from_unix(*second, 0)
                    .map(|whole| whole.to_string().replace('Z', "."))
                    .unwrap_or_default();
            }
            self.0.extend_from_slice(text.as_bytes());
        });
        let (mut nanos, mut digits) = (time.subsec_nanos(), [b'0'; 9]);
        for digit in digits.iter_mut().rev() {
            (*digit, nanos) = (b'0' + (nanos % 10) as u8, nanos / 10);
        }
        self.0.extend_from_slice(&digits);
        self.0.extend_from_slice(b"Z\"");
    }

    fn hex<'b>(&mut self, name: &str, bytes: impl Iterator<Item = &'b u8>) {
        self.raw(name, "\"");
        bytes.for_each(|byte| self.0.extend_from_slice(&[byte >> 4, *byte].map(hex_digit)));
        self.0.push(b'"');
    }

    fn text(&mut self, name: &str, value: &str) {
        self.raw(name, "");
        self.string(value);
    }

    fn string(&mut self, value: &str) {
        // Without an early exit, so that it is checked many bytes at a time.
        if value.bytes().fold(false, |found, byte| found | (byte < b' ') | (byte == b'"') | (byte == b'\\')) {
            let _ = serde_json::to_writer(&mut *self.0, value);
        } else {
            self.0.push(b'"');
            self.0.extend_from_slice(value.as_bytes());
            self.0.push(b'"');
        }
    }

    fn untrusted(&mut self, name: &str, value: &str) {
        self.raw(name, "");
        self.untrusted_string(value);
    }

    /// Some applications take tokens in paths. Every JWT begins with `eyJ`, and has dots.
    fn untrusted_string(&mut self, value: &str) {
        let token =
            (value.len() > 32).then(|| value.split_once("eyJ")).flatten().filter(|(_, rest)| rest.contains('.'));
        let kept = token.map_or(value, |(before, _)| before);
        let (kept, _) = kept.split_at(kept.floor_char_boundary(VALUE_LIMIT));
        if kept.len() == value.len() { self.string(value) } else { self.string(&format!("{kept}…")) }
    }

    fn cell(&mut self, name: &str, cell: &Cell) {
        cell.as_str().inspect(|value| self.untrusted(name, value));
    }

    /// The request's other attributes, by the names that conditions read them by, so that it can be decided again.
    fn values(&mut self, tree: &Tree, request: Request<'_>, has_head: bool) {
        let Request { subject, action, resource, context } = request;
        self.raw("values", "{\"subject.assurance\":");
        self.value(&subject.assurance);
        let end = self.0.len() + VALUES_LIMIT;
        let named = [
            (Builtin::SubjectType, &subject.kind),
            (Builtin::Roles, &subject.roles),
            (Builtin::Groups, &subject.groups),
            (Builtin::Host, &context.host),
            (Builtin::Ip, &context.ip),
        ];
        let of_head = [(Builtin::Method, &context.method), (Builtin::Path, &context.path)];
        for (builtin, cell) in named.into_iter().chain(of_head.into_iter().filter(|_| !has_head)) {
            self.attribute([builtin.name(), "", ""], cell, end);
        }
        let records = [
            (Category::Subject, &subject.attributes),
            (Category::SubjectCustom, &subject.custom),
            (Category::Resource, &resource.attributes),
            (Category::ResourceCustom, &resource.custom),
            (Category::Action, &action.attributes),
            (Category::Context, &context.attributes),
            (Category::Usage, &Record::default()),
        ];
        for (category, record) in
            records.into_iter().filter(|(_, record)| !record.0.is_empty() || !context.fetched.is_empty())
        {
            for (attribute, position) in tree.declared(request, category).iter().zip(0..) {
                let cell = match (attribute.slot(category, position), record.0.get(usize::from(position))) {
                    (slot @ Slot::Fetched(..), _) | (slot, Some(Cell::Unfetched)) => context.fetched.get(slot),
                    (_, cell) => cell.unwrap_or(&Cell::Absent),
                };
                self.attribute([category.into(), ".", &attribute.name], cell, end);
            }
        }
        self.0.push(b'}');
    }

    /// One that does not fit before `end` is written as if it had erred.
    fn attribute(&mut self, name: [&str; 3], cell: &Cell, end: usize) {
        if matches!(cell, Cell::Absent | Cell::Unfetched)
            || matches!(cell, Cell::Present(Value::List(items)) if items.is_empty() && name[1].is_empty())
        {
            return;
        }
        [",\"", name[0], name[1], name[2], "\":"].iter().for_each(|piece| self.0.extend_from_slice(piece.as_bytes()));
        let fits = !matches!(cell, Cell::Present(value) if self.0.len() + value.size() > end);
        self.value(if fits { cell } else { &Cell::Invalid });
    }

    /// What has no value is `{}`, which is of no attribute's type.
    fn value(&mut self, cell: &Cell) {
        match cell {
            Cell::Present(value) => self.present(value),
            _ => self.0.extend_from_slice(b"{}"),
        }
    }

    fn present(&mut self, value: &Value) {
        match value {
            Value::String(text) => self.untrusted_string(text),
            Value::Int(digit @ 0..=9) => self.0.push(b'0' + *digit as u8),
            Value::List(items) => {
                self.0.push(b'[');
                for (position, item) in items.iter().enumerate() {
                    self.0.extend((position > 0).then_some(b','));
                    self.present(item);
                }
                self.0.push(b']');
            }
            other => drop(serde_json::to_writer(&mut *self.0, &other.to_json())),
        }
    }

    fn outcome(&mut self, outcome: &Outcome<'_>) {
        self.text("effect", outcome.verdict.name());
        if outcome.source != Source::Nothing {
            self.raw("rule", "");
            let _ = serde_json::to_writer(&mut *self.0, &outcome.source);
        }
        outcome.error().inspect(|error| self.text("reason", error));
    }
}
