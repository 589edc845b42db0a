//! Where someone may go, and the provider's list of tenants.

use axum::response::{IntoResponse, Redirect};
use futures::{StreamExt, TryStreamExt};
use maud::html;
use partywall_crds::Kind;

use super::objects::state;
use crate::layout::{Page, items, table, text};
use crate::visit::{Visit, namespace_of};

/// Kubernetes cannot say where a person has rights, only whether they have them somewhere. Of more tenants than this,
/// they must name theirs.
const ASKED_LIMIT: usize = 300;
const SHOWN: usize = 200;

pub(super) async fn start(visit: Visit) -> Page {
    if let Some(name) = Some(visit.field("tenant").trim()).filter(|name| !name.is_empty()) {
        return Ok(Redirect::to(&format!(
            "/tenants/{}/policies",
            form_urlencoded::byte_serialize(name.as_bytes()).collect::<String>()
        ))
        .into_response());
    }
    if visit.is_provider().await? {
        return Ok(Redirect::to("/provider/tenants").into_response());
    }
    let tenants = visit.backend().list(Kind::Tenant, None, None).await?;
    let places = tenants
        .iter()
        .filter(|_| tenants.len() <= ASKED_LIMIT)
        .filter_map(|listed| Some((listed.object.key.name.clone(), namespace_of(&listed.object)?)));
    let visit = &visit;
    let asked: Vec<_> = places
        .map(|(name, namespace)| async move {
            visit.may("list", Kind::TenantPolicy.plural(), Some(&namespace)).await.map(|may| may.then_some(name))
        })
        .collect();
    let own: Vec<_> =
        futures::stream::iter(asked).buffered(16).try_collect::<Vec<_>>().await?.into_iter().flatten().collect();
    if let [only] = own.as_slice() {
        return Ok(Redirect::to(&format!("/tenants/{only}/policies")).into_response());
    }
    let content = html! {
        ul { @for name in own { li { a href={ "/tenants/" (name) "/policies" } { (name) } } } }
        form.row action="/" { (visit.input("Tenant", "tenant", "its name")) button.primary { "Open" } }
    };
    visit.page(
        "",
        "Your tenants",
        "You can open a tenant if Kubernetes lets you read the policies in its namespace.",
        content,
    )
}

pub(super) async fn tenants(visit: Visit) -> Page {
    let mut tenants = visit.backend().list(Kind::Tenant, None, None).await?;
    tenants.retain(|listed| listed.object.key.name.contains(visit.field("find").trim()));
    let rows = tenants.iter().take(SHOWN).map(|listed| {
        let (name, json) = (&listed.object.key.name, &listed.json);
        html! {
            td { a href={ "/tenants/" (name) "/policies" } { (name) } }
            td { (text(json, "/spec/plan")) }
            td { @if text(json, "/spec/suspended") == "true" { (crate::layout::badge("Suspended")) } @else { (state(&visit, listed)) } }
            td { @for meter in items(json, "/status/usage") { div { (text(meter, "/meter")) ": " (text(meter, "/used")) " of " (text(meter, "/limit")) } } }
            td { a href=(visit.link("object", &[("kind", "Tenant"), ("name", name)])) aria-label={ "Edit " (name) } { "Edit" } }
        }
    });
    let content = html! {
        div.bar {
            form.row role="search" { (visit.input("Name contains", "find", "")) button { "Find" } }
            a.button.primary href=(visit.link("object", &[("kind", "Tenant")])) { "New tenant" }
        }
        (table(&["Tenant", "Plan", "State", "Usage", "Settings"], rows, "There is no such tenant."))
        @if tenants.len() > SHOWN { p.empty { "These are the first " (SHOWN) " of " (tenants.len()) "." } }
    };
    visit.page("tenants", "Tenants", "Open a tenant to see its policies, usage and people.", content)
}
