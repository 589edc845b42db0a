//! ProtectedServices and their routes.

use std::collections::BTreeMap;

use partywall_catalog::Entry;
use partywall_engine::{AttributeType, Category, Schema, Supply, Text, did_you_mean};
use partywall_intake::{Access, Cors, Mapping, PathPattern, Protocol, Route, Service, TenantSource, ValueSource};
use serde_json::Value as Json;

use super::{Report, numbered, source, usage};
use crate::resources::{
    CorsSpec, LabelOperator, List, Name, Port, ProtectedServiceSpec, ProtocolSpec, Quantity, RouteSpec, Selector,
    TenantFrom, ValueFrom,
};
use crate::{FieldPath, Object, Problem, Severity, Spec};

/// The pods of a service.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Workload {
    pub namespace: Text,
    /// If it could not be read, it selects every pod.
    pub selector: Selector,
    pub ports: Vec<u16>,
}

/// `neighbours` are the objects of its namespace, and `sources` those of them that are in force.
pub fn service(
    object: &Object,
    schema: &Schema,
    neighbours: &[&Object],
    sources: &[Entry],
    report: &mut Report,
) -> (Service, Workload) {
    let spec = if let Spec::ProtectedService(spec) = &object.spec { Some(spec) } else { None };
    let ports: Vec<Port> =
        spec.map(|spec| spec.ports.0.clone()).or_else(|| object.salvaged("ports")).unwrap_or_default();
    let workload = Workload {
        namespace: object.key.namespace.clone(),
        selector: spec.map(|spec| spec.selector.clone()).or_else(|| object.salvaged("selector")).unwrap_or_default(),
        ports: ports.into_iter().map(|port| port.0).collect(),
    };
    let mut translation = Translation { schema, neighbours, sources, problems: Vec::new() };
    let service = spec.map(|spec| translation.service(spec));
    let sound = translation.problems.iter().all(|problem| problem.severity != Severity::Error);
    translation.problems.into_iter().for_each(|problem| report.add(object, problem));
    let service = service.filter(|_| sound).unwrap_or_else(|| Service { broken: true, ..Service::default() });
    (Service { id: object.key.namespaced_name(), ports: workload.ports.clone(), ..service }, workload)
}

struct Translation<'a> {
    schema: &'a Schema,
    neighbours: &'a [&'a Object],
    sources: &'a [Entry],
    problems: Vec<Problem>,
}

