//! Finds the attributes that a decision needs: in the store, or by asking authorities.

mod authorities;
mod breaker;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use futures::future::{BoxFuture, join_all};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use partywall_catalog::Party;
use partywall_engine::{Attribute, AttributeType, Category, Cell, Formula, Supply, Text, Value, Writer};
use partywall_intake::Gate;
use partywall_wire::proto::IdentifyRequest;
use serde_json::Value as Json;
use tokio::sync::OnceCell;

pub(crate) use self::authorities::Authorities;
use crate::Pip;
use crate::store::{Assignments, Entity};
use crate::usage::Pact;

/// How deep a parameter that is itself fetched may have such parameters. It also ends a cycle.
const DEPTH_LIMIT: usize = 3;
/// The attributes that one request may cause to be looked for.
const FETCH_LIMIT: usize = 256;
/// Above the longest timeout of a source.
const DEADLINE: Duration = Duration::from_secs(11);
const OWNER: &str = "resource.tenant";

/// An attribute's cell, and how far it holds.
#[derive(Clone, Debug)]
pub(crate) struct Found {
    pub cell: Cell,
    /// `None`: for as long as the parameters are the same.
    pub until: Option<Instant>,
    /// The request's own values that it was found by.
    pub parameters: BTreeSet<Text>,
}

impl Found {
    fn failed(cell: Cell) -> Self {
        Self { cell, until: Some(Instant::now()), parameters: BTreeSet::new() }
    }

    fn by(parameters: &[&str]) -> Self {
        Self { cell: Cell::Unavailable, until: None, parameters: parameters.iter().map(Text::new).collect() }
    }

    fn rests_on(&mut self, other: &Self) {
        self.until = self.until.into_iter().chain(other.until).min();
        self.parameters.extend(other.parameters.iter().cloned());
    }

    fn is(mut self, cell: Cell, until: Instant) -> Self {
        let is_answer = matches!(cell, Cell::Present(_) | Cell::Absent);
        self.until = self.until.into_iter().chain([if is_answer { until } else { Instant::now() }]).min();
        Self { cell, ..self }
    }
}

/// What is asked of one source.
#[derive(Clone, Copy)]
struct Question<'a> {
    party: &'a Party,
    attribute: &'a str,
    kind: AttributeType,
    /// `None`: the source's own.
    lifetime: Option<Duration>,
    /// The attribute that names the tenant for whom it is asked.
    scope: &'a str,
}

/// The fetching for one request.
pub(crate) struct Inquest<'a> {
    pip: &'a Pip,
    gate: &'a Gate,
    values: BTreeMap<String, Value>,
    /// Credentials that the subject says it has.
    claims: BTreeMap<String, Value>,
    /// What the route takes from sources, and its namespace.
    route: (BTreeMap<String, String>, Party),
    fetches: AtomicUsize,
    /// The subject's and the resource's; `None` if the store is down.
    stored: [OnceCell<Option<Assignments>>; 2],
}

impl<'a> Inquest<'a> {
    pub fn new(
        pip: &'a Pip,
        gate: &'a Gate,
        values: BTreeMap<String, Value>,
        claims: BTreeMap<String, Value>,
        route: (BTreeMap<String, String>, Party),
    ) -> Self {
        Self { pip, gate, values, claims, route, fetches: AtomicUsize::new(0), stored: Default::default() }
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.values.get(name)?.as_str()
    }

    /// Finds all at once.
    pub async fn find(&self, mut wanted: Vec<String>) -> Vec<(String, Found)> {
        if wanted == [OWNER] {
            wanted.extend(self.companions().cloned());
        }
        let find = async |name: String| {
            let found = tokio::time::timeout(DEADLINE, self.resolve(&name, 0)).await;
            (name, found.unwrap_or_else(|_| Found::failed(Cell::Unavailable)))
        };
        join_all(wanted.into_iter().map(find)).await
    }

