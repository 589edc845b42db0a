//! Tables of requests and the outcomes that they should have.

use std::collections::BTreeSet;
use std::fmt::Write;

use partywall_engine::{Builtin, Category, Source, Step, Timestamp, Verdict, did_you_mean};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

use crate::request::{self, with_values};
use crate::{Explanation, Project, Reader};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    /// Each case's own attributes replace these, one by one.
    #[serde(default)]
    defaults: Case,
    tests: Vec<Case>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Case {
    pub name: String,
    pub subject: Map<String, Json>,
    /// Its name, or its attributes.
    pub action: Json,
    pub resource: Map<String, Json>,
    pub context: Map<String, Json>,
    pub expect: Option<Expectation>,
    /// The rule that must decide it.
    pub rule: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, strum::Display)]
pub enum Expectation {
    #[serde(rename = "allow")]
    #[strum(serialize = "allow")]
    Allow,
    /// Any effect but Permit.
    #[serde(rename = "deny")]
    #[strum(serialize = "deny")]
    Refuse,
    Permit,
    Deny,
    NotApplicable,
    Indeterminate,
}

#[derive(Serialize)]
pub struct Outcome {
    pub file: String,
    pub name: String,
    pub failure: Option<String>,
    /// Of one that has failed.
    pub explanation: Option<Explanation>,
}

#[derive(Default, Serialize)]
pub struct Run {
    pub outcomes: Vec<Outcome>,
    /// The rules that applied to some case.
    pub covered: BTreeSet<String>,
}

fn flatten(prefix: &str, members: &Map<String, Json>, into: &mut Vec<(String, Json)>) {
    for (name, value) in members {
        match (prefix, name.as_str(), value) {
            (_, "properties", Json::Object(inner)) => flatten(prefix, inner, into),
            ("context", "usage" | "credential", Json::Object(inner)) => flatten(name, inner, into),
            (_, _, Json::Object(inner)) if !inner.is_empty() => flatten(&format!("{prefix}.{name}"), inner, into),
            ("context", "time" | "method" | "path" | "host" | "ip", _) => {
                into.push((format!("request.{name}"), value.clone()))
            }
            _ => into.push((format!("{prefix}.{name}"), value.clone())),
        }
    }
}

impl Case {
    fn values(&self) -> Vec<(String, Json)> {
        let mut values = Vec::from_iter(self.action.as_str().map(|name| ("action.name".into(), name.into())));
        for (prefix, members) in [
            ("subject", Some(&self.subject)),
            ("action", self.action.as_object()),
            ("resource", Some(&self.resource)),
            ("context", Some(&self.context)),
        ] {
            members.into_iter().for_each(|members| flatten(prefix, members, &mut values));
        }
        values
    }

    /// The request that it stands for. The resource is of the subject's tenant unless it names one. An attribute that is
    /// not declared is an error, since a misspelt one would be absent and so let a case pass for the wrong reason.
    pub fn request(&self, defaults: &Self, project: &Project, now: Timestamp) -> Result<Json, String> {
        let mut values = [defaults.values(), self.values()].concat();
        let given = |name: &str| {
            values
                .iter()
                .rfind(|(known, _)| known == name)
                .map(|(_, value)| value.clone())
                .ok_or_else(|| format!("`{name}` is required"))
        };
        let (home, ..) = (given("subject.tenant")?, given("action.name")?, given("resource.type")?);
        values.insert(0, ("resource.tenant".into(), home));
        let request = with_values(values.iter().cloned());
        let evaluation = request::read(&project.tree, &request, now).map_err(|cause| cause.to_string())?;
        for (name, _) in values.iter().filter(|(name, value)| name.parse::<Builtin>().is_err() && !value.is_null()) {
            let (category, field) = Category::split(name).ok_or_else(|| format!("`{name}` is not an attribute"))?;
            let declared =
                project.tree.declared(evaluation.request(), category).iter().map(|attribute| attribute.name.as_str());
            if !declared.clone().any(|known| known == field) {
                let remedy =
                    did_you_mean(field, declared.chain(["roles", "groups", "tenant", "assurance", "type", "time"]));
                return Err(format!(
                    "`{name}` is not declared{}",
                    remedy.map(|remedy| format!("; {remedy}")).unwrap_or_default()
                ));
            }
        }
        Ok(request)
    }
}

