//! What the tests that span crates are built from.

#![expect(
    clippy::unwrap_used,
    clippy::panic,
    clippy::indexing_slicing,
    reason = "a harness fails its test by panicking"
)]

pub mod api_server;
pub mod application;
pub mod authority;
pub mod browser;
pub mod http;
pub mod issuer;
pub mod login;
pub mod openldap;
pub mod postgres;
pub mod process;
pub mod relay;
pub mod stack;
pub mod streams;

use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

use partywall_crds::manifest::Manifests;
use partywall_operator::compile::{Compiler, Judgement, Settings};
use serde_json::{Value as Json, json};

/// A path in the checkout.
pub fn checkout(path: &str) -> PathBuf {
    PathBuf::from(concat!(env!("CARGO_MANIFEST_DIR"), "/..")).join(path)
}

/// A path in the public test data.
pub fn conformance(path: &str) -> PathBuf {
    let folder =
        std::env::var_os("PARTYWALL_CONFORMANCE").unwrap_or_else(|| panic!("PARTYWALL_CONFORMANCE is not set"));
    PathBuf::from(folder).join(path)
}

/// The campus example's objects, as one YAML text.
pub fn campus() -> String {
    let files = [
        "provider/attributes",
        "provider/policies",
        "provider/service",
        "provider/tenants",
        "provider/usage",
        "college-x/policies",
        "college-y/policies",
    ];
    files.map(|file| std::fs::read_to_string(checkout(&format!("examples/campus/{file}.yaml"))).unwrap()).join("---\n")
        + "---\n"
}

/// One YAML document. `id` is `KIND/NAME` or `KIND/NAMESPACE/NAME`, where `~` is the provider's namespace.
pub fn object(id: &str, spec: impl std::fmt::Display) -> String {
    let (kind, metadata) =
        match id.replace('~', partywall_crds::DEFAULT_PROVIDER_NAMESPACE).split('/').collect::<Vec<_>>()[..] {
            [kind, name] => (kind.to_owned(), json!({"name": name})),
            [kind, namespace, name] => (kind.to_owned(), json!({"name": name, "namespace": namespace})),
            _ => panic!("{id} names no object"),
        };
    format!("apiVersion: partywall.dev/v1alpha1\nkind: {kind}\nmetadata: {metadata}\nspec: {spec}\n---\n")
}

pub fn read(text: &str) -> Manifests {
    let mut manifests = Manifests::default();
    manifests.read("test.yaml", text.as_bytes());
    manifests.merge_duplicates();
    assert!(manifests.is_complete(), "{}", manifests.diagnostics[0]);
    manifests
}

/// Makes the objects in `text` the compiler's only ones.
pub fn recompile(compiler: &mut Compiler, text: &str) -> Vec<Judgement> {
    compiler.replace_all(read(text).objects.into_iter().map(|manifest| manifest.object));
    compiler.compile()
}

pub fn compile(text: &str) -> (Compiler, Vec<Judgement>) {
    let mut compiler = Compiler::new(Settings::default());
    let judgements = recompile(&mut compiler, text);
    (compiler, judgements)
}

/// Each problem, as `OBJECT: PLACE: MESSAGE; REMEDY`.
pub fn problems(judgements: &[Judgement]) -> Vec<String> {
    judgements
        .iter()
        .flat_map(|judgement| judgement.problems.iter().map(|problem| format!("{}: {problem}", judgement.key)))
        .collect()
}

/// Seconds since 1970.
pub fn now() -> u64 {
    SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs()
}

/// A number from the environment.
pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |number| number.parse().unwrap())
}

/// Long enough for a loaded machine, or `PARTYWALL_PATIENCE` seconds. Only a test that fails waits this long.
fn patience() -> Duration {
    Duration::from_secs(setting("PARTYWALL_PATIENCE", 90))
}

/// Polls until `condition` holds.
pub async fn eventually(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let start = Instant::now();
    while !condition().await {
        assert!(start.elapsed() < patience(), "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(20) + start.elapsed() / 20).await;
    }
}

pub async fn in_time<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(patience(), future).await.unwrap()
}

pub async fn listener() -> (tokio::net::TcpListener, std::net::SocketAddr) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

pub async fn serve(router: axum::Router) -> std::net::SocketAddr {
    let (listener, address) = listener().await;
    tokio::spawn(axum::serve(listener, router).into_future());
    address
}

/// The members of `base`, then those of `more`. A null removes one.
pub fn merged(mut base: Json, more: Json) -> Json {
    let members = base.as_object_mut().unwrap();
    members.extend(more.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    base
}
