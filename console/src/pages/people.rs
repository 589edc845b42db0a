//! A tenant's register.

use axum::response::{IntoResponse, Redirect};
use http::Method;
use maud::{Markup, html};
use serde_json::{Value as Json, json};

use crate::layout::{Page, Problem, badge, hidden, input, items, table, text};
use crate::pip::Call;
use crate::visit::Visit;

const IDENTITIES: &str = "identities";
/// Each with its label and a hint.
const FIELDS: [(&str, &str, &str); 6] = [
    ("displayName", "Name", ""),
    ("email", "Email", ""),
    ("roles", "Roles", "editor, viewer"),
    ("groups", "Groups", ""),
    ("assurance", "Assurance", "1 to 4"),
    ("expiresAt", "Expires", "YYYY-MM-DD"),
];

/// With the values that they have, so that only those that are changed become the register's own.
fn fields(person: &Json) -> Markup {
    html! {
        @for (name, label, hint) in FIELDS {
            @let was = text(person, &format!("/fields/{name}"));
            (input(label, &format!("field:{name}"), &was, hint)) (hidden(&format!("was:{name}"), &was))
        }
    }
}

/// An emptied list of roles or groups is an empty one, and not the directories' or the token's again.
fn changed(visit: &Visit) -> impl Iterator<Item = (&str, Json)> {
    let changed = visit.fields("field:").filter(|(name, value)| *value != visit.field(&format!("was:{name}")));
    changed.map(|(name, value)| {
        (name, if value.is_empty() && !["roles", "groups"].contains(&name) { Json::Null } else { value.into() })
    })
}

fn standing(person: &Json) -> Markup {
    html! { (badge(&text(person, "/state"))) @if text(person, "/awaitsApproval") == "true" { " " (badge("Awaits approval")) } }
}

pub(super) async fn list(visit: Visit) -> Page {
    listed(&visit, None).await
}

async fn listed(visit: &Visit, problem: Option<Problem>) -> Page {
    let query = [("after", visit.field("from")), ("awaitsApproval", visit.field("waiting")), ("limit", "50")];
    let page = visit.ask(Call::get(IDENTITIES, &[IDENTITIES], &query)).await?;
    let rows = items(&page, "/items").iter().map(|person| {
        html! {
            td { a href=(visit.link("person", &[("id", &text(person, "/id"))])) { (text(person, "/subject")) } }
            td { (text(person, "/fields/displayName")) } td { (standing(person)) } td { (text(person, "/fields/roles")) }
            td { (text(person, "/assurance")) } td { (text(person, "/directories")) }
        }
    });
    let content = html! {
        @if let Some(problem) = problem { (problem.alert()) }
        form.row role="search" {
            (visit.input("From the subject", "from", "")) button { "Show all" } button name="waiting" value="true" { "Show who awaits approval" }
        }
        (table(&["Subject", "Name", "State", "Roles", "Assurance", "Directories"], rows, "There is nobody."))
        @if let Some(next) = page.get("next").and_then(Json::as_str) { p { a href=(visit.link("people", &[("from", next), ("waiting", visit.field("waiting"))])) { "Next page" } } }
        h2 { "Add a person" }
        form #add .card.row method="post" action=(visit.link("people", &[])) {
            (visit.form_token()) (visit.input("Subject", "subject", "as their token has it")) (fields(&Json::Null)) button.primary { "Add" }
        }
    };
    visit.page(
        "people",
        "People",
        "The register outranks a token: a change here holds at once, on open streams too.",
        content,
    )
}

pub(super) async fn add(visit: Visit) -> Page {
    let body = changed(&visit).chain([("subject", visit.field("subject").into())]).collect();
    match visit
        .ask(Call { right: ("create", IDENTITIES), method: Method::POST, path: &[IDENTITIES], query: &[], body })
        .await
    {
        Ok(person) => Ok(Redirect::to(&visit.link("person", &[("id", &text(&person, "/id"))])).into_response()),
        Err(problem) => Ok((problem.status, listed(&visit, Some(problem)).await?).into_response()),
    }
}

pub(super) async fn show(visit: Visit) -> Page {
    shown(&visit, None).await
}

