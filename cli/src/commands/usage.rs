//! `partywall usage`

use std::io::Write;
use std::process::ExitCode;

use http::Method;

use crate::pip_client::PipOptions;
use crate::table::{items, table};

#[derive(clap::Args)]
pub struct Arguments {
    /// Show this tenant's users too [default: the totals of every tenant]
    #[arg(long, value_name = "NAME")]
    tenant: Option<String>,
    /// Only this meter
    #[arg(long, value_name = "NAME")]
    meter: Option<String>,
    /// The period that holds this date or RFC 3339 time [default: now]
    #[arg(long, value_name = "TIME")]
    at: Option<String>,
    #[arg(short, long, value_enum, default_value_t = Format::Table)]
    output: Format,
    #[command(flatten)]
    pip: PipOptions,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Table,
    Json,
    Csv,
}

pub async fn run(Arguments { tenant, meter, at, output, pip }: Arguments) -> anyhow::Result<ExitCode> {
    let (pip, mut out) = (pip.connect()?, std::io::stdout());
    let path = tenant.as_ref().map_or(vec!["usage"], |tenant| vec!["tenants", tenant, "usage"]);
    let query =
        [("meter", meter.as_deref()), ("at", at.as_deref()), ("format", (output == Format::Csv).then_some("csv"))];
    let request = pip.request(Method::GET, &path, &query);
    match output {
        Format::Csv => out.write_all(&pip.send(request).await?.bytes().await?)?,
        Format::Json => writeln!(out, "{:#}", pip.json(request).await?)?,
        Format::Table => {
            let usage = pip.json(request).await?;
            let totals = [
                ("TENANT", "/tenant"),
                ("METER", "/meter"),
                ("USED", "/used"),
                ("LEASED", "/leased"),
                ("LIMIT", "/limit"),
                ("RESERVE", "/reserve"),
                ("STATE", "/state"),
                ("UNTIL", "/periodEnd"),
            ];
            write!(out, "{}", table(&totals, items(&usage, "totals")))?;
            let users = [
                ("USER", "/subject"),
                ("METER", "/meter"),
                ("USED", "/used"),
                ("LEASED", "/leased"),
                ("SHARE", "/share"),
                ("QUOTA", "/quota"),
                ("STATE", "/state"),
            ];
            if !items(&usage, "users").is_empty() {
                write!(out, "\n{}", table(&users, items(&usage, "users")))?;
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}
