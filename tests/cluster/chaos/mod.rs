//! Traffic whose right answers are known, while policies change and parts are killed or cut off, in a seeded order.
//! `tests/tools/faults` makes it a longer or another run.
//!
//! Generation N of one policy permits the thing `gN` and no other. So a request for `gN` may be allowed only once N has
//! been sent to the API server, and never by a sidecar that has allowed a later one.

mod site;

use std::cell::{Cell, RefCell};
use std::time::Duration;

use partywall_tests::http::{Api, digest};
use partywall_tests::{eventually, setting};
use serde_json::{Value as Json, json};

use self::site::{FAULTS, LIMIT, Site};

const POLICY: &str = "/apis/partywall.dev/v1alpha1/namespaces/a/tenantpolicies/p";
const PAUSE: Duration = Duration::from_millis(40);

#[derive(Default)]
struct Ledger {
    is_over: Cell<bool>,
    /// The last generation that was sent, and the last that was acknowledged.
    sent: Cell<u64>,
    acknowledged: Cell<u64>,
    /// The people whose bans, and whose revocations, were acknowledged.
    banned: RefCell<Vec<String>>,
    revoked: RefCell<Vec<String>>,
    spent: Cell<u64>,
    /// The requests that were allowed, and those that were refused for a fault.
    allowed: Cell<u64>,
    unavailable: Cell<u64>,
}

async fn briefly(request: reqwest::RequestBuilder) -> u16 {
    Api::finish(request.timeout(Duration::from_secs(3))).await.status
}

impl Ledger {
    async fn edit(&self, api: &Api) {
        self.sent.update(|last| last + 1);
        // A write that was given up on must not land after a later one.
        let (generation, current) =
            (self.sent.get(), Api::finish(api.request(&format!("GET {POLICY}")).timeout(Duration::from_secs(3))).await);
        if current.status == 200 {
            let patch = json!({"metadata": {"resourceVersion": current.json()["metadata"]["resourceVersion"]}, "spec": site::policy(generation)});
            if briefly(
                api.request(&format!("PATCH {POLICY}"))
                    .header("content-type", "application/merge-patch+json")
                    .body(patch.to_string()),
            )
            .await
                == 200
            {
                self.acknowledged.set(generation);
            }
        }
    }

    async fn write(&self, pip: &Api, number: usize) {
        let (list, request) = match number % 2 {
            0 => (
                &self.banned,
                pip.request(&format!("PUT /tenants/a/subjects/u{number}/attributes")).json(&json!({"banned": true})),
            ),
            _ => (&self.revoked, pip.request(&format!("POST /tenants/b/identities/u{number}/revoke")).json(&json!({}))),
        };
        if briefly(request).await == 200 {
            list.borrow_mut().push(format!("u{number}"));
        }
    }

    async fn is_allowed(&self, user: Api, path: &str) -> bool {
        let status = briefly(user.request(&format!("GET {path}"))).await;
        assert!([0, 200, 403, 429, 503].contains(&status), "{path}: {status}");
        self.allowed.update(|count| count + u64::from(status == 200));
        self.unavailable.update(|count| count + u64::from(status == 0 || status == 503));
        status == 200
    }

