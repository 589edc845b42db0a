//! The chart on a cluster with a real kubelet. `tests/tools/pod-tests` starts one, and loads the images.

#![cfg(test)]

mod admission;
mod cluster;
mod elasticity;
mod interception;
mod lifecycle;
