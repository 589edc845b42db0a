//! Joins one party's AttributeSchemas.

use std::collections::{BTreeMap, BTreeSet};

use partywall_catalog::Meter;
use partywall_engine::{
    self as engine, Attribute, Builtin, Category, Formula, FormulaError, Inheritance, Proof, Schema, Supply, Text,
    Writer,
};

use super::fields::{self, DAY, Translated, refuse};
use super::{Report, numbered, usage};
use crate::resources::{AssignedBy, AttributeDeclaration, AttributeSchemaSpec, AttributeType, List, Of};
use crate::{FieldPath, Kind, Object, Problem, Spec};

const ATTRIBUTE_LIMIT: usize = 1024;
const LINK_LIMIT: usize = 4096;

/// Joins the schemas among `objects`. `provider` is the provider's schema if they are a tenant's.
pub fn schema(objects: &[&Object], provider: Option<&Schema>, meters: &[Meter], report: &mut Report) -> Schema {
    let mut readable = Vec::new();
    let mut all_read = true;
    let (mut attributes, mut links) = (0, 0);
    for object in objects.iter().filter(|object| object.key.kind == Kind::AttributeSchema) {
        let Spec::AttributeSchema(spec) = &object.spec else {
            all_read = false;
            continue;
        };
        attributes += numbered(&spec.attributes).count();
        links += numbered(&spec.roles).map(|(_, role)| numbered(&role.inherits).count()).sum::<usize>();
        if attributes > ATTRIBUTE_LIMIT || links > LINK_LIMIT {
            let message = format!(
                "with the schemas before it, this exceeds the limit of {ATTRIBUTE_LIMIT} attributes and {LINK_LIMIT} inherited roles"
            );
            report.add(object, Problem::pending(FieldPath::root("spec"), message).remedy("remove some").at_key());
            all_read = false;
        } else {
            readable.push((*object, spec));
        }
    }
    check_credentials(objects, &readable, report);
    let roles = inheritance(&readable, provider, report).filter(|_| all_read).unwrap_or_else(Inheritance::broken);
    Schema::new(
        declared(&readable, provider.is_some(), report).into_iter().chain(usage::figures(meters)).collect(),
        roles,
    )
}

/// An attribute that is declared in two ways is not declared at all, so that conditions on it err.
fn declared(schemas: &[(&Object, &AttributeSchemaSpec)], by_tenant: bool, report: &mut Report) -> Vec<Attribute> {
    let mut by_name = BTreeMap::<_, Vec<_>>::new();
    for (object, spec) in schemas {
        for (index, declaration) in numbered(&spec.attributes) {
            let path = FieldPath::spec("attributes").item(index);
            match attribute(declaration, by_tenant, &object.key.namespace, &path) {
                Ok(attribute) => by_name
                    .entry((attribute.category, attribute.name.clone()))
                    .or_default()
                    .push((attribute, *object, path)),
                Err(problem) => report.add(object, *problem),
            }
        }
    }
    let mut attributes = Vec::new();
    for ((category, name), declarations) in by_name {
        let mut agreed = true;
        for (attribute, object, path) in &declarations {
            if let Some((_, other, _)) = declarations.iter().find(|(other, ..)| other != attribute) {
                let message = format!("`{category}.{name}` is declared differently in {}", other.key);
                let problem = if other.key == object.key { Problem::error } else { Problem::pending };
                report.add(object, problem(path.field("name"), message).remedy("keep one declaration"));
                agreed = false;
            }
        }
        attributes.extend(declarations.into_iter().next().map(|(attribute, ..)| attribute).filter(|_| agreed));
    }
    attributes
}

