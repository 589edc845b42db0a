//! The operator against a real API server, driven by real `kubectl`.

#![cfg(test)]

mod access;
mod chaos;
mod chart;
mod console;
mod faults;
mod fleet;
mod gitops;
mod installation;
mod replicas;
mod resources;
mod services;
mod status;
mod tools;
mod trust;
