//! Several replicas. All serve; the holder of one Lease writes status, and learns from a Lease of each replica's own
//! how far that one's sidecars have come.

mod election;
mod progress;

use std::time::Duration;

pub(crate) use self::election::Election;
pub use self::progress::{Followers, replicas};
pub(crate) use self::progress::{Peers, Reporter};

const RENEWAL: Duration = Duration::from_secs(2);
const DEADLINE: Duration = Duration::from_secs(5);

fn now() -> k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime {
    k8s_openapi::jiff::Timestamp::now().into()
}
