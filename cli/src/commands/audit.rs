//! `partywall audit`

use std::io::{BufRead, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use http::Method;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use serde_json::value::RawValue;

use crate::inputs::open_text;
use crate::options::Output;
use crate::pip_client::PipOptions;
use crate::table::table;

pub const COLUMNS: [(&str, &str); 6] = [
    ("NUMBER", "/sequence"),
    ("TIME", "/time"),
    ("ACTION", "/action"),
    ("SUBJECT", "/subject"),
    ("ACTOR", "/actor"),
    ("CHANGED", "/changed"),
];

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(long, value_name = "NAME", env = "PARTYWALL_TENANT", required_unless_present = "file")]
    tenant: Option<String>,
    /// Only the records about this person: their subject id
    #[arg(long, value_name = "ID")]
    subject: Option<String>,
    /// From this date or RFC 3339 time on
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Before this one
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// Check the whole chain of hashes, and print the last
    #[arg(long, conflicts_with_all = ["subject", "since", "until"])]
    verify: bool,
    /// Check this export, in place of the PIP's log
    #[arg(long, value_name = "FILE", requires = "verify")]
    file: Option<PathBuf>,
    /// A hash from an earlier check, which the chain must still hold
    #[arg(long, value_name = "HASH", requires = "verify")]
    expect: Option<String>,
    /// With json, one record on each line: an export
    #[arg(short, long, value_enum, default_value_t)]
    output: Output,
    #[command(flatten)]
    pip: PipOptions,
}

#[derive(Deserialize)]
struct Page {
    items: Vec<Item>,
    next: Option<i64>,
}

#[derive(Serialize, Deserialize)]
struct Item {
    hash: String,
    record: Box<RawValue>,
}

#[derive(Default)]
struct Chain {
    count: u64,
    last: String,
    /// It is taken once it is found.
    expected: Option<String>,
}

impl Chain {
    fn add(&mut self, item: &Item) -> anyhow::Result<()> {
        (self.count, self.last) = (self.count + 1, partywall_wire::chained(&self.last, item.record.get()));
        anyhow::ensure!(
            self.last == item.hash,
            "the chain breaks at record {}: it was changed, or one before it is missing",
            self.count
        );
        self.expected.take_if(|expected| *expected == item.hash);
        Ok(())
    }
}

impl Arguments {
    async fn read(&self, mut take: impl FnMut(Item) -> anyhow::Result<()>) -> anyhow::Result<()> {
        if let Some(path) = &self.file {
            for (line, number) in open_text(path)?
                .lines()
                .zip(1..)
                .filter(|(line, _)| !line.as_ref().is_ok_and(|line| line.trim().is_empty()))
            {
                take(
                    line.map_err(anyhow::Error::from)
                        .and_then(|line| Ok(serde_json::from_str(&line)?))
                        .with_context(|| format!("line {number} is no record"))?,
                )?;
            }
            return Ok(());
        }
        let (pip, mut after) = (self.pip.connect()?, Some(0));
        while let Some(number) = after.map(|number: i64| number.to_string()) {
            let query = [
                ("subject", self.subject.as_deref()),
                ("since", self.since.as_deref()),
                ("until", self.until.as_deref()),
                ("after", Some(&number)),
                ("limit", Some("1000")),
            ];
            let page: Page = pip
                .send(pip.request(
                    Method::GET,
                    &["tenants", self.tenant.as_deref().unwrap_or_default(), "audit"],
                    &query,
                ))
                .await?
                .json()
                .await?;
            page.items.into_iter().try_for_each(&mut take)?;
            after = page.next;
        }
        Ok(())
    }
}

pub async fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let mut out = std::io::BufWriter::new(std::io::stdout());
    if arguments.verify {
        let mut chain = Chain { expected: arguments.expect.clone(), ..Chain::default() };
        arguments.read(|item| chain.add(&item)).await?;
        anyhow::ensure!(
            chain.expected.is_none(),
            "the chain no longer holds that hash: it was cut short or written anew"
        );
        anyhow::ensure!(chain.count > 0 || arguments.file.is_none(), "the export holds no record");
        writeln!(
            out,
            "intact: {} records, last hash {}",
            chain.count,
            if chain.count == 0 { "none" } else { &chain.last }
        )?;
    } else if arguments.output == Output::Json {
        arguments.read(|item| Ok(writeln!(out, "{}", serde_json::to_string(&item)?)?)).await?;
    } else {
        let mut records = Vec::<Json>::new();
        arguments.read(|item| Ok(serde_json::from_str(item.record.get()).map(|record| records.push(record))?)).await?;
        write!(out, "{}", table(&COLUMNS, &records))?;
    }
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}
