//! Meters, contracts and shares, through real sidecars and PIPs.

use std::sync::atomic::{AtomicUsize, Ordering};

use futures::StreamExt;
use partywall_tests::authority::Authority;
use partywall_tests::http::{Answer, Api};
use partywall_tests::{eventually, object};
use serde_json::{Value as Json, json};

use crate::installation::{Installation, Part, Store, actions, anything_at_home, rules};

on_both_stores!(
    a_level_lends_warns_and_then_refuses_as_the_designs_table_has_it,
    a_counter_lends_up_to_its_reserve_and_survives_a_restart_of_everything
);

/// The meter `m`, which `/spend` spends 1 of and `/read` does not.
fn metered(meter: &str) -> String {
    anything_at_home() + &object("Meter/m", meter) + &actions(&[("spend", "spends: {m: 1}"), ("read", "")])
}

fn counter(limit: u32, more: &str) -> String {
    metered(&format!("{{type: Counter, period: Year, plans: {{pro: {{limit: {limit}}}}}, {more}}}"))
}

/// How many of `count` requests, one after another, pass. The others must get 429.
async fn passes(user: &Api, count: usize) -> usize {
    let mut passed = 0;
    for _ in 0..count {
        let answer = user.ask("POST /spend/a/1").await;
        assert!([200, 429].contains(&answer.status), "{answer:?}");
        passed += usize::from(answer.status == 200);
    }
    passed
}

async fn total(pip: &Api) -> Json {
    pip.ok("GET /tenants/a/usage?meter=m", Json::Null).await["totals"][0].clone()
}

async fn report(pip: &Api, levels: &[(&str, u32)]) {
    let reports: Vec<_> = levels
        .iter()
        .map(|(subject, level)| json!({"tenant": "a", "meter": "m", "subject": subject, "level": level}))
        .collect();
    pip.ok("POST /usage", json!({"reports": reports})).await;
}

async fn a_level_lends_warns_and_then_refuses_as_the_designs_table_has_it(store: Store) {
    let hook = Authority::saying("").await;
    let objects = |period: &str| {
        metered(&format!(
            "{{type: Level, evaluationPeriod: {period}, plans: {{pro: {{limit: 600, reserve: 100}}}}, webhook: {{url: '{}/hook'}}}}",
            hook.url
        )) + &object("UsageQuota/a/q", "{meter: m, default: 200, users: {C: 100}}")
    };
    let mut installation = Installation::start(store, &objects("1h")).await;
    let (sidecar, pip) = (installation.sidecar().await, installation.pip().clone());
    let [a, b, c] = ["a/A", "a/B", "a/C"].map(|user| installation.user(&sidecar, user));
    let seen = async || {
        let usage = pip.ok("GET /tenants/a/usage", Json::Null).await;
        json!([
            usage["totals"][0]["used"],
            usage["totals"][0]["state"],
            usage["users"][0]["quota"],
            usage["users"][0]["state"]
        ])
    };

    report(&pip, &[("A", 190), ("B", 10), ("C", 0)]).await;
    assert_eq!((seen().await, passes(&a, 1).await), (json!([200, "Normal", 200, "Within"]), 1));
    report(&pip, &[("A", 250), ("B", 20), ("C", 10)]).await;
    assert_eq!((seen().await, passes(&a, 1).await), (json!([280, "Borrowing", 250, "Borrowing"]), 1));
    assert!(hook.asked().is_empty());

    hook.say(500, "");
    report(&pip, &[("A", 240), ("B", 160), ("C", 100)]).await;
    assert_eq!(
        (seen().await, passes(&a, 1).await, passes(&c, 1).await),
        (json!([500, "NearlyUsedUp", 200, "Over"]), 1, 0)
    );
    eventually("the webhook is tried", async || !hook.asked().is_empty()).await;
    hook.say(204, "");
    eventually("it is tried again", async || hook.asked().len() > 1).await;
    let told: Json = serde_json::from_str(&hook.asked()[1].body).unwrap();
    assert_eq!(json!([told["event"], told["tenant"], told["used"]]), json!(["ContractNearlyUsedUp", "a", 500]));
    assert_eq!(hook.asked()[0].body, hook.asked()[1].body);

    installation.apply(&objects("1ms")).await;
    assert_eq!(seen().await, json!([500, "NearlyUsedUp", 200, "Exception"]));
    a.ask("POST /spend/a/1").await.assert_refused(429, "your share of `m` is used up");
    assert_eq!((a.ask("DELETE /read/a/1").await.status, passes(&b, 1).await), (200, 1));
    report(&pip, &[("A", 150)]).await;
    eventually("A may go on", async || passes(&a, 1).await == 1).await;
}

