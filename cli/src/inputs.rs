//! Finds and reads the files that `-f` names.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::SystemTime;

use partywall_crds::DEFAULT_PROVIDER_NAMESPACE;
use partywall_crds::manifest::{FILE_LIMIT, Manifests};
use partywall_operator::compile::Settings;
use walkdir::WalkDir;

use crate::Usage;

#[derive(Clone, clap::Args)]
pub struct Inputs {
    /// Manifests: files, folders (for all .yaml, .yml and .json below them), or - for standard input
    #[arg(short = 'f', long = "filename", value_name = "PATH", required = true, num_args = 1..)]
    paths: Vec<PathBuf>,
    /// The namespace whose objects are the provider's
    #[arg(long, value_name = "NAME", default_value = DEFAULT_PROVIDER_NAMESPACE)]
    provider_namespace: String,
}

/// Changes whenever a file does.
pub type Fingerprint = Vec<(Option<(SystemTime, u64)>, PathBuf)>;

fn unreadable(path: &Path, cause: impl std::fmt::Display) -> Usage {
    Usage(format!("cannot read {}: {cause}", path.display()))
}

impl Inputs {
    pub fn settings(&self) -> Settings {
        Settings { provider_namespace: self.provider_namespace.as_str().into(), ..Settings::default() }
    }

    pub fn reads_stdin(&self) -> bool {
        self.paths.iter().any(|path| path == "-")
    }

    fn files(&self) -> Result<Vec<PathBuf>, Usage> {
        let mut files = Vec::new();
        for path in self.paths.iter().filter(|path| *path != "-") {
            if !path.is_dir() {
                files.push(path.clone());
                continue;
            }
            let shown = |entry: &walkdir::DirEntry| {
                entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
            };
            for entry in WalkDir::new(path).follow_links(true).sort_by_file_name().into_iter().filter_entry(shown) {
                let file = match entry {
                    Ok(entry) if entry.file_type().is_dir() => continue,
                    Ok(entry) => entry.into_path(),
                    // A link to nothing: it matters only if it is named as a manifest, and then reading it fails.
                    Err(error) => {
                        let link = error.path().filter(|path| path.is_symlink() && !path.exists());
                        link.ok_or_else(|| unreadable(path, &error))?.to_owned()
                    }
                };
                let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
                if !name.starts_with('.') && [".yaml", ".yml", ".json"].iter().any(|ending| name.ends_with(ending)) {
                    files.push(file);
                }
            }
        }
        Ok(files)
    }

    pub fn fingerprint(&self) -> Fingerprint {
        let state = |path: &Path| path.metadata().and_then(|metadata| Ok((metadata.modified()?, metadata.len()))).ok();
        self.files().unwrap_or_default().into_iter().map(|file| (state(&file), file)).collect()
    }

    pub fn read(&self) -> Result<Manifests, Usage> {
        static STDIN: OnceLock<std::io::Result<Vec<u8>>> = OnceLock::new();
        let mut manifests = Manifests::default();
        for file in self.files()? {
            let bytes =
                std::fs::File::open(&file).and_then(up_to_the_limit).map_err(|cause| unreadable(&file, cause))?;
            manifests.read(&file.to_string_lossy(), &bytes);
        }
        if self.reads_stdin() {
            let bytes = STDIN.get_or_init(|| up_to_the_limit(std::io::stdin()));
            manifests.read("<stdin>", bytes.as_ref().map_err(|cause| unreadable("standard input".as_ref(), cause))?);
        }
        manifests.merge_duplicates();
        Ok(manifests)
    }
}

/// One byte more than a file may have, so that the reader can tell.
fn up_to_the_limit(from: impl Read) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    from.take(FILE_LIMIT as u64 + 1).read_to_end(&mut bytes).map(|_| bytes)
}
