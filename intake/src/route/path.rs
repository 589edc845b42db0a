//! A request's path, split and decoded once. Paths that servers disagree about are refused.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;
use smallvec::SmallVec;

use crate::BadRequest;

#[derive(Debug)]
pub(crate) struct Path<'a> {
    raw: &'a str,
    /// Decoded; owned where something was escaped. A final slash adds no segment.
    pub segments: SmallVec<[Cow<'a, str>; 10]>,
    pub has_encoded_slash: bool,
}

impl<'a> Path<'a> {
    pub fn parse(raw: &'a str) -> Result<Self, BadRequest> {
        let inner = raw.strip_prefix('/').ok_or(BadRequest::NotAPath)?;
        let mut path = Self { raw, segments: SmallVec::new(), has_encoded_slash: false };
        for segment in inner.split_terminator('/') {
            let decoded = decode(segment)?;
            // An encoded `;` is data to every server: they cut path parameters off before they decode.
            if segment.contains(';') || decoded.bytes().any(|byte| byte == b'\\' || byte.is_ascii_control()) {
                return Err(BadRequest::Separator);
            }
            let is_dots = |piece: &str| piece == "." || piece == "..";
            match &decoded {
                Cow::Borrowed("") => return Err(BadRequest::EmptySegment),
                Cow::Borrowed(plain) if is_dots(plain) => return Err(BadRequest::DotSegment),
                Cow::Borrowed(_) => {}
                Cow::Owned(text) if text.split(['/', ';']).any(is_dots) => return Err(BadRequest::DotSegment),
                Cow::Owned(text) => path.has_encoded_slash |= text.contains('/'),
            }
            path.segments.push(decoded);
        }
        Ok(path)
    }

    pub fn ends_in_slash(&self) -> bool {
        self.raw.ends_with('/')
    }

    /// The decoded segments from `first` on, with the final slash.
    pub fn rest(&self, first: usize) -> String {
        let rest = self.segments.get(first..).unwrap_or_default();
        rest.join("/") + if self.ends_in_slash() && !rest.is_empty() { "/" } else { "" }
    }

    pub fn decoded(&self) -> Cow<'a, str> {
        if self.raw.contains('%') { format!("/{}", self.rest(0)).into() } else { self.raw.into() }
    }
}

fn decode(segment: &str) -> Result<Cow<'_, str>, BadRequest> {
    if !segment.contains('%') {
        return Ok(segment.into());
    }
    let escapes =
        |after: &str| matches!(after.as_bytes(), [a, b, ..] if a.is_ascii_hexdigit() && b.is_ascii_hexdigit());
    if !segment.split('%').skip(1).all(escapes) {
        return Err(BadRequest::Escape);
    }
    percent_decode_str(segment).decode_utf8().map_err(|_| BadRequest::Escape)
}
