//! Assigns values to subjects and resources. They are written as a decision request's `properties` are.

use std::collections::BTreeMap;

use axum::Json;
use axum::body::Body;
use http::{HeaderMap, Method};
use partywall_catalog::Operation;
use partywall_engine::{Attribute, Category, Supply, Writer, did_you_mean};
use partywall_serving::{Failure, read_json};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::Call;
use crate::inquiry::{is_tenants_to_write, stored_name};
use crate::store::{Assigned, Assignments, Entity};

const BODY_LIMIT: usize = 256 << 10;
const VALUE_LIMIT: usize = 16 << 10;

#[derive(Deserialize)]
pub(super) struct Place {
    tenant: String,
    #[serde(rename = "type")]
    kind: Option<String>,
    id: Option<String>,
}

impl Place {
    fn entity(&self, id: Option<&String>) -> Result<Entity, Failure> {
        let entity = Entity {
            tenant: self.tenant.clone(),
            resource_type: self.kind.clone(),
            id: id.cloned().unwrap_or_default(),
        };
        Some(entity)
            .filter(Entity::can_be_stored)
            .ok_or_else(|| Failure::bad("an id has at most 1,536 bytes, a type 500, and neither a NUL"))
    }
}

fn properties(assignments: Assignments) -> Value {
    let (custom, declared): (Vec<_>, Vec<_>) = assignments
        .into_iter()
        .map(|(name, assigned)| (name, assigned.value))
        .partition(|(name, _)| name.starts_with("custom."));
    let custom: Map<_, _> = custom.into_iter().map(|(name, value)| (name.replacen("custom.", "", 1), value)).collect();
    declared.into_iter().chain((!custom.is_empty()).then(|| ("custom".into(), custom.into()))).collect()
}

pub(super) async fn read(call: Call<Place>) -> Result<Json<Value>, Failure> {
    let _turn = call.enter_to_read(Operation::ReadAttributes, &call.path.tenant)?;
    Ok(Json(properties(call.pip.store.assignments(&call.path.entity(call.path.id.as_ref())?).await?)))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Page {
    after: Option<String>,
    limit: Option<i64>,
}

pub(super) async fn list(call: Call<Place, Page>) -> Result<Json<Value>, Failure> {
    let _turn = call.enter_to_read(Operation::ReadAttributes, &call.path.tenant)?;
    let limit = super::page_size(call.query.limit)? as usize;
    let mut found = call.pip.store.entities(&call.path.entity(call.query.after.as_ref())?, limit + 1).await?;
    let more = found.len() > limit && found.pop_last().is_some();
    let next = found.keys().next_back().filter(|_| more).cloned();
    let items: Vec<_> =
        found.into_iter().map(|(id, values)| json!({"id": id, "attributes": properties(values)})).collect();
    Ok(Json(json!({"items": items, "next": next})))
}

/// PATCH changes the values that it names, and `null` removes one. PUT also removes all others that the caller may
/// write, and DELETE does only that.
pub(super) async fn write(
    call: Call<Place>,
    method: Method,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Value>, Failure> {
    let (tenant, _turn) = call.enter(Operation::WriteAttributes, &call.path.tenant)?;
    let entity = call.path.entity(call.path.id.as_ref())?;
    let writer = if call.caller.may(Operation::WriteAttributes, None) { Writer::Provider } else { Writer::Tenant };
    let (declared, custom) = match entity.resource_type {
        None => (Category::Subject, Category::SubjectCustom),
        Some(_) => (Category::Resource, Category::ResourceCustom),
    };
    let attributes =
        call.caller.held.gate.tree().schema().attributes(declared).iter().chain(tenant.schema().attributes(custom));
    let form = Form { attributes: attributes.map(|attribute| (stored_name(attribute), attribute)).collect(), writer };
    let changes =
        if method == Method::DELETE { Vec::new() } else { form.read(read_json(&headers, body, BODY_LIMIT).await?)? };
    let stored = call.pip.store.assign(&entity, |all| {
        if method != Method::PATCH {
            all.retain(|name, _| !form.may_remove(name));
        }
        for (name, value) in changes {
            match value {
                Value::Null => all.remove(&name),
                value => all.insert(name, Assigned { value, writer }),
            };
        }
    });
    let stored = stored.await?;
    Ok(Json(if call.caller.may(Operation::ReadAttributes, Some(&entity.tenant)) {
        properties(stored)
    } else {
        json!({})
    }))
}

/// What one caller may write of one kind of entity.
struct Form<'a> {
    attributes: BTreeMap<String, &'a Attribute>,
    writer: Writer,
}

impl Form<'_> {
    /// A tenant cannot remove a value of the provider's while its declaration is away, and so be rid of it.
    fn may_remove(&self, name: &str) -> bool {
        self.writer == Writer::Provider
            || self.attributes.get(name).map_or(name.starts_with("custom."), |attribute| is_tenants_to_write(attribute))
    }

    fn read(&self, mut body: Map<String, Value>) -> Result<Vec<(String, Value)>, Failure> {
        let custom = match body.shift_remove("custom") {
            None => Map::new(),
            Some(Value::Object(custom)) => custom,
            Some(_) => return Err(Failure::bad("`custom` must be an object")),
        };
        let all = body.into_iter().chain(custom.into_iter().map(|(name, value)| (format!("custom.{name}"), value)));
        all.map(|(name, value)| self.check(&name, &value).map(|value| (name, value))).collect()
    }

    fn check(&self, name: &str, json: &Value) -> Result<Value, Failure> {
        let attribute = match self.attributes.get(name) {
            _ if json.is_null() && self.may_remove(name) => return Ok(Value::Null),
            None => {
                let remedy = did_you_mean(name, self.attributes.keys())
                    .unwrap_or_else(|| "declare it in an AttributeSchema".into());
                return Err(Failure::bad(format!("`{name}` is not declared; {remedy}")));
            }
            Some(attribute) if !matches!(attribute.supply, Supply::Assigned(_)) => {
                return Err(Failure::bad(format!(
                    "`{name}` is not declared with `assignedBy`, so a stored value would never be read"
                )));
            }
            Some(attribute) => attribute,
        };
        if self.writer == Writer::Tenant && !is_tenants_to_write(attribute) {
            return Err(Failure::forbidden(format!("`{name}` is the provider's to assign")));
        }
        let value = attribute
            .kind
            .read_json(json)
            .ok_or_else(|| Failure::bad(format!("`{name}` is declared as {}, which this is not", attribute.kind)))?;
        let too_long = || Failure::bad(format!("`{name}` is longer than {} KiB", VALUE_LIMIT >> 10));
        Some(value.to_json()).filter(|json| json.to_string().len() <= VALUE_LIMIT).ok_or_else(too_long)
    }
}
