//! One trace runs from the caller through the sidecar to the PDP, the PIP and the application.

use std::sync::{Arc, Mutex};

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::trace::v1::Span;
use partywall_tests::http::Api;
use partywall_tests::{eventually, object};
use prost::Message;

use crate::installation::{Installation, Store, actions, anything_at_home, rules};

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const CALLER: &str = "b7ad6b7169203331";

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[tokio::test]
async fn spans_continue_the_callers_trace_and_an_unrecorded_one_passes_untouched() {
    let spans = Arc::<Mutex<Vec<Span>>>::default();
    let collected = spans.clone();
    let collect = async move |body: bytes::Bytes| {
        let batch = ExportTraceServiceRequest::decode(body).unwrap();
        collected
            .lock()
            .unwrap()
            .extend(batch.resource_spans.into_iter().flat_map(|all| all.scope_spans).flat_map(|all| all.spans));
    };
    let flags = format!(
        "--otlp-endpoint http://{}",
        partywall_tests::serve(axum::Router::new().route("/v1/traces", axum::routing::post(collect))).await
    );
    let banned =
        object("AttributeSchema/~/s", "{attributes: [{of: subject, name: banned, type: Bool, assignedBy: Provider}]}");
    let mut installation = Installation::bare(
        Store::Sqlite,
        &(anything_at_home() + &actions(&[("x", "")]) + &banned + &rules(&["Deny use has(subject.banned)"])),
    )
    .await;
    installation.add_pip(&flags).await;
    let pdp = installation.pdp(&flags).await;
    let sidecar = installation.sidecar_with(&format!("{flags} --pdp http://{}", pdp.address)).await;
    let forwarded = async |sampled: &str| {
        let request = installation
            .user(&sidecar, "a/u")
            .request("GET /t/a/1")
            .header("traceparent", format!("00-{TRACE}-{CALLER}-{sampled}"))
            .header("tracestate", "a=b");
        Api::finish(request).await.json()["headers"].take()
    };
    assert_eq!(forwarded("00").await["traceparent"], format!("00-{TRACE}-{CALLER}-00"));
    let seen = forwarded("01").await;
    eventually("three spans have come", async || spans.lock().unwrap().len() >= 3).await;

    let spans = spans.lock().unwrap();
    let child_of = |parent: &str| {
        spans.iter().find(|span| hex(&span.parent_span_id) == parent && hex(&span.trace_id) == TRACE).unwrap()
    };
    let of_the_sidecar = hex(&child_of(CALLER).span_id);
    assert_eq!([&seen["traceparent"], &seen["tracestate"]], [&format!("00-{TRACE}-{of_the_sidecar}-01"), "a=b"]);
    let of_the_pdp = child_of(&of_the_sidecar);
    let said = format!("{:?}", of_the_pdp.attributes);
    assert!(
        said.contains("ProviderPolicy/all#all") && said.contains(seen["partywall-decision-id"].as_str().unwrap()),
        "{said}"
    );
    assert_eq!((child_of(&hex(&of_the_pdp.span_id)).name.as_str(), spans.len()), ("POST", 3));
}
