//! Reads an HR file as Excel, Windows and payroll systems write them.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use partywall_catalog::{Directory, Way};

use crate::Record;

/// The columns that need no mapping, beside those that are named as their fields are.
const USUAL: [(&str, &str); 6] = [
    ("employeeNumber", "EMPL_ID"),
    ("givenName", "FIRST_NAME"),
    ("familyName", "LAST_NAME"),
    ("department", "DEPT_ID"),
    ("email", "EMAIL"),
    ("assurance", "LOA_VALUE"),
];
const NAMED: [&str; 14] = [
    "employeeNumber",
    "givenName",
    "familyName",
    "department",
    "email",
    "assurance",
    "userName",
    "displayName",
    "externalId",
    "title",
    "roles",
    "groups",
    "active",
    "expiresAt",
];
const SEPARATORS: [u8; 4] = *b"|\t;,";
/// The lines with something on them among which the header is looked for.
const HEADER_SEARCH: usize = 50;
/// A longer line is no header.
const HEADER_LIMIT: usize = 64 << 10;
const PROBLEM_LIMIT: usize = 20;

#[derive(Debug, PartialEq)]
pub struct Table {
    /// Each with its line.
    pub records: Vec<(usize, Record)>,
    pub ignored_columns: Vec<String>,
}

/// Why a file is not imported: the first few causes, each with its line if it has one.
#[derive(Debug, PartialEq, thiserror::Error)]
pub struct Refused(pub Vec<(Option<usize>, String)>);

impl fmt::Display for Refused {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let causes =
            self.0.iter().map(|(line, cause)| line.map_or(cause.clone(), |line| format!("line {line}: {cause}")));
        out.write_str(&causes.collect::<Vec<_>>().join("\n"))
    }
}

fn refuse<T>(line: Option<usize>, cause: impl Into<String>) -> Result<T, Refused> {
    Err(Refused(vec![(line, cause.into())]))
}

/// With `\n` between lines.
fn decode(bytes: &[u8], fallback: &str) -> Result<String, Refused> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") || bytes.starts_with(b"\x1f\x8b") {
        return refuse(None, "this is a workbook or an archive: save it as CSV");
    }
    let zeros = |parity| bytes.iter().take(4096).skip(parity).step_by(2).filter(|byte| **byte == 0).count();
    let encoding = match Encoding::for_bom(bytes) {
        Some((encoding, _)) => encoding,
        None if zeros(0).max(zeros(1)) > bytes.len().min(4096) / 8 => {
            if zeros(0) > zeros(1) {
                UTF_16BE
            } else {
                UTF_16LE
            }
        }
        // A file that is mostly UTF-8 is a damaged one, and is not read as something else.
        None if bytes
            .utf8_chunks()
            .map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count() as i64 - chunk.invalid().len() as i64)
            .sum::<i64>()
            >= 0 =>
        {
            UTF_8
        }
        None => Encoding::for_label(fallback.as_bytes()).unwrap_or(WINDOWS_1252),
    };
    let (text, is_malformed) = encoding.decode_with_bom_removal(bytes);
    let text = text
        .trim_end_matches('\u{1a}')
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace('\u{feff}', "");
    match text.find(|c| c == '\0' || (is_malformed && c == char::REPLACEMENT_CHARACTER)) {
        Some(at) => refuse(
            Some(text.split_at(at).0.matches('\n').count() + 1),
            format!("this is not text in {}: save the file as UTF-8", encoding.name()),
        ),
        None => Ok(text),
    }
}

fn reader(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

/// Without the spaces, and the marks that keep Excel from eating leading zeros.
fn plain(cell: &str) -> &str {
    let cell = cell.trim();
    let unquoted = |start| cell.strip_prefix(start).and_then(|rest: &str| rest.strip_suffix('"'));
    let marked = cell.strip_prefix('\'').filter(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()));
    unquoted("=\"").or_else(|| unquoted("\"")).or(marked).unwrap_or(cell).trim()
}

