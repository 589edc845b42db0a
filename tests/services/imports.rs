//! HR files, and the joining of what several directories say.

use partywall_tests::{eventually, object};
use serde_json::{Value as Json, json};

use crate::installation::{Installation, Store, anything_at_home};

on_both_stores!(
    an_import_is_whole_or_nothing_and_stops_before_an_unusual_loss,
    a_kill_during_an_import_loses_nothing_and_duplicates_nothing
);

const HEADER: &str = "EMPL_ID|FIRST_NAME|LAST_NAME|DEPT_ID|EMAIL|LOA_VALUE\n";

fn manifests() -> String {
    anything_at_home() + &object("Directory/a/hr", "{file: {}}")
}

fn staff(count: usize) -> String {
    (0..count)
        .fold(HEADER.to_owned(), |file, n| file + &format!("{n:06}|Given{n}|Family{n}|d{}|p{n}@a.example|2\n", n % 7))
}

impl Installation {
    async fn import(&self, bytes: impl AsRef<[u8]>, flags: &str) -> Result<Json, String> {
        std::fs::write(self.folder.path().join("hr.csv"), bytes).unwrap();
        self.identity(&format!("import hr hr.csv {flags}")).await
    }

    async fn active(&self) -> usize {
        self.identity("list").await.unwrap()["items"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|person| person["state"] == "Active")
            .count()
    }
}

#[tokio::test]
async fn a_file_as_excel_or_windows_saves_it_changes_nothing_that_a_clean_one_has_said() {
    let installation = Installation::start(Store::Sqlite, &manifests()).await;
    let clean = format!("{HEADER}007|Zoë|Müller|d1|z@a.example|3\n010|René|O'Hara|d2|r@a.example|1\n");
    assert_eq!(installation.import(&clean, "").await.unwrap()["actions"], json!({"Provision": 2}));
    let fields = installation.person("007").await["fields"].take();
    assert_eq!(
        [&fields["employeeNumber"], &fields["givenName"], &fields["assurance"]],
        [&json!("007"), &json!("Zoë"), &json!(3)]
    );

    let wide = |text: String, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let texts = [
        format!("\u{feff}{}", clean.replace('|', ",").replace('\n', "\r\n")),
        format!("sep=;\r\n{}", clean.replace('|', ";")),
        format!("Staff list|||||\n|||||\n\n{}|||||\n\n", clean.replace("\n0", "\n\n0")),
        clean.replace(HEADER, &HEADER.to_lowercase().replace('_', " ")).replace('\n', "\r"),
        clean.lines().map(|line| format!("\"{}\"\n", line.replace('|', "\",\""))).collect(),
        clean.replace("007", "=\"007\"").replace("|3\n", "|3.0\n").replace('|', " | ").trim_end().to_owned(),
        clean.replace('\n', "||\n") + "\u{1a}",
    ];
    let encoded = [
        wide(format!("\u{feff}{}", clean.replace('|', "\t")), u16::to_le_bytes),
        wide(clean.clone(), u16::to_be_bytes),
        clean.chars().map(|letter| letter as u8).collect(),
    ];
    for (position, variant) in texts.map(String::into_bytes).into_iter().chain(encoded).enumerate() {
        let report = installation.import(variant, "").await.unwrap();
        assert_eq!((&report["read"], &report["actions"]), (&json!(2), &json!({})), "variant {position}: {report}");
    }
}

async fn an_import_is_whole_or_nothing_and_stops_before_an_unusual_loss(store: Store) {
    let installation = Installation::start(store, &manifests()).await;
    for (row, said) in [
        ("9|A|B|d|e@a.example|7", "line 5: `assurance` must be 1, 2, 3 or 4"),
        ("000001|A|B|d|e@a.example|1", "line 5: `employeeNumber` 000001 is on line 3 too"),
        ("9|A|B", "line 5: the header has 6 columns, and this row 3"),
        ("1.2E+11|A|B|d|e@a.example|1", "a spreadsheet has rounded it"),
    ] {
        let error = installation.import(staff(3) + row, "").await.unwrap_err();
        assert!(error.contains(said), "{error}");
    }
    assert!(installation.import("PK\x03\x04", "").await.unwrap_err().contains("save it as CSV"));
    assert_eq!(installation.import(staff(50), "--dry-run").await.unwrap()["actions"], json!({"Provision": 50}));
    assert_eq!((installation.active().await, installation.audit("").await.len()), (0, 0));

    installation.import(staff(50), "").await.unwrap();
    assert_eq!(installation.import(staff(45), "").await.unwrap()["actions"], json!({"Deprovision": 5}));
    assert!(installation.import(staff(30), "").await.unwrap_err().contains("15 of 45 active people would lose access"));
    assert!(installation.import(staff(0), "--allow-losses 15").await.unwrap_err().contains("--allow-losses 45"));
    installation.import(staff(1), "--partial").await.unwrap();
    assert_eq!(installation.active().await, 45);
    installation.import(staff(30), "--allow-losses 15").await.unwrap();
    assert_eq!(installation.active().await, 30);
}

