//! An object as the API server sends it.
//!
//! Specs keep unknown fields, so a tenant can store JSON that is nested too deep for `serde_json` to parse. The JSON
//! therefore stays text until it is read by itself, and one such object cannot spoil the list that it comes in.

use std::collections::BTreeMap;

use partywall_crds::resources::Status;
use partywall_crds::{FieldPath, Kind, LAST_APPLIED, Object, ObjectKey, Problem, dropped_fields};
use partywall_engine::Timestamp;
use partywall_wire::Digest;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::status::INHERIT;

#[derive(Clone, Debug)]
pub(crate) struct Stored {
    pub metadata: Metadata,
    /// One that does not parse counts as empty, and is written again.
    pub status: Status,
    /// Its other fields, as text.
    fields: BTreeMap<String, Box<RawValue>>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(crate) struct Metadata {
    pub namespace: String,
    pub name: String,
    uid: String,
    generation: i64,
    resource_version: String,
    creation_timestamp: String,
    deletion_timestamp: Option<String>,
    annotations: BTreeMap<String, String>,
}

/// Tells one version of an object's spec from any other, also of an earlier object of its name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Identity {
    pub uid: String,
    pub generation: i64,
}

impl<'de> Deserialize<'de> for Stored {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut fields = BTreeMap::<String, Box<RawValue>>::deserialize(deserializer)?;
        let metadata = fields.remove("metadata").ok_or_else(|| serde::de::Error::missing_field("metadata"))?;
        let metadata = serde_json::from_str(metadata.get()).map_err(serde::de::Error::custom)?;
        let status =
            fields.remove("status").and_then(|status| serde_json::from_str(status.get()).ok()).unwrap_or_default();
        Ok(Self { metadata, status, fields })
    }
}

impl Stored {
    pub fn key(&self, kind: Kind) -> ObjectKey {
        ObjectKey::new(kind, &self.metadata.namespace, &self.metadata.name)
    }

    pub fn identity(&self) -> Identity {
        Identity { uid: self.metadata.uid.clone(), generation: self.metadata.generation }
    }

    pub fn revision(&self) -> Option<u64> {
        self.metadata.resource_version.parse().ok()
    }

    /// When it was created, in milliseconds since 1970, unless it is meant to inherit what is older.
    pub fn birth(&self) -> Option<i64> {
        let inherits = self.metadata.annotations.get(INHERIT).is_some_and(|value| value == "true");
        Timestamp::parse(&self.metadata.creation_timestamp).filter(|_| !inherits).map(Timestamp::unix_millis)
    }

    fn last_applied(&self) -> &str {
        self.metadata.annotations.get(LAST_APPLIED).map_or("", String::as_str)
    }

    /// Of all that [`Stored::read`] reads.
    pub fn content(&self) -> Digest {
        Digest::of(
            self.fields
                .iter()
                .flat_map(|(name, json)| [name.as_str(), "\0", json.get(), "\0"])
                .chain([self.last_applied()]),
        )
    }

    /// Someone's finalizer can keep a deleted object about. One that can only grant ends at once; one that may hold a
    /// Deny stays in force for as long as it is there.
    pub fn has_ended(&self, kind: Kind) -> bool {
        self.metadata.deletion_timestamp.is_some()
            && matches!(kind, Kind::Tenant | Kind::IsolationException | Kind::IdentityProvider | Kind::ApiClient)
    }

    pub fn read(&self, kind: Kind) -> Object {
        let fields = self.fields.iter().map(|(name, json)| Ok((name.clone(), serde_json::from_str(json.get())?)));
        match fields.collect::<serde_json::Result<serde_json::Map<_, _>>>() {
            Ok(fields) => {
                let json = fields.into();
                Object::read(self.key(kind), &json, dropped_fields(kind, self.last_applied(), &json))
            }
            Err(cause) => {
                let problem = Problem::error(FieldPath::root("spec"), format!("its JSON cannot be read: {cause}"));
                Object::unreadable(self.key(kind), problem.remedy("remove the fields that do not belong to it"))
            }
        }
    }
}
