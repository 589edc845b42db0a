//! Compiled Directories and IdentityRegisters.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use partywall_egress::Reach;
use partywall_engine::Text;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::Remote;

/// All that those who enforce need to know of a tenant's register.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Enrolment {
    /// A subject who is not in it is refused.
    pub is_required: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Register {
    /// Its object's.
    pub namespace: Text,
    pub needs_approval: bool,
    /// The field by which records of several directories are known for one person's.
    pub join_on: Text,
    /// For a field, the directories that go first.
    pub precedence: BTreeMap<Text, Vec<Text>>,
    /// The percentage of the active people who may lose access by one sync or import.
    pub loss_limit: u32,
    /// The titles of documents, by list.
    pub documents: BTreeMap<Text, BTreeSet<Text>>,
    /// The lists to take one document from each, and the assurance that this gives.
    pub combinations: Vec<(Vec<Text>, u8)>,
    pub webhook: Option<Remote>,
}

impl Default for Register {
    fn default() -> Self {
        let (namespace, precedence, documents, combinations) = Default::default();
        Self {
            namespace,
            needs_approval: false,
            join_on: "subject".into(),
            precedence,
            loss_limit: 10,
            documents,
            combinations,
            webhook: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Directory {
    pub tenant: Text,
    /// Unique in the tenant: one of the provider's begins with `provider:`.
    pub name: Text,
    /// Its object's namespace, which is also its Secrets', and name.
    pub object: (Text, Text),
    pub way: Way,
    /// For each field, the SCIM path, LDAP attribute or column that it is read from, beside the usual ones.
    pub fields: BTreeMap<Text, Text>,
    /// The field that equals a token's subject claim, and what goes before it.
    pub subject: Text,
    pub prefix: Text,
    /// Of a record that states none.
    pub assurance: Option<u8>,
    pub reconcile_every: Duration,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub enum Way {
    Scim { token_secret: Text },
    Ldap(Box<Ldap>),
    File { key: Text, encoding: Text },
    Downstream { remote: Remote, attributes: BTreeSet<Text> },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ldap {
    /// With its port.
    pub url: Url,
    pub ca_bundle: Option<String>,
    pub reach: Option<Reach>,
    pub bind_dn: String,
    pub password_secret: Text,
    pub base: String,
    pub filter: String,
    pub is_active_directory: bool,
    pub interval: Duration,
    pub write_back: BTreeSet<Text>,
}
