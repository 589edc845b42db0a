//! Who is signed in. Sessions are in memory, so signing out ends one for good, and so does a restart.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use http::HeaderMap;
use http::header::COOKIE;
use partywall_wire::Digest;

/// A person's groups are those of their sign-in, for this long.
pub(crate) const LIFETIME: Duration = Duration::from_secs(4 * 3600);
/// A person's oldest session ends when they begin one more.
const PER_PERSON: usize = 16;

/// As Kubernetes knows them.
pub(crate) struct Person {
    pub name: String,
    pub groups: Vec<String>,
    /// Every form carries it, and no other site can read it.
    pub form_token: String,
}

type Table = HashMap<Digest, (Arc<Person>, Instant)>;

#[derive(Default)]
pub(crate) struct Sessions {
    /// By the digest of the cookie, so that the time of a look-up tells nothing of one.
    table: Mutex<Table>,
    local: std::sync::OnceLock<Option<Arc<Person>>>,
}

/// `None` if the system gives no randomness.
pub(crate) fn secret() -> Option<String> {
    let mut bytes = [0; 32];
    aws_lc_rs::rand::fill(&mut bytes).ok()?;
    Some(Digest::of([bytes]).to_string())
}

pub(crate) fn cookie<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    let pairs =
        headers.get_all(COOKIE).into_iter().filter_map(|value| value.to_str().ok()).flat_map(|value| value.split(';'));
    pairs.filter_map(|pair| pair.trim().split_once('=')).find(|(known, _)| *known == name).map(|(_, value)| value)
}

impl Sessions {
    fn table(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns its cookie.
    pub fn begin(&self, name: String, groups: Vec<String>) -> Option<String> {
        let (cookie, mut table) = (secret()?, self.table());
        table.retain(|_, (_, began)| began.elapsed() < LIFETIME);
        let own: Vec<_> = table
            .iter()
            .filter(|(_, (person, _))| person.name == name)
            .map(|(key, (_, began))| (*began, *key))
            .collect();
        own.iter()
            .min_by_key(|(began, _)| began)
            .filter(|_| own.len() >= PER_PERSON)
            .map(|(_, oldest)| table.remove(oldest));
        table.insert(Digest::of([&cookie]), (Arc::new(Person { name, groups, form_token: secret()? }), Instant::now()));
        Some(cookie)
    }

    pub fn find(&self, cookie: &str) -> Option<Arc<Person>> {
        self.table()
            .get(&Digest::of([cookie]))
            .filter(|(_, began)| began.elapsed() < LIFETIME)
            .map(|(person, _)| person.clone())
    }

    pub fn end(&self, person: &Arc<Person>) {
        self.table().retain(|_, (other, _)| !Arc::ptr_eq(other, person));
    }

    /// Whoever is at a console that signs nobody in.
    pub fn local(&self) -> Option<Arc<Person>> {
        self.local
            .get_or_init(|| Some(Arc::new(Person { name: "local".into(), groups: Vec::new(), form_token: secret()? })))
            .clone()
    }
}
