//! Files as people and their tools write them.

use partywall_crds::manifest::Manifests;
use partywall_operator::compile::{Compiler, Settings};
use partywall_tests::{campus, compile, object};

use crate::effect;

/// Each problem at its place, and the compiler with the objects that were read.
pub fn load(bytes: &[u8]) -> (Vec<String>, Compiler) {
    let mut manifests = Manifests::default();
    manifests.read("f", bytes);
    manifests.merge_duplicates();
    let mut compiler = Compiler::new(Settings::default());
    compiler.replace_all(manifests.objects.iter().map(|manifest| manifest.object.clone()));
    let mut said: Vec<_> = manifests.diagnostics.iter().map(ToString::to_string).collect();
    for judgement in compiler.compile() {
        let manifest = manifests.objects.iter().find(|manifest| manifest.object.key == judgement.key).unwrap();
        said.extend(judgement.problems.iter().map(|problem| manifest.locate(problem).to_string()));
    }
    (said, compiler)
}

#[track_caller]
fn assert_alike(clean: &str, variant: impl AsRef<[u8]>) {
    let (said, compiler) = load(variant.as_ref());
    assert_eq!(said, [""; 0]);
    assert_eq!(compiler.compiled().digest(), compile(clean).0.compiled().digest());
}

#[test]
fn encodings_line_ends_comments_and_empty_documents_read_like_clean_files() {
    let clean = campus()
        .replace("Export needs", "Exportation réservée 😀:")
        .replace("message: Exportation réservée 😀:", "message: Réservé 😀");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    assert_alike(&clean, format!("\u{feff}{clean}"));
    assert_alike(&clean, clean.replace("---\n", "\u{feff}---\n"));
    assert_alike(&clean, clean.replace('\n', "\r\n"));
    assert_alike(&clean, utf16(&format!("\u{feff}{}", clean.replace('\n', "\r\n")), u16::to_le_bytes));
    assert_alike(&clean, utf16(&format!("\u{feff}{clean}"), u16::to_be_bytes));
    assert_alike(&clean, utf16(&clean, u16::to_le_bytes));
    assert_alike(
        &clean,
        clean.replace("---\n", "---\n# nothing\n---\n\n--- # more\n").replace("spec:\n", "spec: # why\n\n"),
    );
    assert_alike(
        &clean,
        clean.clone()
            + "apiVersion: capsule.clastix.io/v1beta2\nkind: Tenant\nmetadata: {name: other}\nspec: {on: !Ref x}\n",
    );
}

