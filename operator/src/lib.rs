//! Watches Partywall's resources, compiles them into one tree, and streams it to those who enforce it.
//!
//! [`compile`] and [`distribute`] know nothing of Kubernetes' API, and serve the command line too.

mod admission;
mod autoscale;
mod cluster;
pub mod compile;
pub mod distribute;
mod replicas;
mod run;
mod status;
mod trust;

pub use admission::Template;
pub use autoscale::Scaling;
pub use cluster::{Listed, list, list_all};
pub use replicas::{Followers, replicas};
pub use run::{Secured, Settings, run};
pub use trust::{Issued, TlsSettings};

/// The owner of the fields that the operator writes.
const FIELD_MANAGER: &str = "partywall";
