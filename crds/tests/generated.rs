//! The YAML in `crds/` and in the chart, and the reference, are what the types generate.
//! `UPDATE=1 cargo test generated` writes them.

#![cfg(test)]

use std::path::Path;

use partywall_crds::{Kind, definition, definition_yaml};
use serde_json::Value as Json;

fn assert_generated(path: &Path, generated: &str) {
    if std::env::var_os("UPDATE").is_some() {
        std::fs::write(path, generated).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).is_ok_and(|kept| kept == generated),
        "{path:?} has drifted: run `UPDATE=1 cargo test generated`"
    );
}

#[test]
fn generated_definitions_have_not_drifted() {
    let crds = Path::new(env!("CARGO_MANIFEST_DIR"));
    // A chart cannot read outside its own folder.
    for folder in [crds.to_owned(), crds.join("../charts/partywall/definitions")] {
        for kind in Kind::ALL {
            let generated = definition_yaml(*kind).unwrap();
            assert_generated(&folder.join(format!("{}.yaml", kind.plural())), &generated);
            assert!(generated.len() < 200_000, "{kind} is too large for client-side apply");
        }
        let files = folder
            .read_dir()
            .unwrap()
            .filter(|entry| entry.as_ref().unwrap().path().extension().is_some_and(|ending| ending == "yaml"));
        assert_eq!(files.count(), Kind::ALL.len());
    }
}

fn kind_of(schema: &Json) -> String {
    match (schema["enum"].as_array(), schema["type"].as_str()) {
        (Some(values), _) => {
            values.iter().filter_map(Json::as_str).map(|value| format!("`{value}`")).collect::<Vec<_>>().join(", ")
        }
        (_, Some("array")) => {
            format!("list of {}", kind_of(&schema["items"]))
                + &schema["maxItems"].as_u64().map(|most| format!(" (1 to {most})")).unwrap_or_default()
        }
        (_, Some("object")) if schema["additionalProperties"].is_object() => {
            format!("map of {}", kind_of(&schema["additionalProperties"]))
        }
        (_, Some(kind)) => kind.into(),
        (_, None) => "quantity".into(),
    }
}

/// A row for each field below `path`.
fn rows(path: &str, schema: &Json) -> String {
    let row = |(name, field): (&String, &Json)| {
        let is_required =
            schema["required"].as_array().is_some_and(|required| required.contains(&name.as_str().into()));
        let default = field["default"].as_str().map(|default| format!(" By default, `{default}`.")).unwrap_or_default();
        let meaning = field["description"].as_str().unwrap_or_default().replace('\n', " ").replace('|', "\\|");
        let below = [(".", field), ("[].", &field["items"]), (".*.", &field["additionalProperties"])]
            .map(|(step, inner)| rows(&format!("{path}{name}{step}"), inner));
        format!(
            "| `{path}{name}` | {}{} | {meaning}{default} |\n{}",
            kind_of(field),
            if is_required { ", required" } else { "" },
            below.concat()
        )
    };
    schema["properties"].as_object().into_iter().flatten().map(row).collect()
}

#[test]
fn generated_reference_has_not_drifted() {
    let heading = "| field | type | meaning |\n|---|---|---|\n";
    let links =
        Vec::from_iter(Kind::ALL.iter().map(|kind| format!("[{kind}](#{})", kind.name().to_lowercase()))).join(", ");
    let mut page = format!(
        "# Resource reference\n\nThe fields of each `spec` in `partywall.dev/v1alpha1`, as `kubectl explain` shows them. This page is generated.\n\n{links}; [status](#status).\n"
    );
    let spec_of = |kind| serde_json::to_value(&definition(kind).spec).unwrap();
    for kind in Kind::ALL {
        let spec = spec_of(*kind);
        let (schema, short) =
            (&spec["versions"][0]["schema"]["openAPIV3Schema"], spec["names"]["shortNames"][0].as_str().unwrap());
        let (about, scope) = (
            schema["description"].as_str().unwrap(),
            if kind.is_namespaced() { "Namespaced" } else { "Of cluster scope" },
        );
        page += &format!(
            "\n## {kind}\n\n{about} {scope}; short name `{short}`.\n\n{heading}{}",
            rows("", &schema["properties"]["spec"])
        );
    }
    let mut status = spec_of(Kind::Tenant)["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["status"].take();
    // Its fields are Kubernetes' own.
    status["properties"]["conditions"]["items"] = serde_json::json!({"type": "Condition"});
    page += &format!("\n## Status\n\nEvery kind has the same.\n\n{heading}{}", rows("", &status));
    assert_generated(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/reference.md"), &page);
}

#[test]
fn every_field_of_a_spec_is_described_bounded_and_keeps_its_mistakes() {
    fn visit(path: String, schema: &Json) {
        if let Some(fields) = schema["properties"].as_object() {
            assert_eq!(schema["x-kubernetes-preserve-unknown-fields"], true, "{path}");
            for (name, field) in fields {
                assert!(field["description"].is_string(), "{path}.{name} has no description");
                visit(format!("{path}.{name}"), field);
            }
        }
        if schema["type"] == "array" {
            assert!(schema["minItems"] == 1 && schema["maxItems"].is_number(), "{path} is not bounded");
            visit(format!("{path}[]"), &schema["items"]);
        }
    }
    for kind in Kind::ALL {
        let spec = serde_json::to_value(&definition(*kind).spec).unwrap();
        assert_eq!(spec["names"]["categories"][0], "partywall");
        assert!(spec["names"]["shortNames"][0].is_string());
        visit(kind.to_string(), &spec["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]);
    }
}
