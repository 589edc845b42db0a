//! The audit log's chain, which the PIP writes and anyone can check.

use partywall_engine::Timestamp;

use crate::Digest;

/// The hash of a record. Before the first, `previous` is empty.
pub fn chained(previous: &str, record: &str) -> String {
    Digest::of([previous, record]).to_string()
}

/// Milliseconds since 1970, as records and the API write them.
pub fn rfc3339(millis: i64) -> String {
    Timestamp::from_millis(millis).map(|time| time.to_string()).unwrap_or_default()
}
