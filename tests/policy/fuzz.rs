//! Mutated input for every parser and decoder of ours. None may panic, and what one accepts must hold together.
//! `PARTYWALL_FUZZ_ROUNDS` and `PARTYWALL_SEED` make it a longer or another run.

use std::panic::{AssertUnwindSafe, catch_unwind};

use partywall_authoring::request::read;
use partywall_authoring::xacml::Import;
use partywall_crds::manifest::Manifests;
use partywall_engine::expr::{self, Condition, Known, Vocabulary};
use partywall_intake::{Change, Gate, Head, PathPattern, Verifier};
use partywall_operator::compile::Compiler;
use partywall_register::{hr, scim};
use partywall_tests::{campus, compile, object, setting};
use serde_json::{Value as Json, json};

use crate::xacml::{POLICY, request, spelt_out};
use crate::{decide, now, reading};

const AWKWARD: &str =
    "\0 \n \r \t é İ \u{feff} 😀 \" ' \\ ( ) [ ] { } . .. / % , ; | : - 0 -1 9223372036854775807 1e999";

/// Calls `run` with mutations of `seeds`. It says whether the input was accepted; those that were are mutated further.
fn fuzz(seeds: &[&[u8]], words: &str, run: impl Fn(&[u8]) -> bool) {
    let (mut random, rounds) =
        (fastrand::Rng::with_seed(setting("PARTYWALL_SEED", 1)), setting("PARTYWALL_FUZZ_ROUNDS", 1500));
    let (words, mut corpus): (Vec<_>, Vec<_>) = (
        words.split(' ').chain(AWKWARD.split(' ')).chain([" "]).collect(),
        seeds.iter().map(|seed| seed.to_vec()).collect(),
    );
    let mut accepted = 0;
    assert!(seeds.iter().all(|seed| run(seed)), "the seeds are sound");
    for _ in 0..rounds {
        let mut input = random.choice(&corpus).unwrap().clone();
        for _ in 0..[1, 1, 1, 2, 5][random.usize(..5)] {
            let (start, other) = (random.usize(..=input.len()), random.choice(&corpus).unwrap());
            let (end, from) = ((start + random.usize(..12)).min(input.len()), random.usize(..=other.len()));
            let (end, new) = match random.u8(..7) {
                0 => (end, Vec::new()),
                1 => (start, input[start..end].repeat(1 << random.u8(..9))),
                2 => (end, other[from..(from + random.usize(..80)).min(other.len())].to_vec()),
                3 => (end.min(start + 1), vec![random.u8(..)]),
                4 => (
                    end.min(start + 1),
                    input[start..end].iter().take(1).map(|byte| byte ^ (1 << random.u8(..6))).collect(),
                ),
                choice => (if choice == 5 { start } else { end }, random.choice(&words).unwrap().as_bytes().to_vec()),
            };
            input.splice(start..end, new);
        }
        if catch_unwind(AssertUnwindSafe(|| run(&input)))
            .unwrap_or_else(|_| panic!("the input was b\"{}\"", input.escape_ascii()))
            && input.len() < 20_000
        {
            accepted += 1;
            corpus.push(input);
            if corpus.len() > 200 {
                corpus.swap_remove(random.usize(seeds.len()..200));
            }
        }
    }
    assert!(accepted * 100 > rounds && accepted < rounds, "{accepted} of {rounds} were accepted");
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}

fn gate(compiler: &Compiler) -> Gate {
    let mut gate = Gate::new(Verifier::new(Default::default()));
    compiler.compiled().parts.values().for_each(|piece| gate.apply(Change::Put(piece.part.clone())));
    gate
}

