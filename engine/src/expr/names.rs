//! Resolves a name in a condition to an attribute's slot.

use std::ops::Range;

use strum::VariantArray;

use super::{Error, ErrorKind};
use crate::{AttributeType, Builtin, Category, Schema, Slot, did_you_mean};

/// The attributes that a condition's author may read, beside the built-in ones.
#[derive(Clone, Copy)]
pub struct Vocabulary<'a> {
    pub provider: &'a Schema,
    /// The author's own schema, if the author is a tenant.
    pub tenant: Option<&'a Schema>,
}

const ROOTS: [&str; 9] =
    ["credential", "subject", "resource", "action", "tenant", "owner", "request", "context", "usage"];
const CEL_TYPES: [&str; 12] =
    ["bool", "bytes", "double", "dyn", "google", "int", "list", "map", "null_type", "string", "type", "uint"];

impl<'a> Vocabulary<'a> {
    fn schema_of(self, category: Category) -> Option<&'a Schema> {
        if category.is_custom() { self.tenant } else { Some(self.provider) }
    }

    /// The attribute that `name`, such as `subject.custom.probation`, stands for.
    pub(super) fn resolve(self, name: &str, span: Range<usize>) -> Result<(Slot, AttributeType), Error> {
        if let Ok(builtin) = name.parse::<Builtin>() {
            return Ok((Slot::Builtin(builtin), builtin.kind()));
        }
        let Some((category, field)) = Category::split(name).filter(|(_, field)| *field != "custom") else {
            return Err(self.unknown(name, span));
        };
        let Some(schema) = self.schema_of(category) else {
            let message = format!("`{name}` is a tenant's attribute, which the provider's rules cannot read");
            let remedy = "declare it in the provider's namespace, and read it without `custom`";
            return Err(Error::new(ErrorKind::Unknown, span, message).remedy(remedy));
        };
        match schema.find(category, field) {
            Some((position, attribute)) => Ok((attribute.slot(category, position), attribute.kind)),
            None => {
                let whose = if category.is_custom() { "this" } else { "the provider's" };
                let remedy = self.suggest(name, field);
                let remedy = remedy.unwrap_or_else(|| match category {
                    Category::Usage => "each Meter has `used`, `limit`, `subjectUsed` and `subjectQuota`".into(),
                    _ => format!("declare it in an AttributeSchema in {whose} namespace"),
                });
                Err(Error::new(ErrorKind::Undeclared, span, format!("`{name}` is not declared")).remedy(remedy))
            }
        }
    }

    /// The slot and type of a name that stands alone.
    pub fn attribute(self, name: &str) -> Result<(Slot, AttributeType), Error> {
        self.resolve(name, 0..name.len())
    }

    fn unknown(self, name: &str, span: Range<usize>) -> Error {
        let root = name.split('.').next().unwrap_or(name);
        if CEL_TYPES.contains(&root) {
            return Error::new(ErrorKind::Unsupported, span, format!("the type name `{name}` is not supported"));
        }
        let remedy = did_you_mean(name, self.names().chain(["true".into(), "false".into()])).unwrap_or_else(|| {
            if ROOTS.contains(&root) {
                let names: Vec<_> = self.names().filter(|name| name.starts_with(root)).take(12).collect();
                format!("the attributes of `{root}` are: {}", names.join(", "))
            } else {
                format!("an attribute begins with one of {}; a string needs quotes", ROOTS.join(", "))
            }
        });
        Error::new(ErrorKind::Unknown, span, format!("`{name}` is not an attribute")).remedy(remedy)
    }

    /// A name that differs only in its category, or else by a slip in its field.
    fn suggest(self, name: &str, field: &str) -> Option<String> {
        let (category, _) = name.rsplit_once('.')?;
        let fields = self.names().filter_map(|name| Some(name.strip_prefix(category)?.strip_prefix('.')?.to_owned()));
        let elsewhere = self.names().find(|name| name.rsplit('.').next() == Some(field) && name.starts_with(category));
        match elsewhere {
            Some(name) => Some(format!("did you mean `{name}`?")),
            None => did_you_mean(field, fields),
        }
    }

    fn names(self) -> impl Iterator<Item = String> {
        let declared = Category::VARIANTS.iter().flat_map(move |&category| {
            let attributes = self.schema_of(category).map_or(&[][..], |schema| schema.attributes(category));
            attributes.iter().map(move |attribute| format!("{category}.{}", attribute.name))
        });
        Builtin::VARIANTS.iter().map(|builtin| builtin.name().to_owned()).chain(declared)
    }
}