async fn a_counter_lends_up_to_its_reserve_and_survives_a_restart_of_everything(store: Store) {
    let objects = metered("{type: Counter, period: Year, plans: {pro: {limit: 600, reserve: 100}}}")
        + &object("UsageQuota/a/q", "{meter: m, default: 200, roles: {intern: 30}, users: {C: 100}}");
    let mut installation = Installation::start(store, &objects).await;
    let mut sidecars = [installation.sidecar().await, installation.sidecar().await];
    assert_eq!(passes(&installation.user(&sidecars[0], "a/B"), 20).await, 20);
    assert_eq!(
        passes(&installation.user(&sidecars[1], "a/A"), 500).await,
        480,
        "what the other sidecar holds is recalled"
    );
    assert!(sidecars[1].metric("partywall_lease_calls_total").await < 200.0);

    for part in sidecars.iter_mut().chain(&mut installation.pips) {
        part.process.terminate();
        part.process.exit().await;
    }
    if matches!(installation.store, Store::Postgres(_)) {
        installation.postgres().crash().await;
        installation.postgres().resume().await;
    }
    installation.pips[0].resume().await;
    sidecars[0].resume().await;
    assert_eq!(total(installation.pip()).await["used"], 500);
    let intern = sidecars[0].api.with_token(&installation.key.token(json!({"sub": "D", "roles": ["intern"]})));
    assert_eq!((passes(&installation.user(&sidecars[0], "a/A"), 1).await, passes(&intern, 40).await), (0, 30));
    assert_eq!(passes(&installation.user(&sidecars[0], "a/C"), 80).await, 70);

    let refused = installation.user(&sidecars[0], "a/B").ask("POST /spend/a/1").await;
    refused.assert_refused(429, "your tenant's allowance of `m` is used up");
    assert!(refused.header("retry-after").parse::<u32>().is_ok_and(|seconds| (1..=366 * 86400).contains(&seconds)));
}

#[tokio::test]
async fn refused_requests_cost_nothing_and_a_changed_limit_holds_at_once() {
    let objects = |limit| {
        anything_at_home()
            + &object("Meter/m", format!("{{type: Counter, period: Year, plans: {{pro: {{limit: {limit}}}}}}}"))
            + &object("Meter/none", "{type: Counter, period: Year}")
            + &rules(&["Deny forbidden"])
            + &actions(&[
                ("spend", "spends: {m: 1}"),
                ("forbidden", "spends: {m: 1}"),
                ("both", "spends: {m: 1, none: 1}"),
            ])
    };
    let mut installation = Installation::start(Store::Sqlite, &objects(10)).await;
    let sidecar = installation.sidecar().await;
    let user = installation.user(&sidecar, "a/u");
    for _ in 0..20 {
        assert_eq!(user.ask("POST /forbidden/a/1").await.status, 403);
        user.ask("POST /both/a/1").await.assert_refused(429, "`none`");
    }
    assert_eq!(passes(&user, 50).await, 10);
    installation.apply(&objects(20)).await;
    assert_eq!(passes(&user, 50).await, 10);
    installation.apply(&objects(100_000)).await;
    assert_eq!(passes(&user, 3).await, 3);
    installation.apply(&objects(25)).await;
    assert_eq!((passes(&user, 50).await, installation.application.requests()), (2, 25));
}

