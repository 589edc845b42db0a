//! Reads values from a request's head, and refuses those that an application could read differently.

use std::borrow::Cow;
use std::net::IpAddr;

use http::header::{AUTHORIZATION, AsHeaderName, HOST};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri};
use ipnet::IpNet;
use partywall_engine::Text;

use crate::{BadRequest, Refusal};

/// What is known of a request before its body.
#[derive(Clone, Copy, Debug)]
pub struct Head<'a> {
    pub method: &'a Method,
    pub uri: &'a Uri,
    pub headers: &'a HeaderMap,
    /// The other end of the connection.
    pub peer: Option<IpAddr>,
}

/// A header was sent more than once.
struct Repeated;

impl<'a> Head<'a> {
    fn only(&self, name: impl AsHeaderName) -> Result<Option<&'a HeaderValue>, Repeated> {
        let mut values = self.headers.get_all(name).into_iter();
        let first = values.next();
        if values.next().is_some() { Err(Repeated) } else { Ok(first) }
    }

    pub(crate) fn bearer_token(&self) -> Result<&'a [u8], Refusal> {
        let value = self.only(AUTHORIZATION).map_err(|_| BadRequest::Ambiguous("Authorization".into()))?;
        match value.and_then(|value| value.as_bytes().split_at_checked(7)) {
            Some((scheme, token)) if scheme.eq_ignore_ascii_case(b"bearer ") => Ok(token.trim_ascii()),
            _ => Err(Refusal::NoToken),
        }
    }

    /// In lower case, without port or final dot.
    pub(crate) fn host(&self) -> Result<Option<Text>, BadRequest> {
        let header = self.only(HOST).map_err(|_| BadRequest::Host)?.map(|value| plain_host(value.as_bytes()));
        let authority = self.uri.authority().map(|authority| plain_host(authority.as_str().as_bytes()));
        match (header.transpose()?, authority.transpose()?) {
            (Some(header), Some(authority)) if header != authority => Err(BadRequest::Host),
            (header, authority) => Ok(header.or(authority).filter(|host| !host.is_empty())),
        }
    }

    /// Frameworks that trust a proxy take the host from these headers instead.
    pub(crate) fn check_forwarded_hosts(&self, host: &str) -> Result<(), BadRequest> {
        let items = |name| {
            self.headers.get_all(name).into_iter().flat_map(|value| value.as_bytes().split(|b| b",;".contains(b)))
        };
        let forwarded = items("forwarded").filter_map(|pair| {
            let (name, value) = pair.trim_ascii().split_at_checked(5)?;
            let unquoted = value.strip_prefix(b"\"").and_then(|value| value.strip_suffix(b"\""));
            name.eq_ignore_ascii_case(b"host=").then_some(unquoted.unwrap_or(value))
        });
        let agree = items("x-forwarded-host")
            .chain(forwarded)
            .all(|other| plain_host(other.trim_ascii()).is_ok_and(|other| other == host));
        if agree { Ok(()) } else { Err(BadRequest::Host) }
    }

    /// Several frameworks let these headers turn a POST into a DELETE after the decision.
    pub(crate) fn check_method(&self) -> Result<(), BadRequest> {
        let overrides = |name: &HeaderName| {
            ["x-http-method-override", "x-http-method", "x-method-override"]
                .iter()
                .any(|known| alike(name.as_str(), known))
        };
        let differs = |value: &HeaderValue| !value.as_bytes().eq_ignore_ascii_case(self.method.as_str().as_bytes());
        if self.headers.iter().any(|(name, value)| overrides(name) && differs(value)) {
            return Err(BadRequest::MethodOverride);
        }
        Ok(())
    }

    pub(crate) fn header(&self, name: &HeaderName) -> Result<Option<&'a str>, BadRequest> {
        let ambiguous = || BadRequest::Ambiguous(name.to_string());
        if self.headers.keys().any(|other| other != name && alike(other.as_str(), name.as_str())) {
            return Err(ambiguous());
        }
        let value = self.only(name).map_err(|_| ambiguous())?;
        value.map(|value| std::str::from_utf8(value.as_bytes()).map_err(|_| ambiguous())).transpose()
    }

    pub(crate) fn query(&self, name: &str) -> Result<Option<Cow<'a, str>>, BadRequest> {
        let mut found = None;
        for pair in self.uri.query().unwrap_or_default().split('&') {
            // Some frameworks also split at `;`, ignore letter case, or read `name[]` as `name`.
            for (key, value) in pair.split(';').flat_map(|piece| form_urlencoded::parse(piece.as_bytes())) {
                if key != name && !alike(key.split('[').next().unwrap_or_default().trim(), name) {
                    continue;
                }
                if found.is_some() || key != name || pair.contains(';') || value.contains(char::REPLACEMENT_CHARACTER) {
                    return Err(BadRequest::Ambiguous(name.to_owned()));
                }
                found = Some(value);
            }
        }
        Ok(found)
    }

    /// The nearest address on the request's way that is not a trusted proxy's.
    pub(crate) fn client(&self, proxies: &[IpNet]) -> Option<IpAddr> {
        let trusted = |address: &IpAddr| proxies.iter().any(|network| network.contains(address));
        let mut client = self.peer?.to_canonical();
        if !trusted(&client) {
            return Some(client);
        }
        for value in self.headers.get_all("x-forwarded-for").iter().rev() {
            for hop in value.to_str().ok()?.rsplit(',').map(str::trim) {
                let with_port = || hop.parse::<std::net::SocketAddr>().ok().map(|socket| socket.ip());
                client = hop.parse::<IpAddr>().ok().or_else(with_port)?.to_canonical();
                if !trusted(&client) {
                    return Some(client);
                }
            }
        }
        Some(client)
    }
}

/// Equal but for letter case and punctuation, which CGI and PHP fold into `_`.
fn alike(a: &str, b: &str) -> bool {
    let fold = |byte: u8| if byte.is_ascii_alphanumeric() { byte.to_ascii_lowercase() } else { b'_' };
    a.len() == b.len() && a.bytes().map(fold).eq(b.bytes().map(fold))
}

/// In lower case, without port or final dot.
pub fn plain_host(authority: &[u8]) -> Result<Text, BadRequest> {
    let authority = std::str::from_utf8(authority).map_err(|_| BadRequest::Host)?;
    let (host, port) = match authority.rsplit_once(':') {
        Some((host, port)) if !port.contains(']') => (host, port),
        _ => (authority, ""),
    };
    let valid = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
        None => host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte)),
    };
    if !valid || !port.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(BadRequest::Host);
    }
    let mut host = Text::from(host.strip_suffix('.').unwrap_or(host));
    host.make_ascii_lowercase();
    Ok(host)
}
