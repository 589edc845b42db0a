//! Who speaks for whom, and what one object's change does to others.

use partywall_operator::compile::{Compiler, Settings};
use partywall_tests::{compile, object, recompile};
use serde_json::json;

use crate::{assert_problems, decide, effect, reading};

const PERMIT: &str = "{rules: [{name: all, effect: Permit}]}";
const ROUTES: &str = "{selector: {}, ports: [80], routes: [{path: /, public: true}]}";

fn open() -> String {
    object("ProviderPolicy/all", PERMIT)
}

#[test]
fn an_object_in_the_wrong_kind_of_namespace_has_no_effect_and_says_so() {
    let text = object("Tenant/a", "{}")
        + &object("Tenant/b", "{}")
        + &object("TenantPolicy/~/p", PERMIT)
        + &object("TenantPolicy/nobody/p", PERMIT)
        + &object("IsolationException/nobody/e", "{grantees: ['*'], owners: ['*']}")
        + &object("ProtectedService/a/s", ROUTES);
    let (compiler, judgements) = compile(&text);
    let expected = [
        "partywall-system` is the provider's",
        "TenantPolicy/nobody/p: metadata.namespace",
        "nobody` belongs to no Tenant",
        "`a` is a tenant's",
    ];
    assert_problems(&judgements, &expected);
    let tree = compiler.compiled().tree();
    assert_eq!([effect(&tree, "a", "a"), effect(&tree, "a", "b")], ["NotApplicable", "Deny"]);
    assert!(compiler.compiled().workloads.is_empty());
}

#[test]
fn a_tenants_exception_cannot_name_other_owners() {
    let text = object("Tenant/a", "{}")
        + &object("Tenant/b", "{}")
        + &object("IsolationException/a/e", "{grantees: ['*'], owners: [a, b]}");
    let (compiler, judgements) = compile(&text);
    assert_problems(&judgements, &["opens only its own resources"]);
    let tree = compiler.compiled().tree();
    assert_eq!([effect(&tree, "a", "b"), effect(&tree, "b", "a")], ["Deny", "Indeterminate"]);
}

#[test]
fn tenants_without_a_namespace_of_their_own_are_denied() {
    let text = open()
        + &object("Tenant/a", "{}")
        + &object("Tenant/b", "{namespace: a}")
        + &object("Tenant/c", "{namespace: partywall-system}");
    let (mut compiler, judgements) = compile(&text);
    assert_problems(&judgements, &["claimed by Tenant/b too", "claimed by Tenant/a too", "is the provider's"]);
    for tenant in ["a", "b", "c"] {
        assert_eq!(effect(&compiler.compiled().tree(), tenant, tenant), "refused");
    }
    assert_problems(&recompile(&mut compiler, &(open() + &object("Tenant/a", "{}"))), &[]);
    assert_eq!(effect(&compiler.compiled().tree(), "a", "a"), "Permit");
    compiler.set_protected("a", true);
    assert_problems(&compiler.compile(), &["is labelled for workloads"]);
    assert_eq!(effect(&compiler.compiled().tree(), "a", "a"), "refused");
}

#[test]
fn an_unreadable_tenant_is_denied_and_keeps_its_claims() {
    let text = open()
        + &object("Tenant/a", "{suspnded: true, hosts: [x.example]}")
        + &object("Tenant/b", "{hosts: [X.example]}");
    let (compiler, judgements) = compile(&text);
    assert_problems(
        &judgements,
        &["did you mean `suspended`?", "Tenant/b: spec.hosts[0]: Tenant/a names this too", "Tenant/a: spec.hosts[0]"],
    );
    let tree = compiler.compiled().tree();
    assert_eq!([effect(&tree, "a", "a"), effect(&tree, "b", "b")], ["refused", "Permit"]);
}

#[test]
fn in_a_cluster_a_service_needs_a_labelled_namespace() {
    let mut compiler = Compiler::new(Settings { offline: false, ..Settings::default() });
    assert_problems(
        &recompile(&mut compiler, &object("ProtectedService/app/s", ROUTES)),
        &["kubectl label namespace app"],
    );
    for labelled in [true, false] {
        compiler.set_protected("app", labelled);
        compiler.compile();
        assert_eq!(compiler.compiled().workloads.contains_key("app/s"), labelled);
    }
}

#[test]
fn a_policy_heals_when_its_tenant_and_schema_arrive_and_breaks_when_they_go() {
    let policy = object("TenantPolicy/a/p", "{rules: [{name: r, effect: Permit, when: '!has(resource.secret)'}]}");
    let tenant = object("Tenant/a", "{}");
    let schema = object("AttributeSchema/~/s", "{attributes: [{of: resource, name: secret, type: Bool}]}");
    let mut compiler = Compiler::new(Settings::default());
    for (text, problems, expected) in [
        (policy.clone(), &["belongs to no Tenant"][..], "refused"),
        (policy.clone() + &tenant, &["spec.rules[0].when:1:6: `resource.secret` is not declared"], "Indeterminate"),
        (policy.clone() + &tenant + &schema, &[], "Permit"),
        (policy.clone() + &tenant, &["is not declared"], "Indeterminate"),
    ] {
        assert_problems(&recompile(&mut compiler, &text), problems);
        assert_eq!(effect(&compiler.compiled().tree(), "a", "a"), expected);
    }
}

