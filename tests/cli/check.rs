//! `partywall check`

use partywall_tests::{campus, compile, object};

use crate::{finish, folder, partywall};

#[test]
fn sound_manifests_exit_0_with_one_digest_however_they_are_given() {
    let expected = format!("sound: 21 objects, tree {}\n", compile(&campus()).0.compiled().digest());
    for paths in [
        "-f examples/campus",
        "-f examples/campus/college-y examples/campus/college-x -f examples/campus/provider",
        "-f -",
    ] {
        let checked = finish(&mut partywall(&format!("check {paths}")), campus());
        assert_eq!((checked.status, checked.stdout, checked.stderr), (0, expected.clone(), String::new()));
    }
}

#[test]
fn a_mistake_exits_1_with_its_place_cause_and_remedy() {
    let policy = "apiVersion: partywall.dev/v1alpha1\nkind: ProviderPolicy\nmetadata: {name: p}\nspec:\n  rules:\n  - name: r\n    effect: Deny\n    when: subject.asurance < 2\n";
    let files = folder(&[("deep/er/policy.YML", policy), (".hidden/x.yaml", "{"), ("notes.txt", "{")]);
    let checked = finish(partywall("check -f .").current_dir(&files), "");
    let expected = "./deep/er/policy.YML:8:11: error: `subject.asurance` is not declared; did you mean `assurance`?
  |     when: subject.asurance < 2
  |           ^^^^^^^^^^^^^^^^ ProviderPolicy/p spec.rules[0].when
not sound: 1 error
";
    assert_eq!((checked.status, checked.stderr.as_str()), (1, expected));
}

#[test]
fn warnings_leave_it_sound_and_the_providers_namespace_can_be_named() {
    let exception = object("IsolationException/platform/e", "{grantees: [nobody], owners: ['*']}");
    let files = folder(&[("e.yaml", &exception), ("values.yaml", "replicas: 2\n")]);
    let checked = finish(partywall("check -f . --provider-namespace platform").current_dir(&files), "");
    assert_eq!((checked.status, checked.stderr.matches(": warning: ").count()), (0, 2), "{checked:?}");
    assert_eq!(finish(partywall("check -f .").current_dir(&files), "").status, 1);
}

#[test]
fn bad_usage_exits_2() {
    for (arguments, said) in [
        ("check", "--filename"),
        ("check -f no-such-file", "cannot read no-such-file"),
        ("eval -f -", "standard input holds the requests"),
        ("dev -f examples/campus --upstream https://127.0.0.1:1/x", "http://HOST:PORT"),
        (
            "sidecar --operator http://operator.invalid --listen 127.0.0.1:0 --upstream 127.0.0.1:1",
            "neither HTTPS nor on loopback",
        ),
    ] {
        let finished = finish(&mut partywall(arguments), "");
        assert!(finished.status == 2 && finished.stderr.contains(said), "{finished:?}");
    }
}
