//! Policies and policy sets. A tenant has two levels, so targets go down into the rules' conditions and nested sets are
//! flattened, wherever that changes no outcome.

use std::collections::BTreeSet;

use roxmltree::Node;
use serde_json::{Value as Json, json};

use super::attributes::Attributes;
use super::expression::{Cel, Expressions};
use super::{Carried, NAMESPACE_2, elements, name, refuse, required, unsupported};

const DENY_OVERRIDES: &str = "DenyOverrides";
const FIRST_APPLICABLE: &str = "FirstApplicable";
const DENY_UNLESS_PERMIT: &str = "DenyUnlessPermit";

#[derive(Clone, Copy)]
struct Algorithm {
    name: &'static str,
    /// It is of XACML 1.0 or 1.1, and treats Indeterminate in its own way.
    is_legacy: bool,
}

fn algorithm(node: Node<'_, '_>) -> Carried<Algorithm> {
    let id = required(node, if name(node) == "Policy" { "RuleCombiningAlgId" } else { "PolicyCombiningAlgId" })?;
    let short = id.strip_prefix("urn:oasis:names:tc:xacml:").and_then(|rest| rest.split_once("-combining-algorithm:"));
    let name = match short.map(|(_, name)| name.trim_start_matches("ordered-")) {
        Some("deny-overrides") => DENY_OVERRIDES,
        Some("permit-overrides") => "PermitOverrides",
        Some("deny-unless-permit") => DENY_UNLESS_PERMIT,
        Some("first-applicable") => FIRST_APPLICABLE,
        _ => return unsupported(node, format!("the algorithm {id}")),
    };
    Ok(Algorithm { name, is_legacy: name != FIRST_APPLICABLE && !id.contains(":3.0:") })
}

struct Translation<'a> {
    attributes: &'a mut Attributes,
    /// The tenant's; `None` for a policy that stands alone.
    combining: Option<Algorithm>,
    policies: Vec<(String, Json)>,
    names: BTreeSet<String>,
}

/// The tenant's algorithm, and each policy's name and spec.
pub(super) fn translate(
    root: Node<'_, '_>,
    attributes: &mut Attributes,
) -> Carried<(&'static str, Vec<(String, Json)>)> {
    let combining = (name(root) == "PolicySet").then(|| algorithm(root)).transpose()?;
    let mut translation = Translation { attributes, combining, policies: Vec::new(), names: BTreeSet::new() };
    translation.node(root, &Cel::truth(true))?;
    Ok((combining.map_or(DENY_OVERRIDES, |algorithm| algorithm.name), translation.policies))
}

/// A name from the end of an id, which none in `taken` has.
fn unique(id: &str, taken: &mut BTreeSet<String>) -> String {
    let last = id.rsplit([':', '/', '#']).find(|part| !part.is_empty()).unwrap_or_default().to_lowercase();
    let words: Vec<_> =
        last.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let base = if words.is_empty() {
        "unnamed".into()
    } else {
        format!("{:.48}", words.join("-")).trim_end_matches('-').to_owned()
    };
    [base.clone()]
        .into_iter()
        .chain((2..).map(|number| format!("{base}-{number}")))
        .find(|name| taken.insert(name.clone()))
        .unwrap_or_default()
}

fn only<'a, 'x>(node: Node<'a, 'x>, tag: &str) -> Carried<Option<Node<'a, 'x>>> {
    match elements(node).filter(|child| name(*child) == tag).collect::<Vec<_>>().as_slice() {
        [_, second, ..] => refuse(*second, format!("there is a second <{tag}>")),
        found => Ok(found.first().copied()),
    }
}

fn expect_only(node: Node<'_, '_>, tags: &[&str]) -> Carried<()> {
    elements(node)
        .find(|child| !tags.contains(&name(*child)))
        .map_or(Ok(()), |other| unsupported(other, format!("<{}>", name(other))))
}

/// The outer target and then the inner. In 3.0 one that is Indeterminate yields to whatever is NotApplicable below it.
fn behind(node: Node<'_, '_>, outer: Cel, inner: Cel) -> Cel {
    if node.tag_name().namespace() == Some(NAMESPACE_2) {
        outer.then(true, inner)
    } else {
        Cel::chain(true, [outer, inner])
    }
}

