//! One consistent view of the compiled policy, and the way from a request's head to a question for its tree.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use http::HeaderMap;
use partywall_catalog::Catalog;
use partywall_engine::{Attribute, Request, Text, Timestamp, Tree, Value};

use crate::Caller;
use crate::question::Routed;
use crate::route::Path;
use crate::token::Trust;
use crate::{Access, Change, Head, Issuer, Part, PartKey, Question, Refusal, Route, Router, Verifier};

/// A clone shares nearly everything. To change a gate in use, change a clone and swap it in.
#[derive(Clone)]
pub struct Gate {
    tree: Tree,
    trust: Trust,
    hosts: Arc<Hosts>,
    services: BTreeMap<Text, Arc<Router>>,
    catalog: Catalog,
}

#[derive(Clone, Default)]
struct Hosts {
    by_host: HashMap<Text, Text>,
    by_tenant: HashMap<Text, Vec<Text>>,
}

/// What is to be done with a request.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "a box would cost every request an allocation")]
pub enum Intake {
    /// Forward it without a decision.
    Public,
    /// Answer it with these headers, and do not forward it.
    Preflight(HeaderMap),
    Ask(Question),
}

impl Gate {
    /// A gate with no tenants and no services. Gates of one `verifier` share fetched keys and verified tokens.
    pub fn new(verifier: Arc<Verifier>) -> Self {
        Self {
            tree: Tree::default(),
            trust: Trust::new(verifier),
            hosts: Arc::default(),
            services: BTreeMap::new(),
            catalog: Catalog::default(),
        }
    }

    /// The changes of one update only make sense together: apply them all before the gate is used.
    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Put(Part::Provider(part)) => {
                self.trust.set_provider(part.issuers, &part.tree.schema);
                self.tree.set_provider(part.tree);
            }
            Change::Put(Part::Tenant(part)) => {
                self.trust.set_tenant(&part.tree.name, part.issuers, &part.tree.schema);
                self.set_hosts(&part.tree.name, part.hosts);
                self.tree.set_tenant(part.tree);
            }
            Change::Remove(PartKey::Tenant(name)) => {
                self.trust.set_tenant(&name, Vec::new(), &Default::default());
                self.set_hosts(&name, Vec::new());
                self.tree.remove_tenant(&name);
            }
            Change::Put(Part::Service(service)) => {
                drop(self.services.insert(service.id.clone(), Arc::new(Router::new(service))))
            }
            Change::Remove(PartKey::Service(id)) => drop(self.services.remove(&id)),
            Change::Put(Part::Entry(entry)) => self.catalog.put(entry),
            Change::Remove(PartKey::Entry(key)) => self.catalog.remove(&key),
            // Every tree has a provider, so only `Put` ever changes it.
            Change::Remove(PartKey::Provider) => {}
        }
    }

    fn set_hosts(&mut self, tenant: &Text, new: Vec<Text>) {
        if self.hosts.by_tenant.get(tenant).map_or(&[][..], |old| old) == new {
            return;
        }
        let hosts = Arc::make_mut(&mut self.hosts);
        for old in hosts.by_tenant.remove(tenant).unwrap_or_default() {
            // An earlier change of the same update may have given the host to another tenant.
            if hosts.by_host.get(&old) == Some(tenant) {
                hosts.by_host.remove(&old);
            }
        }
        hosts.by_host.extend(new.iter().map(|host| (host.clone(), tenant.clone())));
        hosts.by_tenant.extend((!new.is_empty()).then(|| (tenant.clone(), new)));
    }

    pub fn tree(&self) -> &Tree {
        &self.tree
    }

    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    pub fn hosts_of(&self, tenant: &str) -> &[Text] {
        self.hosts.by_tenant.get(tenant).map_or(&[], Vec::as_slice)
    }

    /// `host` is in lower case, without a port.
    pub fn tenant_of_host(&self, host: &str) -> Option<&str> {
        self.hosts.by_host.get(host).map(Text::as_str)
    }

    pub fn service(&self, id: &str) -> Option<&Router> {
        self.services.get(id).map(|router| &**router)
    }

    pub fn has_services_in(&self, namespace: &str) -> bool {
        let first = self.services.range(Text::from(namespace) + "/"..).next();
        first.is_some_and(|(_, router)| router.service().namespace() == namespace)
    }

    pub fn services(&self) -> impl ExactSizeIterator<Item = &Router> {
        self.services.values().map(|router| &**router)
    }

    /// Whom a bearer token stands for.
    pub async fn caller(&self, token: &str, now: Timestamp) -> Result<Arc<Caller>, Refusal> {
        self.trust.caller(token.as_bytes(), &self.tree, now).await
    }

    /// The value and expiry of a signed credential that the request's subject presents as `attribute`.
    pub async fn credential(
        &self,
        text: &str,
        attribute: &Attribute,
        request: Request<'_>,
        now: Timestamp,
    ) -> Result<(Value, Timestamp), Refusal> {
        self.trust.credential(text, attribute, request, &self.tree, now).await
    }

    /// Who may sign it, for a resource of `owner`'s.
    pub fn credential_issuers<'a>(&'a self, attribute: &'a Attribute, owner: &str) -> Vec<&'a Issuer> {
        self.trust.credential_issuers(attribute, owner).collect()
    }

    /// Routes a request and verifies its token. It waits only while an issuer's keys are fetched. `matched` is set to
    /// the route, also when the request is refused.
    pub async fn take_in<'r>(
        &self,
        router: &'r Router,
        head: Head<'_>,
        now: Timestamp,
        matched: &mut Option<&'r Route>,
    ) -> Result<Intake, Refusal> {
        let (path, host) = match router.screen(head, matched)? {
            Screened::Settled(intake) => return Ok(intake),
            Screened::Guarded(path, host) => (path, host),
        };
        // The token comes first, so that a stranger cannot map out the routes.
        let caller = self.trust.caller(head.bearer_token()?, &self.tree, now).await?;
        let route = matched.ok_or(Refusal::NoRoute)?;
        let Access::Decided(mapping) = &route.access else { return Err(Refusal::NoPolicy) };
        let routed = Routed { head, path: &path, host, service: router.service(), route };
        Ok(Intake::Ask(routed.question(self, mapping, caller, now)?))
    }
}

enum Screened<'p> {
    Settled(Intake),
    /// With its path and host.
    Guarded(Path<'p>, Option<Text>),
}

impl Router {
    /// What is to be done with a request that needs neither a token nor a tree; `None` for any other.
    pub fn without_a_tree<'r>(
        &'r self,
        head: Head<'_>,
        matched: &mut Option<&'r Route>,
    ) -> Result<Option<Intake>, Refusal> {
        Ok(if let Screened::Settled(intake) = self.screen(head, matched)? { Some(intake) } else { None })
    }

    #[inline]
    fn screen<'r, 'h>(&'r self, head: Head<'h>, matched: &mut Option<&'r Route>) -> Result<Screened<'h>, Refusal> {
        let service = self.service();
        if service.broken {
            return Err(Refusal::NoPolicy);
        }
        let path = Path::parse(head.uri.path())?;
        let host = head.host()?;
        head.check_method()?;
        if let Some(answer) = service.cors.as_ref().and_then(|cors| cors.preflight(&head)) {
            return Ok(Screened::Settled(Intake::Preflight(answer)));
        }
        *matched = self.find(head.method, &path)?;
        let public = matched.is_some_and(|route| matches!(route.access, Access::Public));
        Ok(if public { Screened::Settled(Intake::Public) } else { Screened::Guarded(path, host) })
    }
}
