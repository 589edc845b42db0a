//! From resources to the engine's terms. Whatever is wrong is reported, and leaves something that fails closed.

mod client;
mod conditions;
mod directory;
mod fields;
mod issuer;
mod obligations;
mod policy;
mod schema;
mod service;
mod source;
mod tenant;
mod usage;

use std::collections::BTreeMap;

pub use self::client::clients;
pub use self::conditions::ConditionCache;
pub use self::directory::registers;
pub use self::issuer::{provider_issuers, tenant_issuers};
pub use self::obligations::Author;
pub use self::policy::{Policies, RULE_LIMIT, policies};
pub use self::schema::schema;
pub use self::service::{Workload, service};
pub use self::source::sources;
pub use self::tenant::{Claims, Standing, tenant};
pub use self::usage::{meter_entries, meters};
use crate::{Object, ObjectKey, Problem};

/// The problems of each object that has some.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Report(pub BTreeMap<ObjectKey, Vec<Problem>>);

impl Report {
    pub fn add(&mut self, object: &Object, problem: Problem) {
        self.0.entry(object.key.clone()).or_default().push(problem);
    }
}

/// The items of an optional list, with their positions.
fn numbered<T, const LIMIT: usize>(
    list: &Option<crate::resources::List<T, LIMIT>>,
) -> impl Iterator<Item = (usize, &T)> {
    list.iter().flat_map(|list| list.iter().enumerate())
}
