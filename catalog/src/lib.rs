//! What the central services are told beside the tree. Each [`Entry`] belongs to one party, and is replaced whole.

mod client;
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
}

impl Entry {
    /// Whether sidecars need it, and not only the central services.
    pub fn is_enforced(&self) -> bool {
        matches!(self.item, Item::Meter(_) | Item::Contracts(_))
    }

    pub fn key(&self) -> Text {
        let Self { party, name, item } = self;
        Text::from(match item {
            Item::Source(_) => format!("{party}source/{name}"),
            Item::Meter(_) => format!("{party}meter/{name}"),
            Item::Contracts(_) => format!("{party}contracts"),
            Item::Client(client) => format!("{party}client/{} {name}", client.credential.name()),
        })
    }
}

/// A clone shares all its entries.
#[derive(Clone, Debug, Default)]
pub struct Catalog(OrdMap<Text, Entry>);

impl Catalog {
    pub fn put(&mut self, entry: Entry) {
        self.0.insert(entry.key(), entry);
    }

    pub fn remove(&mut self, key: &str) {
        self.0.remove(key);
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.0.values()
    }

    fn below(&self, prefix: String) -> impl Iterator<Item = &Entry> {
        self.0.range(Text::new(&prefix)..).take_while(move |(key, _)| key.starts_with(&prefix)).map(|(_, entry)| entry)
    }

    pub fn source(&self, party: &Party, name: &str) -> Option<&Arc<Source>> {
        let item = &self.0.get(format!("{party}source/{name}").as_str())?.item;
        if let Item::Source(source) = item { Some(source) } else { None }
    }

    pub fn meter(&self, name: &str) -> Option<&Arc<Meter>> {
        let item = &self.0.get(format!("{}meter/{name}", Party::Provider).as_str())?.item;
        if let Item::Meter(meter) = item { Some(meter) } else { None }
    }

    pub fn meters(&self) -> impl Iterator<Item = &Arc<Meter>> {
        self.below(format!("{}meter/", Party::Provider))
            .filter_map(|entry| if let Item::Meter(meter) = &entry.item { Some(meter) } else { None })
    }

    pub fn contracts(&self, tenant: &str) -> Option<&Arc<Contracts>> {
        let item = &self.0.get(format!("{}contracts", Party::Tenant(tenant.into())).as_str())?.item;
        if let Item::Contracts(contracts) = item { Some(contracts) } else { None }
    }

    /// The clients whose credential has this [name](Credential::name).
    pub fn clients(&self, name: &str) -> impl Iterator<Item = &Arc<Client>> {
        self.below(format!("{}client/{name} ", Party::Provider))
            .filter_map(|entry| if let Item::Client(client) = &entry.item { Some(client) } else { None })
            .filter(move |client| client.credential.name() == name)
    }
}