async fn a_kill_during_an_import_loses_nothing_and_duplicates_nothing(store: Store) {
    let mut installation = Installation::start(store, &manifests()).await;
    installation.import(staff(10), "").await.unwrap();
    let import = installation.pip().request("POST /tenants/a/directories/hr/import").header("content-type", "text/csv");
    let mut progress = import.header("accept", "application/x-ndjson").body(staff(4000)).send().await.unwrap();
    let step: Json =
        serde_json::from_slice(progress.chunk().await.unwrap().unwrap().split(|byte| *byte == b'\n').next().unwrap())
            .unwrap();
    installation.pips[0].kill().await;
    assert_eq!(step["total"], 4000);
    installation.pips[0].resume().await;
    assert_eq!((installation.active().await, installation.audit("").await.len()), (10, 11));
    // The dead replica's claim on the Directory must run out first.
    eventually("the import is repeated", async || installation.import(staff(4000), "").await.is_ok()).await;
    assert_eq!(installation.active().await, 4000);
    let verified = installation.command("audit --tenant a --verify").await.unwrap();
    assert!(verified.contains("4002"), "{verified}");
}

/// It counts rows, where a benchmark would take the time.
#[tokio::test]
#[ignore = "needs PostgreSQL: run tests/run"]
async fn a_first_import_reads_each_row_of_postgresql_only_a_few_times() {
    let mut installation = Installation::start(Store::postgres().await, &manifests()).await;
    installation.import(staff(5000), "").await.unwrap();
    // A connection's counts are whole only once it has ended.
    installation.pips[0].kill().await;
    let others =
        "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()";
    eventually("its connections end", async || installation.postgres().sql(others).await.unwrap() == "0").await;
    let mut count = async |sql: &str| installation.postgres().sql(sql).await.unwrap().parse::<usize>().unwrap();
    let written = count("SELECT sum(n_tup_ins) FROM pg_stat_user_tables").await;
    let read = count("SELECT sum(seq_tup_read) FROM pg_stat_user_tables").await
        + count("SELECT sum(idx_tup_read) FROM pg_stat_user_indexes").await;
    assert!(written > 5000 && read < 2 * written, "{read} rows were read, and {written} written");
}

#[tokio::test]
async fn records_are_joined_on_the_stated_key_with_a_precedence_for_each_field() {
    let objects = manifests()
        + &object("Directory/a/entra", "{scim: {tokenSecret: scim}}")
        + &object("IdentityRegister/a/register", "{joinOn: email, precedence: {familyName: [hr], givenName: [entra]}}");
    let installation = Installation::start(Store::Sqlite, &objects).await;
    let user = json!({"userName": "login", "name": {"givenName": "Short", "familyName": "Old"}, "emails": [{"value": "P0@A.example"}]});
    installation.pip().ok("POST /tenants/a/scim/v2/Users", user).await;
    installation.import(staff(1), "").await.unwrap();
    let (person, names) = (installation.person("login").await, |person: &Json| {
        json!([person["fields"]["givenName"], person["fields"]["familyName"]])
    });
    assert_eq!(
        (installation.active().await, &person["directories"], names(&person)),
        (1, &json!(["entra", "hr"]), json!(["Short", "Family0"]))
    );
    assert_eq!(
        names(&installation.identity("update login --set familyName=Own").await.unwrap()),
        json!(["Short", "Own"])
    );
    assert_eq!(
        names(&installation.identity("update login --set familyName=").await.unwrap()),
        json!(["Short", "Family0"])
    );
}
