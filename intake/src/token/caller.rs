//! The subject that a verified token stands for.

use http::HeaderValue;
use partywall_engine::{Attribute, AttributeType, Category, Cell, Record, Subject, Text, Timestamp, Tree, Value};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::Value as Json;

use super::jwt::Jwt;
use crate::{BadToken, Issuer};

const ID_LIMIT: usize = 1024;

#[derive(Clone, Debug)]
pub struct Caller {
    pub subject: Subject,
    /// The IdentityProvider that vouches for it.
    pub issuer: Text,
    pub expires_at: Timestamp,
    /// Its id and its tenant, as [`header_value`] writes them.
    pub id_header: HeaderValue,
    pub tenant_header: HeaderValue,
    /// The bytes of its id that are its issuer's prefix, and whether that issuer is its tenant's own.
    pub prefix: (usize, bool),
    /// The stronger sign-ins that its issuer has: each level, and its value of the assurance claim. The weakest first.
    pub ladder: Vec<(u8, Text)>,
}

/// Percent-encodes the UTF-8 of `%`, the space, and all that is not printable ASCII.
pub fn header_value(text: &str) -> HeaderValue {
    const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%');
    let encoded = std::borrow::Cow::from(utf8_percent_encode(text, ESCAPED));
    HeaderValue::from_str(&encoded).unwrap_or(HeaderValue::from_static(""))
}

impl Caller {
    /// One whose token was verified elsewhere, and of whom only this is known.
    pub fn known_as(id: &str, tenant: &str, roles: &[String], expires_at: Timestamp) -> Self {
        let subject = Subject {
            id: Cell::string(id),
            tenant: Cell::string(tenant),
            roles: Cell::Present(Value::strings(roles)),
            ..Subject::default()
        };
        Self {
            subject,
            issuer: Text::default(),
            expires_at,
            id_header: header_value(id),
            tenant_header: header_value(tenant),
            prefix: (0, false),
            ladder: Vec::new(),
        }
    }

    pub(super) fn new(token: &Jwt<'_>, issuer: &Issuer, tree: &Tree, expires_at: Timestamp) -> Result<Self, BadToken> {
        let claims = &issuer.claims;
        let id = token.claim(&claims.subject).and_then(text).filter(|id| (1..=ID_LIMIT).contains(&id.len()));
        let id = issuer.prefix.clone() + &id.ok_or(BadToken::NoSubject)?;
        let tenant = issuer.tenant.clone().or_else(|| token.claim(&claims.tenant).and_then(text));
        let level = token.claim(&claims.assurance).and_then(text).and_then(|value| issuer.assurance.get(&value));

        let claimed = |attribute: &Attribute| cell(attribute.kind, token.claim(&attribute.claim));
        let own_schema = tenant.as_ref().and_then(|name| tree.tenant(name)).map(|tenant| tenant.schema());
        let mut ladder: Vec<_> = issuer
            .assurance
            .iter()
            .filter(|(_, rung)| *rung > level.unwrap_or(&1))
            .map(|(value, rung)| (*rung, value.clone()))
            .collect();
        ladder.sort();
        let defaults = Subject::default();
        Ok(Self {
            issuer: issuer.id.clone(),
            prefix: (issuer.prefix.len(), issuer.reach.is_some()),
            ladder,
            expires_at,
            id_header: header_value(&id),
            tenant_header: header_value(tenant.as_deref().unwrap_or_default()),
            subject: Subject {
                id: Cell::string(id),
                kind: Cell::string("user"),
                tenant: tenant.map_or(Cell::Absent, Cell::string),
                roles: cell(AttributeType::StringList, token.claim(&claims.roles)).or(defaults.roles),
                groups: cell(AttributeType::StringList, token.claim(&claims.groups)).or(defaults.groups),
                assurance: level.map_or(defaults.assurance, |level| Cell::Present(Value::Int((*level).into()))),
                attributes: Record::fill(tree.schema().attributes(Category::Subject), claimed),
                custom: Record::fill(
                    own_schema.map_or(&[], |schema| schema.attributes(Category::SubjectCustom)),
                    claimed,
                ),
            },
        })
    }
}

/// Issuers write ids as numbers too.
fn text(claim: &Json) -> Option<Text> {
    match claim {
        Json::String(text) => Some(text.into()),
        Json::Number(number) if !number.is_f64() => Some(number.to_string().into()),
        _ => None,
    }
}

/// Reads a claim as issuers write them: a list of one item is often just the item, and a time is in seconds.
pub(super) fn cell(kind: AttributeType, claim: Option<&Json>) -> Cell {
    fn value(kind: AttributeType, claim: &Json) -> Option<Value> {
        match (kind, kind.item()) {
            (_, Some(item)) => {
                let items = claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice);
                items.iter().map(|claim| value(item, claim)).collect::<Option<_>>().map(Value::List)
            }
            (AttributeType::String, _) => text(claim).map(Value::String),
            (AttributeType::Timestamp, _) if claim.is_i64() => {
                Timestamp::from_unix(claim.as_i64()?, 0).map(Value::Timestamp)
            }
            _ => kind.read_json(claim),
        }
    }
    claim.map_or(Cell::Absent, |claim| value(kind, claim).map_or(Cell::Invalid, Cell::Present))
}
