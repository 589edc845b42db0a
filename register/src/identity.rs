//! One person: what each directory says of them, what the register's own administrators have done, and the view that
//! results.

use std::collections::{BTreeMap, BTreeSet};

use partywall_catalog::Register;
use partywall_engine::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use crate::{Confirmation, Fields};

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
pub enum State {
    /// Its provisioning waits for approval.
    Pending,
    Active,
    Suspended,
    Revoked,
    #[default]
    Deprovisioned,
}

/// What one directory says.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Record {
    /// What the directory knows it by, for ever.
    pub key: String,
    pub fields: Fields,
    /// The subject, if nobody states one.
    #[serde(skip_serializing_if = "is_default")]
    pub fallback: Option<String>,
    /// An LDAP entry's present name.
    #[serde(skip_serializing_if = "is_default")]
    pub dn: String,
    /// The directory no longer has it.
    #[serde(skip_serializing_if = "is_default")]
    pub gone: bool,
}

/// What decisions go by.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct View {
    pub state: State,
    /// Its provisioning or its deprovisioning does.
    #[serde(skip_serializing_if = "is_default")]
    pub awaits_approval: bool,
    pub fields: Fields,
}

impl View {
    pub fn text(&self, field: &str) -> Option<&str> {
        self.fields.get(field)?.as_str()
    }

    pub fn subject(&self) -> &str {
        self.text("subject").unwrap_or_default()
    }

    pub fn assurance(&self) -> u8 {
        self.fields.get("assurance").and_then(Json::as_u64).map_or(1, |level| level.clamp(1, 4) as u8)
    }

    pub fn expires_at(&self) -> Option<Timestamp> {
        Timestamp::parse(self.text("expiresAt")?)
    }

    pub fn is_active(&self, now: i64) -> bool {
        self.state == State::Active && self.expires_at().is_none_or(|end| now < end.unix_millis())
    }

    /// The names of what differs.
    pub fn changes_from(&self, old: &Self) -> Vec<String> {
        let names: BTreeSet<_> = self
            .fields
            .keys()
            .chain(old.fields.keys())
            .filter(|name| self.fields.get(*name) != old.fields.get(*name))
            .collect();
        let others =
            [("state", self.state != old.state), ("awaitsApproval", self.awaits_approval != old.awaits_approval)];
        others
            .into_iter()
            .filter(|(_, differs)| *differs)
            .map(|(name, _)| name.to_owned())
            .chain(names.into_iter().cloned())
            .collect()
    }
}

/// Times are in milliseconds since 1970.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Identity {
    /// A UUID, for life.
    pub id: String,
    pub created: i64,
    pub modified: i64,
    /// Grows whenever trust in the person is withdrawn, which ends their tickets.
    pub epoch: u64,
    /// The register's own edits, which win.
    #[serde(skip_serializing_if = "is_default")]
    pub own: Fields,
    /// By directory.
    pub records: BTreeMap<String, Record>,
    /// What its administrators have done: provisioned it, suspended it, revoked it, deprovisioned it.
    #[serde(skip_serializing_if = "is_default")]
    pub is_own: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub is_suspended: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub is_revoked: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub is_dismissed: bool,
    /// As far as it has been approved.
    pub is_provisioned: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub confirmations: Vec<Confirmation>,
    /// The subjects that it had before, under which tokens may still be about.
    #[serde(skip_serializing_if = "is_default")]
    pub former_subjects: BTreeSet<String>,
    pub view: View,
}

impl Identity {
    /// The records that may speak of `field`, the one that goes first first. Those that are gone speak only if all are.
    fn ranked(&self, field: &str, rules: &Register) -> Vec<&Record> {
        let (order, any_live) = (
            rules.precedence.get(field).map_or(&[][..], Vec::as_slice),
            self.records.values().any(|record| !record.gone),
        );
        let mut records: Vec<_> = self.records.iter().filter(|(_, record)| !any_live || !record.gone).collect();
        records.sort_by_key(|(name, _)| order.iter().position(|first| first == *name).unwrap_or(order.len()));
        records.into_iter().map(|(_, record)| record).collect()
    }

    /// The record that alone says whether the person belongs, if `precedence.active` names one.
    fn authority(&self, rules: &Register) -> Option<&Record> {
        rules.precedence.get("active")?.iter().find_map(|name| self.records.get(name.as_str()))
    }

    /// Whether it should be provisioned, approval aside.
    pub fn is_wanted(&self, rules: &Register) -> bool {
        let is_listed = self
            .authority(rules)
            .map_or_else(|| self.records.values().any(|record| !record.gone), |record| !record.gone);
        !self.is_dismissed && (self.is_own || is_listed)
    }

    /// Works out the view again.
    pub fn settle(&mut self, rules: &Register) {
        let is_wanted = self.is_wanted(rules);
        if !rules.needs_approval {
            self.is_provisioned = is_wanted;
        }
        let is_off = |record: &Record| record.fields.get("active") == Some(&Json::Bool(false));
        let is_off = self.authority(rules).map_or_else(|| self.ranked("active", rules).into_iter().any(is_off), is_off);
        let state = match self.is_provisioned {
            _ if self.is_revoked => State::Revoked,
            false if is_wanted => State::Pending,
            false => State::Deprovisioned,
            true if self.is_suspended || is_off => State::Suspended,
            true => State::Active,
        };

        let names: BTreeSet<_> =
            self.records.values().flat_map(|record| record.fields.keys()).filter(|name| *name != "active").collect();
        let said = |name: &String| {
            Some((
                name.clone(),
                self.ranked(name, rules).into_iter().find_map(|record| record.fields.get(name))?.clone(),
            ))
        };
        let mut fields: Fields = names.into_iter().filter_map(said).chain(self.own.clone()).collect();
        let last_resort =
            self.view.text("subject").or_else(|| self.records.values().find_map(|record| record.fallback.as_deref()));
        last_resort.map(|subject| fields.entry("subject".into()).or_insert(subject.into()));

        let view = View { state, awaits_approval: is_wanted != self.is_provisioned && !self.is_revoked, fields };
        self.epoch +=
            u64::from((state != State::Active && state != self.view.state) || view.assurance() < self.view.assurance());
        self.former_subjects.extend(self.view.text("subject").map(Into::into));
        self.former_subjects.remove(view.subject());
        self.view = view;
    }

    /// Takes a directory's record. Someone who comes back, or another who gets the name, starts without the old edits.
    pub fn take(&mut self, directory: &str, record: Record) {
        if self.view.state == State::Deprovisioned
            && !self.is_dismissed
            && !record.gone
            && self.records.get(directory).is_none_or(|old| old.gone)
        {
            self.own.retain(|name, _| name == "subject");
            self.confirmations.clear();
        }
        self.records.insert(directory.into(), record);
    }

    /// Grants or refuses what awaits approval.
    pub fn decide(&mut self, approves: bool, rules: &Register) {
        match (approves, self.is_wanted(rules)) {
            (true, is_wanted) => self.is_provisioned = is_wanted,
            (false, true) => self.is_dismissed = true,
            (false, false) => (self.is_dismissed, self.is_own) = (false, true),
        }
    }
}
