//! Conditions: their meaning, their errors and their cost.

#![cfg(test)]

mod conformance;
mod errors;
mod meaning;
mod oracle;
mod textproto;

use partywall_engine::authzen::{Evaluation, Reading};
use partywall_engine::expr::{self, Vocabulary};
use partywall_engine::{Attribute, Fault, Inheritance, Provider, Schema, Timestamp, Tree, Value};
use serde_json::{Value as Json, json};

/// A resource attribute of each type, named by its first letters.
fn schema() -> Schema {
    let declared =
        "s:String i:Int d:Double b:Bool t:Timestamp du:Duration ss:StringList is:IntList missing:Int course:String";
    let attribute =
        |(name, kind): (&str, &str)| Attribute::new("resource".parse().unwrap(), name, kind.parse().unwrap());
    let roles = Inheritance::new([("teacher".into(), ["member".into()].into())].into());
    Schema::new(declared.split(' ').map(|pair| attribute(pair.split_once(':').unwrap())).collect(), roles)
}

fn evaluate(source: &str, resource: &Json) -> Result<Result<Value, Fault>, expr::Error> {
    let tree = Tree::new(Provider { schema: schema(), ..Provider::default() }, []);
    let request = json!({
        "subject": {"type": "user", "id": "u1", "properties": {"roles": ["teacher"]}},
        "action": {"name": "read"},
        "resource": {"type": "doc", "id": "d1", "properties": resource},
        "context": {"ip": "192.0.2.7"},
    });
    let request =
        Evaluation::read(&tree, &request, Reading::at(Timestamp::parse("2030-06-30T22:30:00Z").unwrap())).unwrap();
    expr::evaluate(source, Vocabulary { provider: tree.schema(), tenant: None }, request.request())
}