    async fn traffic(&self, user: impl Fn(&str, &str) -> Api, seed: u64) {
        let (mut random, mut newest) = (fastrand::Rng::with_seed(seed), 0);
        while !self.is_over.get() {
            let generation =
                [newest.max(1) - 1, newest, self.acknowledged.get(), self.sent.get() + 3][random.usize(..4)];
            if self.is_allowed(user("a", "u"), &format!("/read/a/g{generation}")).await {
                assert!(
                    (newest..=self.sent.get()).contains(&generation),
                    "g{generation} was allowed after g{newest}, with g{} the last sent",
                    self.sent.get()
                );
                newest = generation;
            }
            let banned = self.banned.borrow().last().cloned();
            match (random.u8(..4), banned) {
                (0, _) => {
                    assert!(!self.is_allowed(user("b", "u"), &format!("/read/a/g{newest}")).await, "isolation gave way")
                }
                (1, _) => assert!(
                    !self.is_allowed(user("a", "u"), &format!("/drop/a/g{newest}")).await,
                    "the provider's Deny gave way"
                ),
                (2, Some(banned)) => {
                    assert!(!self.is_allowed(user("a", &banned), "/enter/a/1").await, "the ban of {banned} gave way")
                }
                _ if self.is_allowed(user("a", "u"), "/spend/a/1").await => self.spent.update(|spent| spent + 1),
                _ => {}
            }
            tokio::time::sleep(PAUSE).await;
        }
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and a real API server: run tests/run"]
async fn no_fault_widens_access_or_loses_a_write_and_all_converges() {
    let (seed, count) = (setting("PARTYWALL_SEED", 1), setting("PARTYWALL_FAULTS", FAULTS.len() as u64));
    let (mut site, ledger, mut random) = (Site::start().await, Ledger::default(), fastrand::Rng::with_seed(seed));
    let (api, pip, key, sidecars) = (
        site.server.api(),
        site.pip.clone(),
        site.key.clone(),
        site.sidecars.each_ref().map(|sidecar| Api::at(sidecar.address)),
    );
    let user = |sidecar: usize, tenant: &str, id: &str| {
        sidecars[sidecar].with_token(&key.token(json!({"tenant": tenant, "sub": id})))
    };
    let edits = async {
        while !ledger.is_over.get() {
            ledger.edit(&api).await;
            tokio::time::sleep(5 * PAUSE).await;
        }
    };
    let writes = async {
        for number in (0..).take_while(|_| !ledger.is_over.get()) {
            ledger.write(&pip, number).await;
            tokio::time::sleep(2 * PAUSE).await;
        }
    };
    let faults = async {
        let mut order = Vec::new();
        for _ in 0..count {
            if order.is_empty() {
                order = FAULTS.into();
                random.shuffle(&mut order);
            }
            // Some come two at once.
            let at_once = order.split_off(order.len() - random.usize(1..=order.len().min(2)));
            site.suffer(&at_once, Duration::from_millis(random.u64(300..2500))).await;
            tokio::time::sleep(Duration::from_millis(random.u64(..2500))).await;
        }
        ledger.is_over.set(true);
    };
    tokio::join!(
        edits,
        writes,
        faults,
        ledger.traffic(|tenant, id| user(0, tenant, id), seed),
        ledger.traffic(|tenant, id| user(1, tenant, id), !seed)
    );

    let stored = api.ok(&format!("GET {POLICY}"), Json::Null).await["spec"]["rules"].take();
    let last = (ledger.acknowledged.get()..=ledger.sent.get())
        .find(|generation| site::policy(*generation)["rules"] == stored)
        .expect("an acknowledged edit was lost");
    for admin in site.admins() {
        eventually("every part has the operator's tree", async || {
            digest(admin).await.is_some() && digest(admin).await == digest(site.admins()[0]).await
        })
        .await;
    }
    let (banned, revoked) = (ledger.banned.take(), ledger.revoked.take());
    for sidecar in 0..sidecars.len() {
        for (tenant, path) in
            [("a", format!("/read/a/g{last}")), ("a", "/enter/a/1".into()), ("b", "/enter/b/1".into())]
        {
            eventually(&format!("{path} is allowed again"), async || {
                ledger.is_allowed(user(sidecar, tenant, "u"), &path).await
            })
            .await;
        }
        for (tenant, id) in
            banned.iter().map(|id| ("a", id)).chain(revoked.iter().map(|id| ("b", id))).skip(sidecar).step_by(2)
        {
            assert_eq!(
                user(sidecar, tenant, id).ask(&format!("GET /enter/{tenant}/1")).await.status,
                403,
                "the write about {id} was lost"
            );
        }
    }
    let figures = [
        last,
        banned.len() as u64,
        revoked.len() as u64,
        ledger.allowed.get(),
        ledger.unavailable.get(),
        ledger.spent.get(),
    ];
    println!(
        "seed {seed}, {count} rounds of faults. Edits, bans, revocations, allowed, refused for a fault, spent: {figures:?}"
    );
    assert!(ledger.spent.get() <= LIMIT && figures.iter().all(|figure| *figure > 0), "{figures:?}");
}
