//! Warns of what is sound but hardly meant. What it says of a rule is proved.

use partywall_crds::{FieldPath, Problem, Severity};
use partywall_engine::{Combining, Effect, Fault, Logic, Policy, Prospect, Timestamp};
use partywall_operator::compile::Judgement;

use crate::Project;
use crate::proof::{Answer, Scene, Solver, Stage};

/// The rules of a larger party are not examined, as the time grows with the square of their number.
const RULE_LIMIT: usize = 2000;

/// One rule, in its policy and among its party's.
struct Place<'a> {
    policy: &'a Policy,
    position: usize,
    applies: Logic,
    /// Its own, within its policy's target.
    prospect: Prospect,
    /// Where no rule goes before it, and for a Permit where no Deny overrules it.
    prevails: Logic,
    /// For a Deny, where a Permit outdoes it.
    outdone: Logic,
}

impl Project {
    /// Adds the warnings to its judgements.
    pub fn lint(&mut self, now: Timestamp) {
        let (stage, provider) = (Stage::default(), self.provider());
        let scene = Scene::new(&stage, provider);
        let mut parties = vec![
            (scene, Combining::DenyOverrides, &provider.policies),
            (Scene { is_exception: true, ..scene }, Combining::PermitOverrides, &provider.exceptions),
        ];
        for tenant in self.tenants() {
            parties.push((
                Scene { tenant: Some(tenant), author: Some(tenant), ..scene },
                tenant.combining,
                &tenant.policies,
            ));
            parties.push((
                Scene { owner: Some(tenant), author: Some(tenant), is_exception: true, ..scene },
                Combining::PermitOverrides,
                &tenant.exceptions,
            ));
        }
        // A broken rule has an error already, and would seem to shadow others.
        let is_unsound =
            |judgement: &&Judgement| judgement.problems.iter().any(|problem| problem.severity != Severity::Warning);
        let unsound: std::collections::BTreeSet<_> =
            self.judgements.iter().filter(is_unsound).map(|judgement| judgement.key.to_string()).collect();
        let mut warnings = Vec::new();
        for (scene, combining, policies) in parties {
            let is_sound = unsound.iter().all(|id| !id.starts_with("AttributeSchema/"))
                && policies.iter().all(|policy| !unsound.contains(policy.id.as_str()));
            warnings.extend(
                policies
                    .iter()
                    .filter(|policy| scene.is_exception && !policy.unreadable)
                    .flat_map(|exception| of_exception(exception, now)),
            );
            match policies.iter().map(|policy| policy.rules.len()).sum() {
                1..=RULE_LIMIT if is_sound => warnings.extend(
                    places(scene, combining, policies)
                        .map(|places| of_rules(&places, scene.is_exception, now))
                        .unwrap_or_default(),
                ),
                _ => {}
            }
        }
        let warnings: Vec<_> = warnings
            .into_iter()
            .filter_map(|(id, problem)| {
                Some(Judgement { key: self.object(id)?.key.clone(), readable: true, problems: vec![problem] })
            })
            .collect();
        self.judgements.extend(warnings);
    }
}

fn of_exception(Policy { id, window, target, .. }: &Policy, now: Timestamp) -> impl Iterator<Item = (&str, Problem)> {
    let expired = window.expires_at.filter(|end| *end <= now).map(|end| {
        Problem::warning(FieldPath::spec("expiresAt"), format!("this exception expired at {end}"))
            .remedy("delete it, or extend it")
    });
    let open = target.tenants.is_none().then(|| {
        Problem::warning(
            FieldPath::spec("grantees"),
            "this exception is open to everyone: to every tenant, future ones too",
        )
        .remedy("list the tenants, unless that is meant")
    });
    expired.into_iter().chain(open).map(move |problem| (id.as_str(), problem))
}

