//! Editing an object: its problems as it is typed, then who gains and loses by it, and only then the change.

use axum::response::{Html, IntoResponse, Redirect};
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use http::{Method, StatusCode};
use maud::{Markup, html};
use partywall_authoring::Reader;
use partywall_authoring::diff::{Comparison, Diff, Direction};
use partywall_crds::Kind;
use serde_json::json;

use super::draft::Draft;
use crate::layout::{Page, Problem, hidden, text};
use crate::visit::Visit;
use crate::world::Extent;

fn section(kind: Kind) -> &'static str {
    match kind {
        Kind::Tenant => "tenants",
        Kind::AttributeSchema => "attributes",
        _ => "policies",
    }
}

fn title(draft: &Draft) -> String {
    if draft.old.is_some() { format!("{} {}", draft.kind, draft.name()) } else { format!("New {}", draft.kind) }
}

fn identity(visit: &Visit, draft: &Draft) -> Markup {
    html! { (visit.form_token()) (hidden("kind", draft.kind.name())) (hidden("name", draft.name())) (hidden("version", &draft.version)) }
}

fn read_only(draft: &Draft) -> Markup {
    html! { @if let Some(manager) = &draft.manager { p.note { "This is managed by " (manager) ", so it is read-only here. Try a change, see what it does, and download the YAML to commit it." } } }
}

async fn editor(visit: &Visit, draft: &Draft, problem: Option<Problem>) -> Page {
    let content = html! {
        @if let Some(problem) = &problem { (problem.alert()) }
        (read_only(draft))
        form.editor method="post" action=(visit.link("review", &[])) data-check=(visit.link("check", &[])) {
            (identity(visit, draft))
            label { span { "Manifest" } textarea name="text" rows="26" wrap="off" spellcheck="false" autocapitalize="off" aria-describedby="problems" { "\n" (draft.text) } }
            div { h2 { "Problems" } div #problems aria-live="polite" { (draft.check(visit).await?.markup()) } }
            div.actions {
                button.primary { "Review the change" }
                a.button href=(visit.link(section(draft.kind), &[])) { "Cancel" }
                @if draft.old.is_some() && draft.manager.is_none() { button.danger name="delete" value="true" { "Delete…" } }
            }
        }
    };
    let page = visit.page(
        section(draft.kind),
        &title(draft),
        "You will see who gains and who loses access before anything is saved.",
        content,
    )?;
    Ok((problem.map_or(StatusCode::OK, |problem| problem.status), page).into_response())
}

pub(super) async fn open(visit: Visit) -> Page {
    // A link must not be able to fill the editor.
    if visit.fields("text").count() > 0 { Err(Problem::not_found()) } else { resume(visit).await }
}

pub(super) async fn resume(visit: Visit) -> Page {
    editor(&visit, &Draft::of(&visit).await?, None).await
}

pub(super) async fn check(visit: Visit) -> Page {
    Ok(Html(Draft::of(&visit).await?.check(&visit).await?.markup().into_string()).into_response())
}

fn unsound() -> Problem {
    Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "mend the problems first")
}

