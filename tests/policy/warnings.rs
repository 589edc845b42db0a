//! What `check` warns of.

use partywall_tests::{campus, object};

use crate::{assert_problems, now, project};

#[track_caller]
fn assert_warned(text: &str, expected: &[&str]) {
    let mut project = project(text);
    project.lint(now());
    assert_problems(&project.judgements, expected);
}

fn policy(name: &str, combining: &str, rules: &[&str]) -> String {
    let rules: Vec<_> =
        rules.iter().enumerate().map(|(position, rule)| format!("{{name: r{position}, effect: {rule}}}")).collect();
    object(
        &format!("TenantPolicy/a/{name}"),
        format!("{{combining: {combining}, target: {{resources: [doc]}}, rules: [{}]}}", rules.join(", ")),
    )
}

#[test]
fn rules_that_can_never_apply_or_never_have_their_way() {
    let base = object("Tenant/a", "{plan: pro}")
        + &object("AttributeSchema/~/s", "{roles: [{name: teacher, inherits: [student]}]}");
    let (never, shadowed) = (
        "spec.rules[0].name: this rule can never apply",
        "spec.rules[1].name: this rule is shadowed by TenantPolicy/a/p#r0",
    );
    for (combining, rules, expected) in [
        ("DenyOverrides", &["Permit, resources: [grade]"][..], &[never][..]),
        ("DenyOverrides", &["Deny, when: subject.assurance > 4"], &[never]),
        ("DenyOverrides", &["Permit, actions: [read], when: action.name == 'write'"], &[never]),
        ("DenyOverrides", &["Permit, when: tenant.plan == 'free'"], &[never]),
        ("DenyOverrides", &["Deny, roles: [student]", "Permit, roles: [teacher], actions: [read]"], &[shadowed]),
        (
            "PermitOverrides",
            &["Permit, when: subject.assurance > 1", "Deny, when: subject.assurance == 3"],
            &[shadowed],
        ),
        ("FirstApplicable", &["Permit, actions: [read, write]", "Permit, actions: [read]"], &[shadowed]),
        ("DenyOverrides", &["Deny, roles: [teacher]", "Permit, roles: [student]"], &[]),
        ("FirstApplicable", &["Deny, actions: [read]", "Permit"], &[]),
        ("DenyUnlessPermit", &["Permit, roles: [student]", "Permit, when: resource.tenant != subject.tenant"], &[]),
    ] {
        assert_warned(&(base.clone() + &policy("p", combining, rules)), expected);
    }
    assert_warned(
        &(base + &policy("p", "DenyOverrides", &["Deny"]) + &policy("q", "DenyOverrides", &["Permit"])),
        &["q: spec.rules[0].name: this rule is shadowed by TenantPolicy/a/p#r0"],
    );
}

#[test]
fn exceptions_that_have_expired_or_are_open_to_everyone_and_nothing_in_the_campus_example() {
    assert_warned(&campus(), &[]);
    let exception = object("IsolationException/college-x/e", "{grantees: ['*'], expiresAt: '2020-01-01T00:00:00Z'}");
    assert_warned(&(campus() + &exception), &["expired at 2020-01-01T00:00:00Z", "open to everyone"]);
}
