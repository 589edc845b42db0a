//! `partywall identity`

use std::io::{IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use http::Method;
use http::header::{ACCEPT, CONTENT_TYPE};
use serde_json::{Map, Value as Json, json};

use crate::Usage;
use crate::options::{Output, assignment};
use crate::pip_client::{PipClient, PipOptions, read_file};
use crate::table::{cell, items, table};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    operation: Operation,
    /// Whose register
    #[arg(long, value_name = "NAME", env = "PARTYWALL_TENANT", global = true)]
    tenant: Option<String>,
    #[arg(short, long, value_enum, default_value_t, global = true)]
    output: Output,
    #[command(flatten)]
    pip: PipOptions,
}

#[derive(clap::Subcommand)]
enum Operation {
    /// List the register
    List {
        /// Only those who wait for approval
        #[arg(long)]
        awaiting_approval: bool,
    },
    /// Show a person, their records and their deliveries
    Get { who: String },
    /// Add a person
    Provision {
        subject: String,
        #[command(flatten)]
        fields: Fields,
    },
    /// Change a person's fields; these values outrank the directories'
    Update {
        who: String,
        #[command(flatten)]
        fields: Fields,
    },
    /// End a person's membership; their record is kept
    Deprovision(Person),
    /// Bar a person, registered or not, whatever any directory says
    Revoke(Person),
    /// Bar a person for the time being
    Suspend(Person),
    /// Lift a suspension or a revocation
    Reinstate(Person),
    /// Grant a provisioning or deprovisioning that waits
    Approve(Person),
    /// Refuse one
    Reject(Person),
    /// Say how well a person has been identified
    Assurance {
        #[command(flatten)]
        person: Person,
        #[arg(value_parser = clap::value_parser!(u8).range(1..=4))]
        level: u8,
    },
    /// Record a check of a person's documents
    Confirm {
        who: String,
        /// TITLE|ISSUING AUTHORITY|NUMBER, and |YYYY-MM-DD if it expires; repeat it
        #[arg(long = "document", value_name = "DOCUMENT", required = true, value_parser = document)]
        documents: Vec<Json>,
        /// Who has seen them [default: the caller]
        #[arg(long, value_name = "NAME")]
        checked_by: Option<String>,
    },
    /// Release chosen fields to another party
    Exchange {
        who: String,
        #[arg(long, value_name = "NAME")]
        recipient: String,
        /// Repeat it, or use commas
        #[arg(long = "attribute", value_name = "FIELD", required = true, value_delimiter = ',')]
        attributes: Vec<String>,
    },
    /// Show whom every protected service takes a user's token for, which is read from standard input
    SignOn,
    /// Show all that has happened to a person
    Audit { who: String },
    /// List the tenant's Directories
    Directories,
    /// Fetch a Directory's changes now
    Sync(Run),
    /// Compare all of a Directory with the register, and mend what differs
    Reconcile(Run),
    /// Import an HR file, whole or not at all. Whoever is not in it has left
    Import {
        #[command(flatten)]
        run: Run,
        file: PathBuf,
        /// The file holds only some people, so nobody has left
        #[arg(long)]
        partial: bool,
    },
}

#[derive(clap::Args)]
struct Person {
    /// A subject, or an identity's UUID
    who: String,
    /// For the audit log
    #[arg(long)]
    reason: Option<String>,
}

#[derive(clap::Args)]
struct Fields {
    /// Such as roles=teacher,dean or expiresAt=2030-06-30. With no value, the register's own is dropped
    #[arg(long = "set", value_name = "FIELD=VALUE", value_parser = assignment)]
    values: Vec<(String, String)>,
}

impl Fields {
    fn json(self) -> Map<String, Json> {
        // Text stays text, so that an id keeps its zeros.
        let value = |text: String| {
            if text.is_empty() {
                Json::Null
            } else {
                serde_json::from_str(&text).ok().filter(Json::is_array).unwrap_or(text.into())
            }
        };
        self.values.into_iter().map(|(name, text)| (name, value(text))).collect()
    }
}

#[derive(clap::Args)]
struct Run {
    /// The Directory's name
    directory: String,
    /// Report what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Go ahead if up to this many people lose access, though that is over the tenant's limit
    #[arg(long, value_name = "COUNT", default_value_t = 0)]
    allow_losses: usize,
}