    /// The route's attributes that come in the same answer as its tenant. They cost nothing more, and are then true
    /// together with it.
    fn companions(&self) -> impl Iterator<Item = &String> {
        let (sources, party) = &self.route;
        let method = |name: &str| {
            let method =
                self.gate.catalog().source(party, sources.get(name)?)?.method_for(name, self.text("resource.type"))?;
            Some(std::ptr::from_ref(method))
        };
        let companions: Vec<_> = sources
            .keys()
            .filter(|name| *name != OWNER && method(name).is_some() && method(name) == method(OWNER))
            .collect();
        companions.into_iter()
    }

    /// Its declaration, whose that is, and the attribute that names the tenant which it is about.
    fn declaration(&self, name: &str) -> Option<(&'a Attribute, Party, &'static str)> {
        let (category, field) = Category::split(name)?;
        let scope = if name.starts_with("resource.") || category == Category::CredentialCustom {
            OWNER
        } else {
            "subject.tenant"
        };
        let (schema, party) = match category.is_custom() {
            true => (self.gate.tree().tenant(self.text(scope)?)?.schema(), Party::Tenant(self.text(scope)?.into())),
            false => (self.gate.tree().schema(), Party::Provider),
        };
        Some((schema.find(category, field)?.1, party, scope))
    }

    fn resolve<'s>(&'s self, name: &'s str, depth: usize) -> BoxFuture<'s, Found> {
        async move {
            let declared = self.declaration(name);
            let routed = self.route.0.get(name).filter(|_| !self.values.contains_key(name));
            let is_given = |attribute: &Attribute| {
                attribute.supply == Supply::Request || (attribute.proof().is_some() && !self.claims.contains_key(name))
            };
            if routed.is_none() && declared.as_ref().is_none_or(|(attribute, ..)| is_given(attribute)) {
                // If the caller wants it fetched, the two hold different trees for a moment.
                let given = self.values.get(name).cloned().map_or(Cell::Absent, Cell::Present);
                return if depth == 0 {
                    Found::failed(Cell::Unavailable)
                } else {
                    Found { cell: given, ..Found::by(&[name]) }
                };
            }
            if depth > DEPTH_LIMIT || self.fetches.fetch_add(1, Ordering::Relaxed) >= FETCH_LIMIT {
                return Found::failed(Cell::Unverified);
            }
            let kind = declared.as_ref().map_or(AttributeType::String, |(attribute, ..)| attribute.kind);
            if let Some(source) = routed {
                let question =
                    Question { party: &self.route.1, attribute: name, kind, lifetime: None, scope: "subject.tenant" };
                return self.ask(source, question, depth).await;
            }
            let Some((attribute, party, scope)) = declared else { return Found::failed(Cell::Unavailable) };
            let lifetime = Some(attribute.cache_for.to_std().unwrap_or_default());
            let question = Question { party: &party, attribute: name, kind, lifetime, scope };
            match &attribute.supply {
                Supply::Inquiry(formula) => self.inquire(formula, question, depth).await,
                // What rests on a claim holds for this request alone.
                Supply::Presented(proof) => match &proof.inquiry {
                    Some(formula) => Found::failed(self.inquire(formula, question, depth).await.cell),
                    None => Found::failed(Cell::Absent),
                },
                Supply::Usage => self.count(attribute).await,
                _ => self.look_up(attribute, scope == OWNER).await,
            }
        }
        .boxed()
    }

