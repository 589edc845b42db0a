//! A server that the PIP tells of things.

use partywall_egress::Reach;
use partywall_engine::Text;
use serde::{Deserialize, Serialize};
use url::Url;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Remote {
    pub url: Url,
    pub ca_bundle: Option<String>,
    /// `None` for the provider's own.
    pub reach: Option<Reach>,
    /// The namespace and name of the Secret whose `token` is sent as a bearer token.
    pub token: Option<(Text, Text)>,
}
