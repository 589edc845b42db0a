//! Services and their routes.

use std::collections::BTreeMap;

use partywall_engine::Text;
use partywall_intake::{Access, Cors, Mapping, Protocol, Route, Service, TenantSource, ValueSource};

use super::{Decoded, Wire, decode_all, encode_all, narrow, parse, parse_all, required, strings, texts};
use crate::proto::{self, mapping, source};

impl Wire for Service {
    type Message = proto::Service;

    fn encode(&self) -> proto::Service {
        let Self { id, ports, exempt_ports, routes, cors, trusted_proxies, protocol, broken } = self;
        proto::Service {
            id: id.to_string(),
            ports: ports.iter().copied().map(u32::from).collect(),
            exempt_ports: exempt_ports.iter().copied().map(u32::from).collect(),
            routes: encode_all(routes),
            cors: cors.as_deref().map(Wire::encode),
            trusted_proxies: strings(trusted_proxies),
            protocol: i32::from(match protocol {
                Protocol::Auto => proto::Protocol::Auto,
                Protocol::Http1 => proto::Protocol::Http1,
                Protocol::Http2 => proto::Protocol::Http2,
            }),
            broken: *broken,
        }
    }

    fn decode(message: proto::Service) -> Decoded<Self> {
        Ok(Self {
            id: message.id.into(),
            ports: message.ports.into_iter().map(narrow).collect::<Decoded<_>>()?,
            exempt_ports: message.exempt_ports.into_iter().map(narrow).collect::<Decoded<_>>()?,
            routes: decode_all(message.routes)?,
            cors: message.cors.map(Cors::decode).transpose()?.map(Into::into),
            trusted_proxies: parse_all(&message.trusted_proxies)?,
            protocol: match required(message.protocol.try_into().ok(), "protocol")? {
                proto::Protocol::Auto => Protocol::Auto,
                proto::Protocol::Http1 => Protocol::Http1,
                proto::Protocol::Http2 => Protocol::Http2,
            },
            broken: message.broken,
        })
    }
}

impl Wire for Route {
    type Message = proto::Route;

    fn encode(&self) -> proto::Route {
        let Self { path, methods, encoded_slashes, access } = self;
        proto::Route {
            path: path.to_string(),
            methods: strings(methods),
            encoded_slashes: *encoded_slashes,
            public: *access == Access::Public,
            mapping: match access {
                Access::Decided(mapping) => Some(mapping.encode()),
                Access::Public | Access::Pending => None,
            },
        }
    }

    fn decode(message: proto::Route) -> Decoded<Self> {
        Ok(Self {
            path: parse(&message.path)?,
            methods: parse_all(&message.methods)?,
            encoded_slashes: message.encoded_slashes,
            access: match message.mapping {
                Some(mapping) => Access::Decided(Box::new(Mapping::decode(mapping)?)),
                None if message.public => Access::Public,
                None => Access::Pending,
            },
        })
    }
}

impl Wire for Mapping {
    type Message = proto::Mapping;

    fn encode(&self) -> proto::Mapping {
        let Self { action, resource_type, id, tenant, attributes, context, spends } = self;
        let sources = |sources: &[(Text, ValueSource)]| {
            sources.iter().map(|(name, source)| (name.to_string(), source.encode())).collect()
        };
        proto::Mapping {
            action: action.to_string(),
            resource_type: resource_type.to_string(),
            id: id.as_ref().map(Wire::encode),
            tenant: Some(match tenant {
                TenantSource::Value(source) => mapping::Tenant::TenantValue(source.encode()),
                TenantSource::Host => mapping::Tenant::TenantOfHost(true),
                TenantSource::Subject => mapping::Tenant::TenantOfSubject(true),
            }),
            attributes: sources(attributes),
            context: sources(context),
            spends: spends.iter().map(|(meter, amount)| (meter.to_string(), *amount)).collect(),
        }
    }

    fn decode(message: proto::Mapping) -> Decoded<Self> {
        let sources = |sources: BTreeMap<String, proto::Source>| {
            sources
                .into_iter()
                .map(|(name, source)| Ok((name.into(), ValueSource::decode(source)?)))
                .collect::<Decoded<_>>()
        };
        Ok(Self {
            action: message.action.into(),
            resource_type: message.resource_type.into(),
            id: message.id.map(ValueSource::decode).transpose()?,
            tenant: match required(message.tenant, "source of the tenant")? {
                mapping::Tenant::TenantValue(source) => TenantSource::Value(ValueSource::decode(source)?),
                mapping::Tenant::TenantOfHost(_) => TenantSource::Host,
                mapping::Tenant::TenantOfSubject(_) => TenantSource::Subject,
            },
            attributes: sources(message.attributes)?,
            context: sources(message.context)?,
            spends: message.spends.into_iter().map(|(meter, amount)| (meter.into(), amount)).collect(),
        })
    }
}

impl Wire for ValueSource {
    type Message = proto::Source;

    fn encode(&self) -> proto::Source {
        let from = match self {
            Self::Path(name) => source::From::Path(name.to_string()),
            Self::Query(name) => source::From::Query(name.to_string()),
            Self::Header(name) => source::From::Header(name.to_string()),
            Self::Fixed(text) => source::From::Fixed(text.to_string()),
            Self::Source(name) => source::From::AttributeSource(name.to_string()),
        };
        proto::Source { from: Some(from) }
    }

    fn decode(message: proto::Source) -> Decoded<Self> {
        Ok(match required(message.from, "source of a value")? {
            source::From::Path(name) => Self::Path(name.into()),
            source::From::Query(name) => Self::Query(name.into()),
            source::From::Header(name) => Self::Header(parse(&name)?),
            source::From::Fixed(text) => Self::Fixed(text.into()),
            source::From::AttributeSource(name) => Self::Source(name.into()),
        })
    }
}

impl Wire for Cors {
    type Message = proto::Cors;

    fn encode(&self) -> proto::Cors {
        let Self { origins, methods, headers, exposed_headers, credentials, max_age_seconds } = self;
        proto::Cors {
            origins: strings(origins),
            methods: strings(methods),
            headers: strings(headers),
            exposed_headers: strings(exposed_headers),
            credentials: *credentials,
            max_age_seconds: *max_age_seconds,
        }
    }

    fn decode(message: proto::Cors) -> Decoded<Self> {
        Ok(Self {
            origins: texts(message.origins),
            methods: texts(message.methods),
            headers: texts(message.headers),
            exposed_headers: texts(message.exposed_headers),
            credentials: message.credentials,
            max_age_seconds: message.max_age_seconds,
        })
    }
}
