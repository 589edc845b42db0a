//! Random installations and requests, and the manifests that they are written as.

use partywall_tests::{merged, object};
use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use serde_json::{Value as Json, json};

pub const TENANTS: [&str; 3] = ["a", "b", "c"];
/// A role inherits only later ones, unless a schema is flawed.
const ROLES: [&str; 4] = ["dean", "teacher", "student", "member"];
pub const TYPES: [&str; 2] = ["doc", "grade"];
const ACTIONS: [&str; 2] = ["read", "write"];
const PLANS: [&str; 2] = ["free", "pro"];

pub type Names = Option<Vec<&'static str>>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum When {
    Shared,
    NotShared,
    IsTeacher,
    SubjectFlagged,
    ResourceFlagged,
    OwnerPays,
}

/// What can be wrong with an object.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flaw {
    /// Its first rule's condition does not compile; or, in a schema, its roles form a cycle.
    Meaning,
    UnknownField,
    /// Its `priority` is misspelt too.
    UnknownPlace,
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub permit: bool,
    pub resources: Names,
    pub actions: Names,
    pub roles: Names,
    pub when: Option<When>,
}

/// A policy of either kind, or with only its first rule's condition an exception.
#[derive(Clone, Debug)]
pub struct Policy {
    pub combining: &'static str,
    pub tenants: Names,
    pub plans: Names,
    pub owners: Names,
    pub resources: Names,
    pub actions: Names,
    pub priority: i32,
    pub dry_run: bool,
    /// In years.
    pub window: (Option<u32>, Option<u32>),
    pub rules: Vec<Rule>,
    /// Its lists are padded until the index cannot file their product.
    pub wide: bool,
    pub flaw: Option<Flaw>,
}

/// All that one party writes.
#[derive(Clone, Debug, Default)]
pub struct Party {
    pub links: Vec<(&'static str, &'static str)>,
    pub schema_flaw: Option<Flaw>,
    pub policies: Vec<Policy>,
    pub exceptions: Vec<Policy>,
}

#[derive(Clone, Debug)]
pub struct Tenant {
    pub plan: &'static str,
    pub combining: &'static str,
    pub suspended: bool,
    pub party: Party,
}

#[derive(Clone, Debug)]
pub struct World {
    pub provider: Party,
    pub tenants: [Tenant; 3],
}

/// Each of its attributes is true, false, null, or of the wrong type.
#[derive(Clone, Debug)]
pub struct Request {
    pub tenant: usize,
    pub owner: usize,
    pub kind: &'static str,
    pub action: &'static str,
    /// `None`: of the wrong type.
    pub roles: Names,
    pub shared: Json,
    pub subject_flag: Json,
    pub resource_flag: Json,
    pub year: u32,
}

fn names(all: &'static [&'static str], chance: f64) -> impl Strategy<Value = Names> {
    weighted(chance, subsequence(all, 1..=2))
}

fn combining() -> impl Strategy<Value = &'static str> {
    select(&["DenyOverrides", "PermitOverrides", "DenyUnlessPermit", "FirstApplicable"][..])
}

fn flaw(chance: f64) -> impl Strategy<Value = Option<Flaw>> {
    weighted(chance, select(&[Flaw::Meaning, Flaw::Meaning, Flaw::UnknownField, Flaw::UnknownPlace][..]))
}

fn policy(by_provider: bool) -> impl Strategy<Value = Policy> {
    use When::*;
    let conditions: &[When] = if by_provider {
        &[Shared, NotShared, IsTeacher, OwnerPays]
    } else {
        &[Shared, NotShared, IsTeacher, SubjectFlagged, ResourceFlagged]
    };
    let rule = (
        prop::bool::weighted(0.65),
        names(&TYPES, 0.4),
        names(&ACTIONS, 0.4),
        names(&ROLES, 0.4),
        weighted(0.5, select(conditions)),
    )
        .prop_map(|(permit, resources, actions, roles, when)| Rule { permit, resources, actions, roles, when });
    let target =
        (names(&TENANTS, 0.4), names(&PLANS, 0.3), names(&TENANTS, 0.4), names(&TYPES, 0.3), names(&ACTIONS, 0.3));
    let window = (weighted(0.2, 2030..2032_u32), weighted(0.2, 2032..2034_u32));
    let rest = (
        -1..2,
        prop::bool::weighted(0.2),
        window,
        prop::bool::weighted(0.03),
        flaw(if by_provider { 0.05 } else { 0.15 }),
    );
    (combining(), target, vec(rule, 1..4), rest).prop_map(
        |(combining, (tenants, plans, owners, resources, actions), rules, (priority, dry_run, window, wide, flaw))| {
            Policy {
                combining,
                tenants,
                plans,
                owners,
                resources,
                actions,
                priority,
                dry_run,
                window,
                rules,
                wide,
                flaw,
            }
        },
    )
}

