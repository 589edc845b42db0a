//! Keeps one issuer's keys current.

use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, SystemTime};

use arc_swap::ArcSwap;
use partywall_egress::Client;
use tokio::sync::{Mutex, Semaphore};
use tokio::time::Instant;
use url::Url;

use super::jwt::Jwt;
use super::keys::Key;
use crate::{BadToken, Issuer, KeySet, KeySource, Refusal};

const DOCUMENT_LIMIT: usize = 256 << 10;
const FETCH_DEADLINE: Duration = Duration::from_secs(5);
/// The pause after a failed fetch, while there are no keys to go on with.
const RETRY: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug)]
pub struct KeyTiming {
    /// How often keys in use are fetched again, and so how long a withdrawn key still works.
    pub refresh: Duration,
    /// The least time between two fetches that unknown keys cause.
    pub cool_down: Duration,
    /// How long after they were last fetched keys still serve.
    pub lifetime: Duration,
}

impl Default for KeyTiming {
    fn default() -> Self {
        Self {
            refresh: Duration::from_secs(300),
            cool_down: Duration::from_secs(10),
            lifetime: Duration::from_secs(6 * 3600),
        }
    }
}

/// The result of the fetches so far.
#[derive(Default)]
struct State {
    keys: KeySet,
    /// In milliseconds since 1970.
    trusted_until: i64,
    last_fetch_failed: bool,
    /// Before this, no token causes a fetch.
    quiet_until: Option<Instant>,
}

pub(super) struct KeyRing {
    pub issuer: Issuer,
    timing: KeyTiming,
    state: ArcSwap<State>,
    /// Held during a fetch, so that all who need one share it.
    fetching: Mutex<()>,
    refresher: OnceLock<tokio::task::AbortHandle>,
    /// Its signatures are checked one at a time on each thread, and all else that is ready runs in between. So a flood of
    /// unseen tokens waits for itself, and does not hold up known tokens or another issuer's.
    checking: Semaphore,
}

fn millis(time: SystemTime) -> i64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |elapsed| elapsed.as_millis() as i64)
}

impl KeyRing {
    pub fn new(issuer: Issuer, timing: KeyTiming) -> Self {
        let state = match &issuer.keys {
            KeySource::Inline(text) => {
                let keys = serde_json::from_str(text).ok().and_then(|json| KeySet::read(&json)).unwrap_or_default();
                State { keys, trusted_until: i64::MAX, ..State::default() }
            }
            KeySource::Url(_) | KeySource::Discovery => State::default(),
        };
        Self {
            issuer,
            timing,
            state: ArcSwap::from_pointee(state),
            fetching: Mutex::default(),
            refresher: OnceLock::new(),
            checking: Semaphore::new(
                tokio::runtime::Handle::try_current().map_or(1, |runtime| runtime.metrics().num_workers()),
            ),
        }
    }

    /// The key that signed `token`. Keys are first fetched when a token needs them, so idle issuers cost nothing.
    pub async fn signer_of(self: &Arc<Self>, token: &Jwt<'_>) -> Result<Arc<Key>, Refusal> {
        let current = |state: &State| millis(SystemTime::now()) < state.trusted_until;
        let signer = |state: &State| current(state).then(|| state.keys.signer_of(token)).flatten();
        let turn = self.checking.acquire().await;
        tokio::task::yield_now().await;
        let mut state = self.state.load_full();
        if let Some(key) = signer(&state) {
            return Ok(key);
        }
        drop(turn);
        if !matches!(self.issuer.keys, KeySource::Inline(_))
            && state.quiet_until.is_none_or(|end| Instant::now() >= end)
        {
            self.refresher.get_or_init(|| tokio::spawn(refresh(Arc::downgrade(self), self.timing)).abort_handle());
            // Finding the first keys starts no cool-down: they may be rotated the next moment.
            let quiet = if current(&state) { self.timing.cool_down } else { Duration::ZERO };
            // In a task of its own, so that a caller who hangs up does not cancel the fetch for the others.
            let fetched = tokio::spawn(self.clone().fetch_unless_newer(state, quiet)).await;
            state = fetched.map_err(|_| Refusal::IssuerDown)?;
            if let Some(key) = signer(&state) {
                return Ok(key);
            }
        }
        Err(if state.last_fetch_failed { Refusal::IssuerDown } else { BadToken::Untrusted.into() })
    }

