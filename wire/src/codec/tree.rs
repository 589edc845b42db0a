//! The provider's part and the tenants', down to rules.

use partywall_engine::{
    Attribute, Combining, Duration, Effect, Inheritance, Names, Obligations, Policy, Proof, Provider, Record, Rule,
    Schema, Supply, Target, Tenant, Timestamp, Window,
};
use partywall_intake::{ProviderPart, TenantPart};

use super::{Decoded, Wire, decode_all, encode_all, parse, required, strings, texts};
use crate::proto::{self, attribute};

impl Wire for ProviderPart {
    type Message = proto::Provider;

    fn encode(&self) -> proto::Provider {
        let Provider { schema, policies, exceptions } = &self.tree;
        proto::Provider {
            schema: Some(schema.encode()),
            policies: encode_all(policies),
            exceptions: encode_all(exceptions),
            issuers: encode_all(&self.issuers),
        }
    }

    fn decode(message: proto::Provider) -> Decoded<Self> {
        let tree = Provider {
            schema: Schema::decode(required(message.schema, "schema")?)?,
            policies: decode_all(message.policies)?,
            exceptions: decode_all(message.exceptions)?,
        };
        Ok(Self { tree, issuers: decode_all(message.issuers)? })
    }
}

impl Wire for TenantPart {
    type Message = proto::Tenant;

    fn encode(&self) -> proto::Tenant {
        let Tenant { name, plan, suspended, attributes, schema, combining, policies, exceptions } = &self.tree;
        proto::Tenant {
            name: name.to_string(),
            plan: plan.as_ref().map(ToString::to_string),
            suspended: *suspended,
            attributes: encode_all(&attributes.0),
            schema: Some(schema.encode()),
            combining: combining.encode(),
            policies: encode_all(policies),
            exceptions: encode_all(exceptions),
            hosts: strings(&self.hosts),
            issuers: encode_all(&self.issuers),
        }
    }

    fn decode(message: proto::Tenant) -> Decoded<Self> {
        let tree = Tenant {
            name: message.name.into(),
            plan: message.plan.map(Into::into),
            suspended: message.suspended,
            attributes: Record(decode_all(message.attributes)?.into()),
            schema: Schema::decode(required(message.schema, "schema")?)?,
            combining: Combining::decode(message.combining)?,
            policies: decode_all(message.policies)?,
            exceptions: decode_all(message.exceptions)?,
        };
        Ok(Self { tree, hosts: texts(message.hosts), issuers: decode_all(message.issuers)? })
    }
}

impl Wire for Schema {
    type Message = proto::Schema;

    fn encode(&self) -> proto::Schema {
        let role = |(name, inherits): (&str, _)| proto::Role { name: name.to_owned(), inherits: strings(inherits) };
        proto::Schema {
            attributes: encode_all(self.all()),
            roles: self.roles.links().into_iter().map(role).collect(),
            roles_broken: self.roles.is_broken(),
        }
    }

    fn decode(message: proto::Schema) -> Decoded<Self> {
        let links = message.roles.into_iter().map(|role| (role.name.into(), texts(role.inherits))).collect();
        let roles = if message.roles_broken { Inheritance::broken() } else { Inheritance::new(links) };
        Ok(Self::new(decode_all(message.attributes)?, roles))
    }
}

impl Wire for Attribute {
    type Message = proto::Attribute;

    fn encode(&self) -> proto::Attribute {
        let Self { category, name, kind, claim, supply, cache_for } = self;
        proto::Attribute {
            category: category.to_string(),
            name: name.to_string(),
            r#type: kind.to_string(),
            claim: strings(claim),
            supply: match supply {
                Supply::Request => None,
                Supply::Assigned(writer) => Some(attribute::Supply::AssignedBy(writer.to_string())),
                Supply::Inquiry(formula) => Some(attribute::Supply::Inquiry(formula.to_string())),
                Supply::Usage => Some(attribute::Supply::Usage(true)),
                Supply::Presented(proof) => Some(attribute::Supply::Presented(proof.encode())),
            },
            cache_nanos: cache_for.0,
        }
    }

    fn decode(message: proto::Attribute) -> Decoded<Self> {
        Ok(Self {
            category: parse(&message.category)?,
            name: message.name.into(),
            kind: parse(&message.r#type)?,
            claim: texts(message.claim),
            supply: match message.supply {
                None => Supply::Request,
                Some(attribute::Supply::AssignedBy(writer)) => Supply::Assigned(parse(&writer)?),
                Some(attribute::Supply::Inquiry(formula)) => Supply::Inquiry(parse(&formula)?),
                Some(attribute::Supply::Usage(_)) => Supply::Usage,
                Some(attribute::Supply::Presented(proof)) => Supply::Presented(Proof::decode(proof)?.into()),
            },
            cache_for: Duration(message.cache_nanos),
        })
    }
}

impl Wire for Combining {
    type Message = i32;

