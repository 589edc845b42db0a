//! Makes the application's probes for the kubelet, which has no token. Only whether one passed goes back.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::routing::get;
use http::StatusCode;
use partywall_wire::pod::Check;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::{Pod, Sidecar};

type Error = Box<dyn std::error::Error + Send + Sync>;

pub(crate) fn routes(pod: &Pod, sidecar: Arc<Sidecar>) -> Result<Router, Error> {
    // As the kubelet's: it trusts any certificate, and takes a redirect for success.
    let client = reqwest::Client::builder()
        .no_proxy()
        .tls_danger_accept_invalid_certs(true)
        .redirect(reqwest::redirect::Policy::none())
        .pool_max_idle_per_host(0)
        .user_agent("kube-probe/partywall")
        .build()?;
    let mut routes = Router::new().route(&pod.plan.leaving_path(), get(async move || sidecar.leave()));
    for (name, probe) in pod.plan.probes.clone() {
        let (client, target) = (client.clone(), SocketAddr::new(pod.application_address(), probe.port));
        let answer = async move || {
            let deadline = Duration::from_secs(probe.timeout_seconds.into());
            match tokio::time::timeout(deadline, check(&client, target, &probe.check))
                .await
                .unwrap_or_else(|elapsed| Err(elapsed.into()))
            {
                Ok(()) => (StatusCode::OK, String::new()),
                Err(cause) => {
                    (StatusCode::SERVICE_UNAVAILABLE, format!("port {} of the application: {cause}\n", target.port()))
                }
            }
        };
        routes = routes.route(&pod.plan.probe_path(&name), get(answer));
    }
    Ok(routes)
}

async fn check(client: &reqwest::Client, target: SocketAddr, check: &Check) -> Result<(), Error> {
    match check {
        Check::Tcp => drop(tokio::net::TcpStream::connect(target).await?),
        Check::Http { tls, path, headers } => {
            let url = format!(
                "{}://{target}/{}",
                if *tls { "https" } else { "http" },
                path.strip_prefix('/').unwrap_or(path)
            );
            let request = headers.iter().fold(client.get(url), |request, (name, value)| request.header(name, value));
            let status = request.send().await.map_err(reqwest::Error::without_url)?.status();
            if !status.is_success() && !status.is_redirection() {
                return Err(format!("status {}", status.as_u16()).into());
            }
        }
        Check::Grpc { service } => {
            let channel = tonic::transport::Endpoint::new(format!("http://{target}"))?.connect().await?;
            let answer = HealthClient::new(channel).check(HealthCheckRequest { service: service.clone() }).await;
            let status = answer.map_err(|status| status.code().description())?.into_inner().status();
            if status != ServingStatus::Serving {
                return Err(status.as_str_name().into());
            }
        }
    }
    Ok(())
}
