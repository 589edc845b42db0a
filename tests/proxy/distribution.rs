//! The stream of trees, from both ends.

use std::cell::Cell;
use std::time::Duration;

use partywall::local::LocalOperator;
use partywall_intake::{Part, Verifier};
use partywall_tests::http::{Raw, ask, metric};
use partywall_tests::relay::Relay;
use partywall_tests::stack::{Options, Stack, service, tenants};
use partywall_tests::{eventually, in_time, object, read};
use partywall_wire::proto::distribution_client::DistributionClient;
use partywall_wire::proto::from_follower::Message;
use partywall_wire::proto::{Ack, FromFollower, Hello, Update};
use partywall_wire::{Endpoint, Follower, PROTOCOL};
use tokio::sync::mpsc;
use tonic::{Code, Status, Streaming};

#[tokio::test]
async fn with_no_tree_or_no_service_the_sidecar_refuses_and_is_not_ready() {
    let mut stack = Stack::empty(Default::default()).await;
    for (text, unmet) in [(None, "no policy has come"), (Some(tenants()), "no ProtectedService")] {
        if let Some(text) = text {
            stack.apply(&text).await;
        }
        ask(stack.address, "GET /public", &[]).await.assert_refused(503, "no policy");
        let ready = ask(stack.admin, "GET /readyz", &[]).await;
        assert!(ready.status == 503 && ready.body.contains(unmet), "{ready:?}");
        assert_eq!(ask(stack.admin, "GET /healthz", &[]).await.status, 200);
    }
    for (text, ready, tenant_count) in [(tenants() + &service("", ""), 200, 2.0), (tenants(), 503, 0.0)] {
        stack.apply(&text).await;
        assert_eq!(ask(stack.admin, "GET /readyz", &[]).await.status, ready);
        assert_eq!(metric(stack.admin, "partywall_tree_tenants").await, Some(tenant_count));
    }
}

#[tokio::test]
async fn without_its_operator_the_sidecar_keeps_the_last_tree_and_reports_its_age() {
    let stack = Stack::usual(Default::default()).await;
    let (authorization, Stack { address, admin, operator, .. }) = (stack.authorization(), stack);
    drop(operator);
    eventually("the tree has aged", async || metric(admin, "partywall_tree_age_seconds").await > Some(3.0)).await;
    assert_eq!(metric(admin, "partywall_operator_connected").await, Some(0.0));
    for (tenant, expected) in [("a", 200), ("b", 403)] {
        assert_eq!(ask(address, &format!("GET /t/{tenant}/1"), &[&authorization]).await.status, expected);
    }
    assert_eq!(ask(admin, "GET /readyz", &[]).await.status, 200);
}