fn document(text: &str) -> Result<Json, &'static str> {
    match text.split('|').map(str::trim).collect::<Vec<_>>().as_slice() {
        [title, authority, number, expiry @ ..] if expiry.len() < 2 => {
            Ok(json!({"title": title, "issuingAuthority": authority, "number": number, "expires": expiry.first()}))
        }
        _ => Err("write it as 'Passport|Issuing authority|X123|2030-06-30'"),
    }
}

const PEOPLE: [(&str, &str); 7] = [
    ("SUBJECT", "/subject"),
    ("STATE", "/state"),
    ("AWAITS APPROVAL", "/awaitsApproval"),
    ("ASSURANCE", "/assurance"),
    ("ROLES", "/fields/roles"),
    ("DIRECTORIES", "/directories"),
    ("ID", "/id"),
];

fn people(json: &Json) -> String {
    table(&PEOPLE, json.get("items").map_or(std::slice::from_ref(json), |_| items(json, "items")))
}

fn members(json: &Json) -> String {
    json.as_object().into_iter().flatten().map(|(name, value)| format!("{name}: {}\n", cell(Some(value)))).collect()
}

fn person(json: &Json) -> String {
    let deliveries = items(json, "deliveries");
    let columns = [("DELIVERY", "/directory"), ("STATE", "/state"), ("ATTEMPTS", "/attempts"), ("ERROR", "/error")];
    let deliveries = if deliveries.is_empty() { String::new() } else { format!("\n{}", table(&columns, deliveries)) };
    format!("{}\n{}{deliveries}", people(json), json.get("fields").map(members).unwrap_or_default())
}

fn report(json: &Json) -> String {
    let changes = items(json, "changes");
    let listed = if changes.is_empty() {
        String::new()
    } else {
        table(&[("ACTION", "/action"), ("SUBJECT", "/subject"), ("CHANGED", "/changed")], changes) + "\n"
    };
    let skipped: String =
        items(json, "skipped").iter().map(|entry| format!("skipped {}\n", cell(Some(entry)))).collect();
    let ignored = if items(json, "ignoredColumns").is_empty() {
        String::new()
    } else {
        format!("columns not read: {}\n", cell(json.get("ignoredColumns")))
    };
    let actions: String = json
        .get("actions")
        .and_then(Json::as_object)
        .into_iter()
        .flatten()
        .map(|(action, count)| format!(", {count} {action}"))
        .collect();
    let dry = if json.get("isDryRun") == Some(&true.into()) { "; a dry run, so nothing was changed" } else { "" };
    format!(
        "{listed}{skipped}{ignored}{} read{actions}, {} without access{dry}\n",
        cell(json.get("read")),
        cell(json.get("losses"))
    )
}

struct Register {
    pip: PipClient,
    tenant: String,
}

impl Register {
    async fn call(&self, method: Method, path: &[&str], body: Json) -> anyhow::Result<Json> {
        let request = self.pip.request(method, &[&["tenants", &self.tenant], path].concat(), &[]);
        self.pip.json(if body.is_null() { request } else { request.json(&body) }).await
    }

    async fn act(&self, Person { who, reason }: Person, verb: &str) -> anyhow::Result<Json> {
        self.call(Method::POST, &["identities", &who, verb], json!({"reason": reason})).await
    }

    async fn list(&self, awaiting: bool) -> anyhow::Result<Json> {
        let (mut all, mut after) = (Vec::new(), Some(String::new()));
        while after.is_some() {
            let query =
                [("after", after.as_deref()), ("limit", Some("1000")), ("awaitsApproval", awaiting.then_some("true"))];
            let page =
                self.pip.json(self.pip.request(Method::GET, &["tenants", &self.tenant, "identities"], &query)).await?;
            all.extend_from_slice(items(&page, "items"));
            after = page.get("next").and_then(Json::as_str).map(Into::into);
        }
        Ok(json!({"items": all}))
    }

