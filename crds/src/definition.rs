//! The CustomResourceDefinitions, generated from the resource types.
//!
//! A field that is added after a release must have no default in its schema. The API server would put it into every
//! stored object, and an operator of the older release would find them all unreadable while the upgrade lasts.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::{
    CustomResourceColumnDefinition, CustomResourceDefinition, JSONSchemaProps, JSONSchemaPropsOrArray,
    JSONSchemaPropsOrBool,
};
use kube::CustomResourceExt;

use crate::Kind;
use crate::resources::*;

pub fn definition(kind: Kind) -> &'static CustomResourceDefinition {
    static DEFINITIONS: LazyLock<BTreeMap<Kind, CustomResourceDefinition>> =
        LazyLock::new(|| Kind::ALL.iter().map(|kind| (*kind, generate(*kind))).collect());
    #[expect(clippy::indexing_slicing, reason = "every kind is there")]
    &DEFINITIONS[&kind]
}

/// The file in `crds/` for this kind.
pub fn definition_yaml(kind: Kind) -> Result<String, impl std::error::Error> {
    serde_saphyr::to_string(definition(kind))
        .map(|yaml| format!("# Generated from crds/src/resources by `UPDATE=1 cargo test generated`.\n{yaml}"))
}

/// The schema of a whole object.
pub(crate) fn schema(kind: Kind) -> Option<&'static JSONSchemaProps> {
    definition(kind).spec.versions.first()?.schema.as_ref()?.open_api_v3_schema.as_ref()
}

fn generate(kind: Kind) -> CustomResourceDefinition {
    let mut definition = match kind {
        Kind::Tenant => Tenant::crd(),
        Kind::ProviderPolicy => ProviderPolicy::crd(),
        Kind::AttributeSchema => AttributeSchema::crd(),
        Kind::TenantPolicy => TenantPolicy::crd(),
        Kind::IsolationException => IsolationException::crd(),
        Kind::IdentityProvider => IdentityProvider::crd(),
        Kind::ProtectedService => ProtectedService::crd(),
        Kind::AttributeSource => AttributeSource::crd(),
        Kind::Meter => Meter::crd(),
        Kind::UsageQuota => UsageQuota::crd(),
        Kind::Directory => Directory::crd(),
        Kind::IdentityRegister => IdentityRegister::crd(),
        Kind::ApiClient => ApiClient::crd(),
    };
    definition.spec.names.categories = Some(vec!["partywall".into()]);
    for version in &mut definition.spec.versions {
        version.additional_printer_columns.get_or_insert_default().extend(common_columns());
        let Some(root) = version.schema.as_mut().and_then(|schema| schema.open_api_v3_schema.as_mut()) else {
            continue;
        };
        // A field that is indented too little lands here.
        root.x_kubernetes_preserve_unknown_fields = Some(true);
        if kind == Kind::Tenant {
            root.required = None;
        }
        for (name, field) in root.properties.iter_mut().flatten() {
            unwrap_descriptions(field);
            if name == "spec" {
                keep_mistakes(field);
            } else if let Some(fields) = field.properties.as_mut() {
                fields.retain(|name, _| match name.as_str() {
                    "unprotectedPods" => kind == Kind::ProtectedService,
                    "usage" => matches!(kind, Kind::Tenant | Kind::UsageQuota),
                    "capacity" => kind == Kind::Meter,
                    "sync" => kind == Kind::Directory,
                    _ => true,
                });
            }
        }
    }
    definition
}

fn common_columns() -> [CustomResourceColumnDefinition; 4] {
    let ready = |field| format!(".status.conditions[?(@.type==\"Ready\")].{field}");
    [
        ("Ready", "string", ready("status"), None),
        ("Reason", "string", ready("reason"), None),
        ("Message", "string", ready("message"), Some(1)),
        ("Age", "date", ".metadata.creationTimestamp".into(), None),
    ]
    .map(|(name, kind, json_path, priority)| CustomResourceColumnDefinition {
        name: name.into(),
        type_: kind.into(),
        json_path,
        priority,
        ..Default::default()
    })
}

fn children(schema: &mut JSONSchemaProps) -> impl Iterator<Item = &mut JSONSchemaProps> {
    let items = match &mut schema.items {
        Some(JSONSchemaPropsOrArray::Schema(items)) => Some(&mut **items),
        _ => None,
    };
    let values = match &mut schema.additional_properties {
        Some(JSONSchemaPropsOrBool::Schema(values)) => Some(&mut **values),
        _ => None,
    };
    schema.properties.iter_mut().flat_map(BTreeMap::values_mut).chain(items).chain(values)
}

/// `kubectl explain` wraps lines itself.
fn unwrap_descriptions(schema: &mut JSONSchemaProps) {
    schema.description = schema.description.take().map(|text| text.replace('\n', " "));
    children(schema).for_each(unwrap_descriptions);
}

/// The API server would drop `wehn: x`, and `when:` without a value, and so make a rule unconditional. With this it
/// stores both, and the operator finds the object unreadable.
fn keep_mistakes(schema: &mut JSONSchemaProps) {
    let required = schema.required.clone().unwrap_or_default();
    if let Some(fields) = &mut schema.properties {
        schema.x_kubernetes_preserve_unknown_fields = Some(true);
        fields
            .iter_mut()
            .filter(|(name, _)| !required.contains(name))
            .for_each(|(_, field)| field.nullable = Some(true));
    }
    if let Some(JSONSchemaPropsOrBool::Schema(values)) = &mut schema.additional_properties {
        values.nullable = Some(true);
    }
    children(schema).for_each(keep_mistakes);
}
