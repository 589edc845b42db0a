//! Finds the person behind a subject.

use partywall_register::{Identity, State};
use partywall_wire::proto::{IdentifyRequest, Names, Profile};
use sqlx::AnyConnection;

use crate::Pip;
use crate::store::StoreError;
use crate::store::identities::{by_ids, by_keys, folded};

/// A name that was given up may be someone else's now.
fn holder<'a>(candidates: &'a [Identity], subject: &str) -> Option<&'a Identity> {
    candidates
        .iter()
        .filter(|identity| identity.view.subject() == subject)
        .min_by_key(|identity| (identity.view.state == State::Deprovisioned, -identity.modified))
}

/// By its subject, or else by its UUID.
pub(crate) async fn find(on: &mut AnyConnection, tenant: &str, who: &str) -> Result<Option<Identity>, StoreError> {
    match holder(&by_keys(on, tenant, "subject", vec![folded(who)]).await?, who) {
        Some(identity) => Ok(Some(identity.clone())),
        None => Ok(by_ids(on, tenant, [&folded(who)]).await?.pop()),
    }
}

impl Pip {
    /// The person that the subject is, or else why it is barred, if it is.
    ///
    /// A name in another letter case, or under another of the provider's issuers, may be the same person or not. It
    /// gets none of that person's rights, but shares their bar.
    pub(crate) async fn person(
        &self,
        request: &IdentifyRequest,
    ) -> Result<Result<Identity, Option<String>>, StoreError> {
        let IdentifyRequest { tenant, subject, claim, is_tenants_issuer } = request;
        let read = async {
            by_keys(&mut *self.store.read().await?, tenant, "subject", vec![folded(subject), folded(claim)]).await
        };
        let candidates = self.store.work(tenant, read).await?;
        let names = || [subject].into_iter().chain(is_tenants_issuer.then_some(claim));
        if let Some(identity) = names().find_map(|name| holder(&candidates, name)) {
            return Ok(Ok(identity.clone()));
        }
        let inactive = candidates.iter().find(|identity| !identity.view.is_active(crate::store::now_millis()));
        let is_renamed = candidates.iter().any(|identity| names().any(|name| identity.former_subjects.contains(name)));
        Ok(Err(inactive
            .map(|identity| bar(identity).unwrap_or("expired".into()))
            .or(is_renamed.then(|| "renamed".into()))))
    }

    pub(crate) async fn profile(&self, request: &IdentifyRequest) -> Result<Profile, StoreError> {
        let identity = match self.person(request).await? {
            Ok(identity) => identity,
            Err(bar) => return Ok(Profile { bar: bar.unwrap_or_default(), ..Profile::default() }),
        };
        let names = |field| {
            Some(Names {
                names: identity
                    .view
                    .fields
                    .get(field)?
                    .as_array()?
                    .iter()
                    .filter_map(|name| Some(name.as_str()?.into()))
                    .collect(),
            })
        };
        Ok(Profile {
            is_registered: true,
            bar: bar(&identity).unwrap_or_default(),
            assurance: identity.view.assurance().into(),
            roles: names("roles"),
            groups: names("groups"),
            expires_millis: identity.view.expires_at().map(|end| end.unix_millis()),
            epoch: identity.epoch,
            custom: identity
                .view
                .fields
                .iter()
                .filter_map(|(name, value)| Some((name.strip_prefix("custom.")?.into(), value.to_string())))
                .collect(),
        })
    }
}

fn bar(identity: &Identity) -> Option<String> {
    match identity.view.state {
        State::Active => None,
        State::Pending => Some("waiting for approval".into()),
        other => Some(other.to_string().to_lowercase()),
    }
}
