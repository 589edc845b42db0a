//! What the compiler puts out.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use imbl::OrdMap;
use partywall_catalog::{Entry, Party};
use partywall_crds::translate::Workload;
use partywall_engine::{Text, Tree};
use partywall_intake::{Part, PartKey, Service};
use partywall_wire::Digest;

/// A part, encoded once.
#[derive(Debug)]
pub struct Piece {
    pub part: Part,
    pub bytes: Bytes,
    pub digest: Digest,
}

impl PartialEq for Piece {
    fn eq(&self, other: &Self) -> bool {
        self.digest == other.digest
    }
}

/// A whole tree, with its issuers and services. Clones share their parts, and comparing two skips what they share.
#[derive(Clone, Debug, Default)]
pub struct Compiled {
    pub parts: OrdMap<PartKey, Arc<Piece>>,
    /// By service.
    pub workloads: OrdMap<Text, Workload>,
    /// The parts' digests by their first byte, so that an edit hashes one group again and not every part.
    groups: OrdMap<u8, Group>,
    digest: Option<Digest>,
}

#[derive(Clone, Debug, Default)]
struct Group {
    members: Arc<BTreeSet<Digest>>,
    digest: Option<Digest>,
}

impl Group {
    fn digest(&self) -> Digest {
        self.digest.unwrap_or_else(|| Digest::of(&*self.members))
    }
}

impl Compiled {
    /// The same for the same objects, in any order and in any cluster.
    pub fn digest(&self) -> Digest {
        self.digest.unwrap_or_else(|| {
            Digest::of(self.groups.values().filter(|group| !group.members.is_empty()).map(Group::digest))
        })
    }

    pub(super) fn seal(&mut self) {
        for (byte, group) in self.groups.clone().iter().filter(|(_, group)| group.digest.is_none()) {
            self.groups.insert(*byte, Group { digest: Some(group.digest()), ..group.clone() });
        }
        self.digest = Some(self.digest());
    }

    /// The group that this digest belongs in, for changing.
    fn group_of(&mut self, digest: Digest) -> &mut BTreeSet<Digest> {
        let group = self.groups.entry(digest.as_ref().first().copied().unwrap_or_default()).or_default();
        (self.digest, group.digest) = (None, None);
        Arc::make_mut(&mut group.members)
    }

    pub(super) fn set(&mut self, key: PartKey, part: Option<Part>) {
        let piece = part.map(|part| {
            let bytes = partywall_wire::encode(&part);
            Arc::new(Piece { part, digest: Digest::of([&bytes]), bytes })
        });
        if self.parts.get(&key) != piece.as_ref() {
            self.parts.remove(&key).map(|old| self.group_of(old.digest).remove(&old.digest));
            if let Some(piece) = piece {
                self.group_of(piece.digest).insert(piece.digest);
                self.parts.insert(key, piece);
            }
        }
    }

    pub(super) fn set_services(&mut self, namespace: &str, services: Vec<(Service, Workload)>) {
        let is_gone = |id: &&Text| services.iter().all(|(service, _)| service.id != **id);
        for id in self.workloads_in(namespace).map(|(id, _)| id).filter(is_gone).cloned().collect::<Vec<_>>() {
            self.workloads.remove(&id);
            self.set(PartKey::Service(id), None);
        }
        for (service, workload) in services {
            self.workloads.insert(service.id.clone(), workload);
            self.set(PartKey::Service(service.id.clone()), Some(Part::Service(service)));
        }
    }

    pub(super) fn set_entries(&mut self, party: &Party, entries: Vec<Entry>) {
        let prefix = party.to_string();
        let keys = self.parts.range(PartKey::Entry(Text::new(&prefix))..).map(|(key, _)| key.clone());
        let mut gone: BTreeSet<_> =
            keys.take_while(|key| matches!(key, PartKey::Entry(key) if key.starts_with(&prefix))).collect();
        for entry in entries {
            gone.remove(&PartKey::Entry(entry.key()));
            self.set(PartKey::Entry(entry.key()), Some(Part::Entry(entry)));
        }
        gone.into_iter().for_each(|key| self.set(key, None));
    }

    pub fn workloads_in<'a>(&'a self, namespace: &'a str) -> impl Iterator<Item = (&'a Text, &'a Workload)> {
        self.workloads
            .range(Text::from(format!("{namespace}/"))..)
            .take_while(move |(_, workload)| workload.namespace == namespace)
    }

    pub fn service(&self, id: &Text) -> Option<&Service> {
        if let Part::Service(service) = &self.parts.get(&PartKey::Service(id.clone()))?.part {
            Some(service)
        } else {
            None
        }
    }

    /// Indexes the whole tree.
    pub fn tree(&self) -> Tree {
        let mut tree = Tree::default();
        for piece in self.parts.values() {
            match &piece.part {
                Part::Provider(provider) => tree.set_provider(provider.tree.clone()),
                Part::Tenant(tenant) => tree.set_tenant(tenant.tree.clone()),
                Part::Service(_) | Part::Entry(_) => {}
            }
        }
        tree
    }
}
