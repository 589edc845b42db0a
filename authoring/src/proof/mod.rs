//! Settles questions about all requests at once: a SAT solver over the tests in the policies.
//!
//! It is told all that holds of an attribute that is compared with constants, and little of other tests. So "there is
//! no such request" is proved, while a request that it suggests must still be made concrete and tried on the tree.

mod scene;
mod solver;
mod theory;
mod witness;

pub(crate) use self::scene::{Scene, Stage};
pub(crate) use self::solver::{Answer, Solver};
pub(crate) use self::witness::Values;