fn attribute(
    declaration: &AttributeDeclaration,
    by_tenant: bool,
    namespace: &str,
    path: &FieldPath,
) -> Translated<Attribute> {
    let refuse = |field, message: String, remedy| refuse(path.field(field), message, remedy);
    let category = match (declaration.of, by_tenant) {
        (Of::Subject, false) => Category::Subject,
        (Of::Resource, false) => Category::Resource,
        (Of::Action, false) => Category::Action,
        (Of::Context, false) => Category::Context,
        (Of::Tenant, false) => Category::Tenant,
        (Of::Credential, false) => Category::Credential,
        (Of::Credential, true) => Category::CredentialCustom,
        (Of::Subject, true) => Category::SubjectCustom,
        (Of::Resource, true) => Category::ResourceCustom,
        (_, true) => {
            return refuse("of", "only the provider declares such attributes".into(), "use `subject` or `resource`");
        }
    };
    let name = &*declaration.name;
    if ["custom", "in", "true", "false", "null"].contains(&name)
        || format!("{category}.{name}").parse::<Builtin>().is_ok()
    {
        return refuse("name", format!("`{category}.{name}` is built in or reserved"), "choose another name");
    }
    if declaration.claim.is_some() && !matches!(declaration.of, Of::Subject | Of::Credential) {
        return refuse("claim", "only an attribute of the subject can come from a claim".into(), "remove `claim`");
    }
    let kind = match declaration.kind {
        AttributeType::String => engine::AttributeType::String,
        AttributeType::Int => engine::AttributeType::Int,
        AttributeType::Double => engine::AttributeType::Double,
        AttributeType::Bool => engine::AttributeType::Bool,
        AttributeType::Timestamp => engine::AttributeType::Timestamp,
        AttributeType::Duration => engine::AttributeType::Duration,
        AttributeType::StringList => engine::AttributeType::StringList,
        AttributeType::IntList => engine::AttributeType::IntList,
    };
    Ok(Attribute {
        category,
        name: name.into(),
        kind,
        claim: declaration.claim.as_ref().map(List::texts).unwrap_or_default(),
        supply: if category.is_credential() { proof(declaration, namespace, path) } else { supply(declaration, path) }?,
        cache_for: engine::Duration(
            fields::span(&declaration.cache_for, DAY, path.field("cacheFor"))?.unwrap_or_default().as_nanos() as i64,
        ),
    })
}

fn formula(written: &str, path: &FieldPath) -> Translated<Formula> {
    written.parse().map_err(|error: FormulaError| {
        let problem = Problem::error(path.field("inquiry"), error.message).within(written, error.span);
        problem.remedy("write, say, `registry || (police && traffic)`").into()
    })
}

fn proof(declaration: &AttributeDeclaration, namespace: &str, path: &FieldPath) -> Translated<Supply> {
    if declaration.assigned_by.is_some() || (declaration.issuers.is_none() && declaration.inquiry.is_none()) {
        return refuse(
            path.field("of"),
            "a credential is verified by signature or by inquiry",
            "give it `issuers`, `inquiry` or both, and no `assignedBy`",
        );
    }
    Ok(Supply::Presented(Box::new(Proof {
        issuers: numbered(&declaration.issuers).map(|(_, name)| format!("{namespace}/{}", &**name).into()).collect(),
        inquiry: declaration.inquiry.as_deref().map(|written| formula(written, path)).transpose()?,
        after: declaration.after.as_ref().map(List::texts).unwrap_or_default(),
        description: declaration.description.as_deref().unwrap_or_default().into(),
    })))
}

/// What a credential names that is not there.
fn check_credentials(objects: &[&Object], schemas: &[(&Object, &AttributeSchemaSpec)], report: &mut Report) {
    let credentials = || {
        schemas
            .iter()
            .flat_map(|(object, spec)| {
                numbered(&spec.attributes).map(move |(index, declared)| (*object, index, declared))
            })
            .filter(|(.., declared)| declared.of == Of::Credential)
    };
    let signs = |name: &str| {
        objects.iter().any(|object| {
            object.key.name == name && matches!(&object.spec, Spec::IdentityProvider(spec) if spec.signs_credentials())
        })
    };
    for (object, index, declared) in credentials() {
        let path = FieldPath::spec("attributes").item(index);
        for (index, name) in numbered(&declared.issuers).filter(|(_, name)| !signs(name)) {
            let message =
                format!("there is no IdentityProvider `{}` with `purpose: Credentials` in this namespace", &**name);
            report.add(object, Problem::pending(path.field("issuers").item(index), message).remedy("create it"));
        }
        for (index, name) in numbered(&declared.after)
            .filter(|(_, name)| **name == declared.name || credentials().all(|(.., other)| other.name != **name))
        {
            report.add(
                object,
                Problem::pending(path.field("after").item(index), format!("`{}` is no other credential", &**name))
                    .remedy("declare it"),
            );
        }
    }
}

