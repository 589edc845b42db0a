//! Runs the `cel` crate's parser within bounds, and puts its errors in an author's words.

use std::ops::Range;
use std::sync::LazyLock;

use cel::common::ast::SourceInfo;
use cel::{Env, IdedExpr, ParseError};

use super::{DEPTH_LIMIT, Error, ErrorKind, LENGTH_LIMIT};

/// Parses `source` and hands the syntax tree to `lower`. Macros stay calls.
pub(super) fn with_syntax<T>(
    source: &str,
    lower: impl FnOnce(&IdedExpr, &SourceInfo) -> Result<T, Error>,
) -> Result<T, Error> {
    static WITHOUT_MACROS: LazyLock<Env> = LazyLock::new(|| Env::default().with_optional_support(false));
    if source.len() > LENGTH_LIMIT {
        let message = format!("the condition is {} bytes long, and the limit is {LENGTH_LIMIT}", source.len());
        return Err(Error::new(ErrorKind::Limit, 0..0, message).remedy("split it into several rules"));
    }
    // The parser bounds brackets, but recurses once for each operator of a chain such as `1+1+1`, as does dropping it.
    let stack = (1 << 20) + source.len() * (8 << 10);
    stacker::maybe_grow(stack, stack, || {
        let parser = WITHOUT_MACROS.parser().max_recursion_depth(DEPTH_LIMIT as u16).error_recovery_limit(1);
        // Tenants write this input, and a panic in the parser would stop the operator for all of them.
        match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| parser.parse_with_source_info(source))) {
            Ok(Ok((syntax, positions))) => lower(&syntax, &positions),
            Ok(Err(errors)) => Err(explain(source, &errors.errors)),
            Err(_) => Err(explain(source, &[])),
        }
    })
}

fn explain(source: &str, errors: &[ParseError]) -> Error {
    let Some(error) = errors.iter().find(|error| error.pos.0 > 0).or(errors.first()) else {
        return Error::new(ErrorKind::Syntax, 0..source.len(), "this is not a CEL expression");
    };
    let span = word_at(source, error.pos);
    if errors.iter().any(|error| error.msg.contains("Recursion limit")) {
        return Error::too_deep(span);
    }
    if error.msg.contains("unsupported syntax") {
        return Error::new(ErrorKind::Unsupported, span, error.msg.clone());
    }
    let syntax = |message: String| Error::new(ErrorKind::Syntax, span.clone(), message);
    let word = source.get(span.clone()).unwrap_or_default();
    let write =
        |operator: &str| syntax(format!("`{word}` is not a CEL operator")).remedy(format!("write `{operator}`"));
    match word.to_lowercase().as_str() {
        "" => syntax("the condition ends too early".into()).remedy("add the missing value or closing bracket"),
        "=" => write("=="),
        "and" | "&" => write("&&"),
        "or" | "|" => write("||"),
        "'" | "\"" if error.msg.contains("token recognition") => {
            syntax("this string does not end, or has an unknown escape".into())
                .remedy("close it, and write a backslash as `\\\\`")
        }
        _ if error.msg.starts_with("Syntax error") => {
            syntax(format!("`{word}` is not expected here")).remedy("check the operators and brackets before it")
        }
        _ => syntax(error.msg.clone()),
    }
}

/// The word, or else the character, at a line and column that count from 1.
fn word_at(source: &str, (line, column): (isize, isize)) -> Range<usize> {
    let before = |count: isize| usize::try_from(count - 1).unwrap_or(0);
    let line_start: usize = source.split_inclusive('\n').take(before(line)).map(str::len).sum();
    let mut rest = source.char_indices().skip_while(|(at, _)| *at < line_start).skip(before(column));
    match rest.next() {
        None => source.len()..source.len(),
        Some((start, first)) if first.is_alphanumeric() => {
            start..rest.find(|(_, c)| !c.is_alphanumeric()).map_or(source.len(), |(end, _)| end)
        }
        Some((start, first)) => start..start + first.len_utf8(),
    }
}
