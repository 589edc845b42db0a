//! XACML's data types, and the attribute that stands for each of its bags.

use partywall_engine::Timestamp;
use roxmltree::Node;
use serde_json::{Value as Json, json};

use super::{Carried, name, refuse, required, unsupported};

pub(super) const ACCESS_SUBJECT: &str = "urn:oasis:names:tc:xacml:1.0:subject-category:access-subject";

#[derive(Clone, Copy, Debug, PartialEq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "camelCase")]
pub(super) enum DataType {
    String,
    #[strum(serialize = "anyURI")]
    AnyUri,
    Integer,
    Double,
    Boolean,
    DateTime,
}

impl DataType {
    pub fn named(uri: &str) -> Option<Self> {
        uri.strip_prefix("http://www.w3.org/2001/XMLSchema#")?.parse().ok()
    }

    pub fn of(node: Node<'_, '_>) -> Carried<Self> {
        let uri = required(node, "DataType")?;
        Self::named(uri).map_or_else(|| unsupported(node, format!("the data type {uri}")), Ok)
    }

    /// An `AttributeValue` as it stands in a bag: an integer as a number, and all else as text.
    pub fn read(self, node: Node<'_, '_>) -> Carried<Json> {
        if node.children().any(|child| child.is_element()) {
            return unsupported(node, "a value with elements in it");
        }
        let whole: String = node.children().filter(Node::is_text).filter_map(|child| child.text()).collect();
        let text = whole.trim();
        let value = match self {
            Self::String => Some(whole.as_str().into()),
            Self::AnyUri => Some(text.split_whitespace().collect::<Vec<_>>().join(" ").into()),
            Self::Integer => text.parse::<i64>().ok().map(Json::from),
            Self::Double => {
                text.parse::<f64>().ok().filter(|number| number.is_finite()).map(|number| format!("{number:?}").into())
            }
            Self::Boolean => ["false", "true", "0", "1"]
                .iter()
                .position(|known| *known == text)
                .map(|position| (position % 2 == 1).to_string().into()),
            Self::DateTime => Timestamp::parse(text).map(|time| time.to_string().into()),
        };
        value.map_or_else(
            || {
                unsupported(
                    node,
                    format!("the {self} `{text:.80}`, which is malformed, out of range or without a time zone,"),
                )
            },
            Ok,
        )
    }

    /// CEL for the value of an item of a bag.
    pub fn convert(self, item: &str) -> String {
        match self {
            Self::String | Self::AnyUri | Self::Integer => item.into(),
            Self::Double => format!("double({item})"),
            Self::Boolean => format!("bool({item})"),
            Self::DateTime => format!("timestamp({item})"),
        }
    }
}

/// What a designator asks for, and where that is found.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Bag {
    pub category: String,
    pub id: String,
    pub kind: DataType,
    pub issuer: Option<String>,
    /// As a condition reads it.
    pub name: String,
}

impl Bag {
    /// Whether it is a built-in attribute that every request has once.
    pub fn is_single(&self) -> bool {
        ["subject.id", "action.name", "resource.id", "request.time"].contains(&self.name.as_str())
    }
}

#[derive(Default)]
pub(super) struct Attributes(pub Vec<Bag>);

/// The category of a designator or of a request's group, in either version. 3.0's three usual ones lose their prefix.
pub(super) fn category(node: Node<'_, '_>) -> Carried<String> {
    Ok(match name(node).trim_end_matches("AttributeDesignator") {
        "" | "Attributes" => {
            required(node, "Category")?.trim_start_matches("urn:oasis:names:tc:xacml:3.0:attribute-category:").into()
        }
        "Subject" => node.attribute("SubjectCategory").unwrap_or(ACCESS_SUBJECT).into(),
        known @ ("Resource" | "Action" | "Environment") => known.to_lowercase(),
        _ => return refuse(node, format!("<{}> does not belong here", name(node))),
    })
}

impl Attributes {
    pub fn bag(&mut self, designator: Node<'_, '_>) -> Carried<Bag> {
        let (category, id, kind) =
            (category(designator)?, required(designator, "AttributeId")?.to_owned(), DataType::of(designator)?);
        let issuer = designator.attribute("Issuer").map(str::to_owned);
        if let Some(known) =
            self.0.iter().find(|bag| (&bag.category, &bag.id, bag.kind, &bag.issuer) == (&category, &id, kind, &issuer))
        {
            return Ok(known.clone());
        }
        let is_text = matches!(kind, DataType::String | DataType::AnyUri);
        let builtin = match (category.as_str(), id.trim_start_matches("urn:oasis:names:tc:xacml:")) {
            (ACCESS_SUBJECT, "1.0:subject:subject-id") if is_text => Some("subject.id"),
            (ACCESS_SUBJECT, "2.0:subject:role") if is_text => Some("subject.roles"),
            ("action", "1.0:action:action-id") if is_text => Some("action.name"),
            ("resource", "1.0:resource:resource-id") if is_text => Some("resource.id"),
            ("environment", "1.0:environment:current-dateTime") if kind == DataType::DateTime => Some("request.time"),
            _ => None,
        };
        let prefix = match category.as_str() {
            "resource" => "resource.custom",
            "action" => "action",
            other if other.contains(":subject-category:") => "subject.custom",
            _ => "context",
        };
        let field = id
            .rsplit([':', '/', '#'])
            .find(|part| !part.is_empty())
            .unwrap_or_default()
            .replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
        // The prefix keeps it from being a word of CEL's, or a built-in attribute's name.
        let declared = (1..).map(|number| {
            format!("{prefix}.x_{field:.50}{}", if number > 1 { format!("_{number}") } else { String::new() })
        });
        let mut names = builtin.filter(|_| issuer.is_none()).map(str::to_owned).into_iter().chain(declared);
        let name = names.find(|name| self.0.iter().all(|bag| bag.name != *name)).unwrap_or_default();
        let bag = Bag { category, id, kind, issuer, name };
        self.0.push(bag.clone());
        Ok(bag)
    }

    /// The tenant's own, or those that only the provider may declare.
    pub fn declarations(&self, is_custom: bool) -> Vec<Json> {
        let declaration = |bag: &Bag| {
            let ((of, _), (_, field)) =
                (bag.name.split_once('.')?, bag.name.rsplit_once('.').filter(|(_, field)| field.starts_with("x_"))?);
            let members = [
                ("of", of.into()),
                ("name", field.into()),
                ("type", if bag.kind == DataType::Integer { "IntList" } else { "StringList" }.into()),
            ];
            let claim = (bag.category == ACCESS_SUBJECT && bag.issuer.is_none()).then(|| ("claim", json!([bag.id])));
            Some(members.into_iter().chain(claim).collect())
        };
        self.0.iter().filter(|bag| bag.name.contains(".custom.") == is_custom).filter_map(declaration).collect()
    }
}