    async fn fetch_unless_newer(self: Arc<Self>, seen: Arc<State>, quiet: Duration) -> Arc<State> {
        let _turn = self.fetching.lock().await;
        let old = self.state.load_full();
        if !Arc::ptr_eq(&old, &seen) {
            return old;
        }
        let fetched = self.fetch().await;
        let quiet_for = |pause| Some(Instant::now() + pause).max(old.quiet_until);
        let new = Arc::new(match fetched {
            Ok(mut keys) => {
                let trusted_until = millis(SystemTime::now() + self.timing.lifetime);
                keys.succeed(&old.keys, trusted_until);
                State { keys, trusted_until, last_fetch_failed: false, quiet_until: quiet_for(quiet) }
            }
            Err(cause) => {
                tracing::warn!(identity_provider = %self.issuer.id, %cause, "cannot fetch the issuer's keys");
                let quiet_until = quiet_for(quiet.max(RETRY.min(self.timing.cool_down)));
                State { keys: old.keys.clone(), trusted_until: old.trusted_until, last_fetch_failed: true, quiet_until }
            }
        });
        self.state.store(new.clone());
        new
    }

    async fn fetch(&self) -> Result<KeySet, Box<dyn std::error::Error + Send + Sync>> {
        let issuer = &self.issuer;
        let client = Client::new(issuer.reach.as_ref(), issuer.ca_bundle.as_deref())?;
        let get = async |url: Url| {
            client
                .get_json(url.clone(), DOCUMENT_LIMIT, FETCH_DEADLINE)
                .await
                .map_err(|error| format!("{url}: {error}"))
        };
        let url = match &issuer.keys {
            KeySource::Url(url) => url.clone(),
            KeySource::Inline(_) | KeySource::Discovery => {
                let discovery: Url =
                    format!("{}/.well-known/openid-configuration", issuer.url.trim_end_matches('/')).parse()?;
                let configuration = get(discovery.clone()).await?;
                let text = |name| configuration.get(name).and_then(|value| value.as_str()).unwrap_or_default();
                if text("issuer") != issuer.url {
                    return Err(format!(
                        "{discovery} is about the issuer {:?}; set `jwks.url` instead",
                        text("issuer")
                    )
                    .into());
                }
                let url: Url = text("jwks_uri").parse().map_err(|_| format!("{discovery} has no valid `jwks_uri`"))?;
                if discovery.scheme() == "https" && url.scheme() != "https" {
                    return Err(format!("{discovery} has a `jwks_uri` that is not HTTPS").into());
                }
                url
            }
        };
        KeySet::read(&get(url.clone()).await?).ok_or_else(|| format!("{url} has no `keys`").into())
    }
}

impl Drop for KeyRing {
    fn drop(&mut self) {
        KeySet::default().succeed(&self.state.load().keys, 0);
        if let Some(refresher) = self.refresher.get() {
            refresher.abort();
        }
    }
}

async fn refresh(ring: Weak<KeyRing>, timing: KeyTiming) {
    let mut pause = timing.refresh;
    loop {
        tokio::time::sleep(pause).await;
        let Some(ring) = ring.upgrade() else { return };
        let seen = ring.state.load_full();
        let failed = ring.fetch_unless_newer(seen, Duration::ZERO).await.last_fetch_failed;
        pause = if failed { timing.refresh.min(3 * timing.cool_down) } else { timing.refresh };
    }
}
