//! What the statuses of Tenants, UsageQuotas and Meters say of usage.

use std::collections::BTreeMap;

use partywall_catalog::{Pressure, Terms};
use partywall_intake::Gate;
use serde_json::json;

use super::Pact;
use crate::Pip;
use crate::store::ledgers::Notes;
use crate::store::{StoreError, now_millis};
use crate::survey::{About, Survey};

/// The percentage of a meter's capacity at which the provider is warned.
const WARNING: i128 = 90;

/// Each with its reason and remedy. No number in them moves with each request.
fn warnings(terms: &Terms, notes: &Notes) -> Vec<(&'static str, String, &'static str)> {
    let (meter, limit) = (&terms.meter.name, terms.limit);
    let pressure = match notes.pressure {
        Pressure::Normal => None,
        Pressure::Borrowing => Some(("Borrowing", format!("users are borrowing past their shares of `{meter}`"), "")),
        Pressure::NearlyUsedUp => Some((
            "ContractNearlyUsedUp",
            format!("the contract for `{meter}` is nearly used up: the last {} of {limit} are not lent", terms.reserve),
            "use less, or renegotiate it",
        )),
        Pressure::UsedUp => Some((
            "ContractUsedUp",
            format!("the contract for `{meter}` is used up: its limit is {limit}"),
            "use less, or renegotiate it",
        )),
    };
    let more = if notes.in_exception > notes.names.len() as i64 { " and others" } else { "" };
    let excepted = (notes.in_exception > 0).then(|| {
        (
            "UsersInException",
            format!("past their shares of `{meter}`, and refused more: {}{more}", notes.names.join(", ")),
            "they must use less, or get larger shares",
        )
    });
    pressure.into_iter().chain(excepted).collect()
}

impl Pip {
    pub(crate) async fn survey_usage(&self, gate: &Gate, survey: &mut Survey) -> Result<(), StoreError> {
        let (now, mut by_object, mut by_meter) =
            (now_millis(), BTreeMap::<About, Vec<_>>::new(), BTreeMap::<String, i64>::new());
        for (key, ledger) in self.store.ledgers(None, now).await? {
            let is_current = |pact: &Pact<'_>| pact.ledger_at(now).is_some_and(|(current, _)| current == key);
            let Some(Pact { terms, .. }) = Pact::of(gate, &key.meter, &key.tenant).filter(is_current) else { continue };
            let sum = by_meter.entry(key.meter.clone()).or_default();
            *sum = sum.saturating_add(ledger.used);

            // A tenant's administrators can read their quotas, and not their Tenant.
            let quotas =
                terms.quotas.iter().map(|quota| (About::new("UsageQuota", &quota.namespace, &quota.name), "meter"));
            for (about, field) in quotas.chain([(About::new("Tenant", "", &key.tenant), "contracts")]) {
                let notes = &ledger.notes;
                warnings(&terms, notes)
                    .into_iter()
                    .for_each(|(reason, message, remedy)| survey.notice(&about, field, reason, message, remedy));
                by_object.entry(about).or_default().push(json!({
                    "meter": key.meter, "used": ledger.used, "limit": terms.limit, "state": notes.pressure,
                    "borrowers": notes.borrowers, "inException": notes.in_exception,
                }));
            }
        }
        by_object.iter().for_each(|(about, usage)| survey.figures(about, &json!({"usage": usage})));

        for (name, capacity) in gate.catalog().meters().filter_map(|meter| Some((&meter.name, meter.capacity?))) {
            let limits = gate
                .tree()
                .tenants()
                .filter_map(|tenant| Pact::of(gate, name, tenant.name()))
                .map(|pact| pact.terms.limit);
            let (promised, used) =
                (limits.fold(0, i64::saturating_add), by_meter.get(name.as_str()).copied().unwrap_or(0));
            let about = About::new("Meter", "", name);
            survey.figures(&about, &json!({"capacity": {"promised": promised, "used": used}}));
            if i128::from(used) * 100 >= i128::from(capacity) * WARNING {
                survey.notice(
                    &about,
                    "capacity",
                    "CapacityNearlyUsedUp",
                    format!("{WARNING}% or more of the capacity is used"),
                    "add to it",
                );
            }
            if promised > capacity {
                survey.notice(
                    &about,
                    "capacity",
                    "Overpromised",
                    "the tenants' limits add up to more than the capacity".into(),
                    "",
                );
            }
        }
        Ok(())
    }
}
