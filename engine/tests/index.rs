//! The index goes by hashes, and none that collide may lead to a rule.

#![cfg(test)]

use std::collections::BTreeSet;

use partywall_engine::*;

fn rule(effect: Effect, [resources, actions, roles]: [Option<&str>; 3]) -> Rule {
    let names = |name: Option<&str>| name.map(|name| BTreeSet::from([name.into()]));
    Rule {
        name: "rule".into(),
        effect,
        resources: names(resources),
        actions: names(actions),
        roles: names(roles),
        condition: None,
        message: None,
        obligations: None,
        disclosed: Vec::new(),
    }
}

fn allows(tree: &Tree, [kind, action, role]: [&str; 3]) -> bool {
    let subject =
        &Subject { tenant: Cell::string("a"), roles: Cell::Present(Value::strings([role])), ..Subject::default() };
    let resource = &Resource { tenant: Cell::string("a"), kind: Cell::string(kind), ..Resource::default() };
    let action = &Action { name: Cell::string(action), ..Action::default() };
    tree.decide(Request { subject, action, resource, context: &Context::default() }).allows()
}

/// Each tree has its own seed, and a table compares seven bits of a hash, so each wrong request meets the Permit's
/// entry in about 20 of them.
#[test]
fn a_request_that_differs_in_one_name_never_finds_the_rule() {
    let (doc, read, other) = (Some("doc"), Some("read"), Some("other"));
    for _ in 0..3000 {
        // The Denies are there for their shapes, each of which lacks one of the Permit's dimensions.
        let denies =
            [[None, other, other], [other, None, other], [other, other, None]].map(|lists| rule(Effect::Deny, lists));
        let rules = denies.into_iter().chain([rule(Effect::Permit, [doc, read, Some("clerk")])]).collect();
        let policies = vec![Policy { rules, ..Policy::default() }];
        let tree = Tree::new(Provider::default(), [Tenant { name: "a".into(), policies, ..Tenant::default() }]);
        assert!(allows(&tree, ["doc", "read", "clerk"]));
        for names in [["x", "read", "clerk"], ["doc", "x", "clerk"], ["doc", "read", "x"], ["read", "doc", "clerk"]] {
            assert!(!allows(&tree, names), "{names:?}");
        }
    }
}
