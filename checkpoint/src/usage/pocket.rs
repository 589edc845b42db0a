//! What a process holds of one ledger, user by user. It reads no clock and does no I/O: times are in milliseconds
//! since 1970.

use foldhash::HashMap;
use partywall_catalog::{Measure, QUANTITY_LIMIT};
use partywall_engine::{Cell, Text, Value};
use partywall_wire::proto::{Grant, Settlement, Shortage};

/// A user who has spent nothing for this long gives their lease back.
const IDLE: i64 = 10_000;
/// How long a refusal stands before the PIP is asked again.
const REFUSAL: i64 = 1000;
/// Spare streams are good for this long after the last answer, which is less than the PIP waits for a holder.
const STREAM_TERM: i64 = 20_000;
/// The users of one call.
const CALL_LIMIT: usize = 512;
/// A first block is for this many requests, and each next one twice the last.
const FIRST_BLOCK: i64 = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Lack {
    Share,
    Contract,
    /// The PIP cannot say.
    Unknown,
}

#[derive(Default)]
struct Pocket {
    roles: Cell,
    /// Leased and unspent; of a reported level, its room.
    spare: i64,
    good_until: i64,
    /// Since the last call; of streams, all that are open.
    spent: i64,
    /// Streams that the PIP has written off, and that are still to be ended.
    excess: i64,
    block: i64,
    /// The next block is to be asked for, or has been.
    wants: bool,
    has_asked: bool,
    is_dirty: bool,
    used_at: i64,
    refusal: Option<(Lack, i64)>,
}

pub(super) struct Pockets {
    pub measure: Measure,
    by_subject: HashMap<Text, Pocket>,
    /// Until then the whole contract is taken to be used up.
    exhausted_until: i64,
}

/// What waiting requests need of one user: all of them, and the cheapest.
pub(super) type Needs = HashMap<Text, (i64, i64)>;

