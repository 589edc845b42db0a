//! Outbound HTTP to addresses that users wrote. A tenant's URL reaches only public addresses and those that the
//! provider lists, whether it names them directly, by a DNS name or by a redirect.

mod client;
mod reach;

pub use client::{Answer, Client, Error, certificates, connect, tls};
pub use reach::{Endpoint, Reach};
