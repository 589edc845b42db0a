//! Applies what the watches see to the compiler, and publishes the result while every watch is live.
//!
//! With one kind's watch down, changes to the others could combine into a tree that never existed: a new exception,
//! say, without the Deny that was applied before it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use partywall_crds::{Kind, ObjectKey};
use partywall_wire::{Digest, Position};
use tokio::sync::watch;

use super::Stored;
use super::watch::{Event, Source};
use crate::compile::Compiler;
use crate::distribute::Hub;
use crate::status::Ledger;

pub(crate) struct Mirror {
    compiler: Compiler,
    /// The compiler as of the last publication, for those who ask what an object would do.
    published: watch::Sender<Option<Compiler>>,
    hub: Arc<Hub>,
    ledger: Arc<Ledger>,
    contents: BTreeMap<ObjectKey, Digest>,
    namespaces: BTreeSet<String>,
    live: BTreeSet<Source>,
    since: Position,
    through: Position,
}

impl Mirror {
    pub fn new(compiler: Compiler, epoch: u64, hub: Arc<Hub>, ledger: Arc<Ledger>) -> Self {
        let start = Position { epoch, ..Position::default() };
        let (contents, namespaces, live, published) = Default::default();
        Self { compiler, published, hub, ledger, contents, namespaces, live, since: start.clone(), through: start }
    }

    pub fn published(&self) -> watch::Receiver<Option<Compiler>> {
        self.published.subscribe()
    }

    pub fn observe(&mut self, source: Source, event: Event) {
        let (changed, revision) = match event {
            Event::Lost(since) => {
                self.live.remove(&source);
                return self.hub.doubt(since);
            }
            Event::Listed(objects, revision) => {
                self.live.insert(source);
                (self.replace(source, objects), revision)
            }
            Event::Applied(object, revision) => (self.put(source, &object), revision),
            Event::Deleted(object, revision) => {
                (self.remove(source, &object.metadata.namespace, &object.metadata.name), revision)
            }
            Event::Bookmark(revision) => (false, revision),
        };
        self.through.revisions.insert(source.name().to_owned(), revision);
        let since = self.since.revisions.entry(source.name().to_owned()).or_insert(revision);
        if changed || revision < *since {
            *since = revision;
        }
    }

    /// Each of these three says whether anything changed.
    fn replace(&mut self, source: Source, objects: Vec<Stored>) -> bool {
        let mut gone: BTreeSet<(String, String)> = match source {
            Source::Namespaces => self.namespaces.iter().map(|name| (String::new(), name.clone())).collect(),
            Source::Objects(kind) => self
                .contents
                .keys()
                .filter(|key| key.kind == kind)
                .map(|key| (key.namespace.to_string(), key.name.to_string()))
                .collect(),
        };
        let mut changed = false;
        for object in objects {
            changed |= self.put(source, &object);
            gone.remove(&(object.metadata.namespace, object.metadata.name));
        }
        gone.iter().fold(changed, |changed, (namespace, name)| self.remove(source, namespace, name) | changed)
    }

    fn put(&mut self, source: Source, object: &Stored) -> bool {
        let name = &object.metadata.name;
        match source {
            Source::Namespaces => {
                self.compiler.set_protected(name, true);
                self.namespaces.insert(name.clone())
            }
            Source::Objects(kind) if object.has_ended(kind) => self.remove(source, &object.metadata.namespace, name),
            Source::Objects(kind) => self.put_object(kind, object),
        }
    }

    fn put_object(&mut self, kind: Kind, object: &Stored) -> bool {
        let (key, content) = (object.key(kind), object.content());
        self.ledger.observe(&key, object);
        let changed = self.contents.insert(key, content) != Some(content);
        if changed {
            self.compiler.put(object.read(kind));
        }
        changed
    }

    fn remove(&mut self, source: Source, namespace: &str, name: &str) -> bool {
        let Source::Objects(kind) = source else {
            self.compiler.set_protected(name, false);
            return self.namespaces.remove(name);
        };
        let key = ObjectKey::new(kind, namespace, name);
        self.compiler.remove(&key);
        self.ledger.forget(&key);
        self.contents.remove(&key).is_some()
    }

    pub fn publish(&mut self) {
        if self.live.len() < Source::COUNT {
            return;
        }
        let judgements = self.compiler.compile();
        let before = self.hub.latest().map(|latest| latest.sequence);
        let sequence = self.hub.publish(self.compiler.compiled(), self.since.clone(), self.through.clone());
        if before != Some(sequence) {
            tracing::info!(digest = ?self.compiler.compiled().digest(), compiled = judgements.len(), "published a tree");
        }
        self.published.send_replace(Some(self.compiler.clone()));
        if let Some(publication) = self.hub.latest() {
            self.ledger.record(judgements, &publication);
        }
    }
}