#[tokio::test]
async fn the_visitors_tenant_pays_and_no_quota_raises_a_contract() {
    let objects = counter(5, "")
        + &object("IsolationException/a/e", "{grantees: [b]}")
        + &object("UsageQuota/b/q", "{meter: m, default: 1000}");
    let mut installation = Installation::start(Store::Sqlite, &objects).await;
    let sidecar = installation.sidecar().await;
    assert_eq!(passes(&installation.user(&sidecar, "b/u"), 9).await, 5);

    let strict = objects
        + &object("UsageQuota/~/q", "{meter: m, default: 2, borrowing: false}")
        + &object("UsageQuota/a/q", "{meter: m, default: 4}");
    installation.apply(&strict).await;
    assert_eq!(
        passes(&installation.user(&sidecar, "a/u"), 9).await,
        2,
        "the provider's quota holds beside the tenant's"
    );
    assert_eq!(installation.apply_unsound(&(strict + &object("UsageQuota/a/slip", "{metre: m}"))).await.len(), 1);
    assert_eq!(passes(&installation.user(&sidecar, "a/v"), 1).await, 0, "a quota that cannot be read allows nothing");
}

#[tokio::test]
async fn with_the_pip_down_leases_are_spent_and_then_the_failure_mode_holds() {
    let objects = anything_at_home()
        + &object("Meter/m", "{type: Counter, period: Year, failureMode: Open, plans: {pro: {limit: 1000}}}")
        + &object("Meter/closed", "{type: Counter, period: Year, plans: {pro: {limit: 1000}}}")
        + &actions(&[("spend", "spends: {m: 1}"), ("closed", "spends: {closed: 1}")]);
    let mut installation = Installation::start(Store::Sqlite, &objects).await;
    let sidecar = installation.sidecar().await;
    let user = installation.user(&sidecar, "a/u");
    assert_eq!((passes(&user, 1).await, user.ask("POST /closed/a/1").await.status), (1, 200));

    installation.pips[0].kill().await;
    let answers: Vec<Answer> = futures::stream::iter(0..20).then(|_| user.ask("POST /closed/a/1")).collect().await;
    assert_eq!(answers.iter().filter(|answer| answer.status == 200).count(), 8);
    answers[19].assert_refused(503, "`closed` cannot be counted");
    assert_eq!(passes(&user, 50).await, 50);

    installation.pips[0].resume().await;
    eventually("what passed unmetered is counted", async || total(installation.pip()).await["used"] == 51).await;
    eventually("the closed meter has recovered", async || user.ask("POST /closed/a/1").await.status == 200).await;
}

#[tokio::test]
async fn bytes_are_paid_for_before_they_pass_also_through_a_sidecar_that_asks_the_pdp() {
    let mut installation = Installation::start(
        Store::Sqlite,
        &metered("{type: Counter, period: Year, measure: RequestBytes, plans: {pro: {limit: 1Ki}}}"),
    )
    .await;
    let pdp = installation.pdp("").await;
    for (sidecar, user, path) in [
        (installation.sidecar().await, "a/u", "POST /spend/a/1"),
        (installation.remote_sidecar(&[&pdp]).await, "b/u", "POST /spend/b/1"),
    ] {
        let upload = async |bytes: usize| {
            Api::finish(installation.user(&sidecar, user).request(path).body("x".repeat(bytes))).await.status
        };
        assert_eq!([upload(1000).await, upload(25).await, upload(24).await, upload(0).await], [200, 429, 200, 429]);
    }

    installation
        .apply(&metered("{type: Counter, period: Month, measure: ResponseBytes, plans: {pro: {limit: 10k}}}"))
        .await;
    let sidecar = installation.sidecar().await;
    let download =
        Api::finish(installation.user(&sidecar, "a/u").request("POST /spend/a/1").body("x".repeat(100_000))).await;
    assert_eq!(download.status, 0, "a download that is cut is not taken for whole");
    assert_eq!(sidecar.log(2).await[1]["reason"], "your tenant's allowance of `m` is used up");
}

