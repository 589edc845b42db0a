//! Sync with a real OpenLDAP.

use partywall_tests::openldap::{OpenLdap, PEOPLE, READER};
use partywall_tests::{eventually, merged, object};
use serde_json::{Value as Json, json};

use crate::installation::{Installation, Store, anything_at_home};

fn entry(n: usize) -> String {
    format!("dn: uid=u{n},{PEOPLE}\nobjectClass: inetOrgPerson\ncn: u{n}\nsn: Family{n}\nbusinessCategory: teacher\n\n")
}

fn manifests(ldap: &OpenLdap, more: Json) -> String {
    let settings = json!({"url": ldap.urls[0], "caBundle": ldap.certificate, "bindDn": READER, "passwordSecret": "ldap", "base": PEOPLE, "writeBack": ["title"]});
    anything_at_home()
        + &object("Directory/a/staff", json!({"ldap": merged(settings, more), "fields": {"roles": "businessCategory"}}))
}

async fn start(store: Store, people: usize, more: Json) -> (OpenLdap, Installation) {
    let ldap = OpenLdap::start().await;
    ldap.change(&(0..people).map(entry).collect::<String>()).await;
    let mut installation = Installation::bare(store, &manifests(&ldap, more)).await;
    installation.write_secret("a/ldap/password", "secret");
    installation.add_pip("").await;
    (ldap, installation)
}

#[tokio::test]
#[ignore = "needs OpenLDAP and PostgreSQL: run tests/run"]
async fn it_is_seeded_in_pages_followed_written_back_to_and_reconciled_by_one_replica_at_a_time() {
    let (ldap, mut installation) = start(Store::postgres().await, 600, json!({"interval": "1s"})).await;
    installation.add_pip("").await;
    let has = async |who: &str, pointer: &str, value: Json| {
        eventually(&format!("{who} has {value}"), async || {
            installation.person(who).await.pointer(pointer) == Some(&value)
        })
        .await;
    };
    has("u599", "/fields/roles", json!(["teacher"])).await;
    let id = installation.person("u2").await["id"].take();

    ldap.change(&format!("dn: uid=u1,{PEOPLE}\nchangetype: modify\nreplace: sn\nsn: Changed\n\n{}", entry(600))).await;
    ldap.change(&format!("dn: uid=u2,{PEOPLE}\nchangetype: modrdn\nnewrdn: uid=renamed\ndeleteoldrdn: 1\n")).await;
    has("u1", "/fields/familyName", "Changed".into()).await;
    has("u600", "/state", "Active".into()).await;
    has("renamed", "/id", id).await;

    installation.identity("update u3 --set title=Dean --set familyName=Kept-here").await.unwrap();
    eventually("the title is written back", async || ldap.entry("u3").await.contains("title: Dean")).await;
    assert!(ldap.entry("u3").await.contains("sn: Family3"));

    ldap.change(&format!("dn: uid=u4,{PEOPLE}\nchangetype: delete\n")).await;
    let drift = installation.identity("reconcile staff --dry-run").await.unwrap();
    assert!(
        drift["changes"]
            .as_array()
            .unwrap()
            .iter()
            .any(|change| change["action"] == "Deprovision" && change["subject"] == "u4"),
        "{drift}"
    );
    assert_eq!(installation.person("u4").await["state"], "Active");
    assert_eq!(installation.identity("reconcile staff").await.unwrap()["read"], 600);
    assert_eq!(installation.person("u4").await["state"], "Deprovisioned");
    assert_eq!(installation.audit("").await.iter().filter(|record| record["action"] == "Provision").count(), 601);
}

#[tokio::test]
#[ignore = "needs OpenLDAP: run tests/run"]
async fn a_sync_reads_only_what_has_changed() {
    let (ldap, installation) = start(Store::Sqlite, 20, json!({})).await;
    let seeded = partywall_tests::now();
    eventually("the entries are older than a sync looks back", async || partywall_tests::now() > seeded + 8).await;
    ldap.change(&entry(20)).await;
    installation.identity("sync staff").await.unwrap();
    assert_eq!(installation.identity("sync staff").await.unwrap()["read"], 1);
}

#[tokio::test]
#[ignore = "needs OpenLDAP: run tests/run"]
async fn a_server_that_is_down_untrusted_or_emptied_deprovisions_nobody() {
    let (mut ldap, mut installation) = start(Store::Sqlite, 10, json!({})).await;
    installation.identity("reconcile staff").await.unwrap();
    let stranger = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap().cert.pem();
    for (change, said) in [
        (json!({"caBundle": stranger}), "cannot sign in"),
        (json!({"bindDn": "cn=nobody,dc=test"}), "cannot sign in"),
        (json!({"base": "ou=typo,dc=test"}), "the search of ou=typo,dc=test failed"),
        (json!({"url": ldap.urls[1], "filter": "(uid=u1)"}), "9 of 10 active people would lose access"),
    ] {
        installation.apply(&manifests(&ldap, change)).await;
        let error = installation.identity("reconcile staff").await.unwrap_err();
        assert!(error.contains(said), "{error}");
    }
    ldap.kill();
    installation.identity("reconcile staff").await.unwrap_err();
    assert!(
        installation.identity("directories").await.unwrap()["items"][0]["problem"]
            .as_str()
            .unwrap()
            .contains("cannot sign in")
    );
    assert!(
        installation.identity("list").await.unwrap()["items"]
            .as_array()
            .unwrap()
            .iter()
            .all(|person| person["state"] == "Active")
    );
}
