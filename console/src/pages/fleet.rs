//! How far the sidecars have come, and how loaded the PDP and the PIP are.

use std::time::Duration;

use maud::{Markup, html};
use partywall_crds::Kind;
use partywall_serving::Report;

use super::objects::state;
use crate::charts::gauge;
use crate::layout::{Page, Problem, badge, table, text};
use crate::visit::Visit;

const DEADLINE: Duration = Duration::from_secs(2);

async fn loads(name: &str, host: &str) -> Result<Markup, Problem> {
    let (client, mut addresses) =
        (crate::pip::client(&[])?, tokio::net::lookup_host(host).await.map(Vec::from_iter).unwrap_or_default());
    addresses.sort();
    let asked = addresses
        .iter()
        .map(|address| client.get(format!("http://{address}/load")).timeout(DEADLINE).send())
        .collect::<Vec<_>>();
    let reports =
        futures::future::join_all(asked.into_iter().map(async |sent| sent.await.ok()?.json::<Report>().await.ok()))
            .await;
    let most = reports.iter().flatten().map(|report| report.requests_per_second as i64).max().unwrap_or(0);
    let rows = addresses.iter().zip(&reports).map(|(address, report)| {
        html! {
            td { (address.ip()) }
            @if let Some(Report { requests_per_second, in_flight, queueing_seconds }) = report {
                td { (format!("{requests_per_second:.0}")) (gauge(*requests_per_second as i64, None, most)) }
                td { (format!("{in_flight:.1}")) } td { (format!("{:.1} ms", queueing_seconds * 1000.0)) }
            } @else { td colspan="3" { (badge("Unreachable")) } }
        }
    });
    Ok(
        html! { h2 { (name.to_uppercase()) " replicas" } (table(&["Replica", "Calls a second", "Under way", "Queueing"], rows, "None is ready.")) },
    )
}

pub(super) async fn page(visit: Visit) -> Page {
    visit.require("list", Kind::ProtectedService.plural(), None, None).await?;
    let (operators, services) = (
        visit.backend().operators(&visit.namespace).await?,
        visit.backend().list(Kind::ProtectedService, None, None).await?,
    );
    let operators = operators.iter().map(|operator| {
        html! {
            td { (operator.replica) } td { code { (format!("{:.12}", operator.digest)) } } td { (operator.connected) }
            td { @if operator.behind.is_empty() { (badge("In step")) } @else { (badge("Behind")) div.remark { (operator.behind.join(", ")) } } }
        }
    });
    let services = services.iter().map(|listed| html! { td { (listed.object.key.namespaced_name()) } td { (state(&visit, listed)) } td { (text(&listed.json, "/status/unprotectedPods/names")) } });
    let content = html! {
        h2 { "Followers of each operator" }
        (table(&["Operator replica", "Tree", "Sidecars, PDPs and PIPs", "State"], operators, "No operator has reported."))
        h2 { "Protected services" }
        (table(&["Service", "State", "Pods without a sidecar"], services, "There are none."))
        @for (name, host) in &visit.console.settings.loads { (loads(name, host).await?) }
    };
    visit.page(
        "fleet",
        "Sidecars and load",
        "As the operators have last reported, which they do every few seconds.",
        content,
    )
}
