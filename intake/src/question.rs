//! Fills a decision request from an HTTP request, by its route's mapping.

use std::borrow::Cow;
use std::fmt::Write;
use std::sync::Arc;

use partywall_engine::{
    Action, AttributeType, Category, Cell, Context, Record, Request, Resource, Text, Timestamp, Value,
};

use crate::route::Path;
use crate::{BadRequest, Caller, Gate, Head, Mapping, Route, Service, TenantSource, ValueSource};

/// What the tree is asked about one request.
#[derive(Clone, Debug)]
pub struct Question {
    pub caller: Arc<Caller>,
    pub action: Action,
    pub resource: Resource,
    pub context: Context,
}

impl Question {
    pub fn request(&self) -> Request<'_> {
        Request {
            subject: &self.caller.subject,
            action: &self.action,
            resource: &self.resource,
            context: &self.context,
        }
    }
}

/// A request, and the route that it matched.
pub(crate) struct Routed<'a, 'p> {
    pub head: Head<'a>,
    pub path: &'a Path<'p>,
    pub host: Option<Text>,
    pub service: &'a Service,
    pub route: &'a Route,
}

impl Routed<'_, '_> {
    pub fn question(
        self,
        gate: &Gate,
        mapping: &Mapping,
        caller: Arc<Caller>,
        now: Timestamp,
    ) -> Result<Question, BadRequest> {
        let tenant = match (&mapping.tenant, &self.host) {
            (TenantSource::Value(source), _) => self.cell(AttributeType::String, Some(source))?,
            (TenantSource::Subject, _) => caller.subject.tenant.clone(),
            (TenantSource::Host, None) => Cell::Absent,
            (TenantSource::Host, Some(host)) => {
                self.head.check_forwarded_hosts(host)?;
                gate.tenant_of_host(host).map_or(Cell::Absent, Cell::string)
            }
        };
        let resource = Resource {
            id: self.cell(AttributeType::String, mapping.id.as_ref())?,
            kind: Cell::string(mapping.resource_type.clone()),
            tenant,
            attributes: self.record(gate, Category::Resource, &mapping.attributes)?,
            custom: Record::default(),
        };
        let mut ip = Text::default();
        let client = self.head.client(&self.service.trusted_proxies).and_then(|client| write!(ip, "{client}").ok());
        let context = Context {
            attributes: self.record(gate, Category::Context, &mapping.context)?,
            time: Cell::Present(Value::Timestamp(now)),
            // HEAD tells all that GET does but the body, so rules about GET hold for it too.
            method: Cell::string(if self.head.method == http::Method::HEAD {
                "GET"
            } else {
                self.head.method.as_str()
            }),
            path: Cell::string(self.path.decoded()),
            host: self.host.map_or(Cell::Absent, Cell::string),
            ip: client.map_or(Cell::Absent, |()| Cell::string(ip)),
            fetched: Default::default(),
        };
        let action = Action { name: Cell::string(mapping.action.clone()), attributes: Record::default() };
        Ok(Question { caller, action, resource, context })
    }

    fn record(&self, gate: &Gate, category: Category, sources: &[(Text, ValueSource)]) -> Result<Record, BadRequest> {
        if sources.is_empty() {
            return Ok(Record::default());
        }
        let attributes = gate.tree().schema().attributes(category).iter();
        let cells = attributes.map(|attribute| self.cell(attribute.kind, Mapping::source_of(sources, attribute)));
        cells.collect::<Result<_, _>>().map(Record)
    }

    fn cell(&self, kind: AttributeType, source: Option<&ValueSource>) -> Result<Cell, BadRequest> {
        let text = match source {
            None => None,
            Some(ValueSource::Source(_)) => return Ok(Cell::Unfetched),
            Some(ValueSource::Path(variable)) => self.route.path.value(variable, self.path),
            Some(ValueSource::Query(name)) => self.head.query(name)?,
            Some(ValueSource::Header(name)) => self.head.header(name)?.map(Cow::Borrowed),
            Some(ValueSource::Fixed(text)) => Some(Cow::Borrowed(text.as_str())),
        };
        Ok(Cell::from_text(kind, text.as_deref()))
    }
}