pub fn party(by_provider: bool) -> impl Strategy<Value = Party> {
    let links = vec(subsequence(&ROLES[..], 2).prop_map(|pair| (pair[0], pair[1])), 0..3);
    (links, flaw(0.08), vec(policy(by_provider), 0..4), vec(policy(by_provider), 0..3))
        .prop_map(|(links, schema_flaw, policies, exceptions)| Party { links, schema_flaw, policies, exceptions })
}

pub fn world() -> impl Strategy<Value = World> {
    let tenant = || {
        (select(&PLANS[..]), combining(), prop::bool::weighted(0.04), party(false))
            .prop_map(|(plan, combining, suspended, party)| Tenant { plan, combining, suspended, party })
            .boxed()
    };
    (party(true), [tenant(), tenant(), tenant()]).prop_map(|(provider, tenants)| World { provider, tenants })
}

pub fn requests() -> impl Strategy<Value = Vec<Request>> {
    let flag = || select(vec![json!(true), json!(true), json!(false), json!(false), Json::Null, json!("yes")]);
    let roles = weighted(0.95, subsequence(&ROLES[..], 0..3));
    let request = (
        (0..3_usize, weighted(0.5, 0..3_usize)),
        select(&TYPES[..]),
        select(&ACTIONS[..]),
        roles,
        (flag(), flag(), flag()),
        2029..2035_u32,
    );
    let request =
        request.prop_map(|((tenant, owner), kind, action, roles, (shared, subject_flag, resource_flag), year)| {
            Request {
                tenant,
                owner: owner.unwrap_or(tenant),
                kind,
                action,
                roles,
                shared,
                subject_flag,
                resource_flag,
                year,
            }
        });
    vec(request, 1..60)
}

fn new_year(year: u32) -> String {
    format!("{year}-01-01T00:00:00Z")
}

impl Request {
    pub fn json(&self) -> Json {
        let roles = self.roles.as_ref().map_or(json!(7), |roles| json!(roles));
        let subject = json!({"tenant": TENANTS[self.tenant], "roles": roles, "custom": {"flag": self.subject_flag}});
        let resource =
            json!({"tenant": TENANTS[self.owner], "shared": self.shared, "custom": {"flag": self.resource_flag}});
        json!({
            "subject": {"type": "user", "id": "u1", "properties": subject},
            "action": {"name": self.action},
            "resource": {"type": self.kind, "id": "r1", "properties": resource},
            "context": {"time": new_year(self.year)},
        })
    }
}

/// Less its null members.
fn spec(json: Json) -> Json {
    merged(json!({}), json)
}

impl Policy {
    fn list(&self, names: &Names) -> Option<Vec<String>> {
        let padding = (0..if self.wide { 33 } else { 0 }).map(|number| format!("unused-{number}"));
        names.as_ref().map(|names| names.iter().map(|name| name.to_string()).chain(padding).collect())
    }

