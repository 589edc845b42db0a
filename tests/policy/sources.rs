//! What is said of sources, formulas and clients that cannot work.

use partywall_intake::PartKey;
use partywall_tests::{compile, object, recompile};

use crate::assert_problems;

fn base(declaration: &str) -> String {
    object("Tenant/a", "{}")
        + &object(
            "AttributeSchema/~/s",
            format!("{{attributes: [{{of: subject, name: ok, type: Bool, {declaration}}}]}}"),
        )
}

fn source(id: &str, url: &str, method: &str) -> String {
    object(&format!("AttributeSource/{id}"), format!("{{url: '{url}', methods: [{{{method}}}]}}"))
}

#[test]
fn a_mistake_in_a_source_is_located_and_its_formula_waits_for_it() {
    let provides = "provides: {subject.ok: [ok]}";
    for (url, method, said) in [
        ("https://u:p@r.test", format!("path: /, {provides}"), "spec.url: `https://u:p@r.test` cannot be asked"),
        ("https://{subject.id}.test", format!("path: /, {provides}"), "spec.url"),
        ("https://r.test", format!("path: '@evil.test/', {provides}"), "spec.methods[0].path: this is no path"),
        ("https://r.test", format!("path: '/a/{{id}}', {provides}"), "spec.methods[0].path:1:4: a brace must enclose"),
        (
            "https://r.test",
            format!("path: '/{{subject.idd}}', {provides}"),
            "`subject.idd` is not declared; did you mean `id`?",
        ),
        ("https://r.test", format!("path: '/{{subject.roles}}', {provides}"), "is a list"),
        (
            "https://r.test",
            format!("path: '/{{subject.ok}}', {provides}"),
            "is a parameter of the method that provides it",
        ),
        ("https://r.test", format!("path: /, method: GET, body: {{}}, {provides}"), "a GET has no body"),
        ("https://r.test", "path: /, provides: {subject.tenant: [t]}".into(), "`subject.tenant` is built in"),
    ] {
        assert_problems(
            &compile(&(base("inquiry: registry") + &source("~/registry", url, &method))).1,
            &["`registry` is not in force", said],
        );
    }
}

#[test]
fn a_mistake_in_a_declaration_is_located() {
    for (declaration, said) in [
        ("inquiry: 'a | b'", "spec.attributes[0].inquiry:1:3: `&&` or `||` is needed here"),
        ("inquiry: a, claim: [ok]", "an attribute comes from one place"),
        ("assignedBy: Tenant, cacheFor: 25h", "`25h` is too long"),
        ("cacheFor: 1s", "the attribute is not fetched"),
    ] {
        assert_problems(&compile(&base(declaration)).1, &[said]);
    }
}

#[test]
fn a_tenants_source_serves_neither_the_providers_formula_nor_a_private_address() {
    let posing = source("a/registry", "https://r.test", "path: /, provides: {subject.ok: [ok]}");
    assert_problems(
        &compile(&(base("inquiry: registry") + &posing)).1,
        &["there is no AttributeSource `registry`", "is not a tenant's to provide"],
    );
    for (url, said) in [("https://10.0.0.1", "is not a public address"), ("http://r.test", "is not HTTPS")] {
        assert_problems(&compile(&(base("claim: [ok]") + &source("a/s", url, "path: /, provides: {}"))).1, &[said]);
    }
}

#[test]
fn a_client_of_one_tenant_cannot_have_the_providers_operations_and_entries_go_with_their_objects() {
    let client = |allow| {
        object(
            "ApiClient/c",
            format!("{{serviceAccount: {{namespace: a, name: app}}, tenants: [a], allow: [{allow}]}}"),
        )
    };
    let (tenant, own) = (object("Tenant/a", "{}"), source("a/s", "https://r.test", "path: /, provides: {}"));
    let (mut compiler, judgements) = compile(&[&*tenant, &client("Evaluate"), &own].concat());
    assert_problems(&judgements, &[]);
    let entries = |compiler: &partywall_operator::compile::Compiler| {
        compiler.compiled().parts.keys().filter(|key| matches!(key, PartKey::Entry(_))).count()
    };
    assert_eq!(entries(&compiler), 2);
    assert_problems(&recompile(&mut compiler, &(tenant + &client("Evaluate, Purge"))), &["Purge cannot be confined"]);
    assert_eq!(entries(&compiler), 0);
}
