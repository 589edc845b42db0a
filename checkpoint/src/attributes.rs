//! Decides with what the request brings, and asks the PIP only if that leaves the decision open.
//!
//! The PIP says of each value how long it holds and which of the request's values it depends on, as HTTP's `Vary`
//! does. A value is kept under those, and under the tree's digest, so that an edit of its source ends it. So
//! does a change in the PIP's store.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::Arc;
use std::time::{Duration, Instant};

use partywall_engine::{
    Action, AttributeType, Builtin, Category, Cell, Context, Decision, Duties, Request, Resource, Slot, Subject, Text,
    Value,
};
use partywall_intake::{Mapping, Service};
use partywall_wire::proto::information_client::InformationClient;
use partywall_wire::proto::{FetchRequest, FetchResponse};
use partywall_wire::{Digest, Held, Link, Replicas, Topic, Wire};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::registry::Registry;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use crate::Topics;
use crate::feed::Feed;
use crate::metrics::counters;

/// Above the longest that the PIP takes over a fetch.
const DEADLINE: Duration = Duration::from_secs(12);
const CACHE_BYTES: u64 = 8 << 20;
const OWNER: Slot = Slot::Builtin(Builtin::ResourceTenant);

/// A request whose fetched values are still to be filled in.
pub(crate) struct Asked<'a> {
    pub subject: &'a Subject,
    pub action: &'a Action,
    pub resource: &'a mut Resource,
    pub context: &'a mut Context,
    pub route: Option<(&'a Service, &'a Mapping)>,
}

impl Asked<'_> {
    pub fn request(&self) -> Request<'_> {
        Request { subject: self.subject, action: self.action, resource: self.resource, context: self.context }
    }

    pub fn set(&mut self, slot: Slot, cell: Cell) {
        if slot == OWNER { self.resource.tenant = cell } else { self.context.fetched.set(slot, cell) }
    }
}

#[derive(Clone)]
struct Kept {
    cell: Cell,
    end: Instant,
    /// The feed's, when it was asked for.
    stamp: u32,
}

#[derive(Clone)]
struct BySize;

impl Weighter<Digest, Kept> for BySize {
    fn weight(&self, _: &Digest, Kept { cell, .. }: &Kept) -> u64 {
        128 + if let Cell::Present(value) = cell { value.size() as u64 } else { 0 }
    }
}

pub(crate) struct Attributes {
    feed: Arc<Feed>,
    pip: Option<Arc<Replicas>>,
    /// By [`Lookup::attribute_key`], the parameters of its last value.
    parameters: Cache<Digest, Arc<[String]>>,
    /// By [`Lookup::value_key`].
    values: Cache<Digest, Kept, BySize>,
    /// Cached, fetched, failed.
    counts: Vec<Counter>,
}

/// What is known of a request, by name.
struct Lookup<'a> {
    digest: Digest,
    namespace: &'a str,
    sources: BTreeMap<String, String>,
    values: BTreeMap<Text, Value>,
    claims: BTreeMap<String, Value>,
}

impl Lookup<'_> {
    fn key<'n>(&self, attribute: &str, parameters: impl IntoIterator<Item = &'n str>) -> Digest {
        let mut text = format!("{attribute:?}{:?}{:?}", self.namespace, self.sources);
        for name in parameters {
            let _ = write!(text, "{name:?}{:?}", self.values.get(name));
        }
        Digest::of([self.digest.as_ref(), text.as_bytes()])
    }

    /// The changes in the store that end an attribute's value. One that is inquired may have assigned parameters.
    fn topics(&self, attribute: &str) -> Topics {
        let text = |name: &str| self.values.get(name).and_then(Value::as_str).unwrap_or_default();
        let (tenant, owner) = (text("subject.tenant"), text("resource.tenant"));
        match attribute.split('.').next() {
            Some("usage") => [Topic::usage(tenant)].into_iter().collect(),
            Some("resource") => {
                [Topic::tenant(owner), Topic::resource(owner, text("resource.id"))].into_iter().collect()
            }
            _ => [Topic::tenant(tenant), Topic::subject(tenant, text("subject.id"))].into_iter().collect(),
        }
    }

    fn attribute_key(&self, attribute: &str) -> Digest {
        self.key(attribute, ["subject.tenant", "resource.type"])
    }

    fn value_key(&self, attribute: &str, parameters: &[String]) -> Digest {
        self.key(attribute, parameters.iter().map(String::as_str))
    }
}

