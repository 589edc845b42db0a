//! One module for each subcommand.

pub mod audit;
pub mod check;
pub mod demo;
pub mod dev;
pub mod eval;
pub mod firewall;
pub mod identity;
pub mod operator;
pub mod pdp;
pub mod pip;
pub mod request;
pub mod sidecar;
pub mod token;
pub mod usage;
