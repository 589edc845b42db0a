//! A request's attributes by name, and those that its decision still needs.

use strum::VariantArray;

use super::Tree;
use crate::expr::{Facts, Party};
use crate::{Attribute, Builtin, Category, Cell, Request, Slot, Text, Value};

impl Tree {
    /// The unfetched attributes of the rules that match the request and have no verdict without them. Once all these
    /// are fetched, there are no more.
    pub fn wanted(&self, request: Request<'_>) -> Vec<Slot> {
        let mut wanted = Vec::new();
        let _ = self.sides(request, |sides| sides.iter().for_each(|side| side.scope.want(&side.facts, &mut wanted)));
        wanted
    }

    /// The actions that the parties of a request name.
    pub fn actions(&self, request: Request<'_>) -> Vec<Text> {
        self.sides(request, |sides| sides.iter().flat_map(|side| side.scope.actions()).collect()).unwrap_or_default()
    }

    /// The attributes of a category: for a `custom` one, those of the subject's or the resource's tenant.
    pub fn declared(&self, request: Request<'_>, category: Category) -> &[Attribute] {
        let tenant = match category {
            Category::SubjectCustom => &request.subject.tenant,
            Category::ResourceCustom | Category::CredentialCustom => &request.resource.tenant,
            _ => return self.schema().attributes(category),
        };
        tenant.as_str().and_then(|name| self.tenant(name)).map_or(&[], |tenant| tenant.schema().attributes(category))
    }

    pub fn declaration(&self, request: Request<'_>, slot: Slot) -> Option<&Attribute> {
        let (Slot::Declared(category, position) | Slot::Fetched(category, position)) = slot else { return None };
        self.declared(request, category).get(usize::from(position))
    }

    /// Every value that came with the request or from its tenants, by the name that a condition reads it by. The
    /// roles are those supplied.
    pub fn values(&self, request: Request<'_>) -> Vec<(Text, Value)> {
        let unknown = Party::default();
        let party =
            |name: &Cell| name.as_str().and_then(|name| self.tenant(name)).map_or(&unknown, |node| node.party());
        let (tenant, owner) = (party(&request.subject.tenant), party(&request.resource.tenant));
        let facts = Facts::of_provider(request, tenant, owner, Err(crate::Fault::Inheritance));
        let facts = Facts { own_subject: true, own_resource: true, ..facts };
        let built_in = Builtin::VARIANTS.iter().map(|builtin| (builtin.name().into(), Slot::Builtin(*builtin)));
        let declared = Category::VARIANTS.iter().flat_map(|&category| {
            self.declared(request, category).iter().zip(0..).map(move |(attribute, position)| {
                (compact_str::format_compact!("{category}.{}", attribute.name), attribute.slot(category, position))
            })
        });
        let present = |(name, slot)| Some((name, facts.cell(slot).read(slot).ok()?.clone()));
        built_in.chain(declared).filter_map(present).collect()
    }
}