#[test]
fn json_lists_anchors_and_merges_read_like_plain_documents() {
    let rules = r#"[{"name": "a", "effect": "Deny", "roles": ["x"], "message": "😀"}, {"name": "b", "effect": "Deny", "roles": ["x"], "message": "😀"}]"#;
    let clean = object("ProviderPolicy/p", format!("{{rules: {rules}}}")) + &object("Tenant/a", "{suspended: true}");
    let json = |kind, name, spec| {
        format!(
            r#"{{"apiVersion":"partywall.dev/v1alpha1","kind":"{kind}","metadata":{{"name":"{name}"}},"spec":{spec}}}"#
        )
    };
    let policy = json("ProviderPolicy", "p", format!("{{\n\t\"rules\":\t{}}}", rules.replace('😀', r"\ud83d\ude00")));
    let tenant = json("Tenant", "a", r#"{"suspended":true}"#.into());
    assert_alike(&clean, format!(r#"{{"apiVersion": "v1", "kind": "List", "items": [{policy}, {tenant}]}}"#));
    assert_alike(&clean, format!("{policy}\n{tenant}\n"));
    let merged = "{rules: [&first {name: a, effect: Deny, roles: [x], message: 😀}, {<<: *first, name: b}]}";
    assert_alike(&clean, object("ProviderPolicy/p", merged) + &object("Tenant/a", "{suspended: yes}"));
    assert_alike(&clean, clean.repeat(2));
}

/// `b` shares with `a` on a condition that is never true. The exception's spec begins on line 5.
fn exception(spec: &str) -> String {
    let head =
        "apiVersion: partywall.dev/v1alpha1\nkind: IsolationException\nmetadata: {name: e, namespace: b}\nspec:\n";
    format!("{head}{spec}\n---\n{}{}", object("Tenant/a", "{}"), object("Tenant/b", "{}"))
}

#[test]
fn a_slip_gets_its_place_and_a_remedy_and_widens_nothing() {
    for (spec, said) in [
        ("  grantees: [a]\n  wehn: 'false'", "f:6:3: unknown field `wehn`; did you mean `when`?"),
        ("  grantees: [a]\n  When: 'false'", "f:6:3: unknown field `When`; did you mean `when`?"),
        ("  grantees: [a]\nwhen: 'false'", "f:6:1: unknown field `when`; indent it under `spec`"),
        (
            "  grantees: [a]\n  when: 'false'\n  when: 'true'",
            "f:7:3: duplicate key `when`: it is on line 6 too; keep one, or join the two",
        ),
        ("  grantees: [a]\n  when:", "f:6:3: there is no value here; give it one, or remove the line"),
        (
            "  grantees: [a]\n  when: ! true",
            "f:6:3: YAML reads a `!` at the start as a tag, and drops it; put the whole value in quotes",
        ),
        (
            "  grantees: [a]\n  actions: []",
            "f:6:3: an empty list could mean all or none; list one item at least, or leave out a field that is optional",
        ),
        ("  grantees: [a]\n  actions: write", "f:6:12: a list is needed here, but this is a string; write `[write]`"),
        ("  grantees: [A]", "f:5:14: `A` is not the name of a tenant; did you mean `a`?"),
        (
            "  grantees: [a]\n  expiresAt: 2020-01-01",
            "f:6:14: `2020-01-01` is not a time with its zone; write, say, \"2030-06-30T00:00:00Z\"",
        ),
        (
            "  grantees: [a]\n  expiresAt: 2030-02-30T00:00:00Z",
            "f:6:14: there is no such time as `2030-02-30T00:00:00Z`; check the day and the month",
        ),
        (
            "  grantees: [a]\n  when: >-\n    'é' == subject.id &&\n    subject.idd == 'é'",
            "f:8:5: `subject.idd` is not declared; did you mean `id`?",
        ),
        (
            "  when: 'false'\n  <<: {when: 'true', grantees: [a]}",
            "f:6:3: kubectl lets this `<<` override the `when` above it, and other tools do not; put `<<` first",
        ),
    ] {
        let (found, compiler) = load(exception(spec).as_bytes());
        assert_eq!(found, [said]);
        assert_eq!(effect(&compiler.compiled().tree(), "a", "b"), "Indeterminate", "{spec}");
    }
}

#[test]
fn choices_and_words_that_kubectl_reads_otherwise_are_pointed_out() {
    let rule = |fields: &str| {
        load(object("ProviderPolicy/p", format!("{{rules: [{{name: r, {fields}}}]}}")).as_bytes()).0.concat()
    };
    for stray in ["\"delete \"", "\"delete\u{a0}\"", "de\u{200b}lete"] {
        assert!(
            rule(&format!("effect: Deny, actions: [{stray}]")).contains("outer spaces and invisible characters"),
            "{stray}"
        );
    }
    assert!(rule("effect: deny").ends_with("`deny` is not one of the choices; did you mean `Deny`?"));
    assert!(
        rule("effect: Deny, actions: ['*']")
            .ends_with("there is no wildcard here: leave the list out to match everything")
    );
    assert!(
        rule("effect: Deny, roles: [no]").ends_with("kubectl reads `no` as the Boolean false; write \"no\" in quotes")
    );
    assert!(
        rule("effect: Deny, roles: [007]").ends_with("a string is needed here, but this is a number; put it in quotes")
    );
}

#[test]
fn a_document_that_cannot_be_placed_is_never_passed_over() {
    let clean =
        "apiVersion: partywall.dev/v1alpha1\nkind: TenantPolicy\nmetadata:\n  name: p\n  namespace: a\nspec: {}\n";
    for (from, to, said) in [
        ("TenantPolicy", "Tenantpolicy", "f:2:7: unknown kind `Tenantpolicy`; did you mean `TenantPolicy`?"),
        ("apiVersion", "apiversion", "f:1:1: unknown field `apiversion`; did you mean `apiVersion`?"),
        ("partywall.dev", "partywal.dev", "f:1:13: unknown API version"),
        ("v1alpha1", "v1", "f:1:13: unknown API version"),
        ("namespace", "namepsace", "f:5:3: unknown field `namepsace`; did you mean `namespace`?"),
        ("  namespace: a\n", "", "f:4:3: the field `namespace` is required"),
        ("namespace: a", "namespace: A", "f:5:14: `A` is not a valid name; did you mean `a`?"),
        ("spec: {}\n", "spec: {}\nkind: Secret\n", "f:7:1: duplicate key `kind`"),
        ("spec: {}\n", "---\nspec: {}\n", "f:7:1: the field `apiVersion` is required"),
        ("spec: {}", "spec: {", "this is not valid YAML or JSON"),
        ("spec: {}", "\0spec: {}", "f:6:1: there is a control character here"),
    ] {
        let mut manifests = Manifests::default();
        manifests.read("f", clean.replace(from, to).as_bytes());
        assert!(
            !manifests.is_complete() && manifests.diagnostics[0].to_string().contains(said),
            "{:?}",
            manifests.diagnostics.first().map(ToString::to_string)
        );
    }
    assert_eq!(load(b"# caf\xe9\n").0, ["f:1:6: the file is not valid UTF-8; save it as UTF-8"]);
}

#[test]
fn two_objects_of_one_name_are_unreadable_in_either_order() {
    let [one, other] = ["{plan: pro}", "{suspended: true}"].map(|spec| object("Tenant/a", spec));
    let [(said, first), (_, second)] = [one.clone() + &other, other + &one].map(|text| load(text.as_bytes()));
    assert_eq!(said, ["f:3:19: another object of this name is at f:8:19; rename or remove one"]);
    assert_eq!(first.compiled().digest(), second.compiled().digest());
    assert_eq!(effect(&first.compiled().tree(), "a", "a"), "refused");
}