impl Pockets {
    pub fn new(measure: Measure) -> Self {
        Self { measure, by_subject: HashMap::default(), exhausted_until: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.by_subject.is_empty()
    }

    /// Requires `amount`, and spends it if `debit`. `Ok(true)`: it is time to ask for the next block. `Err(None)`: the
    /// PIP must be asked.
    #[inline]
    pub fn take(
        &mut self,
        subject: &str,
        roles: &Cell,
        amount: i64,
        debit: bool,
        now: i64,
    ) -> Result<bool, Option<Lack>> {
        let (debit, is_exhausted) = (debit && self.measure != Measure::Reported, now < self.exhausted_until);
        let pocket = match self.by_subject.get_mut(subject) {
            Some(pocket) => pocket,
            None if is_exhausted => return Err(Some(Lack::Contract)),
            None => {
                self.by_subject.entry(subject.into()).or_insert(Pocket { roles: roles.clone(), ..Pocket::default() })
            }
        };
        pocket.used_at = now;
        if pocket.spare < amount || now >= pocket.good_until {
            if pocket.roles != *roles {
                (pocket.roles, pocket.refusal) = (roles.clone(), None);
            }
            let refusal = pocket.refusal.filter(|(_, until)| now < *until).map(|(lack, _)| lack);
            return Err(refusal.or(is_exhausted.then_some(Lack::Contract)));
        }
        if debit {
            (pocket.spare, pocket.spent, pocket.is_dirty) = (pocket.spare - amount, pocket.spent + amount, true);
        }
        let runs_low = debit && pocket.spare < pocket.block / 2 && !pocket.has_asked && !pocket.wants;
        pocket.wants |= runs_low;
        Ok(runs_low)
    }

    /// Spends what was never leased.
    pub fn overdraw(&mut self, subject: &str, amount: i64) {
        if let Some(pocket) = self.by_subject.get_mut(subject).filter(|_| self.measure != Measure::Reported) {
            (pocket.spent, pocket.is_dirty) = (pocket.spent.saturating_add(amount).min(QUANTITY_LIMIT), true);
        }
    }

    /// Undoes a debit, or closes a stream.
    pub fn put_back(&mut self, subject: &str, amount: i64, now: i64) {
        if let Some(pocket) = self.by_subject.get_mut(subject).filter(|_| self.measure != Measure::Reported) {
            let written_off = amount.min(pocket.excess);
            (pocket.excess, pocket.used_at, pocket.is_dirty) = (pocket.excess - written_off, now, true);
            (pocket.spare, pocket.spent) = (pocket.spare + amount - written_off, pocket.spent - amount + written_off);
        }
    }

    /// Whether a stream of this size is one of those to end. If so it is closed here.
    pub fn shed(&mut self, subject: &str, amount: i64, now: i64) -> bool {
        let is_excess = self.by_subject.get(subject).is_some_and(|pocket| pocket.excess > 0);
        if is_excess {
            self.put_back(subject, amount, now);
        }
        is_excess
    }

    /// Gives back all that is unspent, and forgets every refusal.
    pub fn empty(&mut self) {
        self.exhausted_until = 0;
        for pocket in self.by_subject.values_mut() {
            pocket.is_dirty |=
                self.measure == Measure::Streams || (pocket.spare > 0 && self.measure != Measure::Reported);
            (pocket.spare, pocket.refusal, pocket.wants, pocket.has_asked) = (0, None, false, true);
        }
    }

    /// Gives back what users have not touched since `since`, and forgets those of whom nothing is left to tell.
    pub fn age(&mut self, since: Option<i64>, now: i64) {
        let (since, is_leased) = (since.unwrap_or(now - IDLE), self.measure != Measure::Reported);
        self.by_subject.retain(|_, pocket| {
            if pocket.used_at < since {
                (pocket.is_dirty, pocket.spare, pocket.wants) =
                    (pocket.is_dirty || (pocket.spare > 0 && is_leased), 0, false);
            }
            pocket.used_at >= since || pocket.is_dirty || pocket.spent != 0 || pocket.excess > 0
        });
    }

    pub fn has_news(&self) -> bool {
        self.by_subject.values().any(|pocket| pocket.is_dirty || pocket.wants)
    }

    /// The next call. Those who wait go first.
    pub fn settlements(&mut self, needs: &Needs, now: i64) -> Vec<Settlement> {
        let mut pockets: Vec<_> = self
            .by_subject
            .iter_mut()
            .filter(|(subject, pocket)| pocket.is_dirty || pocket.wants || needs.contains_key(*subject))
            .collect();
        pockets.sort_by_key(|(subject, _)| !needs.contains_key(*subject));
        let measure = self.measure;
        let settle = |(subject, pocket): (&Text, &mut Pocket)| {
            if now >= pocket.good_until || measure == Measure::Reported {
                pocket.spare = 0;
            }
            let (all, cheapest) = needs.get(subject).copied().unwrap_or_default();
            let asks = std::mem::take(&mut pocket.wants) || all > 0;
            let first = cheapest.saturating_mul(if measure == Measure::Streams { 1 } else { FIRST_BLOCK });
            // It grows while blocks run out between two reports, and shrinks while little of one is used.
            pocket.block = match asks {
                true => pocket.block.saturating_mul(2).max(first).min(QUANTITY_LIMIT),
                false if pocket.spent < pocket.block / 8 => pocket.block / 2,
                false => pocket.block,
            };
            (pocket.is_dirty, pocket.has_asked) = (false, pocket.has_asked || asks);
            let roles = if let Cell::Present(Value::List(roles)) = &pocket.roles {
                roles.iter().map(Value::to_string).collect()
            } else {
                Vec::new()
            };
            Settlement {
                subject: subject.to_string(),
                roles,
                spent: if measure == Measure::Streams { pocket.spent } else { std::mem::take(&mut pocket.spent) },
                keeps: pocket.spare,
                needs: (all - pocket.spare).clamp(0, QUANTITY_LIMIT),
                needs_at_least: (cheapest - pocket.spare).max(0),
                wants: if asks { pocket.block } else { 0 },
            }
        };
        pockets.into_iter().take(CALL_LIMIT).map(settle).collect()
    }

    /// Takes the answer to a call that was sent at `sent`, and says whether any stream must end. Refusals are
    /// remembered if `is_current`.
    pub fn receive(
        &mut self,
        settlements: &[Settlement],
        grants: &[Grant],
        sent: i64,
        is_current: bool,
        now: i64,
    ) -> bool {
        let mut must_shed = false;
        for (settlement, grant) in settlements.iter().zip(grants) {
            let Some(pocket) = self.by_subject.get_mut(settlement.subject.as_str()) else { continue };
            pocket.good_until =
                if self.measure == Measure::Reported { now + grant.lifetime_millis.max(1) } else { i64::MAX };
            pocket.spare += grant.amount;
            if grant.amount > settlement.needs {
                (pocket.has_asked, pocket.block) = (false, pocket.block.min(grant.amount + settlement.keeps));
            } else {
                pocket.block = pocket.block.min(pocket.spare);
            }
            let excess = grant.excess.min(pocket.spent);
            if excess > 0 {
                (pocket.spent, pocket.excess, must_shed) = (pocket.spent - excess, pocket.excess + excess, true);
            }
            pocket.refusal =
                lack(grant).filter(|lack| is_current && *lack != Lack::Unknown).map(|lack| (lack, now + REFUSAL));
            if is_current
                && grant.shortage() == Shortage::Contract
                && grant.amount == 0
                && settlement.needs_at_least <= 1
            {
                self.exhausted_until = now + REFUSAL;
            }
        }
        if self.measure == Measure::Streams {
            self.by_subject.values_mut().for_each(|pocket| pocket.good_until = sent + STREAM_TERM);
        }
        must_shed
    }
}

/// Why no more is to be had, if that is so.
pub(super) fn lack(grant: &Grant) -> Option<Lack> {
    match grant.shortage() {
        Shortage::None | Shortage::Recalled => None,
        Shortage::Share => Some(Lack::Share),
        Shortage::Contract => Some(Lack::Contract),
        Shortage::Unknown => Some(Lack::Unknown),
    }
}
