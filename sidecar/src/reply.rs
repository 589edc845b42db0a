//! The answers that the sidecar gives itself.

use std::fmt;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderValue, Response, StatusCode};
use http_body_util::{Either, Full};
use hyper::body::Incoming;
use partywall_intake::{Refusal, header_value};

use crate::headers::DECISION_ID;

pub(crate) type Reply = Response<Either<Incoming, Full<Bytes>>>;

/// Ties an answer to its line in the log. It is random, so that it does not give away how busy other tenants are.
#[derive(Clone, Copy)]
pub(crate) struct DecisionId([u8; 32]);

impl DecisionId {
    pub fn new() -> Self {
        let mut bits = fastrand::u128(..);
        Self(std::array::from_fn(|_| {
            let digit = (bits & 0xf) as u8;
            bits >>= 4;
            if digit < 10 { b'0' + digit } else { b'a' + digit - 10 }
        }))
    }

    pub fn as_str(&self) -> &str {
        std::str::from_utf8(&self.0).unwrap_or_default()
    }

    pub fn header(&self) -> HeaderValue {
        HeaderValue::from_bytes(&self.0).unwrap_or(HeaderValue::from_static(""))
    }
}

pub(crate) fn empty(status: StatusCode) -> Reply {
    let mut reply = Response::new(Either::Right(Full::default()));
    *reply.status_mut() = status;
    reply
}

/// `grpc` is the request's content type, if it is a gRPC call.
pub(crate) fn refusal(refusal: &Refusal, id: DecisionId, grpc: Option<HeaderValue>) -> Reply {
    let mut reply = problem(refusal.status(), refusal, id, grpc);
    let extra = match refusal {
        Refusal::NoToken => Some((WWW_AUTHENTICATE, "Bearer".to_owned())),
        Refusal::BadToken(cause) => {
            Some((WWW_AUTHENTICATE, format!("Bearer error=\"invalid_token\", error_description=\"{cause}\"")))
        }
        Refusal::NoPolicy | Refusal::IssuerDown => Some((RETRY_AFTER, "1".to_owned())),
        _ => None,
    };
    reply.headers_mut().extend(extra.and_then(|(name, value)| Some((name, value.try_into().ok()?))));
    reply
}

/// RFC 9457's `application/problem+json`, or a gRPC status.
pub(crate) fn problem(
    status: StatusCode,
    detail: &dyn fmt::Display,
    id: DecisionId,
    grpc: Option<HeaderValue>,
) -> Reply {
    let detail = detail.to_string();
    let mut reply = empty(if grpc.is_some() { StatusCode::OK } else { status });
    reply.headers_mut().insert(DECISION_ID, id.header());
    reply.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    if let Some(content_type) = grpc {
        let code = match status {
            StatusCode::UNAUTHORIZED => 16,
            StatusCode::FORBIDDEN => 7,
            StatusCode::TOO_MANY_REQUESTS | StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE => 8,
            StatusCode::BAD_REQUEST => 3,
            _ => 14,
        };
        let headers = reply.headers_mut();
        headers.insert(CONTENT_TYPE, content_type);
        headers.insert("grpc-status", code.into());
        headers.insert("grpc-message", header_value(&detail));
        return reply;
    }
    let body = serde_json::json!({
        "type": "about:blank",
        "title": status.canonical_reason(),
        "status": status.as_u16(),
        "detail": detail,
        "decisionId": id.as_str(),
    });
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/problem+json"));
    reply.map(|_| Either::Right(Full::from(format!("{body}\n"))))
}
