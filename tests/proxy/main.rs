//! A real sidecar between real sockets, fed by the operator's own stream.

#![cfg(test)]

mod decisions;
mod distribution;
mod keys;
mod paths;
mod tokens;
mod transparency;