impl Run {
    /// Runs the tables in one file. The error says why it cannot be read.
    pub fn add(&mut self, project: &Project, file: &str, text: &str, now: Timestamp) -> Result<(), String> {
        let tables: Vec<Table> = serde_saphyr::from_multiple(text).map_err(|cause| cause.to_string())?;
        if tables.iter().all(|table| table.tests.is_empty()) {
            return Err("it holds no test".into());
        }
        for (position, (case, defaults)) in
            tables.iter().flat_map(|table| table.tests.iter().map(|case| (case, &table.defaults))).enumerate()
        {
            let (failure, explanation) =
                self.judge(project, case, defaults, now).unwrap_or_else(|cause| Some((cause, None))).unzip();
            let name = if case.name.is_empty() { format!("test {}", position + 1) } else { case.name.clone() };
            self.outcomes.push(Outcome { file: file.into(), name, failure, explanation: explanation.flatten() });
        }
        Ok(())
    }

    fn judge(
        &mut self,
        project: &Project,
        case: &Case,
        defaults: &Case,
        now: Timestamp,
    ) -> Result<Option<(String, Option<Explanation>)>, String> {
        let expected = case.expect.or(defaults.expect).ok_or("`expect` is required")?;
        let evaluation = request::read(&project.tree, &case.request(defaults, project, now)?, now)
            .map_err(|cause| cause.to_string())?;
        project.tree.explain(evaluation.request()).iter().for_each(|step| self.cover(step));
        let explanation = project.explain(&evaluation, Reader::Provider);
        let effect = explanation.path.as_ref().and_then(|root| root.verdict);
        let is_met = match expected {
            Expectation::Allow | Expectation::Refuse => explanation.decision == (expected == Expectation::Allow),
            _ => effect == Some(&expected.to_string()),
        };
        let decider = explanation.rule.as_deref().unwrap_or("no rule");
        let failure = match &case.rule {
            _ if !is_met => format!("expected {expected}, but it is {}", explanation.summary),
            Some(rule) if rule != decider && !decider.ends_with(&format!("#{rule}")) => {
                format!("expected {rule} to decide, but it is {}", explanation.summary)
            }
            _ => return Ok(None),
        };
        Ok(Some((failure, Some(explanation))))
    }

    fn cover(&mut self, step: &Step<'_>) {
        self.covered.extend(
            (step.combining.is_none() && matches!(step.verdict, Verdict::Permit | Verdict::Deny))
                .then(|| step.source.to_string()),
        );
        step.children.iter().for_each(|child| self.cover(child));
    }

    /// The enforced rules and exceptions that applied to no case.
    pub fn uncovered(&self, project: &Project) -> Vec<String> {
        let rules = project.policies().filter(|policy| !policy.dry_run).flat_map(|policy| {
            policy.rules.iter().map(|rule| {
                if rule.name.is_empty() {
                    Source::Policy(&policy.id)
                } else {
                    Source::Rule { policy: &policy.id, rule: &rule.name }
                }
            })
        });
        rules.map(|source| source.to_string()).filter(|rule| !self.covered.contains(rule)).collect()
    }

    pub fn failures(&self) -> usize {
        self.outcomes.iter().filter(|outcome| outcome.failure.is_some()).count()
    }

    pub fn junit(&self) -> String {
        let escaped = |text: &str| {
            text.replace('&', "&amp;")
                .replace('<', "&lt;")
                .replace('>', "&gt;")
                .replace('"', "&quot;")
                .replace(|letter: char| letter.is_control() && letter != '\n', " ")
        };
        let mut out = format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites tests=\"{}\" failures=\"{}\">\n",
            self.outcomes.len(),
            self.failures()
        );
        for outcomes in self.outcomes.chunk_by(|a, b| a.file == b.file) {
            let (file, failures) = (
                outcomes.first().map(|first| escaped(&first.file)).unwrap_or_default(),
                outcomes.iter().filter_map(|outcome| outcome.failure.as_ref()).count(),
            );
            let _ = writeln!(out, "  <testsuite name=\"{file}\" tests=\"{}\" failures=\"{failures}\">", outcomes.len());
            for Outcome { name, failure, explanation, .. } in outcomes {
                let why = explanation.as_ref().map(|explanation| escaped(&explanation.to_string())).unwrap_or_default();
                let failure = failure
                    .as_ref()
                    .map(|failure| format!("<failure message=\"{}\">{why}</failure>", escaped(failure)))
                    .unwrap_or_default();
                let _ =
                    writeln!(out, "    <testcase classname=\"{file}\" name=\"{}\">{failure}</testcase>", escaped(name));
            }
            out += "  </testsuite>\n";
        }
        out + "</testsuites>\n"
    }
}
