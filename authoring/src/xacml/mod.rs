//! XACML 2.0 and 3.0 as manifests. What cannot be carried over exactly is refused by name.

mod attributes;
mod expression;
mod policy;
mod request;

use partywall_crds::{API_VERSION, Kind, Object, ObjectKey, Severity};
use partywall_operator::compile::Settings;
use roxmltree::{Document, Node};
use serde_json::{Value as Json, json};

use self::attributes::Attributes;
use crate::Project;

const NAMESPACE_2: &str = "urn:oasis:names:tc:xacml:2.0:policy:schema:os";
const NAMESPACE_3: &str = "urn:oasis:names:tc:xacml:3.0:core:schema:wd-17";
const DEPTH_LIMIT: usize = 48;

#[derive(Debug, thiserror::Error)]
#[error("{}{message}", .line.map(|line| format!("line {line}: ")).unwrap_or_default())]
pub struct Refused {
    line: Option<u32>,
    message: String,
}

type Carried<T> = Result<T, Refused>;

fn refuse<T>(node: Node<'_, '_>, message: impl Into<String>) -> Carried<T> {
    Err(Refused { line: Some(node.document().text_pos_at(node.range().start).row), message: message.into() })
}

fn unsupported<T>(node: Node<'_, '_>, what: impl std::fmt::Display) -> Carried<T> {
    refuse(node, format!("{what} cannot be carried over exactly"))
}

fn name<'a>(node: Node<'a, '_>) -> &'a str {
    node.tag_name().name()
}

/// Those that bear on a decision.
fn elements<'a, 'x>(node: Node<'a, 'x>) -> impl Iterator<Item = Node<'a, 'x>> + Clone {
    node.children().filter(|child| {
        child.is_element()
            && !["Description", "PolicyDefaults", "PolicySetDefaults", "RequestDefaults"].contains(&name(*child))
    })
}

fn required<'a>(node: Node<'a, '_>, attribute: &str) -> Carried<&'a str> {
    node.attribute(attribute)
        .map_or_else(|| refuse(node, format!("<{}> has no {attribute}", name(node))), |value| Ok(value.trim()))
}

fn parse(text: &str) -> Carried<Document<'_>> {
    // The parser recurses, so the depth is bounded before it begins. Only a tag that ends in `/>` opens nothing.
    let mut depth = 0_usize;
    for tag in text.split('<').skip(1).filter(|tag| !tag.starts_with(['!', '?'])) {
        let is_empty = tag.split_once('>').is_some_and(|(inside, _)| {
            inside.ends_with('/') && ['"', '\''].iter().all(|quote| inside.matches(*quote).count() % 2 == 0)
        });
        depth = if tag.starts_with('/') { depth.saturating_sub(1) } else { depth + usize::from(!is_empty) };
        if depth > DEPTH_LIMIT {
            return Err(Refused { line: None, message: format!("the XML nests deeper than {DEPTH_LIMIT} levels") });
        }
    }
    let document = Document::parse(text).map_err(|cause| Refused {
        line: Some(cause.pos().row),
        message: format!("this is not XML that can be read: {cause}"),
    })?;
    let too_deep = document.descendants().find(|node| node.ancestors().nth(DEPTH_LIMIT + 2).is_some());
    too_deep.map_or(Ok(()), |node| refuse(node, format!("the XML nests deeper than {DEPTH_LIMIT} levels")))?;
    Ok(document)
}

/// A policy or a policy set, as one tenant's.
pub struct Import {
    pub manifests: Vec<Json>,
    tenant: String,
    attributes: Attributes,
}

impl Import {
    pub fn new(xml: &str, tenant: &str, settings: Settings) -> Carried<Self> {
        let document = parse(xml)?;
        let (root, mut attributes) = (document.root_element(), Attributes::default());
        if !["Policy", "PolicySet"].contains(&name(root))
            || !root.tag_name().namespace().is_some_and(|space| [NAMESPACE_2, NAMESPACE_3].contains(&space))
        {
            return refuse(root, format!("<{}> is no Policy or PolicySet of XACML 2.0 or 3.0", name(root)));
        }
        let (combining, policies) = policy::translate(root, &mut attributes)?;
        let mut objects = vec![(ObjectKey::new(Kind::Tenant, "", tenant), json!({"combining": combining}))];
        for (is_custom, namespace, name) in
            [(false, settings.provider_namespace.as_str(), format!("xacml-{tenant}")), (true, tenant, "xacml".into())]
        {
            let declared = Some(attributes.declarations(is_custom)).filter(|declared| !declared.is_empty());
            objects.extend(declared.map(|declared| {
                (ObjectKey::new(Kind::AttributeSchema, namespace, &name), json!({"attributes": declared}))
            }));
        }
        objects
            .extend(policies.into_iter().map(|(name, spec)| (ObjectKey::new(Kind::TenantPolicy, tenant, &name), spec)));
        let manifest = |(key, spec): &(ObjectKey, Json)| {
            let metadata: Json = [("name", key.name.as_str()), ("namespace", &key.namespace)]
                .into_iter()
                .filter(|(_, value)| !value.is_empty())
                .collect();
            json!({"apiVersion": API_VERSION, "kind": key.kind.name(), "metadata": metadata, "spec": spec})
        };
        let manifests: Vec<_> = objects.iter().map(manifest).collect();
        let project = Project::new(
            settings,
            objects.into_iter().zip(&manifests).map(|((key, _), json)| Object::read(key, json, Vec::new())),
        );
        let mut problems = project
            .judgements
            .iter()
            .flat_map(|judgement| judgement.problems.iter().map(|problem| (&judgement.key, problem)));
        match problems.find(|(_, problem)| problem.severity != Severity::Warning) {
            Some((key, problem)) => {
                Err(Refused { line: None, message: format!("it cannot be carried over: in {key}, {problem}") })
            }
            None => Ok(Self { manifests, tenant: tenant.into(), attributes }),
        }
    }

    pub fn yaml(&self) -> Carried<String> {
        let documents = self
            .manifests
            .iter()
            .map(serde_saphyr::to_string)
            .collect::<Result<Vec<_>, _>>()
            .map_err(|cause| Refused { line: None, message: cause.to_string() });
        documents.map(|documents| {
            format!(
                "# If this Tenant exists already, give it this `combining` and leave the Tenant out here.\n{}",
                documents.join("---\n")
            )
        })
    }

    /// An XACML request as an AuthZEN one, with what these policies read of it.
    pub fn request(&self, xml: &str) -> Carried<Json> {
        request::translate(parse(xml)?.root_element(), &self.attributes, &self.tenant)
    }
}
