//! The five guarantees, and the index against the naive walk, over seeded random installations.

use std::collections::BTreeSet;

use partywall_engine::authzen::{Evaluation, Reading};
use partywall_engine::{Timestamp, Tree, Verdict};
use partywall_intake::{Change, Gate, Verifier};
use partywall_operator::compile::{Compiler, Settings};
use partywall_tests::{compile, read, recompile};
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::{RngSeed, TestRunner};

use crate::model::{Request, TYPES, World, party, requests, world};
use crate::{decide, naive};

fn tree(world: &World) -> Tree {
    compile(&world.documents().concat()).0.compiled().tree()
}

/// The root's verdict, and what it would be with dry-run policies enforced.
fn verdicts(tree: &Tree, request: &Request) -> (Option<Verdict>, Option<Verdict>) {
    let request = Evaluation::read(
        tree,
        &request.json(),
        Reading { sets_time: true, ..Reading::at(Timestamp::from_unix(0, 0).unwrap()) },
    )
    .unwrap();
    let decision = tree.decide(request.request());
    let root = decision.root.ok().map(|root| root.verdict);
    (root, decision.dry_run.map(|outcome| outcome.verdict).or(root))
}

fn allows(tree: &Tree, request: &Request) -> bool {
    verdicts(tree, request).0 == Some(Verdict::Permit)
}

/// `PROPTEST_CASES` and `PROPTEST_RNG_SEED` make it a longer or another run.
pub fn config() -> ProptestConfig {
    let given = ProptestConfig::default();
    ProptestConfig {
        rng_seed: if given.rng_seed == RngSeed::Random { RngSeed::Fixed(3) } else { given.rng_seed },
        failure_persistence: None,
        ..given
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn the_index_decides_as_the_naive_walk_does(world in world(), requests in requests()) {
        let tree = tree(&world);
        for request in &requests {
            let expected = (naive::walk(&world, request, false).root, naive::walk(&world, request, true).root);
            prop_assert_eq!(verdicts(&tree, request), expected, "{:?}", request);
        }
    }

    #[test]
    fn nothing_a_tenant_writes_reaches_further_than_the_exceptions(mut world in world(), rewritten in party(false), requests in requests()) {
        let granted: Vec<_> = requests.iter().map(|request| naive::walk(&world, request, false).isolation == Verdict::Permit).collect();
        world.tenants[0].party = rewritten;
        let tree = tree(&world);
        for (request, granted) in requests.iter().zip(granted).filter(|(request, _)| request.tenant == 0 && request.owner != 0) {
            prop_assert!(granted || !allows(&tree, request), "{:?}", request);
        }
    }

    #[test]
    fn nothing_a_tenant_writes_overrules_a_providers_deny(world in world(), requests in requests()) {
        let tree = tree(&world);
        for request in requests.iter().filter(|request| naive::walk(&world, request, false).provider.contains(&Verdict::Deny)) {
            prop_assert!(!allows(&tree, request), "{:?}", request);
        }
    }

    #[test]
    fn nothing_a_tenant_writes_changes_a_decision_between_others(mut world in world(), rewritten in party(false), requests in requests()) {
        let before = tree(&world);
        world.tenants[0].party = rewritten;
        let after = tree(&world);
        for request in requests.iter().filter(|request| request.tenant != 0 && request.owner != 0) {
            prop_assert_eq!(decide(&before, &request.json()), decide(&after, &request.json()));
        }
    }

    #[test]
    fn a_broken_policy_never_allows_what_its_mended_form_denies(world in world(), requests in requests()) {
        let (broken, mended) = (tree(&world), tree(&world.mended()));
        for request in &requests {
            prop_assert!(!allows(&broken, request) || allows(&mended, request), "{:?}", request);
        }
    }

    #[test]
    fn the_same_objects_give_the_same_digest_in_any_order_after_any_history(earlier in world(), world in world(), seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut compiler = Compiler::new(Settings::default());
        recompile(&mut compiler, &earlier.documents().concat());
        let mut stale = read(&earlier.documents().concat()).objects;
        let mut fresh = read(&world.documents().concat()).objects;
        stale.retain(|old| fresh.iter().all(|new| new.object.key != old.object.key) || random.u8(..) < 40);
        random.shuffle(&mut stale);
        random.shuffle(&mut fresh);
        for (manifest, put) in stale.into_iter().map(|old| (old, false)).chain(fresh.into_iter().map(|new| (new, true))) {
            if put { compiler.put(manifest.object) } else { compiler.remove(&manifest.object.key) }
            if random.u8(..) < 80 {
                compiler.compile();
            }
        }
        compiler.compile();
        prop_assert_eq!(compiler.compiled().digest(), compile(&world.documents().concat()).0.compiled().digest());
    }

    #[test]
    fn a_narrowed_tree_off_the_wire_decides_as_the_whole_one(world in world(), requests in requests()) {
        let compiler = compile(&world.documents().concat()).0;
        let mut gate = Gate::new(Verifier::new(Default::default()));
        for piece in compiler.compiled().parts.values() {
            prop_assert_eq!(&partywall_wire::decode(&piece.bytes).unwrap(), &piece.part);
            let narrowed = partywall_wire::encode(&piece.part.narrowed(&[TYPES[0].into()].into()));
            gate.apply(Change::Put(partywall_wire::decode(&narrowed).unwrap()));
        }
        let whole = compiler.compiled().tree();
        for request in requests.iter().filter(|request| request.kind == TYPES[0]) {
            prop_assert_eq!(decide(gate.tree(), &request.json()), decide(&whole, &request.json()));
        }
    }
}

/// Without this the properties above could hold of installations that deny everything.
#[test]
fn the_random_installations_reach_every_verdict_at_home_and_permit_visitors() {
    let mut runner = TestRunner::new(config());
    let mut seen = BTreeSet::new();
    for _ in 0..100 {
        let (world, requests) = (world(), requests()).new_tree(&mut runner).unwrap().current();
        seen.extend(requests.iter().map(|request| {
            format!("{} {:?}", request.tenant == request.owner, naive::walk(&world, request, false).root)
        }));
    }
    assert_eq!(seen.iter().filter(|seen| seen.starts_with("true")).count(), 7, "{seen:?}");
    assert!(seen.contains("false Some(Permit)"));
}