    async fn look_up(&self, attribute: &Attribute, of_resource: bool) -> Found {
        let (began, [subject, resource]) = (Instant::now(), &self.stored);
        let (key, stored): (&[&str], _) = match of_resource {
            true => (&[OWNER, "resource.id", "resource.type"], resource),
            false => (&["subject.tenant", "subject.id"], subject),
        };
        let texts: Option<Vec<_>> = key.iter().map(|name| self.text(name).map(str::to_owned)).collect();
        // Without an id nobody can say that there is none.
        let Some([tenant, id, kind @ ..]) = texts.as_deref() else { return Found::failed(Cell::Unverified) };
        let entity = Entity { tenant: tenant.clone(), resource_type: kind.first().cloned(), id: id.clone() };
        let read = async || {
            self.pip
                .store
                .assignments(&entity)
                .await
                .inspect_err(|cause| tracing::warn!(%cause, "cannot read the store"))
                .ok()
        };
        let cell = match stored.get_or_init(read).await.as_ref().map(|all| all.get(&stored_name(attribute))) {
            None => Cell::Unavailable,
            Some(None) if !of_resource && is_tenants_to_write(attribute) => self.registered(&entity, attribute).await,
            Some(None) => Cell::Absent,
            // The provider has taken back what was the tenant's to write.
            Some(Some(assigned)) if assigned.writer == Writer::Tenant && !is_tenants_to_write(attribute) => {
                Cell::Unverified
            }
            Some(Some(assigned)) => Cell::from_json(attribute.kind, Some(&assigned.value)),
        };
        Found::by(key).is(cell, began + attribute.cache_for.to_std().unwrap_or_default())
    }

    /// The person's field of the attribute's name, if the tenant has a register.
    async fn registered(&self, Entity { tenant, id, .. }: &Entity, attribute: &Attribute) -> Cell {
        if self.gate.catalog().enrolment(tenant).is_none() {
            return Cell::Absent;
        }
        match self.pip.person(&IdentifyRequest::by_id(tenant, id)).await {
            Ok(person) => person
                .ok()
                .and_then(|person| {
                    Some(Cell::from_field(attribute.kind, person.view.fields.get(&stored_name(attribute))?))
                })
                .unwrap_or(Cell::Absent),
            Err(_) => Cell::Unavailable,
        }
    }

    async fn count(&self, attribute: &Attribute) -> Found {
        let (began, (meter, figure)) = (Instant::now(), attribute.name.split_once('.').unwrap_or_default());
        let pact = self.text("subject.tenant").and_then(|tenant| Pact::of(self.gate, &meter.replace('_', "-"), tenant));
        let (Some(pact), Some(subject), Some(Value::List(roles))) =
            (pact, self.text("subject.id"), self.values.get("subject.roles"))
        else {
            return Found::failed(Cell::Unverified);
        };
        let counted = self.pip.figure(&pact, figure, subject, roles.iter().map(Value::to_string).collect()).await;
        let by: &[&str] = if figure.starts_with("subject") {
            &["subject.tenant", "subject.id", "subject.roles"]
        } else {
            &["subject.tenant"]
        };
        Found::by(by).is(
            counted.map_or(Cell::Unavailable, |count| Cell::Present(Value::Int(count))),
            began + attribute.cache_for.to_std().unwrap_or_default(),
        )
    }

    /// Asks every authority at once, and waits only until the formula is settled.
    async fn inquire(&self, formula: &Formula, question: Question<'_>, depth: usize) -> Found {
        let mut asking = FuturesUnordered::new();
        for name in formula.authorities() {
            asking.push(self.ask(name, question, depth).map(move |found| (name.as_str(), found)));
        }
        let (mut answers, mut all) = (BTreeMap::new(), Found::by(&[]));
        while let Some((name, found)) = asking.next().await {
            // One that failed has no part in a value.
            if matches!(found.cell, Cell::Present(_) | Cell::Absent) {
                all.rests_on(&found);
            }
            // An authority that knows another value than the claimed one has not confirmed it.
            let is_contrary = self
                .claims
                .get(question.attribute)
                .is_some_and(|claim| matches!(&found.cell, Cell::Present(value) if value != claim));
            answers.insert(name, if is_contrary { Cell::Absent } else { found.cell });
            match formula.settle(&|name| answers.get(name).cloned().unwrap_or(Cell::Unfetched)) {
                Cell::Unfetched => {}
                cell @ (Cell::Present(_) | Cell::Absent) => return Found { cell, ..all },
                cell => return Found::failed(cell),
            }
        }
        Found::failed(Cell::Unavailable)
    }