/// Letter case, spaces and punctuation do not tell two headings apart.
fn folded(heading: &str) -> String {
    heading.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

struct Header {
    /// Its line, and where the next begins.
    line: usize,
    end: usize,
    separator: u8,
    headings: Vec<String>,
    /// The same, folded.
    folds: Vec<String>,
    /// By field, its column.
    columns: BTreeMap<String, usize>,
}

fn header(text: &str, directory: &Directory, key: &str) -> Result<Header, Refused> {
    let usual = USUAL
        .into_iter()
        .chain(NAMED.map(|field| (field, field)))
        .filter(|(field, _)| !directory.fields.contains_key(*field));
    let wanted: Vec<_> =
        directory.fields.iter().map(|(field, column)| (field.as_str(), column.as_str())).chain(usual).collect();
    let sought: Vec<_> = wanted.iter().map(|(_, heading)| folded(heading)).collect();
    let mut end = 0;
    let lines = text.split_inclusive('\n').zip(1..).map(|(content, line)| {
        end += content.len();
        (content, line, end)
    });
    let candidates = lines
        .filter(|(content, ..)| content.len() <= HEADER_LIMIT && content.chars().any(char::is_alphanumeric))
        .take(HEADER_SEARCH)
        .flat_map(|(content, line, end)| {
            SEPARATORS.map(|separator| {
                let row = reader(content, separator).into_records().next().and_then(Result::ok).unwrap_or_default();
                let (headings, mut columns): (Vec<_>, _) =
                    (row.iter().map(|cell| plain(cell).to_owned()).collect(), BTreeMap::new());
                let folds: Vec<_> = headings.iter().map(|heading| folded(heading)).collect();
                for ((field, _), sought) in wanted.iter().zip(&sought) {
                    let column = folds.iter().position(|found| found == sought);
                    column.map(|column| columns.entry((*field).to_owned()).or_insert(column));
                }
                Header { line, end, separator, headings, folds, columns }
            })
        });
    let column_of =
        |field: &str| wanted.iter().find(|(known, _)| *known == field).map_or(field, |(_, column)| column).to_owned();
    let Some(header) = candidates
        .filter(|header| !header.columns.is_empty())
        .min_by_key(|header| std::cmp::Reverse(header.columns.len()))
    else {
        return refuse(None, format!("there is no header row with a column {}", column_of(key)));
    };
    if let Some(field) = directory
        .fields
        .keys()
        .map(|field| field.as_str())
        .chain([key])
        .find(|field| !header.columns.contains_key(*field))
    {
        return refuse(Some(header.line), format!("there is no column {}, which gives `{field}`", column_of(field)));
    }
    let count = |heading: &String| {
        let fold = folded(heading);
        header.folds.iter().filter(|other| **other == fold).count()
    };
    match header.columns.values().filter_map(|column| header.headings.get(*column)).find(|heading| count(heading) > 1) {
        Some(heading) => refuse(Some(header.line), format!("the column {heading} is there twice")),
        None => Ok(header),
    }
}

impl Header {
    fn record(&self, row: &csv::StringRecord, directory: &Directory, key: &str) -> Result<Record, String> {
        let named = self.headings.iter().rposition(|heading| !heading.is_empty()).map_or(0, |last| last + 1);
        if row.len() < named || row.iter().skip(self.headings.len()).any(|cell| !plain(cell).is_empty()) {
            return Err(format!(
                "the header has {named} columns, and this row {}; is a separator or a quotation mark astray?",
                row.len()
            ));
        }
        // A quotation mark that is never closed swallows the rows after it.
        let has_swallowed = |(column, cell): (usize, &str)| {
            let is_read = self.columns.values().any(|read| *read == column);
            cell.trim()
                .split('\n')
                .skip(1)
                .any(|line| is_read || line.matches(char::from(self.separator)).count() + 1 >= named)
        };
        if row.iter().enumerate().any(has_swallowed) {
            return Err("a cell runs over several lines; is a quotation mark not closed?".into());
        }
        let cell = |field: &str| self.columns.get(field).and_then(|column| row.get(*column)).map_or("", plain);
        let is_rounded = cell(key)
            .to_uppercase()
            .split_once("E+")
            .is_some_and(|(number, _)| number.replace(',', ".").parse::<f64>().is_ok());
        match cell(key) {
            "" => Err(format!("`{key}` is empty")),
            id if is_rounded => {
                Err(format!("`{key}` is {id}: a spreadsheet has rounded it. Format the column as text"))
            }
            id => Record::of(directory, id, self.columns.keys().map(|field| (field.clone(), cell(field).into()))),
        }
    }
}

/// All of the file's people, or else what is wrong with it.
pub fn read(bytes: &[u8], directory: &Directory) -> Result<Table, Refused> {
    let Way::File { key, encoding } = &directory.way else {
        return refuse(None, format!("the Directory `{}` takes no files", directory.name));
    };
    let text = decode(bytes, encoding)?;
    let header = header(&text, directory, key)?;
    let (_, body) = text.split_at(header.end);

    let (mut records, mut problems, mut lines) = (Vec::new(), Vec::new(), HashMap::new());
    for row in reader(body, header.separator).into_records() {
        let row = row.or_else(|cause| refuse(None, cause.to_string()))?;
        // The reader's place is before the empty lines that it has skipped.
        let (at, line) = row.position().map_or((0, 1), |place| (place.byte() as usize, place.line() as usize));
        let line = header.line + line + body.bytes().skip(at).take_while(|byte| *byte == b'\n').count();
        let is_header = || row.iter().map(folded).eq(header.folds.iter().map(String::as_str));
        if row.iter().all(|cell| plain(cell).is_empty()) || is_header() {
            continue;
        }
        let record =
            header.record(&row, directory, key).and_then(|record| match lines.insert(record.key.clone(), line) {
                Some(earlier) => Err(format!("`{key}` {} is on line {earlier} too", record.key)),
                None => Ok(record),
            });
        match record {
            Ok(record) => records.push((line, record)),
            Err(cause) => problems.push((Some(line), cause)),
        }
        if problems.len() == PROBLEM_LIMIT {
            break;
        }
    }
    if !problems.is_empty() {
        return Err(Refused(problems));
    }
    let ignored = header
        .headings
        .iter()
        .enumerate()
        .filter(|(column, heading)| !heading.is_empty() && header.columns.values().all(|read| read != column));
    Ok(Table { records, ignored_columns: ignored.map(|(_, heading)| heading.clone()).collect() })
}