pub(super) async fn review(visit: Visit) -> Page {
    let (draft, deletes) = (Draft::of(&visit).await?, !visit.field("delete").is_empty());
    let (old, new) = (
        draft.old.as_ref().map(|old| old.object.clone()),
        draft.check(&visit).await?.sound().filter(|_| !deletes).map(|manifest| manifest.object.clone()),
    );
    let Some(key) = if deletes { &old } else { &new }.as_ref().map(|object| object.key.clone()) else {
        return editor(&visit, &draft, Some(unsound())).await;
    };
    let extent = if draft.kind == Kind::IsolationException { Extent::Visitors } else { Extent::Members };
    let mut world = visit.world(extent).await?;
    old.iter().chain(&new).for_each(|object| world.admit_grantees(object));
    let lead = match (world.reader, extent) {
        (Reader::Provider, _) => "What this does to access, in every tenant.",
        (_, Extent::Visitors) => {
            "What this opens to visitors. The provider and their own tenants may still refuse them."
        }
        _ => {
            "What this does to your users' access to your own resources. Visits to and from other tenants are not shown."
        }
    };
    let diff = visit
        .analyse(move || {
            Comparison {
                old: &world.project(),
                new: &world.changed(&key, new.as_ref()),
                reader: world.reader,
                now: world.now,
            }
            .diff()
        })
        .await?;
    let content = html! {
        (difference(&diff))
        (read_only(&draft))
        form.actions method="post" action=(visit.link("save", &[])) {
            (identity(&visit, &draft)) (hidden("text", &draft.text))
            @if deletes { button.danger name="delete" value="true" { "Delete it" } } @else {
                @if draft.manager.is_none() { button.primary { "Save" } }
                button.primary[draft.manager.is_some()] formaction=(visit.link("download", &[])) { "Download the YAML" }
            }
            button formaction=(visit.link("object", &[])) { "Back to the editor" }
        }
    };
    visit.page(
        section(draft.kind),
        &format!("{}: {}", if deletes { "Delete" } else { "Review" }, title(&draft)),
        lead,
        content,
    )
}

fn difference(diff: &Diff) -> Markup {
    html! {
        p #verdict class=(if diff.may_widen() { "note warn sentence" } else { "note good sentence" }) { (diff.verdict()) }
        @for (heading, changes) in diff.sections() {
            h2 { (heading) }
            @for change in changes.into_iter().take(100) {
                details class=(if change.direction == Direction::Gain { "change gain" } else { "change loss" }) {
                    summary { strong.sentence { (change.summary) } span.remark { (change.place()) " · before: " (change.before) " · after: " (change.after) } }
                    pre { (format!("{:#}", change.example)) }
                }
            }
        }
        @for remark in diff.remarks() { p.note.warn.sentence { (remark) } }
    }
}

pub(super) async fn save(visit: Visit) -> Page {
    let draft = Draft::of(&visit).await?;
    match write(&visit, &draft).await {
        Ok(()) => Ok(Redirect::to(&visit.link(section(draft.kind), &[])).into_response()),
        Err(problem) => editor(&visit, &draft, Some(problem)).await,
    }
}

async fn write(visit: &Visit, draft: &Draft) -> Result<(), Problem> {
    if let Some(manager) = &draft.manager {
        return Err(Problem::new(StatusCode::CONFLICT, format!("it is managed by {manager}, and is changed there")));
    }
    if draft.old.as_ref().is_some_and(|old| text(&old.json, "/metadata/generation") != draft.version) {
        return Err(Problem::new(
            StatusCode::CONFLICT,
            "someone else has changed it meanwhile, so nothing was saved; copy your text and open it again",
        ));
    }
    let (verb, method, key, body) = match (&draft.old, visit.field("delete"), draft.check(visit).await?.sound()) {
        (Some(old), "true", _) => (
            "delete",
            Method::DELETE,
            old.object.key.clone(),
            json!({"preconditions": {"uid": text(&old.json, "/metadata/uid")}}),
        ),
        (old, _, Some(manifest)) => {
            let (verb, method) = if old.is_some() { ("update", Method::PUT) } else { ("create", Method::POST) };
            (verb, method, manifest.object.key.clone(), draft.body(manifest, &visit.person.name))
        }
        _ => return Err(unsound()),
    };
    visit
        .require(verb, key.kind.plural(), visit.namespace_for(key.kind), draft.old.as_ref().map(|_| key.name.as_str()))
        .await?;
    visit.backend().write(method, &key, &body).await?;
    tracing::info!(user = visit.person.name, verb, object = %key, "changed an object");
    Ok(())
}

pub(super) async fn download(visit: Visit) -> Page {
    let draft = Draft::of(&visit).await?;
    let name = draft.check(&visit).await?.manifest.ok_or_else(unsound)?.object.key.name;
    Ok((
        [
            (CONTENT_TYPE, "application/yaml".into()),
            (CONTENT_DISPOSITION, format!("attachment; filename=\"{name}.yaml\"")),
        ],
        draft.text,
    )
        .into_response())
}
