//! Takes reports of levels, and tells who has used what.

use std::collections::BTreeMap;

use axum::Json;
use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::HeaderMap;
use http::header::CONTENT_TYPE;
use partywall_catalog::{Measure, Operation, QUANTITY_LIMIT};
use partywall_serving::{Failure, read_json};
use partywall_wire::rfc3339;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Call, Nothing, millis, spreadsheet};
use crate::store::ledgers::{Ledger, LedgerKey};
use crate::store::now_millis;
use crate::usage::{Pact, Report, account_name};

const BATCH_LIMIT: usize = 10_000;
const BODY_LIMIT: usize = 4 << 20;
/// A report from the future would shut out all that follow it.
const CLOCK_SKEW: i64 = 60_000;
const PAGE: i64 = 5000;
const COLUMNS: [&str; 11] =
    ["tenant", "meter", "subject", "used", "leased", "share", "quota", "limit", "state", "periodStart", "periodEnd"];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Batch {
    reports: Vec<Written>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    tenant: String,
    meter: String,
    subject: String,
    level: i64,
    time: Option<String>,
    roles: Option<Vec<String>>,
}

/// Nothing is stored unless every report is sound.
pub(super) async fn report(call: Call<Nothing>, headers: HeaderMap, body: Body) -> Result<Json<Value>, Failure> {
    call.caller.require_somewhere(Operation::ReportUsage)?;
    let Batch { reports } = read_json(&headers, body, BODY_LIMIT).await?;
    let (total, now, mut ledgers) = (reports.len(), now_millis(), BTreeMap::new());
    if total > BATCH_LIMIT {
        return Err(Failure::bad(format!("a batch may have {BATCH_LIMIT} reports")));
    }
    for (index, Written { tenant, meter, subject, level, time, roles }) in reports.into_iter().enumerate() {
        let bad = |cause: &str| Failure::bad(format!("reports[{index}]: {cause}"));
        let time = millis("time", time.as_deref()).map_err(|failure| bad(&failure.detail))?.unwrap_or(now);
        if !(0..=QUANTITY_LIMIT).contains(&level)
            || time > now + CLOCK_SKEW
            || subject.is_empty()
            || account_name(&subject) != subject
        {
            return Err(bad(
                "it needs a level from 0 to 2^53, a time that is not in the future, and a subject of 1 to 1,536 bytes",
            ));
        }
        let (_, reports): &mut (_, Vec<_>) = match ledgers.entry((tenant, meter)) {
            std::collections::btree_map::Entry::Occupied(known) => known.into_mut(),
            std::collections::btree_map::Entry::Vacant(new) => {
                let (tenant, meter) = new.key();
                call.enter(Operation::ReportUsage, tenant)?;
                let pact = Pact::of(&call.caller.held.gate, meter, tenant)
                    .filter(|pact| pact.terms.meter.measure == Measure::Reported);
                let pact = pact.ok_or_else(|| bad(&format!("`{meter}` is no Meter of a reported Level")))?;
                new.insert((pact, Vec::new()))
            }
        };
        reports.push(Report { subject, level, time, roles });
    }
    let mut taken = 0;
    for (pact, reports) in ledgers.into_values() {
        taken += call.pip.report(&pact, reports).await?;
    }
    Ok(Json(json!({"taken": taken, "outOfDate": total - taken})))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Query {
    meter: Option<String>,
    /// Any time in the period.
    at: Option<String>,
    #[serde(default)]
    format: Format,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    #[default]
    Json,
    Csv,
}

impl<P> Call<P, Query> {
    /// The stored ledgers of the period, and for one tenant also its empty ones.
    async fn ledgers(&self, tenant: Option<&str>) -> Result<Vec<(LedgerKey, Ledger, Option<Pact<'_>>)>, Failure> {
        let (gate, time) = (&self.caller.held.gate, millis("at", self.query.at.as_deref())?.unwrap_or_else(now_millis));
        let mut ledgers = self.pip.store.ledgers(tenant, time).await?;
        for pact in tenant
            .iter()
            .flat_map(|tenant| gate.catalog().meters().filter_map(|meter| Pact::of(gate, &meter.name, tenant)))
        {
            pact.ledger_at(time).map(|(key, _)| ledgers.entry(key).or_default());
        }
        ledgers.retain(|key, _| self.query.meter.as_ref().is_none_or(|meter| *meter == key.meter));
        if let Some(meter) =
            self.query.meter.as_ref().filter(|meter| ledgers.is_empty() && gate.catalog().meter(meter).is_none())
        {
            return Err(Failure::not_found(format!("there is no Meter `{meter}`")));
        }
        Ok(ledgers
            .into_iter()
            .map(|(key, ledger)| (Pact::of(gate, &key.meter, &key.tenant), key, ledger))
            .map(|(pact, key, ledger)| (key, ledger, pact))
            .collect())
    }

    fn answer(&self, totals: Vec<Value>, users: Option<Vec<Value>>) -> Result<Response, Failure> {
        Ok(match (&self.query.format, users) {
            (Format::Json, None) => Json(json!({"totals": totals})).into_response(),
            (Format::Json, Some(users)) => Json(json!({"totals": totals, "users": users})).into_response(),
            (Format::Csv, users) => {
                let csv = spreadsheet::csv(&COLUMNS, totals.iter().chain(users.iter().flatten()))
                    .map_err(Failure::unavailable)?;
                ([(CONTENT_TYPE, "text/csv; charset=utf-8")], csv).into_response()
            }
        })
    }
}

fn total((key, ledger, pact): &(LedgerKey, Ledger, Option<Pact<'_>>)) -> Value {
    let terms = pact.as_ref().map(|pact| &pact.terms);
    let end = terms.and_then(|terms| terms.meter.calendar.as_ref()?.period(key.period));
    json!({
        "tenant": key.tenant, "meter": key.meter, "used": ledger.used, "leased": ledger.held,
        "limit": terms.map(|terms| terms.limit), "reserve": terms.map(|terms| terms.reserve),
        "state": terms.map(|terms| terms.pressure(ledger.used, ledger.notes.borrowers > 0)),
        "periodStart": (key.period > 0).then(|| rfc3339(key.period)), "periodEnd": end.map(|period| rfc3339(period.end)),
    })
}

pub(super) async fn of_all(call: Call<Nothing, Query>) -> Result<Response, Failure> {
    call.caller.require_somewhere(Operation::ReadUsage)?;
    let _turn = call.pip.door.admit(&call.caller, "")?;
    let may_read = |tenant: &str| call.caller.may(Operation::ReadUsage, Some(tenant));
    let is_in_force = |pact: &Option<_>| pact.is_some() || call.caller.may(Operation::ReadUsage, None);
    call.answer(
        call.ledgers(None)
            .await?
            .iter()
            .filter(|(key, _, pact)| may_read(&key.tenant) && is_in_force(pact))
            .map(total)
            .collect(),
        None,
    )
}

pub(super) async fn of_tenant(call: Call<String, Query>) -> Result<Response, Failure> {
    let _turn = call.enter_to_read(Operation::ReadUsage, &call.path)?;
    let (ledgers, now, mut users) = (call.ledgers(Some(&call.path)).await?, now_millis(), Vec::new());
    if ledgers.is_empty() && call.caller.held.gate.tree().tenant(&call.path).is_none() {
        return Err(Failure::not_found(format!("there is no Tenant `{}`", call.path)));
    }
    for (key, ledger, pact) in &ledgers {
        let mut first = Some(String::new());
        while let Some(from) = first {
            let mut accounts = call.pip.store.accounts(key, &from, PAGE + 1).await?;
            first = (accounts.len() as i64 > PAGE).then(|| accounts.pop_last()).flatten().map(|(subject, _)| subject);
            users.extend(accounts.iter().map(|(subject, account)| {
                let (share, state) = pact.as_ref().map(|pact| pact.standing(subject, account, ledger, now)).map(|(share, state, _)| (share, state)).unzip();
                json!({
                    "tenant": key.tenant, "meter": key.meter, "subject": subject, "used": account.used, "leased": account.held,
                    "share": share, "quota": pact.as_ref().map(|pact| pact.quota(subject, account, ledger, now)), "state": state,
                })
            }));
        }
    }
    call.answer(ledgers.iter().map(total).collect(), Some(users))
}
