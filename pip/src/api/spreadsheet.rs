//! CSV whose text stays text in a spreadsheet.

use serde_json::Value as Json;

/// A spreadsheet would run a cell that begins as a formula does, and turn one such as `007` or `1e5` into a number. An
/// apostrophe goes before those.
fn cell(json: Option<&Json>) -> String {
    match json {
        None | Some(Json::Null) => String::new(),
        Some(Json::String(text)) => {
            let is_formula = text.starts_with(char::is_control)
                || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠', '\'']);
            let is_number = text.trim().parse::<f64>().is_ok_and(f64::is_finite);
            if is_formula || is_number { format!("'{text}") } else { text.clone() }
        }
        Some(other) => other.to_string(),
    }
}

/// With a byte-order mark, without which Excel does not read UTF-8.
pub(super) fn csv<'a>(columns: &[&str], rows: impl Iterator<Item = &'a Json>) -> Result<Vec<u8>, csv::Error> {
    let mut out = csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::from("\u{feff}"));
    out.write_record(columns)?;
    for row in rows {
        out.write_record(columns.iter().map(|column| cell(row.get(column))))?;
    }
    out.into_inner().map_err(|cause| cause.into_error().into())
}
