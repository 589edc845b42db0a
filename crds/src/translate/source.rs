//! AttributeSources. One with any problem is never asked, and so counts as down.

use std::time::Duration;

use partywall_catalog::{Entry, Item, Method, Party, Source, Template, TemplateError, Token};
use partywall_egress::Reach;
use partywall_engine::expr::{ErrorKind, Vocabulary};
use partywall_engine::{AttributeType, Builtin, Category, Formula, Slot, Text, did_you_mean};

use super::fields::{self, DAY, Translated, refuse};
use super::{Report, numbered};
use crate::resources::{AttributeSourceSpec, List, Of, SourceMethod, SourceVerb};
use crate::{FieldPath, Kind, Object, Problem, Severity, Spec};

/// The sources of one namespace.
const SOURCE_LIMIT: usize = 64;
const PARAMETER_LIMIT: usize = 16;
const TIMEOUT_LIMIT: Duration = Duration::from_secs(10);

/// Translates the sources among one party's `objects`, and checks its schemas' formulas against them.
pub fn sources(
    objects: &[&Object],
    party: &Party,
    vocabulary: Vocabulary<'_>,
    reach: Option<&Reach>,
    report: &mut Report,
) -> Vec<Entry> {
    let specs = objects.iter().filter_map(|object| match &object.spec {
        Spec::AttributeSource(spec) => Some((*object, spec)),
        _ => None,
    });
    let translate = |(position, (object, spec)): (usize, (&Object, _))| {
        let too_many =
            || Problem::pending(FieldPath::root("spec"), format!("a namespace may have {SOURCE_LIMIT} sources"));
        let source = match position {
            SOURCE_LIMIT.. => Err(too_many().remedy("remove one").at_key().into()),
            _ => source(object, spec, vocabulary, reach),
        };
        let source = source.map_err(|problem| report.add(object, *problem)).ok()?;
        Some(Entry { party: party.clone(), name: object.key.name.clone(), item: Item::Source(source.into()) })
    };
    let entries: Vec<_> = specs.enumerate().filter_map(translate).collect();
    for object in objects {
        check_formulas(object, objects, &entries, vocabulary.tenant.is_some(), report);
    }
    entries
}

/// What keeps the source `name` from providing `attribute`, if anything does. `objects` are its namespace's.
pub(super) fn lack(
    name: &str,
    attribute: &str,
    objects: &[&Object],
    entries: &[Entry],
    path: FieldPath,
) -> Option<Problem> {
    let written =
        || objects.iter().filter(|object| object.key.kind == Kind::AttributeSource).map(|object| &object.key.name);
    let (message, remedy) = match entries.iter().find(|entry| entry.name == name).map(|entry| &entry.item) {
        Some(Item::Source(source)) if source.methods.iter().any(|method| method.provides.contains_key(attribute)) => {
            return None;
        }
        Some(_) => (
            format!("the AttributeSource `{name}` does not provide `{attribute}`"),
            "add it to a method's `provides`".into(),
        ),
        None if written().any(|written| written == name) => {
            (format!("the AttributeSource `{name}` is not in force"), "mend what its own status names".into())
        }
        None => (
            format!("there is no AttributeSource `{name}` in this namespace"),
            did_you_mean(name, written()).unwrap_or_else(|| "create it".into()),
        ),
    };
    Some(Problem::pending(path, message).remedy(remedy))
}

fn check_formulas(object: &Object, objects: &[&Object], entries: &[Entry], by_tenant: bool, report: &mut Report) {
    let Spec::AttributeSchema(spec) = &object.spec else { return };
    for (index, declared) in numbered(&spec.attributes).filter(|(_, declared)| {
        (declared.claim.is_none() || declared.of == Of::Credential) && declared.assigned_by.is_none()
    }) {
        let Some(Ok(formula)) = declared.inquiry.as_deref().map(str::parse::<Formula>) else { continue };
        let of = match declared.of {
            Of::Subject => "subject",
            Of::Credential => "credential",
            _ => "resource",
        };
        let attribute = format!("{of}.{}{}", if by_tenant { "custom." } else { "" }, &*declared.name);
        let path = FieldPath::spec("attributes").item(index).field("inquiry");
        let lacks =
            formula.authorities().into_iter().filter_map(|name| lack(name, &attribute, objects, entries, path.clone()));
        lacks.for_each(|problem| report.add(object, problem));
    }
}

