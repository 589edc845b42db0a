//! The Users and Groups of SCIM directories.

use std::collections::BTreeMap;

use partywall_catalog::Directory;
use partywall_register::scim::{Kind, Object};
use serde_json::Value as Json;
use sqlx::AnyConnection;

use super::identities::folded;
use super::sql::{among, execute, from_json, insert, select, to_json};
use super::{Parameter, StoreError, with};
use crate::usage::account_name;

#[derive(Clone, PartialEq)]
pub(crate) struct Stored {
    pub id: String,
    pub created: i64,
    pub modified: i64,
    /// Without a group's members.
    pub document: Object,
}

impl Stored {
    pub fn text(&self, name: &str) -> &str {
        self.document.get(name).and_then(Json::as_str).unwrap_or_default()
    }
}

/// A group's members by id, each as it was sent.
pub(crate) type Members = BTreeMap<String, Json>;

/// Which resources are read.
pub(crate) enum Among<'a> {
    Ids(Vec<String>),
    Name(&'a str),
    ExternalId(&'a str),
    /// In the order of their creation: how many are skipped, and how many read.
    Page(i64, i64),
    /// The next few after the one with this creation and id.
    After(i64, &'a str),
}

/// One directory's resources.
pub(crate) struct Shelf<'a> {
    pub on: &'a mut AnyConnection,
    pub directory: &'a Directory,
}

macro_rules! resources {
    ($condition:literal) => { concat!("SELECT id, created, modified, document FROM scim_resources WHERE tenant = $1 AND directory = $2 AND kind = $3 ", $condition) };
}

impl Shelf<'_> {
    fn and(&self, more: Vec<Parameter>) -> Vec<Parameter> {
        with![self.directory.tenant.as_str(), self.directory.name.as_str()].into_iter().chain(more).collect()
    }

    pub async fn read(&mut self, kind: Kind, which: Among<'_>) -> Result<Vec<Stored>, StoreError> {
        let mut parameters = self.and(with![kind.to_string()]);
        let (sql, more) = match &which {
            Among::Ids(ids) => (resources!("AND id IN ({})"), ids.iter().map(|id| account_name(id).into()).collect()),
            Among::Name(name) => (resources!("AND name = $4"), with![folded(name)]),
            Among::ExternalId(id) => (resources!("AND external_id = $4 ORDER BY created, id"), with![account_name(id)]),
            Among::Page(skipped, count) => {
                (resources!("ORDER BY created, id LIMIT $4 OFFSET $5"), with![*count, *skipped])
            }
            Among::After(created, id) => {
                (resources!("AND (created, id) > ($4, $5) ORDER BY created, id LIMIT 500"), with![*created, *id])
            }
        };
        let rows: Vec<(String, i64, i64, String)> = if matches!(which, Among::Ids(_)) {
            among(self.on, sql, parameters, more).await?
        } else {
            parameters.extend(more);
            select(&mut *self.on, sql, parameters).await?
        };
        rows.into_iter()
            .map(|(id, created, modified, document)| {
                Ok(Stored { id, created, modified, document: from_json(&document)? })
            })
            .collect()
    }

    pub async fn count(&mut self, kind: Kind) -> Result<i64, StoreError> {
        let (sql, parameters) = (
            "SELECT COUNT(*) FROM scim_resources WHERE tenant = $1 AND directory = $2 AND kind = $3",
            self.and(with![kind.to_string()]),
        );
        Ok(select::<(i64,)>(&mut *self.on, sql, parameters).await?.pop().unwrap_or_default().0)
    }

    pub async fn put(&mut self, kind: Kind, stored: &Stored) -> Result<(), StoreError> {
        let sql = "INSERT INTO scim_resources (tenant, directory, kind, id, name, external_id, created, modified, document) VALUES {} \
            ON CONFLICT (tenant, directory, kind, id) DO UPDATE SET name = excluded.name, external_id = excluded.external_id, \
            modified = excluded.modified, document = excluded.document";
        let (name, external_id) = (folded(stored.text(kind.name_attribute())), account_name(stored.text("externalId")));
        let row = self.and(with![
            kind.to_string(),
            &stored.id,
            name,
            external_id,
            stored.created,
            stored.modified,
            to_json(&stored.document)
        ]);
        insert(self.on, sql, vec![row]).await
    }

    /// With its memberships, on either side.
    pub async fn delete(&mut self, kind: Kind, id: &str) -> Result<(), StoreError> {
        let (resource, member) = (self.and(with![kind.to_string(), id]), self.and(with![id]));
        execute(
            &mut *self.on,
            "DELETE FROM scim_resources WHERE tenant = $1 AND directory = $2 AND kind = $3 AND id = $4",
            resource,
        )
        .await?;
        execute(
            &mut *self.on,
            "DELETE FROM scim_members WHERE tenant = $1 AND directory = $2 AND group_id = $3",
            member.clone(),
        )
        .await?;
        execute(&mut *self.on, "DELETE FROM scim_members WHERE tenant = $1 AND directory = $2 AND member = $3", member)
            .await
            .map(drop)
    }

    /// All of a group's members, or only those among some.
    pub async fn members(&mut self, group: &str, some: Option<Vec<String>>) -> Result<Members, StoreError> {
        let parameters = self.and(with![group]);
        let rows: Vec<(String, String)> = match some {
            None => {
                select(
                    &mut *self.on,
                    "SELECT member, entry FROM scim_members WHERE tenant = $1 AND directory = $2 AND group_id = $3",
                    parameters,
                )
                .await?
            }
            Some(ids) => {
                let sql = "SELECT member, entry FROM scim_members WHERE tenant = $1 AND directory = $2 AND group_id = $3 AND member IN ({})";
                among(self.on, sql, parameters, ids.iter().map(|id| account_name(id).into()).collect()).await?
            }
        };
        rows.into_iter().map(|(member, entry)| Ok((member, from_json(&entry)?))).collect()
    }

    pub async fn change_members(&mut self, group: &str, old: &Members, new: &Members) -> Result<(), StoreError> {
        let sql = "INSERT INTO scim_members (tenant, directory, group_id, member, entry) VALUES {} \
            ON CONFLICT (tenant, directory, group_id, member) DO UPDATE SET entry = excluded.entry";
        let rows = new
            .iter()
            .filter(|(id, entry)| old.get(*id) != Some(entry))
            .map(|(id, entry)| self.and(with![group, id, entry.to_string()]))
            .collect();
        insert(self.on, sql, rows).await?;
        let sql = "DELETE FROM scim_members WHERE tenant = $1 AND directory = $2 AND group_id = $3 AND member IN ({}) RETURNING member";
        let (parameters, gone) =
            (self.and(with![group]), old.keys().filter(|id| !new.contains_key(*id)).map(Into::into).collect());
        among::<(String,)>(self.on, sql, parameters, gone).await.map(drop)
    }

    /// For each of these users who is in any, their groups' ids and names.
    pub async fn groups_of(&mut self, users: &[Stored]) -> Result<BTreeMap<String, Vec<(String, String)>>, StoreError> {
        let sql = "SELECT member, group_id FROM scim_members WHERE tenant = $1 AND directory = $2 AND member IN ({}) ORDER BY group_id";
        let parameters = self.and(Vec::new());
        let pairs: Vec<(String, String)> =
            among(self.on, sql, parameters, users.iter().map(|user| (&user.id).into()).collect()).await?;
        let ids: std::collections::BTreeSet<_> = pairs.iter().map(|(_, group)| group.clone()).collect();
        let groups = self.read(Kind::Group, Among::Ids(ids.into_iter().collect())).await?;
        let (names, mut found): (BTreeMap<_, _>, _) =
            (groups.iter().map(|group| (&group.id, group.text("displayName"))).collect(), BTreeMap::<_, Vec<_>>::new());
        for (member, group) in &pairs {
            found
                .entry(member.clone())
                .or_default()
                .extend(names.get(group).map(|name| (group.clone(), (*name).to_owned())));
        }
        Ok(found)
    }
}