    fn encode(&self) -> i32 {
        i32::from(match self {
            Self::DenyOverrides => proto::Combining::DenyOverrides,
            Self::PermitOverrides => proto::Combining::PermitOverrides,
            Self::DenyUnlessPermit => proto::Combining::DenyUnlessPermit,
            Self::FirstApplicable => proto::Combining::FirstApplicable,
        })
    }

    fn decode(message: i32) -> Decoded<Self> {
        Ok(match required(message.try_into().ok(), "combining algorithm")? {
            proto::Combining::DenyOverrides => Self::DenyOverrides,
            proto::Combining::PermitOverrides => Self::PermitOverrides,
            proto::Combining::DenyUnlessPermit => Self::DenyUnlessPermit,
            proto::Combining::FirstApplicable => Self::FirstApplicable,
        })
    }
}

fn encode_names(names: &Names) -> Option<proto::Names> {
    names.as_ref().map(|names| proto::Names { names: strings(names) })
}

fn decode_names(message: Option<proto::Names>) -> Names {
    message.map(|message| texts(message.names))
}

impl Wire for Policy {
    type Message = proto::Policy;

    fn encode(&self) -> proto::Policy {
        let Self { id, target, window, combining, rules, dry_run, unreadable } = self;
        proto::Policy {
            id: id.to_string(),
            tenants: encode_names(&target.tenants),
            plans: encode_names(&target.plans),
            owners: encode_names(&target.owners),
            resources: encode_names(&target.resources),
            actions: encode_names(&target.actions),
            not_before: window.not_before.map(|time| time.to_string()),
            expires_at: window.expires_at.map(|time| time.to_string()),
            combining: combining.encode(),
            rules: encode_all(rules),
            dry_run: *dry_run,
            unreadable: *unreadable,
        }
    }

    fn decode(message: proto::Policy) -> Decoded<Self> {
        let time = |text: Option<String>| text.map(|text| required(Timestamp::parse(&text), "time")).transpose();
        Ok(Self {
            id: message.id.into(),
            target: Target {
                tenants: decode_names(message.tenants),
                plans: decode_names(message.plans),
                owners: decode_names(message.owners),
                resources: decode_names(message.resources),
                actions: decode_names(message.actions),
            },
            window: Window { not_before: time(message.not_before)?, expires_at: time(message.expires_at)? },
            combining: Combining::decode(message.combining)?,
            rules: decode_all(message.rules)?,
            dry_run: message.dry_run,
            unreadable: message.unreadable,
        })
    }
}

impl Wire for Rule {
    type Message = proto::Rule;

    fn encode(&self) -> proto::Rule {
        let Self { name, effect, resources, actions, roles, condition, message, obligations, disclosed } = self;
        proto::Rule {
            name: name.to_string(),
            permit: *effect == Effect::Permit,
            resources: encode_names(resources),
            actions: encode_names(actions),
            roles: encode_names(roles),
            condition: condition.as_ref().map(Wire::encode).unwrap_or_default(),
            message: message.as_ref().map(ToString::to_string),
            obligations: obligations.as_deref().map(Wire::encode),
            disclosed: encode_all(disclosed),
        }
    }

    fn decode(message: proto::Rule) -> Decoded<Self> {
        Ok(Self {
            name: message.name.into(),
            effect: if message.permit { Effect::Permit } else { Effect::Deny },
            resources: decode_names(message.resources),
            actions: decode_names(message.actions),
            roles: decode_names(message.roles),
            condition: (!message.condition.is_empty()).then(|| Wire::decode(message.condition)).transpose()?,
            message: message.message.map(Into::into),
            obligations: message.obligations.map(Obligations::decode).transpose()?.map(Into::into),
            disclosed: decode_all(message.disclosed)?,
        })
    }
}

impl Wire for Obligations {
    type Message = proto::Obligations;

    fn encode(&self) -> proto::Obligations {
        let Self { headers, audit, recheck } = self;
        let headers = headers.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
        proto::Obligations { headers, audit: *audit, recheck_nanos: recheck.map(|interval| interval.0) }
    }

    fn decode(message: proto::Obligations) -> Decoded<Self> {
        let headers = message.headers.into_iter().map(|(name, value)| (name.into(), value.into())).collect();
        Ok(Self { headers, audit: message.audit, recheck: message.recheck_nanos.map(Duration) })
    }
}

impl Wire for Proof {
    type Message = proto::Proof;

    fn encode(&self) -> proto::Proof {
        let Self { issuers, inquiry, after, description } = self;
        proto::Proof {
            issuers: strings(issuers),
            inquiry: inquiry.as_ref().map(ToString::to_string),
            after: strings(after),
            description: description.to_string(),
        }
    }

    fn decode(message: proto::Proof) -> Decoded<Self> {
        let inquiry = message.inquiry.as_deref().map(parse).transpose()?;
        Ok(Self {
            issuers: texts(message.issuers),
            inquiry,
            after: texts(message.after),
            description: message.description.into(),
        })
    }
}
