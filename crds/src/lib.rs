//! Partywall's custom resources: their types and generated definitions, how they are read from JSON and from files,
//! and their translation to the engine's terms.

mod definition;
mod kind;
pub mod manifest;
mod object;
mod problem;
pub mod resources;
pub mod translate;
mod validate;

pub use definition::{definition, definition_yaml};
pub use kind::{Kind, ObjectKey};
pub use object::{Object, Spec};
pub use problem::{Anchor, FieldPath, Problem, Severity};
pub use validate::{LAST_APPLIED, dropped_fields};

pub const GROUP: &str = "partywall.dev";
pub const VERSION: &str = "v1alpha1";
pub const API_VERSION: &str = "partywall.dev/v1alpha1";

pub const DEFAULT_PROVIDER_NAMESPACE: &str = "partywall-system";
/// The label, and its value, of a namespace that holds workloads.
pub const PROTECT_LABEL: (&str, &str) = ("partywall.dev/protect", "enabled");
