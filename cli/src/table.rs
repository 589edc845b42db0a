//! Rows of JSON as aligned columns.

use serde_json::Value as Json;

/// With no control character, which could steer the terminal.
pub fn cell(json: Option<&Json>) -> String {
    match json {
        None | Some(Json::Null) => "-".into(),
        Some(Json::String(text)) => text.replace(char::is_control, "\u{fffd}"),
        Some(Json::Array(items)) if !items.is_empty() => {
            items.iter().map(|item| cell(Some(item))).collect::<Vec<_>>().join(",")
        }
        Some(Json::Array(_)) => "-".into(),
        Some(other) => other.to_string(),
    }
}

/// Each column is a heading and a JSON pointer.
pub fn table<'a>(columns: &[(&str, &str)], rows: impl IntoIterator<Item = &'a Json>) -> String {
    let headings = columns.iter().map(|(heading, _)| (*heading).to_owned()).collect();
    let rows = rows.into_iter().map(|row| columns.iter().map(|(_, pointer)| cell(row.pointer(pointer))).collect());
    let rows: Vec<Vec<String>> = [headings].into_iter().chain(rows).collect();
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<_> = (0..columns.len()).map(width).collect();
    let line = |row: &Vec<String>| {
        row.iter()
            .zip(&widths)
            .map(|(cell, width)| format!("{cell:width$}   "))
            .collect::<String>()
            .trim_end()
            .to_owned()
            + "\n"
    };
    rows.iter().map(line).collect()
}

/// The items of the array at `name`.
pub fn items<'a>(json: &'a Json, name: &str) -> &'a [Json] {
    json.get(name).and_then(Json::as_array).map_or(&[], Vec::as_slice)
}
