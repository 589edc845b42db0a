//! The combining algorithms, each as a fold over a node's children.

use super::TenantNode;
use super::scope::RuleNode;
use crate::{Combining, Effect, Fault, Verdict};

#[derive(Clone, Copy)]
pub(super) enum Origin<'t> {
    Nothing,
    Isolation,
    /// One party's policies, or its exceptions, as a whole.
    Scope,
    Rule(&'t RuleNode),
}

/// A verdict on its way up the tree.
#[derive(Clone, Copy)]
pub(super) struct Finding<'t> {
    pub verdict: Verdict,
    pub fault: Option<Fault>,
    pub origin: Origin<'t>,
    /// The tenant that wrote the origin, if a tenant did.
    pub author: Option<&'t TenantNode>,
    /// An attribute that is unfetched or unavailable could change the verdict.
    pub open: bool,
}

impl<'t> Finding<'t> {
    pub const NOT_APPLICABLE: Self = Self::new(Verdict::NotApplicable, Origin::Nothing);

    pub const fn new(verdict: Verdict, origin: Origin<'t>) -> Self {
        Self { verdict, fault: None, origin, author: None, open: false }
    }

    pub fn erred(verdict: Verdict, origin: Origin<'t>, fault: Fault) -> Self {
        Self { verdict, fault: Some(fault), origin, author: None, open: fault.is_open() }
    }
}

/// The state of one node while its children are added. Of several children with the verdict that wins, the first is
/// named as its cause.
#[derive(Clone, Copy)]
pub(super) struct Combiner<'t> {
    algorithm: Combining,
    so_far: Finding<'t>,
}

impl<'t> Combiner<'t> {
    pub fn new(algorithm: Combining) -> Self {
        Self { algorithm, so_far: Finding::NOT_APPLICABLE }
    }

    /// Adds the next child, and says whether the node is settled. No child may be added after that.
    #[inline]
    pub fn add(&mut self, child: Finding<'t>) -> bool {
        if child.verdict == Verdict::NotApplicable {
            return false;
        }
        let open = self.so_far.open;
        let settled = self.fold(child);
        self.so_far.open = child.open || (open && !settled);
        settled
    }

    #[inline]
    fn fold(&mut self, child: Finding<'t>) -> bool {
        match self.algorithm {
            Combining::DenyOverrides => self.overriding(Effect::Deny, Effect::Permit, child),
            Combining::PermitOverrides => self.overriding(Effect::Permit, Effect::Deny, child),
            Combining::DenyUnlessPermit => {
                if child.verdict == Verdict::Permit {
                    self.so_far = child;
                } else if self.so_far.verdict == Verdict::NotApplicable {
                    self.so_far = Finding { verdict: Verdict::Deny, ..child };
                }
                child.verdict == Verdict::Permit
            }
            Combining::FirstApplicable => {
                let certain = matches!(child.verdict, Verdict::Permit | Verdict::Deny);
                self.so_far = if certain { child } else { Finding { verdict: Verdict::IndeterminateDP, ..child } };
                true
            }
        }
    }

    fn overriding(&mut self, winner: Effect, loser: Effect, child: Finding<'t>) -> bool {
        let (wins, might_win) = (Verdict::of(winner), Verdict::failed(winner));
        let (loses, might_lose) = (Verdict::of(loser), Verdict::failed(loser));
        let either = |cause| Finding { verdict: Verdict::IndeterminateDP, ..cause };
        self.so_far = match (self.so_far.verdict, child.verdict) {
            (_, next) if next == wins => child,
            (Verdict::NotApplicable, _) => child,
            (held, next) if held == next => self.so_far,
            (Verdict::IndeterminateDP, _) => self.so_far,
            (held, _) if held == might_win => either(self.so_far),
            (held, next) if held == might_lose && next == loses => child,
            (held, next) if held == loses && next == might_lose => self.so_far,
            _ => either(child),
        };
        child.verdict == wins
    }

    /// The node's verdict. The Deny of a `DenyUnlessPermit` node without an applicable child is its caller's to add.
    pub fn finding(&self) -> Finding<'t> {
        self.so_far
    }
}
