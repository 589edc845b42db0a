//! What the central services are told beside the tree. Each [`Entry`] belongs to one party, and is replaced whole.

mod client;
mod directory;
mod meter;
mod period;
mod remote;
mod source;
mod template;
mod terms;

use std::fmt;
use std::sync::Arc;

use imbl::OrdMap;
use partywall_engine::Text;
use serde::{Deserialize, Serialize};

pub use self::client::{Client, Credential, Operation};
pub use self::directory::{Directory, Enrolment, Ldap, Register, Way};
pub use self::meter::{Contract, Contracts, Measure, Meter, QUANTITY_LIMIT, Quota};
pub use self::period::{Calendar, Period, Unit};
pub use self::remote::Remote;
pub use self::source::{Call, Method, Source, Token};
pub use self::template::{Template, TemplateError, Unfit};
pub use self::terms::{Pressure, Standing, Terms};

/// Whose an entry is.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Party {
    Provider,
    Tenant(Text),
    /// A workload's namespace.
    Namespace(Text),
}

/// What the keys of its entries begin with.
impl fmt::Display for Party {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Provider => out.write_str("provider/"),
            Self::Tenant(name) => write!(out, "tenant:{name}/"),
            Self::Namespace(name) => write!(out, "namespace:{name}/"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Entry {
    pub party: Party,
    /// Its object's.
    pub name: Text,
    pub item: Item,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Item {
    Source(Arc<Source>),
    Client(Arc<Client>),
    Meter(Arc<Meter>),
    Contracts(Arc<Contracts>),
    /// Its entry is named for its tenant.
    Enrolment(Enrolment),
    Register(Arc<Register>),
    Directory(Arc<Directory>),
}

impl Entry {
    /// Whether sidecars need it, and not only the central services.
    pub fn is_enforced(&self) -> bool {
        matches!(self.item, Item::Meter(_) | Item::Contracts(_) | Item::Enrolment(_))
    }

    pub fn key(&self) -> Text {
        let Self { party, name, item } = self;
        Text::from(match item {
            Item::Source(_) => format!("{party}source/{name}"),
            Item::Meter(_) => format!("{party}meter/{name}"),
            Item::Contracts(_) => format!("{party}contracts"),
            Item::Enrolment(_) => format!("{party}enrolment/{name}"),
            Item::Register(_) => format!("{party}register"),
            Item::Directory(directory) => format!("{party}directory/{}/{name}", directory.tenant),
            Item::Client(client) => format!("{party}client/{} {name}", client.credential.name()),
        })
    }
}

/// A clone shares all its entries.
#[derive(Clone, Debug, Default)]
pub struct Catalog {
    entries: OrdMap<Text, Entry>,
    /// By tenant, what it and the provider have said of its register. Every request asks.
    enrolments: imbl::HashMap<Text, [Option<Enrolment>; 2]>,
}

impl Catalog {
    pub fn put(&mut self, entry: Entry) {
        self.index(&entry, true);
        self.entries.insert(entry.key(), entry);
    }

    pub fn remove(&mut self, key: &str) {
        self.entries.remove(key).inspect(|entry| self.index(entry, false));
    }

    fn index(&mut self, entry: &Entry, exists: bool) {
        if let Item::Enrolment(enrolment) = entry.item {
            let [own, providers] = self.enrolments.entry(entry.name.clone()).or_default();
            *if entry.party == Party::Provider { providers } else { own } = exists.then_some(enrolment);
            if self.enrolment(&entry.name).is_none() {
                self.enrolments.remove(&entry.name);
            }
        }
    }

    /// `None` if the tenant has no register.
    #[inline]
    pub fn enrolment(&self, tenant: &str) -> Option<Enrolment> {
        let [own, providers] = Some(&self.enrolments).filter(|all| !all.is_empty())?.get(tenant)?;
        own.or(*providers)
    }

    /// The tenant's IdentityRegister, if it has written one.
    pub fn register(&self, tenant: &str) -> Option<(&Entry, &Arc<Register>)> {
        let entry = self.entries.get(format!("{}register", Party::Tenant(tenant.into())).as_str())?;
        if let Item::Register(register) = &entry.item { Some((entry, register)) } else { None }
    }

    /// The provider's first.
    pub fn directories(&self, tenant: &str) -> impl Iterator<Item = &Arc<Directory>> {
        let entries = [Party::Provider, Party::Tenant(tenant.into())]
            .map(|party| self.below(format!("{party}directory/{tenant}/")));
        entries
            .into_iter()
            .flatten()
            .filter_map(|entry| if let Item::Directory(directory) = &entry.item { Some(directory) } else { None })
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.values()
    }

    fn below(&self, prefix: String) -> impl Iterator<Item = &Entry> {
        self.entries
            .range(Text::new(&prefix)..)
            .take_while(move |(key, _)| key.starts_with(&prefix))
            .map(|(_, entry)| entry)
    }

    pub fn source(&self, party: &Party, name: &str) -> Option<&Arc<Source>> {
        let item = &self.entries.get(format!("{party}source/{name}").as_str())?.item;
        if let Item::Source(source) = item { Some(source) } else { None }
    }

    pub fn meter(&self, name: &str) -> Option<&Arc<Meter>> {
        let item = &self.entries.get(format!("{}meter/{name}", Party::Provider).as_str())?.item;
        if let Item::Meter(meter) = item { Some(meter) } else { None }
    }

    pub fn meters(&self) -> impl Iterator<Item = &Arc<Meter>> {
        self.below(format!("{}meter/", Party::Provider))
            .filter_map(|entry| if let Item::Meter(meter) = &entry.item { Some(meter) } else { None })
    }

    pub fn contracts(&self, tenant: &str) -> Option<&Arc<Contracts>> {
        let item = &self.entries.get(format!("{}contracts", Party::Tenant(tenant.into())).as_str())?.item;
        if let Item::Contracts(contracts) = item { Some(contracts) } else { None }
    }

    /// The clients whose credential has this [name](Credential::name).
    pub fn clients(&self, name: &str) -> impl Iterator<Item = &Arc<Client>> {
        self.below(format!("{}client/{name} ", Party::Provider))
            .filter_map(|entry| if let Item::Client(client) = &entry.item { Some(client) } else { None })
            .filter(move |client| client.credential.name() == name)
    }
}
