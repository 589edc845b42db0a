//! Declared attributes, and the values that are assigned to a tenant's subjects and resources.

use axum::response::{IntoResponse, Redirect};
use http::Method;
use maud::{Markup, html};
use partywall_crds::Kind;
use partywall_engine::{Attribute, AttributeType, Category, Supply};
use serde_json::{Value as Json, json};

use super::objects::section;
use crate::layout::{Page, Problem, hidden, input, items, table, text};
use crate::pip::Call;
use crate::visit::Visit;
use crate::world::Extent;

const VALUES: &str = "attributevalues";

async fn declared(visit: &Visit) -> Result<Vec<Attribute>, Problem> {
    let (world, tenant) =
        (visit.world(Extent::Own).await?, visit.tenant.as_ref().map(|tenant| tenant.key.name.clone()));
    let all = move || {
        let tree = world.project().tree;
        [tree.schema().all(), tenant.and_then(|name| tree.tenant(&name)).map_or(&[], |tenant| tenant.schema().all())]
            .concat()
    };
    visit.analyse(all).await
}

/// Those that can be assigned to the subjects or the resources that the visit is about, each with its name at the PIP.
fn assignable<'a>(visit: &Visit, declared: &'a [Attribute]) -> Vec<(String, &'a Attribute)> {
    let categories = if visit.field("type").is_empty() {
        [Category::Subject, Category::SubjectCustom]
    } else {
        [Category::Resource, Category::ResourceCustom]
    };
    let assigned = declared.iter().filter(|attribute| {
        categories.contains(&attribute.category) && matches!(attribute.supply, Supply::Assigned(_))
    });
    assigned
        .map(|attribute| {
            (format!("{}{}", if attribute.category.is_custom() { "custom/" } else { "" }, attribute.name), attribute)
        })
        .collect()
}

fn collection(visit: &Visit) -> Vec<&str> {
    Some(visit.field("type")).filter(|kind| !kind.is_empty()).map_or(vec!["subjects"], |kind| vec!["resources", kind])
}

pub(super) async fn page(visit: Visit) -> Page {
    shown(&visit, None).await
}

async fn shown(visit: &Visit, problem: Option<Problem>) -> Page {
    let declared = declared(visit).await?;
    let rows = declared.iter().filter(|attribute| attribute.category != Category::Usage).map(|attribute| {
        let origin = match &attribute.supply {
            Supply::Request if attribute.category == Category::Tenant => "the Tenant".into(),
            Supply::Request => (if attribute.claim.is_empty() { "the request" } else { "the token" }).into(),
            Supply::Assigned(writer) => format!("assigned by the {}", writer.to_string().to_lowercase()),
            Supply::Presented(_) => "presented in a negotiation".into(),
            Supply::Inquiry(_) | Supply::Usage => "an authority".to_owned(),
        };
        html! { td { code { (attribute.full_name()) } } td { (attribute.kind) } td { (origin) } }
    });
    let content = html! {
        @if let Some(problem) = problem { (problem.alert()) }
        (section(visit, Kind::AttributeSchema, "Schemas", "schema").await?)
        h2 { "What conditions can read" }
        (table(&["Attribute", "Type", "Its values come from"], rows, "Only the built-in attributes, so far."))
        h2 { "Assigned values" }
        @if visit.tenant.is_some() { (values(visit, &declared).await.unwrap_or_else(|problem| problem.alert())) } @else {
            p.empty { "To assign values, open a " a href="/provider/tenants" { "tenant" } " and then its attributes." }
        }
    };
    visit.page(
        "attributes",
        "Attributes",
        "Declare an attribute in a schema. With assignedBy, its values are kept here.",
        content,
    )
}

async fn values(visit: &Visit, declared: &[Attribute]) -> Result<Markup, Problem> {
    let (assignable, path, kind, id) =
        (assignable(visit, declared), collection(visit), visit.field("type"), visit.field("id"));
    let page = visit.ask(Call::get(VALUES, &path, &[("after", visit.field("after"))])).await?;
    let current = if id.is_empty() {
        json!({})
    } else {
        visit.ask(Call::get(VALUES, &[&path[..], &[id, "attributes"]].concat(), &[])).await?
    };
    let names: Vec<_> = assignable.iter().map(|(name, _)| name.replace('/', ".")).collect();
    let rows = items(&page, "/items").iter().map(|item| {
        html! {
            td { a href=(visit.link("attributes", &[("type", kind), ("id", &text(item, "/id"))])) { (text(item, "/id")) } }
            @for (name, _) in &assignable { td { (text(item, &format!("/attributes/{name}"))) } }
        }
    });
    Ok(html! {
        form.row { (visit.input("Of resources of the type", "type", "empty for users")) button { "Show" } }
        (table(&[&["Id"], names.iter().map(String::as_str).collect::<Vec<_>>().as_slice()].concat(), rows, "None are assigned."))
        @if let Some(next) = page.get("next").and_then(Json::as_str) { p { a href=(visit.link("attributes", &[("type", kind), ("after", next)])) { "Next page" } } }
        @if !assignable.is_empty() {
            form #assign .card.row method="post" action=(visit.link("values", &[])) {
                (visit.form_token()) (hidden("type", kind))
                (input(if kind.is_empty() { "User" } else { "Resource id" }, "id", id, ""))
                @for ((name, attribute), label) in assignable.iter().zip(&names) {
                    @let was = text(&current, &format!("/{name}"));
                    (input(label, &format!("value:{name}"), &was, &attribute.kind.to_string())) (hidden(&format!("was:{name}"), &was))
                }
                button.primary { "Assign" }
            }
        }
    })
}

/// What does not read as its type stays text, for the PIP to refuse by name.
fn typed(kind: AttributeType, text: &str) -> Json {
    match kind.item() {
        _ if text.is_empty() => Json::Null,
        Some(item) => {
            text.split(',').map(str::trim).filter(|part| !part.is_empty()).map(|part| typed(item, part)).collect()
        }
        None => kind.read_text(text).map_or(text.into(), |value| value.to_json()),
    }
}

/// Only the fields that were changed are sent.
pub(super) async fn assign(visit: Visit) -> Page {
    let declared = declared(&visit).await?;
    let changed = |is_custom: bool| {
        let own = assignable(&visit, &declared)
            .into_iter()
            .filter(|(_, attribute)| attribute.category.is_custom() == is_custom);
        let sent = own.map(|(name, attribute)| {
            (attribute, visit.field(&format!("value:{name}")).trim(), visit.field(&format!("was:{name}")))
        });
        sent.filter(|(_, now, was)| now != was)
            .map(|(attribute, now, _)| (attribute.name.to_string(), typed(attribute.kind, now)))
            .collect::<Vec<_>>()
    };
    let body = changed(false).into_iter().chain([("custom".into(), changed(true).into_iter().collect())]).collect();
    let path = [collection(&visit), vec![visit.field("id").trim(), "attributes"]].concat();
    match visit.ask(Call { right: ("update", VALUES), method: Method::PATCH, path: &path, query: &[], body }).await {
        Ok(_) => Ok(Redirect::to(&visit.link("attributes", &[("type", visit.field("type"))])).into_response()),
        Err(problem) => Ok((problem.status, shown(&visit, Some(problem)).await?).into_response()),
    }
}
