//! IdentityProviders. One with any problem accepts no token.

use std::collections::BTreeMap;

use partywall_egress::Reach;
use partywall_engine::Text;
use partywall_intake::{ClaimPaths, Issuer, KeySet, KeySource};
use url::Url;

use super::Report;
use super::fields::{self, Translated};
use crate::resources::{Claim, IdentityProviderSpec, List, TenantIssuer};
use crate::{FieldPath, Object, Problem, Spec};

/// The IdentityProviders of one tenant.
const TENANT_ISSUER_LIMIT: usize = 16;

fn specs<'a>(objects: &[&'a Object]) -> impl Iterator<Item = (&'a Object, &'a IdentityProviderSpec)> {
    objects
        .iter()
        .filter_map(|object| if let Spec::IdentityProvider(spec) = &object.spec { Some((*object, spec)) } else { None })
}

pub fn provider_issuers(objects: &[&Object], report: &mut Report) -> Vec<Issuer> {
    let mut by_prefix = BTreeMap::<_, Vec<_>>::new();
    specs(objects).for_each(|(object, spec)| by_prefix.entry(&spec.prefix).or_default().push((object, spec)));
    let translate = |(object, spec): (&Object, &IdentityProviderSpec)| {
        let overlaps = |other: &IdentityProviderSpec| {
            !spec.signs_credentials()
                && !other.signs_credentials()
                && (spec.tenant.is_none() || other.tenant.is_none() || spec.tenant == other.tenant)
        };
        let rival = by_prefix.get(&spec.prefix)?.iter().find(|(other, spec)| other.key != object.key && overlaps(spec));
        let translated = match rival {
            Some((rival, _)) => {
                let message = format!(
                    "{} can vouch for the same tenant with the same prefix, so either could mint the other's subjects",
                    rival.key
                );
                Err(Problem::pending(FieldPath::spec("prefix"), message)
                    .remedy("give one of them a `prefix`, such as \"corp:\"")
                    .into())
            }
            None => issuer(object, spec, report),
        };
        translated.map_err(|problem| report.add(object, *problem)).ok()
    };
    specs(objects).filter_map(translate).collect()
}

/// `allowed` are the pairs of issuer and audience that are this tenant's.
pub fn tenant_issuers(
    objects: &[&Object],
    tenant: &Text,
    allowed: &[TenantIssuer],
    reach: &Reach,
    report: &mut Report,
) -> Vec<Issuer> {
    let translate = |(position, (object, spec)): (usize, (&Object, &IdentityProviderSpec))| {
        let translated = confine(position, spec, allowed).and_then(|cap| {
            let issuer = issuer(object, spec, report)?;
            if issuer.signs_credentials {
                return Ok(Issuer { reach: Some(reach.clone()), ..issuer });
            }
            Ok(Issuer {
                reach: Some(reach.clone()),
                assurance: issuer.assurance.into_iter().map(|(value, level)| (value, level.min(cap))).collect(),
                tenant: Some(tenant.clone()),
                prefix: format!("{tenant}:{}:", object.key.name).into(),
                ..issuer
            })
        });
        translated.map_err(|problem| report.add(object, *problem)).ok()
    };
    specs(objects).enumerate().filter_map(translate).collect()
}

/// Checks what only a tenant's issuer is held to, and returns the highest assurance that it may assert.
fn confine(position: usize, spec: &IdentityProviderSpec, allowed: &[TenantIssuer]) -> Translated<u8> {
    let providers_only = [
        (FieldPath::spec("tenant"), spec.tenant.is_some()),
        (FieldPath::spec("prefix"), spec.prefix.is_some()),
        (
            FieldPath::spec("claims").field("tenant"),
            spec.claims
                .as_ref()
                .and_then(|claims| claims.tenant.as_ref())
                .is_some_and(|path| path.texts::<Vec<_>>() != ClaimPaths::default().tenant),
        ),
    ];
    if let Some((path, _)) = providers_only.into_iter().find(|(_, given)| *given && !spec.signs_credentials()) {
        let message = "a tenant's issuer vouches for that tenant alone, with the prefix `TENANT:NAME:`";
        return Err(Problem::error(path, message).remedy("remove the field").at_key().into());
    }
    if position >= TENANT_ISSUER_LIMIT {
        let message = format!("a tenant may have {TENANT_ISSUER_LIMIT} IdentityProviders");
        return Err(Problem::pending(FieldPath::root("spec"), message).remedy("remove one").at_key().into());
    }
    spec.audiences.iter().enumerate().filter(|_| !spec.signs_credentials()).try_fold(4, |cap: u8, (index, audience)| {
        let Some(pair) = allowed.iter().find(|pair| pair.url == spec.issuer && pair.audience == *audience) else {
            let known = allowed.iter().any(|pair| pair.url == spec.issuer);
            let path = if known { FieldPath::spec("audiences").item(index) } else { FieldPath::spec("issuer") };
            let message =
                format!("the issuer `{}` with the audience `{}` is not this tenant's", &*spec.issuer, &**audience);
            return Err(Problem::pending(path, message)
                .remedy("the provider must list that pair in the Tenant's `issuers`")
                .into());
        };
        Ok(cap.min(pair.max_assurance.map_or(4, |level| level as u8)))
    })
}

