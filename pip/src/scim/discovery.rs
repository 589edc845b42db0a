//! What the server says of itself.

use partywall_register::scim::{self, ENTERPRISE, Kind};
use serde_json::{Value as Json, json};

use super::list_response;
use super::reading::PAGE_LIMIT;

fn resource_type(base: &str, kind: Kind) -> Json {
    let extensions: Vec<_> =
        (kind == Kind::User).then(|| json!({"schema": ENTERPRISE, "required": false})).into_iter().collect();
    json!({
        "schemas": ["urn:ietf:params:scim:schemas:core:2.0:ResourceType"], "id": kind.to_string(), "name": kind.to_string(),
        "endpoint": format!("/{kind}s"), "schema": kind.urn(), "schemaExtensions": extensions,
        "meta": {"resourceType": "ResourceType", "location": format!("{base}/ResourceTypes/{kind}")},
    })
}

fn configuration(base: &str) -> Json {
    json!({
        "schemas": ["urn:ietf:params:scim:schemas:core:2.0:ServiceProviderConfig"],
        "patch": {"supported": true}, "filter": {"supported": true, "maxResults": PAGE_LIMIT},
        "bulk": {"supported": false, "maxOperations": 0, "maxPayloadSize": 0},
        "changePassword": {"supported": false}, "sort": {"supported": false}, "etag": {"supported": false},
        "authenticationSchemes": [{"type": "oauthbearertoken", "name": "Bearer token", "description": "The token in the Directory's Secret.", "primary": true}],
        "meta": {"resourceType": "ServiceProviderConfig", "location": format!("{base}/ServiceProviderConfig")},
    })
}

/// `collection` is in lower case.
pub(super) fn document(base: &str, collection: &str, id: Option<&str>) -> Option<Json> {
    let all = match collection {
        "serviceproviderconfig" if id.is_none() => return Some(configuration(base)),
        "resourcetypes" => vec![resource_type(base, Kind::User), resource_type(base, Kind::Group)],
        "schemas" => scim::schemas(base),
        _ => return None,
    };
    match id {
        Some(id) => all.into_iter().find(|one| one.get("id").is_some_and(|own| own == id)),
        None => Some(list_response(all.clone(), all.len(), 1)),
    }
}
