//! Random conditions over attributes of every kind that a table can hold, and random values for those.

use fastrand::Rng;
use partywall_tests::{merged, object};
use serde_json::{Value as Json, json};

use crate::model::World;

const WORDS: [&str; 7] = ["", "a", "ab", "B", "é", "a%", "teacher"];
const TIMES: [&str; 3] = ["2030-01-01T00:00:00Z", "2031-06-01T12:00:00+02:00", "2033-01-01T00:00:00.5Z"];

fn test(random: &mut Rng) -> String {
    let (word, other) = (random.choice(WORDS).unwrap(), random.choice(WORDS).unwrap());
    let (sign, number) = (random.choice(["==", "!=", "<", "<=", ">", ">="]).unwrap(), random.i8(0..4));
    let tests = [
        format!("resource.title {sign} '{word}'"),
        format!("resource.title.{}('{word}')", random.choice(["startsWith", "endsWith", "contains"]).unwrap()),
        format!("'{word}'.{}(resource.title)", random.choice(["startsWith", "endsWith", "contains"]).unwrap()),
        format!("resource.title in ['{word}', '{other}']"),
        "resource.title in subject.titles".into(),
        "resource.title in subject.roles".into(),
        "resource.title in resource.tags".into(),
        format!("'{word}' in resource.tags"),
        format!(
            "resource.tags.{}(t, t in subject.titles || t == resource.title)",
            random.choice(["all", "exists"]).unwrap()
        ),
        format!("subject.titles.{}(t, t in resource.tags)", random.choice(["all", "exists"]).unwrap()),
        format!("size(resource.{}) {sign} {number}", random.choice(["tags", "title"]).unwrap()),
        format!("resource.level {sign} {number}"),
        format!("resource.level {sign} subject.assurance"),
        format!("resource.price {sign} {number}"),
        format!("resource.level {sign} resource.price"),
        format!("resource.due {sign} request.time"),
        format!("resource.due {sign} timestamp('{}')", random.choice(TIMES).unwrap()),
        format!("has(resource.{})", random.choice(["title", "tags", "level"]).unwrap()),
        format!("resource.shared == {}", random.bool()),
        format!("subject.assurance {sign} {number}"),
        format!("resource.id.endsWith('{number}')"),
        "resource.tenant == subject.tenant".into(),
        "'teacher' in subject.roles".into(),
    ];
    random.choice(tests).unwrap()
}

fn condition(random: &mut Rng, depth: u8) -> String {
    let form = if depth == 0 { 9 } else { random.u8(..9) };
    let mut part = || condition(random, depth.saturating_sub(1));
    match form {
        0 => format!("({} && {})", part(), part()),
        1 | 2 => format!("({} || {})", part(), part()),
        3 => format!("!({})", part()),
        4 => format!("({} ? {} : {})", part(), part(), part()),
        _ => test(random),
    }
}

/// The world's manifests, with two of its conditions replaced by random ones. `mutated` names the one occurrence, if
/// there are that many, that gets another.
pub fn enriched(world: &World, seed: u64, mutated: Option<u64>) -> String {
    let declared =
        [("title", "String"), ("tags", "StringList"), ("level", "Int"), ("price", "Double"), ("due", "Timestamp")];
    let declared = declared.map(|(name, kind)| format!("{{of: resource, name: {name}, type: {kind}}}")).join(", ");
    let schema = object(
        "AttributeSchema/~/rich",
        format!("{{attributes: [{declared}, {{of: subject, name: titles, type: StringList}}]}}"),
    );
    let text = world
        .documents()
        .concat()
        .replace("has(resource.shared) && !resource.shared", "@")
        .replace("'teacher' in subject.roles", "@");
    let fill = |(piece, number): (&str, u64)| match number {
        0 => piece.to_owned(),
        _ => {
            condition(&mut Rng::with_seed(seed ^ (number << u8::from(mutated == Some(number)).wrapping_mul(20))), 2)
                + piece
        }
    };
    text.split('@').zip(0..).map(fill).collect::<String>() + &schema
}

fn words(random: &mut Rng) -> Json {
    let count = random.usize(..3);
    random.choose_multiple(WORDS, count).into()
}

/// A resource's further properties. Each may be null.
pub fn resource(random: &mut Rng) -> Json {
    let values = [
        ("title", json!(random.choice(WORDS))),
        ("tags", words(random)),
        ("level", json!(random.i8(0..4))),
        ("price", json!(f64::from(random.i8(0..8)) / 2.0)),
        ("due", json!(random.choice(TIMES))),
    ];
    values.into_iter().map(|(name, value)| (name, if random.u8(..5) == 0 { Json::Null } else { value })).collect()
}

/// The request, with random values for the further attributes.
pub fn enrich(mut request: Json, random: &mut Rng) -> Json {
    let subject = json!({"titles": (random.u8(..6) > 0).then(|| words(random)), "assurance": random.u8(1..=4)});
    for (entity, more) in [("subject", subject), ("resource", resource(random))] {
        request[entity]["properties"] = merged(request[entity]["properties"].take(), more);
    }
    request
}