    /// Shows the progress on standard error.
    async fn run(&self, run: Run, verb: &str, file: Option<Vec<u8>>, partial: bool) -> anyhow::Result<Json> {
        let allowed = run.allow_losses.to_string();
        let query = [
            ("dryRun", run.dry_run.then_some("true")),
            ("partial", partial.then_some("true")),
            ("allowLosses", Some(&allowed)),
        ];
        let request = self
            .pip
            .request(Method::POST, &["tenants", &self.tenant, "directories", &run.directory, verb], &query)
            .header(ACCEPT, "application/x-ndjson");
        let request = request
            .header(CONTENT_TYPE, if file.is_some() { "text/csv" } else { "application/json" })
            .body(file.unwrap_or_default());
        let (mut response, mut unread, mut tenths) = (self.pip.send(request).await?, Vec::new(), 0);
        let broken = "the connection broke, so all of it or none has been done; it is safe to repeat";
        loop {
            let Some(end) = unread.iter().position(|byte| *byte == b'\n') else {
                unread.extend(response.chunk().await.context(broken)?.context(broken)?);
                continue;
            };
            let line: Json = serde_json::from_slice(unread.drain(..=end).as_slice())?;
            let number = |name| line.get(name).and_then(Json::as_u64).unwrap_or(0);
            match (
                line.get("report"),
                line.pointer("/error/detail").and_then(Json::as_str),
                number("done"),
                number("total"),
            ) {
                (Some(report), ..) => return Ok(report.clone()),
                (_, Some(detail), ..) => anyhow::bail!("{detail}"),
                (.., done, total @ 1001..) if std::io::stderr().is_terminal() => {
                    eprint!("{done} of {total}{}", if done < total { '\r' } else { '\n' })
                }
                (.., done, total @ 1001..) if std::mem::replace(&mut tenths, done * 10 / total) != tenths => {
                    eprintln!("{done} of {total}")
                }
                _ => {}
            }
        }
    }
}

pub async fn run(Arguments { operation, tenant, output, pip }: Arguments) -> anyhow::Result<ExitCode> {
    use Operation::*;
    let register = Register {
        tenant: tenant.ok_or_else(|| Usage("give --tenant, or set PARTYWALL_TENANT".into()))?,
        pip: pip.connect()?,
    };
    let post = async |who: &str, verb, body| register.call(Method::POST, &["identities", who, verb], body).await;
    let (answer, text): (_, fn(&Json) -> String) = match operation {
        List { awaiting_approval } => (register.list(awaiting_approval).await, people),
        Get { who } => (register.call(Method::GET, &["identities", &who], Json::Null).await, person),
        Provision { subject, fields } => (
            register
                .call(
                    Method::POST,
                    &["identities"],
                    fields.json().into_iter().chain([("subject".into(), subject.into())]).collect(),
                )
                .await,
            people,
        ),
        Update { who, fields } => {
            (register.call(Method::PATCH, &["identities", &who], fields.json().into()).await, people)
        }
        Deprovision(person) => (register.act(person, "deprovision").await, people),
        Revoke(person) => (register.act(person, "revoke").await, people),
        Suspend(person) => (register.act(person, "suspend").await, people),
        Reinstate(person) => (register.act(person, "reinstate").await, people),
        Approve(person) => (register.act(person, "approve").await, people),
        Reject(person) => (register.act(person, "reject").await, people),
        Assurance { person, level } => {
            (post(&person.who, "assurance", json!({"level": level, "reason": person.reason})).await, people)
        }
        Confirm { who, documents, checked_by } => {
            (post(&who, "confirm", json!({"documents": documents, "checkedBy": checked_by})).await, people)
        }
        Exchange { who, recipient, attributes } => {
            (post(&who, "exchange", json!({"recipient": recipient, "attributes": attributes})).await, |json| {
                json.get("attributes").map(members).unwrap_or_default()
            })
        }
        SignOn => (
            register
                .call(Method::POST, &["sign-on"], json!({"token": std::io::read_to_string(std::io::stdin())?}))
                .await,
            members,
        ),
        Audit { who } => {
            (post(&who, "audit", json!({})).await, |json| table(&super::audit::COLUMNS, items(json, "items")))
        }
        Directories => {
            let columns = |json: &Json| {
                table(
                    &[("NAME", "/name"), ("WAY", "/way"), ("RECONCILED", "/reconciled"), ("PROBLEM", "/problem")],
                    items(json, "items"),
                )
            };
            (register.call(Method::GET, &["directories"], Json::Null).await, columns)
        }
        Sync(run) => (register.run(run, "sync", None, false).await, report),
        Reconcile(run) => (register.run(run, "reconcile", None, false).await, report),
        Import { run, file, partial } => (register.run(run, "import", Some(read_file(&file)?), partial).await, report),
    };
    let answer = answer?;
    write!(std::io::stdout(), "{}", if output == Output::Json { format!("{answer:#}\n") } else { text(&answer) })?;
    Ok(ExitCode::SUCCESS)
}
