//! The issuers in force, and the cache of tokens that they have verified.

use std::hash::BuildHasher;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use foldhash::HashMap;
use partywall_engine::{Attribute, Cell, Request, Schema, Text, Timestamp, Tree, Value};
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::caller::cell;
use super::jwt::Jwt;
use super::keys::Key;
use super::ring::KeyRing;
use crate::{BadToken, Caller, Issuer, KeyTiming, Refusal};

const CACHE_BYTES: u64 = 32 << 20;

/// What outlives any one tree: fetched keys and verified tokens.
pub struct Verifier {
    timing: KeyTiming,
    tokens: Cache<Box<[u8]>, Verified, ByBytes, foldhash::fast::RandomState>,
    /// By IdentityProvider. Used only while a tree is built.
    rings: Mutex<HashMap<Text, Weak<KeyRing>>>,
    stamps: std::hash::RandomState,
}

#[derive(Clone)]
struct Verified {
    caller: Arc<Caller>,
    key: Arc<Key>,
    /// The stamps of the provider and of the caller's tenant when it was verified.
    stamps: (u64, Option<u64>),
}

#[derive(Clone)]
struct ByBytes;

impl Weighter<Box<[u8]>, Verified> for ByBytes {
    fn weight(&self, token: &Box<[u8]>, _: &Verified) -> u64 {
        // The token, and about as much again twice for its claims as values.
        512 + 3 * token.len() as u64
    }
}

impl Verifier {
    pub fn new(timing: KeyTiming) -> Arc<Self> {
        let tokens = Cache::with(10_000, CACHE_BYTES, ByBytes, Default::default(), Default::default());
        Arc::new(Self { timing, tokens, rings: Mutex::default(), stamps: Default::default() })
    }

    /// A party's issuers with their keys. An issuer that is unchanged keeps the keys that it has fetched.
    fn party(&self, issuers: Vec<Issuer>, stamp: u64) -> Party {
        let mut known = self.rings.lock().unwrap_or_else(PoisonError::into_inner);
        if known.len() == known.capacity() {
            known.retain(|_, ring| ring.strong_count() > 0);
        }
        let ring = |issuer: Issuer| {
            let slot = known.entry(issuer.id.clone()).or_default();
            let ring = slot.upgrade().filter(|ring| ring.issuer == issuer);
            let ring = ring.unwrap_or_else(|| Arc::new(KeyRing::new(issuer, self.timing)));
            *slot = Arc::downgrade(&ring);
            ring
        };
        Party { stamp, rings: issuers.into_iter().map(ring).collect() }
    }
}

#[derive(Clone, Default)]
struct Party {
    /// A hash of all that shapes this party's callers: its issuers and its attributes.
    stamp: u64,
    rings: Vec<Arc<KeyRing>>,
}

#[derive(Clone, Default)]
struct Tenants {
    /// Only those with an issuer or an attribute of their own.
    by_name: HashMap<Text, Party>,
    by_issuer: HashMap<Text, Vec<Arc<KeyRing>>>,
}

#[derive(Clone)]
pub(crate) struct Trust {
    verifier: Arc<Verifier>,
    provider: Party,
    tenants: Arc<Tenants>,
}

impl Trust {
    pub fn new(verifier: Arc<Verifier>) -> Self {
        Self { verifier, provider: Party::default(), tenants: Arc::default() }
    }

    fn stamp(&self, issuers: &[Issuer], schema: &Schema) -> u64 {
        self.verifier.stamps.hash_one((issuers, schema.all()))
    }

    pub fn set_provider(&mut self, issuers: Vec<Issuer>, schema: &Schema) {
        let stamp = self.stamp(&issuers, schema);
        self.provider = self.verifier.party(issuers, stamp);
    }

    pub fn set_tenant(&mut self, name: &Text, issuers: Vec<Issuer>, schema: &Schema) {
        let stamp = (!issuers.is_empty() || !schema.all().is_empty()).then(|| self.stamp(&issuers, schema));
        if self.tenants.by_name.get(name).map(|party| party.stamp) == stamp {
            return;
        }
        let new = stamp.map(|stamp| self.verifier.party(issuers, stamp));
        let tenants = Arc::make_mut(&mut self.tenants);
        for old in tenants.by_name.remove(name).unwrap_or_default().rings {
            let mut others = tenants.by_issuer.remove(&old.issuer.url).unwrap_or_default();
            others.retain(|ring| !Arc::ptr_eq(ring, &old));
            tenants.by_issuer.extend((!others.is_empty()).then(|| (old.issuer.url.clone(), others)));
        }
        for ring in new.iter().flat_map(|party| &party.rings) {
            let rings = tenants.by_issuer.entry(ring.issuer.url.clone()).or_default();
            rings.insert(rings.partition_point(|other| other.issuer.id < ring.issuer.id), ring.clone());
        }
        tenants.by_name.extend(new.map(|party| (name.clone(), party)));
    }

    fn party_of(&self, caller: &Caller) -> Option<&Party> {
        self.tenants.by_name.get(caller.subject.tenant.as_str()?)
    }

    fn stamps(&self, caller: &Caller) -> (u64, Option<u64>) {
        (self.provider.stamp, self.party_of(caller).map(|party| party.stamp))
    }

