//! Why a request is refused. These messages go to callers, so none names a rule or a tenant.

use http::StatusCode;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error(transparent)]
    BadRequest(#[from] BadRequest),
    #[error("the request's headers are longer than 64 KiB")]
    HeadersTooLong,
    #[error("the request has no bearer token")]
    NoToken,
    #[error(transparent)]
    BadToken(#[from] BadToken),
    #[error("access is denied")]
    NoRoute,
    /// With the deciding rule's message, if the caller may see one.
    #[error("{}", .0.as_deref().unwrap_or("access is denied"))]
    Denied(Option<String>),
    #[error("no policy is in force for this service")]
    NoPolicy,
    #[error("the keys of the token's issuer cannot be fetched")]
    IssuerDown,
    #[error("a source that the decision needs is down")]
    SourceDown,
    #[error("the decision service is overloaded")]
    Overloaded,
    #[error("the decision service cannot be reached")]
    PdpDown,
    #[error("{} `{meter}` is used up", if *.is_share { "your share of" } else { "your tenant's allowance of" })]
    UsedUp { meter: String, is_share: bool, retry_after: u32 },
    #[error("the use of `{0}` cannot be counted now")]
    Unmetered(String),
    /// With what the person is, such as "revoked".
    #[error("the identity is {0}")]
    Barred(String),
    /// With the values of the assurance claim that would do, separated by spaces.
    #[error("a stronger sign-in is needed")]
    StepUp(String),
    /// With what could be presented.
    #[error("credentials are needed")]
    Challenge(Box<serde_json::Value>),
    /// With what is lacking.
    #[error("an obligation cannot be met: {0}")]
    Unfulfilled(&'static str),
    #[error("{what} is over its limit")]
    TooOften { what: &'static str, retry_after: u32 },
}

impl Refusal {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::BadRequest(_) => StatusCode::BAD_REQUEST,
            Self::HeadersTooLong => StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
            Self::NoToken | Self::BadToken(_) | Self::StepUp(_) => StatusCode::UNAUTHORIZED,
            Self::NoRoute | Self::Denied(_) | Self::Barred(_) | Self::Challenge(_) => StatusCode::FORBIDDEN,
            Self::UsedUp { .. } | Self::TooOften { .. } => StatusCode::TOO_MANY_REQUESTS,
            Self::Unmetered(_)
            | Self::Unfulfilled(_)
            | Self::NoPolicy
            | Self::IssuerDown
            | Self::SourceDown
            | Self::Overloaded
            | Self::PdpDown => StatusCode::SERVICE_UNAVAILABLE,
        }
    }
}

/// A request that the application might read differently than the policy does.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadRequest {
    #[error("the request's target is not a path")]
    NotAPath,
    #[error("the path has a `.` or `..` segment")]
    DotSegment,
    #[error("the path has an empty segment")]
    EmptySegment,
    #[error("the path has an encoded slash")]
    EncodedSlash,
    #[error("the path has a semicolon, a backslash or a control character")]
    Separator,
    #[error("the path has a `%` that begins no escape, or escapes that are not UTF-8")]
    Escape,
    #[error("the path matches another route if letter case or escapes are ignored")]
    Spelling,
    #[error("the request names no single valid host")]
    Host,
    #[error("the body has a transfer coding other than chunked")]
    TransferCoding,
    #[error("a request may present 16 credentials and claims, each as NAME=VALUE, and a claim has at most 1 KiB")]
    Presentation,
    #[error("a header overrides the request's method")]
    MethodOverride,
    #[error("`{0}` is sent more than once, or in a form that can be read in two ways")]
    Ambiguous(String),
}

/// Each message is also the `error_description` of a `WWW-Authenticate` header, and so has no double quote.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadToken {
    #[error("the token is not a signed JWT")]
    Malformed,
    #[error("the token's algorithm is not accepted: use RS*, PS*, ES* or EdDSA")]
    Algorithm,
    #[error("the token has a critical header that is not understood")]
    Critical,
    /// One answer for all three, as anyone can forge a token to ask which issuers are known.
    #[error("no trusted key signed the token for this issuer and audience")]
    Untrusted,
    #[error("the token has no `aud` claim, and its issuer is not set to read the audience from another")]
    NoAudience,
    #[error("the token has no expiry")]
    NoExpiry,
    #[error("the token has expired")]
    Expired,
    #[error("the token is not valid yet")]
    NotYetValid,
    #[error("the token names no subject")]
    NoSubject,
    #[error("the token's subject belongs to another issuer")]
    ForeignSubject,
    #[error("it was issued to someone else")]
    NotTheHolder,
    #[error("it states no such value")]
    NoValue,
}
