//! The response to a decision request.

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};
use serde_json::Value as Json;

use crate::{Decision, Duties, Outcome, Source, Verdict};

/// It names rules, so it is for the policies' authors.
#[derive(Debug, Default, Serialize)]
pub struct Response<'t> {
    pub decision: bool,
    pub context: Grounds<'t>,
}

/// A response's `context`.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Grounds<'t> {
    #[serde(skip_serializing_if = "Option::is_none")]
    effect: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rule: Option<Source<'t>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<&'t str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dry_run: Option<Box<DryRun<'t>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    obligations: Option<Box<Obligations<'t>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ticket: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub negotiation: Option<Box<Json>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Box<Json>>,
}

#[derive(Debug, Serialize)]
struct DryRun<'t> {
    decision: bool,
    #[serde(flatten)]
    grounds: Grounds<'t>,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
struct Obligations<'t> {
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    set_headers: BTreeMap<&'t str, &'t str>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    audit: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    recheck: Option<String>,
}

impl<'t> Response<'t> {
    /// To a request that was decided.
    pub fn new(decision: &Decision<'t>, duties: Option<&Duties<'t>>) -> Self {
        let root = match &decision.root {
            Ok(root) => Grounds::of(root),
            Err(unplaced) => Grounds { reason: Some(unplaced.to_string()), ..Grounds::default() },
        };
        let dry_run = |outcome| DryRun { grounds: Grounds::of(outcome), decision: outcome.verdict == Verdict::Permit };
        let obligations = |duties: &Duties<'t>| Obligations {
            set_headers: duties.headers.iter().copied().collect(),
            audit: !duties.audits.is_empty(),
            recheck: duties.recheck.map(|interval| interval.to_string()),
        };
        let context = Grounds {
            dry_run: decision.dry_run.as_ref().map(dry_run).map(Box::new),
            obligations: duties.filter(|duties| !duties.is_empty()).map(obligations).map(Box::new),
            ..root
        };
        Self { decision: decision.allows(), context }
    }

    /// To one that could not be.
    pub fn error(error: impl Into<Json>) -> Self {
        Self { decision: false, context: Grounds { error: Some(Box::new(error.into())), ..Grounds::default() } }
    }
}

impl<'t> Grounds<'t> {
    fn of(outcome: &Outcome<'t>) -> Self {
        Self {
            effect: Some(outcome.verdict.name()),
            rule: Some(outcome.source).filter(|source| *source != Source::Nothing),
            message: outcome.message,
            reason: outcome.error(),
            ..Self::default()
        }
    }
}

impl Serialize for Source<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
