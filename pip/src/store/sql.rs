//! Statements whose parameters are only text and integers, which both databases take alike.

use sqlx::any::{AnyArguments, AnyRow};
use sqlx::{Any, AnyConnection, Arguments, AssertSqlSafe, Executor, FromRow};

use super::StoreError;

/// The rows or keys of one statement. SQLite finds each parameter by a search through the others.
const CHUNK: usize = 64;

#[derive(Clone, Debug)]
pub(crate) enum Parameter {
    Text(String),
    Int(i64),
}

impl From<&str> for Parameter {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<&String> for Parameter {
    fn from(text: &String) -> Self {
        Self::Text(text.clone())
    }
}

impl From<String> for Parameter {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<i64> for Parameter {
    fn from(number: i64) -> Self {
        Self::Int(number)
    }
}

/// A list of parameters.
macro_rules! with {
    ($($value:expr),* $(,)?) => { vec![$($crate::store::Parameter::from($value)),*] };
}
pub(crate) use with;

fn arguments(parameters: impl IntoIterator<Item = Parameter>) -> Result<AnyArguments, StoreError> {
    let mut arguments = AnyArguments::default();
    for parameter in parameters {
        match parameter {
            Parameter::Text(text) => arguments.add(text),
            Parameter::Int(number) => arguments.add(number),
        }
        .map_err(sqlx::Error::Encode)?;
    }
    Ok(arguments)
}

/// Returns how many rows it changed.
pub(crate) async fn execute(
    on: impl Executor<'_, Database = Any>,
    sql: &'static str,
    parameters: Vec<Parameter>,
) -> Result<u64, StoreError> {
    Ok(sqlx::query_with(sql, arguments(parameters)?).execute(on).await?.rows_affected())
}

pub(crate) trait Row: for<'r> FromRow<'r, AnyRow> + Send + Unpin {}

impl<T: for<'r> FromRow<'r, AnyRow> + Send + Unpin> Row for T {}

pub(crate) async fn select<T: Row>(
    on: impl Executor<'_, Database = Any>,
    sql: &'static str,
    parameters: Vec<Parameter>,
) -> Result<Vec<T>, StoreError> {
    Ok(sqlx::query_as_with(sql, arguments(parameters)?).fetch_all(on).await?)
}

/// `$first, ...`, `count` of them.
fn places(first: usize, count: usize) -> String {
    (first..first + count).map(|number| format!("${number}")).collect::<Vec<_>>().join(", ")
}

/// Runs `sql`, in which `{}` stands for a list of the keys, as often as that takes. Only the rows of one key are in
/// order.
pub(crate) async fn among<T: Row>(
    on: &mut AnyConnection,
    sql: &'static str,
    parameters: Vec<Parameter>,
    keys: Vec<Parameter>,
) -> Result<Vec<T>, StoreError> {
    let mut found = Vec::new();
    for keys in keys.chunks(CHUNK) {
        let places = places(parameters.len() + 1, keys.len());
        // Where PostgreSQL expects few rows, as it does all through a first import, it reads all of a tenant's for a list.
        let sql = AssertSqlSafe(if on.backend_name() == "PostgreSQL" && sql.starts_with("SELECT") {
            let (keys, one) =
                (format!("SELECT DISTINCT unnest(ARRAY[{places}]) AS key"), sql.replace("{}", "keys.key"));
            format!("SELECT found.* FROM ({keys}) AS keys, LATERAL ({one} OFFSET 0) AS found")
        } else {
            sql.replace("{}", &places)
        });
        let arguments = arguments(parameters.iter().chain(keys).cloned())?;
        found.extend(sqlx::query_as_with(sql, arguments).fetch_all(&mut *on).await?);
    }
    Ok(found)
}

/// Runs `sql`, in which `{}` stands for the rows of `VALUES`, as often as that takes.
pub(crate) async fn insert(
    on: &mut AnyConnection,
    sql: &'static str,
    rows: Vec<Vec<Parameter>>,
) -> Result<(), StoreError> {
    let mut rows = rows.into_iter().peekable();
    while let Some(width) = rows.peek().map(Vec::len) {
        let chunk: Vec<_> = rows.by_ref().take(CHUNK).collect();
        let values: Vec<_> = (0..chunk.len()).map(|row| format!("({})", places(row * width + 1, width))).collect();
        let (sql, arguments) =
            (AssertSqlSafe(sql.replace("{}", &values.join(", "))), arguments(chunk.into_iter().flatten())?);
        sqlx::query_with(sql, arguments).execute(&mut *on).await?;
    }
    Ok(())
}

pub(crate) fn to_json(value: &impl serde::Serialize) -> String {
    // No stored type has a map whose keys are not strings, which alone could fail.
    serde_json::to_string(value).unwrap_or_default()
}

pub(crate) fn from_json<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, StoreError> {
    serde_json::from_str(text).map_err(|cause| sqlx::Error::Decode(cause.into()).into())
}

/// Takes the next `count` numbers of a counter, and returns the first. It stays locked until the commit.
pub(crate) async fn take_numbers(on: &mut AnyConnection, counter: &str, count: usize) -> Result<i64, StoreError> {
    let sql = "UPDATE counters SET value = value + $2 WHERE name = $1 RETURNING value";
    let last: Option<(i64,)> = select(on, sql, with![counter, count as i64]).await?.pop();
    Ok(last.ok_or(sqlx::Error::RowNotFound)?.0 + 1 - count as i64)
}