#[tokio::test]
async fn conditions_read_usage_and_reports_are_idempotent_and_all_or_nothing() {
    let objects = metered("{type: Level, plans: {pro: {limit: 100}}}")
        + &rules(&["Deny read usage.m.used >= usage.m.limit || usage.m.subjectUsed > 60"]);
    let installation = Installation::start(Store::Sqlite, &objects).await;
    let (sidecar, pip) = (installation.sidecar().await, installation.pip());
    let status = async |user| installation.user(&sidecar, user).ask("GET /read/a/1").await.status;
    report(pip, &[("u", 61)]).await;
    assert_eq!((status("a/u").await, status("a/v").await), (403, 200));
    report(pip, &[("w", 39), ("u", 61)]).await;
    eventually("the plan is used up", async || status("a/v").await == 403).await;

    let one = |more| partywall_tests::merged(json!({"tenant": "a", "meter": "m", "subject": "u", "level": 1}), more);
    assert_eq!(
        pip.ok("POST /usage", json!({"reports": [one(json!({"time": "2020-01-01T00:00:00Z"}))]})).await,
        json!({"taken": 0, "outOfDate": 1})
    );
    for (slip, status, said) in [
        (json!({"level": -1}), 400, "reports[1]"),
        (json!({"meter": "n"}), 400, "`n` is no Meter"),
        (json!({"tenant": "c"}), 404, "no Tenant"),
    ] {
        pip.send("POST /usage", &json!({"reports": [one(json!({})), one(slip)]})).await.assert_refused(status, said);
    }
    assert_eq!(total(pip).await["used"], 100);
}

#[tokio::test]
async fn usage_is_shown_as_a_table_as_json_and_as_csv_that_stays_text() {
    let installation = Installation::start(Store::Sqlite, &metered("{type: Level, plans: {pro: {limit: 100}}}")).await;
    report(installation.pip(), &[("=cmd|' /C calc'!A0", 1), ("007", 2), ("a,\"b\"", 3)]).await;
    let table = installation.command("usage").await.unwrap();
    assert_eq!(
        table.lines().nth(1).unwrap().split_whitespace().collect::<Vec<_>>(),
        ["a", "m", "6", "0", "100", "0", "Normal", "-"]
    );
    let json: Json = serde_json::from_str(&installation.command("usage --tenant a -o json").await.unwrap()).unwrap();
    assert_eq!(json["users"][0]["subject"], "007");
    let csv = installation.command("usage --tenant a -o csv").await.unwrap();
    for row in ["a,m,'007,2,", "a,m,'=cmd|' /C calc'!A0,1,", "a,m,\"a,\"\"b\"\"\",3,"] {
        assert!(csv.contains(row), "{row} is not in {csv}");
    }
    assert!(installation.command("usage --tenant c").await.unwrap_err().contains("there is no Tenant `c`"));
}

/// Makes 20,000 attempts, 200 at a time, by 50 users through three sidecars, and returns how many the application got.
async fn rush(kills: bool) -> usize {
    let mut installation = Installation::start(Store::postgres().await, &counter(10_000, "")).await;
    installation.add_pip("").await;
    let mut sidecars: Vec<Part> = futures::stream::iter(0..3).then(|_| installation.sidecar()).collect().await;
    let users: Vec<_> = (0..150).map(|n| installation.user(&sidecars[n % 3], &format!("a/u{}", n / 3))).collect();
    let attempts = AtomicUsize::new(0);
    let rush = futures::stream::iter(users.iter().cycle().take(20_000)).for_each_concurrent(200, async |user| {
        let status = user.ask("POST /spend/a/1").await.status;
        assert!(kills || [200, 429].contains(&status), "{status}");
        attempts.fetch_add(1, Ordering::Relaxed);
    });
    let kill = async {
        eventually("it is under way", async || attempts.load(Ordering::Relaxed) > 4000).await;
        if kills {
            sidecars[0].kill().await;
            installation.pips[0].kill().await;
            sidecars[0].resume().await;
        }
    };
    tokio::join!(rush, kill);
    installation.application.requests()
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run tests/run"]
async fn a_contract_holds_across_three_sidecars_and_two_pips_and_nearly_all_of_it_is_used() {
    let passed = rush(false).await;
    assert!((9900..=10_000).contains(&passed), "{passed}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL: run tests/run"]
async fn a_contract_holds_when_a_sidecar_and_a_pip_are_killed() {
    let passed = rush(true).await;
    assert!((6000..=10_000).contains(&passed), "{passed}");
}
