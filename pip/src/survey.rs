//! What the operator puts in statuses and Events for the PIP.

use futures::StreamExt;
use partywall_catalog::{Directory, Item, Way};
use partywall_intake::Gate;
use partywall_wire::proto::{Figures, Notice, SurveyResponse};

use crate::Pip;
use crate::store::StoreError;

/// An object.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct About {
    kind: &'static str,
    namespace: String,
    name: String,
}

impl About {
    pub fn directory(directory: &Directory) -> Self {
        Self::new("Directory", &directory.object.0, &directory.object.1)
    }

    pub fn new(kind: &'static str, namespace: &str, name: &str) -> Self {
        Self { kind, namespace: namespace.into(), name: name.into() }
    }
}

pub(crate) struct Survey(SurveyResponse);

impl Survey {
    pub fn notice(&mut self, about: &About, field: &str, reason: &str, message: String, remedy: &str) {
        let About { kind, namespace, name } = about.clone();
        self.0.notices.push(Notice {
            kind: kind.into(),
            namespace,
            name,
            reason: reason.into(),
            field: field.into(),
            message,
            remedy: remedy.into(),
        });
    }

    pub fn figures(&mut self, about: &About, status: &serde_json::Value) {
        let About { kind, namespace, name } = about.clone();
        self.0.figures.push(Figures { kind: kind.into(), namespace, name, json: status.to_string() });
    }
}

impl Pip {
    pub(crate) async fn take_survey(&self, gate: &Gate) -> Result<SurveyResponse, StoreError> {
        let mut survey =
            Survey(SurveyResponse { stored_since: self.store.tenants().await?, ..SurveyResponse::default() });
        self.survey_secrets(gate, &mut survey).await;
        self.survey_usage(gate, &mut survey).await?;
        self.survey_directories(gate, &mut survey).await?;
        self.survey_deliveries(gate, &mut survey).await?;
        Ok(survey.0)
    }

    async fn survey_secrets(&self, gate: &Gate, survey: &mut Survey) {
        let named = gate.catalog().entries().filter_map(|entry| match &entry.item {
            Item::Source(source) => Some((
                About::new("AttributeSource", &source.namespace, &source.name),
                "tokenSecret",
                (source.namespace.clone(), source.token.as_ref()?.secret.clone()),
                "token",
            )),
            Item::Meter(meter) => {
                Some((About::new("Meter", "", &meter.name), "webhook", meter.webhook.as_ref()?.token.clone()?, "token"))
            }
            Item::Directory(directory) => {
                let (secret, key) = match &directory.way {
                    Way::Scim { token_secret } => (token_secret, "token"),
                    Way::Ldap(ldap) => (&ldap.password_secret, "password"),
                    Way::Downstream { remote, .. } => (&remote.token.as_ref()?.1, "token"),
                    Way::File { .. } => return None,
                };
                Some((
                    About::directory(directory),
                    crate::register::sync::field(directory),
                    (directory.object.0.clone(), secret.clone()),
                    key,
                ))
            }
            _ => None,
        });
        let checks: Vec<_> = named
            .map(|(about, field, (namespace, name), key)| async move {
                Some((about, field, self.secrets.get(&namespace, &name, key).await.err()?))
            })
            .collect();
        for (about, field, failure) in
            futures::stream::iter(checks).buffered(8).collect::<Vec<_>>().await.into_iter().flatten()
        {
            survey.notice(&about, field, "SecretUnreadable", failure.message, &failure.remedy);
        }
    }
}