fn source(
    object: &Object,
    spec: &AttributeSourceSpec,
    vocabulary: Vocabulary<'_>,
    reach: Option<&Reach>,
) -> Translated<Source> {
    let plain = |url: &url::Url| url.query().is_none() && url.fragment().is_none() && !spec.url.contains(['{', '}']);
    let Some(url) = fields::http_url(&spec.url).filter(plain) else {
        let remedy = "give an HTTPS URL without credentials, a query or parameters";
        return refuse(FieldPath::spec("url"), format!("`{}` cannot be asked", &*spec.url), remedy);
    };
    if let Some(Err(cause)) = reach.map(|reach| reach.check(&url)) {
        return Err(Problem::pending(FieldPath::spec("url"), cause.to_string())
            .remedy("the provider must list it there")
            .into());
    }
    fields::ca_bundle(spec.ca_bundle.as_deref(), FieldPath::spec("caBundle"))?;
    let header = spec.token_header.as_deref();
    if header.is_some_and(|name| spec.token_secret.is_none() || name.parse::<http::HeaderName>().is_err()) {
        return refuse(
            FieldPath::spec("tokenHeader"),
            "no token can be sent in this",
            "give a header's name, and `tokenSecret`",
        );
    }
    let timeout =
        fields::span(&spec.timeout, TIMEOUT_LIMIT, FieldPath::spec("timeout"))?.unwrap_or(Duration::from_secs(2));
    if timeout.is_zero() {
        return refuse(FieldPath::spec("timeout"), "no answer can come in no time", "write, say, `500ms`");
    }
    let methods = spec.methods.iter().enumerate();
    Ok(Source {
        namespace: object.key.namespace.clone(),
        name: object.key.name.clone(),
        url,
        ca_bundle: spec.ca_bundle.clone(),
        reach: reach.cloned(),
        token: spec
            .token_secret
            .as_deref()
            .map(|secret| Token { secret: secret.into(), header: header.map(Text::new) }),
        timeout,
        size_limit: spec.max_response_bytes.map_or(64 << 10, |bytes| bytes as usize),
        cache_for: fields::span(&spec.cache_for, DAY, FieldPath::spec("cacheFor"))?.unwrap_or_default(),
        methods: methods
            .map(|(index, written)| method(written, vocabulary, &FieldPath::spec("methods").item(index)))
            .collect::<Translated<_>>()?,
    })
}

fn method(written: &SourceMethod, vocabulary: Vocabulary<'_>, at: &FieldPath) -> Translated<Method> {
    if !written.path.starts_with('/') || written.path.contains(|c: char| c == '#' || c == '\\' || c.is_whitespace()) {
        return refuse(at.field("path"), "this is no path", "begin it with `/`, and escape `#`, `\\` and spaces");
    }
    if written.method == Some(SourceVerb::Get) && written.body.is_some() {
        return refuse(at.field("body"), "a GET has no body", "write `method: POST`");
    }
    let path = template(&written.path, vocabulary, false, at.field("path"))?;
    let mut body = written.body.clone();
    for text in body.iter().flat_map(Method::strings) {
        template(text, vocabulary, true, at.field("body"))?;
    }
    body.iter_mut().for_each(serde_json::Value::sort_all_objects);
    let method = Method {
        post: written.method == Some(SourceVerb::Post) || body.is_some(),
        path,
        body,
        resources: List::names(&written.resources),
        provides: written.provides.iter().map(|(name, path)| (name.into(), path.texts())).collect(),
    };
    let parameters = method.parameters();
    if parameters.len() > PARAMETER_LIMIT {
        return refuse(
            at.clone(),
            format!("there are {} parameters", parameters.len()),
            format!("the limit is {PARAMETER_LIMIT}"),
        );
    }
    for name in method.provides.keys() {
        let path = at.field("provides").field(name);
        let problem = |message: &str, remedy| {
            Box::new(Problem::error(path.clone(), format!("`{name}` {message}")).remedy(remedy).at_key())
        };
        if vocabulary.tenant.is_some() && !name.contains(".custom.") {
            return Err(problem(
                "is not a tenant's to provide",
                "name one of its own, as `subject.custom.NAME` or `resource.custom.NAME`",
            ));
        }
        match attribute(name, vocabulary, &path).map_err(|problem| problem.at_key())?.0 {
            // It is asked about the claimed value, and says what the true one is.
            Slot::Fetched(category, _) if category.is_credential() => {}
            _ if parameters.contains(name) => {
                return Err(problem("is a parameter of the method that provides it", "remove one of the two"));
            }
            Slot::Fetched(Category::Usage, _) => {
                return Err(problem("is counted by Partywall", "report a Level to the PIP instead"));
            }
            Slot::Builtin(Builtin::ResourceTenant) | Slot::Fetched(..) | Slot::Declared(Category::Resource, _) => {}
            Slot::Builtin(_) => {
                return Err(problem("is built in", "of those, a source provides only `resource.tenant`"));
            }
            Slot::Declared(..) => {
                let problem =
                    Problem::pending(path, format!("`{name}` comes with the request, so nobody would ask for it"));
                return Err(problem.remedy("give its declaration an `inquiry`").at_key().into());
            }
        }
    }
    Ok(method)
}

fn attribute(name: &str, vocabulary: Vocabulary<'_>, path: &FieldPath) -> Translated<(Slot, AttributeType)> {
    vocabulary.attribute(name).map_err(|error| {
        let severity = if error.kind == ErrorKind::Undeclared { Severity::Pending } else { Severity::Error };
        Problem { remedy: error.remedy, ..Problem::new(severity, path.clone(), error.message) }.into()
    })
}

fn template(text: &str, vocabulary: Vocabulary<'_>, in_body: bool, path: FieldPath) -> Translated<Template> {
    let template: Template = text.parse().map_err(|error: TemplateError| {
        let problem = Problem::error(path.clone(), error.to_string()).remedy("write, say, `{subject.id}`");
        if in_body { problem } else { problem.within(text, error.0) }
    })?;
    for name in template.parameters() {
        let (_, kind) = attribute(name, vocabulary, &path)?;
        if kind.item().is_some() && !(in_body && template.sole_parameter().is_some()) {
            let problem = Problem::pending(path, format!("`{name}` is a list, which cannot stand in text"));
            return Err(problem.remedy("send it as a string of the body, with nothing beside it").into());
        }
    }
    Ok(template)
}