#[test]
fn conditions_lower_to_what_the_wire_and_partial_evaluation_agree_with() {
    let tree = compile(&campus()).0.compiled().tree();
    let (asked, vocabulary) = (
        read(&tree, &reading("college-x", "college-x", json!({"courses": ["a", "b"]})), now()).unwrap(),
        Vocabulary { provider: tree.schema(), tenant: None },
    );
    let seeds: [&[u8]; 4] = [
        b"subject.courses.exists(c, c.startsWith('a') && [1, 2].map(n, n * 2)[1] > size(c)) || has(resource.course)",
        b"request.time.getHours('Europe/Berlin') < 8 ? timestamp('2030-01-01T00:00:00Z') - request.time > duration('1h30m') : 1.5 / 0.0 >= double(-3 % 2)",
        b"cidr('10.0.0.0/8').containsIP(ip('10.1.2.3')) && !resource.id.matches('^d[0-9]+$') && int('7') in [7]",
        b"subject.courses.filter(c, c != resource.course).exists_one(c, subject.courses.all(d, c + d <= string(subject.assurance)))",
    ];
    fuzz(
        &seeds,
        "&& || ! ? in has( .all(c, .map(c,c) size( [] 1u null b'' r'\\' subject.id resource.course .getDate() 0x7f // \"\"\"",
        |input| {
            let Ok(condition) = expr::compile(&text(input), vocabulary)
                .inspect_err(|error| assert!(error.span.start <= error.span.end))
            else {
                return false;
            };
            assert_eq!(Condition::from_nodes(condition.nodes()).unwrap().nodes().count(), condition.nodes().count());
            let values = tree.values(asked.request());
            let cell = |slot: partywall_engine::Slot| {
                values
                    .iter()
                    .find(|(name, _)| *name == slot.name(tree.schema(), None))
                    .map_or(Default::default(), |(_, value)| partywall_engine::Cell::Present(value.clone()))
            };
            if let (Ok(partial), Ok(whole)) = (
                condition.residue(&|slot| Known::Yes(cell(slot))),
                expr::evaluate(&text(input), vocabulary, asked.request()),
            ) {
                assert!(
                    partial.value() == whole.as_ref().ok() || whole == Err(partywall_engine::Fault::TooCostly),
                    "{partial:?} and {whole:?}"
                );
            }
            true
        },
    );
}

#[test]
fn a_path_that_is_let_through_has_one_reading() {
    let gate = gate(&compile(&campus()).0);
    let (router, headers) = (gate.service("campus/campus").unwrap(), http::HeaderMap::new());
    fuzz(
        &[b"/healthz", b"/tenants/college-x/courses/a%20b/materials/1?x=1"],
        "%2e %2F %5c %00 %25 %c3%a9 %ff // /../ HEALTHZ /healthz ? # {a} {*a}",
        |input| {
            let _ = text(input).parse::<PathPattern>();
            let (Ok(uri), mut route) = (http::Uri::try_from(input), None) else { return false };
            let Ok(settled) = router.without_a_tree(
                Head { method: &http::Method::GET, uri: &uri, headers: &headers, peer: None },
                &mut route,
            ) else {
                return false;
            };
            let plain = uri.path().to_lowercase().replace("%2e", ".");
            assert!(
                !plain.contains("//")
                    && !plain.contains([';', '\\'])
                    && plain.split('/').all(|segment| segment != "." && segment != "..")
            );
            assert!(route.is_none() || !plain.contains("%2f"));
            assert!(
                settled.is_none() || plain.trim_end_matches('/') == "/healthz" || plain.contains('%'),
                "only /healthz is public"
            );
            true
        },
    );
}

#[test]
fn a_part_that_decodes_can_be_enforced_and_sent_on() {
    let compiler = compile(&campus()).0;
    let (gate, seeds) =
        (gate(&compiler), compiler.compiled().parts.values().map(|piece| &*piece.bytes).collect::<Vec<_>>());
    let requests: Vec<Json> = std::fs::read_to_string(partywall_tests::checkout("examples/campus/cases.jsonl"))
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str::<Json>(line).unwrap()["request"].take())
        .collect();
    fuzz(&seeds, "\u{7f} \u{8}\u{1} \u{12}\0 subject.roles exists", |input| {
        let (Ok(part), mut gate) = (partywall_wire::decode(input), gate.clone()) else { return false };
        assert_eq!(
            partywall_wire::encode(&partywall_wire::decode(&partywall_wire::encode(&part)).unwrap()),
            partywall_wire::encode(&part)
        );
        gate.apply(Change::Put(part));
        requests.iter().step_by(4).for_each(|request| assert!(decide(gate.tree(), request)["decision"].is_boolean()));
        true
    });
}