    pub async fn caller(&self, token: &[u8], tree: &Tree, now: Timestamp) -> Result<Arc<Caller>, Refusal> {
        if let Some(cached) = self.verifier.tokens.get(token)
            && now < cached.caller.expires_at
            && cached.key.is_trusted_at(now.unix_millis())
            && cached.stamps == self.stamps(&cached.caller)
        {
            return Ok(cached.caller);
        }
        // Boxed, so that the future of a request with a known token stays small.
        let verified = Box::pin(self.verify(token, tree, now)).await?;
        self.verifier.tokens.insert(token.into(), verified.clone());
        Ok(verified.caller)
    }

    async fn verify(&self, token: &[u8], tree: &Tree, now: Timestamp) -> Result<Verified, Refusal> {
        let token = Jwt::parse(token)?;
        let expires_at = token.expiry(now)?;
        let addressed = |ring: &&Arc<KeyRing>| {
            !ring.issuer.signs_credentials && ring.issuer.url == token.issuer() && token.is_for(&ring.issuer)
        };
        let mut rings: Vec<_> = self.provider.rings.iter().filter(addressed).collect();
        // A token that is the provider's to judge is never a tenant's, even if the provider refuses it.
        if rings.is_empty() {
            rings.extend(self.tenants.by_issuer.get(token.issuer()).into_iter().flatten().filter(addressed));
        }
        let no_audience = rings.is_empty() && token.claims.get("aud").is_none();
        let mut refusal = Refusal::from(if no_audience { BadToken::NoAudience } else { BadToken::Untrusted });
        for ring in rings {
            match ring.signer_of(&token).await {
                Ok(key) => {
                    let caller = Caller::new(&token, &ring.issuer, tree, expires_at)?;
                    if self.belongs_to_another(&caller, &ring.issuer) {
                        return Err(BadToken::ForeignSubject.into());
                    }
                    return Ok(Verified { stamps: self.stamps(&caller), caller: Arc::new(caller), key });
                }
                Err(Refusal::IssuerDown) => refusal = Refusal::IssuerDown,
                Err(_) => {}
            }
        }
        Err(refusal)
    }

    /// The issuers that may sign a credential which the provider, or else `owner`, declares.
    fn signers<'a>(
        &'a self,
        attribute: &'a Attribute,
        owner: &str,
    ) -> impl Iterator<Item = &'a Arc<KeyRing>> + use<'a> {
        let party = if attribute.category.is_custom() { self.tenants.by_name.get(owner) } else { Some(&self.provider) };
        let is_trusted = |ring: &&Arc<KeyRing>| {
            ring.issuer.signs_credentials
                && attribute.proof().is_some_and(|proof| proof.issuers.contains(&ring.issuer.id))
        };
        party.into_iter().flat_map(|party| &party.rings).filter(is_trusted)
    }

    pub fn credential_issuers<'a>(
        &'a self,
        attribute: &'a Attribute,
        owner: &str,
    ) -> impl Iterator<Item = &'a Issuer> + use<'a> {
        self.signers(attribute, owner).map(|ring| &ring.issuer)
    }

    /// A signed credential's value and expiry. It must name the subject as a token of its issuer would.
    pub async fn credential(
        &self,
        text: &str,
        attribute: &Attribute,
        request: Request<'_>,
        tree: &Tree,
        now: Timestamp,
    ) -> Result<(Value, Timestamp), Refusal> {
        let token = Jwt::parse(text.as_bytes())?;
        let (expires_at, mut refusal) = (token.expiry(now)?, Refusal::from(BadToken::Untrusted));
        let is_addressed = |ring: &&Arc<KeyRing>| ring.issuer.url == token.issuer() && token.is_for(&ring.issuer);
        for ring in self
            .signers(attribute, request.resource.tenant.as_str().unwrap_or_default())
            .filter(is_addressed)
            .collect::<Vec<_>>()
        {
            if let Err(cause) = ring.signer_of(&token).await {
                refusal = cause;
                continue;
            }
            let holder = Caller::new(&token, &ring.issuer, tree, expires_at)?.subject;
            if holder.id != request.subject.id || holder.tenant != request.subject.tenant {
                return Err(BadToken::NotTheHolder.into());
            }
            let claim = token.claim(if attribute.claim.is_empty() {
                std::slice::from_ref(&attribute.name)
            } else {
                &attribute.claim
            });
            return if let Cell::Present(value) = cell(attribute.kind, claim) {
                Ok((value, expires_at))
            } else {
                Err(BadToken::NoValue.into())
            };
        }
        Err(refusal)
    }

    /// Prefixes keep issuers apart only if one with a short prefix, or none, cannot write out a longer one.
    fn belongs_to_another(&self, caller: &Caller, issuer: &Issuer) -> bool {
        let (Some(id), Some(tenant)) = (caller.subject.id.as_str(), caller.subject.tenant.as_str()) else {
            return false;
        };
        let own = self.party_of(caller).into_iter().flat_map(|party| &party.rings);
        self.provider.rings.iter().chain(own).map(|ring| &ring.issuer).any(|other| {
            other.vouches_for(tenant)
                && other.prefix.len() > issuer.prefix.len()
                && id.starts_with(other.prefix.as_str())
        })
    }
}
