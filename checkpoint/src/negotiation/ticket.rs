//! Trust tickets: what a negotiation has verified, signed with a key that every sidecar and PDP gets from the PIP.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use partywall_wire::proto::TicketKeyRequest;
use partywall_wire::proto::information_client::InformationClient;
use partywall_wire::{Link, Replicas};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

const DEADLINE: Duration = Duration::from_secs(6);
/// After this long the key is asked for again, since a new store has another.
const FRESH: Duration = Duration::from_secs(60);

/// Whom a ticket serves, and where.
#[derive(PartialEq, Serialize, Deserialize)]
pub(super) struct Bearer {
    pub sub: String,
    pub tenant: String,
    pub owner: String,
    /// That of the subject's identity.
    pub epoch: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Ticket {
    #[serde(flatten)]
    pub bearer: Bearer,
    /// In seconds since 1970.
    pub exp: i64,
    /// Each credential's value, and a digest of its declaration and issuers, without which it no longer counts.
    pub values: BTreeMap<String, (Json, String)>,
}

#[derive(Default)]
pub(super) struct Signer(tokio::sync::Mutex<Option<(bytes::Bytes, Instant)>>);

impl Signer {
    async fn key(&self, pip: &Arc<Replicas>) -> Option<bytes::Bytes> {
        let mut known = self.0.lock().await;
        if known.as_ref().is_none_or(|(_, time)| time.elapsed() > FRESH) {
            let attempt = |link: Link| async move {
                InformationClient::new(link.channel.clone()).ticket_key(link.request(TicketKeyRequest {})).await
            };
            let key = pip.call(DEADLINE, attempt).await.ok().map(|response| response.key).filter(|key| key.len() >= 32);
            *known = key.or(known.take().map(|(key, _)| key)).map(|key| (key, Instant::now()));
        }
        known.as_ref().map(|(key, _)| key.clone())
    }

    pub async fn sign(&self, pip: &Arc<Replicas>, ticket: &Ticket) -> Option<String> {
        jsonwebtoken::encode(
            &Header::new(Algorithm::HS256),
            ticket,
            &EncodingKey::from_secret(&self.key(pip).await?).ok()?,
        )
        .ok()
    }

    /// `None` unless it is ours, unexpired, and this bearer's.
    pub async fn open(&self, pip: &Arc<Replicas>, text: &str, bearer: &Bearer, now: i64) -> Option<Ticket> {
        let key = DecodingKey::from_secret(&self.key(pip).await?).ok()?;
        let ticket: Ticket = jsonwebtoken::decode(text, &key, &Validation::new(Algorithm::HS256)).ok()?.claims;
        (ticket.bearer == *bearer && now < ticket.exp * 1000).then_some(ticket)
    }
}