#[test]
fn scim_filters_and_patches() {
    let user = json!({"userName": "u", "active": true, "name": {"givenName": "É"}, "emails": [{"type": "work", "value": "u@a.example"}]});
    let seeds: [&[u8]; 3] = [
        br#"emails[type eq "work" and not (value co "x")].value"#,
        br#"userName sw "u" or (active eq true and name.givenName pr)"#,
        b"urn:ietf:params:scim:schemas:extension:enterprise:2.0:User:manager.value",
    ];
    fuzz(&seeds, "eq ne gt le pr and or not null true members \\u00e9 \\ud800 urn:", |input| {
        let matched =
            scim::Filter::parse(&text(input), scim::Kind::User).map(|filter| filter.matches(&user, scim::Kind::User));
        let patched = ["add", "replace", "remove"].map(|op| {
            let patch = scim::Patch::parse(
                &json!({"Operations": [{"op": op, "path": text(input), "value": "v"}]}),
                scim::Kind::User,
            );
            patch.map(|patch| patch.apply(&mut user.as_object().unwrap().clone())).is_ok()
        });
        matched.is_ok() || patched.contains(&true)
    });
}

#[test]
fn an_imported_policy_is_sound_as_written_out() {
    let asked = request("read", &[18], "a", false);
    fuzz(
        &[spelt_out(POLICY).as_bytes()],
        "<Target/> </Apply> MustBePresent=\"true\" Issuer=\"i\" &#10; &lt; &#x2028; <![CDATA[ double dateTime -subset -bag-size <!-- -->",
        |input| {
            let Ok(import) = Import::new(&text(input), "t", Default::default()) else { return false };
            let (compiler, judgements) = compile(&import.yaml().unwrap());
            crate::assert_problems(&judgements, &[]);
            import.request(&asked).iter().for_each(|request| {
                assert!(decide(&compiler.compiled().tree(), request)["context"]["effect"].is_string())
            });
            true
        },
    );
}

#[test]
fn an_hr_file_gives_each_person_once_or_names_a_line_that_it_has() {
    let gate = gate(&compile(&(object("Tenant/a", "{}") + &object("Directory/a/hr", "{file: {}}"))).0);
    let directory = gate.catalog().directories("a").next().unwrap();
    let seeds: [&[u8]; 2] = [
        b"Staff\r\nEMPL_ID;EMAIL;LOA_VALUE;roles\r\n007;a@b;2;\"x;y\"\r\n\r\n=\"08\";\xe9;;\r\n",
        b"\xff\xfeE\0M\0P\0L\0I\0D\0\n\x001\0\n\0",
    ];
    fuzz(&seeds, "EMPL_ID expiresAt active 1E+5 \u{1a} sep=;", |input| match hr::read(input, directory) {
        Ok(table) => {
            let keys: std::collections::BTreeSet<_> = table.records.iter().map(|(_, record)| &record.key).collect();
            assert!(keys.len() == table.records.len() && keys.iter().all(|key| !key.is_empty()));
            true
        }
        Err(hr::Refused(causes)) => {
            let lines = input.iter().filter(|byte| b"\r\n".contains(byte)).count() + 1;
            assert!(
                !causes.is_empty()
                    && causes.iter().all(|(line, _)| line.is_none_or(|line| (1..=lines).contains(&line)))
            );
            false
        }
    });
}

/// Every row is compared with the header, so a huge one would make the work grow with the square of the file's size.
#[test]
fn a_huge_line_is_no_header() {
    let gate = gate(&compile(&(object("Tenant/a", "{}") + &object("Directory/a/hr", "{file: {}}"))).0);
    let directory = gate.catalog().directories("a").next().unwrap();
    let read = |length| hr::read(format!("{};EMPL_ID\nx;1\n", "x".repeat(length)).as_bytes(), directory);
    assert_eq!(read(60_000).unwrap().records.len(), 1);
    assert_eq!(read(70_000).unwrap_err().to_string(), "there is no header row with a column EMPL_ID");
}

#[test]
fn every_problem_of_a_manifest_has_a_place() {
    let campus = campus();
    fuzz(
        &campus.split("---\n").map(str::as_bytes).collect::<Vec<_>>(),
        "&a *a <<: ! !!str --- # >- ~ null [] \\u0000 spec: when: {*a}",
        |input| {
            let (mut manifests, mut compiler) = (Manifests::default(), Compiler::new(Default::default()));
            manifests.read("f", input);
            manifests.merge_duplicates();
            compiler.replace_all(manifests.objects.iter().map(|manifest| manifest.object.clone()));
            let problems = manifests.objects.iter().flat_map(|manifest| {
                compiler.review(manifest.object.clone()).into_iter().map(|problem| manifest.locate(&problem))
            });
            assert!(
                problems
                    .chain(manifests.diagnostics.clone())
                    .all(|found| found.place().starts_with("f:") && found.span.end <= found.source.text.len())
            );
            manifests.is_complete()
        },
    );
}
