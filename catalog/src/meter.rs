//! Compiled Meters, contracts and UsageQuotas.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use partywall_engine::Text;
use serde::{Deserialize, Serialize};

use crate::{Calendar, Period, Remote};

/// The largest quantity. Sums of many stay far from overflow, and JSON holds it exactly.
pub const QUANTITY_LIMIT: i64 = 1 << 53;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Meter {
    pub name: Text,
    pub measure: Measure,
    /// `None` for a level.
    pub calendar: Option<Calendar>,
    /// How long a user may stay over their share before they are in exception.
    pub evaluation: Duration,
    pub plans: BTreeMap<Text, Contract>,
    /// The provider's, which hold in every tenant.
    pub quotas: Vec<Arc<Quota>>,
    pub capacity: Option<i64>,
    pub fails_open: bool,
    pub webhook: Option<Remote>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Measure {
    /// A counter of what routes spend.
    Cost,
    /// A counter of bodies' bytes.
    Bytes { request: bool, response: bool },
    /// The level of requests under way.
    Streams,
    /// A level that someone reports.
    Reported,
}

impl Meter {
    /// What conditions can read of each meter.
    pub const FIGURES: [&str; 4] = ["used", "limit", "subjectUsed", "subjectQuota"];

    pub fn period(&self, millis: i64) -> Option<Period> {
        match (&self.calendar, self.measure) {
            (Some(calendar), _) => calendar.period(millis),
            (None, Measure::Streams) => Some(Period::STREAMS),
            (None, _) => Some(Period::LEVEL),
        }
    }
}

/// In a tenant's contract, what is left out is the plan's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Contract {
    pub limit: Option<i64>,
    pub reserve: Option<i64>,
}

/// What one tenant has agreed, and written, beyond its plan.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Contracts {
    /// By meter.
    pub overrides: BTreeMap<Text, Contract>,
    pub quotas: Vec<Arc<Quota>>,
    pub audits_per_minute: Option<i64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Quota {
    pub namespace: Text,
    pub name: Text,
    /// `None`: it could not be read, and so holds for every meter.
    pub meter: Option<Text>,
    pub default: Option<i64>,
    pub roles: BTreeMap<Text, i64>,
    pub users: BTreeMap<Text, i64>,
    pub reserve: Option<i64>,
    pub borrowing: bool,
}

impl Quota {
    pub fn is_for(&self, meter: &str) -> bool {
        self.meter.as_ref().is_none_or(|own| own == meter)
    }

    /// `roles` is `None` if they are unknown: the share is then the least that any could give.
    pub(crate) fn share(&self, subject: &str, roles: Option<&[Text]>) -> Option<i64> {
        self.users.get(subject).copied().or_else(|| match roles {
            Some(roles) => roles.iter().filter_map(|role| self.roles.get(role)).max().copied().or(self.default),
            None => self.roles.values().copied().chain(self.default).min(),
        })
    }
}
