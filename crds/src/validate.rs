//! Checks an object against its generated schema: what the API server checks, and the unknown and empty fields that it
//! lets through. Unlike serde it finds every problem at once, each with its place and a remedy.

use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::{
    JSONSchemaProps as Schema, JSONSchemaPropsOrArray, JSONSchemaPropsOrBool,
};
use partywall_engine::did_you_mean;
use serde_json::{Map, Value as Json};

use crate::problem::Step;
use crate::resources::{Quantity, formats};
use crate::{FieldPath, Kind, Problem, definition};

const PROBLEM_LIMIT: usize = 50;

pub(crate) fn validate(kind: Kind, object: &Map<String, Json>) -> Vec<Problem> {
    let mut walk = Walk::default();
    let Some(spec) = definition::schema(kind).and_then(|root| field(root, "spec")) else { return Vec::new() };
    for name in object.keys() {
        let known = ["apiVersion", "kind", "metadata", "spec", "status"];
        if !known.contains(&name.as_str()) {
            let misplaced = field(spec, name).map(|_| "indent it under `spec`".to_owned());
            walk.unknown(name, misplaced, known);
        }
    }
    let empty = Json::Object(Map::new());
    walk.descend(Step::Field("spec".into()), spec, object.get("spec").filter(|spec| !spec.is_null()).unwrap_or(&empty));
    walk.problems
}

/// The annotation in which client-side `kubectl apply` keeps an object as it was written.
pub const LAST_APPLIED: &str = "kubectl.kubernetes.io/last-applied-configuration";

/// Client-side `kubectl apply` drops `when:` with no value before it sends an object, but not from its annotation.
/// These are the problems of such fields, where `stored` still lacks them.
pub fn dropped_fields(kind: Kind, last_applied: &str, stored: &Json) -> Vec<Problem> {
    let written: Json =
        last_applied.contains("null").then(|| serde_json::from_str(last_applied).ok()).flatten().unwrap_or_default();
    let mut problems = written.as_object().map(|object| validate(kind, object)).unwrap_or_default();
    problems.retain(|problem| problem.path.find(&written) == Some(&Json::Null) && problem.path.find(stored).is_none());
    problems
}

/// The type that the schema gives the field at `path`.
pub(crate) fn type_at(kind: Kind, path: &FieldPath) -> Option<&'static str> {
    let step = |schema, step: &Step| match step {
        Step::Field(name) => field(schema, name).or_else(|| values(schema)),
        Step::Item(_) => items(schema),
    };
    path.0.iter().try_fold(definition::schema(kind)?, step)?.type_.as_deref()
}

fn field<'a>(schema: &'a Schema, name: &str) -> Option<&'a Schema> {
    schema.properties.as_ref()?.get(name)
}

fn items(schema: &Schema) -> Option<&Schema> {
    if let JSONSchemaPropsOrArray::Schema(items) = schema.items.as_ref()? { Some(items) } else { None }
}

fn values(schema: &Schema) -> Option<&Schema> {
    if let JSONSchemaPropsOrBool::Schema(values) = schema.additional_properties.as_ref()? { Some(values) } else { None }
}

fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    names.into_iter().map(|name| format!("`{}`", name.as_ref())).collect::<Vec<_>>().join(", ")
}

fn exceeds(count: usize, limit: Option<i64>) -> Option<i64> {
    limit.filter(|limit| count as i64 > *limit)
}

#[derive(Default)]
struct Walk {
    path: FieldPath,
    problems: Vec<Problem>,
}

impl Walk {
    fn refuse(&mut self, message: impl Into<String>, remedy: impl Into<String>) {
        self.problems.push(Problem::error(self.path.clone(), message).remedy(remedy));
    }

    fn unknown<S: AsRef<str>>(
        &mut self,
        name: &str,
        remedy: Option<String>,
        known: impl IntoIterator<Item = S> + Clone,
    ) {
        if self.problems.len() < PROBLEM_LIMIT {
            let remedy = remedy.or_else(|| did_you_mean(name, known.clone()));
            let remedy = remedy.unwrap_or_else(|| format!("the fields here are {}", listed(known)));
            self.problems
                .push(Problem::error(self.path.field(name), format!("unknown field `{name}`")).remedy(remedy).at_key());
        }
    }

    fn descend(&mut self, step: Step, schema: &Schema, json: &Json) {
        if self.problems.len() < PROBLEM_LIMIT {
            self.path.0.push(step);
            self.value(schema, json);
            self.path.0.pop();
        }
    }

