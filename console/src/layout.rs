//! The frame of every page, and the pieces that several have. `maud` escapes whatever is put in.

use axum::response::{Html, IntoResponse, Response};
use http::StatusCode;
use maud::{DOCTYPE, Markup, html};
use serde_json::Value as Json;

use crate::visit::{FORM_TOKEN, Visit};

const PROVIDER_PAGES: [(&str, &str); 6] = [
    ("tenants", "Tenants"),
    ("policies", "Policies"),
    ("attributes", "Attributes"),
    ("try", "Try a request"),
    ("sharing", "Sharing"),
    ("fleet", "Sidecars and load"),
];
const TENANT_PAGES: [(&str, &str); 6] = [
    ("policies", "Policies"),
    ("attributes", "Attributes"),
    ("try", "Try a request"),
    ("usage", "Usage"),
    ("people", "People"),
    ("audit", "Audit log"),
];

/// Why a page is not shown, or a change not made.
pub(crate) struct Problem {
    pub status: StatusCode,
    pub detail: String,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl ToString) -> Self {
        Self { status, detail: detail.to_string() }
    }

    pub fn not_found() -> Self {
        Self::new(StatusCode::NOT_FOUND, "there is no such page, or it is not yours to see")
    }

    pub fn bad(detail: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    pub fn down(detail: impl ToString) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    }

    pub fn alert(&self) -> Markup {
        html! { p.note.bad.sentence role="alert" { (prose(&self.detail)) } }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (
            self.status,
            bare(
                self.status.canonical_reason().unwrap_or_default(),
                html! { (self.alert()) p { a href="/" { "Back to the start" } } },
            ),
        )
            .into_response()
    }
}

pub(crate) type Page = Result<Response, Problem>;

fn document(title: &str, body: Markup) -> Response {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Partywall" }
                link rel="icon" href="/assets/mark.svg";
                link rel="stylesheet" href="/assets/console.css";
                script defer src="/assets/console.js" {}
            }
            body { (body) }
        }
    };
    Html(page.into_string()).into_response()
}

fn brand() -> Markup {
    html! { a.brand href="/" { img src="/assets/mark.svg" alt="" width="26" height="26"; "Partywall" } }
}

/// A page for someone who may not be signed in.
pub(crate) fn bare(title: &str, content: Markup) -> Response {
    document(title, html! { main.alone { (brand()) h1 { (title) } (content) } })
}

impl Visit {
    /// `section` is the entry of the menu that it belongs to.
    pub fn page(&self, section: &str, title: &str, lead: &str, content: Markup) -> Page {
        let (party, pages) = match &self.tenant {
            Some(tenant) => (tenant.key.name.as_str(), TENANT_PAGES.as_slice()),
            None if self.base.is_empty() => ("", &[][..]),
            None => ("Provider", PROVIDER_PAGES.as_slice()),
        };
        let body = html! {
            a.skip href="#content" { "Skip to the content" }
            header {
                (brand())
                nav aria-label="Pages" {
                    p.party { (party) }
                    @for (page, label) in pages {
                        a href=(self.link(page, &[])) aria-current=[(*page == section).then_some("page")] { (label) }
                    }
                }
                div.person {
                    span { (self.person.name) }
                    @if self.console.settings.sign_in.is_some() {
                        form method="post" action="/sign-out" { (self.form_token()) button.plain { "Sign out" } }
                    }
                }
            }
            main #content tabindex="-1" { h1 { (title) } p.lead { (lead) } (content) }
        };
        Ok(document(title, body))
    }

    pub fn form_token(&self) -> Markup {
        hidden(FORM_TOKEN, &self.person.form_token)
    }

    /// A field that shows what was sent in it.
    pub fn input(&self, label: &str, name: &str, hint: &str) -> Markup {
        input(label, name, self.field(name), hint)
    }
}

pub(crate) fn hidden(name: &str, value: &str) -> Markup {
    html! { input type="hidden" name=(name) value=(value); }
}

pub(crate) fn input(label: &str, name: &str, value: &str, hint: &str) -> Markup {
    html! { label { span { (label) } input name=(name) value=(value) placeholder=(hint) autocomplete="off"; } }
}

/// A message, with what it has between backticks as code.
pub(crate) fn prose(message: &str) -> Markup {
    html! { @for (position, piece) in message.split('`').enumerate() { @if position % 2 == 1 { code { (piece) } } @else { (piece) } } }
}

/// A state or a verdict, in a colour that suits it.
pub(crate) fn badge(word: &str) -> Markup {
    let tone = match word {
        "Ready" | "Permit" | "Active" | "Normal" | "Within" | "In step" => "good",
        "Deny" | "Revoked" | "Error" | "UsedUp" | "InException" | "Unreachable" => "bad",
        "NotApplicable" | "Deprovisioned" | "Expired" => "",
        _ => "warn",
    };
    html! { span class={ "badge " (tone) } { (word) } }
}

pub(crate) fn table(headings: &[&str], rows: impl IntoIterator<Item = Markup>, if_empty: &str) -> Markup {
    let rows: Vec<_> = rows.into_iter().collect();
    html! {
        @if rows.is_empty() { p.empty { (if_empty) } } @else {
            div.scroll { table {
                thead { tr { @for heading in headings { th scope="col" { (heading) } } } }
                tbody { @for row in rows { tr { (row) } } }
            } }
        }
    }
}

/// What is at a JSON pointer, as text. A list has commas between its items.
pub(crate) fn text(json: &Json, pointer: &str) -> String {
    match json.pointer(pointer) {
        None | Some(Json::Null) => String::new(),
        Some(Json::String(text)) => text.clone(),
        Some(Json::Array(items)) => items.iter().map(|item| text(item, "")).collect::<Vec<_>>().join(", "),
        Some(other) => other.to_string(),
    }
}

pub(crate) fn items<'j>(json: &'j Json, pointer: &str) -> &'j [Json] {
    json.pointer(pointer).and_then(Json::as_array).map_or(&[], Vec::as_slice)
}
