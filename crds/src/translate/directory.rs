//! Directories and IdentityRegisters. One with a problem does no work, but its tenant keeps its register, so that
//! nobody who was revoked gets in.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use partywall_catalog::{Directory, Enrolment, Entry, Item, Ldap, Party, Register, Way};
use partywall_egress::Reach;
use partywall_engine::Text;
use partywall_register::scim;

use super::Report;
use super::fields::{self, DAY, Translated, refuse};
use crate::resources::{DirectorySpec, IdentityRegisterSpec, LdapServer, LdapSpec, List};
use crate::{FieldPath, Kind, Object, Problem, Spec};

const DIRECTORY_LIMIT: usize = 16;
const LEAST_INTERVAL: Duration = Duration::from_secs(1);

/// The entries of one party's objects. `tenant` is `None` for the provider's.
pub fn registers(objects: &[&Object], tenant: Option<(&Text, &Reach)>, report: &mut Report) -> Vec<Entry> {
    let party = tenant.map_or(Party::Provider, |(name, _)| Party::Tenant(name.clone()));
    let entry = |name: &Text, item| Entry { party: party.clone(), name: name.clone(), item };
    let (mut entries, mut counts) = (Vec::new(), BTreeMap::<Text, usize>::new());
    for object in objects.iter().filter(|object| object.key.kind == Kind::Directory) {
        let spec = if let Spec::Directory(spec) = &object.spec { Some(spec) } else { None };
        let named = spec.map_or_else(|| object.salvaged("tenant"), |spec| spec.tenant.as_deref().map(Text::new));
        let count = tenant
            .map(|(name, _)| name.clone())
            .or(named)
            .map_or(0, |name| *counts.entry(name).and_modify(|count| *count += 1).or_insert(1));
        match spec.map(|spec| directory(object, spec, tenant)) {
            Some(_) if count > DIRECTORY_LIMIT => report.add(
                object,
                Problem::pending(FieldPath::root("spec"), format!("a tenant may have {DIRECTORY_LIMIT} Directories"))
                    .remedy("remove one")
                    .at_key(),
            ),
            Some(Ok(directory)) => entries.push(entry(&object.key.name, Item::Directory(directory.into()))),
            Some(Err(problem)) => report.add(object, *problem),
            None => {}
        }
    }

    let mut is_required = false;
    let written: Vec<_> = objects.iter().filter(|object| object.key.kind == Kind::IdentityRegister).collect();
    if let (Some((name, reach)), Some(first)) = (tenant, written.first()) {
        let sound = match (written.as_slice(), &first.spec) {
            ([_], Spec::IdentityRegister(spec)) => register(first, spec, reach, report)
                .map_err(|problem| report.add(first, *problem))
                .ok()
                .map(|register| (spec, register)),
            _ => None,
        };
        for object in written.iter().filter(|_| written.len() > 1) {
            report.add(
                object,
                Problem::pending(FieldPath::root("spec"), "a tenant has one IdentityRegister")
                    .remedy("remove the others")
                    .at_key(),
            );
        }
        // What it would have required is unknown, so all is.
        is_required = sound.as_ref().is_none_or(|(spec, _)| spec.require_registration == Some(true));
        let register = sound.map_or(Register { needs_approval: true, ..Register::default() }, |(_, register)| register);
        entries.push(entry(&first.key.name, Item::Register(register.into())));
        counts.entry(name.clone()).or_default();
    }
    entries.extend(counts.keys().map(|name| entry(name, Item::Enrolment(Enrolment { is_required }))));
    entries
}

fn register(object: &Object, spec: &IdentityRegisterSpec, reach: &Reach, report: &mut Report) -> Translated<Register> {
    let documents: BTreeMap<Text, _> = spec
        .documents
        .iter()
        .flat_map(|documents| &documents.lists)
        .map(|(list, titles)| (list.into(), titles.texts()))
        .collect();
    let mut combinations = Vec::new();
    for (index, combination) in spec.documents.iter().flat_map(|documents| documents.accept.iter().enumerate()) {
        if let Some(list) = combination.lists.iter().find(|list| !documents.contains_key(&***list)) {
            return refuse(
                FieldPath::spec("documents").field("accept").item(index),
                format!("there is no list `{}`", &**list),
                "add it to `lists`",
            );
        }
        combinations.push((combination.lists.texts(), combination.assurance.0 as u8));
    }
    // Nobody's access rests on it, so the rest stays in force.
    let webhook = spec
        .webhook
        .as_ref()
        .map(|webhook| fields::remote(webhook, &object.key.namespace, Some(reach), &FieldPath::spec("webhook")));
    let usual = Register::default();
    Ok(Register {
        namespace: object.key.namespace.clone(),
        needs_approval: spec.require_approval == Some(true),
        join_on: spec.join_on.map_or(usual.join_on, |key| key.to_string().into()),
        precedence: spec.precedence.iter().flatten().map(|(field, first)| (field.into(), first.texts())).collect(),
        loss_limit: spec.deprovision_limit.map_or(usual.loss_limit, i32::unsigned_abs),
        documents,
        combinations,
        webhook: webhook.and_then(|webhook| webhook.map_err(|problem| report.add(object, *problem)).ok()),
    })
}

