//! Meters, contracts and UsageQuotas. The routes of a Meter with an error refuse, and a UsageQuota that cannot be
//! read gives every user a share of nothing.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use partywall_catalog::{Calendar, Contract, Contracts, Entry, Item, Measure, Meter, Party, Quota, Unit};
use partywall_engine::{self as engine, Attribute, AttributeType, Category, Schema, Supply, Text, did_you_mean};

use super::Report;
use super::fields::{self, DAY, Translated, refuse};
use crate::resources::{
    ContractSpec, FailureMode, MeasureSpec, MeterSpec, MeterType, PeriodUnit, Quantity, TenantSpec,
};
use crate::{FieldPath, Kind, Object, Problem, Spec};

/// How long a condition may go by a figure.
const FRESH: engine::Duration = engine::Duration(1_000_000_000);

/// The Meters among the provider's objects, without its quotas as yet.
pub fn meters(objects: &[&Object], provider_namespace: &str, report: &mut Report) -> Vec<Meter> {
    let translate = |object: &&Object| {
        let Spec::Meter(spec) = &object.spec else { return None };
        meter(&object.key.name, spec, provider_namespace).map_err(|problem| report.add(object, *problem)).ok()
    };
    objects.iter().filter_map(translate).collect()
}

/// What conditions can read of the meters. A name's `-` is `_` there.
pub(super) fn figures(meters: &[Meter]) -> impl Iterator<Item = Attribute> {
    meters.iter().flat_map(|meter| {
        Meter::FIGURES.map(|figure| Attribute {
            supply: Supply::Usage,
            cache_for: FRESH,
            ..Attribute::new(Category::Usage, format!("{}.{figure}", meter.name.replace('-', "_")), AttributeType::Int)
        })
    })
}

/// The entries of the meters, each with the provider's quotas.
pub fn meter_entries(meters: Vec<Meter>, objects: &[&Object], schema: &Schema, report: &mut Report) -> Vec<Entry> {
    let quotas = quotas(objects, schema, report);
    let entry = |meter: Meter| {
        let quotas = quotas.iter().filter(|quota| quota.is_for(&meter.name)).cloned().collect();
        Entry {
            party: Party::Provider,
            name: meter.name.clone(),
            item: Item::Meter(Arc::new(Meter { quotas, ..meter })),
        }
    };
    meters.into_iter().map(entry).collect()
}

/// The problem of naming `meter`, if it is not in force.
pub(super) fn lack(meter: &str, schema: &Schema, path: FieldPath) -> Option<Problem> {
    let known = || {
        schema
            .attributes(Category::Usage)
            .iter()
            .filter_map(|figure| Some(figure.name.strip_suffix(".used")?.replace('_', "-")))
    };
    known().all(|name| name != meter).then(|| {
        let remedy = did_you_mean(meter, known()).unwrap_or_else(|| "the provider must create or mend it".into());
        Problem::pending(path, format!("no Meter `{meter}` is in force")).remedy(remedy)
    })
}

fn meter(name: &Text, spec: &MeterSpec, provider_namespace: &str) -> Translated<Meter> {
    if name.contains('.') || name.len() > 63 {
        return refuse(
            FieldPath::root("metadata").field("name"),
            "a Meter's name has at most 63 characters, and no dot",
            "rename it",
        );
    }
    let measure = match (spec.kind, spec.measure) {
        (MeterType::Counter, None | Some(MeasureSpec::Cost)) => Measure::Cost,
        (MeterType::Counter, Some(MeasureSpec::Bytes)) => Measure::Bytes { request: true, response: true },
        (MeterType::Counter, Some(MeasureSpec::RequestBytes)) => Measure::Bytes { request: true, response: false },
        (MeterType::Counter, Some(MeasureSpec::ResponseBytes)) => Measure::Bytes { request: false, response: true },
        (MeterType::Level, None | Some(MeasureSpec::Reported)) => Measure::Reported,
        (MeterType::Level, Some(MeasureSpec::Streams)) => Measure::Streams,
        (kind, _) => {
            return refuse(
                FieldPath::spec("measure"),
                format!("a {kind:?} does not measure this"),
                "change it, or the `type`",
            );
        }
    };
    let mut plans = BTreeMap::new();
    for (plan, written) in spec.plans.iter().flatten() {
        let path = FieldPath::spec("plans").field(plan);
        if written.limit.is_none() {
            return refuse(path, "the field `limit` is required", "add it");
        }
        plans.insert(plan.into(), contract(written, &path)?);
    }
    let webhook = spec
        .webhook
        .as_ref()
        .map(|webhook| fields::remote(webhook, provider_namespace, None, &FieldPath::spec("webhook")));
    Ok(Meter {
        name: name.clone(),
        measure,
        calendar: calendar(spec)?,
        evaluation: fields::span(&spec.evaluation_period, 31 * DAY, FieldPath::spec("evaluationPeriod"))?
            .unwrap_or(Duration::from_secs(300)),
        plans,
        quotas: Vec::new(),
        capacity: spec.capacity.map(|capacity| capacity.0),
        fails_open: spec.failure_mode == Some(FailureMode::Open),
        webhook: webhook.transpose()?,
    })
}

