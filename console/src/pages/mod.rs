//! The pages, and which of them the provider and a tenant have.

mod attributes;
mod audit;
mod draft;
mod editor;
mod fleet;
mod home;
mod objects;
mod people;
mod sharing;
mod trial;
mod usage;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};

use crate::Console;

pub(crate) fn routes() -> Router<Arc<Console>> {
    let mut routes = Router::new()
        .route("/", get(home::start))
        .route("/provider/tenants", get(home::tenants))
        .route("/provider/sharing", get(sharing::page))
        .route("/provider/fleet", get(fleet::page))
        .route("/tenants/{tenant}/values", post(attributes::assign))
        .route("/tenants/{tenant}/usage", get(usage::page))
        .route("/tenants/{tenant}/people", get(people::list).post(people::add))
        .route("/tenants/{tenant}/person", get(people::show).post(people::act))
        .route("/tenants/{tenant}/audit", get(audit::page));
    for base in ["/provider", "/tenants/{tenant}"] {
        let pages = [
            ("policies", get(objects::policies)),
            ("attributes", get(attributes::page)),
            ("try", get(trial::page)),
            ("object", get(editor::open).post(editor::resume)),
            ("check", post(editor::check)),
            ("review", post(editor::review)),
            ("save", post(editor::save)),
            ("download", post(editor::download)),
        ];
        routes =
            pages.into_iter().fold(routes, |routes, (page, handler)| routes.route(&format!("{base}/{page}"), handler));
    }
    routes
}
