//! The operators and functions that conditions may use, and their signatures.

use super::types::Type;

/// A strict function: it errs if an argument does. A method's receiver is its first argument.
///
/// Each is named as in CEL's syntax tree, and travels under that name. Those with `@` cannot be called by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, strum::EnumString, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "camelCase")]
pub enum Function {
    #[strum(serialize = "!_")]
    Not,
    #[strum(serialize = "-_")]
    Negate,
    #[strum(serialize = "_==_")]
    Equal,
    #[strum(serialize = "_!=_")]
    NotEqual,
    #[strum(serialize = "_<_")]
    Less,
    #[strum(serialize = "_<=_")]
    LessOrEqual,
    #[strum(serialize = "_>_")]
    Greater,
    #[strum(serialize = "_>=_")]
    GreaterOrEqual,
    #[strum(serialize = "_+_")]
    Add,
    #[strum(serialize = "_-_")]
    Subtract,
    #[strum(serialize = "_*_")]
    Multiply,
    #[strum(serialize = "_/_")]
    Divide,
    #[strum(serialize = "_%_")]
    Remainder,
    #[strum(serialize = "@in")]
    In,
    #[strum(serialize = "_[_]")]
    Index,
    Size,
    StartsWith,
    EndsWith,
    Contains,
    Matches,
    Bool,
    Int,
    Double,
    String,
    Timestamp,
    Duration,
    /// Looks up the zone that a clock function's argument names.
    #[strum(serialize = "@zone")]
    Zone,
    GetFullYear,
    GetMonth,
    GetDayOfYear,
    GetDate,
    GetDayOfMonth,
    GetDayOfWeek,
    GetHours,
    GetMinutes,
    GetSeconds,
    GetMilliseconds,
    Ip,
    Cidr,
    #[strum(serialize = "isIP")]
    IsIp,
    #[strum(serialize = "isCIDR")]
    IsCidr,
    #[strum(serialize = "containsIP")]
    ContainsIp,
    #[strum(serialize = "containsCIDR")]
    ContainsCidr,
    Family,
    IsLoopback,
    Masked,
    PrefixLength,
}

impl Function {
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// As an author writes it.
    pub(super) fn spelling(self) -> String {
        self.name().replace(['_', '@'], "")
    }

    pub(super) fn reads_clock(self) -> bool {
        self.name().starts_with("get")
    }

    /// Whether it may be written as `a.f(b)` if `method`, or else as `f(a, b)`.
    pub(super) fn is_written_as(self, method: bool) -> bool {
        use Function::*;
        match self {
            Size | Matches | Ip => true,
            StartsWith | EndsWith | Contains | ContainsIp | ContainsCidr => method,
            Family | IsLoopback | Masked | PrefixLength => method,
            _ => method == self.reads_clock(),
        }
    }

    /// The result's type, if it takes such arguments.
    pub(super) fn result(self, arguments: &[Type]) -> Option<Type> {
        use {Function as F, Type as T};
        // An item of `[]` is never there to be passed, so any type will do for it.
        if arguments.contains(&T::Nothing) {
            let candidates = [T::Int, T::String, T::Bool, T::Double, T::Timestamp, T::Duration, T::list(T::Nothing)];
            return candidates.iter().find_map(|guess| {
                let pick = |kind: &T| if *kind == T::Nothing { guess.clone() } else { kind.clone() };
                self.result(&arguments.iter().map(pick).collect::<Vec<_>>())
            });
        }
        let ordered = |kind: &T| matches!(kind, T::Bool | T::Int | T::Double | T::String | T::Timestamp | T::Duration);
        Some(match (self, arguments) {
            (F::Not, [T::Bool]) => T::Bool,
            (F::Negate, [a @ (T::Int | T::Double)]) => a.clone(),
            (F::Equal | F::NotEqual, [a, b]) if a.compares_with(b) => T::Bool,
            (F::Less | F::LessOrEqual | F::Greater | F::GreaterOrEqual, [a, b]) if ordered(a) && a.compares_with(b) => {
                T::Bool
            }
            (F::Add | F::Subtract | F::Multiply | F::Divide | F::Remainder, [T::Int, T::Int]) => T::Int,
            (F::Add | F::Subtract | F::Multiply | F::Divide, [T::Double, T::Double]) => T::Double,
            (F::Add, [T::String, T::String]) => T::String,
            (F::Add, [a @ T::List(_), b @ T::List(_)]) => a.join(b)?,
            (F::Add | F::Subtract, [T::Timestamp, T::Duration]) | (F::Add, [T::Duration, T::Timestamp]) => T::Timestamp,
            (F::Add | F::Subtract, [T::Duration, T::Duration]) | (F::Subtract, [T::Timestamp, T::Timestamp]) => {
                T::Duration
            }
            (F::In, [a, T::List(item)]) if a.compares_with(item) => T::Bool,
            (F::Index, [T::List(item), T::Int]) => (**item).clone(),
            (F::Size, [T::String | T::List(_)]) => T::Int,
            (F::StartsWith | F::EndsWith | F::Contains, [T::String, T::String]) => T::Bool,
            (F::Matches, [T::String, T::Pattern]) => T::Bool,
            (F::Bool, [T::Bool | T::String]) => T::Bool,
            (F::Int, [T::Int | T::Double | T::String | T::Timestamp]) => T::Int,
            (F::Double, [T::Int | T::Double | T::String]) => T::Double,
            (F::String, [a]) if !matches!(a, T::List(_)) => T::String,
            (F::Timestamp, [T::Timestamp | T::String | T::Int]) => T::Timestamp,
            (F::Duration, [T::Duration | T::String]) => T::Duration,
            (F::Zone, [T::String]) => T::Zone,
            (_, [T::Timestamp] | [T::Timestamp, T::Zone]) if self.reads_clock() => T::Int,
            (F::GetHours | F::GetMinutes | F::GetSeconds | F::GetMilliseconds, [T::Duration]) => T::Int,
            (F::Ip, [T::String | T::Cidr]) => T::Ip,
            (F::Cidr, [T::String]) | (F::Masked, [T::Cidr]) => T::Cidr,
            (F::IsIp | F::IsCidr, [T::String]) | (F::IsLoopback, [T::Ip]) => T::Bool,
            (F::ContainsIp, [T::Cidr, T::Ip | T::String]) | (F::ContainsCidr, [T::Cidr, T::Cidr | T::String]) => {
                T::Bool
            }
            (F::Family, [T::Ip]) | (F::PrefixLength, [T::Cidr]) => T::Int,
            _ => return None,
        })
    }
}
