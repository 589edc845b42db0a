//! A tenant's audit log.

use maud::html;

use crate::layout::{Page, items, table, text};
use crate::pip::Call;
use crate::visit::Visit;

pub(super) async fn page(visit: Visit) -> Page {
    let [subject, since, until, after] =
        ["subject", "since", "until", "after"].map(|name| (name, visit.field(name).trim()));
    let found = visit.ask(Call::get("auditrecords", &["audit"], &[subject, since, until, after])).await;
    let content = html! {
        form.row role="search" { (visit.input("Person", "subject", "their subject")) (visit.input("Since", "since", "YYYY-MM-DD")) (visit.input("Before", "until", "YYYY-MM-DD")) button { "Search" } }
        @match found {
            Err(problem) => (problem.alert()),
            Ok(page) => {
                @let rows = items(&page, "/items").iter().filter_map(|item| item.get("record")).map(|record| html! {
                    td { (text(record, "/sequence")) } td.nowrap { (format!("{:.19}", text(record, "/time").replace('T', " "))) }
                    td { (text(record, "/action")) } td { (text(record, "/subject")) } td { (text(record, "/actor")) }
                    td { details { summary { @match text(record, "/changed").as_str() { "" => "The record", changed => (changed) } } pre { (format!("{record:#}")) } } }
                });
                (table(&["No.", "Time (UTC)", "Action", "Person", "By", "What"], rows, "There is no such record."))
                @if page.get("next").is_some_and(|next| !next.is_null()) {
                    p { a href=(visit.link("audit", &[subject, since, until, ("after", &text(&page, "/next"))])) { "Later records" } }
                }
            }
        }
    };
    visit.page(
        "audit",
        "Audit log",
        "Every change to a person, and every decision that a rule has audited, the oldest first.",
        content,
    )
}
