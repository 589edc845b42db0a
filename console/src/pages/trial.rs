//! Tries a request, and shows its path through the tree.

use maud::{Markup, html};
use partywall_authoring::cases::Case;
use partywall_authoring::{Explanation, Outline, request};
use serde_json::{Map, Value as Json};

use crate::layout::{Page, Problem, badge};
use crate::visit::Visit;
use crate::world::Extent;

/// `NAME: VALUE, ...`, as in YAML.
fn attributes(visit: &Visit, field: &str) -> Result<Map<String, Json>, Problem> {
    serde_saphyr::from_str(&format!("{{{}}}", visit.field(field)))
        .map_err(|_| Problem::bad(format!("write the {field}'s attributes as name: value, other: [a, b]")))
}

async fn explain(visit: &Visit) -> Result<Explanation, Problem> {
    let own = visit.tenant.as_ref().map(|tenant| tenant.key.name.as_str());
    let given = |field| Some(visit.field(field).trim()).filter(|text| !text.is_empty());
    let (tenant, mut case) = (given("tenant").or(own), Case { action: given("action").into(), ..Case::default() });
    (case.subject, case.resource, case.context) =
        (attributes(visit, "subject")?, attributes(visit, "resource")?, attributes(visit, "context")?);
    let roles: Vec<_> = visit.field("roles").split(',').map(str::trim).filter(|role| !role.is_empty()).collect();
    case.subject.extend(
        [("tenant", tenant.map(Json::from)), ("id", given("user").map(Json::from)), ("roles", Some(roles.into()))]
            .into_iter()
            .filter_map(|(name, value)| Some((name.into(), value?))),
    );
    case.resource.extend(
        [("tenant", own.or(given("owner"))), ("type", given("type")), ("id", given("id"))]
            .into_iter()
            .filter_map(|(name, value)| Some((name.into(), value?.into()))),
    );
    let mut world = visit.world(if tenant == own { Extent::Members } else { Extent::Visitors }).await?;
    tenant.inspect(|tenant| world.admit(tenant));
    let explained = visit.analyse(move || {
        let project = world.project();
        let asked = case.request(&Case::default(), &project, world.now).map_err(Problem::bad)?;
        Ok(project.explain(&request::read(&project.tree, &asked, world.now).map_err(Problem::bad)?, world.reader))
    });
    explained.await?
}

fn outline(node: &Outline) -> Markup {
    html! {
        li {
            div.node.decides[node.decides] {
                span.name { (node.name) } span.remark { (node.note) }
                @if node.decides { strong.decider { "decides" } }
                @if let Some(verdict) = node.verdict { (badge(verdict)) }
                @if !node.details.is_empty() { pre { (node.details.join("\n")) } }
            }
            @if !node.children.is_empty() { ul { @for child in &node.children { (outline(child)) } } }
        }
    }
}

pub(super) async fn page(visit: Visit) -> Page {
    let explanation = if visit.fields("action").next().is_some() { Some(explain(&visit).await) } else { None };
    let content = html! {
        div.split {
            form.card {
                fieldset { legend { "Who" }
                    (visit.input("Tenant", "tenant", visit.tenant.as_ref().map_or("", |tenant| &tenant.key.name))) (visit.input("User", "user", "someone"))
                    div.wide { (visit.input("Roles", "roles", "editor, viewer")) (visit.input("Attributes", "subject", "assurance: 2, groups: [staff]")) }
                }
                fieldset { legend { "Does what" }
                    (visit.input("Action", "action", "read")) (visit.input("Resource type", "type", "document"))
                    (visit.input("Resource id", "id", "something")) @if visit.tenant.is_none() { (visit.input("Owner", "owner", "the same tenant")) }
                    div.wide { (visit.input("Attributes", "resource", "shared: true")) (visit.input("Context", "context", "time: 2030-06-30T12:00:00Z")) }
                }
                button.primary { "Explain" }
            }
            section #explanation aria-live="polite" {
                @match explanation {
                    None => p.empty { "Describe a request to see its path through the tree." },
                    Some(Err(problem)) => (problem.alert()),
                    Some(Ok(explanation)) => {
                        p class=(if explanation.decision { "note good sentence" } else { "note bad sentence" }) { (explanation.summary) }
                        @if let Some(path) = &explanation.path { ul.outline { (outline(path)) } }
                    }
                }
            }
        }
    };
    visit.page(
        "try",
        "Try a request",
        "Decided by the policies as they stand, with the values that you give. Nothing is fetched.",
        content,
    )
}
