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

/// Whether it is named as a table of tests, which is no manifest.
pub fn is_table(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    [".test.yaml", ".test.yml", "_test.yaml", "_test.yml"].iter().any(|ending| name.ends_with(ending))
}

/// A file, or standard input for `-`, in UTF-8 or as Windows saves it.
pub fn open_text(path: &Path) -> Result<impl std::io::BufRead + use<>, Usage> {
    let bytes: Box<dyn Read> = if path == "-" {
        Box::new(std::io::stdin())
    } else {
        Box::new(std::fs::File::open(path).map_err(|cause| unreadable(path, cause))?)
    };
    Ok(std::io::BufReader::new(
        encoding_rs_io::DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(bytes),
    ))
}

/// All of such a file. XML may say that it has another encoding.
pub fn read_text(path: &Path) -> Result<String, Usage> {
    let bytes = up_to_the_limit(open_text(path)?).map_err(|cause| unreadable(path, cause))?;
    let start = String::from_utf8_lossy(bytes.get(..200).unwrap_or(&bytes)).into_owned();
    let label = start
        .strip_prefix("<?xml")
        .and_then(|rest| rest.split("?>").next()?.split_once("encoding")?.1.split(['"', '\'']).nth(1));
    let declared = label
        .and_then(|label| encoding_rs::Encoding::for_label(label.as_bytes()))
        .filter(|encoding| encoding.is_ascii_compatible());
    let encoding = match bytes.as_slice() {
        [0, _, ..] => encoding_rs::UTF_16BE,
        [_, 0, ..] => encoding_rs::UTF_16LE,
        _ => declared.unwrap_or(encoding_rs::UTF_8),
    };
    match encoding.decode_without_bom_handling_and_without_replacement(&bytes) {
        _ if bytes.len() > FILE_LIMIT => Err(unreadable(path, format!("it is larger than {} MiB", FILE_LIMIT >> 20))),
        Some(text) => Ok(text.replace("\r\n", "\n").replace('\r', "\n")),
        None => Err(unreadable(path, format!("it is not valid {}", encoding.name()))),
    }
}

impl Inputs {
    pub fn new(paths: Vec<PathBuf>, provider_namespace: &str) -> Self {
        Self { paths, provider_namespace: provider_namespace.into() }
    }

    pub fn settings(&self) -> Settings {
        Settings { provider_namespace: self.provider_namespace.as_str().into(), ..Settings::default() }
    }

    pub fn reads_stdin(&self) -> bool {
        self.paths.iter().any(|path| path == "-")
    }

    /// The manifests. One that is named by itself is one, whatever it is called.
    fn files(&self) -> Result<Vec<PathBuf>, Usage> {
        Ok(self.all_files()?.into_iter().filter(|file| !is_table(file) || self.paths.contains(file)).collect())
    }

    /// With the tables of tests.
    pub fn all_files(&self) -> Result<Vec<PathBuf>, Usage> {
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
