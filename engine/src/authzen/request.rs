//! Reads a decision request.

use serde_json::Value as Json;

use crate::{
    Action, AttributeType, Category, Cell, Context, Document, Fetched, Record, Request, Resource, Shape, Slot, Subject,
    Text, Timestamp, Tree, Value,
};

/// Why some JSON is no AuthZEN request.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("a request must be a JSON object")]
    NotAnObject,
    #[error("`{0}` is required")]
    Missing(Text),
    #[error("`{0}` must be {1}")]
    WrongType(Text, &'static str),
}

/// A request that owns its parts.
#[derive(Clone, Debug)]
pub struct Evaluation {
    pub subject: Subject,
    pub action: Action,
    pub resource: Resource,
    pub context: Context,
}

/// A member of the request, or a member of that, and its path for error messages.
struct Member<'a, D> {
    json: Option<&'a D>,
    path: (&'static str, Option<&'static str>),
}

impl<D: Document> Member<'_, D> {
    fn get(&self, name: &'static str) -> Self {
        Self { json: self.json.and_then(|json| json.member(name)), path: (self.path.0, Some(name)) }
    }

    fn path(&self) -> Text {
        self.path.1.into_iter().fold(self.path.0.into(), |path, name| path + "." + name)
    }

    fn required(self) -> Result<Self, Malformed> {
        if self.json.is_none() { Err(Malformed::Missing(self.path())) } else { Ok(self) }
    }

    fn object(self) -> Result<Self, Malformed> {
        match self.json.map(D::shape) {
            None | Some(Shape::Object) => Ok(self),
            _ => Err(Malformed::WrongType(self.path(), "an object")),
        }
    }

    fn string(&self, name: &'static str) -> Result<Cell, Malformed> {
        let member = self.get(name).required()?;
        member.json.and_then(D::text).map(Cell::string).ok_or_else(|| Malformed::WrongType(member.path(), "a string"))
    }

    fn cell(&self, name: &'static str, kind: AttributeType) -> Cell {
        Cell::from_json(kind, self.get(name).json)
    }
}

/// What a request's reader brings to it.
#[derive(Clone, Copy, Debug)]
pub struct Reading<'a> {
    pub now: Timestamp,
    /// The tenant of a subject or resource that names none.
    pub tenant: Option<&'a str>,
    /// Whether `context.time` takes the place of `now`. Where decisions count, it would revive expired exceptions.
    pub sets_time: bool,
    /// Whether properties stand in for attributes that are otherwise fetched.
    pub assumes: bool,
}

impl Reading<'_> {
    /// For a request whose decision counts.
    pub fn at(now: Timestamp) -> Self {
        Self { now, tenant: None, sets_time: false, assumes: false }
    }
}

impl Evaluation {
    pub fn read(tree: &Tree, request: &Json, reading: Reading<'_>) -> Result<Self, Malformed> {
        if !request.is_object() {
            return Err(Malformed::NotAnObject);
        }
        Self::from_members(tree, |name| request.member(name), reading)
    }

    /// `member` gives `subject`, `action`, `resource` and `context`, as [`Document::member`] does.
    pub fn from_members<'j, D: Document + 'j>(
        tree: &Tree,
        member: impl Fn(&str) -> Option<&'j D>,
        reading: Reading<'_>,
    ) -> Result<Self, Malformed> {
        use AttributeType::{Int, String, StringList};
        let top = |name| Member { json: member(name), path: (name, None) };
        let entity = |name| {
            let entity = top(name).required()?.object()?;
            Ok((entity.get("properties").object()?, entity))
        };
        let declared =
            |category, from: &Member<'_, D>| Record::from_json(tree.schema().attributes(category), from.json);
        let tenant = |properties: &Member<'_, D>| {
            properties.cell("tenant", String).or(reading.tenant.map_or(Cell::Absent, Cell::string))
        };
        let custom = |category, properties: &Member<'_, D>| {
            let tenant = tenant(properties).as_str().and_then(|name| tree.tenant(name));
            let attributes = tenant.map_or(&[][..], |tenant| tenant.schema().attributes(category));
            Record::from_json(attributes, properties.get("custom").json)
        };

        let (properties, subject) = entity("subject")?;
        let defaults = Subject::default();
        let subject = Subject {
            kind: subject.string("type")?,
            id: subject.string("id")?,
            tenant: tenant(&properties),
            roles: properties.cell("roles", StringList).or(defaults.roles),
            groups: properties.cell("groups", StringList).or(defaults.groups),
            assurance: match properties.cell("assurance", Int).or(defaults.assurance) {
                level @ Cell::Present(Value::Int(1..=4)) => level,
                _ => Cell::Invalid,
            },
            attributes: declared(Category::Subject, &properties),
            custom: custom(Category::SubjectCustom, &properties),
        };
        let (properties, action) = entity("action")?;
        let action = Action { name: action.string("name")?, attributes: declared(Category::Action, &properties) };
        let (properties, resource) = entity("resource")?;
        let resource = Resource {
            kind: resource.string("type")?,
            id: resource.string("id")?,
            tenant: tenant(&properties),
            attributes: declared(Category::Resource, &properties),
            custom: custom(Category::ResourceCustom, &properties),
        };
        let context = top("context").object()?;
        let time = match context.get("time").json.filter(|_| reading.sets_time) {
            None => reading.now,
            Some(time) => time.text().and_then(Timestamp::parse_lenient).ok_or_else(|| {
                Malformed::WrongType("context.time".into(), "an RFC 3339 time, such as \"2030-06-30T12:00:00Z\"")
            })?,
        };
        let context = Context {
            time: Cell::Present(Value::Timestamp(time)),
            method: context.cell("method", String),
            path: context.cell("path", String),
            host: context.cell("host", String),
            ip: context.cell("ip", String),
            attributes: declared(Category::Context, &context),
            fetched: Fetched::default(),
        };
        let mut evaluation = Self { subject, action, resource, context };
        if reading.assumes {
            evaluation.context.fetched = evaluation.assumed(tree);
            for category in [Category::Usage, Category::Credential, Category::CredentialCustom] {
                for (attribute, position) in tree.declared(evaluation.request(), category).iter().zip(0..) {
                    let value = member("context")
                        .and_then(|context| attribute.full_name().split('.').try_fold(context, D::member));
                    evaluation
                        .context
                        .fetched
                        .set(Slot::Fetched(category, position), Cell::from_json(attribute.kind, value));
                }
            }
        }
        Ok(evaluation)
    }

    fn assumed(&self, tree: &Tree) -> Fetched {
        let mut fetched = Fetched::default();
        for (category, record) in [
            (Category::Subject, &self.subject.attributes),
            (Category::SubjectCustom, &self.subject.custom),
            (Category::Resource, &self.resource.attributes),
            (Category::ResourceCustom, &self.resource.custom),
        ] {
            for (attribute, position) in tree.declared(self.request(), category).iter().zip(0..) {
                if let slot @ Slot::Fetched(..) = attribute.slot(category, position) {
                    fetched.set(slot, record.get(position).clone());
                }
            }
        }
        fetched
    }

    pub fn request(&self) -> Request<'_> {
        Request { subject: &self.subject, action: &self.action, resource: &self.resource, context: &self.context }
    }
}
