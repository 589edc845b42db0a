//! The operator against a real API server, driven by real `kubectl`.

#![cfg(test)]

mod access;
mod faults;
mod installation;
mod resources;
mod status;
