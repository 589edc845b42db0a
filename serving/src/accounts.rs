//! Has the API server say whose a service account token is, and remembers its answers for a while.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use k8s_openapi::api::authentication::v1::{TokenReview, TokenReviewSpec, UserInfo};
use partywall_engine::Text;
use partywall_wire::pod::AUDIENCE;
use quick_cache::sync::Cache;
use tokio::sync::Semaphore;

/// After this long a token is reviewed again, and so the token of a deleted pod stops working.
const FRESH: Duration = Duration::from_secs(30);
/// While the API server cannot be reached, its last answer stands for this long.
const LIFETIME: Duration = Duration::from_secs(15 * 60);
/// The pause after a review that failed.
const RETRY: Duration = Duration::from_secs(2);
const DEADLINE: Duration = Duration::from_secs(3);
const TOKEN_LIMIT: usize = 4096;

/// Whom a token for Partywall's audience stands for, if anyone.
pub async fn review(client: &kube::Client, token: &str) -> kube::Result<Option<UserInfo>> {
    let spec = TokenReviewSpec { audiences: Some(vec![AUDIENCE.into()]), token: Some(token.to_owned()) };
    let review = kube::Api::all(client.clone())
        .create(&Default::default(), &TokenReview { spec, ..TokenReview::default() })
        .await?;
    let status = review.status.unwrap_or_default();
    let for_us =
        status.authenticated == Some(true) && status.audiences.iter().flatten().any(|audience| audience == AUDIENCE);
    Ok(status.user.filter(|_| for_us))
}

/// The API server cannot be asked.
pub(crate) struct Unreviewed;

#[derive(Clone, Default)]
struct Known {
    answer: Option<(Option<Text>, Instant)>,
    failed: Option<Instant>,
}

struct Token {
    expires: SystemTime,
    known: Mutex<Known>,
    reviewing: tokio::sync::Mutex<()>,
}

impl Token {
    fn known(&self) -> std::sync::MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn answer_within(&self, age: Duration) -> Option<Option<Text>> {
        self.known().answer.clone().filter(|(_, time)| time.elapsed() < age).map(|(account, _)| account)
    }
}

pub(crate) struct Accounts {
    client: kube::Client,
    tokens: Cache<String, Arc<Token>>,
    /// Anyone can cause a review, so the API server is asked for only so many at once.
    reviews: Semaphore,
}

impl Accounts {
    pub fn new(client: kube::Client) -> Self {
        Self { client, tokens: Cache::new(8192), reviews: Semaphore::new(16) }
    }

    /// As `system:serviceaccount:NAMESPACE:NAME`.
    pub async fn owner_of(&self, text: &str) -> Result<Option<Text>, Unreviewed> {
        let new = || {
            let expires = expiry(text).ok_or(())?;
            Ok::<_, ()>(Arc::new(Token { expires, known: Mutex::default(), reviewing: Default::default() }))
        };
        let token = self.tokens.get_or_insert_with(text, new).ok().filter(|token| SystemTime::now() < token.expires);
        let Some(token) = token else { return Ok(None) };
        if let Some(account) = token.answer_within(FRESH) {
            return Ok(account);
        }
        let _turn = match (token.reviewing.try_lock(), token.answer_within(LIFETIME)) {
            (Ok(turn), _) => turn,
            (Err(_), Some(account)) => return Ok(account),
            (Err(_), None) => token.reviewing.lock().await,
        };
        if token.answer_within(FRESH).is_none() && token.known().failed.is_none_or(|time| time.elapsed() > RETRY) {
            match self.ask(text).await {
                Ok(account) => token.known().answer = Some((account, Instant::now())),
                Err(cause) => {
                    tracing::warn!(%cause, "cannot review a caller's token");
                    token.known().failed = Some(Instant::now());
                }
            }
        }
        token.answer_within(LIFETIME).ok_or(Unreviewed)
    }

    async fn ask(&self, token: &str) -> Result<Option<Text>, Box<dyn std::error::Error + Send + Sync>> {
        let reviewed = async {
            let _turn = self.reviews.acquire().await;
            review(&self.client, token).await
        };
        let name = tokio::time::timeout(DEADLINE, reviewed).await??.and_then(|user| user.username);
        Ok(name.filter(|name| name.starts_with("system:serviceaccount:")).map(Text::from))
    }
}

/// What the token says of its own end. It is believed only together with a review.
fn expiry(token: &str) -> Option<SystemTime> {
    let claims = URL_SAFE_NO_PAD.decode(token.split('.').nth(1).filter(|_| token.len() <= TOKEN_LIMIT)?).ok()?;
    let seconds = serde_json::from_slice::<serde_json::Value>(&claims).ok()?.get("exp")?.as_u64()?;
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds))
}