impl Translation<'_> {
    fn node(&mut self, node: Node<'_, '_>, outer: &Cel) -> Carried<()> {
        let own = only(node, "Target")?.map_or(Ok(Cel::truth(true)), |target| {
            Expressions { attributes: self.attributes, policy: node, depth: 0 }.target(target)
        })?;
        let (algorithm, is_root, can_err) = (algorithm(node)?, node.parent_element().is_none(), own.can_err);
        let target = behind(node, outer.clone(), own);
        if name(node) == "Policy" {
            return self.policy(node, algorithm, &target, can_err);
        }
        expect_only(node, &["Target", "Policy", "PolicySet"])?;
        let children = elements(node).filter(|child| name(*child) != "Target");
        let is_flat = self
            .combining
            .is_some_and(|tenants| (tenants.name, tenants.is_legacy) == (algorithm.name, algorithm.is_legacy))
            && algorithm.name != DENY_UNLESS_PERMIT;
        match algorithm.name {
            _ if !is_root && !is_flat => unsupported(node, "a PolicySet within one that combines in another way"),
            _ if can_err && (!is_root || children.clone().next().is_none()) => {
                unsupported(node, "this PolicySet's Target, which can be Indeterminate,")
            }
            DENY_UNLESS_PERMIT if !target.is_true() => {
                unsupported(node, "a PolicySet that has both a Target and deny-unless-permit")
            }
            _ => children.into_iter().try_for_each(|child| self.node(child, &target)),
        }
    }

    fn policy(&mut self, node: Node<'_, '_>, algorithm: Algorithm, target: &Cel, target_can_err: bool) -> Carried<()> {
        expect_only(node, &["Target", "VariableDefinition", "Rule"])?;
        let mut rules = elements(node)
            .filter(|child| name(*child) == "Rule")
            .map(|rule| self.rule(node, rule))
            .collect::<Carried<Vec<_>>>()?;
        let (rules_can_err, mut combining) = (rules.iter().any(|(.., applies)| applies.can_err), algorithm.name);
        if combining == DENY_UNLESS_PERMIT && (!target.is_true() || rules.is_empty()) {
            if rules_can_err {
                return unsupported(node, "deny-unless-permit behind a Target, with a rule that can be Indeterminate,");
            }
            combining = "PermitOverrides";
            rules.push(("otherwise", "Deny", Cel::truth(true)));
        }
        // Only an algorithm that overrides tells the three kinds of Indeterminate apart.
        let tells_apart = self.combining.is_some_and(|tenants| tenants.name.ends_with("Overrides"));
        let (is_old, is_mixed) = (
            node.tag_name().namespace() == Some(NAMESPACE_2),
            rules.windows(2).any(|pair| pair.first().map(|rule| rule.1) != pair.last().map(|rule| rule.1)),
        );
        if self.combining.is_some_and(|tenants| tenants.is_legacy) && (rules_can_err || target.can_err) {
            return unsupported(
                node,
                "a Policy that can be Indeterminate, under a policy-combining algorithm of XACML 1.0,",
            );
        }
        if (tells_apart && algorithm.is_legacy && rules_can_err)
            || (target_can_err
                && ((tells_apart && (is_mixed || is_old || combining == FIRST_APPLICABLE))
                    || (is_old && rules.is_empty())))
        {
            return unsupported(node, "the kind of Indeterminate that this Policy can yield");
        }
        let mut names = BTreeSet::new();
        let written = |(id, effect, applies): (&str, &str, Cel)| {
            let when = Some(behind(node, target.clone(), applies)).filter(|when| !when.is_true());
            [("name", unique(id, &mut names)), ("effect", effect.into())]
                .into_iter()
                .chain(when.map(|when| ("when", when.text)))
                .collect()
        };
        let rules: Vec<Json> = rules.into_iter().map(written).collect();
        if !rules.is_empty() {
            let name = unique(required(node, "PolicyId")?, &mut self.names);
            self.policies.push((
                format!("xacml-{name}"),
                json!({"priority": self.policies.len(), "combining": combining, "rules": rules}),
            ));
        }
        Ok(())
    }

    /// Its id, its effect, and where it applies.
    fn rule<'n>(&mut self, policy: Node<'_, '_>, node: Node<'n, '_>) -> Carried<(&'n str, &'n str, Cel)> {
        expect_only(node, &["Target", "Condition"])?;
        let mut expressions = Expressions { attributes: self.attributes, policy, depth: 0 };
        let target = only(node, "Target")?.map_or(Ok(Cel::truth(true)), |target| expressions.target(target))?;
        let condition =
            only(node, "Condition")?.map_or(Ok(Cel::truth(true)), |condition| expressions.condition(condition))?;
        Ok((required(node, "RuleId")?, required(node, "Effect")?, target.then(true, condition)))
    }
}
