//! Watches Partywall's resources, compiles them into one tree, and streams it to those who enforce it.
//!
//! [`compile`] and [`distribute`] know nothing of Kubernetes' API, and serve the command line too.

mod cluster;
pub mod compile;
pub mod distribute;
mod run;
mod status;

pub use run::{Settings, run};
