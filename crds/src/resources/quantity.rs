//! Amounts, written as Kubernetes writes them.

use std::borrow::Cow;

use partywall_catalog::QUANTITY_LIMIT;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

/// A whole number from 0 to 2^53, such as `600`, `1.5k`, `200Gi` or `1e6`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Json")]
pub struct Quantity(pub i64);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum QuantityError {
    #[error("this is not a quantity")]
    Malformed,
    #[error("this is not a whole number; `m` is a thousandth, and `M` a million")]
    Fractional,
    #[error("a quantity is from 0 to 8Pi")]
    OutOfRange,
}

impl TryFrom<Json> for Quantity {
    type Error = QuantityError;

    fn try_from(json: Json) -> Result<Self, QuantityError> {
        match json {
            Json::String(text) => text.parse(),
            Json::Number(number) => number.to_string().parse(),
            _ => Err(QuantityError::Malformed),
        }
    }
}

impl std::str::FromStr for Quantity {
    type Err = QuantityError;

    fn from_str(text: &str) -> Result<Self, QuantityError> {
        let (number, suffix) =
            text.split_at(text.find(|c: char| !c.is_ascii_digit() && !"+-.".contains(c)).unwrap_or(text.len()));
        let place = |suffixes: &[&str]| suffixes.iter().position(|known| *known == suffix).map(|place| place as i32);
        let (twos, tens) = match (
            place(&["", "Ki", "Mi", "Gi", "Ti", "Pi", "Ei"]),
            place(&["n", "u", "m", "", "k", "M", "G", "T", "P", "E"]),
        ) {
            (Some(place), _) => (10 * place, 0),
            (_, Some(place)) => (0, 3 * (place - 3)),
            _ => (
                0,
                suffix
                    .strip_prefix(['e', 'E'])
                    .and_then(|power| power.parse::<i8>().ok())
                    .ok_or(QuantityError::Malformed)?
                    .into(),
            ),
        };
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let digits = format!("{whole}{fraction}").parse::<i128>().ok().filter(|_| !fraction.contains(['+', '-']));
        let scaled = digits.ok_or(QuantityError::Malformed)?.checked_mul(1 << twos).ok_or(QuantityError::OutOfRange)?;
        let tens = tens - fraction.len() as i32;
        let value = match 10_i128.checked_pow(tens.unsigned_abs()) {
            Some(power) if tens < 0 && scaled % power == 0 => Some(scaled / power),
            _ if tens < 0 => return Err(QuantityError::Fractional),
            power => power.and_then(|power| scaled.checked_mul(power)),
        };
        let value = value.and_then(|value| i64::try_from(value).ok());
        value.filter(|value| (0..=QUANTITY_LIMIT).contains(value)).map(Self).ok_or(QuantityError::OutOfRange)
    }
}

impl JsonSchema for Quantity {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Quantity".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"x-kubernetes-int-or-string": true})
    }
}

#[cfg(test)]
mod tests {
    use super::QuantityError::*;
    use super::*;

    #[test]
    fn quantities_read_as_in_kubernetes_and_must_be_whole() {
        for (text, expected) in [
            ("600", Ok(600)),
            ("200Gi", Ok(200 << 30)),
            ("1.5k", Ok(1500)),
            ("0.5Ki", Ok(512)),
            ("1e3", Ok(1000)),
            ("1E3", Ok(1000)),
            ("2000m", Ok(2)),
            ("+5", Ok(5)),
            ("8Pi", Ok(1 << 53)),
            ("500m", Err(Fractional)),
            ("1.5", Err(Fractional)),
            ("1E", Err(OutOfRange)),
            ("-1", Err(OutOfRange)),
            ("1e99", Err(OutOfRange)),
            ("200GB", Err(Malformed)),
            ("1K", Err(Malformed)),
            ("1 Gi", Err(Malformed)),
            ("", Err(Malformed)),
            ("Gi", Err(Malformed)),
            (".-5", Err(Malformed)),
            ("1.2.3", Err(Malformed)),
        ] {
            assert_eq!(text.parse::<Quantity>().map(|quantity| quantity.0), expected, "{text}");
        }
    }
}
