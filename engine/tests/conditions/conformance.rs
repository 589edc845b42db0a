//! CEL's own conformance cases: each is either right, or refused when it is written.

use std::path::PathBuf;

use partywall_engine::Value;
use partywall_engine::expr::ErrorKind;
use serde_json::json;

use crate::evaluate;
use crate::textproto::Message;

/// `None` for a type that Partywall lacks.
fn expected(value: &Message) -> Option<Value> {
    let (kind, value) = value.fields.first()?;
    Some(match kind.as_str() {
        "bool_value" => Value::Bool(value.text == "true"),
        "int64_value" => Value::Int(value.text.parse().unwrap()),
        "double_value" => Value::Double(value.text.parse().unwrap()),
        "string_value" => Value::string(&value.text),
        "list_value" => Value::List(value.all("values").map(expected).collect::<Option<_>>()?),
        _ => return None,
    })
}

/// A variable's value as a literal, or as the simplest one of its type if that type is not supported.
fn literal(value: &Message) -> String {
    let (kind, inner) = &value.fields[0];
    match (kind.as_str(), inner.fields.first()) {
        ("bool_value" | "int64_value", _) => inner.text.clone(),
        ("double_value", _) => format!("double('{}')", inner.text),
        ("string_value", _) => format!("{:?}", inner.text),
        ("list_value", _) => format!("[{}]", inner.all("values").map(literal).collect::<Vec<_>>().join(", ")),
        ("object_value", Some((name, fields))) if name.ends_with("Duration]") => {
            format!("duration('{}s{}ns')", fields.get("seconds").unwrap().text, fields.get("nanos").unwrap().text)
        }
        ("null_value", _) => "null".into(),
        ("uint64_value", _) => "0u".into(),
        ("bytes_value", _) => "b''".into(),
        ("map_value", _) => "{}".into(),
        _ => "Message{}".into(),
    }
}

/// Binds the case's variables by mapping over a list of one item.
fn source(case: &Message) -> String {
    case.all("bindings").fold(case.get("expr").unwrap().text.clone(), |source, binding| {
        let name = &binding.get("key").unwrap().text;
        match name.as_str() {
            "true" | "false" | "null" => source,
            _ => format!("[{}].map({name}, {source})[0]", literal(binding.get("value").unwrap().get("value").unwrap())),
        }
    })
}

#[test]
#[ignore = "needs the public test data that PARTYWALL_CONFORMANCE names"]
fn conformance_cases_are_right_or_refused_as_the_manual_counts() {
    let folder = PathBuf::from(std::env::var_os("PARTYWALL_CONFORMANCE").expect("PARTYWALL_CONFORMANCE is not set"));
    let (mut right, mut unsupported, mut ill_typed, mut wrong) = (0, 0, 0, Vec::new());
    for file in folder.join("cel").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        if file.extension().is_none_or(|ending| ending != "textproto") {
            continue;
        }
        let file = Message::parse(&std::fs::read_to_string(file).unwrap());
        for case in file.all("section").flat_map(|section| section.all("test")) {
            let source = source(case);
            let errs = case.get("eval_error").is_some();
            let value = case.get("value").map_or(Some(Value::Bool(true)), expected);
            // A variable with a dot in its name is one that no schema could declare.
            let unchecked = case.get("disable_check").is_some()
                || case.all("bindings").any(|binding| binding.get("key").unwrap().text.contains('.'));
            match evaluate(&source, &json!({})) {
                Ok(Ok(found)) if !errs && Some(&found) == value.as_ref() => right += 1,
                Ok(Err(_)) if errs => right += 1,
                Err(error) if error.kind == ErrorKind::Unsupported => unsupported += 1,
                Err(_) if errs => right += 1,
                Err(error) if matches!(error.kind, ErrorKind::Type | ErrorKind::Unknown) && unchecked => ill_typed += 1,
                other => wrong.push(format!("{source}: {other:?}, not {value:?}")),
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    assert_eq!(right + unsupported + ill_typed, 924);
    let row = format!("| 924 | {right} | {unsupported} | {ill_typed} | 0 |");
    let manual =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/conditions.md")).unwrap_or_default();
    assert!(manual.contains(&row), "docs/conditions.md should count {row}");
}
