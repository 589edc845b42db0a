//! Shows and searches Users and Groups.

use partywall_register::scim::{self, Filter, Kind, Object};
use partywall_wire::rfc3339;
use serde_json::{Value as Json, json};

use super::{Call, Fault, list_response, missing};
use crate::store::StoreError;
use crate::store::scim::{Among, Shelf, Stored};

pub(super) const PAGE_LIMIT: usize = 1000;

/// The attribute that lies in a table of its own.
fn relation(kind: Kind) -> &'static str {
    if kind == Kind::User { "groups" } else { "members" }
}

impl Call<'_> {
    async fn show(
        &self,
        shelf: &mut Shelf<'_>,
        kind: Kind,
        all: Vec<Stored>,
        with_relation: bool,
    ) -> Result<Vec<Json>, StoreError> {
        let mut groups =
            if with_relation && kind == Kind::User { shelf.groups_of(&all).await? } else { Default::default() };
        let mut shown = Vec::new();
        for Stored { id, created, modified, document } in all {
            let group =
                |(id, name)| json!({"value": id, "display": name, "$ref": format!("{}/Groups/{id}", self.base)});
            let related: Vec<_> = match kind {
                Kind::Group if with_relation => shelf.members(&id, None).await?.into_values().collect(),
                _ => groups.remove(&id).into_iter().flatten().map(group).collect(),
            };
            let schemas = [kind.urn()]
                .into_iter()
                .chain(document.keys().filter(|name| name.starts_with("urn:")).cloned())
                .collect();
            let meta = json!({"resourceType": kind.to_string(), "created": rfc3339(created), "lastModified": rfc3339(modified), "location": format!("{}/{kind}s/{id}", self.base)});
            let mut resource = Object::from_iter([("schemas".into(), schemas), ("id".into(), id.into())]);
            resource.extend(
                document
                    .into_iter()
                    .chain((!related.is_empty()).then(|| (relation(kind).into(), related.into())))
                    .chain([("meta".into(), meta)]),
            );
            shown.push(resource.into());
        }
        Ok(shown)
    }

    async fn projected(&self, shelf: &mut Shelf<'_>, kind: Kind, all: Vec<Stored>) -> Result<Vec<Json>, Fault> {
        let projection = self.projection(kind)?;
        let mut shown = self.show(shelf, kind, all, projection.shows(relation(kind))).await?;
        shown.iter_mut().for_each(|resource| projection.apply(resource));
        Ok(shown)
    }

    pub(super) async fn one(&self, kind: Kind, id: String) -> Result<Json, Fault> {
        let mut connection = self.pip.store.read().await?;
        let shelf = &mut Shelf { on: &mut connection, directory: self.directory };
        let found = shelf.read(kind, Among::Ids(vec![id])).await?;
        self.projected(shelf, kind, found).await?.pop().ok_or_else(|| missing(kind))
    }

    pub(super) async fn list(&self, kinds: &[Kind]) -> Result<Json, Fault> {
        let number = |name: &str, default| {
            let bad = |_| scim::Error { kind: "invalidValue", detail: format!("`{name}` must be a whole number") };
            self.query
                .get(&name.to_lowercase())
                .map_or(Ok(default), |text| text.parse::<i64>().map(|number| number.max(0) as usize).map_err(bad))
        };
        let (start, count) = (number("startIndex", 1)?.max(1), number("count", 100)?.min(PAGE_LIMIT));
        let mut connection = self.pip.store.read().await?;
        let shelf = &mut Shelf { on: &mut connection, directory: self.directory };
        let (mut resources, mut total) = (Vec::new(), 0);
        for &kind in kinds {
            let (skipped, wanted) = ((start - 1).saturating_sub(total), count - resources.len());
            let (page, matches) = match self.query.get("filter").filter(|filter| !filter.trim().is_empty()) {
                None => (
                    shelf.read(kind, Among::Page(skipped as i64, wanted as i64)).await?,
                    shelf.count(kind).await? as usize,
                ),
                Some(filter) => {
                    self.search(shelf, kind, &Filter::parse(filter, kind)?, skipped..skipped.saturating_add(wanted))
                        .await?
                }
            };
            resources.extend(self.projected(shelf, kind, page).await?);
            total += matches;
        }
        Ok(list_response(resources, total, start))
    }

    /// The matches at these positions, and how many there are in all. A name or an id is looked up; all else reads
    /// every resource.
    async fn search(
        &self,
        shelf: &mut Shelf<'_>,
        kind: Kind,
        filter: &Filter,
        wanted: std::ops::Range<usize>,
    ) -> Result<(Vec<Stored>, usize), StoreError> {
        let by_id = filter.requires("id").map(|id| Among::Ids(vec![id.into()]));
        let mut narrowed = by_id
            .or(filter.requires(kind.name_attribute()).map(Among::Name))
            .or(filter.requires("externalId").map(Among::ExternalId));
        let (mut page, mut total, mut after) = (Vec::new(), 0, (0, String::new()));
        loop {
            let is_all = narrowed.is_some();
            let batch = shelf.read(kind, narrowed.take().unwrap_or(Among::After(after.0, &after.1))).await?;
            let last = batch.last().filter(|_| !is_all).map(|last| (last.created, last.id.clone()));
            for (shown, stored) in
                self.show(shelf, kind, batch.clone(), filter.reads(relation(kind))).await?.iter().zip(batch)
            {
                if filter.matches(shown, kind) {
                    page.extend(wanted.contains(&total).then_some(stored));
                    total += 1;
                }
            }
            let Some(last) = last else { return Ok((page, total)) };
            after = last;
        }
    }
}
