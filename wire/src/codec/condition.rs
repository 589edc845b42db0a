//! Conditions and values.

use partywall_engine::expr::{Condition, Op, Pattern};
use partywall_engine::{Cell, Duration, Slot, Timestamp, Value, Zone};

use super::{Decoded, Undecodable, Wire, decode_all, encode_all, narrow, parse, required};
use crate::proto::value::Kind;
use crate::proto::{self, Form, Lack, node};

impl Wire for Condition {
    type Message = Vec<proto::Node>;

    fn encode(&self) -> Vec<proto::Node> {
        self.nodes().map(|(op, size)| proto::Node { descendants: u32::from(size) - 1, op: Some(op.encode()) }).collect()
    }

    fn decode(nodes: Vec<proto::Node>) -> Decoded<Self> {
        let node = |node: proto::Node| {
            Ok((Op::decode(required(node.op, "operation")?)?, narrow(node.descendants.saturating_add(1))?))
        };
        Self::from_nodes(nodes.into_iter().map(node).collect::<Decoded<Vec<_>>>()?)
            .map_err(|error| Undecodable(error.to_string()))
    }
}

impl Wire for Op {
    type Message = node::Op;

    fn encode(&self) -> node::Op {
        match self {
            Self::Constant(value) => node::Op::Constant(value.encode()),
            Self::Read(slot) => node::Op::Read(slot.encode()),
            Self::Has(slot) => node::Op::Has(slot.encode()),
            Self::Variable(distance) => node::Op::Variable((*distance).into()),
            Self::And => node::Op::Form(Form::And.into()),
            Self::Or => node::Op::Form(Form::Or.into()),
            Self::Choose => node::Op::Form(Form::Choose.into()),
            Self::List => node::Op::Form(Form::List.into()),
            Self::Fail => node::Op::Form(Form::Fail.into()),
            Self::Loop(kind) => node::Op::Each(<&str>::from(kind).to_owned()),
            Self::Call(function) => node::Op::Call(function.name().to_owned()),
        }
    }

    fn decode(message: node::Op) -> Decoded<Self> {
        Ok(match message {
            node::Op::Constant(value) => Self::Constant(Value::decode(value)?),
            node::Op::Read(slot) => Self::Read(Slot::decode(slot)?),
            node::Op::Has(slot) => Self::Has(Slot::decode(slot)?),
            node::Op::Variable(distance) => Self::Variable(narrow(distance)?),
            node::Op::Each(name) => Self::Loop(parse(&name)?),
            node::Op::Call(name) => Self::Call(parse(&name)?),
            node::Op::Form(form) => match required(form.try_into().ok(), "operation")? {
                Form::And => Self::And,
                Form::Or => Self::Or,
                Form::Choose => Self::Choose,
                Form::List => Self::List,
                Form::Fail => Self::Fail,
            },
        })
    }
}

impl Wire for Slot {
    type Message = proto::Slot;

    fn encode(&self) -> proto::Slot {
        match self {
            Self::Builtin(builtin) => proto::Slot { name: builtin.name().to_owned(), position: None, fetched: false },
            Self::Declared(category, position) | Self::Fetched(category, position) => proto::Slot {
                name: category.to_string(),
                position: Some((*position).into()),
                fetched: matches!(self, Self::Fetched(..)),
            },
        }
    }

    fn decode(message: proto::Slot) -> Decoded<Self> {
        let slot = if message.fetched { Self::Fetched } else { Self::Declared };
        match message.position {
            None => parse(&message.name).map(Self::Builtin),
            Some(position) => Ok(slot(parse(&message.name)?, narrow(position)?)),
        }
    }
}

impl Wire for Cell {
    type Message = proto::Cell;

    fn encode(&self) -> proto::Cell {
        let lack = match self {
            Self::Present(value) => return proto::Cell { value: Some(value.encode()), lack: 0 },
            Self::Absent => Lack::Absent,
            Self::Invalid => Lack::Invalid,
            Self::Unverified => Lack::Unverified,
            Self::Unfetched | Self::Unavailable => Lack::Unavailable,
        };
        proto::Cell { value: None, lack: lack.into() }
    }

    fn decode(message: proto::Cell) -> Decoded<Self> {
        Ok(match (message.lack(), message.value) {
            (_, Some(value)) => Self::Present(Value::decode(value)?),
            (Lack::Absent, _) => Self::Absent,
            (Lack::Invalid, _) => Self::Invalid,
            (Lack::Unverified, _) => Self::Unverified,
            (Lack::Unavailable, _) => Self::Unavailable,
        })
    }
}

impl Wire for Value {
    type Message = proto::Value;

    fn encode(&self) -> proto::Value {
        let kind = match self {
            Self::Bool(value) => Kind::Bool(*value),
            Self::Int(value) => Kind::Int(*value),
            // The bits of a NaN depend on the processor that made it, and the digest must not.
            Self::Double(value) => Kind::Double(if value.is_nan() { f64::NAN } else { *value }),
            Self::Duration(Duration(nanos)) => Kind::DurationNanos(*nanos),
            Self::List(items) => Kind::List(proto::Values { items: encode_all(items.iter()) }),
            Self::String(_) => Kind::String(self.to_string()),
            Self::Timestamp(_) => Kind::Timestamp(self.to_string()),
            Self::Ip(_) => Kind::Ip(self.to_string()),
            Self::Cidr(_) => Kind::Cidr(self.to_string()),
            Self::Zone(_) => Kind::Zone(self.to_string()),
            Self::Pattern(_) => Kind::Pattern(self.to_string()),
        };
        proto::Value { kind: Some(kind) }
    }

    fn decode(message: proto::Value) -> Decoded<Self> {
        Ok(match required(message.kind, "value")? {
            Kind::Bool(value) => Self::Bool(value),
            Kind::Int(value) => Self::Int(value),
            Kind::Double(value) => Self::Double(value),
            Kind::DurationNanos(nanos) => Self::Duration(Duration(nanos)),
            Kind::List(list) => Self::List(decode_all(list.items)?.into()),
            Kind::String(text) => Self::string(text),
            Kind::Timestamp(text) => Self::Timestamp(required(Timestamp::parse(&text), "time")?),
            Kind::Ip(text) => Self::Ip(parse(&text)?),
            Kind::Cidr(text) => Self::Cidr(parse(&text)?),
            // A zone may be newer than this release. Its name is no zone, so the one rule that uses it errs.
            Kind::Zone(name) => Zone::parse(&name).map_or_else(|| Self::string(name), Self::Zone),
            Kind::Pattern(source) => Pattern::new(&source).map_or_else(|_| Self::string(source), Self::Pattern),
        })
    }
}
