//! An XACML request as an AuthZEN one.

use roxmltree::Node;
use serde_json::Value as Json;

use super::attributes::{Attributes, Bag, DataType, category};
use super::{Carried, elements, name, refuse, required, unsupported};
use crate::request::with_values;

pub(super) fn translate(root: Node<'_, '_>, attributes: &Attributes, tenant: &str) -> Carried<Json> {
    if name(root) != "Request" {
        return refuse(root, format!("<{}> is no XACML Request", name(root)));
    }
    let mut groups = Vec::<(String, Node<'_, '_>)>::new();
    for group in elements(root) {
        let category = category(group)?;
        if name(group) != "Subject" && groups.iter().any(|(known, _)| *known == category) {
            return unsupported(group, "a request for several decisions");
        }
        groups.push((category, group));
    }
    let mut values = vec![("subject.tenant", Json::from(tenant)), ("resource.tenant", tenant.into())];
    for bag in &attributes.0 {
        match items(bag, &groups)?.as_slice() {
            [only] if bag.is_single() => values.push((&bag.name, only.clone())),
            [] if !bag.is_single() || bag.name == "request.time" => {}
            items if bag.is_single() => {
                return unsupported(
                    root,
                    format!(
                        "{} becomes {}, which has one value, so a request with {} of the type {}",
                        bag.id,
                        bag.name,
                        items.len(),
                        bag.kind
                    ),
                );
            }
            items => values.push((&bag.name, items.into())),
        }
    }
    Ok(with_values(values))
}

fn items(bag: &Bag, groups: &[(String, Node<'_, '_>)]) -> Carried<Vec<Json>> {
    let mut items = Vec::new();
    for attribute in groups
        .iter()
        .filter(|(category, _)| *category == bag.category)
        .flat_map(|(_, group)| elements(*group))
        .filter(|child| name(*child) == "Attribute")
    {
        if required(attribute, "AttributeId")? == bag.id
            && bag.issuer.as_deref().is_none_or(|issuer| attribute.attribute("Issuer") == Some(issuer))
        {
            // In 2.0 the type stands on the attribute.
            let is_typed = |value: &Node<'_, '_>| {
                value.attribute("DataType").or(attribute.attribute("DataType")).and_then(DataType::named)
                    == Some(bag.kind)
            };
            items.extend(
                elements(attribute).filter(is_typed).map(|value| bag.kind.read(value)).collect::<Carried<Vec<_>>>()?,
            );
        }
    }
    Ok(items)
}
