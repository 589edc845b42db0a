//! The certificate that a connection's client presented.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use rustls::pki_types::{CertificateDer, UnixTime};
use webpki::{EndEntityCert, KeyUsage};

/// After this long a chain is checked again, since it may have expired.
const RECHECK: Duration = Duration::from_secs(10);

pub(crate) struct Peer {
    chain: Vec<CertificateDer<'static>>,
    /// What the certificate calls itself. They mean nothing until [`Peer::is_signed_by`] says so.
    pub names: Vec<String>,
    /// The bundles that the chain was checked against.
    checked: Mutex<Vec<(String, bool, Instant)>>,
}

impl Peer {
    pub fn new(chain: &[CertificateDer<'static>]) -> Option<Self> {
        let leaf = EndEntityCert::try_from(chain.first()?).ok()?;
        let names = leaf.valid_uri_names().chain(leaf.valid_dns_names()).take(16).map(str::to_owned).collect();
        Some(Self { chain: chain.to_vec(), names, checked: Mutex::default() })
    }

    pub fn is_signed_by(&self, ca_bundle: &str) -> bool {
        let mut checked = self.checked.lock().unwrap_or_else(PoisonError::into_inner);
        checked.retain(|(.., time)| time.elapsed() < RECHECK);
        if let Some((_, valid, _)) = checked.iter().find(|(bundle, ..)| bundle == ca_bundle) {
            return *valid;
        }
        let valid = self.verify(ca_bundle).is_some();
        checked.push((ca_bundle.to_owned(), valid, Instant::now()));
        valid
    }

    fn verify(&self, ca_bundle: &str) -> Option<()> {
        let (roots, (leaf, rest)) = (partywall_egress::certificates(ca_bundle).ok()?, self.chain.split_first()?);
        let algorithms = rustls::crypto::aws_lc_rs::default_provider().signature_verification_algorithms.all;
        let leaf = EndEntityCert::try_from(leaf).ok()?;
        leaf.verify_for_usage(algorithms, &roots.roots, rest, UnixTime::now(), KeyUsage::client_auth(), None, None)
            .ok()
            .map(drop)
    }
}
