//! A protected service's routes: how a request maps to an action on a resource.

mod path;
mod pattern;
mod router;

use std::collections::BTreeSet;
use std::sync::Arc;

use http::{HeaderName, Method};
use ipnet::IpNet;
use partywall_engine::{Attribute, Text};

pub(crate) use self::path::Path;
pub use self::pattern::{PathPattern, PatternError};
pub use self::router::Router;
use crate::Cors;

/// A compiled ProtectedService.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Service {
    /// `NAMESPACE/NAME`
    pub id: Text,
    pub ports: Vec<u16>,
    /// Passed through as plain TCP.
    pub exempt_ports: Vec<u16>,
    pub routes: Vec<Route>,
    pub cors: Option<Arc<Cors>>,
    pub trusted_proxies: Vec<IpNet>,
    pub protocol: Protocol,
    /// Its object has an error. It refuses everything, since without one route a wider one would win.
    pub broken: bool,
}

/// What the application speaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    /// HTTP/2 for gRPC, and HTTP/1.1 for all else.
    #[default]
    Auto,
    Http1,
    Http2,
}

impl Service {
    pub fn namespace(&self) -> &str {
        self.id.split('/').next().unwrap_or_default()
    }

    /// The types of resource that its requests can be about.
    pub fn resource_types(&self) -> BTreeSet<Text> {
        self.routes.iter().filter_map(Route::mapping).map(|mapping| mapping.resource_type.clone()).collect()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    pub path: PathPattern,
    /// Empty: every method.
    pub methods: Vec<Method>,
    pub encoded_slashes: bool,
    pub access: Access,
}

impl Route {
    pub fn mapping(&self) -> Option<&Mapping> {
        if let Access::Decided(mapping) = &self.access { Some(mapping) } else { None }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Access {
    /// Needs no token and no decision.
    Public,
    Decided(Box<Mapping>),
    /// It names an attribute that is not declared yet, and refuses until it is.
    Pending,
}

/// Where the parts of a decision request come from.
#[derive(Clone, Debug, PartialEq)]
pub struct Mapping {
    pub action: Text,
    pub resource_type: Text,
    pub id: Option<ValueSource>,
    pub tenant: TenantSource,
    /// For each of the provider's resource attributes that the route supplies, its name and source.
    pub attributes: Vec<(Text, ValueSource)>,
    /// The same for `context` attributes.
    pub context: Vec<(Text, ValueSource)>,
    /// For each meter, what a request costs, or each of its bytes.
    pub spends: Vec<(Text, i64)>,
}

impl Mapping {
    /// The attributes that it takes from AttributeSources, each with its source's name.
    pub fn sourced(&self) -> impl Iterator<Item = (Text, &Text)> {
        let tenant = if let TenantSource::Value(source) = &self.tenant { Some(("tenant", source)) } else { None };
        let all = self.attributes.iter().map(|(name, source)| (name.as_str(), source)).chain(tenant);
        all.filter_map(|(name, source)| match source {
            ValueSource::Source(source) => Some((Text::from("resource.") + name, source)),
            _ => None,
        })
    }

    pub(crate) fn source_of<'a>(sources: &'a [(Text, ValueSource)], attribute: &Attribute) -> Option<&'a ValueSource> {
        sources.iter().find(|(name, _)| *name == attribute.name).map(|(_, source)| source)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum ValueSource {
    /// A variable of the route's path.
    Path(Text),
    Query(Text),
    Header(HeaderName),
    Fixed(Text),
    /// An AttributeSource in the service's namespace.
    Source(Text),
}

#[derive(Clone, Debug, PartialEq)]
pub enum TenantSource {
    Value(ValueSource),
    /// The tenant that has the request's host.
    Host,
    /// The subject's own.
    Subject,
}
