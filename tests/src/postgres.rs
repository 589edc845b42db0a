//! A real PostgreSQL of the test's own.

use std::net::SocketAddr;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use rustix::process::{Signal, geteuid};
use tempfile::TempDir;

use crate::api_server::run;
use crate::eventually;
use crate::process::{Process, free_port};

/// Whom it runs as in place of root, which it refuses.
const NOBODY: u32 = 65534;

pub struct Postgres {
    pub address: SocketAddr,
    /// Its own certificate, in PEM, for clients that ask for TLS.
    pub certificate: String,
    server: Option<Process>,
    folder: TempDir,
}

impl Postgres {
    pub async fn start() -> Self {
        Self::on(([127, 0, 0, 1], free_port()).into()).await
    }

    pub async fn on(address: SocketAddr) -> Self {
        let made = rcgen::generate_simple_self_signed([address.ip().to_string()]).unwrap();
        let mut postgres =
            Self { address, certificate: made.cert.pem(), server: None, folder: TempDir::new().unwrap() };
        std::fs::set_permissions(&postgres.folder, PermissionsExt::from_mode(0o777)).unwrap();
        // A collation that is not bytewise, as most real databases have.
        let initdb = "-D data -U test -A trust --no-sync -E UTF8 --locale C --locale-provider icu --icu-locale en";
        run(postgres.command("initdb", initdb), "").await.unwrap();
        std::fs::write(postgres.folder.path().join("data/pg_hba.conf"), "host all all all trust\n").unwrap();
        let owner = postgres.folder.path().join("data").metadata().unwrap().uid();
        assert_ne!(owner, 0);
        for (name, pem) in [("data/server.crt", made.cert.pem()), ("data/server.key", made.signing_key.serialize_pem())]
        {
            let path = postgres.folder.path().join(name);
            std::fs::write(&path, pem).unwrap();
            std::fs::set_permissions(&path, PermissionsExt::from_mode(0o600)).unwrap();
            std::os::unix::fs::chown(path, Some(owner), None).unwrap();
        }
        postgres.resume().await;
        postgres
    }

    /// Debian keeps the programs off the `PATH`.
    fn command(&self, program: &str, arguments: &str) -> Command {
        let newest = Path::new("/usr/lib/postgresql")
            .read_dir()
            .into_iter()
            .flatten()
            .map(|version| version.unwrap().path())
            .max();
        let mut command = Command::new(newest.map_or(program.into(), |folder| folder.join("bin").join(program)));
        command.current_dir(&self.folder).args(arguments.split_whitespace()).env("HOME", self.folder.path());
        if geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    pub fn url(&self) -> String {
        format!("postgres://test@{}/postgres?sslmode=disable", self.address)
    }

    pub async fn sql(&self, statement: &str) -> Result<String, String> {
        let psql = self.command("psql", &format!("-XAtq -v ON_ERROR_STOP=1 {}", self.url()));
        run(psql, statement).await.map(|(printed, _)| printed.trim().to_owned())
    }

    /// It stops with no checkpoint, and must recover from its log.
    pub async fn crash(&mut self) {
        let mut server = self.server.take().unwrap();
        server.signal(Signal::QUIT);
        server.exit().await;
    }

    pub async fn resume(&mut self) {
        let (host, port) = (self.address.ip(), self.address.port());
        let flags = format!("-D data -h {host} -p {port} -c ssl=on -c unix_socket_directories= -c shared_buffers=32MB");
        self.server = Some(Process::start(&mut self.command("postgres", &flags)));
        eventually("PostgreSQL answers", async || self.sql("SELECT 1").await.is_ok()).await;
    }
}

impl Drop for Postgres {
    /// A kill would leave its shared memory behind.
    fn drop(&mut self) {
        if let Some(server) = &mut self.server {
            server.signal(Signal::QUIT);
            while !server.has_ended() {
                std::thread::sleep(std::time::Duration::from_millis(10));
            }
        }
    }
}
