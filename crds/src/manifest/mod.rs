//! Reads objects from the YAML and JSON files that users give to `kubectl`, and finds problems' places in them.

mod document;
mod json;
mod source;
mod yaml;

use std::sync::Arc;

pub use self::source::{Diagnostic, FILE_LIMIT, Source};
use self::yaml::Node;
use crate::{Object, Problem};

/// An object, and where it was written.
#[derive(Clone)]
pub struct Manifest {
    pub object: Object,
    source: Arc<Source>,
    node: Node,
}

impl Manifest {
    /// The whole object, as it would be sent to an API server.
    pub fn json(&self) -> serde_json::Value {
        json::Conversion::new(self.object.key.kind).value(&self.node)
    }

    /// Places a problem of this object in its file.
    pub fn locate(&self, problem: &Problem) -> Diagnostic {
        Diagnostic {
            severity: problem.severity,
            span: self.source.locate(&self.node, &problem.path, &problem.anchor),
            source: self.source.clone(),
            subject: Some(format!("{} {}", self.object.key, problem.path).trim_end().to_owned()),
            message: problem.message.clone(),
            remedy: problem.remedy.clone(),
        }
    }
}

/// What some files hold.
#[derive(Clone, Default)]
pub struct Manifests {
    pub objects: Vec<Manifest>,
    /// What is wrong outside any object. After an error here, something that was written is missing from `objects`,
    /// and it may have been a Deny.
    pub diagnostics: Vec<Diagnostic>,
}

impl Manifests {
    /// Adds the objects of one file. `name` is for messages.
    pub fn read(&mut self, name: &str, bytes: &[u8]) {
        let read = Source::decode(name, bytes).and_then(|source| Ok((yaml::parse(&source)?, source)));
        match read {
            Ok((documents, source)) => documents.iter().for_each(|node| document::read(&source, node, self)),
            Err(diagnostic) => self.diagnostics.push(*diagnostic),
        }
    }

    /// Whether all that was written is in `objects`, readable or not.
    pub fn is_complete(&self) -> bool {
        self.diagnostics.iter().all(|diagnostic| diagnostic.severity == crate::Severity::Warning)
    }

    /// Leaves one object of each name. Two that differ become one that is unreadable, since which of them a cluster
    /// keeps depends on the order of the files.
    pub fn merge_duplicates(&mut self) {
        self.objects.sort_by(|a, b| a.object.key.cmp(&b.object.key));
        self.objects.dedup_by(|later, first| {
            if later.object.key != first.object.key {
                return false;
            }
            if later.object.spec != first.object.spec {
                let name = crate::FieldPath::root("metadata").field("name");
                let other = later.locate(&Problem::error(name.clone(), "")).place();
                let problem = Problem::error(name, format!("another object of this name is at {other}"));
                first.object = Object::unreadable(first.object.key.clone(), problem.remedy("rename or remove one"));
            }
            true
        });
    }
}
