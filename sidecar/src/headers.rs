//! Takes from a request the headers that belong to one hop, and those that pose as Partywall's own.

use http::header::{
    CONNECTION, CONTENT_LENGTH, CONTENT_TYPE, HOST, PROXY_AUTHORIZATION, TE, TRANSFER_ENCODING, UPGRADE,
};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Version, request};
use partywall_checkpoint::headers::{CLAIM, CREDENTIAL, HEAD_LIMIT, TICKET, is_ours};
use partywall_intake::{BadRequest, Refusal};

fn is_for_this_hop(name: &HeaderName) -> bool {
    [CONNECTION, TE, TRANSFER_ENCODING, UPGRADE, PROXY_AUTHORIZATION].contains(name)
        || ["keep-alive", "proxy-connection", "http2-settings"].contains(&name.as_str())
}

fn tokens(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    headers
        .get_all(name)
        .into_iter()
        .flat_map(|value| value.as_bytes().split(|byte| *byte == b','))
        .map(<[u8]>::trim_ascii)
}

fn has_token(headers: &HeaderMap, name: HeaderName, token: &str) -> bool {
    tokens(headers, name).any(|found| found.eq_ignore_ascii_case(token.as_bytes()))
}

fn remove_where(headers: &mut HeaderMap, unwanted: impl Fn(&HeaderName) -> bool) {
    for name in headers.keys().filter(|name| unwanted(name)).cloned().collect::<Vec<_>>() {
        headers.remove(name);
    }
}

pub(crate) fn remove_ours(headers: &mut HeaderMap) {
    remove_where(headers, is_ours);
}

pub(crate) fn remove_hop_by_hop(headers: &mut HeaderMap) {
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
    let other_than_usual =
        |token: &&[u8]| !token.eq_ignore_ascii_case(b"keep-alive") && !token.eq_ignore_ascii_case(b"close");
    let named: Vec<_> = tokens(headers, CONNECTION)
        .filter(other_than_usual)
        .filter_map(|token| HeaderName::from_bytes(token).ok())
        .collect();
    remove_where(headers, |name| is_for_this_hop(name) || (named.contains(name) && name != HOST));
}

/// Leaves the headers that the application is to see, before the decision reads any. Returns whether the request asks
/// for a WebSocket. No other upgrade is passed on: after one to `h2c`, requests would flow undecided. Those of a
/// negotiation go to `presented`.
pub(crate) fn clean(request: &mut request::Parts, presented: &mut Option<Box<HeaderMap>>) -> Result<bool, Refusal> {
    let headers = &mut request.headers;
    let (mut bytes, mut untouched) = (0, true);
    for (name, value) in headers.iter() {
        bytes += name.as_str().len() + value.len();
        untouched &= !is_ours(name) && !is_for_this_hop(name);
    }
    if bytes > HEAD_LIMIT {
        return Err(Refusal::HeadersTooLong);
    }
    if request.method == Method::CONNECT {
        return Err(BadRequest::NotAPath.into());
    }
    if untouched {
        return Ok(false);
    }
    if tokens(headers, TRANSFER_ENCODING).any(|coding| !coding.eq_ignore_ascii_case(b"chunked")) {
        return Err(BadRequest::TransferCoding.into());
    }
    let websocket = request.version == Version::HTTP_11
        && request.method == Method::GET
        && has_token(headers, CONNECTION, "upgrade")
        && has_token(headers, UPGRADE, "websocket");
    let trailers = has_token(headers, TE, "trailers");
    for (name, value) in headers.iter().filter(|(name, _)| [CREDENTIAL, CLAIM, TICKET].contains(name)) {
        presented.get_or_insert_default().append(name, value.clone());
    }
    remove_hop_by_hop(headers);
    remove_ours(headers);
    if trailers {
        headers.insert(TE, HeaderValue::from_static("trailers"));
    }
    Ok(websocket)
}

pub(crate) fn is_websocket(headers: &HeaderMap) -> bool {
    has_token(headers, UPGRADE, "websocket")
}

pub(crate) fn set_websocket(headers: &mut HeaderMap) {
    headers.insert(CONNECTION, HeaderValue::from_static("Upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}

/// The content type of a gRPC or gRPC-Web request.
pub(crate) fn grpc_content_type(headers: &HeaderMap) -> Option<&HeaderValue> {
    headers.get(CONTENT_TYPE).filter(|value| value.as_bytes().starts_with(b"application/grpc"))
}

/// Whether it is gRPC proper, whose status comes in trailers.
pub(crate) fn is_grpc(headers: &HeaderMap) -> bool {
    grpc_content_type(headers).is_some_and(|kind| !kind.as_bytes().starts_with(b"application/grpc-web"))
}
