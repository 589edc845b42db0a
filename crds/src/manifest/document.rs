//! Tells which documents are Partywall's objects. One that might be meant as one is never passed over.

use std::sync::Arc;

use partywall_engine::did_you_mean;

use super::json::Conversion;
use super::yaml::{Content, Node};
use super::{Diagnostic, Manifest, Manifests, Source};
use crate::resources::Label;
use crate::{API_VERSION, FieldPath, GROUP, Kind, Object, ObjectKey, Problem, Severity};

const METADATA_FIELDS: [&str; 15] = [
    "annotations",
    "creationTimestamp",
    "deletionGracePeriodSeconds",
    "deletionTimestamp",
    "finalizers",
    "generateName",
    "generation",
    "labels",
    "managedFields",
    "name",
    "namespace",
    "ownerReferences",
    "resourceVersion",
    "selfLink",
    "uid",
];

type Read<T> = Result<T, Box<Diagnostic>>;

pub(super) fn read(source: &Arc<Source>, node: &Node, into: &mut Manifests) {
    let document = Document { source, node };
    if matches!(&node.content, Content::Plain(text) if ["", "~", "null"].contains(&text.as_str())) {
        return;
    }
    let is_list = node.get("kind").and_then(Node::text).is_some_and(|kind| kind.ends_with("List"));
    let items = if is_list { node.get("items") } else { Some(node) };
    let read = match items.map(|items| &items.content) {
        Some(Content::Sequence(items)) => {
            document.no_repeated_keys().map(|()| items.iter().for_each(|item| read(source, item, into)))
        }
        _ => document.object().map(|manifest| into.objects.extend(manifest)),
    };
    into.diagnostics.extend(read.err().map(|diagnostic| *diagnostic));
}

struct Document<'a> {
    source: &'a Arc<Source>,
    node: &'a Node,
}

impl Document<'_> {
    fn error<T>(&self, at: &Node, message: impl Into<String>, remedy: impl Into<String>) -> Read<T> {
        Err(self.source.error(self.source.span(at), message, remedy))
    }

    /// Two objects without `---` between them read as one, of the second one's kind.
    fn no_repeated_keys(&self) -> Read<()> {
        let metadata = self.node.get("metadata").unwrap_or(self.node);
        for (parent, name) in [
            (self.node, "apiVersion"),
            (self.node, "kind"),
            (self.node, "items"),
            (self.node, "metadata"),
            (metadata, "name"),
            (metadata, "namespace"),
        ] {
            if let Some((key, _)) = parent.entries().filter(|(key, _)| key.text() == Some(name)).nth(1) {
                return self.error(
                    key,
                    format!("duplicate key `{name}`"),
                    "keep one; between two objects, put a line `---`",
                );
            }
        }
        Ok(())
    }

    /// The text of a field that an object cannot be placed without.
    fn required<'n>(&self, parent: &'n Node, name: &str, remedy: &str) -> Read<(&'n Node, &'n str)> {
        if let Some(found) = parent
            .get(name)
            .and_then(|node| Some((node, node.text().filter(|text| !["", "~", "null"].contains(text))?)))
        {
            return Ok(found);
        }
        self.missing(parent, name, remedy)
    }

    fn missing<T>(&self, parent: &Node, name: &str, remedy: &str) -> Read<T> {
        let mut written =
            parent.entries().filter_map(|(key, _)| Some((key, key.text()?))).filter(|(_, text)| *text != name);
        match written.find_map(|(key, text)| Some((key, text, did_you_mean(text, [name])?))) {
            Some((key, text, remedy)) => self.error(key, format!("unknown field `{text}`"), remedy),
            None => self.error(parent, format!("the field `{name}` is required"), remedy),
        }
    }

    fn kind(&self) -> Read<Option<Kind>> {
        self.no_repeated_keys()?;
        let names = || Kind::ALL.iter().map(|kind| kind.name());
        let kind = self.node.get("kind").and_then(Node::text).unwrap_or_default();
        let (at, version) = self
            .required(self.node, "apiVersion", "add it, or remove a `---` that cuts an object in two")
            .map_err(|mut error| {
                // Such as Helm's values. Beside an object of ours, it is more likely a piece of that object.
                if did_you_mean(kind, names()).is_none() && !self.source.text.to_lowercase().contains("partywall.dev/")
                {
                    (error.severity, error.message, error.remedy) =
                        (Severity::Warning, "passed over: this is no Kubernetes object".into(), None);
                }
                error
            })?;
        if version != API_VERSION {
            let (group, has_group) = version.split_once('/').map_or((version, false), |(group, _)| (group, true));
            let meant = did_you_mean(group, [GROUP]).is_some()
                || (kind.parse::<Kind>().is_ok() && (!has_group || group.to_lowercase().contains("partywall")));
            return if meant {
                self.error(at, format!("unknown API version `{version}`"), format!("did you mean `{API_VERSION}`?"))
            } else {
                Ok(None)
            };
        }
        let choices = format!("the kinds are {}", names().collect::<Vec<_>>().join(", "));
        let (at, kind) = self.required(self.node, "kind", &choices)?;
        kind.parse().map(Some).or_else(|_| {
            self.error(at, format!("unknown kind `{kind}`"), did_you_mean(kind, names()).unwrap_or(choices))
        })
    }

    fn key(&self, kind: Kind) -> Read<ObjectKey> {
        let Some(metadata) = self.node.get("metadata") else {
            return self.missing(self.node, "metadata", "add it, with a name");
        };
        let checked = |(at, name): (&Node, &str), dots: bool| {
            let valid = |name: &str| {
                name.len() <= if dots { 253 } else { 63 }
                    && name.split(|c| dots && c == '.').all(|label| Label::format().matches(label))
            };
            let lower = name.to_lowercase();
            match (valid(name), valid(&lower)) {
                (true, _) => Ok(name.to_owned()),
                (false, true) => {
                    self.error(at, format!("`{name}` is not a valid name"), format!("did you mean `{lower}`?"))
                }
                (false, false) => self.error(
                    at,
                    format!("`{name}` is not a valid name"),
                    "use up to 63 lower-case letters, digits and `-`",
                ),
            }
        };
        let name = checked(self.required(metadata, "name", "add it")?, kind != Kind::Tenant)?;
        let remedy =
            format!("add it: the namespace says whose {kind} this is. If Kustomize sets it, pipe its output to `-f -`");
        let namespace =
            kind.is_namespaced().then(|| checked(self.required(metadata, "namespace", &remedy)?, false)).transpose()?;
        Ok(ObjectKey::new(kind, &namespace.unwrap_or_default(), &name))
    }

    fn object(&self) -> Read<Option<Manifest>> {
        let Some(kind) = self.kind()? else { return Ok(None) };
        let key = self.key(kind)?;
        let mut conversion = Conversion::new(kind);
        let json = conversion.value(self.node);
        let metadata = json.get("metadata").and_then(|metadata| metadata.as_object());
        for name in metadata
            .into_iter()
            .flat_map(|metadata| metadata.keys())
            .filter(|name| !METADATA_FIELDS.contains(&name.as_str()))
        {
            let remedy =
                did_you_mean(name, METADATA_FIELDS).unwrap_or_else(|| "move it to `spec`, or to `annotations`".into());
            let problem = Problem::error(FieldPath::root("metadata").field(name), format!("unknown field `{name}`"));
            conversion.flaws.push(problem.remedy(remedy).at_key());
        }
        let mut object = Object::read(key, &json, conversion.flaws);
        object.problems.append(&mut conversion.slips);
        Ok(Some(Manifest { object, source: self.source.clone(), node: self.node.clone() }))
    }
}