fn places<'a>(scene: Scene<'_>, combining: Combining, policies: &'a [Policy]) -> Result<Vec<Place<'a>>, Fault> {
    let (mut places, mut wholes) = (Vec::new(), Vec::<Prospect>::new());
    for policy in policies {
        let (target, tests) = (
            scene.target(policy),
            policy.rules.iter().map(|rule| scene.rule(policy, rule)).collect::<Result<Vec<_>, _>>()?,
        );
        let rules: Vec<_> = policy
            .rules
            .iter()
            .zip(&tests)
            .map(|(rule, tests)| Prospect::rule(Some(rule.effect), tests.clone()))
            .collect();
        let whole = Scene::policy(policy, &rules).within(target.clone());
        let first = |algorithm, earlier: &[Prospect]| {
            Logic::all(
                earlier
                    .iter()
                    .filter(|_| algorithm == Combining::FirstApplicable)
                    .map(|earlier| earlier.passes.clone()),
            )
        };
        for (position, ([applies, _], prospect)) in tests.into_iter().zip(&rules).enumerate() {
            let prevails = Logic::all([first(policy.combining, rules.split_at(position).0), first(combining, &wholes)]);
            places.push((
                Place {
                    policy,
                    position,
                    applies: Logic::all([target[0].clone(), applies]),
                    prospect: prospect.clone().within(target.clone()),
                    prevails,
                    outdone: false.into(),
                },
                whole.clone(),
            ));
        }
        wholes.extend((!policy.dry_run).then_some(whole));
    }
    let party = Prospect::combine(combining, &wholes);
    let finish = |(mut place, whole): (Place<'a>, Prospect)| {
        let parents = [Some(&whole), Some(&party).filter(|_| !place.policy.dry_run)].into_iter().flatten();
        match place.effect() {
            Effect::Permit => {
                place.prevails = Logic::all(parents.map(|parent| parent.spares.clone()).chain([place.prevails]))
            }
            Effect::Deny => place.outdone = Logic::any(parents.map(Prospect::permits)),
        }
        place
    };
    Ok(places.into_iter().map(finish).collect())
}

impl Place<'_> {
    fn effect(&self) -> Effect {
        self.policy.rules.get(self.position).map_or(Effect::Deny, |rule| rule.effect)
    }

    fn name(&self) -> &str {
        self.policy.rules.get(self.position).map_or("", |rule| &rule.name)
    }
}

fn of_rules<'a>(places: &[Place<'a>], are_exceptions: bool, now: Timestamp) -> Vec<(&'a str, Problem)> {
    let mut solver = Solver::new();
    let literals: Vec<_> = places
        .iter()
        .map(|place| {
            [&place.applies, &place.prevails, &place.outdone, &place.prospect.passes].map(|logic| solver.literal(logic))
        })
        .collect();
    solver.learn_the_theory(now);
    let mut warnings = Vec::new();
    for (number, (place, &[applies, prevails, outdone, _])) in places.iter().zip(&literals).enumerate() {
        if solver.solve(&[applies, prevails, !outdone]) != Answer::Impossible {
            continue;
        }
        let (path, what) = if are_exceptions {
            (FieldPath::spec("when"), "exception")
        } else {
            (FieldPath::spec("rules").item(place.position).field("name"), "rule")
        };
        let problem = if solver.solve(&[applies]) == Answer::Impossible {
            Problem::warning(path, format!("this {what} can never apply"))
                .remedy("its target, its lists and its condition rule each other out")
        } else {
            let is_rival = |other: usize, rival: &Place<'_>| {
                other != number && (other < number || rival.effect() != place.effect())
            };
            let mut rivals = places
                .iter()
                .zip(&literals)
                .enumerate()
                .filter(|(other, (rival, _))| is_rival(*other, rival) && !rival.policy.dry_run);
            let rival = rivals.find(|(_, (_, [.., passes]))| solver.solve(&[applies, *passes]) == Answer::Impossible);
            let by =
                rival.map_or("other rules".into(), |(_, (rival, _))| format!("{}#{}", rival.policy.id, rival.name()));
            Problem::warning(path, format!("this rule is shadowed by {by}, and never has its way"))
                .remedy("narrow the other, change the order or the algorithm, or remove it")
        };
        warnings.push((place.policy.id.as_str(), problem));
    }
    warnings
}