fn issuer(object: &Object, spec: &IdentityProviderSpec, report: &mut Report) -> Translated<Issuer> {
    fields::ca_bundle(spec.ca_bundle.as_deref(), FieldPath::spec("caBundle"))?;
    let written = spec.claims.clone().unwrap_or_default();
    let defaults = ClaimPaths::default();
    let path = |written: Option<List<Claim, 8>>, default| written.map_or(default, |path| path.texts());
    Ok(Issuer {
        id: object.key.namespaced_name(),
        url: Text::new(&*spec.issuer),
        audiences: spec.audiences.texts(),
        keys: keys(object, spec, report)?,
        ca_bundle: spec.ca_bundle.clone(),
        reach: None,
        claims: ClaimPaths {
            audience: path(written.audience, defaults.audience),
            subject: path(written.subject, defaults.subject),
            tenant: path(written.tenant, defaults.tenant),
            roles: path(written.roles, defaults.roles),
            groups: path(written.groups, defaults.groups),
            assurance: path(written.assurance, defaults.assurance),
        },
        assurance: spec.assurance_levels.iter().flatten().map(|(value, level)| (value.into(), level.0 as u8)).collect(),
        tenant: spec.tenant.as_deref().map(Text::new),
        prefix: spec.prefix.as_deref().unwrap_or_default().into(),
        signs_credentials: spec.signs_credentials(),
    })
}

fn keys(object: &Object, spec: &IdentityProviderSpec, report: &mut Report) -> Translated<KeySource> {
    let jwks = spec.jwks.as_ref();
    let Some(inline) = jwks.and_then(|jwks| jwks.inline.as_ref()) else {
        return match jwks.and_then(|jwks| jwks.url.as_ref()) {
            Some(url) => http_url(url, FieldPath::spec("jwks").field("url")).map(KeySource::Url),
            None => http_url(&spec.issuer, FieldPath::spec("issuer")).map(|_| KeySource::Discovery),
        };
    };
    let path = FieldPath::spec("jwks").field("inline");
    let refuse = |message: String, remedy| Box::new(Problem::error(path.clone(), message).remedy(remedy));
    let example = "write `{\"keys\": [...]}` as a string";
    let document: serde_json::Value =
        serde_json::from_str(inline).map_err(|error| refuse(format!("this is not JSON: {error}"), example))?;
    let keys = KeySet::read(&document).ok_or_else(|| refuse("this is not a JSON Web Key Set".into(), example))?;
    let listed = document.get("keys").and_then(|keys| keys.as_array()).into_iter().flatten();
    if listed.flat_map(|key| [key.get("d"), key.get("k")]).any(|secret| secret.is_some()) {
        return Err(refuse(
            "the set holds a private or secret key".into(),
            "replace that key, and give only public keys here",
        ));
    }
    if keys.is_empty() {
        let problem = Problem::warning(path, "the set has no key that can verify a token");
        report.add(object, problem.remedy("add an RSA key of 2048 bits or more, an EC key or an Ed25519 key"));
    }
    Ok(KeySource::Inline(inline.clone()))
}

fn http_url(text: &str, path: FieldPath) -> Translated<Url> {
    fields::http_url(text).ok_or_else(|| {
        Problem::error(path, format!("keys cannot be fetched from `{text}`"))
            .remedy("give an HTTPS URL without credentials, or set `jwks`")
            .into()
    })
}
