//! The rules and the requests that every server gets.

use partywall_tests::issuer::Key;
use serde_json::{Value as Json, json};

pub const RULES: usize = 10;

/// Each tenant has these ten. A rule permits one action on one type, to one role in one department, if the sign-in is
/// of level 2 or more.
pub struct Rule {
    pub kind: String,
    pub action: &'static str,
    pub method: &'static str,
    pub role: String,
    pub department: String,
}

pub fn rules(tenant: usize) -> impl Iterator<Item = Rule> {
    (0..RULES).map(move |n| {
        let (action, method) = [("read", "GET"), ("delete", "DELETE")][n % 2];
        Rule {
            kind: format!("type{}", n / 2),
            action,
            method,
            role: format!("role{}", n % 7),
            department: format!("d{tenant}-{n}"),
        }
    })
}

pub fn policy(tenant: usize) -> Json {
    let rule = |(n, rule): (usize, Rule)| {
        let when = format!("subject.department == '{}' && subject.assurance >= 2", rule.department);
        json!({"name": format!("r{n}"), "effect": "Permit", "resources": [rule.kind], "actions": [rule.action], "roles": [rule.role], "when": when})
    };
    json!({"rules": rules(tenant).enumerate().map(rule).collect::<Json>()})
}

/// A request by a user of `t0`.
pub struct Case {
    pub rule: Rule,
    pub owner: &'static str,
    pub assurance: u8,
    pub is_allowed: bool,
}

/// For each rule, a request that it permits and four that fail by one thing each. The first is the one that is timed.
pub fn cases() -> Vec<Case> {
    let case = |(flaw, mut rule): (u8, Rule)| {
        rule.role += if flaw == 1 { "x" } else { "" };
        rule.department += if flaw == 2 { "x" } else { "" };
        Case {
            rule,
            owner: if flaw == 3 { "t1" } else { "t0" },
            assurance: if flaw == 4 { 1 } else { 2 },
            is_allowed: flaw == 0,
        }
    };
    (0..5).flat_map(|flaw| rules(0).map(move |rule| (flaw, rule))).map(case).collect()
}

impl Case {
    pub fn path(&self) -> String {
        format!("/tenants/{}/{}/42", self.owner, self.rule.kind)
    }

    pub fn token(&self, key: &Key, subject: &str) -> String {
        key.token(json!({"sub": subject, "tenant": "t0", "roles": [self.rule.role], "department": self.rule.department, "acr": self.assurance.to_string(), "exp": partywall_tests::now() + 86_400}))
    }

    fn subject(&self) -> Json {
        json!({"tenant": "t0", "roles": [self.rule.role], "department": self.rule.department, "assurance": self.assurance})
    }

    pub fn for_partywall(&self) -> Json {
        json!({"subject": {"type": "user", "id": "u1", "properties": self.subject()}, "action": {"name": self.rule.action}, "resource": {"type": self.rule.kind, "id": "42", "properties": {"tenant": self.owner}}})
    }

    pub fn for_opa(&self) -> Json {
        json!({"input": partywall_tests::merged(self.subject(), json!({"action": self.rule.action, "type": self.rule.kind, "owner": self.owner}))})
    }

    pub fn for_cerbos(&self) -> Json {
        let resource =
            json!({"kind": self.rule.kind, "policyVersion": "t0", "id": "42", "attr": {"tenant": self.owner}});
        json!({"principal": {"id": "u1", "roles": [self.rule.role], "attr": self.subject()}, "resources": [{"actions": [self.rule.action], "resource": resource}]})
    }
}
