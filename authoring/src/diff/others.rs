//! What decides access outside the tree: issuers, routes, sources, contracts. It is not analysed, so a change to it is
//! never taken for harmless.

use std::collections::{BTreeMap, BTreeSet};

use partywall_engine::{Obligations, Schema};
use partywall_intake::Part;

use super::Diff;
use crate::Project;

pub(super) fn compare(old: &Project, new: &Project, diff: &mut Diff) {
    let mut changed =
        |what: String| diff.doubt(true, format!("{what} changed, and what that does to access is not worked out"));
    for key in old.compiled.parts.keys().chain(new.compiled.parts.keys()).collect::<BTreeSet<_>>() {
        let [before, after] = [old, new].map(|project| project.compiled.parts.get(key));
        match [before, after].map(|piece| piece.map(|piece| &piece.part)) {
            _ if before == after => {}
            [Some(Part::Provider(old)), Some(Part::Provider(new))] => {
                (old.issuers != new.issuers).then(|| changed("the provider's IdentityProviders".into()));
                redeclared(&old.tree.schema, &new.tree.schema)
                    .for_each(|name| changed(format!("the declaration of {name}")));
            }
            [Some(Part::Tenant(old)), Some(Part::Tenant(new))] => {
                (old.issuers != new.issuers || old.hosts != new.hosts)
                    .then(|| changed(format!("the hosts or the IdentityProviders of {}", new.tree.name)));
                redeclared(&old.tree.schema, &new.tree.schema)
                    .for_each(|name| changed(format!("the declaration of {name} in {}", new.tree.name)));
            }
            [_, Some(Part::Service(service))] | [Some(Part::Service(service)), _] => {
                changed(format!("ProtectedService/{}", service.id))
            }
            [_, Some(Part::Entry(entry))] | [Some(Part::Entry(entry)), _] => {
                changed(entry.key().replace([':', '/'], " "))
            }
            // A tenant that comes or goes shows in the tree.
            _ => {}
        }
    }
    for (id, _) in old
        .compiled
        .workloads
        .iter()
        .filter(|(id, workload)| new.compiled.workloads.get(*id).is_some_and(|new| new != *workload))
    {
        changed(format!("ProtectedService/{id}"));
    }
    // An obligation that cannot be met refuses the request, so one that is dropped may let more through.
    let (before, after) = (obligations(old), obligations(new));
    for ((policy, rule), obligations) in &after {
        if let Some(earlier) = before.get(&(policy, rule)).filter(|earlier| *earlier != obligations) {
            diff.doubt(
                earlier.is_some(),
                format!("the obligations of {} changed", [*policy, rule].join("#").trim_end_matches('#')),
            );
        }
    }
}

/// The attributes that both declare, but not alike.
fn redeclared<'a>(old: &'a Schema, new: &'a Schema) -> impl Iterator<Item = partywall_engine::Text> + 'a {
    old.all()
        .iter()
        .filter(|old| new.find(old.category, &old.name).is_some_and(|(_, new)| new != *old))
        .map(|attribute| attribute.full_name())
}

fn obligations(project: &Project) -> BTreeMap<(&str, &str), Option<&Obligations>> {
    let enforced = project.policies().filter(|policy| !policy.dry_run);
    enforced
        .flat_map(|policy| {
            policy.rules.iter().map(|rule| ((policy.id.as_str(), rule.name.as_str()), rule.obligations.as_deref()))
        })
        .collect()
}
