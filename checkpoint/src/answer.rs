//! What a refused caller is told.

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode};
use partywall_intake::{Refusal, header_value};

use crate::headers::{DECISION_ID, NEGOTIATION};

/// Of the lower four bits.
pub(crate) fn hex_digit(bits: u8) -> u8 {
    match bits & 0xf {
        digit @ ..10 => b'0' + digit,
        digit => b'a' + digit - 10,
    }
}

/// Ties an answer to its line in the log. It is random, so that it does not give away how busy other tenants are.
#[derive(Clone, Copy)]
pub struct DecisionId([u8; 32]);

impl DecisionId {
    pub fn random() -> Self {
        let mut bits = fastrand::u128(..);
        Self(std::array::from_fn(|_| {
            bits = bits.rotate_right(4);
            hex_digit(bits as u8)
        }))
    }

    pub fn parse(text: &str) -> Option<Self> {
        text.as_bytes().try_into().ok().filter(|digits: &[u8; 32]| digits.iter().all(u8::is_ascii_hexdigit)).map(Self)
    }

    pub fn as_str(&self) -> &str {
        std::str::from_utf8(&self.0).unwrap_or_default()
    }

    pub fn header(&self) -> HeaderValue {
        HeaderValue::from_bytes(&self.0).unwrap_or(HeaderValue::from_static(""))
    }
}

/// A refusal, in the terms of HTTP.
#[derive(Clone, Debug)]
pub struct Rebuff {
    pub status: StatusCode,
    pub detail: String,
    pub headers: Vec<(HeaderName, HeaderValue)>,
    /// What the caller could still present.
    pub challenge: Option<Box<serde_json::Value>>,
}

impl From<Refusal> for Rebuff {
    fn from(refusal: Refusal) -> Self {
        let status = refusal.status();
        let header = match &refusal {
            Refusal::NoToken => Some((WWW_AUTHENTICATE, "Bearer".to_owned())),
            Refusal::BadToken(cause) => {
                Some((WWW_AUTHENTICATE, format!("Bearer error=\"invalid_token\", error_description=\"{cause}\"")))
            }
            Refusal::StepUp(values) => Some((
                WWW_AUTHENTICATE,
                format!(
                    "Bearer error=\"insufficient_user_authentication\", error_description=\"{refusal}\", acr_values=\"{values}\""
                ),
            )),
            Refusal::UsedUp { retry_after, .. } | Refusal::TooOften { retry_after, .. } => {
                Some((RETRY_AFTER, retry_after.to_string()))
            }
            _ if status == StatusCode::SERVICE_UNAVAILABLE => Some((RETRY_AFTER, "1".to_owned())),
            _ => None,
        };
        let headers = header.and_then(|(name, value)| Some((name, value.try_into().ok()?))).into_iter().collect();
        let rebuff = Self { headers, ..Self::new(status, refusal.to_string()) };
        Self { challenge: if let Refusal::Challenge(challenge) = refusal { Some(challenge) } else { None }, ..rebuff }
    }
}

impl Rebuff {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self { status, detail: detail.into(), headers: Vec::new(), challenge: None }
    }

    /// For a gRPC call's headers or trailers.
    pub fn grpc_status(&self) -> HeaderMap {
        let code = match self.status {
            StatusCode::UNAUTHORIZED => 16,
            StatusCode::FORBIDDEN => 7,
            StatusCode::TOO_MANY_REQUESTS | StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE => 8,
            StatusCode::BAD_REQUEST => 3,
            _ => 14,
        };
        let (status, message) = (HeaderName::from_static("grpc-status"), HeaderName::from_static("grpc-message"));
        HeaderMap::from_iter([(status, HeaderValue::from(code)), (message, header_value(&self.detail))])
    }

    /// RFC 9457's `application/problem+json`, or a gRPC status if `grpc` is the content type of a gRPC call.
    pub fn response(self, id: DecisionId, grpc: Option<HeaderValue>) -> Response<Bytes> {
        let mut response = Response::new(Bytes::new());
        let headers = response.headers_mut();
        headers.extend(self.headers.iter().cloned());
        headers.insert(DECISION_ID, id.header());
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        if let Some(content_type) = grpc {
            headers.insert(CONTENT_TYPE, content_type);
            headers.extend(self.grpc_status());
            headers.extend(self.challenge.map(|challenge| (NEGOTIATION, header_value(&challenge.to_string()))));
            return response;
        }
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/problem+json"));
        let mut body = serde_json::json!({
            "type": "about:blank",
            "title": self.status.canonical_reason(),
            "status": self.status.as_u16(),
            "detail": self.detail,
            "decisionId": id.as_str(),
        });
        self.challenge
            .zip(body.as_object_mut())
            .map(|(challenge, members)| members.insert("negotiation".into(), *challenge));
        *response.status_mut() = self.status;
        response.map(|_| format!("{body}\n").into())
    }
}
