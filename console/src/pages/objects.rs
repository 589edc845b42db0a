//! A party's objects, by kind.

use maud::{Markup, html};
use partywall_crds::Kind;
use partywall_operator::Listed;

use crate::Backend;
use crate::layout::{Page, Problem, badge, items, table, text};
use crate::visit::Visit;

pub(super) fn state(visit: &Visit, Listed { object, json }: &Listed) -> Markup {
    let ready = items(json, "/status/conditions").iter().find(|condition| text(condition, "/type") == "Ready");
    let is_current = text(json, "/status/observedGeneration") == text(json, "/metadata/generation");
    let word = match ready.filter(|_| is_current) {
        _ if !object.is_readable() => "Error".into(),
        None if matches!(visit.backend(), Backend::Files(_)) => "In a file".into(),
        None => "Waiting".into(),
        Some(ready) if text(ready, "/status") == "True" => "Ready".into(),
        Some(ready) => text(ready, "/reason"),
    };
    html! { (badge(&word)) @for problem in items(json, "/status/problems").iter().take(1) { div.remark { (text(problem, "/message")) } } }
}

fn summary(Listed { object, json }: &Listed) -> String {
    let counted = |pointer, noun: &str| match items(json, pointer).len() {
        0 => None,
        1 => Some(format!("1 {noun}")),
        count => Some(format!("{count} {noun}s")),
    };
    let labelled = |label: &str, pointer| {
        Some(text(json, pointer)).filter(|text| !text.is_empty()).map(|text| format!("{label}{text}"))
    };
    let parts = match object.key.kind {
        Kind::IsolationException => vec![
            labelled("for ", "/spec/grantees"),
            labelled("", "/spec/actions"),
            labelled("on ", "/spec/resources"),
            labelled("until ", "/spec/expiresAt").map(|until| format!("{until:.16}")),
        ],
        Kind::AttributeSchema => vec![counted("/spec/attributes", "attribute"), counted("/spec/roles", "role")],
        Kind::UsageQuota => vec![labelled("", "/spec/meter"), labelled("by default ", "/spec/default")],
        _ => vec![
            counted("/spec/rules", "rule"),
            labelled("on ", "/spec/target/resources"),
            labelled("", "/spec/type"),
            (text(json, "/spec/mode") == "DryRun").then(|| "dry run".into()),
        ],
    };
    parts.into_iter().flatten().collect::<Vec<_>>().join(" · ")
}

/// Nothing, if they may not list them.
pub(super) async fn section(visit: &Visit, kind: Kind, heading: &str, noun: &str) -> Result<Markup, Problem> {
    let namespace = visit.namespace_for(kind);
    if !visit.may("list", kind.plural(), namespace).await? {
        return Ok(html! {});
    }
    let (objects, may_create) =
        (visit.backend().list(kind, namespace, None).await?, visit.may("create", kind.plural(), namespace).await?);
    let rows = objects.iter().map(|listed| {
        html! {
            td { a href=(visit.link("object", &[("kind", kind.name()), ("name", &listed.object.key.name)])) { (listed.object.key.name) } }
            td { (summary(listed)) }
            td { (state(visit, listed)) }
            td { (visit.backend().manager(Some(&listed.json)).unwrap_or_default()) }
        }
    });
    Ok(html! {
        section.objects {
            div.bar { h2 { (heading) } @if may_create { a.button href=(visit.link("object", &[("kind", kind.name())])) { "New " (noun) } } }
            (table(&["Name", "What it says", "State", "Managed by"], rows, "There are none."))
        }
    })
}

pub(super) async fn policies(visit: Visit) -> Page {
    let (own, usage, lead) = match visit.tenant {
        Some(_) => (
            Kind::TenantPolicy,
            (Kind::UsageQuota, "Quotas", "quota"),
            "Your rules over your own users, and who from outside may reach your resources.",
        ),
        None => (
            Kind::ProviderPolicy,
            (Kind::Meter, "Meters", "meter"),
            "Rules over all tenants. No tenant can overrule a Deny of yours.",
        ),
    };
    let sections =
        [(own, "Policies", "policy"), (Kind::IsolationException, "Exceptions to isolation", "exception"), usage];
    let sections =
        futures::future::try_join_all(sections.map(|(kind, heading, noun)| section(&visit, kind, heading, noun)))
            .await?;
    visit.page("policies", "Policies", lead, html! { @for section in sections { (section) } })
}
