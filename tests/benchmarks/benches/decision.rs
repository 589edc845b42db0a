//! One decision in process: beside Cedar, and as rules and tenants grow. `docs/performance.md` has the method.

#![expect(clippy::unwrap_used, clippy::indexing_slicing, reason = "a benchmark that cannot be set up should stop")]

use std::hint::black_box;
use std::path::{Path, PathBuf};

use cedar_policy as cedar;
use criterion::Criterion;
use partywall_crds::{Kind, Object, ObjectKey};
use partywall_engine::authzen::{Evaluation, Reading};
use partywall_engine::{Timestamp, Tree};
use partywall_operator::compile::{Compiler, Settings};
use serde_json::{Value as Json, json};

const ACTIONS: [&str; 4] = ["read", "create", "update", "delete"];
const ROLES: usize = 7;

/// Rule `n` is about its own pair of resource type and action, for one role, on a condition that is its own too.
struct Rule(usize);

impl Rule {
    fn kind(&self) -> String {
        format!("Type{}", self.0 / ACTIONS.len())
    }

    fn action(&self) -> &'static str {
        ACTIONS[self.0 % ACTIONS.len()]
    }

    fn role(&self) -> String {
        format!("role-{}", self.0 % ROLES)
    }

    fn manifest(&self, tenant: usize) -> Json {
        let when = format!(
            "resource.course in subject.courses && subject.assurance >= 2 && resource.size < {}",
            100 + self.0 + tenant
        );
        json!({"name": format!("r{}", self.0), "effect": "Permit", "resources": [self.kind()], "actions": [self.action()], "roles": [self.role()], "when": when})
    }

    fn cedar(&self) -> String {
        format!(
            r#"permit(principal in Role::"{}", action == Action::"{}", resource is {})
               when {{ principal.courses.contains(resource.course) && principal.assurance >= 2 && resource.size < {} }};"#,
            self.role(),
            self.action(),
            self.kind(),
            100 + self.0
        )
    }
}

/// Isolation, and the provider's one rule.
const CEDAR_COMMON: &str = r#"
    forbid(principal, action, resource) when { principal.tenant != resource.tenant };
    forbid(principal, action == Action::"delete", resource) when { principal.assurance < 3 };"#;

fn tree(tenants: usize, rules: usize) -> Tree {
    let mut compiler = Compiler::new(Settings::default());
    let mut put = |kind, namespace: &str, name: &str, spec| {
        compiler.put(Object::read(ObjectKey::new(kind, namespace, name), &json!({"spec": spec}), vec![]))
    };
    let attributes =
        [("subject", "courses", "StringList"), ("resource", "course", "String"), ("resource", "size", "Int")];
    let attributes = attributes.map(|(of, name, kind)| json!({"of": of, "name": name, "type": kind}));
    let roles = Vec::from_iter((0..ROLES).map(|n| json!({"name": format!("role-{n}"), "inherits": ["member"]})));
    put(Kind::AttributeSchema, "partywall-system", "schema", json!({"attributes": attributes, "roles": roles}));
    put(
        Kind::ProviderPolicy,
        "",
        "p",
        json!({"rules": [{"name": "r", "effect": "Deny", "actions": ["delete"], "when": "subject.assurance < 3"}]}),
    );
    for tenant in 0..tenants {
        put(Kind::Tenant, "", &format!("t{tenant}"), json!({}));
        for (number, chunk) in Vec::from_iter((0..rules).map(|n| Rule(n).manifest(tenant))).chunks(100).enumerate() {
            put(Kind::TenantPolicy, &format!("t{tenant}"), &format!("p{number}"), json!({"rules": chunk}));
        }
    }
    assert!(compiler.compile().iter().all(|judgement| judgement.problems.is_empty()));
    compiler.compiled().tree()
}

/// Each is for a tenant and a rule drawn at random. About half are allowed; the others fail on the role, the course or the assurance.
fn requests(tenants: usize, rules: usize, count: usize) -> Vec<Json> {
    let mut random = fastrand::Rng::with_seed(1);
    let request = |_| {
        let (tenant, rule) = (format!("t{}", random.u32(..) as usize % tenants), Rule(random.u32(..) as usize % rules));
        let role = if random.u8(..8) == 0 { Rule(rule.0 + 1).role() } else { rule.role() };
        let subject = json!({"tenant": tenant, "roles": [role], "courses": ["c0", "c1", "c2", "c3"], "assurance": random.u8(1..=4)});
        let resource = json!({"tenant": tenant, "course": format!("c{}", random.u8(..5)), "size": 50});
        json!({
            "subject": {"type": "User", "id": "u1", "properties": subject},
            "action": {"name": rule.action()},
            "resource": {"type": rule.kind(), "id": "r1", "properties": resource},
        })
    };
    (0..count).map(request).collect()
}

