//! Deciding first and fetching only what is wanted gives what fetching everything would.

use partywall_engine::authzen::{Evaluation, Reading};
use partywall_engine::{Category, Cell, Slot, Timestamp, Value};
use partywall_tests::{compile, object};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use serde_json::{Value as Json, json};

fn condition() -> impl Strategy<Value = String> {
    let leaves = vec![
        "subject.p",
        "subject.q",
        "subject.r",
        "has(subject.p)",
        "has(subject.r)",
        "true",
        "false",
        "resource.missing",
    ];
    select(leaves).prop_map(String::from).prop_recursive(2, 6, 3, |inner| {
        (inner.clone(), inner.clone(), inner, 0..4).prop_map(|(a, b, c, form)| match form {
            0 => format!("({a} && {b})"),
            1 => format!("({a} || {b})"),
            2 => format!("({a} ? {b} : {c})"),
            _ => format!("!({a})"),
        })
    })
}

fn combining() -> impl Strategy<Value = &'static str> {
    select(vec!["DenyOverrides", "PermitOverrides", "DenyUnlessPermit", "FirstApplicable"])
}

fn policy() -> impl Strategy<Value = Json> {
    let rules = prop::collection::vec((select(vec!["Permit", "Permit", "Deny"]), condition()), 1..3);
    (combining(), rules).prop_map(|(combining, rules)| {
        let rule = |(position, (effect, when))| json!({"name": format!("r{position}"), "effect": effect, "when": when});
        json!({"combining": combining, "rules": rules.into_iter().enumerate().map(rule).collect::<Vec<_>>()})
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 400, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn one_round_of_fetching_decides_as_all_values_would_and_an_outage_never_allows_more(
        (providers, first, second, shared, tenants) in (policy(), policy(), policy(), condition(), combining()),
        owner in select(vec!["a", "b"]),
    ) {
        let declared = ["p", "q", "r"].map(|name| json!({"of": "subject", "name": name, "type": "Bool", "assignedBy": "Provider"}));
        let text = [
            object("AttributeSchema/~/fetched", json!({"attributes": declared})),
            object("AttributeSchema/~/given", "{attributes: [{of: resource, name: missing, type: Bool}]}"),
            object("Tenant/a", json!({"combining": tenants})),
            object("Tenant/b", "{}"),
            object("ProviderPolicy/p", providers),
            object("TenantPolicy/a/first", first),
            object("TenantPolicy/a/second", second),
            object("IsolationException/b/e", json!({"grantees": ["a"], "when": shared})),
        ];
        let tree = compile(&text.concat()).0.compiled().tree();
        let unfetched = Evaluation::read(&tree, &crate::reading("a", owner, json!({})), Reading::at(Timestamp::from_unix(0, 0).unwrap())).unwrap();
        let (at_once, wanted) = (tree.decide(unfetched.request()), tree.wanted(unfetched.request()));
        let slots = [0, 1, 2].map(|position| Slot::Fetched(Category::Subject, position));
        let cells = [Cell::Present(Value::Bool(true)), Cell::Present(Value::Bool(false)), Cell::Absent];

        for values in (0..27).map(|n| [n % 3, n / 3 % 3, n / 9].map(|choice| &cells[choice])) {
            let decide = |cell: &dyn Fn(Slot, &Cell) -> Cell| {
                let mut evaluation = unfetched.clone();
                slots.iter().zip(values).for_each(|(slot, value)| evaluation.context.fetched.set(*slot, cell(*slot, value)));
                let decision = tree.decide(evaluation.request());
                (decision.allows(), decision.root.unwrap().verdict, decision.is_open())
            };
            let with_all = decide(&|_, value| value.clone());
            prop_assert_eq!(decide(&|slot, value| if wanted.contains(&slot) { value.clone() } else { Cell::Unfetched }), with_all);
            prop_assert!(at_once.is_open() || at_once.root.unwrap().verdict == with_all.1);
            for down in slots {
                let (allowed, _, open) = decide(&|slot, value| if slot == down { Cell::Unavailable } else { value.clone() });
                let is_sound = if allowed { with_all.0 } else { open || !with_all.0 };
                prop_assert!(is_sound);
            }
        }
    }
}
