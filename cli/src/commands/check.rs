//! `partywall check`

use std::io::Write;
use std::process::ExitCode;

use partywall_operator::compile::Compiler;

use crate::inputs::Inputs;
use crate::report;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    inputs: Inputs,
}

pub fn run(Arguments { inputs }: Arguments) -> anyhow::Result<ExitCode> {
    let manifests = inputs.read()?;
    let mut compiler = Compiler::new(inputs.settings());
    compiler.replace_all(manifests.objects.iter().map(|manifest| manifest.object.clone()));
    let diagnostics = report::diagnostics(&manifests, &compiler.compile());
    report::print(&diagnostics, false);

    let counted = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let errors = report::errors(&diagnostics);
    if errors > 0 {
        eprintln!("not sound: {}", counted(errors, "error"));
        return Ok(ExitCode::FAILURE);
    }
    if manifests.objects.is_empty() {
        eprintln!("warning: the files hold no Partywall object");
    }
    writeln!(
        std::io::stdout(),
        "sound: {}, tree {}",
        counted(manifests.objects.len(), "object"),
        compiler.compiled().digest()
    )?;
    Ok(ExitCode::SUCCESS)
}
