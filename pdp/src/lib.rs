//! The decision service. It holds nothing but the operator's tree, so any replica answers any call.

mod authzen;
mod envoy;
mod filter;
mod rulings;
mod search;

use std::sync::Arc;

use envoy_types::ext_authz::v3::pb::AuthorizationServer;
use partywall_checkpoint::Checkpoint;
use partywall_serving::Door;
use partywall_wire::Policy;
use partywall_wire::proto::rulings_server::RulingsServer;
use prometheus_client::registry::Registry;
use tokio_util::sync::CancellationToken;

/// The bytes of one call.
const CALL_LIMIT: usize = 1 << 20;

pub struct Settings {
    pub serving: partywall_serving::Settings,
    pub checkpoint: partywall_checkpoint::Settings,
}

struct Pdp {
    door: Arc<Door>,
    checkpoint: Checkpoint,
}

/// Decides by `policy` until `stop` is cancelled, then drains.
pub async fn run(settings: Settings, policy: Arc<Policy>, stop: CancellationToken) -> std::io::Result<()> {
    let mut registry = Registry::with_prefix("partywall_pdp");
    partywall_wire::register_policy(&mut registry, policy.clone());
    let door = Door::new(&settings.serving, policy)?;
    let pdp = Arc::new(Pdp { door: door.clone(), checkpoint: Checkpoint::new(settings.checkpoint, &mut registry)? });
    let envoy = AuthorizationServer::from_arc(pdp.clone()).max_decoding_message_size(CALL_LIMIT);
    let rulings = RulingsServer::from_arc(pdp.clone()).max_decoding_message_size(CALL_LIMIT);
    let routes = authzen::routes(pdp.clone())
        .route_service("/envoy.service.auth.v3.Authorization/Check", envoy)
        .route_service("/partywall.v1.Rulings/Rule", rulings);
    door.serve(settings.serving, routes, registry, || None, stop).await?;
    pdp.checkpoint.close().await;
    Ok(())
}
