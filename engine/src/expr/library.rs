//! What each function computes, and what that costs.

use std::cmp::Ordering;
use std::net::IpAddr;

use compact_str::ToCompactString;
use ipnet::IpNet;

use super::{Fuel, Function};
use crate::{Duration, Fault, Timestamp, Value, Zone};

/// For arguments that the type check would have refused.
const MISMATCH: Fault = Fault::NotCompiled;

/// The steps of a function that reads or writes a calendar, a number or an address.
const CONVERSION_COST: usize = 8;

/// Whether it takes two values to a Bool.
#[inline]
pub(super) fn is_relation(function: Function) -> bool {
    use Function::*;
    matches!(function, Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual | In)
        || matches!(function, StartsWith | EndsWith | Contains | Matches | ContainsIp | ContainsCidr)
}

#[inline]
pub(super) fn relate(function: Function, left: &Value, right: &Value, fuel: &Fuel) -> Result<bool, Fault> {
    use Function as F;
    match (function, left, right) {
        (F::Equal, ..) => equal(left, right, fuel),
        (F::NotEqual, ..) => equal(left, right, fuel).map(|equal| !equal),
        (F::Less, ..) => order(left, right, fuel).map(Ordering::is_lt),
        (F::LessOrEqual, ..) => order(left, right, fuel).map(Ordering::is_le),
        (F::Greater, ..) => order(left, right, fuel).map(Ordering::is_gt),
        (F::GreaterOrEqual, ..) => order(left, right, fuel).map(Ordering::is_ge),
        (F::In, _, Value::List(items)) => {
            for item in items.iter() {
                fuel.spend(1)?;
                if equal(left, item, fuel)? {
                    return Ok(true);
                }
            }
            Ok(false)
        }
        (F::StartsWith, Value::String(text), Value::String(part)) => {
            fuel.spend_on_text(part.len()).map(|()| text.starts_with(part.as_str()))
        }
        (F::EndsWith, Value::String(text), Value::String(part)) => {
            fuel.spend_on_text(part.len()).map(|()| text.ends_with(part.as_str()))
        }
        (F::Contains, Value::String(text), Value::String(part)) => {
            fuel.spend_on_text(4 * (text.len() + part.len())).map(|()| text.contains(part.as_str()))
        }
        (F::Matches, Value::String(text), Value::Pattern(pattern)) => {
            fuel.spend(CONVERSION_COST + pattern.cost(text)).map(|()| pattern.is_match(text))
        }
        (F::ContainsIp, Value::Cidr(network), _) => {
            fuel.spend(CONVERSION_COST).and(ip(right)).map(|ip| network.contains(&ip))
        }
        (F::ContainsCidr, Value::Cidr(network), _) => {
            fuel.spend(CONVERSION_COST).and(cidr(right)).map(|inner| network.contains(&inner))
        }
        _ => Err(MISMATCH),
    }
}

pub(super) fn apply(function: Function, first: &Value, second: Option<&Value>, fuel: &Fuel) -> Result<Value, Fault> {
    use Function as F;
    match (function, first, second) {
        (_, _, Some(second)) if is_relation(function) => relate(function, first, second, fuel).map(Value::Bool),
        (F::Add | F::Subtract | F::Multiply | F::Divide | F::Remainder, _, Some(second)) => {
            arithmetic(function, first, second, fuel)
        }
        (F::Not, Value::Bool(truth), None) => Ok(Value::Bool(!truth)),
        (F::Negate, Value::Int(number), None) => number.checked_neg().map(Value::Int).ok_or(Fault::Overflow),
        (F::Negate, Value::Double(number), None) => Ok(Value::Double(-number)),
        (F::Index, Value::List(items), Some(Value::Int(index))) => {
            copy(usize::try_from(*index).ok().and_then(|index| items.get(index)).ok_or(Fault::NoSuchIndex)?, fuel)
        }
        (F::Size, Value::List(items), None) => Ok(Value::Int(items.len() as i64)),
        (F::Size, Value::String(text), None) => {
            fuel.spend_on_text(text.len()).map(|()| Value::Int(text.chars().count() as i64))
        }
        (_, Value::Timestamp(time), None) if function.reads_clock() => clock(function, *time, None, fuel),
        (_, Value::Timestamp(time), Some(Value::Zone(zone))) => clock(function, *time, Some(zone), fuel),
        (F::GetHours, Value::Duration(Duration(nanos)), None) => Ok(Value::Int(nanos / 3_600_000_000_000)),
        (F::GetMinutes, Value::Duration(Duration(nanos)), None) => Ok(Value::Int(nanos / 60_000_000_000)),
        (F::GetSeconds, Value::Duration(Duration(nanos)), None) => Ok(Value::Int(nanos / 1_000_000_000)),
        (F::GetMilliseconds, Value::Duration(Duration(nanos)), None) => Ok(Value::Int(nanos / 1_000_000 % 1000)),
        (F::Family, Value::Ip(ip), None) => Ok(Value::Int(if ip.is_ipv4() { 4 } else { 6 })),
        (F::IsLoopback, Value::Ip(ip), None) => Ok(Value::Bool(ip.is_loopback())),
        (F::Masked, Value::Cidr(network), None) => Ok(Value::Cidr(network.trunc())),
        (F::PrefixLength, Value::Cidr(network), None) => Ok(Value::Int(network.prefix_len().into())),
        (_, _, None) => convert(function, first, fuel),
        _ => Err(MISMATCH),
    }
}

