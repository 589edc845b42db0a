//! What an object's author should know that compiling cannot show: what the PIP has found, and what a new Tenant
//! inherits from an earlier one of its name.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use partywall_crds::resources::Status;
use partywall_crds::{FieldPath, Kind, ObjectKey, Problem};
use partywall_wire::proto::information_client::InformationClient;
use partywall_wire::proto::{Figures, SurveyRequest, SurveyResponse};
use partywall_wire::{Link, Replicas};
use tokio::sync::watch;

use super::Ledger;
use crate::compile::Compiler;

/// The annotation by which the provider says that a Tenant is meant to inherit.
pub(crate) const INHERIT: &str = "partywall.dev/inherit";
const INTERVAL: Duration = Duration::from_secs(3);
const DEADLINE: Duration = Duration::from_secs(30);
/// One sync applies a Tenant and what names it in any order, within about this many milliseconds.
const ONE_SYNC: i64 = 60_000;

/// A warning in a status, and an Event when it first appears.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Notice {
    pub reason: String,
    pub problem: Problem,
}

/// What a Tenant inherits if data is `stored` under its name, and these objects grant to that name or its resources.
pub(crate) fn inheritance(stored: bool, grants: &[&ObjectKey]) -> Vec<Notice> {
    let notice = |reason: &str, message: String, remedy: &str| Notice {
        reason: reason.into(),
        problem: Problem::warning(FieldPath::root("metadata").field("name"), message)
            .remedy(format!("{remedy}, or if that is meant, annotate the Tenant with {INHERIT}=true")),
    };
    let data = stored.then(|| {
        notice("LeftoverData", "the PIP holds data from before this Tenant under its name".into(), "purge it")
    });
    let granted = grants.split_first().map(|(first, others)| {
        let more = if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
        notice(
            "LeftoverGrants",
            format!("{first}{more} named this Tenant before it existed"),
            "check whom that was for",
        )
    });
    data.into_iter().chain(granted).collect()
}

/// `born` has each object's creation in milliseconds since 1970, but for Tenants that are meant to inherit.
fn notices(
    born: &BTreeMap<ObjectKey, i64>,
    grants: &BTreeMap<&str, Vec<&ObjectKey>>,
    survey: &SurveyResponse,
) -> BTreeMap<ObjectKey, Vec<Notice>> {
    let mut notices = BTreeMap::<_, Vec<_>>::new();
    for (key, created) in born.iter().filter(|(key, _)| key.kind == Kind::Tenant) {
        let stored = survey.stored_since.get(key.name.as_str()).is_some_and(|since| since < created);
        let is_older = |grant: &&ObjectKey| born.get(*grant).is_some_and(|granted| granted + ONE_SYNC < *created);
        let older: Vec<_> = grants.get(key.name.as_str()).into_iter().flatten().copied().filter(is_older).collect();
        notices.extend(
            Some(inheritance(stored, &older)).filter(|found| !found.is_empty()).map(|found| (key.clone(), found)),
        );
    }
    for notice in &survey.notices {
        let Ok(kind) = notice.kind.parse() else { continue };
        let problem = Problem::warning(FieldPath::spec(&notice.field), &notice.message);
        let problem = Problem { remedy: Some(notice.remedy.clone()).filter(|remedy| !remedy.is_empty()), ..problem };
        notices
            .entry(ObjectKey::new(kind, &notice.namespace, &notice.name))
            .or_default()
            .push(Notice { reason: notice.reason.clone(), problem });
    }
    notices
}

fn figures(survey: &SurveyResponse) -> BTreeMap<ObjectKey, Status> {
    let read = |figures: &Figures| {
        Some((
            ObjectKey::new(figures.kind.parse().ok()?, &figures.namespace, &figures.name),
            serde_json::from_str(&figures.json).ok()?,
        ))
    };
    survey.figures.iter().filter_map(read).collect()
}

/// Keeps `survey` and the ledger's notices current. While the PIP is down, its last word stands.
pub(crate) async fn watch_notices(
    pip: Option<Arc<Replicas>>,
    survey: watch::Sender<Arc<SurveyResponse>>,
    compiler: watch::Receiver<Option<Compiler>>,
    ledger: Arc<Ledger>,
) -> &'static str {
    let attempt = |link: Link| async move {
        InformationClient::new(link.channel.clone())
            .max_decoding_message_size(64 << 20)
            .survey(link.request(SurveyRequest {}))
            .await
    };
    let mut heard = false;
    loop {
        if let Some(pip) = &pip
            && let Ok(answer) = pip.call(DEADLINE, attempt).await
        {
            heard = true;
            survey.send_replace(Arc::new(answer));
        }
        let (compiler, latest) = (compiler.borrow().clone(), survey.borrow().clone());
        compiler.inspect(|compiler| {
            ledger.note(notices(&ledger.births(), &compiler.grants(), &latest), heard.then(|| figures(&latest)))
        });
        tokio::time::sleep(INTERVAL).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tenant_is_warned_of_what_is_older_than_it_and_not_of_what_came_with_it() {
        let (tenant, grant) =
            (ObjectKey::new(Kind::Tenant, "", "a"), ObjectKey::new(Kind::IsolationException, "b", "share"));
        let reasons = |granted: i64, stored: i64| {
            let born = BTreeMap::from([(tenant.clone(), 1_000_000), (grant.clone(), granted)]);
            let survey = SurveyResponse { stored_since: [("a".into(), stored)].into(), ..SurveyResponse::default() };
            let found = notices(&born, &[("a", vec![&grant])].into(), &survey).remove(&tenant).unwrap_or_default();
            found.into_iter().map(|notice| notice.reason).collect::<Vec<_>>()
        };
        assert_eq!(reasons(995_000, 1_000_500), [""; 0]);
        assert_eq!(reasons(5_000, 999_000), ["LeftoverData", "LeftoverGrants"]);
    }
}
