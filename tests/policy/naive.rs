//! The oracle: a walk of the whole tree, with the algorithms as XACML 3.0's appendix C words them.

use std::collections::BTreeSet;

use partywall_engine::Verdict::{self, *};
use serde_json::Value as Json;

use crate::model::{Flaw, Names, Party, Policy, Request, TENANTS, When, World};

fn combine(algorithm: &str, children: &[Verdict]) -> Verdict {
    let any = |verdict| children.contains(&verdict);
    let overrides = |wins, might_win, loses, might_lose| match () {
        () if any(wins) => wins,
        () if any(IndeterminateDP) || (any(might_win) && (any(might_lose) || any(loses))) => IndeterminateDP,
        () => [might_win, loses, might_lose].into_iter().find(|verdict| any(*verdict)).unwrap_or(NotApplicable),
    };
    match (algorithm, children.iter().find(|verdict| **verdict != NotApplicable)) {
        ("DenyOverrides", _) => overrides(Deny, IndeterminateD, Permit, IndeterminateP),
        ("PermitOverrides", _) => overrides(Permit, IndeterminateP, Deny, IndeterminateD),
        ("DenyUnlessPermit", _) if any(Permit) => Permit,
        ("DenyUnlessPermit", _) => Deny,
        (_, None) => NotApplicable,
        (_, Some(first @ (Permit | Deny))) => *first,
        (_, Some(_)) => IndeterminateDP,
    }
}

fn lists(names: &Names, name: &str) -> bool {
    names.as_ref().is_none_or(|names| names.contains(&name))
}

/// A request as the rules of one author see it. In what it returns, `None` is an error.
struct View<'a> {
    world: &'a World,
    request: &'a Request,
    author: Option<usize>,
    inheritance: Vec<&'a Party>,
}

impl View<'_> {
    fn roles(&self) -> Option<BTreeSet<&str>> {
        let mut held: BTreeSet<_> = self.request.roles.clone()?.into_iter().collect();
        for (role, inherited) in self.inheritance.iter().flat_map(|party| &party.links).cycle().take(20) {
            held.extend(held.contains(role).then_some(inherited));
        }
        self.inheritance.iter().all(|party| party.schema_flaw.is_none()).then_some(held)
    }

    fn holds(&self, policy: &Policy, position: usize) -> Option<bool> {
        let request = self.request;
        let own = |tenant, value| if self.author == Some(tenant) { value } else { &Json::Null };
        let if_present = |value: &Json, expected| {
            if value.is_null() { Some(false) } else { value.as_bool().map(|value| value == expected) }
        };
        match policy.rules[position].when {
            _ if position == 0 && policy.flaw == Some(Flaw::Meaning) => None,
            None => Some(true),
            Some(When::Shared) => request.shared.as_bool(),
            Some(When::NotShared) => if_present(&request.shared, false),
            Some(When::IsTeacher) => Some(self.roles()?.contains("teacher")),
            Some(When::SubjectFlagged) => if_present(own(request.tenant, &request.subject_flag), true),
            Some(When::ResourceFlagged) => own(request.owner, &request.resource_flag).as_bool(),
            Some(When::OwnerPays) => Some(self.world.tenants[request.owner].plan == "pro"),
        }
    }

    fn rule(&self, policy: &Policy, position: usize) -> Verdict {
        let rule = &policy.rules[position];
        let applies = || {
            if !lists(&rule.resources, self.request.kind) || !lists(&rule.actions, self.request.action) {
                return Some(false);
            }
            let has_role = rule.roles.is_none() || self.roles()?.iter().any(|role| lists(&rule.roles, role));
            Some(has_role && self.holds(policy, position)?)
        };
        match (applies(), rule.permit) {
            (Some(false), _) => NotApplicable,
            (Some(true), true) => Permit,
            (Some(true), false) => Deny,
            (None, true) => IndeterminateP,
            (None, false) => IndeterminateD,
        }
    }

    fn node(&self, policy: &Policy, targeted: bool, verdict: impl FnOnce() -> Verdict) -> Verdict {
        match policy.flaw {
            Some(Flaw::UnknownField | Flaw::UnknownPlace) => IndeterminateDP,
            _ if targeted
                && lists(&policy.resources, self.request.kind)
                && lists(&policy.actions, self.request.action) =>
            {
                verdict()
            }
            _ => NotApplicable,
        }
    }

    fn policy(&self, policy: &Policy) -> Verdict {
        let tenant = self.request.tenant;
        let targeted = self.author.is_some()
            || (lists(&policy.tenants, TENANTS[tenant]) && lists(&policy.plans, self.world.tenants[tenant].plan));
        self.node(policy, targeted, || {
            combine(
                policy.combining,
                &Vec::from_iter((0..policy.rules.len()).map(|position| self.rule(policy, position))),
            )
        })
    }

    fn exception(&self, exception: &Policy) -> Verdict {
        let Request { tenant, owner, year, .. } = *self.request;
        let in_force =
            exception.window.0.is_none_or(|start| start <= year) && exception.window.1.is_none_or(|end| year < end);
        let targeted = in_force
            && lists(&exception.tenants, TENANTS[tenant])
            && (self.author.is_some() || lists(&exception.owners, TENANTS[owner]));
        self.node(exception, targeted, || {
            self.holds(exception, 0).map_or(IndeterminateP, |holds| if holds { Permit } else { NotApplicable })
        })
    }
}

pub struct Walk {
    pub isolation: Verdict,
    pub provider: Vec<Verdict>,
    /// `None` if the request is refused before the tree is read.
    pub root: Option<Verdict>,
}

pub fn walk(world: &World, request: &Request, with_dry_run: bool) -> Walk {
    let view = |author, inheritance| View { world, request, author, inheritance };
    let (tenant, owner) = (&world.tenants[request.tenant], &world.tenants[request.owner]);
    let by_provider = view(None, vec![&world.provider]);
    let by_owner = view(Some(request.owner), vec![&world.provider]);
    let by_tenant = view(Some(request.tenant), vec![&world.provider, &tenant.party]);

    let mut exceptions = vec![Deny];
    exceptions.extend(world.provider.exceptions.iter().map(|exception| by_provider.exception(exception)));
    exceptions.extend(owner.party.exceptions.iter().map(|exception| by_owner.exception(exception)));
    let isolation =
        if request.tenant == request.owner { NotApplicable } else { combine("PermitOverrides", &exceptions) };
    let provider: Vec<_> = world.provider.policies.iter().map(|policy| by_provider.policy(policy)).collect();
    let mut own: Vec<_> = tenant.party.policies.iter().filter(|policy| with_dry_run || !policy.dry_run).collect();
    own.sort_by_key(|policy| if policy.flaw == Some(Flaw::UnknownPlace) { i32::MIN } else { policy.priority });
    let own = combine(tenant.combining, &Vec::from_iter(own.into_iter().map(|policy| by_tenant.policy(policy))));

    let root = combine("DenyOverrides", &[&[isolation], &provider[..], &[own]].concat());
    Walk { isolation, provider, root: (!tenant.suspended && !owner.suspended).then_some(root) }
}
