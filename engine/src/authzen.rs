//! Decision requests and responses in the JSON of OpenID AuthZEN 1.0.

use serde_json::{Map, Value as Json, json};

use crate::{
    Action, AttributeType, Category, Cell, Context, Decision, Duties, Fetched, Outcome, Record, Request, Resource,
    Slot, Source, Subject, Text, Timestamp, Tree, Value, Verdict,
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
struct Member<'a> {
    json: &'a Json,
    path: (&'static str, Option<&'static str>),
}

impl<'a> Member<'a> {
    fn get(&self, name: &'static str) -> Self {
        Self { json: self.json.get(name).unwrap_or(&Json::Null), path: (self.path.0, Some(name)) }
    }

    fn path(&self) -> Text {
        self.path.1.into_iter().fold(self.path.0.into(), |path, name| path + "." + name)
    }

    fn required(self) -> Result<Self, Malformed> {
        if self.json.is_null() { Err(Malformed::Missing(self.path())) } else { Ok(self) }
    }

    fn object(self) -> Result<Self, Malformed> {
        match self.json {
            Json::Null | Json::Object(_) => Ok(self),
            _ => Err(Malformed::WrongType(self.path(), "an object")),
        }
    }

    fn string(&self, name: &'static str) -> Result<Cell, Malformed> {
        let member = self.get(name).required()?;
        member.json.as_str().map(Cell::string).ok_or_else(|| Malformed::WrongType(member.path(), "a string"))
    }

    fn cell(&self, name: &str, kind: AttributeType) -> Cell {
        Cell::from_json(kind, self.json.get(name))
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
        Self::from_members(tree, |name| request.get(name), reading)
    }

    /// `member` gives `subject`, `action`, `resource` and `context`.
    pub fn from_members<'j>(
        tree: &Tree,
        member: impl Fn(&str) -> Option<&'j Json>,
        reading: Reading<'_>,
    ) -> Result<Self, Malformed> {
        use AttributeType::{Int, String, StringList};
        let top = |name| Member { json: member(name).unwrap_or(&Json::Null), path: (name, None) };
        let entity = |name| {
            let entity = top(name).required()?.object()?;
            Ok((entity.get("properties").object()?, entity))
        };
        let declared = |category, from: &Member<'_>| Record::from_json(tree.schema().attributes(category), from.json);
        let tenant = |properties: &Member<'_>| {
            properties.cell("tenant", String).or(reading.tenant.map_or(Cell::Absent, Cell::string))
        };
        let custom = |category, properties: &Member<'_>| {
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
        let time = match context.json.get("time").filter(|time| reading.sets_time && !time.is_null()) {
            None => reading.now,
            Some(time) => time.as_str().and_then(Timestamp::parse_lenient).ok_or_else(|| {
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
                    let value = top("context").json.pointer(&format!("/{}", attribute.full_name().replace('.', "/")));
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

/// The response to a request that was decided. It names rules, so it is for the policies' authors.
pub fn response(decision: &Decision<'_>) -> Json {
    let mut context = match &decision.root {
        Ok(root) => describe(root),
        Err(unplaced) => Map::from_iter([("reason".into(), unplaced.to_string().into())]),
    };
    if let Some(outcome) = &decision.dry_run {
        let mut dry_run = Map::from_iter([("decision".into(), (outcome.verdict == Verdict::Permit).into())]);
        dry_run.extend(describe(outcome));
        context.insert("dryRun".into(), dry_run.into());
    }
    Map::from_iter([("decision".into(), decision.allows().into()), ("context".into(), context.into())]).into()
}

/// Adds `obligations` to a response's context, if there are any.
pub fn oblige(response: &mut Json, duties: &Duties<'_>) {
    let headers: Map<_, _> = duties.headers.iter().map(|(name, value)| ((*name).to_owned(), (*value).into())).collect();
    let members = [
        ("setHeaders", (!headers.is_empty()).then(|| headers.into())),
        ("audit", (!duties.audits.is_empty()).then_some(true.into())),
        ("recheck", duties.recheck.map(|interval| interval.to_string().into())),
    ];
    if let Some(Json::Object(context)) = response.get_mut("context").filter(|_| !duties.is_empty()) {
        let members = members.into_iter().filter_map(|(name, value): (&str, Option<Json>)| Some((name, value?)));
        context.insert("obligations".into(), members.collect());
    }
}

/// The response to a request that could not be read.
pub fn error_response(error: impl std::fmt::Display) -> Json {
    json!({"decision": false, "context": {"error": error.to_string()}})
}

fn describe(outcome: &Outcome<'_>) -> Map<String, Json> {
    let members = [
        ("effect", Some(outcome.verdict.name().to_owned())),
        ("rule", (outcome.source != Source::Nothing).then(|| outcome.source.to_string())),
        ("message", outcome.message.map(str::to_owned)),
        ("reason", outcome.error()),
    ];
    members.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?.into()))).collect()
}
