//! What a caller presents.

use http::HeaderMap;
use partywall_intake::{BadRequest, Refusal};
use serde::Deserialize;
use serde_json::{Map, Value as Json};

use crate::headers::{CLAIM, CREDENTIAL, TICKET};

const ITEM_LIMIT: usize = 16;
const CLAIM_LIMIT: usize = 1024;

/// Credentials go by their names without `credential.`.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Presentation {
    /// Each is a JWT.
    pub(super) credentials: std::collections::BTreeMap<String, String>,
    pub(super) claims: Map<String, Json>,
    pub(super) ticket: Option<String>,
}

impl Presentation {
    /// From headers that hold `NAME=VALUE`, with the value percent-encoded. `None` if there are none.
    pub(crate) fn from_headers(headers: &HeaderMap) -> Result<Option<Self>, Refusal> {
        let pairs = |name: http::HeaderName| {
            let items =
                headers.get_all(&name).into_iter().flat_map(|value| value.as_bytes().split(|byte| *byte == b','));
            let pair = |item: &[u8]| {
                let (name, value) = std::str::from_utf8(item).ok()?.trim().split_once('=')?;
                Some((name.to_owned(), percent_encoding::percent_decode_str(value).decode_utf8().ok()?.into_owned()))
            };
            items.map(pair).collect::<Option<Vec<_>>>().ok_or(BadRequest::Presentation)
        };
        let presentation = Self {
            credentials: pairs(CREDENTIAL)?.into_iter().collect(),
            claims: pairs(CLAIM)?.into_iter().map(|(name, value)| (name, value.into())).collect(),
            ticket: headers.get(TICKET).map(|ticket| String::from_utf8_lossy(ticket.as_bytes()).into()),
        };
        Ok((presentation.is_a_round() || presentation.ticket.is_some()).then_some(presentation))
    }

    pub(super) fn check(&self) -> Result<(), BadRequest> {
        let is_bounded = self.credentials.len() + self.claims.len() <= ITEM_LIMIT
            && self.claims.values().all(|value| value.to_string().len() <= CLAIM_LIMIT);
        is_bounded.then_some(()).ok_or(BadRequest::Presentation)
    }

    /// Whether it has anything that must be verified anew.
    pub(super) fn is_a_round(&self) -> bool {
        !self.credentials.is_empty() || !self.claims.is_empty()
    }
}
