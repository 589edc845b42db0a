//! Questions about many subjects or resources at once.

use std::collections::BTreeMap;
use std::time::Duration;

use partywall_catalog::Party;
use partywall_engine::authzen::Evaluation;
use partywall_engine::{Attribute, Category, Filter, FilterError, Request, Supply, Timestamp};
use partywall_intake::{Gate, Refusal};
use partywall_wire::proto::ListRequest;
use partywall_wire::proto::information_client::InformationClient;
use partywall_wire::{Held, Link};

use crate::attributes::Asked;
use crate::{Checkpoint, Topics};

const DEADLINE: Duration = Duration::from_secs(6);
/// As deep as the PIP follows parameters, and further.
const DEPTH_LIMIT: usize = 8;

#[derive(Debug, thiserror::Error)]
pub enum Unfiltered {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Tree(#[from] FilterError),
    #[error("`{0}` is inquired for each resource, so only single decisions can tell")]
    PerResource(String),
}

impl Checkpoint {
    /// Fetches what is needed of the subject, and returns the condition on the resource.
    pub async fn filter(&self, held: &Held, evaluation: &mut Evaluation, now: Timestamp) -> Result<Filter, Unfiltered> {
        self.identify(held, evaluation, now).await?;
        let tree = held.gate.tree();
        let mut filter = tree.filter(evaluation.request())?;
        let declared = filter.lacking.iter().filter_map(|slot| tree.declaration(evaluation.request(), *slot));
        if let Some(attribute) =
            declared.into_iter().find(|attribute| varies(&held.gate, evaluation.request(), attribute, DEPTH_LIMIT))
        {
            return Err(Unfiltered::PerResource(attribute.full_name().into()));
        }
        if !filter.lacking.is_empty() {
            let Evaluation { subject, action, resource, context } = evaluation;
            self.attributes
                .fill(
                    held,
                    &mut Asked { subject, action, resource, context, route: None },
                    filter.lacking,
                    BTreeMap::new(),
                    &mut Topics::new(),
                )
                .await;
            filter = tree.filter(evaluation.request())?;
        }
        if filter.lacking.is_empty() { Ok(filter) } else { Err(Refusal::SourceDown.into()) }
    }

    /// Some ids that the PIP knows of. `None` if it does not answer.
    pub async fn list(&self, request: ListRequest) -> Option<Vec<String>> {
        let attempt = |link: Link| {
            let request = link.request(request.clone());
            async move { InformationClient::new(link.channel).list(request).await }
        };
        Some(self.pip.as_ref()?.call(DEADLINE, attempt).await.ok()?.ids)
    }
}

/// Whether its authorities are told anything of the resource but its type.
fn varies(gate: &Gate, request: Request<'_>, attribute: &Attribute, depth: usize) -> bool {
    let Supply::Inquiry(formula) = &attribute.supply else { return false };
    let party = request
        .subject
        .tenant
        .as_str()
        .filter(|_| attribute.category.is_custom())
        .map_or(Party::Provider, |name| Party::Tenant(name.into()));
    let sources = formula.authorities().into_iter().filter_map(|name| gate.catalog().source(&party, name));
    let mut parameters = sources
        .filter_map(|source| source.method_for(&attribute.full_name(), request.resource.kind.as_str()))
        .flat_map(|method| method.parameters());
    parameters.any(|name| {
        let declared = Category::split(&name).and_then(|(category, field)| {
            gate.tree().declared(request, category).iter().find(|attribute| attribute.name == field)
        });
        let is_the_resources = name != "resource.type" && (name.starts_with("resource.") || name.starts_with("owner."));
        is_the_resources || declared.is_some_and(|declared| depth == 0 || varies(gate, request, declared, depth - 1))
    })
}
