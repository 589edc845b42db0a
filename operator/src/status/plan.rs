//! What an object's status should say.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use partywall_crds::resources::{Status, StatusProblem};
use partywall_crds::{FieldPath, Problem, Severity};

use crate::compile::Judgement;

/// With the limit on each text, this keeps a status under 8 KiB.
const PROBLEM_LIMIT: usize = 5;
const TEXT_LIMIT: usize = 256;

pub(super) const READY: &str = "Ready";
const ENFORCED: &str = "Enforced";

/// The part of a stored status that is ours to keep. Others may add conditions, and the API server may reorder them.
pub(super) fn ours(stored: &Status) -> Status {
    let find = |kind| stored.conditions.iter().find(|condition| condition.type_ == kind).cloned();
    Status { conditions: [READY, ENFORCED].into_iter().filter_map(find).collect(), ..stored.clone() }
}

fn clipped(text: &str, limit: usize) -> String {
    let (kept, rest) = text.split_at(text.floor_char_boundary(limit));
    // JSON would write a control character as six.
    kept.replace(char::is_control, " ") + if rest.is_empty() { "" } else { "…" }
}

pub(super) fn problem(problem: &Problem) -> StatusProblem {
    StatusProblem {
        severity: format!("{:?}", problem.severity),
        field: clipped(&problem.place(), TEXT_LIMIT / 2),
        message: clipped(&problem.message, TEXT_LIMIT),
        remedy: problem.remedy.as_ref().map(|remedy| clipped(remedy, TEXT_LIMIT)),
    }
}

/// The reason and message of `Ready: False`, if the object is not sound.
pub(super) fn fault(judgement: &Judgement) -> Option<(&'static str, String)> {
    let mut faults = judgement.problems.iter().filter(|problem| problem.severity != Severity::Warning);
    let worst = faults.next()?;
    let reason = match worst.severity {
        _ if !judgement.readable => "Unreadable",
        _ if worst.path == FieldPath::root("metadata").field("namespace") => "WrongNamespace",
        Severity::Error => "Invalid",
        _ => "Pending",
    };
    let more = match faults.count() {
        0 => String::new(),
        more => format!(" (and {more} more)"),
    };
    Some((reason, clipped(&worst.to_string(), 3 * TEXT_LIMIT) + &more))
}

/// A condition keeps the time in `old` for as long as its truth does not change, so that equal facts give an equal
/// status. Nothing in it depends on how many sidecars there are.
pub(super) fn status(judgement: &Judgement, generation: i64, enforced: bool, old: &Status, now: &Time) -> Status {
    let condition = |kind: &str, holds: bool, (reason, message): (&str, String)| {
        let status = if holds { "True" } else { "False" };
        let unchanged = old.conditions.iter().find(|old| old.type_ == kind && old.status == status);
        Condition {
            type_: kind.to_owned(),
            status: status.to_owned(),
            reason: reason.to_owned(),
            message,
            observed_generation: Some(generation),
            last_transition_time: unchanged.map_or(now, |old| &old.last_transition_time).clone(),
        }
    };
    let progress = match enforced {
        true => ("InForce", "Every connected sidecar enforces this generation.".to_owned()),
        false => ("Propagating", "Some connected sidecars do not enforce this generation yet.".to_owned()),
    };
    let fault = fault(judgement);
    let ready = condition(READY, enforced && fault.is_none(), fault.unwrap_or_else(|| progress.clone()));
    Status {
        observed_generation: Some(generation),
        conditions: vec![ready, condition(ENFORCED, enforced, progress)],
        problems: judgement.problems.iter().take(PROBLEM_LIMIT).map(problem).collect(),
        ..old.clone()
    }
}

#[cfg(test)]
mod tests {
    use k8s_openapi::jiff::Timestamp;
    use partywall_crds::{Kind, ObjectKey};

    use super::*;

    fn judged(problems: Vec<Problem>) -> Judgement {
        Judgement { key: ObjectKey::new(Kind::Tenant, "", "a"), readable: true, problems }
    }

    fn at(second: i64) -> Time {
        Time(Timestamp::from_second(second).unwrap())
    }

    #[test]
    fn ready_means_sound_and_enforced() {
        let ready = |problems, enforced| {
            let condition = status(&judged(problems), 1, enforced, &Status::default(), &at(0)).conditions.remove(0);
            format!("{} {}", condition.status, condition.reason)
        };
        let path = || FieldPath::spec("plan");
        assert_eq!(ready(vec![], true), "True InForce");
        assert_eq!(ready(vec![], false), "False Propagating");
        assert_eq!(ready(vec![Problem::warning(path(), "w")], true), "True InForce");
        assert_eq!(ready(vec![Problem::pending(path(), "p")], true), "False Pending");
        assert_eq!(ready(vec![Problem::error(path(), "e")], true), "False Invalid");
    }

    #[test]
    fn the_same_facts_give_the_same_status_later() {
        let first = status(&judged(vec![]), 1, true, &Status::default(), &at(0));
        assert_eq!(status(&judged(vec![]), 1, true, &first, &at(60)), first);
    }

    #[test]
    fn a_status_stays_under_8_kib_whatever_is_wrong() {
        let long = "\u{1}é".repeat(5000);
        let problems = vec![Problem::error(FieldPath::spec(&long), &long).remedy(&long); 5000];
        let unprotected_pods =
            Some(partywall_crds::resources::UnprotectedPods { count: 5000, names: vec!["p".repeat(253); 10] });
        let status = status(&judged(problems), 1, true, &Status { unprotected_pods, ..Status::default() }, &at(0));
        assert!(serde_json::to_vec(&status).unwrap().len() < 8 << 10);
    }
}