fn calendar(spec: &MeterSpec) -> Translated<Option<Calendar>> {
    let unit = match (spec.kind, spec.period) {
        (MeterType::Level, None) if spec.time_zone.is_none() => return Ok(None),
        (MeterType::Level, _) => {
            return refuse(FieldPath::spec("type"), "a Level has no period", "remove `period` and `timeZone`");
        }
        (_, None) => return refuse(FieldPath::spec("type"), "a Counter needs a period", "add, say, `period: Month`"),
        (_, Some(PeriodUnit::Minute)) => Unit::Minute,
        (_, Some(PeriodUnit::Hour)) => Unit::Hour,
        (_, Some(PeriodUnit::Day)) => Unit::Day,
        (_, Some(PeriodUnit::Week)) => Unit::Week,
        (_, Some(PeriodUnit::Month)) => Unit::Month,
        (_, Some(PeriodUnit::Year)) => Unit::Year,
    };
    let calendar = Calendar { unit, zone: spec.time_zone.as_deref().unwrap_or("UTC").into() };
    match calendar.period(0) {
        Some(_) => Ok(Some(calendar)),
        None => refuse(
            FieldPath::spec("timeZone"),
            format!("there is no zone `{}`", calendar.zone),
            "write, say, `Europe/Berlin`",
        ),
    }
}

fn contract(written: &ContractSpec, path: &FieldPath) -> Translated<Contract> {
    match (written.limit.map(|limit| limit.0), written.reserve.map(|reserve| reserve.0)) {
        (Some(limit), Some(reserve)) if reserve > limit => {
            refuse(path.field("reserve"), "the reserve is more than the limit", "lower it")
        }
        (limit, reserve) => Ok(Contract { limit, reserve }),
    }
}

fn quotas(objects: &[&Object], schema: &Schema, report: &mut Report) -> Vec<Arc<Quota>> {
    let shares = |written: &Option<BTreeMap<String, Quantity>>| {
        written.iter().flatten().map(|(name, share)| (name.into(), share.0)).collect()
    };
    let translate = |object: &&Object| {
        let named =
            Quota { namespace: object.key.namespace.clone(), name: object.key.name.clone(), ..Quota::default() };
        let Spec::UsageQuota(spec) = &object.spec else {
            return Arc::new(Quota { meter: object.salvaged("meter"), default: Some(0), ..named });
        };
        lack(&spec.meter, schema, FieldPath::spec("meter")).into_iter().for_each(|problem| report.add(object, problem));
        Arc::new(Quota {
            meter: Some(Text::new(&*spec.meter)),
            default: spec.default.map(|share| share.0),
            roles: shares(&spec.roles),
            users: shares(&spec.users),
            reserve: spec.reserve.map(|reserve| reserve.0),
            borrowing: spec.borrowing.unwrap_or(true),
            ..named
        })
    };
    objects.iter().filter(|object| object.key.kind == Kind::UsageQuota).map(translate).collect()
}

/// A tenant's entry, if it has anything beyond its plan. A contract with an error allows nothing.
pub(super) fn contracts(
    tenant: &Object,
    spec: &TenantSpec,
    objects: &[&Object],
    schema: &Schema,
    report: &mut Report,
) -> Option<Entry> {
    let translate = |(meter, written): (&String, &ContractSpec)| {
        let path = FieldPath::spec("contracts").field(meter);
        lack(meter, schema, path.clone()).into_iter().for_each(|problem| report.add(tenant, problem.at_key()));
        let contract = contract(written, &path).map_err(|problem| report.add(tenant, *problem));
        (meter.into(), contract.unwrap_or(Contract { limit: Some(0), reserve: None }))
    };
    let contracts = Contracts {
        overrides: spec.contracts.iter().flatten().map(translate).collect(),
        quotas: quotas(objects, schema, report),
        audits_per_minute: spec.obligations.as_ref().and_then(|bounds| bounds.audits_per_minute).map(i64::from),
    };
    let name = &tenant.key.name;
    (contracts != Contracts::default()).then(|| Entry {
        party: Party::Tenant(name.clone()),
        name: name.clone(),
        item: Item::Contracts(contracts.into()),
    })
}
