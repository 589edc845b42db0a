//! The attributes of users and groups.

use std::sync::LazyLock;

use serde_json::{Value as Json, json};

pub const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
pub enum Kind {
    User,
    Group,
}

#[derive(Clone, Copy, Debug, PartialEq, strum::Display)]
#[strum(serialize_all = "camelCase")]
pub(super) enum Type {
    String,
    Boolean,
    Reference,
    Binary,
    DateTime,
    Complex,
}

#[derive(Clone, Debug)]
pub(super) struct Attribute {
    pub name: &'static str,
    pub kind: Type,
    pub is_list: bool,
    pub is_read_only: bool,
    /// It is required, and unique.
    pub is_name: bool,
    pub is_case_exact: bool,
    pub parts: Vec<Attribute>,
    /// What a reference may point at.
    targets: &'static [&'static str],
}

fn simple(name: &'static str, kind: Type) -> Attribute {
    let is_case_exact = matches!(kind, Type::Reference | Type::Binary) || ["id", "externalId"].contains(&name);
    Attribute {
        name,
        kind,
        is_list: false,
        is_read_only: false,
        is_name: false,
        is_case_exact,
        parts: Vec::new(),
        targets: &["external"],
    }
}

fn strings(names: &'static str) -> Vec<Attribute> {
    names.split(' ').map(|name| simple(name, Type::String)).collect()
}

fn complex(name: &'static str, parts: impl IntoIterator<Item = Attribute>) -> Attribute {
    Attribute { parts: parts.into_iter().collect(), ..simple(name, Type::Complex) }
}

fn list(name: &'static str, parts: impl IntoIterator<Item = Attribute>) -> Attribute {
    Attribute { is_list: true, ..complex(name, parts) }
}

fn labelled(name: &'static str, kind: Type) -> Attribute {
    list(
        name,
        [simple("value", kind)].into_iter().chain(strings("display type")).chain([simple("primary", Type::Boolean)]),
    )
}

fn link(targets: &'static [&'static str], more: &'static str) -> Vec<Attribute> {
    [simple("value", Type::String), Attribute { targets, ..simple("$ref", Type::Reference) }]
        .into_iter()
        .chain(strings(more))
        .collect()
}

fn read_only(attribute: Attribute) -> Attribute {
    Attribute { is_read_only: true, parts: attribute.parts.into_iter().map(read_only).collect(), ..attribute }
}

fn common() -> Vec<Attribute> {
    let meta = strings("resourceType location version")
        .into_iter()
        .chain(["created", "lastModified"].map(|name| simple(name, Type::DateTime)));
    let schemas = Attribute { is_list: true, ..simple("schemas", Type::String) };
    vec![
        read_only(simple("id", Type::String)),
        simple("externalId", Type::String),
        read_only(complex("meta", meta)),
        read_only(schemas),
    ]
}

fn user() -> Vec<Attribute> {
    let address = strings("formatted streetAddress locality region postalCode country type")
        .into_iter()
        .chain([simple("primary", Type::Boolean)]);
    let first = [
        Attribute { is_name: true, ..simple("userName", Type::String) },
        complex("name", strings("formatted familyName givenName middleName honorificPrefix honorificSuffix")),
    ];
    let lists = ["emails", "phoneNumbers", "ims", "entitlements", "roles"].map(|name| labelled(name, Type::String));
    let others = [
        simple("profileUrl", Type::Reference),
        simple("active", Type::Boolean),
        labelled("photos", Type::Reference),
        list("addresses", address),
        read_only(list("groups", link(&["Group"], "display type"))),
        labelled("x509Certificates", Type::Binary),
    ];
    first
        .into_iter()
        .chain(strings("displayName nickName title userType preferredLanguage locale timezone"))
        .chain(lists)
        .chain(others)
        .collect()
}

fn enterprise() -> Vec<Attribute> {
    strings("employeeNumber costCenter organization division department")
        .into_iter()
        .chain([complex("manager", link(&["User"], "displayName"))])
        .collect()
}

fn group() -> Vec<Attribute> {
    vec![
        Attribute { is_name: true, ..simple("displayName", Type::String) },
        list("members", link(&["User"], "display type")),
    ]
}

impl Kind {
    pub fn urn(self) -> String {
        format!("urn:ietf:params:scim:schemas:core:2.0:{self}")
    }

    /// The attribute that names one.
    pub fn name_attribute(self) -> &'static str {
        if self == Self::User { "userName" } else { "displayName" }
    }

    /// A whole resource, in which the extension is one more complex attribute.
    pub(super) fn root(self) -> &'static Attribute {
        static USER: LazyLock<Attribute> =
            LazyLock::new(|| complex("", [common(), user(), vec![complex(ENTERPRISE, enterprise())]].concat()));
        static GROUP: LazyLock<Attribute> = LazyLock::new(|| complex("", [common(), group()].concat()));
        if self == Self::User { &USER } else { &GROUP }
    }
}

impl Attribute {
    pub fn part(&self, name: &str) -> Option<&Self> {
        self.parts.iter().find(|part| part.name.eq_ignore_ascii_case(name))
    }

    fn describe(&self) -> Json {
        let members: [(&str, Option<Json>); 10] = [
            ("name", Some(self.name.into())),
            ("type", Some(self.kind.to_string().into())),
            ("multiValued", Some(self.is_list.into())),
            ("required", Some(self.is_name.into())),
            ("caseExact", Some(self.is_case_exact.into())),
            ("mutability", Some(if self.is_read_only { "readOnly" } else { "readWrite" }.into())),
            ("returned", Some("default".into())),
            ("uniqueness", Some(if self.is_name { "server" } else { "none" }.into())),
            ("referenceTypes", (self.kind == Type::Reference).then(|| self.targets.into())),
            ("subAttributes", (self.kind == Type::Complex).then(|| self.parts.iter().map(Self::describe).collect())),
        ];
        members.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }
}

/// What `/Schemas` lists, for a server at `base`.
pub fn schemas(base: &str) -> Vec<Json> {
    let describe = |(id, name, attributes): (String, &str, Vec<Attribute>)| {
        json!({
            "schemas": ["urn:ietf:params:scim:schemas:core:2.0:Schema"], "id": id, "name": name,
            "attributes": attributes.iter().map(Attribute::describe).collect::<Json>(),
            "meta": {"resourceType": "Schema", "location": format!("{base}/Schemas/{id}")},
        })
    };
    [
        (Kind::User.urn(), "User", user()),
        (Kind::Group.urn(), "Group", group()),
        (ENTERPRISE.into(), "EnterpriseUser", enterprise()),
    ]
    .map(describe)
    .into()
}
