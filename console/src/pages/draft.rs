//! An object as someone is writing it.

use maud::{Markup, html};
use partywall_crds::manifest::{Diagnostic, Manifest, Manifests};
use partywall_crds::{API_VERSION, Kind, LAST_APPLIED, ObjectKey, Severity};
use partywall_operator::Listed;
use serde_json::{Value as Json, json};

use crate::layout::{Problem, prose, text};
use crate::visit::Visit;
use crate::world::Extent;

const CHANGED_BY: &str = "partywall.dev/changed-by";

/// The kinds that the provider and that a tenant edit here, each with a spec to begin from.
const PROVIDERS: [(Kind, &str); 5] = [
    (Kind::Tenant, "  plan: free\n"),
    (Kind::ProviderPolicy, RULES),
    (
        Kind::IsolationException,
        "  owners: [some-tenant]\n  grantees: [another-tenant]\n  resources: [document]\n  actions: [read]\n  reason: Say why.\n",
    ),
    (Kind::AttributeSchema, ATTRIBUTES),
    (Kind::Meter, "  type: Counter\n  period: Day\n  plans:\n    free: {limit: 100}\n"),
];
const TENANTS: [(Kind, &str); 4] = [
    (Kind::TenantPolicy, RULES),
    (
        Kind::IsolationException,
        "  grantees: [another-tenant]\n  resources: [document]\n  actions: [read]\n  reason: Say why.\n",
    ),
    (Kind::AttributeSchema, ATTRIBUTES),
    (Kind::UsageQuota, "  meter: some-meter\n  default: 100\n"),
];
const RULES: &str = "  rules:\n    - name: editors-update\n      effect: Permit\n      resources: [document]\n      actions: [update]\n      roles: [editor]\n      when: subject.assurance >= 2\n";
const ATTRIBUTES: &str = "  attributes:\n    - {of: subject, name: department, type: String, assignedBy: Tenant}\n";

pub(super) struct Draft {
    pub kind: Kind,
    /// What it replaces.
    pub old: Option<Listed>,
    /// The generation of `old` when the editor was opened. Unlike its resource version, that outlasts a new status.
    pub version: String,
    pub text: String,
    /// Whatever manages it, so that it is not saved from here.
    pub manager: Option<String>,
}

/// What is wrong with a draft, and the object if it is one that belongs here.
pub(super) struct Checked {
    pub manifest: Option<Manifest>,
    diagnostics: Vec<Diagnostic>,
    misfit: Option<String>,
}

/// What its author wrote: no status, and nothing that the API server or `kubectl` adds.
fn written(json: &Json) -> Json {
    let member = |name: &'static str| {
        let mut value = json.get("metadata")?.get(name)?.clone();
        value
            .as_object_mut()
            .into_iter()
            .for_each(|marks| marks.retain(|mark, _| ![LAST_APPLIED, CHANGED_BY].contains(&mark.as_str())));
        (value != json!({})).then_some((name, value))
    };
    let metadata: Json = ["name", "namespace", "labels", "annotations"].into_iter().filter_map(member).collect();
    json!({"apiVersion": API_VERSION, "kind": json.get("kind"), "metadata": metadata, "spec": json.get("spec")})
}

impl Draft {
    /// From the fields `kind` and `name`, and `text` and `version` if it is being edited already.
    pub async fn of(visit: &Visit) -> Result<Self, Problem> {
        let kinds = if visit.tenant.is_some() { TENANTS.as_slice() } else { PROVIDERS.as_slice() };
        let &(kind, spec) =
            kinds.iter().find(|(kind, _)| kind.name() == visit.field("kind")).ok_or_else(Problem::not_found)?;
        let (namespace, name) = (visit.namespace_for(kind), Some(visit.field("name")).filter(|name| !name.is_empty()));
        visit.require("list", kind.plural(), namespace, None).await?;
        let old = match name {
            Some(_) => Some(visit.backend().list(kind, namespace, name).await?.pop().ok_or_else(Problem::not_found)?),
            None => None,
        };
        let namespace = namespace.map(|namespace| format!("  namespace: {namespace}\n")).unwrap_or_default();
        let (text, version) = match (visit.fields("text").next(), &old) {
            (Some(_), _) => (visit.field("text").replace("\r\n", "\n"), visit.field("version").into()),
            (None, Some(old)) => (
                serde_saphyr::to_string(&written(&old.json)).map_err(Problem::down)?,
                text(&old.json, "/metadata/generation"),
            ),
            (None, None) => (
                format!(
                    "apiVersion: {API_VERSION}\nkind: {kind}\nmetadata:\n  name: unnamed\n{namespace}spec:\n{spec}"
                ),
                String::new(),
            ),
        };
        Ok(Self { kind, manager: visit.backend().manager(old.as_ref().map(|old| &old.json)), old, version, text })
    }

