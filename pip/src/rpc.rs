//! What Partywall's own parts ask of the PIP.

use std::time::Instant;

use futures::StreamExt;
use partywall_catalog::{Item, Party, Source};
use partywall_engine::Value;
use partywall_serving::Failure;
use partywall_wire::Wire;
use partywall_wire::pod::{OPERATOR_ACCOUNT, PDP_ACCOUNT};
use partywall_wire::proto::information_server::Information;
use partywall_wire::proto::{FetchRequest, FetchResponse, Finding, Notice, SurveyRequest, SurveyResponse};
use tonic::{Request, Response, Status};

use crate::Pip;
use crate::inquiry::{Found, Inquest};

#[tonic::async_trait]
impl Information for Pip {
    async fn fetch(&self, request: Request<FetchRequest>) -> Result<Response<FetchResponse>, Status> {
        let (caller, FetchRequest { wanted, values, sources, namespace }) = self.door.open(request).await?;
        if !caller.is_part(PDP_ACCOUNT) && !caller.is_sidecar_of(&namespace) {
            return Err(Failure::forbidden(format!("{} is neither a sidecar nor the PDP", caller.name)).into());
        }
        let values = values.into_iter().map(|(name, value)| Value::decode(value).map(|value| (name, value)));
        let values = values.collect::<Result<_, _>>().map_err(Failure::bad)?;
        let inquest = Inquest::new(self, &caller.held.gate, values, (sources, Party::Namespace(namespace.into())));
        let _turn = self.door.admit(&caller, inquest.text("subject.tenant").unwrap_or_default())?;
        let finding = |(name, Found { cell, until, parameters })| {
            let lifetime_millis =
                until.map_or(0, |end| end.saturating_duration_since(Instant::now()).as_millis() as u64);
            (
                name,
                Finding {
                    cell: Some(cell.encode()),
                    lifetime_millis,
                    parameters: parameters.into_iter().map(Into::into).collect(),
                },
            )
        };
        let findings = inquest.find(wanted).await.into_iter().map(finding).collect();
        Ok(Response::new(FetchResponse { findings, digest: caller.held.digest.to_bytes() }))
    }

    async fn survey(&self, request: Request<SurveyRequest>) -> Result<Response<SurveyResponse>, Status> {
        let (caller, _) = self.door.open(request).await?;
        if !caller.is_part(OPERATOR_ACCOUNT) {
            return Err(Failure::forbidden(format!("{} is not the operator", caller.name)).into());
        }
        let sources = caller.held.gate.catalog().entries().filter_map(|entry| match &entry.item {
            Item::Source(source) if source.token.is_some() => Some(self.check_token(source)),
            _ => None,
        });
        let checks = futures::stream::iter(sources.collect::<Vec<_>>()).buffered(8);
        let notices = checks.collect::<Vec<_>>().await.into_iter().flatten().collect();
        Ok(Response::new(SurveyResponse { stored_since: self.store.tenants().await.map_err(Failure::from)?, notices }))
    }
}

impl Pip {
    async fn check_token(&self, source: &Source) -> Option<Notice> {
        let failure = self.secrets.get(&source.namespace, &source.token.as_ref()?.secret, "token").await.err()?;
        Some(Notice {
            kind: "AttributeSource".into(),
            namespace: source.namespace.to_string(),
            name: source.name.to_string(),
            reason: "SecretUnreadable".into(),
            field: "tokenSecret".into(),
            message: failure.message,
            remedy: failure.remedy,
        })
    }
}
