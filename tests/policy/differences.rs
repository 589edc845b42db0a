//! `diff`'s examples really differ, and what it calls proved is so.

use partywall_authoring::diff::{Comparison, Diff, Direction};
use partywall_authoring::{Project, Reader};
use partywall_tests::{campus, object};
use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::TestRunner;
use serde_json::{Value as Json, json};

use crate::conditions::{enrich, enriched};
use crate::model::{TENANTS, party, requests, world};
use crate::{decide, now, project};

fn diff(old: &Project, new: &Project) -> Diff {
    Comparison { old, new, reader: Reader::Provider, now: now() }.diff()
}

#[test]
fn its_examples_differ_and_no_random_request_refutes_what_it_has_proved() {
    let (mut random, mut runner) = (fastrand::Rng::with_seed(2), TestRunner::new(crate::guarantees::config()));
    let (mut unchanged, mut changed, mut unsettled) = (0, 0, 0);
    for case in 0..runner.config().cases {
        let (before, rewritten, requests) = (world(), party(case % 8 == 0), [requests(), requests(), requests()])
            .new_tree(&mut runner)
            .unwrap()
            .current();
        let (mut after, seed) = (before.clone(), random.u64(..));
        match case % 8 {
            0 => after.provider = rewritten,
            1 => after.tenants[0].party = rewritten,
            2 => after.tenants[0].party.links = rewritten.links,
            3 => after.tenants[0].party.policies.iter_mut().for_each(|policy| policy.rules.reverse()),
            4 => after.tenants[0].combining = before.tenants[1].combining,
            _ => {}
        }
        let (old, new) = (
            project(&enriched(&before, seed, None)),
            project(&enriched(&after, seed, (case % 8 > 4).then(|| random.u64(1..5)))),
        );
        let (found, outcomes) = (diff(&old, &new), |request: &Json| {
            [&old, &new].map(|side| decide(&side.tree, request)["decision"] == true)
        });
        for change in &found.changes {
            assert_eq!(
                outcomes(&change.example),
                [change.direction == Direction::Loss, change.direction == Direction::Gain],
                "{change:?}"
            );
        }
        for asked in requests.iter().flatten() {
            let (request, pair) =
                (enrich(asked.json(), &mut random), [TENANTS[asked.tenant], TENANTS[asked.owner]].map(String::from));
            let [was, is] = outcomes(&request);
            let is_listed = found
                .changes
                .iter()
                .any(|change| (change.direction == Direction::Gain) == is && change.tenants.contains(&pair));
            assert!(
                was == is || is_listed || found.unsettled.iter().any(|doubt| doubt.may_widen == is),
                "{request}\n{found}"
            );
        }
        unchanged += usize::from(found.is_proved_unchanged() && old.compiled.digest() != new.compiled.digest());
        changed += usize::from(!found.changes.is_empty());
        unsettled += usize::from(!found.unsettled.is_empty());
    }
    assert!(
        unchanged > 20 && changed > 40 && unsettled * 10 < changed,
        "{unchanged} proved unchanged, {changed} changed, {unsettled} unsettled"
    );
}

#[test]
fn a_rewording_is_proved_the_same_and_a_slip_is_shown() {
    let with = |when: &str| {
        let rules = json!({"rules": [{"name": "r", "effect": "Permit", "actions": ["sign"], "when": when}]});
        project(&(campus() + &object("TenantPolicy/college-y/a", rules)))
    };
    for (old, new, verdict) in [
        ("subject.assurance >= 3", "subject.assurance > 2", "no change"),
        ("subject.assurance >= 3", "!(subject.assurance in [1, 2])", "no change"),
        (
            "resource.course != 'a' && resource.course in subject.courses",
            "!(!(resource.course in subject.courses) || resource.course == 'a')",
            "no change",
        ),
        ("'member' in subject.roles || 'teacher' in subject.roles", "'member' in subject.roles", "no change"),
        ("subject.assurance >= 3", "subject.assurance > 3", "it is proved that nobody gains access; losses: 1"),
        ("resource.course != 'a'", "!(has(resource.course) && resource.course == 'a')", "access widens"),
        ("resource.course in subject.courses", "size(subject.courses) > 0", "access widens"),
        ("request.time.getHours() < 17", "request.time.getHours() < 18", "access widens"),
        ("resource.id.startsWith('ab')", "resource.id.startsWith('a')", "access widens"),
        (
            "resource.id.matches('^a+$')",
            "resource.id.matches('^aa*$')",
            "it is not settled whether anyone gains access",
        ),
    ] {
        let found = diff(&with(old), &with(new));
        assert!(found.verdict().starts_with(verdict), "{new}: {found}");
    }
}

#[test]
fn changes_across_tenants_come_first_and_what_lies_outside_the_tree_is_never_called_harmless() {
    let old = project(&campus());
    let found = diff(
        &old,
        &project(
            &campus()
                .replace("roles: [teacher, curator]", "roles: [student]")
                .replace("grantees: [support]", "grantees: [college-z]"),
        ),
    );
    let order: Vec<_> = found.sections().iter().map(|(heading, _)| *heading).collect();
    assert_eq!(
        order,
        ["Gains across tenants", "Losses across tenants", "Gains within a tenant", "Losses within a tenant"]
    );
    for (from, to, said) in [
        ("path: /healthz", "path: '/{*all}'", "ProtectedService/campus/campus"),
        ("claim: [courses]", "claim: [name]", "subject.courses"),
    ] {
        let found = diff(&old, &project(&campus().replace(from, to)));
        assert!(found.may_widen() && found.to_string().contains(said), "{found}");
    }
}
