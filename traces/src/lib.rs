//! OpenTelemetry spans that continue a caller's `traceparent`. Until [`start`] is called, each of these costs one load.

use std::convert::Infallible;
use std::sync::OnceLock;

use http::{HeaderMap, HeaderName, Request, Response};
use opentelemetry::propagation::{Extractor, Injector, TextMapPropagator};
use opentelemetry::trace::{FutureExt, SpanKind, Status, TraceContextExt, Tracer, TracerProvider};
use opentelemetry::{Context, KeyValue};
use opentelemetry_otlp::{ExporterBuildError, SpanExporter, WithExportConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{Sampler, SdkTracer, SdkTracerProvider};

static TRACER: OnceLock<(SdkTracer, SdkTracerProvider)> = OnceLock::new();

/// Exports by OTLP over HTTP, from a thread of its own with a bounded queue. A trace is recorded if its caller records
/// it, and `share` of the requests that bring none begin one.
pub fn start(service: &'static str, collector: &str, share: f64) -> Result<(), ExporterBuildError> {
    let exporter = SpanExporter::builder()
        .with_http()
        .with_endpoint(format!("{}/v1/traces", collector.trim_end_matches('/')))
        .build()?;
    let provider = SdkTracerProvider::builder()
        .with_batch_exporter(exporter)
        .with_sampler(Sampler::ParentBased(Sampler::TraceIdRatioBased(share).into()))
        .with_resource(Resource::builder().with_service_name(service).build())
        .build();
    TRACER.get_or_init(|| (provider.tracer("partywall"), provider));
    Ok(())
}

/// Exports what is left.
pub fn stop() {
    TRACER.get().map(|(_, provider)| provider.shutdown_with_timeout(std::time::Duration::from_secs(2)));
}

struct Headers<'a>(&'a mut HeaderMap);

impl Extractor for Headers<'_> {
    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.to_str().ok()
    }

    fn keys(&self) -> Vec<&str> {
        self.0.keys().map(HeaderName::as_str).collect()
    }
}

impl Injector for Headers<'_> {
    /// Only `traceparent` is ours to change.
    fn set(&mut self, name: &str, value: String) {
        value.try_into().ok().filter(|_| name == "traceparent").map(|value| self.0.insert("traceparent", value));
    }
}

type Answer<B> = Result<Response<B>, Infallible>;

/// The handling of one request.
pub struct Span(Context);

impl Span {
    /// `None` if nothing is recorded of this request. Otherwise its `traceparent` names the new span from now on.
    #[inline]
    pub fn begin<B>(request: &mut Request<B>) -> Option<Self> {
        let (tracer, _) = TRACER.get()?;
        let (propagator, method) = (TraceContextPropagator::new(), format!("{:.16}", request.method().as_str()));
        let parent = propagator.extract_with_context(&Context::new(), &Headers(request.headers_mut()));
        let span = tracer
            .span_builder(method.clone())
            .with_kind(SpanKind::Server)
            .with_attributes([KeyValue::new("http.request.method", method)]);
        let context = Some(parent.with_span(span.start_with_context(tracer, &parent)))
            .filter(|context| context.span().is_recording())?;
        propagator.inject_context(&context, &mut Headers(request.headers_mut()));
        Some(Self(context))
    }

    /// Does the work in it, and ends it with the answer's head.
    pub async fn around<B>(self, work: impl Future<Output = Answer<B>>) -> Answer<B> {
        let Ok(answer) = work.with_context(self.0.clone()).await;
        let (span, status) = (self.0.span(), answer.status());
        span.set_attribute(KeyValue::new("http.response.status_code", i64::from(status.as_u16())));
        status.is_server_error().then(|| span.set_status(Status::error("")));
        span.end();
        Ok(answer)
    }
}

/// Adds to the span that is being recorded, if one is.
#[inline]
pub fn note<const N: usize>(attributes: impl FnOnce() -> [(&'static str, Option<String>); N]) {
    if TRACER.get().is_some() {
        Context::map_current(|context| {
            if context.span().is_recording() {
                context.span().set_attributes(
                    attributes().into_iter().filter_map(|(name, value)| Some(KeyValue::new(name, value?))),
                );
            }
        });
    }
}

/// The `traceparent` for a call that is made in that span.
#[inline]
pub fn parent() -> Option<http::HeaderValue> {
    TRACER.get()?;
    let mut headers = HeaderMap::new();
    TraceContextPropagator::new().inject(&mut Headers(&mut headers));
    headers.remove("traceparent")
}
