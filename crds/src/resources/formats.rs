//! The strings and lists that fields are made of, each with its bounds.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::Deref;
use std::sync::OnceLock;

use partywall_engine::Text;
use regex_automata::meta::Regex;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

/// A pattern in a schema, and the words for it.
pub(crate) struct Format {
    pattern: &'static str,
    pub noun: &'static str,
    pub remedy: &'static str,
    regex: OnceLock<Option<Regex>>,
}

impl Format {
    pub fn matches(&self, text: &str) -> bool {
        self.regex.get_or_init(|| Regex::new(self.pattern).ok()).as_ref().is_some_and(|regex| regex.is_match(text))
    }
}

macro_rules! formats {
    ($($(#[$doc:meta])* $name:ident($length:literal, $pattern:literal, $noun:literal, $remedy:literal);)*) => {
        pub(crate) fn by_pattern(pattern: &str) -> Option<&'static Format> {
            [$($name::format()),*].into_iter().find(|format| format.pattern == pattern)
        }
        $(
            $(#[$doc])*
            #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
            pub struct $name(pub String);

            impl $name {
                pub(crate) fn format() -> &'static Format {
                    static FORMAT: Format = Format { pattern: $pattern, noun: $noun, remedy: $remedy, regex: OnceLock::new() };
                    &FORMAT
                }
            }

            impl Deref for $name {
                type Target = str;

                fn deref(&self) -> &str {
                    &self.0
                }
            }

            impl JsonSchema for $name {
                fn inline_schema() -> bool {
                    true
                }

                fn schema_name() -> Cow<'static, str> {
                    stringify!($name).into()
                }

                fn json_schema(_: &mut SchemaGenerator) -> Schema {
                    json_schema!({"type": "string", "minLength": 1, "maxLength": $length, "pattern": $pattern})
                }
            }
        )*
    };
}

formats! {
    /// A role, action, resource type, plan or the like. A Deny of `*`, or of a name with a stray space, would silently
    /// match nothing.
    Name(253, r"^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$", "a name",
        "remove any outer spaces and invisible characters; there is no wildcard here: leave the list out to match everything");
    /// The name of a tenant or a namespace.
    Label(63, "^[a-z0-9]([-a-z0-9]*[a-z0-9])?$", "the name of a tenant or namespace", "use lower-case letters, digits and `-`");
    Grantee(63, r"^(\*|[a-z0-9]([-a-z0-9]*[a-z0-9])?)$", "the name of a tenant", "use a Tenant's name, or \"*\" for every tenant");
    /// The name of an attribute.
    Identifier(63, "^[A-Za-z_][A-Za-z0-9_]*$", "a name that a condition can use", "use letters, digits and `_`, and no digit first");
    Hostname(253, r"^([A-Za-z0-9_]([-A-Za-z0-9_.]*[A-Za-z0-9_])?|\[[0-9A-Fa-f:.]+\])$", "a host name", "leave out the scheme, the port and any wildcard");
    Method(32, "^[A-Z][-A-Z]*$", "an HTTP method", "write, say, `GET`, or leave the list out for every method");
    Time(40, r"^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?(Z|[-+][0-9]{2}:[0-9]{2})$", "a time with its zone", "write, say, \"2030-06-30T00:00:00Z\"");
    Span(32, r"^([0-9]+(\.[0-9]+)?(ms|s|m|h))+$", "a length of time", "write, say, `500ms`, `30s` or `1h30m`");
    /// The name of a Kubernetes object.
    ObjectName(253, "^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$", "the name of an object", "use lower-case letters, digits, `-` and `.`");
    /// One step of a path into a token's claims, or any other short text.
    Claim(1024, "[^ ]", "a name", "give it a character that is not a space");
}

/// A list of one to `LIMIT` items.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct List<T, const LIMIT: usize = 256>(pub Vec<T>);

impl<T, const LIMIT: usize> Deref for List<T, LIMIT> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T: Deref<Target = str>, const LIMIT: usize> List<T, LIMIT> {
    pub(crate) fn texts<C: FromIterator<Text>>(&self) -> C {
        self.0.iter().map(|item| Text::new(&**item)).collect()
    }

    pub(crate) fn names(list: &Option<Self>) -> Option<BTreeSet<Text>> {
        list.as_ref().map(Self::texts)
    }
}

impl<T: JsonSchema, const LIMIT: usize> JsonSchema for List<T, LIMIT> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        format!("List{LIMIT}Of{}", T::schema_name()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "array", "minItems": 1, "maxItems": LIMIT, "items": generator.subschema_for::<T>()})
    }
}

/// The schema of a value of any type.
pub(super) fn anything(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"x-kubernetes-preserve-unknown-fields": true})
}

/// The schema of a map with values of any type.
pub(super) fn any_map(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "object", "maxProperties": 1024, "x-kubernetes-preserve-unknown-fields": true})
}
