//! Bearer tokens: who may issue them, their keys, and the subject that one stands for.

mod caller;
mod id_tokens;
mod issuer;
mod jwt;
mod keys;
mod ring;
mod trust;

pub use self::caller::{Caller, header_value};
pub use self::id_tokens::IdTokens;
pub use self::issuer::{ClaimPaths, Issuer, KeySource};
pub use self::keys::KeySet;
pub use self::ring::KeyTiming;
pub(crate) use self::trust::Trust;
pub use self::trust::Verifier;