impl Attributes {
    pub fn new(pip: Option<Arc<Replicas>>, feed: Arc<Feed>, registry: &mut Registry) -> Self {
        let help = "Attributes that a decision needed, by where their values came from";
        Self {
            pip,
            feed,
            parameters: Cache::new(4096),
            values: Cache::with_weighter(1024, CACHE_BYTES, BySize),
            counts: counters(registry, "attributes", help, "result", &["cached", "fetched", "unavailable"]),
        }
    }

    /// The decision and its obligations. `topics` gains those that fetched values rest on.
    #[inline]
    pub async fn decide<'t>(
        &self,
        held: &'t Held,
        asked: Asked<'_>,
        topics: &mut Topics,
    ) -> (Decision<'t>, Option<Box<Duties<'t>>>) {
        let decision = held.gate.tree().decide(asked.request());
        // Boxed, so that the future of a request that fetches nothing stays small.
        if decision.is_open() || decision.may_oblige {
            Box::pin(self.go_further(held, asked, decision, topics)).await
        } else {
            (decision, None)
        }
    }

    async fn go_further<'t>(
        &self,
        held: &'t Held,
        mut asked: Asked<'_>,
        mut decision: Decision<'t>,
        topics: &mut Topics,
    ) -> (Decision<'t>, Option<Box<Duties<'t>>>) {
        let tree = held.gate.tree();
        if decision.is_open() && asked.resource.tenant == Cell::Unfetched {
            self.find_owner(held, &mut asked, topics).await;
            decision = tree.decide(asked.request());
        }
        let mut duties = tree.duties(asked.request(), &decision);
        if decision.is_open() || duties.open {
            let wanted = tree.wanted(asked.request());
            self.fill(held, &mut asked, wanted, BTreeMap::new(), topics).await;
            decision = tree.decide(asked.request());
            duties = tree.duties(asked.request(), &decision);
        }
        (decision, (!duties.is_empty() || duties.open || duties.unknown).then(|| duties.into()))
    }

    /// Asks for the resource's tenant, if the route takes that from a source.
    pub async fn find_owner(&self, held: &Held, asked: &mut Asked<'_>, topics: &mut Topics) {
        if asked.resource.tenant == Cell::Unfetched {
            self.fill(held, asked, vec![OWNER], BTreeMap::new(), topics).await;
        }
    }

    /// Has the authorities check claimed credentials, each with its slot and full name.
    pub async fn confirm(
        &self,
        held: &Held,
        asked: &mut Asked<'_>,
        claims: Vec<(Slot, String, Value)>,
        topics: &mut Topics,
    ) {
        let (slots, claims) = claims.into_iter().map(|(slot, name, value)| (slot, (name, value))).unzip();
        self.fill(held, asked, slots, claims, topics).await;
    }

    /// Gives each slot a cell, if only [`Cell::Unavailable`].
    pub async fn fill(
        &self,
        held: &Held,
        asked: &mut Asked<'_>,
        wanted: Vec<Slot>,
        claims: BTreeMap<String, Value>,
        topics: &mut Topics,
    ) {
        let tree = held.gate.tree();
        let sourced = asked.route.into_iter().flat_map(|(_, mapping)| mapping.sourced());
        let lookup = Lookup {
            digest: held.digest,
            namespace: asked.route.map_or("", |(service, _)| service.namespace()),
            sources: sourced.map(|(attribute, source)| (attribute.into(), source.to_string())).collect(),
            values: tree.values(asked.request()).into_iter().collect(),
            claims,
        };
        let mut missing = BTreeMap::new();
        for slot in wanted {
            let declared =
                tree.declaration(asked.request(), slot).map(|attribute| (attribute.full_name(), attribute.kind));
            let (name, kind) = declared.unwrap_or((Builtin::ResourceTenant.name().into(), AttributeType::String));
            if matches!(slot, Slot::Fetched(category, _) if category.is_credential())
                && !lookup.claims.contains_key(name.as_str())
            {
                asked.set(slot, Cell::Absent);
                continue;
            }
            let about = lookup.topics(&name);
            topics.extend(about.iter().copied().filter(|topic| !topics.contains(topic)).collect::<Topics>());
            let cached = self.cached(&lookup, &name, &about).inspect(|_| self.count(0));
            missing.extend(cached.is_none().then(|| (name.to_string(), (slot, kind))));
            asked.set(slot, cached.unwrap_or(Cell::Unavailable));
        }
        if missing.is_empty() {
            return;
        }

        self.feed.follow().await;
        let (began, stamp) = (Instant::now(), self.feed.stamp());
        let mut response = self.fetch(&lookup, missing.keys().cloned().collect()).await;
        // The route's other values come with its tenant, if one answer holds them all.
        let companions =
            lookup.sources.keys().filter(|name| response.findings.contains_key(*name)).filter_map(|name| {
                let (position, attribute) = tree.schema().find(Category::Resource, name.strip_prefix("resource.")?)?;
                Some((name.clone(), (Slot::Declared(Category::Resource, position), attribute.kind)))
            });
        missing.extend(companions);
        for (name, (slot, kind)) in missing {
            let finding = response.findings.remove(&name).unwrap_or_default();
            let cell = match finding.cell.and_then(|cell| Cell::decode(cell).ok()).unwrap_or(Cell::Unavailable) {
                // The PIP may hold another declaration for a moment.
                Cell::Present(value) => Cell::from_json(kind, Some(&value.to_json())),
                other => other,
            };
            self.count(if cell == Cell::Unavailable { 2 } else { 1 });
            if finding.lifetime_millis > 0 && response.digest == held.digest.as_ref() {
                let end = began + Duration::from_millis(finding.lifetime_millis);
                self.values
                    .insert(lookup.value_key(&name, &finding.parameters), Kept { cell: cell.clone(), end, stamp });
                self.parameters.insert(lookup.attribute_key(&name), finding.parameters.into());
            }
            asked.set(slot, cell);
        }
    }

    fn cached(&self, lookup: &Lookup<'_>, name: &str, topics: &[Topic]) -> Option<Cell> {
        let parameters = self.parameters.get(&lookup.attribute_key(name))?;
        self.values
            .get(&lookup.value_key(name, &parameters))
            .filter(|kept| Instant::now() < kept.end && !self.feed.has_changed(topics, kept.stamp))
            .map(|kept| kept.cell)
    }

    /// If it fails, nothing is found.
    async fn fetch(&self, lookup: &Lookup<'_>, wanted: Vec<String>) -> FetchResponse {
        let Some(pip) = &self.pip else { return FetchResponse::default() };
        let request = FetchRequest {
            wanted,
            values: lookup.values.iter().map(|(name, value)| (name.to_string(), value.encode())).collect(),
            sources: lookup.sources.clone(),
            namespace: lookup.namespace.into(),
            claims: lookup.claims.iter().map(|(name, value)| (name.clone(), value.encode())).collect(),
        };
        let attempt = |link: Link| {
            let request = link.request(request.clone());
            async move { InformationClient::new(link.channel).fetch(request).await }
        };
        pip.call(DEADLINE, attempt).await.unwrap_or_default()
    }

    fn count(&self, result: usize) {
        self.counts.get(result).map(Counter::inc);
    }
}
