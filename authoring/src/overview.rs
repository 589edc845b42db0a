//! A tenant's tree.

use partywall_engine::{Names, Policy, Rule, Tenant, Text};

use crate::{Outline, Project};

pub(crate) fn admits(names: &Names, name: Option<&str>) -> bool {
    names.as_ref().is_none_or(|names| name.is_some_and(|name| names.contains(name)))
}

/// Such as `actions: read, update`.
pub(crate) fn lists(lists: &[(&str, &Names)]) -> Option<String> {
    let listed = |(label, names): &(&str, &Names)| {
        Some(format!("{label}: {}", names.as_ref()?.iter().map(Text::as_str).collect::<Vec<_>>().join(", ")))
    };
    Some(lists.iter().filter_map(listed).collect::<Vec<_>>().join("; ")).filter(|text| !text.is_empty())
}

impl Project {
    /// All that bears on its users and on its resources. `None` if there is no such tenant.
    pub fn overview(&self, name: &str) -> Option<Outline> {
        let (provider, tenant) = (self.provider(), self.tenant(name)?);
        let theirs = self.tenants().filter(|other| other.name != name).flat_map(|other| &other.exceptions);
        let exceptions = provider.exceptions.iter().filter(|exception| {
            admits(&exception.target.tenants, Some(name)) || admits(&exception.target.owners, Some(name))
        });
        let exceptions = exceptions
            .chain(&tenant.exceptions)
            .chain(theirs.filter(|exception| admits(&exception.target.tenants, Some(name))));
        let isolation = Outline {
            details: vec!["applies if subject.tenant != resource.tenant".into()],
            children: [Outline::new("Deny", "")]
                .into_iter()
                .chain(exceptions.map(|exception| self.exception(exception)))
                .collect(),
            ..Outline::new("isolation", "PermitOverrides")
        };
        let Tenant { plan, combining, policies, suspended, .. } = tenant;
        let applies = |policy: &&Policy| {
            admits(&policy.target.tenants, Some(name)) && admits(&policy.target.plans, plan.as_deref())
        };
        let own = Outline {
            children: policies.iter().map(|policy| self.policy(policy)).collect(),
            ..Outline::new(format!("Tenant/{name}"), format!("{combining:?}"))
        };
        Some(Outline {
            details: Vec::from_iter(suspended.then(|| "the tenant is suspended, so this tree is not read".into())),
            children: [isolation]
                .into_iter()
                .chain(provider.policies.iter().filter(applies).map(|policy| self.policy(policy)))
                .chain([own])
                .collect(),
            ..Outline::new("root", "DenyOverrides")
        })
    }

    fn policy(&self, policy: &Policy) -> Outline {
        let rule = |rule: &Rule| Outline {
            details: lists(&[("resources", &rule.resources), ("actions", &rule.actions), ("roles", &rule.roles)])
                .into_iter()
                .chain(self.condition(&policy.id, &rule.name))
                .collect(),
            ..Outline::new(&rule.name, format!("{:?}", rule.effect))
        };
        let note = if policy.unreadable {
            "unreadable".into()
        } else {
            format!("{:?}{}", policy.combining, if policy.dry_run { ", dry run" } else { "" })
        };
        let target = lists(&[
            ("plans", &policy.target.plans),
            ("resources", &policy.target.resources),
            ("actions", &policy.target.actions),
        ]);
        Outline {
            details: Vec::from_iter(target),
            children: policy.rules.iter().map(rule).collect(),
            ..Outline::new(&policy.id, note)
        }
    }

    fn exception(&self, Policy { id, target, window, unreadable, .. }: &Policy) -> Outline {
        let grantees = target.tenants.clone().or(Some(["*".into()].into()));
        let target = lists(&[
            ("grantees", &grantees),
            ("owners", &target.owners),
            ("resources", &target.resources),
            ("actions", &target.actions),
        ]);
        let times = [("from", window.not_before), ("until", window.expires_at)]
            .map(|(word, time)| time.map(|time| format!("{word} {time}")));
        Outline {
            details: [target, self.condition(id, "")].into_iter().chain(times).flatten().collect(),
            ..Outline::new(id, if *unreadable { "unreadable" } else { "Permit" })
        }
    }

    pub(crate) fn condition(&self, policy: &str, rule: &str) -> Option<String> {
        self.when(policy, rule).map(|when| format!("when: {when}"))
    }
}
