//! The lowered form of a condition.

use std::sync::Arc;

use super::{DEPTH_LIMIT, Function};
use crate::{Slot, Value};

/// A macro over a list. Its arguments are the list and a body, in which the item is variable 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumString, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum Loop {
    All,
    Exists,
    ExistsOne,
    Filter,
    Map,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Op {
    Constant(Value),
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

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Node {
    pub op: Op,
    /// The number of nodes in this one's subtree, itself included.
    pub size: u16,
}

/// Nodes in prefix order, in one allocation that clones share.
#[derive(Clone, Debug, PartialEq)]
pub struct Condition(pub(super) Arc<[Node]>);

/// A list of nodes that is no expression.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the nodes do not form an expression")]
pub struct Malformed;

impl Condition {
    /// A condition that always errs.
    pub fn failing() -> Self {
        Self([Node { op: Op::Fail, size: 1 }].into())
    }

    /// Each operation in prefix order, with the size of its subtree.
    pub fn nodes(&self) -> impl Iterator<Item = (&Op, u16)> {
        self.0.iter().map(|node| (&node.op, node.size))
    }

    /// The inverse of [`Condition::nodes`]. Types are not checked again: evaluation errs on a mismatch.
    pub fn from_nodes(nodes: impl IntoIterator<Item = (Op, u16)>) -> Result<Self, Malformed> {
        let nodes: Arc<[Node]> = nodes.into_iter().map(|(op, size)| Node { op, size }).collect();
        // Lowering wraps some arguments in one more call.
        if well_formed(&nodes, 2 * DEPTH_LIMIT) { Ok(Self(nodes)) } else { Err(Malformed) }
    }

    /// The number of its regular expressions.
    pub fn pattern_count(&self) -> usize {
        self.0.iter().filter(|node| matches!(node.op, Op::Constant(Value::Pattern(_)))).count()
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
