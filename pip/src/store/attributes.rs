//! The values that are assigned to subjects and resources.

use std::collections::BTreeMap;

use partywall_engine::Writer;
use partywall_wire::Topic;
use serde_json::Value as Json;
use sqlx::{Any, Executor};

use super::sql::select;
use super::{Store, StoreError, with};

const ID_LIMIT: usize = 1536;

/// A subject or a resource.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Entity {
    pub tenant: String,
    /// `None` for a subject.
    pub resource_type: Option<String>,
    pub id: String,
}

impl Entity {
    fn kind(&self) -> String {
        self.resource_type.as_ref().map_or("subject".into(), |kind| format!("resource:{kind}"))
    }

    /// PostgreSQL holds no NUL in text, and no long keys.
    pub fn can_be_stored(&self) -> bool {
        let kind = self.kind();
        self.id.len() <= ID_LIMIT
            && kind.len() <= 512
            && [&self.tenant, &kind, &self.id].iter().all(|text| !text.contains('\0'))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Assigned {
    pub value: Json,
    pub writer: Writer,
}

/// By name; a tenant's own begin with `custom.`.
pub(crate) type Assignments = BTreeMap<String, Assigned>;

/// What cannot be read is of no type, and so an error where it is used.
fn assigned(value: &str, writer: &str) -> Assigned {
    Assigned {
        value: serde_json::from_str(value).unwrap_or(Json::Object(Default::default())),
        writer: writer.parse().unwrap_or(Writer::Tenant),
    }
}

async fn read(from: impl Executor<'_, Database = Any>, entity: &Entity) -> Result<Assignments, StoreError> {
    let query = "SELECT name, value, writer FROM attributes WHERE tenant = $1 AND kind = $2 AND id = $3";
    let rows: Vec<(String, String, String)> =
        sqlx::query_as(query).bind(&entity.tenant).bind(entity.kind()).bind(&entity.id).fetch_all(from).await?;
    Ok(rows.into_iter().map(|(name, value, writer)| (name, assigned(&value, &writer))).collect())
}

impl Store {
    pub async fn assignments(&self, entity: &Entity) -> Result<Assignments, StoreError> {
        if !entity.can_be_stored() {
            return Ok(Assignments::new());
        }
        self.work(&entity.tenant, read(&self.readers, entity)).await
    }

    /// Changes an entity's values in one transaction, and returns them.
    pub async fn assign(
        &self,
        entity: &Entity,
        change: impl FnOnce(&mut Assignments),
    ) -> Result<Assignments, StoreError> {
        self.work(&entity.tenant, async {
            let mut transaction = self.write(&entity.tenant).await?;
            let old = read(&mut *transaction, entity).await?;
            let mut new = old.clone();
            change(&mut new);
            if new == old {
                return Ok(new);
            }
            let about = |sql| sqlx::query(sql).bind(&entity.tenant).bind(entity.kind()).bind(&entity.id);
            for name in old.keys().filter(|name| !new.contains_key(*name)) {
                let delete = about("DELETE FROM attributes WHERE tenant = $1 AND kind = $2 AND id = $3 AND name = $4");
                delete.bind(name).execute(&mut *transaction).await?;
            }
            for (name, Assigned { value, writer }) in new.iter().filter(|(name, new)| old.get(*name) != Some(new)) {
                let put = about(
                    "INSERT INTO attributes (tenant, kind, id, name, value, writer) VALUES ($1, $2, $3, $4, $5, $6) \
                     ON CONFLICT (tenant, kind, id, name) DO UPDATE SET value = excluded.value, writer = excluded.writer",
                );
                put.bind(name).bind(value.to_string()).bind(writer.to_string()).execute(&mut *transaction).await?;
            }
            let topic = if entity.resource_type.is_some() { Topic::resource } else { Topic::subject };
self.commit(transaction, &[topic(&entity.tenant, &entity.id)]).await?;
            Ok(new)
        })
        .await
    }

    /// The next `limit` ids of the tenant and kind of `after` that have values, or a place in the register.
    pub async fn ids(&self, after: &Entity, limit: i64) -> Result<Vec<String>, StoreError> {
        if !after.can_be_stored() {
            return Ok(Vec::new());
        }
        let sql = "SELECT id FROM (SELECT DISTINCT id FROM attributes WHERE tenant = $1 AND kind = $2 AND id > $3 ORDER BY id LIMIT $4) AS assigned \
        UNION SELECT subject FROM (SELECT DISTINCT subject FROM identities WHERE tenant = $1 AND $2 = 'subject' AND subject > $3 AND subject >= '' ORDER BY subject LIMIT $4) AS registered";
        let rows = self
            .work(
                &after.tenant,
                select::<(String,)>(&self.readers, sql, with![&after.tenant, after.kind(), &after.id, limit]),
            )
            .await?;
        let sorted: std::collections::BTreeSet<_> = rows.into_iter().map(|(id,)| id).collect();
        Ok(sorted.into_iter().take(limit as usize).collect())
    }

    /// The next `limit` entities of the tenant and kind of `after`, in the order of their ids' bytes.
    pub async fn entities(&self, after: &Entity, limit: usize) -> Result<BTreeMap<String, Assignments>, StoreError> {
        let query = "SELECT id, name, value, writer FROM attributes WHERE tenant = $1 AND kind = $2 AND id IN \
            (SELECT DISTINCT id FROM attributes WHERE tenant = $1 AND kind = $2 AND id > $3 ORDER BY id LIMIT $4)";
        let query = sqlx::query_as::<_, (String, String, String, String)>(query);
        let query = query.bind(&after.tenant).bind(after.kind()).bind(&after.id).bind(limit as i64);
        let mut entities = BTreeMap::<_, Assignments>::new();
        for (id, name, value, writer) in
            self.work(&after.tenant, async { Ok(query.fetch_all(&self.readers).await?) }).await?
        {
            entities.entry(id).or_default().insert(name, assigned(&value, &writer));
        }
        Ok(entities)
    }
}
