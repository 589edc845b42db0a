//! A condition that does not compile says where, why and what to do.

use partywall_engine::expr::ErrorKind::{self, *};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

use crate::evaluate;

#[track_caller]
fn refused(source: &str, kind: ErrorKind, at: &str, says: &str) {
    let error = evaluate(source, &json!({})).unwrap_err();
    let said = format!("{}; {}", error.message, error.remedy.as_deref().unwrap_or_default());
    assert_eq!((error.kind, source.get(error.span.clone()).unwrap()), (kind, at), "{source}: {said}");
    assert!(said.contains(says), "{source}: {said}");
}

#[test]
fn syntax_errors_are_located() {
    refused("1 +", Syntax, "", "ends too early");
    refused("(", Syntax, "", "ends too early");
    refused("'é' == resource.s and true", Syntax, "and", "write `&&`");
    refused("true &&\nresource.i = 1", Syntax, "=", "write `==`");
    refused("resource.s == 'abc", Syntax, "'", "does not end");
}

#[test]
fn unknown_names_get_a_suggestion() {
    refused("clams.sub == 'x'", Unknown, "clams.sub", "an attribute begins with");
    refused("subjet.id == 'x'", Unknown, "subjet.id", "did you mean `subject.id`?");
    refused("'é' == resource.cuorse", Undeclared, "resource.cuorse", "did you mean `course`?");
    refused("has(resource.colour)", Undeclared, "resource.colour", "declare it");
    refused("subject.custom.x", Unknown, "subject.custom.x", "the provider's rules cannot read");
    refused("resource.s.startswith('a')", Unsupported, "startswith", "did you mean `startsWith`?");
}

#[test]
fn what_is_not_covered_is_refused_by_name() {
    refused("nosuch(1)", Unsupported, "nosuch", "`nosuch`");
    refused("resource.s.lowerAscii() == 'a'", Unsupported, "lowerAscii", "`lowerAscii`");
    refused("resource.s != null", Unsupported, "null", "has(");
    refused("{'a': 1}.size() == 1", Unsupported, "{", "maps");
    refused("'a'.matches(resource.s)", Unsupported, "resource.s", "not a literal");
}

#[test]
fn types_are_checked() {
    refused("resource.i == '2'", Type, "==", "cannot take Int and String");
    refused("resource.ss == 'a'", Type, "==", "item in list");
    refused("resource.s && true", Type, "resource.s", "a Bool is needed");
    refused("request.time < '2030-01-01T00:00:00Z'", Type, "<", "timestamp(");
}

#[test]
fn literals_are_read_when_the_policy_is_written() {
    refused("request.time.getHours('Europe/Berln') > 1", Literal, "'Europe/Berln'", "not a valid Zone");
    refused("resource.du > duration('1d')", Literal, "duration", "1h30m");
    refused("cidr('10.0.0.0').containsIP(request.ip)", Literal, "cidr", "not a valid CIDR");
    refused("resource.s.matches('(')", Literal, "'('", "unclosed group");
    refused("resource.s.matches('(a{100}){100}')", Literal, "'(a{100}){100}'", "more than 1000");
}

#[test]
fn depth_and_length_are_limited_on_any_stack() {
    let deep = [
        format!("{}1{}", "(".repeat(2000), ")".repeat(2000)),
        "[".repeat(4000),
        "1+".repeat(2000) + "1",
        "true?1:".repeat(500) + "1",
        "[1]".to_owned() + &"[0]".repeat(1300),
        "[1].all(a, [1].all(b, [1].all(c, [1].all(d, true))))".into(),
        " ".repeat(5000) + "true",
    ];
    let on_a_small_stack = std::thread::Builder::new().stack_size(256 << 10).spawn(move || {
        for source in deep {
            assert_eq!(evaluate(&source, &json!({})).unwrap_err().kind, Limit, "{source:.40}");
        }
        assert_eq!(evaluate(&("a.".repeat(2000) + "b"), &json!({})).unwrap_err().kind, Unknown);
        assert!(evaluate(&("true&&".repeat(600) + "true"), &json!({})).unwrap().is_ok());
    });
    on_a_small_stack.unwrap().join().unwrap();
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn any_text_compiles_or_is_refused_at_a_place_inside_it(
        tokens in prop::collection::vec(prop::sample::select(
            "( ) [ ] { } . , ? : ! - + * / % == < && || in has all map size 1 0x 1e 2.5 ' \" \\ 'é' é \n x resource i ss true r b ` //"
                .split(' ').collect::<Vec<_>>()
        ), 0..12)
    ) {
        let source = tokens.concat();
        if let Err(error) = evaluate(&source, &json!({"i": 1})) {
            prop_assert!(source.get(error.span.clone()).is_some(), "{error:?}");
        }
    }
}
