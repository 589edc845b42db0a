//! The limits in the manual: each refuses, says so, and touches no other tenant.

use partywall_crds::manifest::FILE_LIMIT;
use partywall_crds::{Kind, Object, ObjectKey};
use partywall_tests::{compile, object};
use serde_json::{Value as Json, json};

use crate::manifests::load;
use crate::{assert_problems, decide, effect, reading};

#[test]
fn size_nesting_and_alias_expansion_are_refused() {
    let laughs = (1..30).fold("a0: &a0 [x, x]\n".to_owned(), |text, n| {
        text + &format!("a{n}: &a{n} [*a{m}, *a{m}, *a{m}]\n", m = n - 1)
    });
    let deep_by_alias =
        (1..100).fold("a0: &a0 [x]\n".to_owned(), |text, n| text + &format!("a{n}: &a{n} [*a{}]\n", n - 1));
    for (text, said) in [
        (" ".repeat(FILE_LIMIT + 1), "larger than the limit of 32 MiB"),
        ("[".repeat(200) + &"]".repeat(200), "nests deeper than 64"),
        ("- ".repeat(100_000), "nests deeper than 64"),
        (deep_by_alias, "nests deeper than 64"),
        (laughs, "aliases expand to more than 16 MiB"),
        ("a: &a [*a]".to_owned(), "inside its own anchor"),
    ] {
        let found = load(text.as_bytes()).0.concat();
        assert!(found.contains(said), "{found}");
    }
}

fn two_tenants() -> String {
    object("Tenant/a", "{}")
        + &object("Tenant/b", "{}")
        + &object("ProviderPolicy/all", "{rules: [{name: all, effect: Permit}]}")
}

fn rules(count: usize, rule: impl Fn(usize) -> Json) -> Json {
    json!({"rules": Vec::from_iter((0..count).map(|n| partywall_tests::merged(json!({"name": format!("r{n}"), "effect": "Deny"}), rule(n))))})
}

#[test]
fn a_tenant_past_its_rules_fails_closed_alone() {
    let (mut compiler, _) = compile(&two_tenants());
    let full = Object::read(
        ObjectKey::new(Kind::TenantPolicy, "a", ""),
        &json!({"spec": rules(10_000, |_| json!({"actions": ["other"]}))}),
        vec![],
    );
    for number in 10..21 {
        compiler.put(Object { key: ObjectKey::new(Kind::TenantPolicy, "a", &format!("p{number}")), ..full.clone() });
    }
    assert_problems(
        &compiler.compile(),
        &["TenantPolicy/a/p20: spec: with the objects before it, this exceeds the limit of 100000 rules"],
    );
    let tree = compiler.compiled().tree();
    assert_eq!([effect(&tree, "a", "a"), effect(&tree, "b", "b")], ["Indeterminate", "Permit"]);

    let too_long = Object::read(full.key, &json!({"spec": rules(10_001, |_| json!({}))}), vec![]);
    assert_eq!(too_long.problems[0].message, "there are 10001 items, and the limit is 10000");
}

#[test]
fn patterns_are_counted() {
    let text = two_tenants()
        + &object("TenantPolicy/a/p", rules(257, |n| json!({"when": format!("resource.id.matches('x{n}')")})));
    assert_problems(
        &compile(&text).1,
        &["spec.rules[256].when: the rules before this one use up the limit of 256 patterns"],
    );
}

#[test]
fn a_party_that_spends_too_much_is_indeterminate_but_a_dry_run_spends_nothing() {
    let costly = rules(10, |_| json!({"when": "subject.groups.exists(a, subject.groups.exists(b, a + b == ''))"}));
    let text = two_tenants()
        + &object("TenantPolicy/a/p", &costly)
        + &object("TenantPolicy/b/p", partywall_tests::merged(costly, json!({"mode": "DryRun"})));
    let tree = compile(&text).0.compiled().tree();
    let context = |tenant| decide(&tree, &reading(tenant, tenant, json!({"groups": vec!["g"; 60]})))["context"].take();
    assert_eq!(
        context("a"),
        json!({"effect": "Indeterminate", "rule": "Tenant/a", "reason": "the limit on a decision's cost is reached"})
    );
    assert_eq!([&context("b")["effect"], &context("b")["dryRun"]["effect"]], ["Permit", "Indeterminate"]);
}