fn for_cedar(request: &Json) -> (cedar::Request, cedar::Entities) {
    let uid = |entity: &Json| json!({"type": entity["type"], "id": entity["id"]});
    let (subject, resource) = (&request["subject"], &request["resource"]);
    let role = json!({"type": "Role", "id": subject["properties"]["roles"][0]});
    let entities = json!([
        {"uid": uid(subject), "attrs": subject["properties"], "parents": [role]},
        {"uid": role, "attrs": {}, "parents": [{"type": "Role", "id": "member"}]},
        {"uid": uid(resource), "attrs": resource["properties"], "parents": []},
    ]);
    let [principal, action, resource] =
        [uid(subject), json!({"type": "Action", "id": request["action"]["name"]}), uid(resource)]
            .map(|uid| cedar::EntityUid::from_json(uid).unwrap());
    (
        cedar::Request::new(principal, action, resource, cedar::Context::empty(), None).unwrap(),
        cedar::Entities::from_json_value(entities, None).unwrap(),
    )
}

/// Times `decide` on each request in turn, and returns its answers.
fn measure<R>(criterion: &mut Criterion, name: &str, requests: &[R], decide: impl Fn(&R) -> bool) -> Vec<bool> {
    let mut next = requests.iter().cycle();
    criterion.bench_function(name, |bencher| bencher.iter(|| decide(black_box(next.next().unwrap()))));
    requests.iter().map(decide).collect()
}

fn partywall(criterion: &mut Criterion, name: &str, tree: &Tree, requests: &[Json]) -> Vec<bool> {
    let now = Timestamp::from_unix(0, 0).unwrap();
    let bound =
        Vec::from_iter(requests.iter().map(|request| Evaluation::read(tree, request, Reading::at(now)).unwrap()));
    let answers = measure(criterion, name, &bound, |request| black_box(&tree.decide(request.request())).allows());
    assert!((30..70).contains(&(answers.iter().filter(|allowed| **allowed).count() * 100 / answers.len())));
    answers
}

fn nanoseconds(results: &Path, name: &str) -> Option<f64> {
    let estimates: Json =
        serde_json::from_slice(&std::fs::read(results.join(name).join("new/estimates.json")).ok()?).ok()?;
    estimates["median"]["point_estimate"].as_f64()
}

fn main() {
    // Emptied first, so that every ratio is of this run.
    let results = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("decision");
    let _ = std::fs::remove_dir_all(&results);
    let mut criterion = Criterion::default().output_directory(&results).configure_from_args();
    for rules in [10, 100, 64_000] {
        let (tree, few) = (tree(1, rules), requests(1, rules, 1000));
        let answers = partywall(&mut criterion, &format!("partywall-{rules}"), &tree, &few);
        if rules <= 100 {
            let policies: cedar::PolicySet =
                (0..rules).fold(CEDAR_COMMON.to_owned(), |text, n| text + &Rule(n).cedar()).parse().unwrap();
            let (authorizer, bound) = (cedar::Authorizer::new(), Vec::from_iter(few.iter().map(for_cedar)));
            let allows = |(request, entities): &_| {
                authorizer.is_authorized(request, &policies, entities).decision() == cedar::Decision::Allow
            };
            assert_eq!(
                measure(&mut criterion, &format!("cedar-{rules}"), &bound, allows),
                answers,
                "the two must decide alike"
            );
        }
        if rules >= 100 {
            partywall(&mut criterion, &format!("sweep-{rules}"), &tree, &requests(1, rules, 100_000));
        }
    }
    for tenants in [10, 10_000] {
        let tree = tree(tenants, 10);
        for count in [1000, 100_000] {
            partywall(&mut criterion, &format!("tenants-{tenants}-{count}"), &tree, &requests(tenants, 10, count));
        }
    }
    println!();
    for (what, a, b) in [
        ("Cedar's time over ours, 10 rules", "cedar-10", "partywall-10"),
        ("Cedar's time over ours, 100 rules", "cedar-100", "partywall-100"),
        ("64,000 rules over 100, 1,000 requests", "partywall-64000", "partywall-100"),
        ("64,000 rules over 100, 100,000 requests", "sweep-64000", "sweep-100"),
        ("10,000 tenants over 10, 1,000 requests", "tenants-10000-1000", "tenants-10-1000"),
        ("10,000 tenants over 10, 100,000 requests", "tenants-10000-100000", "tenants-10-100000"),
    ] {
        if let Some((a, b)) = nanoseconds(&results, a).zip(nanoseconds(&results, b)) {
            println!("{what:42} {:7.2}   ({a:.0} ns, {b:.0} ns)", a / b);
        }
    }
}
