//! A real OpenLDAP of the test's own, with TLS. It gives a search that is not paged 100 entries at most.

use std::process::Command;

use tempfile::TempDir;

use crate::api_server::run;
use crate::eventually;
use crate::process::{Process, free_port};

pub const PEOPLE: &str = "ou=people,dc=test";
/// It may read and write everything, within the limit on a search's size. Its password is `secret`.
pub const READER: &str = "cn=reader,dc=test";

pub struct OpenLdap {
    /// For StartTLS, and for TLS from the first byte.
    pub urls: [String; 2],
    pub certificate: String,
    server: Option<Process>,
    folder: TempDir,
}

impl OpenLdap {
    pub async fn start() -> Self {
        let (folder, identity) =
            (TempDir::new().unwrap(), rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap());
        let schemas = ["core", "cosine", "inetorgperson"]
            .map(|name| format!("include /etc/ldap/schema/{name}.schema\n"))
            .concat();
        let settings = format!(
            "{schemas}modulepath /usr/lib/ldap\nmoduleload back_mdb\nTLSCertificateFile cert.pem\nTLSCertificateKeyFile key.pem\n\
             sizelimit size.soft=100 size.hard=100 size.pr=unlimited size.prtotal=unlimited\n\
             database mdb\nsuffix dc=test\nrootdn cn=admin,dc=test\nrootpw admin\ndirectory .\ndbnosync\nmaxsize 268435456\n\
             access to * by dn.exact={READER} tls_ssf=128 write by anonymous auth\n"
        );
        for (name, text) in [
            ("slapd.conf", settings),
            ("cert.pem", identity.cert.pem()),
            ("key.pem", identity.signing_key.serialize_pem()),
        ] {
            std::fs::write(folder.path().join(name), text).unwrap();
        }
        let urls = ["ldap", "ldaps"].map(|scheme| format!("{scheme}://127.0.0.1:{}", free_port()));
        let mut server = Self { urls, certificate: identity.cert.pem(), server: None, folder };
        server.resume().await;
        let start = format!(
            "dn: dc=test\nobjectClass: domain\n\ndn: {PEOPLE}\nobjectClass: organizationalUnit\n\n\
             dn: {READER}\nobjectClass: person\nsn: reader\nuserPassword: secret\n"
        );
        server.change(&start).await;
        server
    }

    pub fn kill(&mut self) {
        self.server = None;
    }

    pub async fn resume(&mut self) {
        let mut slapd = Command::new("/usr/sbin/slapd");
        self.server = Some(Process::start(slapd.current_dir(&self.folder).args([
            "-d",
            "0",
            "-f",
            "slapd.conf",
            "-h",
            &self.urls.join(" "),
        ])));
        eventually("OpenLDAP answers", async || run(self.client("ldapwhoami"), "").await.is_ok()).await;
    }

    fn client(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.args(["-x", "-H", &self.urls[0], "-D", "cn=admin,dc=test", "-w", "admin"]);
        command
    }

    /// A record without a `changetype` is added.
    pub async fn change(&self, ldif: &str) {
        run(self.client("ldapadd"), ldif).await.unwrap();
    }

    /// A person's entry, as LDIF.
    pub async fn entry(&self, uid: &str) -> String {
        let mut search = self.client("ldapsearch");
        search.args(["-LLL", "-b", PEOPLE, &format!("(uid={uid})")]);
        run(search, "").await.unwrap().0
    }
}
