//! Changes a User or a Group, and with it the register.

use partywall_catalog::Directory;
use partywall_register::Record;
use partywall_register::scim::{self, Kind, Patch};
use serde_json::{Value as Json, json};

use super::{Call, Fault, missing};
use crate::register::Session;
use crate::register::sync::Harvest;
use crate::store::identities::{by_keys, key_kind};
use crate::store::scim::{Among, Members, Shelf, Stored};
use crate::store::{StoreError, now_millis};
use crate::usage::account_name;

const BATCH: usize = 512;

pub(super) enum Edit {
    Replace(Json),
    Patch(Patch),
    Delete,
}

fn shelf<'a>(session: &'a mut Session<'_>, directory: &'a Directory) -> Shelf<'a> {
    Shelf { on: &mut session.transaction, directory }
}

/// Each user's record, or what is wrong with it.
async fn records(
    shelf: &mut Shelf<'_>,
    users: Vec<Stored>,
) -> Result<Vec<(String, Result<Record, String>)>, StoreError> {
    let mut groups = shelf.groups_of(&users).await?;
    let record = |user: Stored| {
        let (name, mut fields) =
            (user.text("userName").to_owned(), scim::fields(&user.document.into(), shelf.directory));
        groups
            .remove(&user.id)
            .map(|groups| fields.entry("groups".into()).or_insert(groups.into_iter().map(|(_, name)| name).collect()));
        (name, Record::of(shelf.directory, &user.id, fields))
    };
    Ok(users.into_iter().map(record).collect())
}

/// All the users, as the Directory now reads them.
pub(crate) async fn harvest(session: &mut Session<'_>, directory: &Directory) -> Result<Harvest, StoreError> {
    let (shelf, mut harvest, mut after) =
        (&mut shelf(session, directory), Harvest { is_whole: true, ..Harvest::default() }, (0, String::new()));
    loop {
        let users = shelf.read(Kind::User, Among::After(after.0, &after.1)).await?;
        let Some(last) = users.last() else { return Ok(harvest) };
        after = (last.created, last.id.clone());
        for (name, record) in records(shelf, users).await? {
            match record {
                Ok(record) => harvest.records.push((name, record)),
                Err(cause) => harvest.skipped.push(format!("{name}: {cause}")),
            }
        }
    }
}

impl Call<'_> {
    /// Returns the resource's id. Without one, it is created.
    pub(super) async fn write(&self, kind: Kind, id: Option<&str>, edit: Edit) -> Result<String, Fault> {
        let (directory, now) = (self.directory, now_millis());
        let mut session =
            Session::begin(&self.pip.store, self.gate, &directory.tenant, &format!("Directory/{}", directory.name))
                .await?;
        let shelf = &mut shelf(&mut session, directory);
        let old = match id {
            Some(id) => shelf.read(kind, Among::Ids(vec![id.into()])).await?.pop().ok_or_else(|| missing(kind))?,
            None => Stored {
                id: uuid::Uuid::new_v4().to_string(),
                created: now,
                modified: now,
                document: Default::default(),
            },
        };
        // A large group is not read whole for the sake of one member.
        let some = if let Edit::Patch(patch) = &edit { patch.members() } else { None };
        let old_members = if kind == Kind::Group { shelf.members(&old.id, some).await? } else { Members::new() };

        let mut document = match edit {
            Edit::Delete => None,
            Edit::Replace(sent) => Some(scim::accept(&sent, kind)?),
            Edit::Patch(patch) => {
                let mut document = old.document.clone();
                document.insert("members".into(), old_members.values().cloned().collect());
                patch.apply(&mut document)?;
                Some(scim::accept(&document.into(), kind)?)
            }
        };
        let listed = document.as_mut().and_then(|document| document.shift_remove("members")).unwrap_or_default();
        let members: Members = listed
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(|entry| Some((account_name(entry.get("value")?.as_str()?), entry.clone())))
            .collect();
        let new = document.map(|document| Stored { document, modified: now, ..old.clone() });

        if let Some(new) = &new {
            let name = new.text(kind.name_attribute());
            if shelf.read(kind, Among::Name(name)).await?.iter().any(|other| other.id != new.id) {
                return Err(scim::Error {
                    kind: "uniqueness",
                    detail: format!("another {kind} has the {} `{name}`", kind.name_attribute()),
                }
                .into());
            }
            if new.document != old.document || members != old_members {
                shelf.put(kind, new).await?;
                shelf.change_members(&new.id, &old_members, &members).await?;
            }
        } else {
            shelf.delete(kind, &old.id).await?;
        }

        let (old_name, new_name) =
            (id.map(|_| old.text("displayName")), new.as_ref().map(|new| new.text("displayName")));
        match kind {
            Kind::User if new.is_some() => self.refresh(&mut session, vec![old.id.clone()]).await?,
            Kind::User => {
                let identities = by_keys(
                    &mut session.transaction,
                    &directory.tenant,
                    &key_kind(&directory.name),
                    vec![old.id.clone()],
                )
                .await?;
                session.forget(directory, identities, |key| key == old.id).await?;
            }
            Kind::Group => {
                let stayed = if old_name == new_name { Members::new() } else { shelf.members(&old.id, None).await? };
                let moved = old_members
                    .keys()
                    .filter(|id| !members.contains_key(*id))
                    .chain(members.keys().filter(|id| !old_members.contains_key(*id)));
                let affected: std::collections::BTreeSet<_> = moved.chain(stayed.keys()).cloned().collect();
                if old_name != new_name {
                    session
                        .record(
                            "ChangeGroup",
                            json!({"directory": directory.name, "before": old_name, "after": new_name}),
                        )
                        .await?;
                }
                self.refresh(&mut session, affected.into_iter().collect()).await?;
            }
        }
        session.commit().await?;
        Ok(old.id)
    }

    /// Brings these users' identities up to date. An id that is no user's is passed over.
    async fn refresh(&self, session: &mut Session<'_>, ids: Vec<String>) -> Result<(), Fault> {
        for ids in ids.chunks(BATCH) {
            let shelf = &mut shelf(session, self.directory);
            let users = shelf.read(Kind::User, Among::Ids(ids.to_vec())).await?;
            let invalid = |(name, record): (String, Result<Record, String>)| {
                record.map_err(|cause| scim::Error { kind: "invalidValue", detail: format!("{name}: {cause}") })
            };
            let records = records(shelf, users).await?.into_iter().map(invalid).collect::<Result<_, _>>()?;
            if let Some((_, detail)) = session.absorb(self.directory, records).await?.pop() {
                return Err(scim::Error { kind: "uniqueness", detail }.into());
            }
        }
        Ok(())
    }
}
