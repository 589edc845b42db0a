//! Who makes a call, and what the provider lets them do.

use std::sync::Arc;

use http::header::AUTHORIZATION;
use http::{Extensions, HeaderMap, StatusCode};
use partywall_catalog::{Client, Credential, Operation};
use partywall_engine::Text;
use partywall_wire::Held;
use partywall_wire::pod::{ACTING_FOR_HEADER, ACTOR_HEADER, CONSOLE_ACCOUNT};

use crate::Failure;
use crate::accounts::Accounts;
use crate::peer::Peer;

/// How callers prove who they are.
pub(crate) enum Callers {
    /// They do not, and may do everything. For loopback only.
    Anyone,
    Known {
        accounts: Option<Accounts>,
        provider_namespace: Text,
    },
}

#[derive(PartialEq)]
enum Standing {
    Anyone,
    /// A service account in the provider's namespace.
    Own(Text),
    /// A service account in this other namespace.
    Foreign(Text),
    /// Known by a certificate, or by the console's word.
    Certified,
}

/// An authenticated caller, and the tree that its call is answered by.
pub struct Caller {
    pub held: Arc<Held>,
    pub name: Text,
    standing: Standing,
    clients: Vec<Arc<Client>>,
}

impl Callers {
    pub async fn identify(
        &self,
        held: Arc<Held>,
        headers: &HeaderMap,
        extensions: &Extensions,
    ) -> Result<Caller, Failure> {
        let Self::Known { accounts, provider_namespace } = self else {
            return Ok(Caller { held, name: "local".into(), standing: Standing::Anyone, clients: Vec::new() }
                .or_its_user(headers));
        };
        let unknown = |detail: &str| Failure::new(StatusCode::UNAUTHORIZED, detail);
        let catalog = held.gate.catalog();
        let Some(authorization) = headers.get(AUTHORIZATION) else {
            let peer = extensions.get::<Arc<Peer>>();
            let peer = peer.ok_or_else(|| unknown("a service account token or a client certificate is needed"))?;
            let signed = |client: &&Arc<Client>| matches!(&client.credential, Credential::Certificate { ca_bundle, .. } if peer.is_signed_by(ca_bundle));
            let clients: Vec<_> =
                peer.names.iter().flat_map(|name| catalog.clients(name)).filter(signed).cloned().collect();
            let first =
                clients.first().ok_or_else(|| unknown("no ApiClient has this certificate's name and authority"))?;
            return Ok(Caller { name: first.credential.name().into(), held, standing: Standing::Certified, clients });
        };

        let token = authorization.to_str().ok().and_then(|value| value.split_once(' '));
        let (_, token) = token
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
            .ok_or_else(|| unknown("the Authorization is no bearer token"))?;
        let accounts = accounts
            .as_ref()
            .ok_or_else(|| unknown("there is no cluster to review tokens: use a client certificate"))?;
        let name = accounts
            .owner_of(token.trim())
            .await
            .map_err(|_| Failure::unavailable("the token cannot be reviewed now"))?;
        let name = name.ok_or_else(|| {
            unknown("the token is no service account's for the audience partywall.dev, or has expired")
        })?;
        let clients = catalog
            .clients(&name)
            .filter(|client| matches!(client.credential, Credential::ServiceAccount(_)))
            .cloned()
            .collect();
        let mut parts = name.split(':').skip(2).map(Text::new);
        let (namespace, account) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
        let standing =
            if namespace == provider_namespace { Standing::Own(account) } else { Standing::Foreign(namespace) };
        Ok(Caller { held, name, standing, clients }.or_its_user(headers))
    }
}

impl Caller {
    /// The console has asked Kubernetes what its user may do, and is taken at its word.
    #[inline]
    fn or_its_user(self, headers: &HeaderMap) -> Self {
        use Operation::*;
        let Some(actor) = headers.get(ACTOR_HEADER).filter(|_| self.is_part(CONSOLE_ACCOUNT)) else { return self };
        let name: Text = percent_encoding::percent_decode(actor.as_bytes()).decode_utf8_lossy().into();
        let tenants = headers.get(ACTING_FOR_HEADER).map(|tenant| [Text::from_utf8_lossy(tenant.as_bytes())].into());
        let operations =
            [ReadAttributes, WriteAttributes, ReadUsage, ReadAudit, ReadIdentities, WriteIdentities, ApproveIdentities]
                .into();
        let client = Client { credential: Credential::ServiceAccount(name.clone()), tenants, operations };
        Self { held: self.held, name, standing: Standing::Certified, clients: vec![client.into()] }
    }

    /// Whom the audit log names.
    pub fn actor(&self) -> &str {
        &self.name
    }

    /// `tenant` is `None` to ask whether it speaks for the provider.
    pub fn may(&self, operation: Operation, tenant: Option<&str>) -> bool {
        self.standing == Standing::Anyone || self.clients.iter().any(|client| client.may(operation, tenant))
    }

    /// The refusal is the same whether or not the tenant exists.
    pub fn require(&self, operation: Operation, tenant: Option<&str>) -> Result<(), Failure> {
        if self.may(operation, tenant) {
            return Ok(());
        }
        let whom = if tenant.is_some() { "this tenant" } else { "every tenant" };
        Err(Failure::forbidden(format!("no ApiClient allows {} to {operation} for {whom}", self.name)))
    }

    /// Requires it for one tenant at least.
    pub fn require_somewhere(&self, operation: Operation) -> Result<(), Failure> {
        let allowed = self.standing == Standing::Anyone
            || self.clients.iter().any(|client| client.operations.contains(&operation));
        allowed
            .then_some(())
            .ok_or_else(|| Failure::forbidden(format!("no ApiClient allows {} to {operation}", self.name)))
    }

    /// Whether it is the part of Partywall that has this service account.
    pub fn is_part(&self, account: &str) -> bool {
        self.standing == Standing::Anyone || self.standing == Standing::Own(account.into())
    }

    /// Whether it may be a sidecar of any namespace.
    pub fn is_sidecar(&self) -> bool {
        self.is_sidecar_of(if let Standing::Foreign(namespace) = &self.standing { namespace } else { "" })
    }

    /// Whether it may be a sidecar of this namespace. Whoever can get a token there can also give a pod the labels that
    /// a service selects, so nothing finer than the namespace would keep anyone out.
    pub fn is_sidecar_of(&self, namespace: &str) -> bool {
        self.standing == Standing::Anyone
            || (self.standing == Standing::Foreign(namespace.into()) && self.held.gate.has_services_in(namespace))
    }
}
