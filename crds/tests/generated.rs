//! The YAML in `crds/` and in the chart is what the types generate. `UPDATE=1 cargo test generated` writes it.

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
