//! A filter, run on the real databases, selects just the rows that single decisions allow.

use std::collections::BTreeMap;

use partywall_authoring::request::read;
use partywall_engine::sql::{Dialect, Error, Sql};
use partywall_engine::{Logic, Tree};
use partywall_tests::postgres::Postgres;
use partywall_tests::{merged, object};
use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::TestRunner;
use serde_json::{Value as Json, json};
use sqlx::{AnyConnection, AssertSqlSafe, Connection};

use crate::conditions::{enrich, enriched, resource};
use crate::model::{TENANTS, requests, world};
use crate::{decide, now, project, reading};

fn filter(tree: &Tree, request: &Json) -> Logic {
    let mut request = request.clone();
    request["resource"]["properties"] = Json::Null;
    tree.filter(read(tree, &request, now()).unwrap().request()).unwrap().logic
}

async fn select(database: &mut AnyConnection, dialect: Dialect, logic: &Logic) -> Vec<String> {
    let columns = BTreeMap::from([("resource.title".into(), "docs.key".into())]);
    let mut sql = Sql::new(dialect, &columns, 0);
    let text = format!("SELECT id FROM docs WHERE {}", sql.clause(logic).unwrap());
    let query = sql.parameters.iter().fold(
        sqlx::query_scalar(AssertSqlSafe(text.clone())).persistent(false),
        |query, parameter| match parameter {
            Json::Bool(truth) => query.bind(*truth),
            Json::Number(number) if number.is_i64() => query.bind(number.as_i64()),
            Json::Number(number) => query.bind(number.as_f64()),
            other => query.bind(other.as_str().unwrap().to_owned()),
        },
    );
    let mut ids: Vec<String> = query.fetch_all(database).await.unwrap_or_else(|cause| panic!("{cause}: {text}"));
    ids.sort();
    ids
}

async fn selects_what_single_decisions_allow(url: &str, dialect: Dialect) {
    sqlx::any::install_default_drivers();
    let (mut database, mut random, mut runner) = (
        AnyConnection::connect(url).await.unwrap(),
        fastrand::Rng::with_seed(1),
        TestRunner::new(crate::guarantees::config()),
    );
    let is_sqlite = dialect == Dialect::Sqlite;
    let (list, time) = if is_sqlite { ("TEXT", "TEXT") } else { ("TEXT[]", "TIMESTAMPTZ") };
    let mut script = format!(
        "CREATE TABLE docs (id TEXT, tenant TEXT, shared BOOLEAN, custom_flag BOOLEAN, key TEXT, tags {list}, level INTEGER, price FLOAT8, due {time});"
    );
    let mut rows = Vec::new();
    for id in 100..190 {
        let [shared, flag] = [(); 2].map(|()| json!(random.choice([Some(true), Some(false), None])));
        let (tenant, more) = (
            json!(random.choice([TENANTS[0], TENANTS[1], TENANTS[2], TENANTS[id % 3], "gone"]).filter(|_| id % 30 > 0)),
            resource(&mut random),
        );
        let literal = |value: &Json| match value {
            Json::String(text) => format!("'{text}'"),
            Json::Array(_) if is_sqlite => format!("'{value}'"),
            Json::Array(_) => format!("'{}'", value.to_string().replace('[', "{").replace(']', "}")),
            other => other.to_string(),
        };
        let cells: Vec<_> =
            [&tenant, &shared, &flag].into_iter().chain(more.as_object().unwrap().values()).map(literal).collect();
        script += &format!("INSERT INTO docs VALUES ('{id}', {});", cells.join(", "));
        rows.push((
            id.to_string(),
            merged(more, json!({"tenant": tenant, "shared": shared, "custom": {"flag": flag}})),
        ));
    }
    sqlx::raw_sql(AssertSqlSafe(script)).execute(&mut database).await.unwrap();

    let (mut partly, mut visiting) = (0, 0);
    for _ in 0..runner.config().cases {
        let (world, requests) = (world(), requests()).new_tree(&mut runner).unwrap().current();
        let tree = project(&enriched(&world, random.u64(..), None)).tree;
        for asked in requests.iter().take(4) {
            let mut request = enrich(asked.json(), &mut random);
            let logic = filter(&tree, &request);
            let mut is_allowed = |(id, properties): &&(String, Json)| {
                (request["resource"]["id"], request["resource"]["properties"]) =
                    (id.as_str().into(), properties.clone());
                decide(&tree, &request)["decision"] == true
            };
            let allowed: Vec<_> = rows.iter().filter(&mut is_allowed).collect();
            assert_eq!(
                select(&mut database, dialect, &logic).await,
                allowed.iter().map(|(id, _)| id.as_str()).collect::<Vec<_>>(),
                "{}",
                logic.term()
            );
            partly += usize::from(!allowed.is_empty() && logic.test_count() > 1);
            visiting += usize::from(allowed.iter().any(|(_, row)| row["tenant"] != TENANTS[asked.tenant]));
        }
    }
    assert!(partly > 100 && visiting > 100, "{partly} filters had conditions, and {visiting} reached past isolation");
}

#[tokio::test]
async fn on_sqlite_it_selects_what_single_decisions_allow() {
    selects_what_single_decisions_allow("sqlite::memory:", Dialect::Sqlite).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run tests/run"]
async fn on_postgresql_it_selects_what_single_decisions_allow() {
    selects_what_single_decisions_allow(&Postgres::start().await.url(), Dialect::PostgreSql).await;
}

#[test]
fn what_sql_cannot_say_exactly_is_refused_by_name_and_so_is_a_column_that_is_no_name() {
    let clause = |when: &str, column: &str| {
        let policy = object("ProviderPolicy/p", json!({"rules": [{"name": "r", "effect": "Permit", "when": when}]}));
        let logic = filter(&project(&(object("Tenant/a", "{}") + &policy)).tree, &reading("a", "a", json!({})));
        Sql::new(Dialect::PostgreSql, &[("resource.id".into(), column.into())].into(), 2).clause(&logic)
    };
    assert_eq!(clause("resource.id == \"'; --\"", "d.id").unwrap(), r#"("tenant" = $3::text AND "d"."id" = $4::text)"#);
    assert_eq!(
        clause("resource.id.matches('a+')", "id"),
        Err(Error::Untranslatable("resource.id.matches(\"a+\")".into()))
    );
    assert_eq!(clause("resource.id == 'a'", "id\" OR TRUE --"), Err(Error::Column("id\" OR TRUE --".into())));
}
