//! The operations on an identity. Each leaves a record in the audit log, those that only read too.

use std::time::Duration;

use axum::Json;
use axum::body::Body;
use http::{HeaderMap, StatusCode};
use partywall_catalog::{Operation, Register};
use partywall_engine::{Cell, Timestamp};
use partywall_register::{Confirmation, Document, Fields, Identity, State, assurance_of, normalized};
use partywall_serving::{Failure, read_bytes};
use partywall_wire::proto::IdentifyRequest;
use partywall_wire::rfc3339;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use super::Call;
use super::identities::{brief, unknown};
use crate::register::{Change, Session, find};
use crate::store::audit::Search;
use crate::store::now_millis;

const BODY_LIMIT: usize = 512 << 10;
const FIELD_LIMIT: usize = 128;
const CONFIRMATIONS_KEPT: usize = 20;
/// It may wait for an import.
const DEADLINE: Duration = Duration::from_secs(120);

/// An empty body says nothing more, but must be labelled as JSON like any other.
async fn body<T: DeserializeOwned>(headers: &HeaderMap, body: Body) -> Result<T, Failure> {
    let bytes = read_bytes(body, BODY_LIMIT).await?;
    partywall_serving::read_json(headers, if bytes.is_empty() { "{}".into() } else { bytes.into() }, BODY_LIMIT).await
}

fn conflict(detail: impl ToString) -> Failure {
    Failure::new(StatusCode::CONFLICT, detail)
}

/// `null` drops the register's own value, so that the directories' shows again.
fn edit(identity: &mut Identity, fields: Fields) -> Result<(), Failure> {
    for (name, json) in fields {
        if name == "active"
            || name.len() > 80
            || !name.trim_start_matches("custom.").bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
            || name.is_empty()
        {
            return Err(Failure::bad(format!(
                "`{name:.80}` cannot be a field; to make someone inactive, suspend them"
            )));
        }
        match normalized(&name, &json).map_err(|cause| Failure::bad(format!("`{name}` {cause}")))? {
            Some(value) => identity.own.insert(name, value),
            None => identity.own.remove(&name),
        };
    }
    if identity.own.len() > FIELD_LIMIT {
        Err(Failure::bad(format!("a person may have {FIELD_LIMIT} fields")))
    } else {
        Ok(())
    }
}

impl<P> Call<P> {
    /// Changes one identity. `change.old` has no id if there was none.
    async fn change(
        &self,
        tenant: &str,
        who: &str,
        action: &'static str,
        edit: impl FnOnce(&mut Change, &Register) -> Result<(), Failure>,
    ) -> Result<Identity, Failure> {
        let work = async {
            let mut session =
                Session::begin(&self.pip.store, &self.caller.held.gate, tenant, self.caller.actor()).await?;
            let mut change =
                Change { action: Some(action), ..Change::of(find(&mut session.transaction, tenant, who).await?) };
            if change.old.id.is_empty() && !["Provision", "Revoke"].contains(&action) {
                return Err(unknown(who));
            }
            edit(&mut change, &session.rules)?;
            let mut result = change.new.clone();
            result.settle(&session.rules);
            if result.view.subject().is_empty() {
                return Err(Failure::bad("a person needs a `subject`"));
            }
            if !session.save(vec![change]).await?.is_empty() {
                return Err(conflict(format!("another person has the subject `{}`", result.view.subject())));
            }
            session.commit().await?;
            Ok(Identity { modified: now_millis(), ..result })
        };
        self.pip.store.attend(tenant, DEADLINE, work).await
    }

    fn shown(&self, tenant: &str, identity: &Identity) -> Json<Value> {
        let may_read = self.caller.may(Operation::ReadIdentities, Some(tenant));
        Json(if may_read { brief(identity) } else { json!({"id": identity.id, "state": identity.view.state}) })
    }
}

pub(super) async fn provision(
    call: Call<String>,
    headers: HeaderMap,
    sent: Body,
) -> Result<(StatusCode, Json<Value>), Failure> {
    let _turn = call.enter_register(Operation::WriteIdentities, &call.path)?;
    let fields: Fields = body(&headers, sent).await?;
    let subject = fields.get("subject").and_then(Value::as_str).unwrap_or_default().trim().to_owned();
    let identity = call.change(&call.path, &subject, "Provision", |Change { old, new, .. }, _| {
        if !old.id.is_empty() && old.view.state != State::Deprovisioned {
            return Err(conflict(format!("`{subject}` is in the register already, and is {}", old.view.state)));
        }
        (new.own, new.confirmations, new.is_own, new.is_dismissed, new.is_suspended) =
            (Fields::new(), Vec::new(), true, false, false);
        edit(new, fields)
    });
    Ok((StatusCode::CREATED, call.shown(&call.path, &identity.await?)))
}