#[tokio::test]
async fn or_it_fails_closed_after_a_set_time_until_an_operator_is_back() {
    let Stack { address, admin, operator, .. } =
        Stack::usual(Options { max_age: Some(Duration::from_secs(4)), ..Options::default() }).await;
    let place = operator.address();
    drop(operator);
    eventually("the sidecar fails closed", async || ask(address, "GET /public", &[]).await.status == 503).await;
    assert!(ask(admin, "GET /readyz", &[]).await.body.contains("older than --max-policy-age"));
    let mut operator =
        LocalOperator::on(tokio::net::TcpListener::bind(place).await.unwrap(), Default::default()).unwrap();
    operator.publish(&read(&service("", "")));
    eventually("the sidecar serves again", async || ask(address, "GET /public", &[]).await.status == 200).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn trees_are_swapped_whole_under_load_with_no_failed_request() {
    let mut stack = Stack::usual(Default::default()).await;
    let (address, authorization, done) = (stack.address, stack.authorization(), Cell::new(false));
    // Every other tree moves the slot of `region`. A provider's part with the other tree's tenants would deny.
    let tree = |shifted: bool| {
        let first = if shifted { "{of: tenant, name: area, type: Int}," } else { "" };
        object("AttributeSchema/~/s", format!("{{attributes: [{first} {{of: tenant, name: region, type: String}}]}}"))
            + &object("ProviderPolicy/p", "{rules: [{name: r, effect: Permit, when: tenant.region == 'eu'}]}")
            + &object("Tenant/a", "{attributes: {region: eu}}")
            + &service("", "")
    };
    let swap = async {
        for round in 0..100 {
            stack.apply_with_issuer(&tree(round % 2 == 0)).await;
        }
        done.set(true);
    };
    let load = futures::future::join_all((0..4).map(async |_| {
        let (mut caller, mut requests) = (Raw::connect(address).await, 0);
        while !done.get() && requests < 100_000 {
            assert_eq!(caller.ask("GET /t/a/1", &[&authorization]).await.status, 200);
            requests += 1;
        }
        requests
    }));
    assert!(tokio::join!(swap, load).1.iter().sum::<u32>() > 100);
}

/// A follower that the test works by hand.
struct Manual {
    outgoing: mpsc::Sender<FromFollower>,
    updates: Streaming<Update>,
}

impl Manual {
    async fn connect(operator: &LocalOperator, hello: Hello) -> Result<Self, Status> {
        let (outgoing, receiver) = mpsc::channel(4);
        outgoing.send(FromFollower { message: Some(Message::Hello(hello)) }).await.unwrap();
        let mut client = DistributionClient::connect(format!("http://{}", operator.address())).await.unwrap();
        Ok(Self {
            outgoing,
            updates: client.follow(tokio_stream::wrappers::ReceiverStream::new(receiver)).await?.into_inner(),
        })
    }

    async fn next(&mut self) -> Update {
        in_time(self.updates.message()).await.unwrap().unwrap()
    }

    /// Acknowledges `last`, and each heartbeat, until an update of another sequence comes.
    async fn after(&mut self, last: &Update) -> Update {
        loop {
            self.outgoing
                .send(FromFollower { message: Some(Message::Ack(Ack { sequence: last.sequence })) })
                .await
                .unwrap();
            match self.next().await {
                update if update.sequence != last.sequence => return update,
                heartbeat => assert!(heartbeat.parts.is_empty()),
            }
        }
    }
}

fn hello() -> Hello {
    Hello { protocol: PROTOCOL, services: vec!["app/app".into()], ..Hello::default() }
}

fn names(update: &Update) -> Vec<String> {
    let name = |bytes: &bytes::Bytes| match partywall_wire::decode(bytes).unwrap() {
        Part::Provider(_) => "provider".to_owned(),
        Part::Tenant(tenant) => tenant.tree.name.to_string(),
        Part::Service(service) => service.id.to_string(),
        Part::Entry(entry) => entry.key().to_string(),
    };
    update.parts.iter().map(name).collect()
}

#[tokio::test]
async fn a_follower_gets_a_snapshot_and_then_only_what_changes_for_its_service() {
    let mut operator = LocalOperator::start(Default::default()).await.unwrap();
    let mut text = tenants() + &service("", "") + &service("", "").replace("\"app\"", "\"other\"");
    operator.publish(&read(&text));
    let mut follower = Manual::connect(&operator, hello()).await.unwrap();
    let mut update = follower.next().await;
    assert!(update.snapshot);
    assert_eq!(names(&update), ["provider", "a", "b", "app/app"]);

    for (name, resource, expected) in [("mine", "thing", &["b"][..]), ("not-mine", "invoice", &[])] {
        text += &object(
            &format!("TenantPolicy/b/{name}"),
            format!("{{rules: [{{name: r, effect: Deny, resources: [{resource}]}}]}}"),
        );
        operator.publish(&read(&text));
        update = follower.after(&update).await;
        assert!(!update.snapshot && names(&update) == expected, "{:?}", names(&update));
    }

    let resumed =
        Manual::connect(&operator, Hello { view: update.view.clone(), ..hello() }).await.unwrap().next().await;
    assert!(!resumed.snapshot && resumed.parts.is_empty());
    let older = Manual::connect(&operator, Hello { protocol: 0, ..hello() }).await.err().unwrap();
    assert_eq!(older.code(), Code::FailedPrecondition);
}

#[tokio::test]
async fn a_snapshot_of_many_messages_takes_effect_whole() {
    let mut operator = LocalOperator::start(Default::default()).await.unwrap();
    let rules = Vec::from_iter((0..20).map(|n| format!("{{name: r{n}, effect: Deny, message: {}}}", "x".repeat(500))))
        .join(",");
    let text: String = (0..100)
        .map(|n| {
            object(&format!("Tenant/t{n}"), "{}")
                + &object(&format!("TenantPolicy/t{n}/p"), format!("{{rules: [{rules}]}}"))
        })
        .collect();
    operator.publish(&read(&(text + &service("", ""))));
    assert!(Manual::connect(&operator, hello()).await.unwrap().next().await.more);
    let policy = operator.follower(vec![], Default::default()).unwrap();
    in_time(policy.changes().wait_for(|changes| *changes > 0)).await.unwrap();
    assert_eq!(policy.current().unwrap().gate.tree().rule_count(), 2000);
}

#[tokio::test]
async fn a_follower_that_changes_operator_never_goes_back_to_an_older_tree() {
    let (mut behind, mut ahead) = (
        LocalOperator::start(Default::default()).await.unwrap(),
        LocalOperator::start(Default::default()).await.unwrap(),
    );
    behind.publish(&read(&(tenants() + &service("", ""))));
    ahead.publish(&read(&service("", "")));
    let relay = Relay::to(ahead.address()).await;
    let endpoint = Endpoint::new(format!("http://{}", relay.address).parse().unwrap(), None).unwrap();
    let follower = Follower::new(endpoint, "test".into(), vec![], Verifier::new(Default::default()));
    let policy = follower.policy();
    tokio::spawn(follower.run());
    ahead.enforced().await.unwrap();
    let floor = Manual::connect(&ahead, hello()).await.unwrap().next().await.since;

    relay.aim_at(behind.address());
    drop(ahead);
    // The follower asks for as long as this does, and is turned away alike.
    let refusal = Manual::connect(&behind, Hello { floor, ..hello() }).await.err().unwrap();
    assert!(refusal.message().contains("older than the one in force"), "{refusal}");
    assert_eq!((policy.is_connected(), policy.current().unwrap().gate.tree().tenant_count()), (false, 0));
    behind.publish(&read(&(object("Tenant/c", "{}") + &service("", ""))));
    behind.enforced().await.unwrap();
    assert_eq!(policy.current().unwrap().gate.tree().tenant_count(), 1);
}

#[tokio::test]
async fn after_any_run_of_deltas_a_follower_holds_what_was_published() {
    let mut operator = LocalOperator::start(Default::default()).await.unwrap();
    let policy = operator.follower(vec![], Default::default()).unwrap();
    // Enough tenants for the shared maps to split and merge their nodes. Each has a host that says its version.
    let (mut random, mut versions) = (fastrand::Rng::with_seed(4), [None; 400]);
    let mut manifests = read(&service("", ""));
    for round in 0..150 {
        let start = random.usize(..400);
        for number in (start..400).step_by(random.usize(1..4)).take([1, 3, 150][round % 3]) {
            versions[number] = random.bool().then_some(round);
            manifests.objects.retain(|manifest| manifest.object.key.name != format!("t{number}"));
            let tenant = versions[number]
                .map(|version| object(&format!("Tenant/t{number}"), format!("{{hosts: [v{version}.t{number}]}}")));
            manifests.objects.extend(read(&tenant.unwrap_or_default()).objects);
        }
        operator.publish(&manifests);
        if round % 4 != 0 {
            operator.enforced().await.unwrap();
            let gate = &policy.current().unwrap().gate;
            assert_eq!(gate.tree().tenant_count(), versions.iter().flatten().count());
            let current = |(number, version): (usize, &Option<usize>)| {
                version.is_none_or(|version| gate.tenant_of_host(&format!("v{version}.t{number}")).is_some())
            };
            assert!(versions.iter().enumerate().all(current), "round {round}");
        }
    }
}