impl Translation<'_> {
    fn refuse<T>(&mut self, path: FieldPath, message: impl Into<String>, remedy: impl Into<String>) -> Option<T> {
        self.problems.push(Problem::error(path, message).remedy(remedy));
        None
    }

    fn service(&mut self, spec: &ProtectedServiceSpec) -> Service {
        for (index, test) in numbered(&spec.selector.match_expressions) {
            if matches!(test.operator, LabelOperator::In | LabelOperator::NotIn) != test.values.is_some() {
                let path = FieldPath::spec("selector").field("matchExpressions").item(index);
                self.refuse::<()>(
                    path,
                    "`In` and `NotIn` take `values`, and the other operators none",
                    "add or remove `values`",
                );
            }
        }
        for (index, port) in numbered(&spec.exempt_ports).filter(|(_, port)| spec.ports.contains(port)) {
            self.refuse::<()>(
                FieldPath::spec("exemptPorts").item(index),
                format!("port {} is in `ports` too", port.0),
                "remove it from one of the two",
            );
        }
        let exempt_ports = numbered(&spec.exempt_ports).map(|(_, port)| port.0).collect();
        let mut routes = Vec::new();
        let mut taken = BTreeMap::new();
        for (index, route) in spec.routes.iter().enumerate() {
            let path = FieldPath::spec("routes").item(index);
            let Some(route) = self.route(route, &path) else { continue };
            let methods =
                route.methods.iter().map(ToString::to_string).chain(route.methods.is_empty().then(String::new));
            let earlier = methods.filter_map(|method| taken.insert((route.path.shape(), method), index)).min();
            if let Some(earlier) = earlier.filter(|earlier| *earlier != index) {
                self.refuse::<()>(
                    path.field("path"),
                    format!("routes[{earlier}] matches the same requests"),
                    "merge the two, or give them different methods",
                );
            }
            routes.push(route);
        }
        let proxies = numbered(&spec.trusted_proxies).filter_map(|(index, text)| {
            let path = FieldPath::spec("trustedProxies").item(index);
            text.parse()
                .ok()
                .or_else(|| self.refuse(path, format!("`{}` is not a CIDR", &**text), "write, say, `10.0.0.0/8`"))
        });
        let trusted_proxies = proxies.collect();
        let protocol = match spec.protocol {
            None | Some(ProtocolSpec::Auto) => Protocol::Auto,
            Some(ProtocolSpec::Http1) => Protocol::Http1,
            Some(ProtocolSpec::Http2) => Protocol::Http2,
        };
        Service {
            exempt_ports,
            routes,
            trusted_proxies,
            protocol,
            cors: spec.cors.as_ref().map(|cors| self.cors(cors).into()),
            ..Service::default()
        }
    }

    fn route(&mut self, route: &RouteSpec, path: &FieldPath) -> Option<Route> {
        let pattern = match route.path.parse::<PathPattern>() {
            Ok(pattern) => pattern,
            Err(error) => {
                return self.refuse(
                    path.field("path"),
                    error.to_string(),
                    "write, say, `/courses/{course}/files/{*rest}`",
                );
            }
        };
        let access = match (route.public, &route.action, &route.resource) {
            (Some(true), ..) if route.spends.is_some() => {
                return self.refuse(
                    path.field("spends"),
                    "on a public route nobody could pay",
                    "remove it, or protect the route",
                );
            }
            (Some(true), None, None) => Access::Public,
            (None | Some(false), Some(action), Some(resource)) => {
                let at = path.field("resource");
                let id = resource.id.as_ref().map(|id| self.source(id, None, &pattern, at.field("id")));
                let tenant = self.tenant(&resource.tenant, &pattern, at.field("tenant"));
                let attributes =
                    self.attributes(Category::Resource, &resource.attributes, &pattern, &at.field("attributes"));
                let context = self.attributes(Category::Context, &route.context, &pattern, &path.field("context"));
                match (tenant, attributes, context, self.spends(route, &path.field("spends"))) {
                    (Some(tenant), Some(attributes), Some(context), Some(spends)) => {
                        Access::Decided(Box::new(Mapping {
                            action: Text::new(&**action),
                            resource_type: Text::new(&*resource.kind),
                            id: id.flatten(),
                            tenant,
                            attributes,
                            context,
                            spends,
                        }))
                    }
                    _ => Access::Pending,
                }
            }
            _ => {
                let message = "a route is either public, or has both an action and a resource";
                return self.refuse(path.clone(), message, "give it `public: true` alone, or `action` and `resource`");
            }
        };
        let methods = numbered(&route.methods).filter_map(|(_, method)| method.parse().ok()).collect();
        Some(Route { path: pattern, methods, encoded_slashes: route.allow_encoded_slash.unwrap_or(false), access })
    }

    /// `None` if a meter is not in force.
    fn spends(&mut self, route: &RouteSpec, path: &FieldPath) -> Option<Vec<(Text, i64)>> {
        let translate = |(meter, amount): (&String, &Quantity)| {
            if amount.0 == 0 {
                return self.refuse(path.field(meter), "this spends nothing", "write 1 or more, or remove it");
            }
            let lack = usage::lack(meter, self.schema, path.field(meter));
            lack.map(|problem| self.problems.push(problem.at_key())).is_none().then(|| (meter.into(), amount.0))
        };
        route.spends.iter().flatten().map(translate).collect::<Vec<_>>().into_iter().collect()
    }

    fn tenant(&mut self, from: &TenantFrom, pattern: &PathPattern, path: FieldPath) -> Option<TenantSource> {
        match (from.host, from.subject) {
            (Some(true), _) => Some(TenantSource::Host),
            (_, Some(true)) => Some(TenantSource::Subject),
            _ => self.source(&from.from, Some("tenant"), pattern, path).map(TenantSource::Value),
        }
    }

    /// `fetchable` is the resource's attribute that the value is for, if an AttributeSource may give it.
    fn source(
        &mut self,
        from: &ValueFrom,
        fetchable: Option<&str>,
        pattern: &PathPattern,
        path: FieldPath,
    ) -> Option<ValueSource> {
        match from {
            ValueFrom { source: Some(name), .. } => {
                let path = path.field("source");
                let Some(attribute) = fetchable else {
                    return self.refuse(
                        path,
                        "a source gives only the resource's tenant and attributes",
                        "take this from the request",
                    );
                };
                self.problems.extend(source::lack(
                    name,
                    &format!("resource.{attribute}"),
                    self.neighbours,
                    self.sources,
                    path,
                ));
                Some(ValueSource::Source(Text::new(&**name)))
            }
            ValueFrom { path: Some(name), .. } if pattern.has_variable(name) => {
                Some(ValueSource::Path(Text::new(&**name)))
            }
            ValueFrom { path: Some(name), .. } => {
                let remedy = did_you_mean(name, pattern.variables())
                    .unwrap_or_else(|| format!("add `{{{}}}` to the path", &**name));
                self.refuse(path.field("path"), format!("the route's path has no variable `{}`", &**name), remedy)
            }
            ValueFrom { query: Some(name), .. } => Some(ValueSource::Query(Text::new(&**name))),
            ValueFrom { header: Some(name), .. } => match self.header(name, path.field("header"))? {
                name if name == http::header::AUTHORIZATION || name.as_str().starts_with("partywall-") => self.refuse(
                    path.field("header"),
                    format!("`{name}` cannot be read as a value"),
                    "use another header",
                ),
                name => Some(ValueSource::Header(name)),
            },
            ValueFrom { value: Some(Json::String(text)), .. } => Some(ValueSource::Fixed(text.into())),
            ValueFrom { value: Some(value @ (Json::Bool(_) | Json::Number(_))), .. } => {
                Some(ValueSource::Fixed(value.to_string().into()))
            }
            _ => self.refuse(path, "this gives no value", "write, say, `{path: NAME}` or `{value: TEXT}`"),
        }
    }

    fn header(&mut self, name: &Name, path: FieldPath) -> Option<http::HeaderName> {
        name.parse().ok().or_else(|| {
            self.refuse(path, format!("`{}` is not a header's name", &**name), "use letters, digits and `-`")
        })
    }

    /// `None` if one cannot be supplied. To leave it absent instead would switch off a Deny that tests for it.
    fn attributes(
        &mut self,
        category: Category,
        sources: &Option<BTreeMap<String, ValueFrom>>,
        pattern: &PathPattern,
        path: &FieldPath,
    ) -> Option<Vec<(Text, ValueSource)>> {
        let translate = |(name, from): (&String, &ValueFrom)| {
            let path = path.field(name);
            let source = self.source(from, (category == Category::Resource).then_some(name), pattern, path.clone())?;
            let unfit = |kind: AttributeType| match &source {
                ValueSource::Fixed(text) => kind.read_text(text).is_none(),
                ValueSource::Source(_) => false,
                _ => kind.item().is_some(),
            };
            let problem = match self.schema.find(category, name) {
                None => {
                    let remedy =
                        did_you_mean(name, self.schema.attributes(category).iter().map(|attribute| &attribute.name));
                    let remedy =
                        remedy.unwrap_or_else(|| "declare it in an AttributeSchema in the provider's namespace".into());
                    Problem::pending(path, format!("`{category}.{name}` is not declared")).remedy(remedy).at_key()
                }
                Some((_, attribute)) if attribute.supply != Supply::Request => Problem::pending(
                    path,
                    format!("`{category}.{name}` is assigned or inquired, and never taken from a route"),
                )
                .remedy("remove it here, or change its declaration")
                .at_key(),
                Some((_, attribute)) if unfit(attribute.kind) => {
                    let message =
                        format!("`{category}.{name}` is declared as {}, which this cannot supply", attribute.kind);
                    Problem::pending(path, message).remedy("change the value or the declaration")
                }
                Some(_) => return Some((name.into(), source)),
            };
            self.problems.push(problem);
            None
        };
        // Collected twice, so that every problem is found.
        sources.iter().flatten().map(translate).collect::<Vec<_>>().into_iter().collect()
    }

    fn cors(&mut self, spec: &CorsSpec) -> Cors {
        let path = FieldPath::spec("cors");
        let credentials = spec.allow_credentials.unwrap_or(false);
        for (index, origin) in spec.allow_origins.iter().enumerate() {
            let sample = origin.replacen("://*.", "://any.", 1);
            let is_origin = !sample.contains('*')
                && sample.parse::<url::Url>().is_ok_and(|url| url.origin().ascii_serialization() == sample);
            let path = path.field("allowOrigins").item(index);
            match &**origin {
                "*" if credentials => {
                    self.refuse::<()>(path, "credentials cannot be allowed for every origin", "list the origins")
                }
                "*" => None,
                _ if is_origin => None,
                other => self.refuse(
                    path,
                    format!("`{other}` is not an origin"),
                    "write, say, `https://app.example`: in lower case, with no path",
                ),
            };
        }
        let mut headers = |field, list| {
            let names =
                numbered::<Name, 64>(list).filter_map(|(index, name)| self.header(name, path.field(field).item(index)));
            names.map(|name| name.as_str().into()).collect()
        };
        Cors {
            origins: spec.allow_origins.texts(),
            methods: spec.allow_methods.as_ref().map(List::texts).unwrap_or_default(),
            headers: headers("allowHeaders", &spec.allow_headers),
            exposed_headers: headers("exposeHeaders", &spec.expose_headers),
            credentials,
            max_age_seconds: spec.max_age.map_or(600, i32::unsigned_abs),
        }
    }
}
