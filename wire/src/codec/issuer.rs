//! Token issuers.

use partywall_egress::Reach;
use partywall_intake::{ClaimPaths, Issuer, KeySource};

use super::{Decoded, Wire, narrow, parse, parse_all, strings, texts};
use crate::proto::{self, issuer::Keys};

impl Wire for Issuer {
    type Message = proto::Issuer;

    fn encode(&self) -> proto::Issuer {
        let Self { id, url, audiences, keys, ca_bundle, reach, claims, assurance, tenant, prefix, signs_credentials } =
            self;
        proto::Issuer {
            id: id.to_string(),
            url: url.to_string(),
            audiences: strings(audiences),
            keys: match keys {
                KeySource::Inline(text) => Some(Keys::InlineKeys(text.clone())),
                KeySource::Url(url) => Some(Keys::KeysUrl(url.to_string())),
                KeySource::Discovery => None,
            },
            ca_bundle: ca_bundle.clone(),
            reach: reach.as_ref().map(Wire::encode),
            audience_claim: strings(&claims.audience),
            subject_claim: strings(&claims.subject),
            tenant_claim: strings(&claims.tenant),
            roles_claim: strings(&claims.roles),
            groups_claim: strings(&claims.groups),
            assurance_claim: strings(&claims.assurance),
            assurance: assurance.iter().map(|(value, level)| (value.to_string(), (*level).into())).collect(),
            tenant: tenant.as_ref().map(ToString::to_string),
            prefix: prefix.to_string(),
            signs_credentials: *signs_credentials,
        }
    }

    fn decode(message: proto::Issuer) -> Decoded<Self> {
        Ok(Self {
            id: message.id.into(),
            url: message.url.into(),
            audiences: texts(message.audiences),
            keys: match message.keys {
                Some(Keys::InlineKeys(text)) => KeySource::Inline(text),
                Some(Keys::KeysUrl(url)) => KeySource::Url(parse(&url)?),
                None => KeySource::Discovery,
            },
            ca_bundle: message.ca_bundle,
            reach: message.reach.map(Reach::decode).transpose()?,
            claims: ClaimPaths {
                audience: texts(message.audience_claim),
                subject: texts(message.subject_claim),
                tenant: texts(message.tenant_claim),
                roles: texts(message.roles_claim),
                groups: texts(message.groups_claim),
                assurance: texts(message.assurance_claim),
            },
            assurance: message
                .assurance
                .into_iter()
                .map(|(value, level)| Ok((value.into(), narrow(level)?)))
                .collect::<Decoded<_>>()?,
            tenant: message.tenant.map(Into::into),
            prefix: message.prefix.into(),
            signs_credentials: message.signs_credentials,
        })
    }
}

impl Wire for Reach {
    type Message = proto::Reach;

    fn encode(&self) -> proto::Reach {
        proto::Reach { listed: strings(&self.listed), cluster: strings(&self.cluster) }
    }

    fn decode(message: proto::Reach) -> Decoded<Self> {
        Ok(Self { listed: parse_all(&message.listed)?, cluster: parse_all(&message.cluster)? })
    }
}
