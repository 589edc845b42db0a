//! ApiClients. One with any problem may do nothing.

use partywall_catalog::{self as catalog, Client, Credential, Entry, Item, Party};

use super::fields::{self, Translated, refuse};
use super::{Report, policy};
use crate::resources::{ApiClientSpec, Operation};
use crate::{FieldPath, Object, Spec};

pub fn clients(objects: &[&Object], report: &mut Report) -> Vec<Entry> {
    let translate = |object: &&Object| {
        let Spec::ApiClient(spec) = &object.spec else { return None };
        let client = client(spec).map_err(|problem| report.add(object, *problem)).ok()?;
        Some(Entry { party: Party::Provider, name: object.key.name.clone(), item: Item::Client(client.into()) })
    };
    objects.iter().filter_map(translate).collect()
}

fn client(spec: &ApiClientSpec) -> Translated<Client> {
    let credential = match (&spec.service_account, &spec.certificate) {
        (Some(account), None) => Credential::ServiceAccount(
            format!("system:serviceaccount:{}:{}", &*account.namespace, &*account.name).into(),
        ),
        (None, Some(certificate)) => {
            fields::ca_bundle(Some(&certificate.ca_bundle), FieldPath::spec("certificate").field("caBundle"))?;
            Credential::Certificate { name: (*certificate.name).into(), ca_bundle: certificate.ca_bundle.clone() }
        }
        _ => {
            return refuse(
                FieldPath::root("spec"),
                "a client has one credential",
                "give `serviceAccount` or `certificate`",
            );
        }
    };
    let tenants = policy::tenants(&spec.tenants);
    let allowed = |(index, written): (usize, &Operation)| match operation(*written) {
        operation if operation.is_the_providers() && tenants.is_some() => refuse(
            FieldPath::spec("allow").item(index),
            format!("{operation} cannot be confined to some tenants"),
            "remove it, or write `tenants: [\"*\"]`",
        ),
        operation => Ok(operation),
    };
    let operations = spec.allow.iter().enumerate().map(allowed).collect::<Translated<_>>()?;
    Ok(Client { credential, tenants, operations })
}

fn operation(written: Operation) -> catalog::Operation {
    match written {
        Operation::Evaluate => catalog::Operation::Evaluate,
        Operation::CheckRequests => catalog::Operation::CheckRequests,
        Operation::ReadAttributes => catalog::Operation::ReadAttributes,
        Operation::WriteAttributes => catalog::Operation::WriteAttributes,
        Operation::ResolveTenants => catalog::Operation::ResolveTenants,
        Operation::ReadUsage => catalog::Operation::ReadUsage,
        Operation::ReportUsage => catalog::Operation::ReportUsage,
        Operation::ReadAudit => catalog::Operation::ReadAudit,
        Operation::ReadIdentities => catalog::Operation::ReadIdentities,
        Operation::WriteIdentities => catalog::Operation::WriteIdentities,
        Operation::ApproveIdentities => catalog::Operation::ApproveIdentities,
        Operation::Purge => catalog::Operation::Purge,
    }
}