fn directory(object: &Object, spec: &DirectorySpec, owner: Option<(&Text, &Reach)>) -> Translated<Directory> {
    let (tenant, name) = match (owner, &spec.tenant) {
        (Some((tenant, _)), None) => (tenant.clone(), object.key.name.clone()),
        (None, Some(tenant)) => (Text::new(&**tenant), format!("provider:{}", object.key.name).into()),
        (Some(_), Some(_)) => {
            return refuse(FieldPath::spec("tenant"), "a tenant's Directory holds its own people", "remove `tenant`");
        }
        (None, None) => {
            return refuse(
                FieldPath::root("spec"),
                "the provider's Directories need `tenant`",
                "say whose people these are",
            );
        }
    };
    let reach = owner.map(|(_, reach)| reach);
    let way = match (&spec.scim, &spec.ldap, &spec.file, &spec.downstream) {
        (Some(scim), None, None, None) => Way::Scim { token_secret: Text::new(&*scim.token_secret) },
        (None, Some(written), None, None) => Way::Ldap(ldap(written, reach)?.into()),
        (None, None, Some(file), None) => {
            let encoding = file.encoding.as_deref().unwrap_or("windows-1252");
            if encoding_rs::Encoding::for_label_no_replacement(encoding.as_bytes()).is_none() {
                return refuse(
                    FieldPath::spec("file").field("encoding"),
                    format!("there is no encoding `{encoding}`"),
                    "write, say, `windows-1250` or `shift_jis`",
                );
            }
            Way::File { key: file.key.as_deref().unwrap_or("employeeNumber").into(), encoding: encoding.into() }
        }
        (None, None, None, Some(downstream)) => {
            let (path, attributes) =
                (FieldPath::spec("downstream"), List::names(&downstream.attributes).unwrap_or_default());
            let has_path = |field: &&Text| {
                scim::ATTRIBUTES.iter().any(|(known, _)| known == *field)
                    || spec.fields.iter().any(|fields| fields.contains_key(field.as_str()))
            };
            if let Some(field) = attributes.iter().find(|field| !has_path(field)) {
                return refuse(
                    path.field("attributes"),
                    format!("`{field}` has no place in a SCIM User"),
                    "give its path in `fields`",
                );
            }
            Way::Downstream {
                remote: fields::remote(&downstream.server, &object.key.namespace, reach, &path)?,
                attributes,
            }
        }
        _ => {
            return refuse(
                FieldPath::root("spec"),
                "a Directory has one way",
                "give one of `scim`, `ldap`, `file` and `downstream`",
            );
        }
    };
    for (field, source) in spec.fields.iter().flatten() {
        let path = FieldPath::spec("fields").field(field);
        if field == "subject" || !crate::resources::Identifier::format().matches(field.trim_start_matches("custom.")) {
            return refuse(
                path,
                format!("`{field}` cannot be a field"),
                "use letters, digits and `_`, after `custom.` for an attribute of the tenant's; the subject is set by `spec.subject`",
            );
        }
        if let (Way::Scim { .. } | Way::Downstream { .. }, Err(cause)) =
            (&way, scim::Path::parse(source, scim::Kind::User))
        {
            return refuse(path, cause.detail, "write, say, `name.givenName`");
        }
    }
    let usual = if matches!(way, Way::Ldap(_)) { DAY / 24 } else { DAY };
    Ok(Directory {
        tenant,
        name,
        object: (object.key.namespace.clone(), object.key.name.clone()),
        way,
        fields: spec.fields.iter().flatten().map(|(field, source)| (field.into(), Text::new(&**source))).collect(),
        subject: spec.subject.as_deref().unwrap_or("userName").into(),
        prefix: spec.prefix.as_deref().unwrap_or_default().into(),
        assurance: spec.assurance.map(|level| level.0 as u8),
        reconcile_every: fields::span(&spec.reconcile_every, 31 * DAY, FieldPath::spec("reconcileEvery"))?
            .unwrap_or(usual)
            .max(LEAST_INTERVAL),
    })
}

fn ldap(spec: &LdapSpec, reach: Option<&Reach>) -> Translated<Ldap> {
    let path = FieldPath::spec("ldap");
    let is_plain = |url: &url::Url| {
        ["ldap", "ldaps"].contains(&url.scheme())
            && url.host().is_some()
            && url.username().is_empty()
            && url.path().len() <= 1
    };
    let Some(mut url) = spec.url.parse().ok().filter(is_plain) else {
        return refuse(
            path.field("url"),
            format!("`{}` is no LDAP server", &*spec.url),
            "write `ldaps://HOST` or `ldaps://HOST:PORT`",
        );
    };
    let _ = url.set_port(url.port().or(Some(if url.scheme() == "ldaps" { 636 } else { 389 })));
    fields::ca_bundle(spec.ca_bundle.as_deref(), path.field("caBundle"))?;
    let is_active_directory = spec.server == Some(LdapServer::ActiveDirectory);
    let usual = if is_active_directory {
        "(&(objectCategory=person)(objectClass=user))"
    } else {
        "(objectClass=inetOrgPerson)"
    };
    let filter = spec.filter.as_deref().unwrap_or(usual).trim();
    if !filter.starts_with('(') || filter.matches('(').count() != filter.matches(')').count() {
        return refuse(path.field("filter"), "this is no LDAP filter", "write, say, `(objectClass=person)`");
    }
    Ok(Ldap {
        url,
        ca_bundle: spec.ca_bundle.clone(),
        reach: reach.cloned(),
        bind_dn: spec.bind_dn.0.clone(),
        password_secret: Text::new(&*spec.password_secret),
        base: spec.base.0.clone(),
        filter: filter.into(),
        is_active_directory,
        interval: fields::span(&spec.interval, DAY, path.field("interval"))?
            .unwrap_or(Duration::from_secs(60))
            .max(LEAST_INTERVAL),
        write_back: spec.write_back.as_ref().map(List::texts::<BTreeSet<_>>).unwrap_or_default(),
    })
}
