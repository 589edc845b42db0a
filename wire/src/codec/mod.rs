//! Between compiled parts and their bytes. Equal parts give equal bytes.

mod condition;
mod issuer;
mod service;
mod tree;

use std::str::FromStr;

use bytes::Bytes;
use partywall_engine::Text;
use partywall_intake::Part;
use prost::Message;

use crate::proto;

/// Bytes that are no part of this protocol version. Nothing of the update that holds them is used.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a part of the tree cannot be decoded: {0}")]
pub struct Undecodable(String);

type Decoded<T> = Result<T, Undecodable>;

pub fn encode(part: &Part) -> Bytes {
    let part = match part {
        Part::Provider(provider) => proto::part::Part::Provider(provider.encode()),
        Part::Tenant(tenant) => proto::part::Part::Tenant(tenant.encode()),
        Part::Service(service) => proto::part::Part::Service(service.encode()),
        // No entry has a map whose keys are not strings, which alone could fail.
        Part::Entry(entry) => proto::part::Part::Entry(serde_json::to_vec(entry).unwrap_or_default().into()),
    };
    proto::Part { part: Some(part) }.encode_to_vec().into()
}

pub fn decode(bytes: &[u8]) -> Decoded<Part> {
    let part = proto::Part::decode(bytes).map_err(|error| Undecodable(error.to_string()))?;
    match required(part.part, "kind of part")? {
        proto::part::Part::Provider(provider) => Wire::decode(provider).map(Part::Provider),
        proto::part::Part::Tenant(tenant) => Wire::decode(tenant).map(Part::Tenant),
        proto::part::Part::Service(service) => Wire::decode(service).map(Part::Service),
        proto::part::Part::Entry(json) => {
            serde_json::from_slice(&json).map(Part::Entry).map_err(|error| Undecodable(error.to_string()))
        }
    }
}

/// A compiled type that has a message.
pub trait Wire: Sized {
    type Message;
    fn encode(&self) -> Self::Message;
    fn decode(message: Self::Message) -> Decoded<Self>;
}

fn encode_all<'a, T: Wire + 'a>(items: impl IntoIterator<Item = &'a T>) -> Vec<T::Message> {
    items.into_iter().map(T::encode).collect()
}

fn decode_all<T: Wire>(messages: Vec<T::Message>) -> Decoded<Vec<T>> {
    messages.into_iter().map(T::decode).collect()
}

fn required<T>(value: Option<T>, what: &str) -> Decoded<T> {
    value.ok_or_else(|| Undecodable(format!("no valid {what}")))
}

fn parse<T: FromStr>(text: &str) -> Decoded<T> {
    text.parse().map_err(|_| Undecodable(format!("{text:?} is no {}", std::any::type_name::<T>())))
}

fn parse_all<T: FromStr>(texts: &[String]) -> Decoded<Vec<T>> {
    texts.iter().map(|text| parse(text)).collect()
}

fn narrow<T: TryFrom<u32>>(number: u32) -> Decoded<T> {
    required(number.try_into().ok(), "small number")
}

fn strings<T: ToString>(items: impl IntoIterator<Item = T>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}

fn texts<C: FromIterator<Text>>(strings: Vec<String>) -> C {
    strings.iter().map(Text::new).collect()
}
