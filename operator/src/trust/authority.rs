//! The operator's own certificate authorities, and when one takes over from another.
//!
//! Half-way through an authority's life the next is made. That one is only published for an eighth of a life, so that
//! every sidecar and API server trusts it before it signs.

use std::time::{Duration, SystemTime};

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose,
};
use serde::{Deserialize, Serialize};

/// For clocks that are behind.
const BACKDATING: Duration = Duration::from_secs(600);

/// Times are in seconds since 1970.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Authority {
    pub certificate: String,
    key: String,
    created: u64,
    expires: u64,
}

impl Authority {
    fn new(created: u64, lifetime: Duration) -> Result<Self, rcgen::Error> {
        let key = KeyPair::generate()?;
        let unsigned = Self {
            certificate: String::new(),
            key: key.serialize_pem(),
            created,
            expires: created + lifetime.as_secs(),
        };
        Ok(Self { certificate: unsigned.own_parameters().self_signed(&key)?.pem(), ..unsigned })
    }

    fn parameters(&self, mut parameters: CertificateParams, name: String) -> CertificateParams {
        let at = |seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
        (parameters.not_before, parameters.not_after) =
            ((at(self.created) - BACKDATING).into(), at(self.expires).into());
        parameters.distinguished_name.push(DnType::CommonName, name);
        parameters
    }

    fn own_parameters(&self) -> CertificateParams {
        let mut parameters =
            self.parameters(CertificateParams::default(), format!("Partywall authority {}", self.created));
        parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        parameters
    }

    /// A server's certificate and key in PEM, valid for as long as the authority is.
    pub fn issue(&self, names: &[String]) -> Result<(String, String), rcgen::Error> {
        let mut parameters = self.parameters(CertificateParams::new(names)?, "Partywall".into());
        parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        parameters.use_authority_key_identifier_extension = true;
        let (key, issuer) = (KeyPair::generate()?, Issuer::new(self.own_parameters(), KeyPair::from_pem(&self.key)?));
        Ok((parameters.signed_by(&key, &issuer)?.pem(), key.serialize_pem()))
    }

    /// Whether this many eighths of its life have passed.
    fn is_past(&self, eighths: u64, now: u64) -> bool {
        now.saturating_sub(self.created) * 8 >= self.expires.saturating_sub(self.created) * eighths
    }
}

/// The authorities that there should be now, oldest first.
pub(super) fn renewed(
    mut authorities: Vec<Authority>,
    now: u64,
    lifetime: Duration,
) -> Result<Vec<Authority>, rcgen::Error> {
    authorities.retain(|authority| now < authority.expires);
    if authorities.last().is_none_or(|newest| newest.is_past(4, now)) {
        authorities.push(Authority::new(now, lifetime)?);
    }
    Ok(authorities)
}

pub(super) fn signer(authorities: &[Authority], now: u64) -> Option<&Authority> {
    authorities.iter().rfind(|authority| authority.is_past(1, now)).or(authorities.first())
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: u64 = 2_000_000_000;
    const LIFETIME: Duration = Duration::from_secs(800);

    #[test]
    fn a_signer_was_published_well_before_and_is_far_from_expiry() {
        let (mut authorities, mut signers) = (Vec::new(), Vec::new());
        for now in (START..START + 4000).step_by(10) {
            authorities = renewed(authorities, now, LIFETIME).unwrap();
            let signer = signer(&authorities, now).unwrap();
            assert!(signer.created == START || now >= signer.created + 100);
            assert!(signer.expires >= now + 300 && authorities.len() <= 2);
            signers.push(signer.created);
        }
        signers.dedup();
        assert_eq!(signers.len(), 10);
    }

    #[test]
    fn after_a_long_stop_a_new_authority_signs_at_once() {
        let later = START + 10_000;
        let authorities = renewed(renewed(Vec::new(), START, LIFETIME).unwrap(), later, LIFETIME).unwrap();
        assert_eq!((authorities.len(), signer(&authorities, later).unwrap().created), (1, later));
    }
}
