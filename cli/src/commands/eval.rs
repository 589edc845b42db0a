//! `partywall eval`

use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::process::ExitCode;
use std::time::SystemTime;

use anyhow::Context;
use encoding_rs_io::DecodeReaderBytesBuilder;
use partywall_engine::authzen::{Evaluation, Reading, Response};
use partywall_engine::{Timestamp, Tree};
use partywall_operator::compile::Compiler;

use crate::inputs::Inputs;
use crate::{Usage, report};

const LINE_LIMIT: usize = 4 << 20;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    inputs: Inputs,
    /// Take assigned and inquired attributes from each request's properties. Without this they are not fetched, and err
    #[arg(long)]
    assume: bool,
}

pub fn run(Arguments { inputs, assume }: Arguments) -> anyhow::Result<ExitCode> {
    if inputs.reads_stdin() {
        return Err(
            Usage("standard input holds the requests, so `-f -` cannot be used; try `-f <(COMMAND)`".into()).into()
        );
    }
    let manifests = inputs.read()?;
    let mut compiler = Compiler::new(inputs.settings());
    compiler.replace_all(manifests.objects.iter().map(|manifest| manifest.object.clone()));
    report::print(&report::diagnostics(&manifests, &compiler.compile()), manifests.is_complete());
    let tree = manifests.is_complete().then(|| compiler.compiled().tree());

    let decoded = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(std::io::stdin());
    let (mut requests, mut responses) = (BufReader::new(decoded), BufWriter::new(std::io::stdout().lock()));
    let mut all_read = tree.is_some();
    let mut line = Vec::new();
    while requests.by_ref().take(LINE_LIMIT as u64 + 1).read_until(b'\n', &mut line)? > 0 {
        if line.len() > LINE_LIMIT && !line.ends_with(b"\n") {
            requests.skip_until(b'\n')?;
        }
        if !line.trim_ascii().is_empty() {
            let response = answer(tree.as_ref(), &line, assume).inspect_err(|_| all_read = false);
            let response = response.unwrap_or_else(|error| Response::error(format!("{error:#}")));
            writeln!(responses, "{}", serde_json::to_string(&response)?)?;
        }
        // Whoever writes one request and waits gets its answer at once.
        if requests.buffer().is_empty() {
            responses.flush()?;
        }
        line.clear();
    }
    responses.flush()?;
    Ok(if all_read { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn answer<'t>(tree: Option<&'t Tree>, line: &[u8], assumes: bool) -> anyhow::Result<Response<'t>> {
    let tree = tree.context("the manifests cannot all be read, and what is missing may be a Deny")?;
    anyhow::ensure!(line.len() <= LINE_LIMIT, "the line is longer than {} MiB", LINE_LIMIT >> 20);
    let request = serde_json::from_slice(line.trim_ascii()).context("the line is not JSON")?;
    let now = Timestamp::from_system(SystemTime::now()).context("the clock is out of range")?;
    let reading = Reading { sets_time: true, assumes, ..Reading::at(now) };
    let evaluation = Evaluation::read(tree, &request, reading)?;
    let decision = tree.decide(evaluation.request());
    Ok(Response::new(&decision, Some(&tree.duties(evaluation.request(), &decision))))
}
