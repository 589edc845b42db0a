//! Who shares with whom.

use std::collections::BTreeSet;

use maud::html;
use partywall_crds::Kind;
use partywall_engine::Timestamp;

use crate::charts::{self, Share};
use crate::layout::{Page, badge, items, table, text};
use crate::visit::{Visit, namespace_of};

const DRAWN: usize = 80;
const SHOWN: usize = 500;

pub(super) async fn page(visit: Visit) -> Page {
    let (tenants, exceptions) = (
        visit.backend().list(Kind::Tenant, None, None).await?,
        visit.backend().list(Kind::IsolationException, None, None).await?,
    );
    let owners: std::collections::BTreeMap<_, _> = tenants
        .iter()
        .filter_map(|listed| Some((namespace_of(&listed.object)?, listed.object.key.name.to_string())))
        .collect();
    let (now, find) = (Timestamp::from_system(std::time::SystemTime::now()), visit.field("tenant").trim());
    let (mut shares, mut rows) = (BTreeSet::new(), Vec::new());
    for listed in &exceptions {
        let (key, json) = (&listed.object.key, &listed.json);
        let (names, own) = (
            |pointer| items(json, pointer).iter().map(|name| text(name, "")).collect::<Vec<_>>(),
            owners.get(key.namespace.as_str()),
        );
        let (owners, grantees) = (
            if key.namespace == visit.namespace { names("/spec/owners") } else { Vec::from_iter(own.cloned()) },
            names("/spec/grantees"),
        );
        if owners.is_empty()
            || (!find.is_empty() && owners.iter().chain(&grantees).all(|name| name != find && name != "*"))
        {
            continue;
        }
        let has_expired = Timestamp::parse(&text(json, "/spec/expiresAt")).is_some_and(|end| Some(end) <= now);
        let pairs = owners.iter().flat_map(|owner| {
            grantees.iter().map(move |grantee| Share {
                owner: owner.clone(),
                grantee: grantee.clone(),
                is_the_providers: own.is_none(),
            })
        });
        shares.extend(
            pairs
                .filter(|_| !has_expired && listed.object.is_readable())
                .take((DRAWN + 1).saturating_sub(shares.len())),
        );
        let base = own.map_or("/provider".into(), |owner| format!("/tenants/{owner}"));
        rows.push(html! {
            td { a href={ (base) "/object?kind=IsolationException&name=" (key.name) } { (key.name) } div.remark { (text(json, "/spec/reason")) } }
            td { (owners.join(", ")) } td { (grantees.join(", ")) }
            td { (text(json, "/spec/actions")) " " (text(json, "/spec/resources")) div { code { (text(json, "/spec/when")) } } }
            td { @if has_expired { (badge("Expired")) } @else { (format!("{:.10}", text(json, "/spec/expiresAt"))) } }
        });
    }
    let content = html! {
        form.row role="search" { (visit.input("Only this tenant", "tenant", "")) button { "Show" } }
        @if !shares.is_empty() { figure.card { (charts::sharing(&shares)) figcaption { "A dashed line is the provider's exception." @if shares.len() > DRAWN { " Name a tenant to see the rest." } } } }
        (table(&["Exception", "Owners", "Grantees", "What", "Until"], rows.into_iter().take(SHOWN), "Nobody shares anything: isolation is whole."))
    };
    visit.page(
        "sharing",
        "Sharing",
        "Every way past isolation. Without a line here, no user reaches another tenant's resources.",
        content,
    )
}
