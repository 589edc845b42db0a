//! What the validating webhook says of an object. It is a convenience: whatever it would refuse fails closed if it is
//! stored anyway.

use partywall_crds::{Kind, LAST_APPLIED, Object, ObjectKey, Problem, Severity, dropped_fields};
use partywall_wire::proto::SurveyResponse;
use serde_json::Value as Json;

use crate::compile::Compiler;
use crate::status::{INHERIT, inheritance};

const SHOWN: usize = 10;

/// Warnings of what is missing so far, or else the errors.
pub(super) fn judge(
    compiler: &Compiler,
    survey: &SurveyResponse,
    key: ObjectKey,
    object: &Json,
    old: &Json,
) -> Result<Vec<String>, String> {
    let content = |object: &Json| {
        let mut fields = object.as_object().cloned().unwrap_or_default();
        fields.retain(|name, _| name != "metadata" && name != "status");
        fields
    };
    let last_applied =
        object.pointer("/metadata/annotations").and_then(|annotations| annotations.get(LAST_APPLIED)?.as_str());
    let dropped = dropped_fields(key.kind, last_applied.unwrap_or_default(), object);
    let mut problems = compiler.review(Object::read(key.clone(), object, dropped));
    let inherits = object
        .pointer("/metadata/annotations")
        .and_then(|annotations| annotations.get(INHERIT))
        .is_some_and(|value| value == "true");
    if key.kind == Kind::Tenant && old.is_null() && !inherits {
        let (stored, grants) =
            (survey.stored_since.contains_key(key.name.as_str()), compiler.grants().remove(key.name.as_str()));
        problems.extend(inheritance(stored, &grants.unwrap_or_default()).into_iter().map(|notice| notice.problem));
    }
    let errors: Vec<_> = problems
        .iter()
        .filter(|problem| problem.severity == Severity::Error)
        .take(SHOWN)
        .map(Problem::to_string)
        .collect();
    // An object that is already stored broken can still have its labels and finalizers changed.
    if errors.is_empty() || content(object) == content(old) {
        // The API server drops a warning that has a control character.
        Ok(problems.iter().take(SHOWN).map(|problem| problem.to_string().replace(char::is_control, " ")).collect())
    } else {
        Err(errors.join("\n"))
    }
}
