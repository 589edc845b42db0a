//! Random well-typed conditions mean the same lowered as they do to the `cel` crate's interpreter.

use partywall_engine::Value;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use serde_json::json;

use crate::evaluate;

/// Each form's `#` and a type's letter stands for an expression of that type: Bool, Int, String or List of Int.
fn forms(kind: char) -> (&'static [&'static str], &'static [&'static str]) {
    match kind {
        'B' => (
            &["true", "false", "resource.b", "has(resource.missing)", "has(resource.i)", "resource.missing > 0"],
            &[
                "(#B && #B)",
                "(#B || #B)",
                "(#B && #B || #B)",
                "!(#B)",
                "(#B ? #B : #B)",
                "(#I == #I)",
                "(#I != #I)",
                "(#I < #I)",
                "(#I >= #I)",
                "(#S == #S)",
                "(#S <= #S)",
                "(#I in #L)",
                "(#L == #L)",
                "#S.startsWith(#S)",
                "#S.endsWith(#S)",
                "#S.contains(#S)",
                "#S.matches('^a+b?$')",
                "#L.all(x, x < #I)",
                "#L.exists(x, 6 / x == #I)",
                "#L.exists_one(x, x > #I)",
                "#L.exists(x, #L.all(y, x <= y))",
                "(#S in resource.ss)",
            ],
        ),
        'I' => (
            &["0", "1", "2", "(-3)", "9223372036854775807", "resource.i", "resource.missing"],
            &[
                "(#I + #I)",
                "(#I - #I)",
                "(#I * #I)",
                "(#I / #I)",
                "(#I % #I)",
                "size(#S)",
                "#L.size()",
                "#L[#I]",
                "(#B ? #I : #I)",
                "int(#S)",
            ],
        ),
        'S' => (&["''", "'a'", "'ab'", "'12'", "resource.s"], &["(#S + #S)", "string(#I)", "(#B ? #S : #S)"]),
        _ => (
            &["resource.is", "[1, 2, 3]", "[0]"],
            &["[#I, #I]", "(#L + #L)", "#L.filter(x, x != #I)", "#L.map(x, x * #I)", "#L.map(x, x > 0, #I)"],
        ),
    }
}

fn expression(kind: char, depth: u32, choices: &mut impl Iterator<Item = usize>) -> String {
    let (leaves, branches) = forms(kind);
    let choice = choices.next().unwrap_or(0);
    let forms = if depth == 0 || choice.is_multiple_of(5) { leaves } else { branches };
    let mut pieces = forms[choice / 5 % forms.len()].split('#');
    let start = pieces.next().unwrap().to_owned();
    pieces.fold(start, |text, piece| {
        let (kind, rest) = piece.split_at(1);
        text + &expression(kind.chars().next().unwrap(), depth - 1, choices) + rest
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: RngSeed::Fixed(2), ..ProptestConfig::default() })]

    #[test]
    fn lowering_keeps_the_interpreters_meaning(
        choices in prop::collection::vec(0..10_000_usize, 40),
        (b, i, s) in (any::<bool>(), -2..4_i64, select(vec!["", "a", "aab", "7"])),
        is in prop::collection::vec(-2..4_i64, 0..4),
    ) {
        let source = expression('B', 4, &mut choices.into_iter());
        let ours = evaluate(&source, &json!({"b": b, "i": i, "s": s, "is": is, "ss": ["a", "12"]})).unwrap();

        let resource: [(&str, cel::Value); 5] = [("b", b.into()), ("i", i.into()), ("s", s.into()), ("is", is.into()), ("ss", vec!["a", "12"].into())];
        let mut context = cel::Context::default();
        context.add_variable_from_value("resource", std::collections::HashMap::from(resource));
        let theirs = cel::Env::stdlib().compile(&source).unwrap().execute(&context);
        prop_assert_eq!(ours.ok(), theirs.ok().map(|value| Value::Bool(value == true.into())), "{}", source);
    }
}
