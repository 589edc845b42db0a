//! ABAC Lab's policies, translated to manifests, give exactly their published access lists.

use std::collections::{BTreeMap, BTreeSet};

use partywall_engine::authzen::{Evaluation, Reading};
use partywall_engine::{Action, Cell, Request, Timestamp};
use partywall_tests::{compile, conformance, merged, object};
use serde_json::{Map, Value as Json, json};

use crate::{assert_problems, reading};

type Entities = BTreeMap<String, Map<String, Json>>;

/// The text inside the brackets of each line that begins with `name`.
fn statements<'a>(text: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    text.lines().filter_map(move |line| {
        line.trim().strip_prefix(name)?.trim().strip_prefix('(')?.rsplit_once(')').map(|(inner, _)| inner)
    })
}

fn value(text: &str) -> Json {
    match text.trim().strip_prefix('{') {
        Some(set) => set.trim_end_matches('}').split_whitespace().collect(),
        None => text.trim().into(),
    }
}

/// The prefix keeps names such as `type` and `tenant` apart from the built-in ones.
fn entities(text: &str, statement: &str, id: &str) -> Entities {
    let entity = |inner: &str| {
        let (name, rest) = inner.split_once(',').unwrap_or((inner, ""));
        let attributes = rest.split(',').filter_map(|pair| pair.split_once('=')).chain([(id, name)]);
        (name.trim().to_owned(), attributes.map(|(name, text)| (format!("a_{}", name.trim()), value(text))).collect())
    };
    statements(text, statement).map(entity).collect()
}

/// A missing attribute makes a test false here, so each is guarded by `has`.
fn tests(part: &str, left: &str, right: Option<&str>) -> Vec<String> {
    let test = |test: &str| {
        let (name, operand) = test.split_once(['[', ']', '=', '>']).unwrap();
        let a = format!("{left}.custom.a_{}", name.trim());
        let b =
            right.map_or_else(|| value(operand).to_string(), |right| format!("{right}.custom.a_{}", operand.trim()));
        let guard = if right.is_some() { format!("has({a}) && has({b})") } else { format!("has({a})") };
        match test.as_bytes()[name.len()] {
            b'[' => format!("{guard} && {a} in {b}"),
            b']' => format!("{guard} && {b} in {a}"),
            b'=' => format!("{guard} && {a} == {b}"),
            _ => format!("{guard} && {b}.all(item, item in {a})"),
        }
    };
    part.split(',').filter(|text| !text.trim().is_empty()).map(test).collect()
}

fn manifests(text: &str, users: &Entities, resources: &Entities) -> (String, BTreeSet<String>) {
    let mut declared = BTreeMap::new();
    for (of, entities) in [("subject", users), ("resource", resources)] {
        for (name, value) in entities.values().flatten() {
            declared.insert(
                (of, name),
                json!({"of": of, "name": name, "type": if value.is_array() { "StringList" } else { "String" }}),
            );
        }
    }
    let mut actions = BTreeSet::new();
    let rule = |(number, rule): (usize, &str)| {
        let parts: Vec<_> = rule.split(';').collect();
        let when = [
            tests(parts[0], "subject", None),
            tests(parts[1], "resource", None),
            tests(parts[3], "subject", Some("resource")),
        ];
        actions.extend(serde_json::from_value::<Vec<String>>(value(parts[2])).unwrap());
        json!({"name": format!("rule-{number}"), "effect": "Permit", "actions": value(parts[2]), "when": when.concat().join(" && ")})
    };
    let rules: Vec<_> = statements(text, "rule").enumerate().map(rule).collect();
    let schema = object("AttributeSchema/lab/lab", json!({"attributes": declared.into_values().collect::<Vec<_>>()}));
    (object("Tenant/lab", "{}") + &schema + &object("TenantPolicy/lab/lab", json!({"rules": rules})), actions)
}

#[test]
#[ignore = "needs the public test data that PARTYWALL_CONFORMANCE names"]
fn conformance_policies_give_exactly_their_access_lists() {
    for (name, permitted, all) in [("healthcare", 43, 1008), ("university", 168, 6732), ("edocument", 32_961, 600_000)]
    {
        let file = |ending| std::fs::read_to_string(conformance(&format!("abac-lab/{name}.{ending}"))).unwrap();
        let text = file("abac");
        let (users, resources) = (entities(&text, "userAttrib", "uid"), entities(&text, "resourceAttrib", "rid"));
        let (manifests, actions) = manifests(&text, &users, &resources);
        let (compiler, judgements) = compile(&manifests);
        assert_problems(&judgements, &[]);
        let tree = compiler.compiled().tree();

        let bind = |entities: &Entities| -> Vec<_> {
            let bound = |custom: &Map<String, Json>| {
                let mut request = reading("lab", "lab", json!({"custom": custom}));
                request["resource"]["properties"] = merged(json!({"tenant": "lab"}), json!({"custom": custom}));
                Evaluation::read(&tree, &request, Reading::at(Timestamp::from_unix(0, 0).unwrap())).unwrap()
            };
            entities.iter().map(|(name, custom)| (name.clone(), bound(custom))).collect()
        };
        let (users, resources) = (bind(&users), bind(&resources));
        let mut allowed = BTreeSet::new();
        for name in &actions {
            let action = Action { name: Cell::string(name), ..Action::default() };
            for ((user, asking), (resource, asked)) in
                users.iter().flat_map(|user| resources.iter().map(move |resource| (user, resource)))
            {
                if tree.decide(Request { action: &action, resource: &asked.resource, ..asking.request() }).allows() {
                    allowed.insert(format!("{user},{resource},{name}"));
                }
            }
        }
        let listed: BTreeSet<_> = file("acl")
            .lines()
            .map(|line| line.replace(char::is_whitespace, ""))
            .filter(|line| !line.is_empty())
            .collect();
        assert_eq!((listed.len(), users.len() * resources.len() * actions.len()), (permitted, all));
        assert_eq!(allowed.symmetric_difference(&listed).take(5).collect::<Vec<_>>(), [""; 0], "{name}");
    }
}
