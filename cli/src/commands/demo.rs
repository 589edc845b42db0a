//! `partywall demo`

use std::io::Write;
use std::process::ExitCode;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::Context;
use http::Method;
use partywall_crds::manifest::Manifests;
use partywall_intake::KeyTiming;
use partywall_operator::compile::Settings;
use partywall_sidecar::Listener;
use serde_json::{Value as Json, json};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::local::LocalOperator;
use crate::services::LocalServices;
use crate::signer::Signer;

macro_rules! example {
    ($($file:literal),*) => { [$(($file, include_str!(concat!("../../../examples/campus/", $file)))),*] };
}

const EXAMPLE: &[(&str, &str)] = &example![
    "provider/attributes.yaml",
    "provider/policies.yaml",
    "provider/service.yaml",
    "provider/tenants.yaml",
    "provider/usage.yaml",
    "college-x/policies.yaml",
    "college-y/policies.yaml"
];

/// A tenant and its user's roles.
type Who = Option<(&'static str, &'static [&'static str])>;

enum Step {
    Say(&'static str),
    /// Who asks, the method, the path below `/tenants/`, and the status that the story expects.
    Ask(Who, Method, &'static str, u16),
    /// Deletes the object of this name.
    Delete(&'static str),
    /// The stream that the last request opened must have been cut.
    Cut,
}

fn story() -> Vec<Step> {
    use Step::*;
    let (x, y, z) = ("college-x", "college-y", "college-z");
    vec![
        Say("Tenants are isolated"),
        Ask(Some((x, &["student"])), Method::GET, "college-x/courses/algebra/materials/notes", 200),
        Ask(Some((y, &["admin"])), Method::GET, "college-x/courses/algebra/materials/notes", 403),
        Ask(None, Method::GET, "college-x/courses/algebra/materials/notes", 401),
        Say("Each tenant has its own rules: in college-x a curator may grade, in college-y only one who also teaches"),
        Ask(Some((x, &["curator"])), Method::PUT, "college-x/courses/algebra/grades/student-1", 200),
        Ask(Some((y, &["curator"])), Method::PUT, "college-y/courses/algebra/grades/student-1", 403),
        Ask(Some((y, &["curator", "teacher"])), Method::PUT, "college-y/courses/algebra/grades/student-1", 200),
        Say("The provider limits features by plan, and no tenant can overrule it"),
        Ask(Some((y, &["dean"])), Method::POST, "college-y/export", 200),
        Ask(Some((z, &["dean"])), Method::POST, "college-z/export", 403),
        Ask(Some((x, &["teacher"])), Method::DELETE, "college-x/courses/algebra/materials/notes", 403),
        Say("The free plan has two prints a month, which the sidecar leases from the PIP"),
        Ask(Some((z, &["student"])), Method::POST, "college-z/courses/algebra/materials/notes/print", 200),
        Ask(Some((z, &["student"])), Method::POST, "college-z/courses/algebra/materials/notes/print", 200),
        Ask(Some((z, &["student"])), Method::POST, "college-z/courses/algebra/materials/notes/print", 429),
        Say("college-x shares one course with college-y, which keeps its own students at home"),
        Ask(Some((y, &["teacher"])), Method::GET, "college-x/courses/joint-101/materials/syllabus", 200),
        Ask(Some((y, &["student"])), Method::GET, "college-x/courses/joint-101/materials/syllabus", 403),
        Say("A teacher of college-y follows that course live, and college-x deletes the exception meanwhile"),
        Ask(Some((y, &["teacher"])), Method::GET, "college-x/courses/joint-101/materials/syllabus/live", 200),
        Delete("joint-course"),
        Cut,
        Ask(Some((y, &["teacher"])), Method::GET, "college-x/courses/joint-101/materials/syllabus", 403),
    ]
}

/// Hands the decision log to the story.
struct Lines(mpsc::Sender<Json>);

impl Write for Lines {
    fn write(&mut self, lines: &[u8]) -> std::io::Result<usize> {
        serde_json::Deserializer::from_slice(lines).into_iter().flatten().for_each(|line| drop(self.0.send(line)));
        Ok(lines.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

pub async fn run() -> anyhow::Result<ExitCode> {
    let signer = Signer::ephemeral()?;
    let mut manifests = Manifests::default();
    EXAMPLE.iter().for_each(|(name, text)| manifests.read(name, text.as_bytes()));
    let mut operator =
        LocalOperator::start(Settings { local_issuer: Some(signer.issuer()), ..Settings::default() }).await?;
    operator.publish(&manifests);
    let policy = operator.follower(Vec::new(), KeyTiming::default())?;
    operator.enforced().await?;

    let (application, socket) = (TcpListener::bind("127.0.0.1:0").await?, TcpListener::bind("127.0.0.1:0").await?);
    let (upstream, sidecar) = (application.local_addr()?.to_string().parse()?, socket.local_addr()?);
    tokio::spawn(axum::serve(application, campus::application()).into_future());
    let store = tempfile::tempdir()?;
    let services =
        LocalServices::start(&operator, TcpListener::bind("127.0.0.1:0").await?, store.path(), store.path().into())
            .await?;
    let ((lines, log), mut stream) = (mpsc::channel(), None::<reqwest::Response>);
    let listeners = vec![Listener::before(socket, upstream)];
    let checkpoint = partywall_checkpoint::Settings {
        log: Some(Box::new(Lines(lines))),
        pip: Some(services.pip.clone()),
        omits_values: true,
    };
    let settings = partywall_sidecar::Settings { listeners, checkpoint, ..Default::default() };
    tokio::spawn(partywall_sidecar::run(settings, policy, CancellationToken::new()));

    let mut out = std::io::stdout();
    writeln!(
        out,
        "Campus is a learning platform sold to colleges. It has no access rules of its own: a sidecar stands before it."
    )?;
    // No certificates are needed, and a machine may have none.
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(Duration::from_secs(30)).build()?;
    for step in story() {
        match step {
            Step::Say(text) => writeln!(out, "\n{text}")?,
            Step::Delete(name) => {
                manifests.objects.retain(|manifest| manifest.object.key.name != name);
                operator.publish(&manifests);
                operator.enforced().await?;
            }
            Step::Cut => {
                let ending = stream.take().context("no stream is open")?.bytes().await;
                anyhow::ensure!(ending.is_err_and(|cause| !cause.is_timeout()), "that stream should have been cut");
                let line = log.recv_timeout(Duration::from_secs(30)).context("the sidecar logged no decision")?;
                writeln!(
                    out,
                    "      ended    the open stream is decided again, and reset\n{:15}{}",
                    "",
                    cause(&line, &Json::Null)
                )?;
            }
            Step::Ask(who, method, path, expected) => {
                let mut request = client.request(method.clone(), format!("http://{sidecar}/tenants/{path}"));
                if method == Method::PUT {
                    request = request.json(&json!({"mark": "A"}));
                }
                if let Some((tenant, roles)) = who {
                    let claims = json!({"sub": "user-1", "tenant": tenant, "roles": roles, "courses": ["algebra"]});
                    request = request.bearer_auth(signer.sign(&claims, Duration::from_secs(600))?);
                }
                let response = request.send().await?;
                let status = response.status().as_u16();
                let body: Json = match path.ends_with("/live") {
                    true => {
                        stream = Some(response);
                        Json::Null
                    }
                    false => response.json().await.unwrap_or_default(),
                };
                let line = log.recv_timeout(Duration::from_secs(30)).context("the sidecar logged no decision")?;
                let who =
                    who.map_or("no token".into(), |(tenant, roles)| format!("{} of {tenant}", roles.join(" and ")));
                writeln!(
                    out,
                    "  {status} {:7}  {who}: {method} /tenants/{path}",
                    if status < 400 { "allowed" } else { "refused" }
                )?;
                writeln!(out, "{:15}{}", "", cause(&line, &body))?;
                anyhow::ensure!(status == expected, "that request should have had status {expected}");
            }
        }
    }
    writeln!(out, "\nTo try your own rules, see `partywall dev --help` and examples/campus.")?;
    Ok(ExitCode::SUCCESS)
}

/// The deciding rule from the log, and what the caller was told.
fn cause(line: &Json, body: &Json) -> String {
    let text = |json: &Json, name| json.get(name).and_then(Json::as_str).map(str::to_owned);
    match (text(line, "rule"), text(body, "detail").filter(|detail| detail != "access is denied")) {
        (Some(rule), Some(message)) => format!("by {rule}: \"{message}\""),
        (Some(rule), None) => format!("by {rule}"),
        (None, message) => message.unwrap_or_else(|| "no rule permits it".into()),
    }
}