    fn value(&mut self, schema: &Schema, json: &Json) {
        match (schema.type_.as_deref(), json) {
            (_, Json::Null) => {
                let problem = Problem::error(self.path.clone(), "there is no value here");
                self.problems.push(problem.remedy("give it one, or remove the line").at_key());
            }
            _ if schema.x_kubernetes_int_or_string == Some(true) => {
                if let Err(cause) = Quantity::try_from(json.clone()) {
                    self.refuse(cause.to_string(), "write, say, `600`, `1.5k` or `200Gi`");
                }
            }
            (Some("object"), Json::Object(members)) => self.object(schema, members),
            (Some("array"), Json::Array(list)) => self.list(schema, list),
            (Some("string"), Json::String(text)) => self.string(schema, text),
            (Some("integer"), Json::Number(number)) if let Some(number) = number.as_i64() => {
                let (least, most) = (schema.minimum.unwrap_or(f64::MIN), schema.maximum.unwrap_or(f64::MAX));
                if !(least..=most).contains(&(number as f64)) {
                    self.refuse(format!("{number} is out of range"), format!("use a number from {least} to {most}"));
                }
            }
            (Some("boolean"), Json::Bool(_)) | (None, _) => {}
            (Some(expected), found) => self.mismatch(expected, found),
        }
    }

    fn mismatch(&mut self, expected: &str, json: &Json) {
        let found = match json {
            Json::Object(_) => "a map",
            Json::Array(_) => "a list",
            Json::String(_) => "a string",
            Json::Bool(_) => "a Boolean",
            Json::Number(_) | Json::Null => "a number",
        };
        let (expected, remedy) = match (expected, json) {
            ("array", Json::String(text)) => ("a list", format!("write `[{text}]`")),
            ("array", _) => ("a list", "begin each item with `- `".into()),
            ("string", _) => ("a string", "put it in quotes".into()),
            ("boolean", _) => ("a Boolean", "write `true` or `false`, without quotes".into()),
            ("integer", _) => ("a whole number", "write it without quotes or a fraction".into()),
            _ => ("a map", "write it as `{field: value}`".into()),
        };
        self.refuse(format!("{expected} is needed here, but this is {found}"), remedy);
    }

    fn object(&mut self, schema: &Schema, members: &Map<String, Json>) {
        let known = || schema.properties.iter().flat_map(|fields| fields.keys());
        if schema.min_properties == Some(1) && schema.max_properties == Some(1) && members.len() != 1 {
            self.refuse("exactly one field is needed here", format!("give one of {}", listed(known())));
        } else if let Some(limit) = exceeds(members.len(), schema.max_properties) {
            return self.refuse(format!("there are {} entries", members.len()), format!("the limit is {limit}"));
        }
        for (name, json) in members {
            match field(schema, name).or_else(|| values(schema)) {
                Some(schema) => self.descend(Step::Field(name.into()), schema, json),
                None if schema.properties.is_some() => self.unknown(name, None, known()),
                None => {}
            }
        }
        for name in schema.required.iter().flatten().filter(|name| !members.contains_key(*name)) {
            let misspelt = members
                .keys()
                .any(|written| field(schema, written).is_none() && did_you_mean(written, [name]).is_some());
            if !misspelt {
                let problem = Problem::error(self.path.clone(), format!("the field `{name}` is required"));
                self.problems.push(problem.remedy("add it").at_key());
            }
        }
    }

    fn list(&mut self, schema: &Schema, list: &[Json]) {
        if list.is_empty() && schema.min_items.is_some() {
            self.refuse(
                "an empty list could mean all or none",
                "list one item at least, or leave out a field that is optional",
            );
        } else if let Some(limit) = exceeds(list.len(), schema.max_items) {
            self.refuse(
                format!("there are {} items, and the limit is {limit}", list.len()),
                "split the object in several",
            );
        } else if let Some(schema) = items(schema) {
            list.iter().enumerate().for_each(|(index, item)| self.descend(Step::Item(index), schema, item));
        }
    }

    fn string(&mut self, schema: &Schema, text: &str) {
        let choices = || schema.enum_.iter().flatten().filter_map(|choice| choice.0.as_str());
        if text.is_empty() && schema.min_length.is_some() {
            self.refuse("the string is empty", "give it a value, or remove the line");
        } else if let Some(limit) = exceeds(text.chars().count(), schema.max_length) {
            self.refuse(format!("the string is longer than the limit of {limit} characters"), "shorten it");
        } else if schema.enum_.is_some() && !choices().any(|choice| choice == text) {
            let remedy = did_you_mean(text, choices()).unwrap_or_else(|| format!("write one of {}", listed(choices())));
            self.refuse(format!("`{text}` is not one of the choices"), remedy);
        } else if let Some(format) = schema.pattern.as_deref().and_then(formats::by_pattern)
            && !format.matches(text)
        {
            let recased =
                [text.to_lowercase(), text.to_uppercase()].into_iter().find(|recased| format.matches(recased));
            let remedy =
                recased.map_or_else(|| format.remedy.to_owned(), |recased| format!("did you mean `{recased}`?"));
            self.refuse(format!("`{text}` is not {}", format.noun), remedy);
        }
    }
}
