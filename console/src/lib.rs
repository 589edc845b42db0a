//! The web console. Its pages are made on the server, and work without a script but for the checks while typing.
//!
//! It has no rights of its own to give: before each read or write it asks Kubernetes whether that person may.

mod backend;
mod charts;
mod layout;
mod pages;
mod pip;
mod sessions;
mod sign_in;
mod visit;
mod world;

use std::sync::Arc;

use axum::Router;
use axum::response::Response;
use axum::routing::{get, post};
use http::HeaderValue;
use http::header::CONTENT_TYPE;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

pub use self::backend::Backend;
pub use self::pip::Pip;
use self::sessions::Sessions;
pub use self::sign_in::{Oidc, SignIn};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

pub struct Settings {
    pub backend: Backend,
    /// Without it whoever connects is the provider, so the listener must be on loopback.
    pub sign_in: Option<SignIn>,
    pub pip: Option<Pip>,
    pub provider_namespace: String,
    /// For the PDP and the PIP, a name and a `HOST:PORT` whose every address serves a replica's `/load`.
    pub loads: Vec<(String, String)>,
}

struct Console {
    settings: Settings,
    sessions: Sessions,
    /// Compiling and proving keep a core busy.
    analyses: Semaphore,
}

/// Serves until `stop` is cancelled.
pub async fn run(
    settings: Settings,
    listener: TcpListener,
    admin: Option<TcpListener>,
    stop: CancellationToken,
) -> std::io::Result<()> {
    if settings.sign_in.is_none() && !listener.local_addr()?.ip().is_loopback() {
        return Err(std::io::Error::other("without sign-in anyone may do everything, so it must listen on loopback"));
    }
    let asset = |kind: &'static str, text: &'static str| get(([(CONTENT_TYPE, kind)], text));
    let routes = Router::new()
        .route("/assets/console.css", asset("text/css", include_str!("../assets/console.css")))
        .route("/assets/console.js", asset("text/javascript", include_str!("../assets/console.js")))
        .route("/assets/mark.svg", asset("image/svg+xml", include_str!("../assets/mark.svg")))
        .route("/sign-in", get(sign_in::begin))
        .route("/callback", get(sign_in::finish))
        .route("/sign-out", post(sign_in::end))
        .merge(pages::routes())
        .fallback(async || layout::Problem::not_found())
        .layer(axum::middleware::map_response(guarded))
        .with_state(Arc::new(Console { settings, sessions: Sessions::default(), analyses: Semaphore::new(2) }));
    let health = partywall_health::routes(prometheus_client::registry::Registry::default(), Vec::new);
    let admin = admin.map(|listener| tokio::spawn(axum::serve(listener, health).into_future()));
    partywall_serving::Server { listener, tls: None, connection_age: None }.serve(routes, stop).await;
    admin.inspect(|admin| admin.abort());
    Ok(())
}

async fn guarded(mut response: Response) -> Response {
    for (name, value) in [
        ("content-security-policy", POLICY),
        ("x-content-type-options", "nosniff"),
        ("referrer-policy", "same-origin"),
        ("cache-control", "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
