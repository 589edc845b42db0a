//! One object, read as far as it can be.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value as Json, json};

use crate::resources::*;
use crate::validate::validate;
use crate::{FieldPath, Kind, ObjectKey, Problem};

#[derive(Clone, Debug, PartialEq)]
pub enum Spec {
    Tenant(TenantSpec),
    ProviderPolicy(ProviderPolicySpec),
    AttributeSchema(AttributeSchemaSpec),
    TenantPolicy(TenantPolicySpec),
    IsolationException(IsolationExceptionSpec),
    IdentityProvider(IdentityProviderSpec),
    ProtectedService(ProtectedServiceSpec),
    AttributeSource(AttributeSourceSpec),
    ApiClient(ApiClientSpec),
    Meter(MeterSpec),
    UsageQuota(UsageQuotaSpec),
    Directory(DirectorySpec),
    IdentityRegister(IdentityRegisterSpec),
    /// The fields of the spec that are sound on their own. They serve only to find the object's place, where it
    /// then fails closed.
    Unreadable(Map<String, Json>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Object {
    pub key: ObjectKey,
    pub spec: Spec,
    /// Why it is unreadable, and what else was found in reading it.
    pub problems: Vec<Problem>,
    /// Roughly its bytes as JSON.
    pub size: usize,
}

impl Object {
    /// Reads the whole object in `json`. `flaws` are problems of the text that it came from: with one it is unreadable.
    pub fn read(key: ObjectKey, json: &Json, flaws: Vec<Problem>) -> Self {
        let mut problems = flaws;
        let found = validate(key.kind, json.as_object().unwrap_or(&Map::new()));
        problems.extend(
            found.into_iter().filter(|new| problems.iter().all(|old| old.path != new.path)).collect::<Vec<_>>(),
        );
        let empty = json!({});
        let spec = json.get("spec").filter(|spec| spec.is_object()).unwrap_or(&empty);
        if problems.is_empty() {
            match typed(key.kind, spec) {
                Ok(typed) => return Self { key, spec: typed, problems, size: size(spec) },
                Err(error) => problems.push(Problem::error(FieldPath::root("spec"), error.to_string())),
            }
        }
        let sound = |name: &str| !problems.iter().any(|problem| problem.path.0.starts_with(&FieldPath::spec(name).0));
        let placing = ["priority", "mode", "namespace", "hosts", "issuers", "selector", "ports", "meter", "tenant"];
        let salvage = placing
            .into_iter()
            .filter(|name| sound(name))
            .filter_map(|name| Some((name.to_owned(), spec.get(name)?.clone())));
        Self { spec: Spec::Unreadable(salvage.collect()), key, problems, size: 0 }
    }

    /// An object of which nothing is known but its name.
    pub fn unreadable(key: ObjectKey, problem: Problem) -> Self {
        Self { key, spec: Spec::Unreadable(Map::new()), problems: vec![problem], size: 0 }
    }

    pub fn is_readable(&self) -> bool {
        !matches!(self.spec, Spec::Unreadable(_))
    }

    /// A sound field of an unreadable object.
    pub fn salvaged<T: DeserializeOwned>(&self, field: &str) -> Option<T> {
        let Spec::Unreadable(fields) = &self.spec else { return None };
        T::deserialize(fields.get(field)?).ok()
    }
}

fn typed(kind: Kind, spec: &Json) -> serde_json::Result<Spec> {
    use serde::Deserialize;
    match kind {
        Kind::Tenant => Deserialize::deserialize(spec).map(Spec::Tenant),
        Kind::ProviderPolicy => Deserialize::deserialize(spec).map(Spec::ProviderPolicy),
        Kind::AttributeSchema => Deserialize::deserialize(spec).map(Spec::AttributeSchema),
        Kind::TenantPolicy => Deserialize::deserialize(spec).map(Spec::TenantPolicy),
        Kind::IsolationException => Deserialize::deserialize(spec).map(Spec::IsolationException),
        Kind::IdentityProvider => Deserialize::deserialize(spec).map(Spec::IdentityProvider),
        Kind::ProtectedService => Deserialize::deserialize(spec).map(Spec::ProtectedService),
        Kind::AttributeSource => Deserialize::deserialize(spec).map(Spec::AttributeSource),
        Kind::Meter => Deserialize::deserialize(spec).map(Spec::Meter),
        Kind::UsageQuota => Deserialize::deserialize(spec).map(Spec::UsageQuota),
        Kind::Directory => Deserialize::deserialize(spec).map(Spec::Directory),
        Kind::IdentityRegister => Deserialize::deserialize(spec).map(Spec::IdentityRegister),
        Kind::ApiClient => Deserialize::deserialize(spec).map(Spec::ApiClient),
    }
}

fn size(json: &Json) -> usize {
    match json {
        Json::String(text) => text.len() + 3,
        Json::Array(items) => 2 + items.iter().map(size).sum::<usize>(),
        Json::Object(members) => 2 + members.iter().map(|(name, value)| name.len() + 3 + size(value)).sum::<usize>(),
        Json::Null | Json::Bool(_) | Json::Number(_) => 5,
    }
}