async fn shown(visit: &Visit, problem: Option<Problem>) -> Page {
    let person = visit.ask(Call::get(IDENTITIES, &[IDENTITIES, visit.field("id")], &[])).await?;
    let (subject, state) = (text(&person, "/subject"), text(&person, "/state"));
    let form = |id: &str, content: Markup| html! { form.card.row id=(id) method="post" action=(visit.link("person", &[])) { (visit.form_token()) (hidden("id", visit.field("id"))) (content) } };
    let (waits, is_barred) =
        (text(&person, "/awaitsApproval") == "true", ["Suspended", "Revoked"].contains(&state.as_str()));
    let verbs = [
        ("approve", "Approve", "primary", waits),
        ("reject", "Reject", "", waits),
        ("reinstate", "Reinstate", "", is_barred),
        ("suspend", "Suspend", "", state == "Active"),
        ("deprovision", "Deprovision", "danger", state != "Deprovisioned"),
        ("revoke", "Revoke", "danger", state != "Revoked"),
    ];
    let confirmations = items(&person, "/confirmations").iter().map(|check| {
        html! {
            td { (format!("{:.10}", text(check, "/time"))) } td { (text(check, "/checkedBy")) } td { (text(check, "/assurance")) }
            td { @for document in items(check, "/documents") { div { (text(document, "/title")) ", " (text(document, "/issuingAuthority")) ", " (text(document, "/number")) } } }
        }
    });
    let content = html! {
        @if let Some(problem) = problem { (problem.alert()) }
        p #standing { (standing(&person)) " " a href=(visit.link("audit", &[("subject", &subject)])) { "Their audit records" } }
        @for delivery in items(&person, "/deliveries") { p.remark { (text(delivery, "/directory")) ": " (text(delivery, "/state")) " " (text(delivery, "/error")) } }
        h2 { "Details" }
        (form("edit", html! { (fields(&person)) button.primary name="verb" value="update" { "Save" } }))
        h2 { "Access" }
        (form("access", html! {
            // Enter in the field presses the first button, which must not be one that ends their access.
            button disabled hidden {}
            (input("Reason, for the audit log", "reason", "", ""))
            @for (verb, label, class, _) in verbs.iter().filter(|(.., applies)| *applies) { button class=(class) name="verb" value=(verb) { (label) } }
        }))
        h2 { "Confirm their identity" }
        (form("confirm", html! {
            @for (number, ordinal) in [(1, "Document"), (2, "Second document")] {
                div.row.wide {
                    (visit.input(ordinal, &format!("title{number}"), "its title")) (visit.input("Issued by", &format!("authority{number}"), ""))
                    (visit.input("Number", &format!("number{number}"), "")) (visit.input("Valid until", &format!("expires{number}"), "YYYY-MM-DD"))
                }
            }
            button.primary name="verb" value="confirm" { "I have seen these" }
        }))
        (table(&["When", "Checked by", "Assurance", "Documents"], confirmations, "No documents have been checked."))
    };
    visit.page("people", &subject, &text(&person, "/id"), content)
}

pub(super) async fn act(visit: Visit) -> Page {
    let (id, verb, given) = (visit.field("id"), visit.field("verb"), |name: String| {
        Some(visit.field(&name).trim()).filter(|text| !text.is_empty())
    });
    let document = |number: u8| {
        let [title, authority, code, expires] =
            ["title", "authority", "number", "expires"].map(|name| given(format!("{name}{number}")));
        title.map(|title| json!({"title": title, "issuingAuthority": authority.unwrap_or_default(), "number": code.unwrap_or_default(), "expires": expires}))
    };
    let (right, method, body) = match verb {
        "update" => ("update", Method::PATCH, changed(&visit).collect()),
        "confirm" => ("update", Method::POST, json!({"documents": (1..=2).filter_map(document).collect::<Json>()})),
        "approve" | "reject" => ("approve", Method::POST, json!({"reason": given("reason".into())})),
        "reinstate" | "suspend" | "deprovision" | "revoke" => {
            ("update", Method::POST, json!({"reason": given("reason".into())}))
        }
        _ => return Err(Problem::not_found()),
    };
    let path: Vec<_> = [IDENTITIES, id].into_iter().chain((method == Method::POST).then_some(verb)).collect();
    match visit.ask(Call { right: (right, IDENTITIES), method, path: &path, query: &[], body }).await {
        Ok(_) => Ok(Redirect::to(&visit.link("person", &[("id", id)])).into_response()),
        Err(problem) => Ok((problem.status, shown(&visit, Some(problem)).await?).into_response()),
    }
}
