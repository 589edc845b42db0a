//! Trust negotiation. It keeps no state between rounds: a caller presents all that it has so far, each time.

mod presentation;
mod ticket;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use partywall_engine::{Attribute, Category, Cell, Request, Slot, Timestamp};
use partywall_intake::{Gate, Refusal};
use partywall_wire::{Digest, Held};
use quick_cache::sync::Cache;
use serde_json::{Value as Json, json};

pub use self::presentation::Presentation;
use self::ticket::{Bearer, Signer, Ticket};
use crate::attributes::Asked;
use crate::{Checkpoint, Topics};

/// The rounds that may fail for one subject in one minute. It also bounds the guessing of claims.
const ROUND_LIMIT: i64 = 10;
/// In seconds.
const TICKET_LIFETIME: i64 = 300;

pub(crate) struct Negotiations {
    signer: Signer,
    /// By subject and minute.
    rounds: Cache<Digest, Arc<AtomicI64>>,
}

impl Negotiations {
    pub fn new() -> Self {
        Self { signer: Signer::default(), rounds: Cache::new(16_384) }
    }
}

/// What a presentation has come to.
pub(crate) struct Bargain {
    ticket: Ticket,
    has_news: bool,
    /// By name, why each was not taken.
    rejected: BTreeMap<String, String>,
    round: Option<Arc<AtomicI64>>,
}

impl Bargain {
    /// When the first of its credentials expires, in milliseconds since 1970.
    pub fn end(&self) -> i64 {
        self.ticket.exp * 1000
    }
}

fn name_of(attribute: &Attribute) -> String {
    format!("{}{}", if attribute.category.is_custom() { "custom." } else { "" }, attribute.name)
}

/// The credential that a caller knows by this name.
fn declared<'g>(gate: &'g Gate, request: Request<'_>, name: &str) -> Option<(Slot, &'g Attribute)> {
    let (category, field) =
        name.strip_prefix("custom.").map_or((Category::Credential, name), |field| (Category::CredentialCustom, field));
    let (attribute, position) =
        gate.tree().declared(request, category).iter().zip(0..).find(|(attribute, _)| attribute.name == field)?;
    Some((Slot::Fetched(category, position), attribute))
}

fn seal(gate: &Gate, attribute: &Attribute, owner: &str) -> String {
    format!("{:.16}", Digest::of([format!("{attribute:?}{:?}", gate.credential_issuers(attribute, owner))]))
}

impl Checkpoint {
    /// Verifies what is presented, and puts what holds into the request. A review is no new round.
    pub(crate) async fn receive(
        &self,
        held: &Held,
        asked: &mut Asked<'_>,
        presentation: &Presentation,
        (epoch, now): (u64, Timestamp),
        is_review: bool,
        topics: &mut Topics,
    ) -> Result<Box<Bargain>, Refusal> {
        presentation.check()?;
        self.attributes.find_owner(held, asked, topics).await;
        let (gate, text) = (&*held.gate, |cell: &Cell| cell.as_str().unwrap_or_default().to_owned());
        let bearer = Bearer {
            sub: text(&asked.subject.id),
            tenant: text(&asked.subject.tenant),
            owner: text(&asked.resource.tenant),
            epoch,
        };
        let round = (presentation.is_a_round() && !is_review).then(|| self.count_round(&bearer, now)).transpose()?;
        let ticket = Ticket { bearer, exp: now.unix_seconds() + TICKET_LIFETIME, values: BTreeMap::new() };
        let mut bargain = Box::new(Bargain { ticket, has_news: false, rejected: BTreeMap::new(), round });
        let Bargain { ticket, has_news, rejected, .. } = &mut *bargain;

        if let Some((sent, pip)) = presentation.ticket.as_ref().zip(self.pip.as_ref()) {
            let old = self.negotiations.signer.open(pip, sent, &ticket.bearer, now.unix_millis()).await;
            rejected.extend(
                old.is_none()
                    .then(|| ("ticket".into(), "it has expired, or is not for this subject and tenant".into())),
            );
            for (name, (value, sealed), exp) in
                old.into_iter().flat_map(|old| old.values.into_iter().map(move |(name, value)| (name, value, old.exp)))
            {
                if let Some((slot, attribute)) = declared(gate, asked.request(), &name)
                    .filter(|(_, attribute)| seal(gate, attribute, &ticket.bearer.owner) == sealed)
                {
                    asked.set(slot, Cell::from_json(attribute.kind, Some(&value)));
                    ticket.exp = ticket.exp.min(exp);
                    ticket.values.insert(name, (value, sealed));
                }
            }
        }

        // What is not declared is passed over in silence, as is what is not disclosed.
        let mut presented = Vec::new();
        for (name, jwt) in &presentation.credentials {
            let Some((slot, attribute)) = declared(gate, asked.request(), name) else { continue };
            match gate.credential(jwt, attribute, asked.request(), now).await {
                Ok((value, expires_at)) => {
                    ticket.exp = ticket.exp.min(expires_at.unix_seconds());
                    asked.set(slot, Cell::Present(value));
                    presented.push((name, slot, attribute));
                }
                Err(Refusal::IssuerDown) => asked.set(slot, Cell::Unavailable),
                Err(cause) => drop(rejected.insert(name.clone(), cause.to_string())),
            }
        }
        let mut claims = Vec::new();
        for (name, json) in &presentation.claims {
            let Some((slot, attribute)) = declared(gate, asked.request(), name)
                .filter(|(slot, _)| !matches!(asked.context.fetched.get(*slot), Cell::Present(_)))
            else {
                continue;
            };
            match Cell::from_field(attribute.kind, json) {
                Cell::Present(value) if attribute.proof().is_some_and(|proof| proof.inquiry.is_some()) => {
                    claims.push((slot, attribute.full_name().to_string(), value));
                    presented.push((name, slot, attribute));
                }
                _ => drop(rejected.insert(name.clone(), format!("it cannot be claimed, or is no {}", attribute.kind))),
            }
        }
        self.attributes.confirm(held, asked, claims, topics).await;
        for (name, slot, attribute) in presented {
            match asked.context.fetched.get(slot) {
                Cell::Present(value) => {
                    ticket.values.insert(name.clone(), (value.to_json(), seal(gate, attribute, &ticket.bearer.owner)));
                    *has_news = true;
                }
                Cell::Unavailable => {}
                _ => {
                    asked.set(slot, Cell::Absent);
                    rejected.insert(name.clone(), "its authorities do not confirm it".into());
                }
            }
        }
        Ok(bargain)
    }

