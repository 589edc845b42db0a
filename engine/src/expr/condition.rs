//! The lowered form of a condition.

use std::sync::{Arc, Mutex, PoisonError};

use foldhash::HashSet;

use super::{DEPTH_LIMIT, Function};
use crate::{Slot, Value};

/// A macro over a list. Its arguments are the list and a body, in which the item is variable 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, strum::EnumString, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum Loop {
    All,
    Exists,
    ExistsOne,
    Filter,
    Map,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Op<C = Value> {
    Constant(C),
    Read(Slot),
    Has(Slot),
    /// The item of an enclosing loop: 0 is the innermost.
    Variable(u8),
    /// Of any number of arguments.
    And,
    Or,
    /// `?:`
    Choose,
    List,
    Loop(Loop),
    Call(Function),
    /// Stands for a condition that did not compile.
    Fail,
}

impl<C> Op<C> {
    fn with_constant<D>(&self, convert: impl FnOnce(&C) -> Option<D>) -> Op<D> {
        match *self {
            Self::Constant(ref constant) => convert(constant).map_or(Op::Fail, Op::Constant),
            Self::Read(slot) => Op::Read(slot),
            Self::Has(slot) => Op::Has(slot),
            Self::Variable(distance) => Op::Variable(distance),
            Self::And => Op::And,
            Self::Or => Op::Or,
            Self::Choose => Op::Choose,
            Self::List => Op::List,
            Self::Loop(kind) => Op::Loop(kind),
            Self::Call(function) => Op::Call(function),
            Self::Fail => Op::Fail,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Node {
    /// A constant is a position among the condition's.
    pub op: Op<u16>,
    /// The number of nodes in this one's subtree, itself included.
    pub size: u16,
}

/// Nodes in prefix order. Their constants lie apart, so that conditions that differ only in those can share nodes.
#[derive(Clone, Debug, PartialEq)]
pub struct Condition {
    pub(super) nodes: Arc<[Node]>,
    pub(super) constants: Arc<[Value]>,
}

/// The lists of nodes in use. A clone shares them.
#[derive(Clone, Default)]
pub(crate) struct Forms(Arc<Mutex<HashSet<Arc<[Node]>>>>);

impl Forms {
    /// The same condition, on nodes that the processor's cache more likely holds.
    pub fn share(&self, Condition { nodes, constants }: Condition) -> Condition {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(nodes) = known.get(&nodes) {
            return Condition { nodes: nodes.clone(), constants };
        }
        if known.len() == known.capacity() {
            known.retain(|nodes| Arc::strong_count(nodes) > 1);
            let in_use = known.len();
            known.reserve(in_use);
        }
        known.insert(nodes.clone());
        Condition { nodes, constants }
    }
}

/// A list of nodes that is no expression.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the nodes do not form an expression")]
pub struct Malformed;

impl Condition {
    /// A condition that always errs.
    pub fn failing() -> Self {
        Self::pack([(Op::Fail, 1)])
    }

    /// Each operation in prefix order, with the size of its subtree.
    pub fn nodes(&self) -> impl Iterator<Item = (Op, u16)> {
        self.nodes
            .iter()
            .map(|node| (node.op.with_constant(|at| self.constants.get(usize::from(*at)).cloned()), node.size))
    }

    /// The inverse of [`Condition::nodes`]. Types are not checked again: evaluation errs on a mismatch.
    pub fn from_nodes(nodes: impl IntoIterator<Item = (Op, u16)>) -> Result<Self, Malformed> {
        // Lowering wraps some arguments in one more call.
        Some(Self::pack(nodes)).filter(|condition| well_formed(&condition.nodes, 2 * DEPTH_LIMIT)).ok_or(Malformed)
    }

    pub(super) fn pack(nodes: impl IntoIterator<Item = (Op, u16)>) -> Self {
        let mut constants = Vec::new();
        let mut place = |value: &Value| {
            constants.push(value.clone());
            u16::try_from(constants.len() - 1).ok()
        };
        let nodes = nodes.into_iter().map(|(op, size)| Node { op: op.with_constant(&mut place), size }).collect();
        Self { nodes, constants: constants.into() }
    }

    /// The attributes that it reads or tests, perhaps repeated.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.nodes
            .iter()
            .filter_map(|node| if let Op::Read(slot) | Op::Has(slot) = node.op { Some(slot) } else { None })
    }

    /// The number of its regular expressions.
    pub fn pattern_count(&self) -> usize {
        self.constants.iter().filter(|constant| matches!(constant, Value::Pattern(_))).count()
    }
}

/// The subtrees that follow one another in a list of nodes.
pub(super) struct Arguments<'a>(pub &'a [Node]);

impl<'a> Iterator for Arguments<'a> {
    type Item = &'a [Node];

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (argument, rest) = self.0.split_at_checked(usize::from(self.0.first()?.size.max(1)))?;
        self.0 = rest;
        Some(argument)
    }
}

fn well_formed(nodes: &[Node], depth: usize) -> bool {
    let Some((node, rest)) = nodes.split_first() else { return false };
    let mut arguments = Arguments(rest);
    let count = arguments.by_ref().count();
    let arity = match node.op {
        Op::Constant(_) | Op::Read(_) | Op::Has(_) | Op::Variable(_) | Op::Fail => 0..=0,
        Op::And | Op::Or => 2..=usize::MAX,
        Op::List => 0..=usize::MAX,
        Op::Choose => 3..=3,
        Op::Loop(_) => 2..=2,
        Op::Call(_) => 1..=2,
    };
    depth > 0
        && usize::from(node.size) == nodes.len()
        && arguments.0.is_empty()
        && arity.contains(&count)
        && Arguments(rest).all(|argument| well_formed(argument, depth - 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn list(length: u16, item: i64) -> Condition {
        let items = (0..length).map(|_| (Op::Constant(Value::Int(item)), 1));
        Condition::from_nodes([(Op::List, length + 1)].into_iter().chain(items)).unwrap()
    }

    #[test]
    fn forms_share_nodes_but_not_constants_and_forget_those_out_of_use() {
        let forms = Forms::default();
        let kept = forms.share(list(1, 1));
        (2..500).for_each(|length| drop(forms.share(list(length, 1))));
        assert!(forms.0.lock().unwrap().len() < 10);
        let other = forms.clone().share(list(1, 2));
        assert!(Arc::ptr_eq(&kept.nodes, &other.nodes));
        assert_eq!((kept, other), (list(1, 1), list(1, 2)));
    }
}
