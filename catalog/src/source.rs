//! A compiled AttributeSource, and the calls that its methods make.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use partywall_egress::Reach;
use partywall_engine::{Names, Text, Value};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use url::Url;

use crate::{Template, Unfit};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Source {
    /// Its object's, which is also its Secret's.
    pub namespace: Text,
    pub name: Text,
    pub url: Url,
    pub ca_bundle: Option<String>,
    /// `None` for the provider's own.
    pub reach: Option<Reach>,
    pub token: Option<Token>,
    pub timeout: Duration,
    pub size_limit: usize,
    /// For the values that routes take from it.
    pub cache_for: Duration,
    pub methods: Vec<Method>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Token {
    pub secret: Text,
    /// `None`: as a bearer token.
    pub header: Option<Text>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Method {
    pub post: bool,
    pub path: Template,
    /// Each of its strings is a [`Template`].
    pub body: Option<Json>,
    /// The types of resource that it serves.
    pub resources: Names,
    /// For each attribute, its path in the answer.
    pub provides: BTreeMap<Text, Vec<Text>>,
}

/// A method with its parameters filled in.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Call {
    pub post: bool,
    pub url: Url,
    pub body: Option<String>,
}

impl Source {
    pub fn method_for(&self, attribute: &str, resource_type: Option<&str>) -> Option<&Method> {
        let serves = |types: &BTreeSet<Text>| resource_type.is_some_and(|kind| types.contains(kind));
        self.methods
            .iter()
            .find(|method| method.provides.contains_key(attribute) && method.resources.as_ref().is_none_or(serves))
    }
}

impl Method {
    /// The strings of its body.
    pub fn strings(json: &Json) -> Vec<&str> {
        match json {
            Json::String(text) => vec![text],
            Json::Array(items) => items.iter().flat_map(Self::strings).collect(),
            Json::Object(members) => members.values().flat_map(Self::strings).collect(),
            _ => Vec::new(),
        }
    }

    pub fn parameters(&self) -> BTreeSet<Text> {
        let in_body: Vec<Template> =
            self.body.iter().flat_map(Self::strings).filter_map(|text| text.parse().ok()).collect();
        in_body.iter().chain([&self.path]).flat_map(Template::parameters).cloned().collect()
    }

    pub fn call<'v>(&self, base: &Url, value: impl Fn(&str) -> Option<&'v Value>) -> Result<Call, Unfit> {
        let url = format!("{}{}", base.as_str().trim_end_matches('/'), self.path.target(&value)?);
        let url = url.parse().ok().filter(|url: &Url| url.origin() == base.origin()).ok_or(Unfit("the path".into()))?;
        let body = self.body.as_ref().map(|body| fill(body, &value)).transpose()?;
        Ok(Call { post: self.post, url, body: body.as_ref().map(Json::to_string) })
    }
}

/// A string that is one parameter alone becomes that value, with its type.
fn fill<'v>(json: &Json, value: &impl Fn(&str) -> Option<&'v Value>) -> Result<Json, Unfit> {
    match json {
        Json::String(text) => {
            let template: Template = text.parse().map_err(|_| Unfit("the body".into()))?;
            match template.sole_parameter() {
                Some(name) => value(name).map(Value::to_json).ok_or_else(|| Unfit(name.clone())),
                None => template.text(value).map(Json::from),
            }
        }
        Json::Array(items) => items.iter().map(|item| fill(item, value)).collect(),
        Json::Object(members) => members.iter().map(|(name, json)| Ok((name.clone(), fill(json, value)?))).collect(),
        other => Ok(other.clone()),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn call(path: &str, body: Option<Json>, value: &Value) -> Result<Call, Unfit> {
        let method =
            Method { post: false, path: path.parse().unwrap(), body, resources: None, provides: BTreeMap::new() };
        method.call(&"https://registry.test/v1/".parse().unwrap(), |_| Some(value))
    }

    #[test]
    fn a_value_in_a_url_stays_one_segment_or_one_parameter() {
        let made = call("/people/{subject.id}?by={subject.id}", None, &Value::string("a/b?c=d&e#f %2e+张")).unwrap();
        let escaped = "a%2Fb%3Fc%3Dd%26e%23f%20%252e%2B%E5%BC%A0";
        assert_eq!(made.url.as_str(), format!("https://registry.test/v1/people/{escaped}?by={escaped}"));
        for step in ["", ".", "..", "../admin", "a/../b", "a\\..", "..;x"] {
            assert_eq!(
                call("/people/{subject.id}", None, &Value::string(step)),
                Err(Unfit("subject.id".into())),
                "{step}"
            );
        }
    }

    #[test]
    fn a_value_in_a_body_stays_one_value_and_keeps_its_type() {
        let body = |template, value: Value| {
            serde_json::from_str::<Json>(&call("/", Some(template), &value).unwrap().body.unwrap()).unwrap()
        };
        let odd = r#"x", "admin": true, "y": "{subject.id}"#;
        assert_eq!(
            body(json!({"id": "{subject.id}", "in": ["user:{subject.id}", 1]}), Value::string(odd)),
            json!({"id": odd, "in": [format!("user:{odd}"), 1]})
        );
        assert_eq!(body(json!({"all": "{subject.groups}"}), Value::strings(["a"])), json!({"all": ["a"]}));
    }
}