/// Clones a value. A list is shared, but a long string is copied.
pub(super) fn copy(value: &Value, fuel: &Fuel) -> Result<Value, Fault> {
    fuel.spend(1 + value.as_str().map_or(0, |text| text.len() / 32)).map(|()| value.clone())
}

#[inline]
fn equal(left: &Value, right: &Value, fuel: &Fuel) -> Result<bool, Fault> {
    match (left, right) {
        (Value::String(a), Value::String(b)) => Ok(a.len() == b.len() && fuel.spend_on_text(a.len()).map(|()| a == b)?),
        (Value::List(a), Value::List(b)) => lists_equal(a, b, fuel),
        (Value::Int(a), Value::Double(b)) | (Value::Double(b), Value::Int(a)) => Ok(*a as f64 == *b),
        _ => Ok(left == right),
    }
}

fn lists_equal(left: &[Value], right: &[Value], fuel: &Fuel) -> Result<bool, Fault> {
    if left.len() != right.len() {
        return Ok(false);
    }
    for (a, b) in left.iter().zip(right) {
        fuel.spend(1)?;
        if !equal(a, b, fuel)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// NaN has no order, and comparing with it errs: `false` could switch a Deny off.
fn order(left: &Value, right: &Value, fuel: &Fuel) -> Result<Ordering, Fault> {
    match (left, right) {
        (Value::Int(a), Value::Int(b)) => Ok(a.cmp(b)),
        (Value::Bool(a), Value::Bool(b)) => Ok(a.cmp(b)),
        (Value::String(a), Value::String(b)) => fuel.spend_on_text(a.len().min(b.len())).map(|()| a.cmp(b)),
        (Value::Timestamp(a), Value::Timestamp(b)) => Ok(a.cmp(b)),
        (Value::Duration(a), Value::Duration(b)) => Ok(a.cmp(b)),
        (Value::Double(a), Value::Double(b)) => a.partial_cmp(b).ok_or(Fault::Overflow),
        (Value::Int(a), Value::Double(b)) => (*a as f64).partial_cmp(b).ok_or(Fault::Overflow),
        (Value::Double(a), Value::Int(b)) => a.partial_cmp(&(*b as f64)).ok_or(Fault::Overflow),
        _ => Err(MISMATCH),
    }
}

fn arithmetic(function: Function, left: &Value, right: &Value, fuel: &Fuel) -> Result<Value, Fault> {
    use {Function as F, Value as V};
    let result = match (function, left, right) {
        (F::Divide | F::Remainder, V::Int(_), V::Int(0)) => return Err(Fault::DivisionByZero),
        (F::Add, V::Int(a), V::Int(b)) => a.checked_add(*b).map(V::Int),
        (F::Subtract, V::Int(a), V::Int(b)) => a.checked_sub(*b).map(V::Int),
        (F::Multiply, V::Int(a), V::Int(b)) => a.checked_mul(*b).map(V::Int),
        (F::Divide, V::Int(a), V::Int(b)) => a.checked_div(*b).map(V::Int),
        (F::Remainder, V::Int(a), V::Int(b)) => a.checked_rem(*b).map(V::Int),
        (F::Add, V::Double(a), V::Double(b)) => Some(V::Double(a + b)),
        (F::Subtract, V::Double(a), V::Double(b)) => Some(V::Double(a - b)),
        (F::Multiply, V::Double(a), V::Double(b)) => Some(V::Double(a * b)),
        (F::Divide, V::Double(a), V::Double(b)) => Some(V::Double(a / b)),
        (F::Add, V::Timestamp(time), V::Duration(by)) | (F::Add, V::Duration(by), V::Timestamp(time)) => {
            time.checked_add(*by).map(V::Timestamp)
        }
        (F::Subtract, V::Timestamp(time), V::Duration(by)) => time.checked_sub(*by).map(V::Timestamp),
        (F::Subtract, V::Timestamp(a), V::Timestamp(b)) => a.since(*b).map(V::Duration),
        (F::Add, V::Duration(a), V::Duration(b)) => a.0.checked_add(b.0).map(Duration).map(V::Duration),
        (F::Subtract, V::Duration(a), V::Duration(b)) => a.0.checked_sub(b.0).map(Duration).map(V::Duration),
        (F::Add, V::String(a), V::String(b)) => {
            fuel.spend_on_text(a.len() + b.len())?;
            Some(V::String([a.as_str(), b.as_str()].into_iter().collect()))
        }
        (F::Add, V::List(a), V::List(b)) => {
            Some(V::List(a.iter().chain(b.iter()).map(|item| copy(item, fuel)).collect::<Result<_, _>>()?))
        }
        _ => return Err(MISMATCH),
    };
    result.ok_or(Fault::Overflow)
}

fn convert(function: Function, value: &Value, fuel: &Fuel) -> Result<Value, Fault> {
    use {Function as F, Value as V};
    fuel.spend(CONVERSION_COST + value.as_str().map_or(0, str::len))?;
    let converted = match (function, value) {
        (F::Bool, V::Bool(_))
        | (F::Int, V::Int(_))
        | (F::Double, V::Double(_))
        | (F::Timestamp, V::Timestamp(_))
        | (F::Duration, V::Duration(_)) => Some(value.clone()),
        (F::Bool, V::String(text)) => match text.as_str() {
            "1" | "t" | "T" | "true" | "True" | "TRUE" => Some(V::Bool(true)),
            "0" | "f" | "F" | "false" | "False" | "FALSE" => Some(V::Bool(false)),
            _ => None,
        },
        (F::Int, V::Double(number)) => (number.abs() < i64::MAX as f64).then_some(V::Int(*number as i64)),
        (F::Int, V::String(text)) => text.parse().ok().map(V::Int),
        (F::Int, V::Timestamp(time)) => Some(V::Int(time.unix_seconds())),
        (F::Double, V::Int(number)) => Some(V::Double(*number as f64)),
        (F::Double, V::String(text)) => text.parse().ok().map(V::Double),
        (F::String, V::List(_)) => return Err(MISMATCH),
        (F::String, _) => value.try_to_compact_string().ok().map(V::String),
        (F::Timestamp, V::String(text)) => Timestamp::parse(text).map(V::Timestamp),
        (F::Timestamp, V::Int(seconds)) => Timestamp::from_unix(*seconds, 0).map(V::Timestamp),
        (F::Duration, V::String(text)) => Duration::parse(text).map(V::Duration),
        (F::Zone, V::String(name)) => fuel.spend(8 * CONVERSION_COST).map(|()| Zone::parse(name).map(V::Zone))?,
        (F::Ip, _) => Some(V::Ip(ip(value)?)),
        (F::Cidr, _) => Some(V::Cidr(cidr(value)?)),
        (F::IsIp, _) => Some(V::Bool(ip(value).is_ok())),
        (F::IsCidr, _) => Some(V::Bool(cidr(value).is_ok())),
        _ => return Err(MISMATCH),
    };
    converted.ok_or(Fault::Conversion)
}

/// As in Kubernetes, an IPv4 address written inside an IPv6 one is refused: it would slip past an IPv4 range.
fn ip(value: &Value) -> Result<IpAddr, Fault> {
    match value {
        Value::Ip(ip) => Ok(*ip),
        Value::Cidr(network) => Ok(network.addr()),
        Value::String(text) => {
            text.parse().ok().filter(|ip: &IpAddr| ip.to_canonical() == *ip).ok_or(Fault::Conversion)
        }
        _ => Err(MISMATCH),
    }
}

fn cidr(value: &Value) -> Result<IpNet, Fault> {
    match value {
        Value::Cidr(network) => Ok(*network),
        Value::String(text) => {
            let (address, length) = text.split_once('/').ok_or(Fault::Conversion)?;
            let length = length.parse().map_err(|_| Fault::Conversion)?;
            IpNet::new(ip(&Value::string(address))?, length).map_err(|_| Fault::Conversion)
        }
        _ => Err(MISMATCH),
    }
}

fn clock(function: Function, time: Timestamp, zone: Option<&Zone>, fuel: &Fuel) -> Result<Value, Fault> {
    fuel.spend(CONVERSION_COST)?;
    let local = time.civil(zone).ok_or(Fault::Overflow)?;
    Ok(Value::Int(match function {
        Function::GetFullYear => local.year().into(),
        Function::GetMonth => (local.month() - 1).into(),
        Function::GetDayOfYear => (local.day_of_year() - 1).into(),
        Function::GetDate => local.day().into(),
        Function::GetDayOfMonth => (local.day() - 1).into(),
        Function::GetDayOfWeek => local.weekday().to_sunday_zero_offset().into(),
        Function::GetHours => local.hour().into(),
        Function::GetMinutes => local.minute().into(),
        Function::GetSeconds => local.second().into(),
        Function::GetMilliseconds => local.millisecond().into(),
        _ => return Err(MISMATCH),
    }))
}