pub(super) async fn update(
    call: Call<(String, String)>,
    headers: HeaderMap,
    sent: Body,
) -> Result<Json<Value>, Failure> {
    let (tenant, who) = &call.path;
    let _turn = call.enter_register(Operation::WriteIdentities, tenant)?;
    let fields = body(&headers, sent).await?;
    Ok(call.shown(tenant, &call.change(tenant, who, "Update", |change, _| edit(&mut change.new, fields)).await?))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Particulars {
    reason: Option<String>,
    level: Option<u8>,
    documents: Option<Vec<Document>>,
    checked_by: Option<String>,
    attributes: Option<Vec<String>>,
    recipient: Option<String>,
}

fn required<T>(value: Option<T>, name: &str) -> Result<T, Failure> {
    value.ok_or_else(|| Failure::bad(format!("`{name}` is required")))
}

impl Particulars {
    fn apply(
        &self,
        action: &str,
        who: &str,
        actor: &str,
        Change { old, new, details, .. }: &mut Change,
        rules: &Register,
    ) -> Result<(), Failure> {
        details.extend(self.reason.clone().map(|reason| ("reason".into(), reason.into())));
        match action {
            "Deprovision" => (new.is_dismissed, new.is_own) = (true, false),
            // Someone who was never registered can be revoked too.
            "Revoke" if old.id.is_empty() => {
                edit(new, [("subject".into(), who.into())].into())?;
                (new.is_revoked, new.is_own) = (true, true);
            }
            "Revoke" => new.is_revoked = true,
            "Suspend" => new.is_suspended = true,
            "Reinstate" => (new.is_suspended, new.is_revoked) = (false, false),
            "Approve" | "Reject" if !old.view.awaits_approval => return Err(conflict("nothing waits for approval")),
            "Approve" | "Reject" => new.decide(action == "Approve", rules),
            "ChangeAssurance" => edit(new, [("assurance".into(), required(self.level, "level")?.into())].into())?,
            "Confirm" => {
                let documents = required(self.documents.clone(), "documents")?;
                let assurance = assurance_of(&documents, rules, now_millis())
                    .map_err(|cause| Failure::new(StatusCode::UNPROCESSABLE_ENTITY, cause))?;
                let confirmation = Confirmation {
                    time: rfc3339(now_millis()),
                    checked_by: self.checked_by.as_deref().unwrap_or(actor).into(),
                    documents,
                    assurance,
                };
                details.insert("confirmation".into(), json!(confirmation));
                new.own.extend((assurance > old.view.assurance()).then(|| ("assurance".into(), assurance.into())));
                new.confirmations.insert(0, confirmation);
                new.confirmations.truncate(CONFIRMATIONS_KEPT);
            }
            "Exchange" if !old.view.is_active(now_millis()) => return Err(conflict("the identity is not active")),
            "Exchange" => details.extend([
                ("recipient".into(), required(self.recipient.clone(), "recipient")?.into()),
                ("attributes".into(), required(self.attributes.clone(), "attributes")?.into()),
            ]),
            _ => {}
        }
        Ok(())
    }
}

pub(super) async fn act(
    call: Call<(String, String, String)>,
    headers: HeaderMap,
    sent: Body,
) -> Result<Json<Value>, Failure> {
    use Operation::{ApproveIdentities, ReadAudit, ReadIdentities, WriteIdentities};
    let (tenant, who, verb) = &call.path;
    let verbs = [
        ("deprovision", "Deprovision", WriteIdentities),
        ("revoke", "Revoke", WriteIdentities),
        ("suspend", "Suspend", WriteIdentities),
        ("reinstate", "Reinstate", WriteIdentities),
        ("assurance", "ChangeAssurance", WriteIdentities),
        ("confirm", "Confirm", WriteIdentities),
        ("approve", "Approve", ApproveIdentities),
        ("reject", "Reject", ApproveIdentities),
        ("exchange", "Exchange", ReadIdentities),
        ("audit", "Audit", ReadAudit),
    ];
    let (_, action, operation) = verbs
        .into_iter()
        .find(|(known, ..)| known == verb)
        .ok_or_else(|| Failure::not_found("there is no such route"))?;
    let _turn = call.enter_register(operation, tenant)?;
    let particulars: Particulars = body(&headers, sent).await?;
    let identity = call
        .change(tenant, who, action, |change, rules| particulars.apply(action, who, call.caller.actor(), change, rules))
        .await?;
    Ok(match action {
        "Exchange" => {
            let released = particulars
                .attributes
                .iter()
                .flatten()
                .filter_map(|name| Some((name.clone(), identity.view.fields.get(name)?.clone())));
            Json(
                json!({"id": identity.id, "assurance": identity.view.assurance(), "attributes": released.collect::<Map<_, _>>()}),
            )
        }
        "Audit" => Json(json!({"items": history(&call, tenant, &identity).await?})),
        _ => call.shown(tenant, &identity),
    })
}

/// The person's records, under every subject that they have had.
async fn history<P>(call: &Call<P>, tenant: &str, identity: &Identity) -> Result<Vec<Value>, Failure> {
    let mut records = std::collections::BTreeMap::new();
    for subject in identity.former_subjects.iter().map(String::as_str).chain([identity.view.subject()]) {
        let mut search = Search { subject: Some(subject.into()), limit: 1000, ..Search::default() };
        while let page = call.pip.store.audit(tenant, &search).await?
            && let Some((last, ..)) = page.last()
        {
            search.after = *last;
            let read = page
                .iter()
                .map(|(sequence, record, _)| (*sequence, serde_json::from_str::<Value>(record).unwrap_or_default()));
            records.extend(read.filter(|(_, record)| record.get("identity").is_none_or(|id| *id == identity.id)));
        }
    }
    Ok(records.into_values().collect())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SignOn {
    token: String,
}

/// Whom every protected service takes a token for.
pub(super) async fn sign_on(call: Call<String>, headers: HeaderMap, sent: Body) -> Result<Json<Value>, Failure> {
    let (tenant, gate) = (&call.path, &call.caller.held.gate);
    let _turn = call.enter_register(Operation::ReadIdentities, tenant)?;
    let SignOn { token } = body(&headers, sent).await?;
    let refused = |cause: &dyn ToString| Failure::new(StatusCode::UNPROCESSABLE_ENTITY, cause.to_string());
    let now = Timestamp::from_millis(now_millis()).ok_or_else(|| Failure::unavailable("the clock is out of range"))?;
    let caller = gate.caller(token.trim(), now).await.map_err(|refusal| refused(&refusal))?;
    if caller.subject.tenant.as_str() != Some(tenant) {
        return Err(refused(&"the token is not of this tenant"));
    }
    let person = call
        .pip
        .person(&IdentifyRequest::of(&caller))
        .await?
        .map_err(|bar| refused(&format!("the identity is {}", bar.as_deref().unwrap_or("not registered"))))?;
    let claimed = |cell: &Cell| if let Cell::Present(value) = cell { value.to_json() } else { Value::Null };
    let assurance = claimed(&caller.subject.assurance).as_u64().unwrap_or(1).min(person.view.assurance().into());
    let is_active = person.view.is_active(now_millis());
    let details =
        [("issuer", caller.issuer.as_str().into()), ("assurance", assurance.into()), ("accepted", is_active.into())];
    let noted = call.change(tenant, &person.id, "SignOn", |change, _| {
        change.details.extend(details.map(|(name, value): (&str, Value)| (name.into(), value)));
        Ok(())
    });
    noted.await?;
    if !is_active {
        return Err(refused(&"the identity is not active"));
    }
    let [roles, groups] = [("roles", &caller.subject.roles), ("groups", &caller.subject.groups)]
        .map(|(field, cell)| person.view.fields.get(field).cloned().unwrap_or_else(|| claimed(cell)));
    Ok(Json(json!({
        "id": person.id, "subject": caller.subject.id.as_str(), "assurance": assurance, "roles": roles, "groups": groups,
        "until": person.view.expires_at().into_iter().fold(caller.expires_at, Timestamp::min).to_string(),
    })))
}