    fn count_round(&self, bearer: &Bearer, now: Timestamp) -> Result<Arc<AtomicI64>, Refusal> {
        let key = Digest::of([format!("{:?}", (&bearer.tenant, &bearer.sub, now.unix_seconds() / 60))]);
        let rounds = self.negotiations.rounds.get_or_insert_with(&key, || Ok::<_, Refusal>(Arc::default()))?;
        match rounds.fetch_add(1, Ordering::Relaxed) < ROUND_LIMIT {
            true => Ok(rounds),
            false => Err(Refusal::TooOften {
                what: "the number of rounds of negotiation",
                retry_after: (60 - now.unix_seconds() % 60) as u32,
            }),
        }
    }

    /// Closes a negotiation that has succeeded. Returns a ticket if anything was newly verified.
    pub(crate) async fn reward(&self, bargain: &Bargain) -> Option<String> {
        if let Some(rounds) = bargain.round.as_ref().filter(|_| bargain.rejected.is_empty()) {
            rounds.fetch_sub(1, Ordering::Relaxed);
        }
        self.negotiations.signer.sign(self.pip.as_ref().filter(|_| bargain.has_news)?, &bargain.ticket).await
    }
}

/// What a refused caller could still present, if anything would help and may be named.
pub(crate) fn challenge(gate: &Gate, request: Request<'_>, bargain: Option<&Bargain>) -> Option<Refusal> {
    let (alternatives, owner) =
        (Some(gate.tree().alternatives(request)).filter(|all| !all.is_empty())?, request.resource.tenant.as_str()?);
    let (mut credentials, mut rejected) = (serde_json::Map::new(), BTreeMap::new());
    let mut name = |slot: &Slot| {
        let attribute = gate.tree().declaration(request, *slot)?;
        let (name, proof) = (name_of(attribute), attribute.proof()?);
        let issuers: Vec<_> = gate
            .credential_issuers(attribute, owner)
            .iter()
            .map(|issuer| json!({"issuer": issuer.url, "audiences": issuer.audiences}))
            .collect();
        let described = json!({"type": attribute.kind.to_string(), "description": proof.description, "claimable": proof.inquiry.is_some(), "issuers": issuers});
        credentials.insert(name.clone(), described);
        Some(name)
    };
    let alternatives: Json = alternatives.iter().map(|alternative| json!({"credentials": alternative.credentials.iter().filter_map(&mut name).collect::<Vec<_>>(), "more": alternative.has_more})).collect();
    rejected.extend(
        bargain
            .iter()
            .flat_map(|bargain| &bargain.rejected)
            .filter(|(name, _)| *name == "ticket" || credentials.contains_key(*name)),
    );
    Some(Refusal::Challenge(
        json!({"alternatives": alternatives, "credentials": credentials, "rejected": rejected}).into(),
    ))
}
