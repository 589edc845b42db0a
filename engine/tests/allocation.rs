//! A decision allocates nothing.

#![cfg(test)]

use std::collections::BTreeSet;

use partywall_engine::authzen::{Evaluation, Reading};
use partywall_engine::expr::{self, Vocabulary};
use partywall_engine::*;
use serde_json::json;

#[test]
fn a_decision_with_roles_and_conditions_allocates_nothing() {
    let schema = Schema::new(vec![], Inheritance::new([("teacher".into(), ["member".into()].into())].into()));
    let when = "subject.groups.exists(g, resource.id.startsWith(g)) && 'member' in subject.roles \
        && request.time.getHours('Europe/Berlin') < 24 && subject.assurance + 1 in [2, 3]";
    let names = |name: &str| Some(BTreeSet::from([name.into()]));
    let rule = Rule {
        name: "rule".into(),
        effect: Effect::Permit,
        resources: names("doc"),
        actions: names("read"),
        roles: names("member"),
        condition: Some(expr::compile(when, Vocabulary { provider: &schema, tenant: None }).unwrap()),
        message: None,
        obligations: None,
        disclosed: Vec::new(),
    };
    let tenant = Tenant {
        name: "a".into(),
        policies: vec![Policy { rules: vec![rule], ..Policy::default() }],
        ..Tenant::default()
    };
    let tree = Tree::new(Provider { schema, ..Provider::default() }, [tenant]);
    let long = "a name that is too long to be stored inline";
    let request = json!({
        "subject": {"type": "user", "id": "u1", "properties": {"tenant": "a", "roles": ["teacher"], "groups": ["x", long]}},
        "action": {"name": "read"},
        "resource": {"type": "doc", "id": long, "properties": {"tenant": "a"}},
    });
    let request = Evaluation::read(&tree, &request, Reading::at(Timestamp::from_unix(0, 0).unwrap())).unwrap();
    let counted = allocation_counter::measure(|| assert!(tree.decide(request.request()).allows()));
    assert_eq!(counted.count_total, 0);
}