fn supply(declaration: &AttributeDeclaration, path: &FieldPath) -> Translated<Supply> {
    let field = if declaration.inquiry.is_some() { "inquiry" } else { "assignedBy" };
    match (&declaration.claim, declaration.assigned_by, &declaration.inquiry) {
        _ if declaration.issuers.is_some() || declaration.after.is_some() || declaration.description.is_some() => {
            refuse(
                path.field("of"),
                "only a credential has `issuers`, `after` and `description`",
                "write `of: credential`, or remove them",
            )
        }
        (_, None, None) if declaration.cache_for.is_some() => refuse(
            path.field("cacheFor"),
            "the attribute is not fetched",
            "remove this, or add `assignedBy` or `inquiry`",
        ),
        (_, None, None) => Ok(Supply::Request),
        _ if !matches!(declaration.of, Of::Subject | Of::Resource) => {
            refuse(path.field(field), "only attributes of the subject and the resource are fetched", "remove this")
        }
        (None, Some(AssignedBy::Provider), None) => Ok(Supply::Assigned(Writer::Provider)),
        (None, Some(AssignedBy::Tenant), None) => Ok(Supply::Assigned(Writer::Tenant)),
        (None, None, Some(written)) => formula(written, path).map(Supply::Inquiry),
        _ => refuse(
            path.field(field),
            "an attribute comes from one place",
            "keep one of `claim`, `assignedBy` and `inquiry`",
        ),
    }
}

/// `None` if there is a cycle.
fn inheritance(
    schemas: &[(&Object, &AttributeSchemaSpec)],
    provider: Option<&Schema>,
    report: &mut Report,
) -> Option<Inheritance> {
    let roles = || {
        schemas.iter().flat_map(|(object, spec)| numbered(&spec.roles).map(move |(index, role)| (*object, index, role)))
    };
    let mut links = BTreeMap::<Text, BTreeSet<Text>>::new();
    for (_, _, role) in roles() {
        if let Some(inherited) = &role.inherits {
            links.entry(Text::new(&*role.name)).or_default().extend(inherited.texts::<Vec<_>>());
        }
    }
    let inheritance = Inheritance::new(links);
    let none = Inheritance::default();
    let Some(cycle) = inheritance.cycle(provider.map_or(&none, |provider| &provider.roles)) else {
        return Some(inheritance);
    };

    let steps: BTreeSet<_> =
        cycle.iter().zip(cycle.iter().skip(1)).map(|(role, inherited)| (*role, *inherited)).collect();
    let mut links_by_object = BTreeMap::<_, Vec<_>>::new();
    for (object, index, role) in roles() {
        if numbered(&role.inherits).any(|(_, inherited)| steps.contains(&(&role.name, inherited))) {
            links_by_object.entry(&object.key).or_default().push((object, index));
        }
    }
    for links in links_by_object.values() {
        let Some((object, index)) = links.first() else { continue };
        // A cycle that runs through other objects may be mended there.
        let problem = if links.len() >= steps.len() { Problem::error } else { Problem::pending };
        let message = format!("roles inherit in a cycle, so role tests err: {}", cycle.join(" → "));
        report.add(
            object,
            problem(FieldPath::spec("roles").item(*index).field("inherits"), message).remedy("remove one link"),
        );
    }
    None
}
