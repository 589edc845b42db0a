//! What Partywall's own parts ask of the PIP.

use std::collections::BTreeMap;
use std::time::Instant;

use futures::stream::BoxStream;
use partywall_catalog::Party;
use partywall_engine::Value;
use partywall_serving::{Caller, Failure};
use partywall_wire::Wire;
use partywall_wire::pod::{OPERATOR_ACCOUNT, PDP_ACCOUNT};
use partywall_wire::proto::information_server::Information;
use partywall_wire::proto::{
    Changes, FetchRequest, FetchResponse, Finding, IdentifyRequest, LeaseRequest, LeaseResponse, ListRequest,
    ListResponse, Profile, RecordRequest, RecordResponse, SurveyRequest, SurveyResponse, TicketKeyRequest,
    TicketKeyResponse, WatchRequest,
};
use tonic::{Request, Response, Status};

use crate::Pip;
use crate::inquiry::{Found, Inquest};
use crate::store::Entity;
use crate::store::audit::Event;

const AUDITS_PER_MINUTE: i64 = 600;

#[tonic::async_trait]
impl Information for Pip {
    async fn fetch(&self, request: Request<FetchRequest>) -> Result<Response<FetchResponse>, Status> {
        let (caller, FetchRequest { wanted, values, sources, namespace, claims }) = self.door.open(request).await?;
        if !caller.is_part(PDP_ACCOUNT) && !caller.is_sidecar_of(&namespace) {
            return Err(Failure::forbidden(format!("{} is neither a sidecar nor the PDP", caller.name)).into());
        }
        let decoded = |values: BTreeMap<_, _>| {
            values
                .into_iter()
                .map(|(name, value)| Ok((name, Value::decode(value).map_err(Failure::bad)?)))
                .collect::<Result<_, Failure>>()
        };
        let inquest = Inquest::new(
            self,
            &caller.held.gate,
            decoded(values)?,
            decoded(claims)?,
            (sources, Party::Namespace(namespace.into())),
        );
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
        Ok(Response::new(self.take_survey(&caller.held.gate).await.map_err(Failure::from)?))
    }

    async fn lease(&self, request: Request<LeaseRequest>) -> Result<Response<LeaseResponse>, Status> {
        let (caller, request) = self.open_to_enforcers(request).await?;
        let _turn = self.door.admit(&caller, &request.tenant)?;
        let response = Pip::lease(self, &caller.held.gate, request).await?;
        Ok(Response::new(LeaseResponse { digest: caller.held.digest.to_bytes(), ..response }))
    }

    async fn record(&self, request: Request<RecordRequest>) -> Result<Response<RecordResponse>, Status> {
        let (caller, RecordRequest { tenant, decision_id, by_tenant, subject, subject_tenant, details }) =
            self.open_to_enforcers(request).await?;
        let _turn = self.door.admit(&caller, &tenant)?;
        let agreed = caller.held.gate.catalog().contracts(&tenant).and_then(|contracts| contracts.audits_per_minute);
        let visitor = (subject_tenant != tenant).then(|| ("visitor".to_owned(), format!("{subject_tenant}/{subject}")));
        let event = Event {
            actor: caller.name.to_string(),
            action: "Decide",
            subject: if visitor.is_some() { String::new() } else { crate::usage::account_name(&subject) },
            details: visitor
                .into_iter()
                .chain([("decisionId".into(), decision_id.clone())])
                .chain(details)
                .map(|(name, value)| (name, value.into()))
                .collect(),
        };
        let recorded = self
            .store
            .record_decision(&tenant, &decision_id, by_tenant.then(|| agreed.unwrap_or(AUDITS_PER_MINUTE)), event)
            .await;
        Ok(Response::new(RecordResponse { over_the_limit: !recorded.map_err(Failure::from)? }))
    }

    async fn identify(&self, request: Request<IdentifyRequest>) -> Result<Response<Profile>, Status> {
        let (caller, request) = self.open_to_enforcers(request).await?;
        let _turn = self.door.admit(&caller, &request.tenant)?;
        Ok(Response::new(self.profile(&request).await.map_err(Failure::from)?))
    }

    async fn list(&self, request: Request<ListRequest>) -> Result<Response<ListResponse>, Status> {
        let (caller, ListRequest { tenant, resource_type, after, limit }) = self.door.open(request).await?;
        if !caller.is_part(PDP_ACCOUNT) {
            return Err(Failure::forbidden(format!("{} is not the PDP", caller.name)).into());
        }
        let _turn = self.door.admit(&caller, &tenant)?;
        Ok(Response::new(ListResponse {
            ids: self
                .store
                .ids(&Entity { tenant, resource_type, id: after }, limit.into())
                .await
                .map_err(Failure::from)?,
        }))
    }

    async fn ticket_key(&self, request: Request<TicketKeyRequest>) -> Result<Response<TicketKeyResponse>, Status> {
        self.open_to_enforcers(request).await?;
        Ok(Response::new(TicketKeyResponse {
            key: self.store.signing_key("tickets").await.map_err(Failure::from)?.into(),
        }))
    }

    type WatchStream = BoxStream<'static, Result<Changes, Status>>;

    async fn watch(&self, request: Request<WatchRequest>) -> Result<Response<Self::WatchStream>, Status> {
        self.open_to_enforcers(request).await?;
        Ok(Response::new(self.feed.watch()))
    }
}

impl Pip {
    async fn open_to_enforcers<T>(&self, request: Request<T>) -> Result<(Caller, T), Failure> {
        let (caller, message) = self.door.open(request).await?;
        match caller.is_part(PDP_ACCOUNT) || caller.is_sidecar() {
            true => Ok((caller, message)),
            false => Err(Failure::forbidden(format!("{} is neither a sidecar nor the PDP", caller.name))),
        }
    }
}