    fn when(&self, position: usize) -> Option<&'static str> {
        if position == 0 && self.flaw == Some(Flaw::Meaning) {
            return Some("resource.undeclared");
        }
        self.rules[position].when.map(|when| match when {
            When::Shared => "resource.shared",
            When::NotShared => "has(resource.shared) && !resource.shared",
            When::IsTeacher => "'teacher' in subject.roles",
            When::SubjectFlagged => "has(subject.custom.flag) && subject.custom.flag",
            When::ResourceFlagged => "resource.custom.flag",
            When::OwnerPays => "owner.plan == 'pro'",
        })
    }

    fn flawed(&self, json: Json) -> Json {
        match self.flaw {
            Some(Flaw::UnknownField) => merged(spec(json), json!({"wehn": "false"})),
            Some(Flaw::UnknownPlace) => merged(spec(json), json!({"priority": null, "priorty": self.priority})),
            _ => spec(json),
        }
    }

    fn policy(&self, by_provider: bool) -> Json {
        let rule = |(position, rule): (usize, &Rule)| {
            let effect = if rule.permit { "Permit" } else { "Deny" };
            let (resources, actions, roles) =
                (self.list(&rule.resources), self.list(&rule.actions), self.list(&rule.roles));
            spec(
                json!({"name": format!("r{position}"), "effect": effect, "resources": resources, "actions": actions, "roles": roles, "when": self.when(position)}),
            )
        };
        let target = json!({"resources": self.list(&self.resources), "actions": self.list(&self.actions)});
        let own = match by_provider {
            true => {
                json!({"target": merged(target, json!({"tenants": self.list(&self.tenants), "plans": self.list(&self.plans)}))})
            }
            false => {
                json!({"target": spec(target), "priority": self.priority, "mode": self.dry_run.then_some("DryRun")})
            }
        };
        self.flawed(merged(
            own,
            json!({"combining": self.combining, "rules": self.rules.iter().enumerate().map(rule).collect::<Vec<_>>()}),
        ))
    }

    fn exception(&self, by_provider: bool) -> Json {
        let tenants = |names| self.list(names).unwrap_or(vec!["*".into()]);
        self.flawed(json!({
            "grantees": tenants(&self.tenants),
            "owners": by_provider.then(|| tenants(&self.owners)),
            "resources": self.list(&self.resources),
            "actions": self.list(&self.actions),
            "when": self.when(0),
            "notBefore": self.window.0.map(new_year),
            "expiresAt": self.window.1.map(new_year),
        }))
    }
}

impl Party {
    fn documents(&self, namespace: &str) -> Vec<String> {
        let by_provider = namespace == "~";
        let attributes = match by_provider {
            true => "[{of: resource, name: shared, type: Bool}]",
            false => "[{of: subject, name: flag, type: Bool}, {of: resource, name: flag, type: Bool}]",
        };
        let cycle = (self.schema_flaw == Some(Flaw::Meaning)).then_some(("member", "member"));
        let links = self
            .links
            .iter()
            .copied()
            .chain(cycle)
            .map(|(name, inherited)| json!({"name": name, "inherits": [inherited]}));
        let field = if matches!(self.schema_flaw, None | Some(Flaw::Meaning)) { "roles" } else { "rolse" };
        let mut documents = vec![
            object(&format!("AttributeSchema/{namespace}/attributes"), format!("{{attributes: {attributes}}}")),
            object(
                &format!("AttributeSchema/{namespace}/roles"),
                json!({field: links.chain([json!({"name": "guest"})]).collect::<Vec<_>>()}),
            ),
        ];
        for (number, policy) in self.policies.iter().enumerate() {
            let id = if by_provider {
                format!("ProviderPolicy/p{number}")
            } else {
                format!("TenantPolicy/{namespace}/p{number}")
            };
            documents.push(object(&id, policy.policy(by_provider)));
        }
        for (number, exception) in self.exceptions.iter().enumerate() {
            documents
                .push(object(&format!("IsolationException/{namespace}/e{number}"), exception.exception(by_provider)));
        }
        documents
    }

    fn mend(&mut self) {
        self.schema_flaw = None;
        self.policies.iter_mut().chain(&mut self.exceptions).for_each(|policy| policy.flaw = None);
    }
}

impl World {
    pub fn documents(&self) -> Vec<String> {
        let mut documents = self.provider.documents("~");
        for (name, tenant) in TENANTS.iter().zip(&self.tenants) {
            documents.push(object(
                &format!("Tenant/{name}"),
                json!({"plan": tenant.plan, "combining": tenant.combining, "suspended": tenant.suspended}),
            ));
            documents.extend(tenant.party.documents(name));
        }
        documents
    }

    pub fn mended(&self) -> Self {
        let mut world = self.clone();
        world.provider.mend();
        world.tenants.iter_mut().for_each(|tenant| tenant.party.mend());
        world
    }
}