    pub fn name(&self) -> &str {
        self.old.as_ref().map_or("", |old| &old.object.key.name)
    }

    pub async fn check(&self, visit: &Visit) -> Result<Checked, Problem> {
        let (world, text, kind) = (visit.world(Extent::Own).await?, self.text.clone(), self.kind);
        let (namespace, name) = (visit.namespace.clone(), self.name().to_owned());
        let check = move || {
            let mut read = Manifests::default();
            read.read("", text.as_bytes());
            let is_its = |key: &ObjectKey| {
                *key == ObjectKey::new(kind, &namespace, if name.is_empty() { &key.name } else { &name })
            };
            let manifest = read
                .objects
                .first()
                .filter(|first| read.objects.len() == 1 && is_its(&first.object.key) && read.diagnostics.is_empty())
                .cloned();
            let misfit = (manifest.is_none() && read.diagnostics.is_empty()).then(|| {
                let place = if kind.is_namespaced() { format!(" in the namespace {namespace}") } else { String::new() };
                format!(
                    "write one {kind}{place}{}",
                    if name.is_empty() { String::new() } else { format!(", and keep its name {name}") }
                )
            });
            if let Some(manifest) = &manifest {
                let mut project = world.changed(&manifest.object.key, Some(&manifest.object));
                project.lint(world.now);
                let own = project.judgements.iter().filter(|judgement| judgement.key == manifest.object.key);
                read.diagnostics
                    .extend(own.flat_map(|judgement| &judgement.problems).map(|problem| manifest.locate(problem)));
            }
            Checked { manifest, diagnostics: read.diagnostics, misfit }
        };
        visit.analyse(check).await
    }

    /// What is sent to the API server. Of the old object's metadata all stays but the labels and annotations.
    pub fn body(&self, manifest: &Manifest, author: &str) -> Json {
        let mut body = written(&manifest.json());
        let old = |name: &str| self.old.as_ref()?.json.get("metadata")?.get(name).cloned();
        if let Some(Json::Object(metadata)) = body.get_mut("metadata") {
            metadata.extend(
                ["finalizers", "ownerReferences", "uid", "resourceVersion"]
                    .into_iter()
                    .filter_map(|name| Some((name.into(), old(name)?))),
            );

            let applied =
                old("annotations").and_then(|old| Some((LAST_APPLIED.into(), old.get(LAST_APPLIED)?.clone())));
            let marks = applied.into_iter().chain([(CHANGED_BY.into(), author.into())]);
            metadata
                .entry("annotations")
                .or_insert(json!({}))
                .as_object_mut()
                .into_iter()
                .zip([marks])
                .for_each(|(all, marks)| all.extend(marks));
        }
        body
    }
}

impl Checked {
    /// The object, unless it can never be right.
    pub fn sound(&self) -> Option<&Manifest> {
        self.manifest.as_ref().filter(|_| self.diagnostics.iter().all(|found| found.severity != Severity::Error))
    }

    pub fn markup(&self) -> Markup {
        html! {
            @if let Some(misfit) = &self.misfit { p.note.bad.sentence { (misfit) } }
            @for found in self.diagnostics.iter().take(20) {
                p class=(if found.severity == Severity::Error { "note bad" } else { "note warn" }) {
                    strong { "Line " (found.place().trim_start_matches(':').replace(':', ", column ")) }
                    br; (prose(&found.message)) @if let Some(remedy) = &found.remedy { "; " (prose(remedy)) }
                }
            }
            @if self.manifest.is_some() && self.diagnostics.is_empty() { p.note.good { "No problems." } }
        }
    }
}
