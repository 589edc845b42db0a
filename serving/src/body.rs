//! Reads a call's JSON.

use std::time::Duration;

use axum::body::{Body, Bytes};
use http::header::CONTENT_TYPE;
use http::{HeaderMap, StatusCode};
use serde::de::{Deserialize, DeserializeOwned};

use crate::Failure;

const DEADLINE: Duration = Duration::from_secs(30);

/// At most `limit` bytes.
pub async fn read_bytes(body: Body, limit: usize) -> Result<Bytes, Failure> {
    let too_long = |_| {
        Failure::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("the body is cut short, or longer than {} KiB", limit >> 10),
        )
    };
    let late = |_| Failure::new(StatusCode::REQUEST_TIMEOUT, "the body did not come in time");
    tokio::time::timeout(DEADLINE, axum::body::to_bytes(body, limit)).await.map_err(late)?.map_err(too_long)
}

pub async fn read_json<T: DeserializeOwned>(headers: &HeaderMap, body: Body, limit: usize) -> Result<T, Failure> {
    parse_json(headers, &read_bytes(body, limit).await?)
}

/// It must be labelled as JSON, which also keeps other sites' forms from reaching a service on loopback.
pub fn parse_json<'b, T: Deserialize<'b>>(headers: &HeaderMap, bytes: &'b [u8]) -> Result<T, Failure> {
    let media_type =
        headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next()).unwrap_or_default().trim();
    let is_json = |subtype: &str| subtype.rsplit('+').next().is_some_and(|last| last.eq_ignore_ascii_case("json"));
    if !media_type
        .split_once('/')
        .is_some_and(|(kind, subtype)| kind.eq_ignore_ascii_case("application") && is_json(subtype))
    {
        return Err(Failure::bad("the Content-Type must be application/json"));
    }
    let text = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
    serde_json::from_slice(text).map_err(|cause| Failure::bad(format!("the body cannot be read as JSON: {cause}")))
}
