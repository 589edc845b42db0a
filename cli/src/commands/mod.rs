//! One module for each subcommand.

pub mod audit;
pub mod check;
pub mod console;
pub mod demo;
pub mod dev;
pub mod diff;
pub mod eval;
pub mod explain;
pub mod firewall;
pub mod identity;
pub mod import;
pub mod operator;
pub mod pdp;
pub mod pip;
pub mod request;
pub mod sidecar;
pub mod test;
pub mod token;
pub mod tree;
pub mod usage;