    async fn ask(&self, source: &str, question: Question<'_>, depth: usize) -> Found {
        let Question { party, attribute, kind, lifetime, scope } = question;
        let source = self.gate.catalog().source(party, source);
        let method = source.and_then(|source| source.method_for(attribute, self.text("resource.type")));
        let (Some(source), Some(method), Some(tenant)) = (source, method, self.text(scope)) else {
            return Found::failed(Cell::Unavailable);
        };
        let names = method.parameters();
        if !names.iter().all(|name| self.may_see(party, name)) {
            return Found::failed(Cell::Unverified);
        }

        let mut found = Found::by(&[scope]);
        if matches!(party, Party::Tenant(_)) {
            found.rests_on(&Found::by(&["subject.tenant", OWNER]));
        }
        if source.methods.iter().any(|method| method.resources.is_some()) {
            found.rests_on(&Found::by(&["resource.type"]));
        }
        let parameters = join_all(names.iter().map(|name| self.parameter(name, attribute, depth + 1))).await;
        parameters.iter().for_each(|parameter| found.rests_on(parameter));
        let value = |name: &str| match &names.iter().zip(&parameters).find(|(known, _)| *known == name)?.1.cell {
            Cell::Present(value) => Some(value),
            _ => None,
        };
        // A question that cannot be put has no answer, not even that there is none.
        let Ok(call) = method.call(&source.url, value) else {
            let is_down = parameters.iter().any(|parameter| parameter.cell == Cell::Unavailable);
            return Found::failed(if is_down { Cell::Unavailable } else { Cell::Unverified });
        };
        let lifetime = lifetime.unwrap_or(source.cache_for);
        match self.pip.authorities.ask(source, tenant, call, lifetime).await.zip(method.provides.get(attribute)) {
            Some((reply, path)) => found.is(extract(&reply.json, path, kind), reply.asked + lifetime),
            None => Found::failed(Cell::Unavailable),
        }
    }

    /// The only claim that is passed on unverified is the one that is being asked about.
    async fn parameter(&self, name: &str, of: &str, depth: usize) -> Found {
        match self.claims.get(name).filter(|_| name == of) {
            Some(claim) => Found::failed(Cell::Present(claim.clone())),
            None => self.resolve(name, depth).await,
        }
    }

    /// A tenant's source never gets a value of another tenant's. The circumstances may tell of either side.
    fn may_see(&self, party: &Party, parameter: &str) -> bool {
        let Party::Tenant(tenant) = party else { return true };
        let [subject, resource] = ["subject.tenant", OWNER].map(|side| self.text(side) == Some(tenant));
        match parameter.split('.').next() {
            Some("subject" | "tenant") => subject,
            Some("resource" | "owner") => resource,
            _ if parameter.starts_with("credential.custom.") => resource,
            _ => parameter == "action.name" || (subject && resource),
        }
    }
}

/// `custom.probation`, or `clearance`.
pub(crate) fn stored_name(attribute: &Attribute) -> String {
    format!("{}{}", if attribute.category.is_custom() { "custom." } else { "" }, attribute.name)
}

pub(crate) fn is_tenants_to_write(attribute: &Attribute) -> bool {
    attribute.supply == Supply::Assigned(Writer::Tenant)
}

/// A member that is missing or `null` is absent. An answer of another shape says nothing.
fn extract(answer: &Json, path: &[Text], kind: AttributeType) -> Cell {
    let mut json = answer;
    for step in path {
        json = match (json, step.parse::<usize>()) {
            (Json::Null, _) => break,
            (Json::Object(members), _) => members.get(step.as_str()).unwrap_or(&Json::Null),
            (Json::Array(items), Ok(index)) => items.get(index).unwrap_or(&Json::Null),
            _ => return Cell::Invalid,
        };
    }
    match json {
        // Applications write ids as numbers too.
        Json::Number(number) if kind == AttributeType::String && !number.is_f64() => Cell::string(number.to_string()),
        _ => Cell::from_json(kind, Some(json)),
    }
}
