//! A tenant's use of each meter: now, over the last periods, and by user.

use maud::{Markup, html};
use partywall_engine::Timestamp;
use serde_json::Value as Json;

use crate::charts::{columns, gauge};
use crate::layout::{Page, Problem, badge, items, table, text};
use crate::pip::Call;
use crate::visit::Visit;

const PERIODS: usize = 10;
const USERS: usize = 20;

fn number(json: &Json, name: &str) -> i64 {
    json.get(name).and_then(Json::as_i64).unwrap_or(0)
}

/// Each period's label and use, the oldest first. A level has none.
async fn history(visit: &Visit, current: &Json) -> Result<Vec<(String, i64)>, Problem> {
    let (mut periods, mut total, meter) = (Vec::new(), current.clone(), text(current, "/meter"));
    let time = |total: &Json, name| Timestamp::parse(&text(total, name)).map(Timestamp::unix_seconds);
    while let Some((start, end)) =
        time(&total, "/periodStart").zip(time(&total, "/periodEnd")).filter(|_| periods.len() < PERIODS)
    {
        // Its middle has the right date in any time zone.
        let (is_short, middle) = (end - start <= 7200, start.midpoint(end.min(start + 86_400)));
        let label = Timestamp::from_unix(if is_short { start } else { middle }, 0)
            .map(|time| time.to_string())
            .unwrap_or_default();
        periods.insert(
            0,
            (label.get(if is_short { 11..16 } else { 0..10 }).unwrap_or_default().to_owned(), number(&total, "used")),
        );
        let before = Timestamp::from_unix(start - 1, 0).map(|time| time.to_string()).unwrap_or_default();
        total = visit
            .ask(Call::get("usage", &["usage"], &[("meter", &meter), ("at", &before)]))
            .await?
            .pointer("/totals/0")
            .cloned()
            .unwrap_or_default();
    }
    Ok(periods)
}

async fn meter(visit: &Visit, total: &Json, users: &[Json]) -> Result<Markup, Problem> {
    let (used, limit, periods) = (number(total, "used"), number(total, "limit"), history(visit, total).await?);
    let mut users: Vec<_> = users.iter().filter(|user| user.get("meter") == total.get("meter")).collect();
    users.sort_by_key(|user| -number(user, "used"));
    let most = users.iter().map(|user| number(user, "used").max(number(user, "share"))).max().unwrap_or(0);
    let rows = users.iter().take(USERS).map(|user| {
        html! {
            td { (text(user, "/subject")) } td.grow { (gauge(number(user, "used"), user.get("share").and_then(Json::as_i64), most)) }
            td { (number(user, "used")) } td { (text(user, "/share")) } td { (badge(&text(user, "/state"))) }
        }
    });
    Ok(html! {
        section.card {
            div.bar { h2 { (text(total, "/meter")) " " (badge(&text(total, "/state"))) } p.figure { strong { (used) } " of " (limit) } }
            (gauge(used, Some(limit - number(total, "reserve")), limit))
            p.remark { "The mark is where the reserve begins. Past it, nobody may borrow beyond their share." }
            @if periods.iter().any(|(_, used)| *used > 0) { h3 { "The last periods" } (columns(&periods, limit)) }
            h3 { "Who uses most" }
            (table(&["User", "Against their share", "Used", "Share", "State"], rows, "Nobody has used any."))
        }
    })
}

pub(super) async fn page(visit: Visit) -> Page {
    let usage = visit.ask(Call::get("usage", &["usage"], &[])).await?;
    let content = html! {
        @for total in items(&usage, "/totals") { (meter(&visit, total, items(&usage, "/users")).await?) }
        @if items(&usage, "/totals").is_empty() { p.empty { "Nothing is metered." } }
    };
    visit.page("usage", "Usage", "What your contract allows, and how much of it is used.", content)
}
