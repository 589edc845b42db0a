//! The options by which a part reaches the others.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use http::Uri;
use partywall_intake::{KeyTiming, Verifier};
use partywall_wire::proto::Need;
use partywall_wire::{Credentials, Endpoint, Follower, Policy, Replicas};

use crate::{Usage, options};

#[derive(clap::Args)]
pub struct Identity {
    /// The authority of the certificates of Partywall's services, in PEM
    #[arg(long, value_name = "FILE", requires = "token_file")]
    ca_file: Option<PathBuf>,
    /// A service account token for the audience partywall.dev
    #[arg(long, value_name = "FILE", requires = "ca_file")]
    token_file: Option<PathBuf>,
}

impl Identity {
    pub fn credentials(&self) -> Option<Credentials> {
        self.ca_file
            .clone()
            .zip(self.token_file.clone())
            .map(|(ca_file, token_file)| Credentials { ca_file, token_file })
    }

    fn endpoint(&self, url: &Uri) -> Result<Endpoint, Usage> {
        Endpoint::new(url.clone(), self.credentials()).map_err(|error| Usage(error.to_string()))
    }

    /// `None` if there are no URLs.
    pub fn replicas(&self, urls: &[Uri]) -> Result<Option<Arc<Replicas>>, Usage> {
        let endpoints = urls.iter().map(|url| self.endpoint(url)).collect::<Result<Vec<_>, _>>()?;
        Ok((!endpoints.is_empty()).then(|| Replicas::new(endpoints)))
    }
}

#[derive(clap::Args)]
pub struct Following {
    /// The operator's stream: https://HOST:PORT, or http:// on loopback
    #[arg(long, value_name = "URL")]
    operator: Uri,
    #[command(flatten)]
    pub identity: Identity,
    /// Refuse everything once the operator has not vouched for the policy for this long [default: never]
    #[arg(long, value_name = "DURATION", value_parser = options::duration)]
    pub max_policy_age: Option<Duration>,
    /// Send spans to this OpenTelemetry collector, by OTLP over HTTP [default: none are recorded]
    #[arg(long, value_name = "URL", env = "OTEL_EXPORTER_OTLP_ENDPOINT")]
    otlp_endpoint: Option<String>,
    /// The share of requests without a traceparent that begin a trace, from 0 to 1
    #[arg(long, value_name = "SHARE", default_value_t = 0.0)]
    trace_share: f64,
}

impl Following {
    pub fn trace_as(&self, service: &'static str) -> Result<(), Usage> {
        let started = self
            .otlp_endpoint
            .iter()
            .filter(|url| !url.is_empty())
            .try_for_each(|url| partywall_traces::start(service, url, self.trace_share));
        started.map_err(|cause| Usage(format!("--otlp-endpoint cannot be used: {cause}")))
    }

    /// `services` are those to ask a loopback operator for.
    pub fn start(&self, need: Need, services: Vec<String>, timing: KeyTiming) -> Result<Arc<Policy>, Usage> {
        if self.max_policy_age.is_some_and(|age| age < 2 * partywall_wire::HEARTBEAT) {
            return Err(Usage(format!("--max-policy-age must be {:?} or more", 2 * partywall_wire::HEARTBEAT)));
        }
        let endpoint = self.identity.endpoint(&self.operator)?;
        Ok(Follower::new(endpoint, options::host_name(), services, Verifier::new(timing)).needing(need).start())
    }
}

#[derive(clap::Args)]
pub struct Keys {
    /// How often issuers' keys are fetched again
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = options::duration)]
    key_refresh: Duration,
    /// How long an issuer's keys still serve while they cannot be fetched
    #[arg(long, value_name = "DURATION", default_value = "6h", value_parser = options::duration)]
    key_lifetime: Duration,
}

impl Keys {
    pub fn timing(&self) -> Result<KeyTiming, Usage> {
        if self.key_refresh < Duration::from_secs(1) || self.key_lifetime <= self.key_refresh {
            return Err(Usage("--key-refresh must be 1s or more, and --key-lifetime longer".into()));
        }
        Ok(KeyTiming { refresh: self.key_refresh, lifetime: self.key_lifetime, ..KeyTiming::default() })
    }
}