#[test]
fn one_tenants_edit_recompiles_and_changes_that_tenant_alone() {
    let others: String = (0..20)
        .map(|n| object(&format!("Tenant/t{n}"), "{}") + &object(&format!("TenantPolicy/t{n}/p"), PERMIT))
        .collect();
    let (mut compiler, _) = compile(&others);
    let before = compiler.compiled().clone();
    let judged = recompile(&mut compiler, &(others.clone() + &object("TenantPolicy/t7/q", PERMIT)));
    assert_eq!(
        Vec::from_iter(judged.iter().map(|judgement| judgement.key.to_string())),
        ["Tenant/t7", "TenantPolicy/t7/p", "TenantPolicy/t7/q"]
    );
    assert_eq!(before.parts.diff(&compiler.compiled().parts).count(), 1);
    assert!(compiler.compile().is_empty());
}

#[test]
fn an_attribute_declared_in_two_ways_is_not_declared() {
    let schema = |name, kind| {
        object(
            &format!("AttributeSchema/~/{name}"),
            format!("{{attributes: [{{of: subject, name: x, type: {kind}}}]}}"),
        )
    };
    let rest = object("Tenant/a", "{}")
        + &object("ProviderPolicy/p", "{rules: [{name: r, effect: Permit, when: '!has(subject.x)'}]}");
    assert_problems(&compile(&(schema("s", "Int") + &schema("t", "Int") + &rest)).1, &[]);
    let (compiler, judgements) = compile(&(schema("s", "Int") + &schema("t", "Bool") + &rest));
    assert_problems(
        &judgements,
        &[
            "differently in AttributeSchema/partywall-system/t",
            "differently in AttributeSchema/partywall-system/s",
            "is not declared",
        ],
    );
    assert_eq!(effect(&compiler.compiled().tree(), "a", "a"), "Indeterminate");
}

#[test]
fn a_cycle_through_the_providers_roles_breaks_only_the_tenant_that_closes_it() {
    let by_role = "{rules: [{name: r, effect: Permit, roles: [teacher]}]}";
    let text = object("AttributeSchema/~/s", "{roles: [{name: teacher, inherits: [member]}]}")
        + &object("AttributeSchema/a/s", "{roles: [{name: member, inherits: [teacher]}]}")
        + &["a", "b"]
            .map(|name| object(&format!("Tenant/{name}"), "{}") + &object(&format!("TenantPolicy/{name}/p"), by_role))
            .concat();
    let (compiler, judgements) = compile(&text);
    assert_problems(&judgements, &["member → teacher → member"]);
    let effect = |tenant| {
        decide(&compiler.compiled().tree(), &reading(tenant, tenant, json!({"roles": ["teacher"]})))["context"]["effect"].take()
    };
    assert_eq!([effect("a"), effect("b")], ["Indeterminate", "Permit"]);
}

#[test]
fn issuers_are_held_to_their_tenants_list_and_to_distinct_prefixes() {
    let issuer = |id, url, more| {
        object(&format!("IdentityProvider/{id}"), format!("{{issuer: 'https://{url}', audiences: [app], {more}}}"))
    };
    let tenant = |name, url| {
        object(&format!("Tenant/{name}"), format!("{{issuers: [{{url: 'https://{url}', audience: app}}]}}"))
    };
    let check = |text: String, expected: &[&str]| assert_problems(&compile(&text).1, expected);
    check(tenant("a", "one") + &issuer("a/i", "one", ""), &[]);
    check(tenant("a", "one") + &issuer("a/i", "two", ""), &["is not this tenant's"]);
    check(tenant("a", "one") + &issuer("a/i", "one", "tenant: b"), &["vouches for that tenant alone"]);
    check(tenant("a", "one") + &issuer("~/i", "one", ""), &["IdentityProvider/partywall-system/i names this too"]);
    check(tenant("a", "one") + &tenant("b", "one"), &["Tenant/a names this too", "Tenant/b names this too"]);
    check(
        issuer("~/i", "one", "") + &issuer("~/j", "two", "tenant: a"),
        &["system/i: spec.prefix", "system/j: spec.prefix"],
    );
    check(issuer("~/i", "one", "tenant: b") + &issuer("~/j", "two", "tenant: a"), &[]);
    check(
        issuer("~/i", "one", r#"jwks: {inline: '{"keys": [{"kty": "oct", "k": "c2VjcmV0"}]}'}"#),
        &["private or secret key"],
    );
}
